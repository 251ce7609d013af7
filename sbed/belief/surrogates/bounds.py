"""Gaussian processes that are known only to lie below or above some values.

That is what a plateau says, what a result says of the branches that did not govern, and what a label says of a
classifier. Bounds are taken in one at a time, the least likely first, each time matching a Gaussian's moments
(assumed density filtering). That gives their probability. Expectation propagation then refines the few that matter.

Shapes: P processes, n results, K bounds that matter.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.special import erfcx, log_ndtr

from sbed.numerics.linalg import factor, invert, product

UNSEEN = 1e20  # a noise variance that makes a row count for nothing
SATISFIED = 2.7  # standard deviations; a bound this far away changes nothing
MOST_BOUNDS = 96
# A Gaussian with a truncated law's moments still reaches past the bound, and would draw experiments to places that are
# settled. So it is matched to a bound that lies this many of its standard deviations further in. A gate is not: it is
# hemmed in from all sides, and that would halve its spread.
CLEARANCE = 0.5
SWEEPS, DAMPING = 12, 0.5  # of expectation propagation, which updates all bounds at once
MOST_REMOVED = 1 - 1e-6  # of a variance by one bound, so that a bound in conflict with the data cannot zero it


class Posterior(NamedTuple):
    """At the results themselves."""

    mean: Tensor  # (P, n)
    covariance: Tensor  # (P, n, n)
    left_out_mean: Tensor  # (P, n) given the other results alone
    left_out_variance: Tensor  # (P, n) without the noise


class Filtered(NamedTuple):
    log_probability: Tensor  # (P,) that all the bounds hold
    rows: Tensor  # (P, K) of the bounds that were taken in
    precision: Tensor  # (P, K) of their Gaussian stand-ins; zero where a process has fewer than K
    shift: Tensor  # (P, K) precision times mean, with the mean counted from the posterior's


def posterior_at_results(covariance: Tensor, y: Tensor, noise: Tensor) -> Posterior:
    """For a zero prior mean. Rows whose noise is UNSEEN are predicted from the others."""
    inverse_root = invert(factor(covariance, noise))
    whitened, whitened_y = product(inverse_root, covariance), inverse_root @ y[..., None]
    mean = (whitened.mT @ whitened_y)[..., 0]
    posterior = covariance - product(whitened.mT, whitened)
    precision, seen = inverse_root.square().sum(1), noise < UNSEEN
    left_out_mean = torch.where(seen, y - (inverse_root.mT @ whitened_y)[..., 0] / precision, mean)
    left_out_variance = torch.where(seen, 1 / precision - noise, posterior.diagonal(dim1=1, dim2=2))
    return Posterior(mean, posterior, left_out_mean, left_out_variance.clamp_min(0.0))


def _truncation(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how much a standard normal's mean and variance fall when it is known to lie below z."""
    fall = math.sqrt(2 / math.pi) / erfcx(torch.from_numpy(np.minimum(z, 25.0) / -math.sqrt(2))).numpy()
    return fall, np.clip(fall * (fall + z), 0.0, MOST_REMOVED)


