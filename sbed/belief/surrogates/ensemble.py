"""A surrogate with no settings: draws from the posterior over kernels, warps and hyperparameters.

Each variant (a kernel, inputs straight or bent, output straight or warped) is climbed to its most probable
hyperparameters. Members are then allotted by the variants' evidence and spread by Metropolis steps.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.evidence import Dataset
from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.kernels import shapes
from sbed.belief.surrogates.likelihood import Evaluation, Likelihood
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.belief.surrogates.transforms import STRAIGHT, InputTransform, OutputTransform
from sbed.numerics.linalg import factor
from sbed.numerics.sampling import FLOAT, normal, resample, uniform
from sbed.problem.types import SurrogatePrior

MEMBERS = 8
MOST_FITTED = 300  # rows that choose the hyperparameters; with more, one member conditions on them all
KERNELS = ("rbf", "matern52", "matern32")
METROPOLIS_STEPS = 6
HOPELESS = 12.0  # a variant this far behind in log evidence is climbed only now and then


class Variant(NamedTuple):
    kind: str
    bent: bool
    warped: bool

    @property
    def key(self) -> str:
        return f"{self.kind}{' bent' * self.bent}{' warped' * self.warped}"


@dataclass(frozen=True)
class Posterior:
    """The unnormalised log posterior of the hyperparameters, for a batch of variants."""

    likelihood: Likelihood
    warp_prior: Tensor  # (B, G), logarithm
    centre: Tensor  # (p,)
    precision: Tensor  # (p, p)

    def take(self, rows: Tensor) -> "Posterior":
        likelihood = replace(self.likelihood, z=self.likelihood.z[rows], shape=self.likelihood.shape[rows])
        return replace(self, likelihood=likelihood, warp_prior=self.warp_prior[rows])

    def __call__(self, hyper: Tensor) -> tuple[Tensor, Evaluation]:
        """Its value for each warp, (B, G)."""
        at, offset = self.likelihood(hyper), hyper - self.centre
        return at.value + self.warp_prior - 0.5 * ((offset @ self.precision) * offset).sum(1, keepdim=True), at

    def newton(self, hyper: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The value, the Newton step and the Cholesky factor of the curvature."""
        value, at = self(hyper)
        gradient, information = self.likelihood.derivatives(hyper, at, value.argmax(1))
        root = factor(information + self.precision, torch.full_like(hyper, 1e-3))
        step = torch.cholesky_solve((gradient - (hyper - self.centre) @ self.precision)[..., None], root)[..., 0]
        return value.logsumexp(1), step, root


class Fit(NamedTuple):
    surrogate: Surrogate
    carry: dict[str, Any]  # the warm start for the next fit
    evidence: float  # logarithm


