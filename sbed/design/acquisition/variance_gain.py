"""The default acquisition: the share of the variance of β that an experiment is expected to remove.

For a surrogate this is H₁ under the joint posterior, not the finite-dimensional form. If the standardised result z has
correlation rᵢ with g at point i, the Hermite expansion of E[pf | z] gives

    Var E[pf | z] = Σₖ (1 / k!) (Σᵢ wᵢ φ(ηᵢ) Heₖ₋₁(ηᵢ) rᵢᵏ)²,   k = 1, 2, ...

so that no outcome need be simulated. Shapes: W epistemic samples, n points in each, C candidates.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Generator, Tensor
from torch.special import ndtr

from sbed.belief.belief import Belief, stack
from sbed.belief.surrogates.processes import Projection
from sbed.belief.surrogates.surrogate import Experiments, Surrogate
from sbed.estimate.estimate import Estimate
from sbed.estimate.limit_state import TAIL_END, Influence, LimitStateMoments, limit_state_moments
from sbed.estimate.sigma_points import SigmaPoints
from sbed.numerics.linalg import TINY, product
from sbed.numerics.sampling import FLOAT, resample
from sbed.problem.evidence import Instrument
from sbed.problem.types import Decision

TERMS = 4
POINTS = 1024  # over all epistemic samples
LOCAL_WEIGHT = 5.0  # one result removes a several times smaller share of H₂ than of H₁
BATCH = 64_000  # entries at a time


def hermite_weights(eta: Tensor, mass: Tensor) -> Tensor:
    """mass · Heₖ₋₁(η) / √k!  for mass = w φ(η), as (TERMS, W, 1, n)."""
    polynomials = [torch.ones_like(eta), eta]
    for degree in range(1, TERMS - 1):
        polynomials.append(eta * polynomials[-1] - degree * polynomials[-2])
    return torch.stack([mass * term / math.sqrt(math.factorial(k + 1)) for k, term in enumerate(polynomials)])[
        :, :, None
    ]


def explained_variance(weights: Tensor, correlation: Tensor) -> Tensor:
    """The series above for correlations (W, n, C), as (W, C)."""
    power, total = correlation, product(weights[0], correlation).square()
    for term in weights[1:]:
        power = power * correlation
        total = total + product(term, power).square()
    return total[:, 0]


class Source(NamedTuple):
    """A surrogate at the points in doubt."""

    surrogate: Surrogate
    inputs: tuple[str, ...]
    points: Projection
    process: Tensor  # (W, n)
    loading: Tensor  # (W, n, 1) the correlation with g per unit of that process

    @staticmethod
    def of(surrogate: Surrogate, inputs: tuple[str, ...], influence: Influence, at: LimitStateMoments) -> "Source":
        x = at.inputs(inputs)
        points = surrogate.project(torch.where(x.isfinite(), x, surrogate.x[0]))
        loading = (influence.loading / influence.std).nan_to_num(0.0)[..., None]
        return Source(surrogate, inputs, points, influence.process, loading)


class VarianceGain:
    """The expected fall in the variance of β after one result: stepwise uncertainty reduction (Bect et al. 2012)."""

    def __init__(self, belief: Belief, estimate: Estimate, rng: Generator) -> None:
        sensitivity = estimate.sensitivity
        self._belief, self._sensitivity = belief, sensitivity
        self._total = max(sensitivity.total, TINY)
        if not belief.surrogates:
            return
        # Each epistemic sample gets points of its own, where its boundary is in doubt.
        before, level = estimate.moments, estimate.quantity.level
        interest = (
            before.density if level == 0 else (before.chance * before.std).nan_to_num(0.0)
        ) * estimate.sample.w + TINY
        count = POINTS // len(interest)
        rows = torch.stack([resample(rng, row, count) for row in interest])
        w = estimate.sample.w[rows] * interest.sum(1, keepdim=True) / (count * interest.gather(1, rows))
        w = w / sensitivity.per_index
        at = limit_state_moments(belief, estimate.sample.u[rows], estimate.epistemic_samples, level)
        if level == 0:
            self._weights = hermite_weights(at.eta.clamp(-TAIL_END, TAIL_END), w * at.density)
        else:  # the buffered probability moves by -E[δg; g < level] / level: all of the tail counts, not only its edge
            self._weights = (w * (at.chance * at.std * (1 - at.unknown)).nan_to_num(0.0) / level)[None, :, None]
        # To first order a result removes w φ(η)² r² of H₂ = Σ w γ. That share is put in the same units as H₁'s.
        h2 = (w * at.chance * (1 - at.chance)).sum(1).mean().clamp_min(TINY)
        self._local = (w * at.density.square() / h2 * sum(sensitivity.surrogates.values()) * (level == 0))[:, None]
        nodes, decisions = belief.problem.nodes, belief.problem.decisions
        self._nodes = {
            name: Source.of(belief.surrogates[name], nodes[name].inputs, each, at)
            for name, each in at.influences.items()
        }
        self._collapses = {
            name: Source.of(belief.collapses[name], decisions[name].inputs, each, at)
            for name, each in at.collapses.items()
        }

    def of_measurement(self, instrument: Instrument, sees: str) -> float:
        outcomes = SigmaPoints.standard(1)
        preview = self._belief.parameters.preview(instrument, sees, outcomes.points[:, 0], outcomes.weights)
        beta = self._sensitivity.expected(preview.means, preview.roots @ preview.roots.mT)
        return float((beta - beta @ preview.weights).square() @ preview.weights) / self._total

    def of_evaluation(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor:
        """The gain of a solver run at each of C places, whose inputs come by name."""
        return self._shares(decision, inputs)[0]

    def for_placing(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor:
        """Errors along the boundary cancel in H₁ only if the kernel is right. So a place also earns its share of H₂."""
        variance, local = self._shares(decision, inputs)
        return variance + LOCAL_WEIGHT * local

    def _shares(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor:
        size = max(1, BATCH // self._weights[0].numel())
        blocks = zip(*(column.split(size) for column in inputs.values()), strict=True)
        gains = [self._gains(decision, dict(zip(inputs, block, strict=True))) for block in blocks]
        return torch.cat(gains, 1) / self._total

    def _gains(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor:
        """The variance of β that is explained, and the share of H₂ in the same units; (2, C)."""
        noise, works = self._belief.noise(decision, inputs), torch.ones((), dtype=FLOAT)
        gains = torch.zeros(2, len(next(iter(inputs.values()))), dtype=FLOAT)
        if edge := self._collapses.get(decision.name):
            experiments = edge.surrogate.experiments(stack(inputs, edge.inputs), None)
            works = ndtr(-experiments.at.mean * experiments.variance.rsqrt()).mean(0)
            gains = self._explained(edge, experiments)
        for source in (self._nodes[name] for name in decision.evaluate if name in self._nodes):
            experiments = source.surrogate.experiments(stack(inputs, source.inputs), noise)
            gains = gains + works * self._explained(source, experiments)
        return gains

    def _explained(self, source: Source, experiments: Experiments) -> Tensor:
        shifts = source.surrogate.shifts(source.points, experiments)
        if not source.surrogate.layout.is_plain:
            shifts = shifts[source.process, torch.arange(shifts.shape[1])]
        correlation = (shifts * source.loading).clamp(-1.0, 1.0)
        local = product(self._local, correlation.square())[:, 0]
        return torch.stack([explained_variance(self._weights, correlation), local]).mean(1)