def filter_bounds(at: Posterior, y: Tensor, bound: Tensor, blur: Tensor, most: int = MOST_BOUNDS) -> Filtered:
    """`blur` is the variance of the error in each bound. NumPy does this loop of small steps three times faster."""
    covariance, sign, limit = at.covariance.numpy(), bound.numpy(), (y - at.mean).numpy()
    count, most = len(sign), min(most, int((bound != 0).sum(1).max()))
    each, pending, moved = np.arange(count), sign != 0, np.zeros_like(limit)
    blurs = blur.expand_as(y).numpy()
    variance = np.diagonal(covariance, axis1=1, axis2=2).copy()
    removed = np.zeros((count, most, sign.shape[1]))
    rows, sites = np.zeros((count, most), dtype=np.int64), np.zeros((2, count, most))
    met = np.full((count, most), np.inf)  # each bound's score when it was taken in
    for k in range(most + 1):
        scale = np.sqrt(np.maximum(variance, 0.0) + blurs)
        scores = np.where(pending, sign * (limit - moved) / scale, np.inf)
        row = scores.argmin(1)
        z = scores[each, row]
        if k == most or z.min() > SATISFIED:
            break
        taken = z <= SATISFIED
        fall, share = (part * taken for part in _truncation(z))
        spread, push = scale[each, row], -sign[each, row] * fall / scale[each, row]
        rest = spread**2 - share * np.maximum(variance[each, row], 0.0)
        sites[0, :, k] = share / rest
        sites[1, :, k] = (share * moved[each, row] + push * spread**2) / rest
        column = covariance[each, row] - np.matmul(removed[each, :k, row][:, None], removed[:, :k])[:, 0]
        moved += column * push[:, None]
        removed[:, k] = column * (np.sqrt(share) / spread)[:, None]
        variance -= removed[:, k] ** 2
        met[taken, k] = z[taken]
        pending[each[taken], row[taken]], rows[:, k] = False, row
    total = log_ndtr(torch.from_numpy(np.hstack([met, scores]))).sum(1)
    return Filtered(total, *(torch.from_numpy(part[:, :k]) for part in (rows, *sites)))


def pseudo_observations(
    covariance: Tensor, y: Tensor, noise: Tensor, bound: Tensor, blur: Tensor, clearance: Tensor | float
) -> tuple[Tensor, Tensor]:
    """y and the noise variances (P, n), with Gaussian observations in place of the bounds that matter."""
    at = posterior_at_results(covariance, y, noise)
    _, rows, precision, shift = filter_bounds(at, y, bound, blur)
    if not rows.shape[1]:
        return y, noise
    each, taken = torch.arange(len(rows))[:, None], precision > 0
    among = at.covariance[each[..., None], rows[..., None], rows[:, None]]
    limit, sign, blurs = (y - at.mean)[each, rows], bound[each, rows] * taken, blur.expand_as(y)[each, rows]
    for _ in range(SWEEPS):
        precision, shift = _sweep(among, limit, sign, blurs, precision, shift, clearance)
    precisions, shifts = (torch.zeros_like(y).scatter_add_(1, rows, part * taken) for part in (precision, shift))
    matters = precisions * (at.covariance.diagonal(dim1=1, dim2=2) + blur) > 1 - MOST_REMOVED
    return torch.where(matters, at.mean + shifts / precisions, y), torch.where(matters, 1 / precisions, noise)


def _sweep(
    covariance: Tensor,
    limit: Tensor,
    sign: Tensor,
    blur: Tensor,
    precision: Tensor,
    shift: Tensor,
    clearance: Tensor | float,
) -> tuple[Tensor, Tensor]:
    """Each stand-in is matched again to its bound, given all the others."""
    root = precision.sqrt()
    scaled = root[..., None] * covariance
    inverse = invert(factor(scaled * root[:, None], torch.ones_like(root)))
    whitened = product(inverse, scaled)
    variance = (covariance.diagonal(dim1=1, dim2=2) - whitened.square().sum(1)).clamp_min(0.0)
    mean = (covariance @ shift[..., None] - whitened.mT @ (whitened @ shift[..., None]))[..., 0]
    limit = limit - clearance * sign * variance.sqrt()
    left = inverse.square().sum(1)  # 1 - variance · precision, without the cancellation
    variance, mean = variance / left, (mean - variance * shift) / left
    spread = (variance + blur).sqrt()
    fall, share = (
        torch.from_numpy(part) * sign.abs() for part in _truncation((sign * (limit - mean) / spread).numpy())
    )
    rest = spread.square() - share * variance
    return precision.lerp(share / rest, DAMPING), shift.lerp((share * mean - sign * fall * spread) / rest, DAMPING)
