"""The default acquisition: the share of the variance of β that an experiment is expected to remove.

For a surrogate this is H₁ under the joint posterior, not the finite-dimensional form. If the standardised result z has
correlation rᵢ with g at point i, the Hermite expansion of E[pf | z] gives

    Var E[pf | z] = Σₖ (1 / k!) (Σᵢ wᵢ φ(ηᵢ) Heₖ₋₁(ηᵢ) rᵢᵏ)²,   k = 1, 2, ...

so that no outcome need be simulated. Shapes: W epistemic_samples, n points in each, C candidates.
"""

import math
from collections.abc import Mapping

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief, stack
from sbed.estimate.estimate import Estimate
from sbed.estimate.limit_state import limit_state_moments
from sbed.estimate.sigma_points import SigmaPoints
from sbed.numerics.linalg import product
from sbed.numerics.sampling import resample
from sbed.problem.types import Decision

TERMS = 4
POINTS = 1024  # over all epistemic_samples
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


class VarianceGain:
    def __init__(self, belief: Belief, estimate: Estimate, rng: Generator) -> None:
        sensitivity = estimate.sensitivity
        self._belief, self._sensitivity = belief, sensitivity
        self._total = max(sensitivity.total, 1e-300)
        if not belief.surrogates:
            return
        # Each world gets points of its own, where its boundary is in doubt.
        before, level = estimate.moments, estimate.quantity.level
        interest = (
            before.density if level == 0 else (before.chance * before.std).nan_to_num(0.0)
        ) * estimate.sample.w + 1e-300
        count = POINTS // len(interest)
        rows = torch.stack([resample(rng, row, count) for row in interest])
        w = estimate.sample.w[rows] * interest.sum(1, keepdim=True) / (count * interest.gather(1, rows))
        w = w / sensitivity.per_index
        at = limit_state_moments(belief, estimate.sample.u[rows], estimate.epistemic_samples, level)
        if level == 0:
            self._weights = hermite_weights(at.eta.clamp(-20.0, 20.0), w * at.density)
        else:  # the buffered probability moves by -E[δg; g < level] / level: all of the tail counts, not only its edge
            self._weights = (w * (at.chance * at.std * (1 - at.unknown)).nan_to_num(0.0) / level)[None, :, None]
        # To first order a result removes w φ(η)² r² of H₂ = Σ w γ. That share is put in the same units as H₁'s.
        h2 = (w * at.chance * (1 - at.chance)).sum(1).mean().clamp_min(1e-300)
        self._local = (w * at.density.square() / h2 * sum(sensitivity.surrogates.values()) * (level == 0))[:, None]
        self._points, self._loadings = {}, {}
        for name, surrogate in belief.surrogates.items():
            x = at.inputs(belief.problem.nodes[name].inputs)
            self._points[name] = surrogate.project(torch.where(x.isfinite(), x, belief.spaces[name].centre))
            self._loadings[name] = (at.loadings[name].nan_to_num(0.0) * self._points[name].variance.rsqrt())[..., None]

    def of_measurement(self, name: str, noise: float) -> float:
        outcomes = SigmaPoints.standard(1)
        preview = self._belief.parameters.preview(name, noise, outcomes.points[:, 0], outcomes.weights)
        beta = self._sensitivity.expected(preview.means, preview.roots @ preview.roots.mT)
        return float((beta - beta @ preview.weights).square() @ preview.weights) / self._total

    def of_evaluation(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor:
        """For inputs (C,) by name."""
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
        noise, gains = self._belief.noise(decision, inputs), []
        for name in (name for name in decision.evaluate if name in self._points):
            surrogate = self._belief.surrogates[name]
            candidates = surrogate.project(stack(inputs, self._belief.problem.nodes[name].inputs)[None])
            scale = (candidates.variance + surrogate.noise_variance(candidates.mean, noise)).rsqrt()
            correlation = surrogate.covariance(self._points[name], candidates) * self._loadings[name] * scale[:, None]
            correlation = correlation.clamp(-1.0, 1.0)
            local = product(self._local, correlation.square())[:, 0]
            gains.append(torch.stack([explained_variance(self._weights, correlation), local]).mean(1))
        return torch.stack(gains).sum(0)
