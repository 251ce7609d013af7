"""The ways to draw an iteration's importance sample."""

import math
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.estimate.cases import Cases, CaseSample, shared_out
from sbed.estimate.cross_entropy import adapt
from sbed.estimate.proposals import Hypercube, Mixture
from sbed.estimate.pruning import Signs
from sbed.estimate.quantity import Quantity
from sbed.estimate.unscented import design_point_mixture
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT

RULED_OUT = -1e30  # the log weight of a point that the evidence rules out: below any that is merely safe
BELOW_FLOOR_POWER = 0.15  # an event below the floor counts in the fit as this power of its share of the floor


class TrialSampler:
    """Draws samples and judges them. It keeps the last one, and follows the level at which the tail of g ends."""

    def __init__(
        self, belief: Belief, cases: Cases, epistemic_samples: Tensor, quantity: Quantity, count: int, rng: Generator
    ) -> None:
        self.belief, self.cases, self.epistemic_samples, self.quantity = belief, cases, epistemic_samples, quantity
        self.count, self.rng = count, rng

    def __call__(self, proposal: Mixture) -> tuple[Tensor, Tensor]:
        """Points (N, D) from the proposal, and the log failure mass of each under T targets, (T, N)."""
        counts = shared_out(self.count, torch.tensor(self.cases.leeway, dtype=FLOAT) ** -2)
        self.judge(self.cases.draw(self.belief, self.epistemic_samples, proposal, counts, self.rng))
        interest = self.signs.moments.log_interest() + self.signs.unbeaten.clamp_min(TINY).log()
        # With parameters each epistemic sample must be resolved, however small its pf; without, their mean is enough.
        interest = interest if self.belief.parameters.count else interest.logsumexp(0, keepdim=True)
        log_w = self.sample.w.log().masked_fill_(self.sample.w <= TINY, RULED_OUT)
        return self.sample.u.index_fill(1, torch.tensor(self.cases.unfitted).long(), 0.0), self._pooled(
            log_w + interest[..., None]
        )

    def judge(self, sample: CaseSample) -> None:
        level, self.sample = self.quantity.level, sample
        self.signs = Signs.of(self.belief, sample, self.epistemic_samples, level)
        self.quantity = self.quantity.adapted(self.signs.moments.g, sample.w[:, 0])
        if self.quantity.level != level:
            self.signs = Signs.of(self.belief, sample, self.epistemic_samples, self.quantity.level)

    def _pooled(self, log_mass: Tensor) -> Tensor:
        """(T, N) from (T, N, E). An event counts by how rare it is, down to the floor, and how closely it is wanted."""
        if log_mass.shape[2] == 1:
            return log_mass[..., 0]
        log_pf, floor = log_mass.logsumexp(1, keepdim=True), math.log(self.cases.floor + TINY)
        rarity = (1 - log_pf.clamp(floor, 0.0)) / log_mass.new_tensor(self.cases.leeway)
        return (log_mass - log_pf + rarity.log() + BELOW_FLOOR_POWER * log_pf.clamp_max(floor)).logsumexp(2)


class Sampler(Protocol):
    def __call__(self, trial: TrialSampler, earlier: Mixture | None) -> Mixture | None:
        """Leaves a sample in the trial, and returns the mixture fitted to it, if any."""


def by_cross_entropy(trial: TrialSampler, earlier: Mixture | None) -> Mixture:
    return adapt(trial, earlier, trial.belief.model.dimension, trial.rng, trial.count // trial.cases.points_per_draw)


def around_design_points(trial: TrialSampler, earlier: Mixture | None) -> None:
    trial(design_point_mixture(trial.belief, trial.rng))


@dataclass(frozen=True)
class InHypercube:
    floor: float  # the probability to which it reaches

    def __call__(self, trial: TrialSampler, earlier: Mixture | None) -> None:
        u, w = Hypercube(trial.belief.model.dimension, self.floor).draw(trial.count, trial.rng)
        trial.judge(CaseSample.without_rivals(u, w[:, None]))
