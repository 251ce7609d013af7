"""An importance sample for each station, from a proposal that is fitted to all of them at once.

Shapes: N histories, R steps kept of each, W epistemic samples, D variables.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.estimate import cross_entropy
from sbed.estimate.integration import weighted
from sbed.estimate.limit_state import limit_state_moments
from sbed.estimate.proposals import Sample
from sbed.estimate.pruning import NEGLIGIBLE, sign_variance
from sbed.estimate.samplers import RULED_OUT
from sbed.estimate.sweep.curve import Point, floor_of
from sbed.estimate.sweep.proposal import Proposal, interpolated
from sbed.estimate.sweep.worst_steps import WorstSteps
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import even_uniform

BLOCK, BLOCK_STEPS = 4096, 65_536  # histories at a time, and their steps
IRRELEVANT_POWER = 0.15  # a station below the floor counts in the fit as this power of its share of the floor
BESIDE_SHARE = 0.25  # in the fit, of the probability that is not judged


@dataclass(frozen=True)
class StationSample:
    """`annual` selects failure in the last step and not before; otherwise it is failure in any step."""

    u: Tensor  # (N, R, D), the last step first
    stations: Tensor  # (N,)
    ratios: Tensor  # (N,) φ / q
    chances: Tensor  # (N, R) of failure
    doubts: Tensor  # (N, R) the variance of the sign
    log_interest: Tensor  # (N, W)

    @staticmethod
    def joined(*parts: "StationSample") -> "StationSample":
        return StationSample(*(torch.cat([getattr(part, one.name) for part in parts]) for one in fields(StationSample)))

    @cached_property
    def _groups(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.stations.unique(return_inverse=True, return_counts=True)

    @property
    def group(self) -> Tensor:
        """(N,) the place of each history's station among the ascending stations."""
        return self._groups[1]

    @property
    def sizes(self) -> dict[int, int]:
        return dict(zip(self._groups[0].tolist(), self._groups[2].tolist(), strict=True))

    def totals(self, values: Tensor) -> Tensor:
        """Over each station's histories."""
        return values.new_zeros(len(self._groups[0]), *values.shape[1:]).index_add_(0, self.group, values)

    @cached_property
    def _is_likely(self) -> Tensor:
        return self.totals(self.ratios * self.chance(annual=False)) > 0.5 * self.totals(self.ratios).maximum(
            self._groups[2]
        )

    @cached_property
    def w(self) -> Tensor:
        """Where failure is likely they are made to sum to one, which keeps the chance of survival accurate."""
        return self.ratios / torch.where(self._is_likely, self.totals(self.ratios), self._groups[2])[self.group]

    def chance(self, *, annual: bool) -> Tensor:
        """Taking the surrogates' errors as the same in all steps."""
        if not annual:
            return self.chances.amax(1)
        return (self.chances[:, 0] - self.chances[:, 1:].amax(1) * (self.stations > 0)).clamp_min(0.0)

    def _mean_and_error(self, values: Tensor) -> tuple[Tensor, Tensor]:
        mean = self.totals(self.w * values)
        centred = self.totals((self.w * (values - mean[self.group])).square())
        plain = (self.totals((self.w * values).square()) - mean.square() / self._groups[2]).clamp_min(0.0)
        return mean, torch.where(self._is_likely, centred, plain).sqrt()

    def points(self, *, annual: bool) -> dict[int, Point]:
        mean, std = self._mean_and_error(self.chance(annual=annual))
        error = std / mean.clamp_min(TINY) * (mean > NEGLIGIBLE)
        if annual:
            before, std = self._mean_and_error(self.chance(annual=False) - self.chance(annual=True))
            error = error.hypot((std / (1 - before).clamp_min(TINY)).clamp_max(1.0))
            mean = given_survival(mean, before)
        return dict(zip(self.sizes, map(Point, mean.clamp_max(1.0).tolist(), error.tolist()), strict=True))

    def deciding(self, *, annual: bool) -> Sample:
        """One step for each history, and its weight within its station."""
        step = self.chances.argmax(1)
        if annual:
            return Sample(self.u[:, 0], self.w * (step == 0))
        return Sample(self.u[torch.arange(len(step)), step], self.w)


def given_survival(first: Tensor, before: Tensor) -> Tensor:
    """From the chances of first failing in a step, and of failing before it. Where none survive it is one."""
    survival = 1 - before
    return torch.where(survival > 1e-9, first / survival, 1.0).clamp_max(1.0)