def fit_ensemble(
    results: Dataset,
    space: InputSpace,
    prior: SurrogatePrior,
    is_limit_state: bool,
    carry: Mapping[str, Any],
    edges: Tensor | None,
    rng: Generator,
) -> Fit:
    """`edges`, one for each member, says where the response jumps."""
    fitted = results.thinned(MOST_FITTED)
    count, dimension = fitted.x.shape
    can_warp = count >= dimension + 4 and fitted.exact
    warps = _warps(fitted, is_limit_state, can_warp)
    variants = [
        Variant(*options)
        for options in product(
            (str(prior.kernel),) if prior.kernel else KERNELS,
            (False, True) if space.bend.any() else (False,),
            (False, True) if len(warps.origin) > 1 else (False,),
        )
    ]
    kept = {key: entry for key, entry in carry.items() if key in {variant.key for variant in variants}}
    if count % 5:
        variants = [
            variant for variant in variants if kept.get(variant.key, {}).get("behind", 0.0) < HOPELESS
        ] or variants
    bends = torch.stack([space.bend * variant.bent for variant in variants])
    # The edges agree on the side of every result, so one of them serves to fit all.
    inputs = InputTransform(
        space.centre, space.spread, bends, None if edges is None else edges[:1].expand(len(bends), -1)
    )
    posterior = _posterior(fitted, inputs, warps, variants, prior)

    starts = [kept[variant.key]["hyper"] if variant.key in kept else posterior.centre.tolist() for variant in variants]
    hyper, value, root = _climb(posterior, torch.tensor(starts, dtype=FLOAT), 6 if kept else 16)
    evidence = value - root.diagonal(dim1=1, dim2=2).log().sum(1)
    for variant, row, behind in zip(variants, hyper.tolist(), (evidence.max() - evidence).tolist(), strict=True):
        kept[variant.key] = {"hyper": row, "behind": behind}

    many = len(results.y) > MOST_FITTED
    rows = evidence.argmax()[None] if many else resample(rng, evidence.softmax(0), MEMBERS)
    rough = torch.tensor([variant.kind != "rbf" for variant in variants])
    if not many and rough.any() and not rough[rows].any():
        # Smooth data so far do not rule out a kink between them, so one member always allows for it.
        rows[-1] = evidence.masked_fill(~rough, -math.inf).argmax()
    posterior, hyper = posterior.take(rows), hyper[rows]
    if not many:
        hyper = _wander(posterior, hyper, root[rows], rng)
    value, at = posterior(hyper)
    warp = torch.multinomial(value.softmax(1), 1, generator=rng)[:, 0]
    scale = warps.scale[warp] * at.variance.gather(1, warp[:, None]).sqrt()
    outputs = OutputTransform(warps.origin[warp], warps.width[warp], warps.shift[warp], scale)
    learned = hyper[:, -1:].exp()
    surrogate = Surrogate(
        replace(inputs, bend=inputs.bend[rows], edges=edges),
        outputs,
        at.kernel,
        results.x,
        outputs.latent(results.y),
        (results.noise / outputs.slope(results.y)).square() + learned * results.learned,
        learned,
        tuple(variants[row].kind for row in rows.tolist()),
        dof=max(count - 1.0, 3.0),
    )
    return Fit(_calibrated(surrogate, results, is_limit_state), kept, float(evidence.logsumexp(0)))


def _warps(results: Dataset, is_limit_state: bool, can_warp: bool) -> OutputTransform:
    """G warps, the straight one first. Each has the same mean log slope at the data, so likelihoods compare."""
    y = results.y
    spread = results.spread
    pairs = [(float(y.mean()), STRAIGHT * spread)]
    typical = 1.5 * float((y - y.median()).abs().median())
    if can_warp and typical > 1e-9 * spread:
        low, high = float(y.min()), float(y.max())
        if is_limit_state:  # no warp may put zero out of reach
            low, high = min(low, 0.0), max(high, 0.0)
        for gap in (typical * 0.1 * 1.6**step for step in range(12)):
            pairs += [(high + gap, gap / 4), (low - gap, gap / 4)]
        size = max(float(y.abs().quantile(0.75)), typical)
        pairs += [(0.0, size * share) for share in (2.0, 1.0, 0.5, 0.25, 0.1)]
    origin, width = torch.tensor(pairs, dtype=FLOAT).T[..., None]
    shift = torch.asinh((y - origin) / width).mean(1, keepdim=True)
    scale = spread / torch.hypot(y - origin, width).log().mean(1, keepdim=True).exp()
    return OutputTransform(origin, width, shift, scale)


