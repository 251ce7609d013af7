"""The posterior of the hyperparameters for a batch of S structures, which have P branches in all."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.surrogates.bounds import UNSEEN
from sbed.belief.surrogates.likelihood import KNOWN_SCALE_DOF, SCALE_DOF, Evaluation, Likelihood, shapes
from sbed.belief.surrogates.processes import Targets
from sbed.belief.surrogates.results import Results
from sbed.belief.surrogates.specs import ProcessSpecs
from sbed.belief.surrogates.structure import UNLABELLED, Rule, Structure
from sbed.numerics.linalg import factor
from sbed.numerics.sampling import FLOAT, normal, uniform

# Log-normal priors. Distances grow as √d, so the typical length scale does too; the scales share a factor.
LENGTHSCALE, LENGTHSCALE_STD, SHARED_STD = 3.0, 1.4, 0.9
RIDGE, BESIDE_RIDGE = 0.6, 2.5  # a ridge's typical inverse length scale; it makes the inputs' own this much longer
# Log variances against a slope's. One branch of several is nearer to a plane than a whole response is.
AMPLITUDE, BRANCH_AMPLITUDE, AMPLITUDE_STD = 1.5, -1.5, 3.0
NOISE, UNDECLARED_NOISE, NOISE_STD = -2.0, -5.0, 3.0
RANGE = (-20.0, 14.0)  # around the prior's centre, beyond which round-off rules
WARP_PRICE = 1.0  # in log evidence: a transform must earn its place

# Newton's method in a trust region, whose size is in prior standard deviations.
FIRST_REACH, MOST_REACH, GROWTH, SHRINKAGE = 1.3, 1.7, 1.5, 3.0
SETTLED = 0.1  # twice the gain still to be had, in log evidence
METROPOLIS_STEPS, MOST_STRIDE, STRIDE = 6, 0.8, 2.0  # the stride is this over √p
FLAT_PIECE = 1e3  # latent units beyond its plateau at which the flat piece of a cut-off lies


class Prior(NamedTuple):
    """Normal, of hyper - centre."""

    precision: Tensor  # (p, p)
    std: Tensor  # (p,)
    peak: float  # the log density at the centre

    def log_density(self, offset: Tensor) -> Tensor:
        return self.peak - 0.5 * (offset @ self.precision * offset).sum(-1)


@lru_cache(maxsize=32)
def hyper_prior(dimension: int, ridged: bool) -> Prior:
    stds = [LENGTHSCALE_STD] * dimension + [RIDGE / dimension**0.5] * dimension * ridged + [AMPLITUDE_STD, NOISE_STD]
    covariance = torch.tensor(stds, dtype=FLOAT).square().diag()
    covariance[:dimension, :dimension] += SHARED_STD**2
    return Prior(covariance.inverse(), covariance.diag().sqrt(), -0.5 * float((2 * math.pi * covariance).logdet()))


class Peak(NamedTuple):
    hyper: Tensor  # (P, p)
    value: Tensor  # (P, G) the log posterior under each transform
    variance: Tensor  # (P, G) the estimate of σ²
    root: Tensor  # (P, p, p) of the curvature


class HyperPosterior:
    """Finds the posterior's peak by Newton's method, and draws round it by Laplace's approximation."""

    def __init__(self, results: Results, structures: Sequence[Structure]) -> None:
        self.results, self.structures, data = results, structures, results.data
        branches = [(index, s, branch) for index, s in enumerate(structures) for branch in range(s.branches)]
        self.structure = torch.tensor([index for index, _, _ in branches])  # (P,)
        self.kinds, self.basis = (
            tuple(s.kernel for _, s, _ in branches),
            torch.tensor([s.basis for _, s, _ in branches]),
        )
        self.noisy = torch.tensor([s.noisy for _, s, _ in branches])
        self.flat = torch.tensor([s.rule == Rule.CUT_OFF and branch == 1 for _, s, branch in branches])
        labels = torch.tensor([s.labels or (0,) * results.count for s in structures])[self.structure]
        own = labels == torch.tensor([branch for _, _, branch in branches])[:, None]
        side = torch.tensor([s.rule.side for _, s, _ in branches], dtype=FLOAT)[:, None]
        # A branch that did not govern lies on the far side of the result, unless that is a bound the other way.
        behind = side * ((data.bound * side >= 0) & (labels != UNLABELLED))
        self.seen, self.bound = own & (data.bound == 0), torch.where(own, data.bound, behind) * ~self.flat[:, None]
        self.learned = data.learned.maximum(self.noisy[:, None] * 1.0)

        # Structures without a ridge get weights too if any has one. Theirs have no effect, and stay at the prior.
        dimension, any_ridge = results.dimension, any(s.ridged for s in structures)
        self.ridged = torch.tensor([[s.ridged] for _, s, _ in branches], dtype=FLOAT) if any_ridge else None
        self.prior = hyper_prior(dimension, any_ridge)
        centres = [prior_centre(results, s) for s in structures]
        stored = [s.hyper[branch] or centres[index] for index, s, branch in branches]
        self.centre, self.start = (
            torch.tensor([with_weights(row, dimension) if any_ridge else row for row in rows], dtype=FLOAT)
            for rows in (centres, stored)
        )
        self.centre = self.centre[self.structure]
        warped = torch.tensor([s.warp is not None for s in structures])[:, None]
        straight = torch.full_like(results.warps.log_prior, -math.inf).index_fill(0, torch.tensor(0), 0.0)
        self.warp_prior = torch.where(warped, results.warps.log_prior - WARP_PRICE, straight)  # (S, G)

        # Stated noise is taken under a structure's last transform, so that all transforms share one factorisation.
        last_warp = torch.tensor([results.warps.nearest(s.warp) for s in structures])[self.structure]
        self.rows = (~self.seen).byte().argsort(dim=1, stable=True)[:, : max(int(self.seen.sum(1).max()), 1)]
        self.likelihood = Likelihood(
            results.features[self.basis[:, None], self.rows],
            shapes(self.kinds),
            results.targets.T[self.rows],
            torch.where(self.seen, results.noise[last_warp], UNSEEN).gather(1, self.rows),
            (self.learned * self.seen).gather(1, self.rows),
            KNOWN_SCALE_DOF if data.noise.any() else SCALE_DOF,
            self.ridged,
        )

    def __call__(self, hyper: Tensor) -> tuple[Tensor, Evaluation]:
        """The log posterior of each branch under each transform, (P, G)."""
        at = self.likelihood(hyper)
        return at.value + self.prior.log_density(hyper - self.centre)[:, None], at

    def by_structure(self, values: Tensor) -> Tensor:
        """The sums of values (P, ...) over each structure's branches."""
        return values.new_zeros(len(self.structures), *values.shape[1:]).index_add_(0, self.structure, values)

    def by_warp(self, value: Tensor) -> Tensor:
        """(S, G)"""
        return self.by_structure(value) + self.warp_prior

    def _newton(self, hyper: Tensor, at: Evaluation, warp: Tensor) -> tuple[Tensor, Tensor]:
        """The step, and the Cholesky factor of the curvature."""
        gradient, information = self.likelihood.derivatives(hyper, at, warp)
        root = factor(information + self.prior.precision, torch.full_like(hyper, 1e-3))
        gradient = gradient - (hyper - self.centre) @ self.prior.precision
        return torch.cholesky_solve(gradient[..., None], root)[..., 0], root

    def climb(self, steps: int) -> Peak:
        """Every branch takes its own steps; after each, every structure takes its best transform."""
        hyper, each = self.start, torch.arange(len(self.start))
        value, at = self(hyper)
        variance, warp = at.variance, self.by_warp(value).argmax(1)[self.structure]
        step, root = self._newton(hyper, at, warp)
        reach = torch.full_like(hyper[:, 0], FIRST_REACH)
        for _ in range(steps):
            length = (step / self.prior.std).abs().amax(1)
            taken = step * (reach / length.clamp_min(1e-12)).clamp_max(1.0)[:, None]
            if (root.mT @ taken[..., None]).square().sum(1).max() < SETTLED:
                break
            trial = (hyper + taken).clamp(self.centre + RANGE[0], self.centre + RANGE[1])
            new_value, at = self(trial)
            better = (new_value > value)[each, warp, None]
            reach = torch.where(better[:, 0], (GROWTH * reach).clamp_max(MOST_REACH), reach.minimum(length) / SHRINKAGE)
            hyper, value = torch.where(better, trial, hyper), torch.where(better, new_value, value)
            variance, warp = torch.where(better, at.variance, variance), self.by_warp(value).argmax(1)[self.structure]
            new_step, new_root = self._newton(trial, at, warp)
            step, root = torch.where(better, new_step, step), torch.where(better[..., None], new_root, root)
        return Peak(hyper, value, variance, root)

    def evidence(self, peak: Peak) -> Tensor:
        """Laplace's approximation for each structure, without its bounds; (S,)."""
        volume = 0.5 * peak.hyper.shape[1] * math.log(2 * math.pi) - peak.root.diagonal(dim1=1, dim2=2).log().sum(1)
        return self.by_warp(peak.value).logsumexp(1) + self.by_structure(volume)

    def wander(self, peak: Peak, warp: Tensor, rng: Generator) -> Tensor:
        """Metropolis steps from the peak that leave its Laplace approximation invariant (Crank-Nicolson proposals)."""
        stride, each = min(MOST_STRIDE, STRIDE / math.sqrt(peak.hyper.shape[1])), torch.arange(len(warp))
        hyper, position, excess = peak.hyper, torch.zeros_like(peak.hyper), peak.value[each, warp]
        for _ in range(METROPOLIS_STEPS):
            moved = math.sqrt(1 - stride**2) * position + stride * normal(rng, *hyper.shape)
            trial = peak.hyper + torch.linalg.solve_triangular(peak.root.mT, moved[..., None], upper=True)[..., 0]
            new_excess = self(trial)[0][each, warp] + 0.5 * moved.square().sum(1)
            accept = uniform(rng, len(hyper)).log() < new_excess - excess
            excess = torch.where(accept, new_excess, excess)
            hyper, position = torch.where(accept[:, None], trial, hyper), torch.where(accept[:, None], moved, position)
        return hyper

    def specs(self, hyper: Tensor, warp: Tensor, variance: Tensor, widening: Tensor | float = 1.0) -> ProcessSpecs:
        """For each branch's transform and σ², (P,). A slope that no result tells of keeps at least its prior doubt."""
        results, values = self.results, hyper.exp()
        y, learned = results.targets[warp], values[:, -1] * variance
        beyond = (y - FLAT_PIECE * results.data.bound)[:, results.on_plateau.byte().argmax()]
        return ProcessSpecs(
            self.kinds,
            self.basis,
            lengthscale=values[:, : results.dimension],
            ridge=0 * hyper[:, :-2] if self.ridged is None else hyper[:, results.dimension : -2] * self.ridged,
            amplitude=values[:, -2] * variance * widening,
            slope_variance=(variance * widening).clamp_min(1.0),
            mean=beyond * self.flat,
            learned_noise=learned,
            dof=self.likelihood.count[:, 0].clamp_min(SCALE_DOF + 2),
            targets=Targets(y, results.noise[warp] + learned[:, None] * self.learned, self.seen, self.bound),
        )


def prior_centre(results: Results, structure: Structure) -> list[float]:
    stated, spread = results.prior.lengthscale, results.space.spread.tolist()
    usual = LENGTHSCALE * max(results.dimension / 2, 1) ** 0.5
    lengths = [usual] * len(spread) if stated is None else [a / b for a, b in zip(stated, spread, strict=True)]
    lengths = [length * BESIDE_RIDGE for length in lengths] if structure.ridged else lengths
    amplitude = AMPLITUDE if structure.rule == Rule.SMOOTH else BRANCH_AMPLITUDE
    return [*map(math.log, lengths), amplitude, UNDECLARED_NOISE if structure.noisy else NOISE]


def with_weights(hyper: Sequence[float], dimension: int, weights: Sequence[float] | None = None) -> tuple[float, ...]:
    """With those given, or else its own, or else zeros."""
    weights = weights or hyper[dimension:-2] or [0.0] * dimension
    return (*hyper[:dimension], *weights, *hyper[-2:])
