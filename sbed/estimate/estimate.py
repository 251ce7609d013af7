"""What a belief says about the failure probability."""

import math
from dataclasses import dataclass
from typing import Protocol

from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.estimate.limit_state import LimitStateMoments
from sbed.estimate.monte_carlo import Draws
from sbed.estimate.probability import Probability
from sbed.estimate.proposals import Mixture, Sample, StoredMixture
from sbed.estimate.quantity import Quantity
from sbed.estimate.sensitivity import Sensitivity
from sbed.estimate.unscented import Unscented
from sbed.estimate.updating import Updating

LEAST_EFFECTIVE_SIZE = 100.0  # of the posterior's sample; fewer points can miss where most of it lies


@dataclass(frozen=True)
class SamplerStart:
    """Where the last estimate left the sampler."""

    level: float = 0.0
    mixture: StoredMixture | None = None
    joint: "SamplerStart | None" = None
    log_risks: tuple[float, ...] = ()  # of single steps, in a sweep with renewed variables


@dataclass(frozen=True)
class Estimate:
    sample: Sample
    epistemic_samples: Tensor  # (W, 1, P)
    quantity: Quantity
    moments: LimitStateMoments  # at the sample
    mixture: Mixture | None  # fitted to where it fails; None under the paper's proposals
    unscented: Unscented
    draws: Draws
    sensitivity: Sensitivity
    joint: "Estimate | None" = None  # of `belief.integrated`, if there are parameters
    updating: Updating | None = None  # of a joint estimate, if evidence has come through a solver
    effective_size: float = math.inf  # of the sample that stands for the parameters' posterior

    @property
    def has_collapsed(self) -> bool:
        return not self.effective_size >= LEAST_EFFECTIVE_SIZE

    @property
    def headline(self) -> "Estimate":
        """The estimate that the verdict is about. A sweep steers by another."""
        return self

    @property
    def predictive(self) -> Probability:
        """The quantity with the parameters integrated out."""
        return (self.joint or self).draws.quantity

    @property
    def warm_start(self) -> SamplerStart:
        mixture, joint = self.mixture.stored() if self.mixture else None, self.joint.warm_start if self.joint else None
        return SamplerStart(self.quantity.level, mixture, joint)


class Estimator(Protocol):
    def estimate(self, belief: Belief, start: SamplerStart, rng: Generator) -> Estimate:
        """A quick estimate, which steers the iteration."""

    def refine(self, belief: Belief, quick: Estimate, rng: Generator) -> Estimate:
        """With draws accurate enough for a stop to rest on."""
