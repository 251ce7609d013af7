"""The ways to draw an iteration's importance sample."""

from dataclasses import dataclass
from typing import Protocol

from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.estimate.cross_entropy import adapt
from sbed.estimate.integration import weighted
from sbed.estimate.limit_state import limit_state_moments
from sbed.estimate.proposals import Hypercube, Mixture, Sample
from sbed.estimate.quantity import Quantity
from sbed.estimate.unscented import design_point_mixture
from sbed.numerics.linalg import TINY

RULED_OUT = -1e30  # the log weight of a point that the evidence rules out: below any that is merely safe


class FailureMass:
    """The log failure mass of each point of a sample. It keeps the last sample and moments, and follows the level."""

    def __init__(self, belief: Belief, epistemic_samples: Tensor, quantity: Quantity) -> None:
        self.belief, self.epistemic_samples, self.quantity = belief, epistemic_samples, quantity

    def __call__(self, sample: Sample) -> Tensor:
        level, sample = self.quantity.level, weighted(self.belief, sample)
        self.sample = sample
        self.moments = limit_state_moments(self.belief, sample.u, self.epistemic_samples, level)
        self.quantity = self.quantity.adapted(self.moments.g, sample.w)
        if self.quantity.level != level:
            self.moments = limit_state_moments(self.belief, sample.u, self.epistemic_samples, self.quantity.level)
        interest = self.moments.log_interest()
        # With parameters each epistemic sample must be resolved, however small its pf; without, their mean is enough.
        log_w = sample.w.log().masked_fill_(sample.w == TINY, RULED_OUT)
        return log_w + (interest if self.belief.parameters.count else interest.logsumexp(0, keepdim=True))


class Sampler(Protocol):
    def __call__(
        self, mass: FailureMass, earlier: Mixture | None, count: int, rng: Generator
    ) -> tuple[Sample, Mixture | None]:
        """A sample on which `mass` was last called, and the mixture fitted to it, if any."""


@dataclass(frozen=True)
class CrossEntropySampler:
    def __call__(
        self, mass: FailureMass, earlier: Mixture | None, count: int, rng: Generator
    ) -> tuple[Sample, Mixture | None]:
        return adapt(mass, earlier, mass.belief.model.dimension, count, rng)


@dataclass(frozen=True)
class DesignPointSampler:
    def __call__(self, mass: FailureMass, earlier: Mixture | None, count: int, rng: Generator) -> tuple[Sample, None]:
        mass(sample := design_point_mixture(mass.belief, rng).draw(count, rng))
        return sample, None


@dataclass(frozen=True)
class HypercubeSampler:
    floor: float  # the probability to which it reaches

    def __call__(self, mass: FailureMass, earlier: Mixture | None, count: int, rng: Generator) -> tuple[Sample, None]:
        mass(sample := Hypercube(mass.belief.model.dimension, self.floor).draw(count, rng))
        return sample, None
