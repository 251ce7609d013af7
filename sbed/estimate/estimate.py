"""What a belief says about the failure probability."""

from dataclasses import dataclass
from typing import Protocol

from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.estimate.limit_state import LimitStateMoments
from sbed.estimate.monte_carlo import Draws
from sbed.estimate.proposals import Mixture, Sample, StoredMixture
from sbed.estimate.quantity import Quantity
from sbed.estimate.sensitivity import Sensitivity
from sbed.estimate.unscented import Unscented


@dataclass(frozen=True)
class SamplerStart:
    """Where the last estimate left the sampler."""

    level: float = 0.0
    mixture: StoredMixture | None = None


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

    @property
    def warm_start(self) -> SamplerStart:
        return SamplerStart(self.quantity.level, self.mixture.stored() if self.mixture else None)


class Estimator(Protocol):
    def estimate(self, belief: Belief, start: SamplerStart, rng: Generator) -> Estimate:
        """A quick estimate, which steers the iteration."""

    def refine(self, belief: Belief, quick: Estimate, rng: Generator) -> Estimate:
        """With draws accurate enough for a stop to rest on."""