class StationSampler:
    def __init__(self, belief: Belief, epistemic_samples: Tensor, proposal: Proposal, rng: Generator) -> None:
        self.proposal, self.axis = proposal, proposal.axis
        self._belief, self._epistemic_samples, self._rng = belief, epistemic_samples, rng
        self._worst_steps = WorstSteps(belief, self.axis, epistemic_samples)

    def draw(self, sizes: Mapping[int, int]) -> StationSample:
        """The stations share their random numbers, which keeps the curve smooth."""
        ordered = sorted(sizes)
        shared = even_uniform(self._rng, max(sizes.values()), self._belief.model.dimension + 1)
        uniforms = torch.cat([shared[: sizes[station]] for station in ordered])
        stations = torch.tensor(ordered).repeat_interleave(torch.tensor([sizes[station] for station in ordered]))
        size = min(BLOCK, BLOCK_STEPS // (ordered[-1] + 1)) if self.axis.sweep.renewed else BLOCK
        drawn = []
        for block in zip(stations.split(size), uniforms.split(size), strict=True):
            histories = self.proposal.draw(*block, self._rng)
            drawn.append((self._worst_steps(histories), histories.density))
        u, density = map(torch.cat, zip(*drawn, strict=True))
        ratios = weighted(self._belief, Sample(u[:, 0], 1 / density)).w
        judged = map(torch.cat, zip(*map(self._judged, u.split(BLOCK // u.shape[1])), strict=True))
        return StationSample(u, stations, ratios, *judged)

    def _judged(self, u: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        at = limit_state_moments(self._belief, u.flatten(0, 1), self._epistemic_samples)
        interest = at.log_interest()
        chance, doubt = sign_variance(at)
        return chance.view(u.shape[:2]), doubt.view(u.shape[:2]), interest.unflatten(1, u.shape[:2]).amax(2).T

    def adapted(self, sizes: Mapping[int, int]) -> StationSample:
        """A sample with enough points where each station fails, by the cross-entropy method."""
        best = 0.0
        for index in range(cross_entropy.MOST_ROUNDS):
            cold = self.proposal.fitted is None
            sample = self.draw(sizes)
            share = self._refit(sample)
            is_stuck = index >= cross_entropy.PATIENCE and share < cross_entropy.GROWTH * best
            if not cold and (share >= cross_entropy.ADEQUATE or is_stuck):
                break
            best = max(best, share)
        return sample

    def _refit(self, sample: StationSample) -> float:
        """Stations count by how rarely they fail, down to the floor. Returns the typical effective share."""
        axis, floor = self.axis, floor_of(self._belief.problem.stop)
        log_mass = sample.w.log().masked_fill(sample.ratios <= TINY, RULED_OUT)[:, None] + sample.log_interest
        top = log_mass.new_zeros(len(sample.sizes), log_mass.shape[1])
        top.scatter_reduce_(0, sample.group[:, None].expand_as(log_mass), log_mass, "amax", include_self=False)
        mass = (log_mass - top[sample.group]).exp()
        log_pf = top + sample.totals(mass).log()
        mass = mass / sample.totals(mass)[sample.group]
        rarity = 1 - log_pf.clamp(math.log(floor), 0.0)
        relevance = (rarity.log() + IRRELEVANT_POWER * log_pf.clamp_max(math.log(floor))).flatten().softmax(0)
        relevance = relevance.view_as(log_pf)
        shares = 1 / (sample.totals(mass.square()) * torch.tensor(list(sample.sizes.values()))[:, None])
        mass, risks = (mass * relevance[sample.group]).sum(1), None
        if axis.sweep.renewed:
            first = sample.w * sample.chance(annual=True)
            first = first * (relevance.sum(1) / sample.totals(first).clamp_min(TINY))[sample.group]
            mass = first + BESIDE_SHARE * mass if axis.sweep.judge == "annual" else mass + BESIDE_SHARE * first
            own = sample.totals(sample.w * sample.chances[:, 0]).clamp_min(NEGLIGIBLE).log()
            risks = interpolated(axis, list(sample.sizes), own.tolist())
        u = axis.placed(sample.deciding(annual=False).u, axis.positions(sample.stations))
        self.proposal = Proposal(axis, cross_entropy.fit_mixture(u, (mass + TINY).log()[None], self._rng), risks)
        return float((relevance * shares.log()).sum().exp())