def _posterior(
    results: Dataset, inputs: InputTransform, warps: OutputTransform, variants: list[Variant], prior: SurrogatePrior
) -> Posterior:
    z = inputs(results.x[None])
    dimension, options = z.shape[-1], len(warps.origin)
    likelihood = Likelihood(
        z,
        shapes([variant.kind for variant in variants]),
        warps.latent(results.y).T,
        (results.noise / results.spread).square(),
        results.learned,
        torch.tensor([1.0] * dimension + [30.0], dtype=FLOAT),
    )
    warp_prior = torch.full((len(variants), options), -math.inf, dtype=FLOAT)
    for row, variant in enumerate(variants):
        if variant.warped:
            warp_prior[row, 1:] = -math.log(options - 1) - 1.0  # a warp must earn its place
        else:
            warp_prior[row, 0] = 0.0
    # Distances grow as √d, so the typical length scale does too. The scales share a factor and differ around it.
    lengths = torch.full((dimension,), 3.0 * max(dimension / 2, 1) ** 0.5, dtype=FLOAT)
    if prior.lengthscale is not None:
        lengths[: len(inputs.spread)] = torch.tensor(prior.lengthscale, dtype=FLOAT) / inputs.spread
    centre = torch.cat([lengths.log(), torch.tensor([1.5, -4.0], dtype=FLOAT)])
    covariance = torch.tensor([1.0] * dimension + [3.0**2, 3.0**2], dtype=FLOAT).diag()
    covariance[:dimension, :dimension] += 0.9**2
    return Posterior(likelihood, warp_prior, centre, covariance.inverse())


def _climb(posterior: Posterior, hyper: Tensor, steps: int) -> tuple[Tensor, Tensor, Tensor]:
    """Newton's method in a trust region, for all variants at once."""
    value, step, root = posterior.newton(hyper)
    reach = torch.full_like(value, 1.5)
    for _ in range(steps):
        length = step.abs().amax(1)
        taken = step * (reach / length).clamp_max(1.0)[:, None]
        if (root.mT @ taken[..., None]).square().sum(1).max() < 0.1:  # the gain still to be had
            break
        trial = (hyper + taken).clamp(posterior.centre - 20, posterior.centre + 14)
        new_value, new_step, new_root = posterior.newton(trial)
        better = new_value > value
        reach = torch.where(better, (1.5 * reach).clamp_max(2.0), torch.minimum(reach, length) / 3)
        value = torch.where(better, new_value, value)
        hyper, step = torch.where(better[:, None], trial, hyper), torch.where(better[:, None], new_step, step)
        root = torch.where(better[:, None, None], new_root, root)
    return hyper, value, root


def _wander(posterior: Posterior, peak: Tensor, root: Tensor, rng: Generator) -> Tensor:
    """Metropolis steps from the peak that leave its Laplace approximation invariant (Crank-Nicolson proposals)."""
    stride = min(0.8, 2.0 / math.sqrt(peak.shape[1]))
    hyper, position = peak, torch.zeros_like(peak)
    excess = posterior(peak)[0].logsumexp(1)
    for _ in range(METROPOLIS_STEPS):
        moved = math.sqrt(1 - stride**2) * position + stride * normal(rng, *peak.shape)
        trial = peak + torch.linalg.solve_triangular(root.mT, moved[..., None], upper=True)[..., 0]
        new_excess = posterior(trial)[0].logsumexp(1) + 0.5 * moved.square().sum(1)
        accept = uniform(rng, len(peak)).log() < new_excess - excess
        excess = torch.where(accept, new_excess, excess)
        hyper, position = torch.where(accept[:, None], trial, hyper), torch.where(accept[:, None], moved, position)
    return hyper


def _calibrated(surrogate: Surrogate, results: Dataset, is_limit_state: bool) -> Surrogate:
    """Widen the members whose leave-one-out errors are larger than they claim, among the results that matter most."""
    mean, std = surrogate.leave_one_out()
    count = len(results.y)
    order = results.y.abs().argsort() if is_limit_state else torch.arange(count).flip(0)
    squares = ((surrogate.y - mean) / std)[:, order].square()
    worst = torch.stack([squares[:, : max(5, count * thirds // 3)].mean(1) for thirds in (1, 2)]).amax(0)
    # Data that call for the roughest kernel may be rougher still, as at a jump that is not yet recognised.
    budget = torch.tensor([1.15 if kind == KERNELS[-1] else 1.0 for kind in surrogate.kinds], dtype=FLOAT)
    return surrogate.widened((budget * worst.sqrt().clamp_min(1.0))[:, None])
