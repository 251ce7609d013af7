"""A posterior with no closed form, by sequential Monte Carlo from a standard normal prior."""

from collections.abc import Callable

import torch
from torch import Generator, Tensor

from sbed.numerics.sampling import FLOAT, even_normal, normal, resample, uniform

PARTICLES = 4096
MOST_STAGES = 60


class ImpossibleDataError(ValueError):
    def __init__(self, message: str = "No value that the priors allow could have given the measurements.") -> None:
        super().__init__(message)


def sample_posterior(log_likelihood: Callable[[Tensor], Tensor], dimension: int, rng: Generator) -> Tensor:
    """Equally weighted draws (K, dimension). The likelihood is let in by steps that keep half the particles alive."""
    z = even_normal(rng, PARTICLES, dimension)
    fit, power = log_likelihood(z), 0.0
    for widening in (2.0, 4.0):  # data far in the prior's tail; the moves below restore the prior's weight
        if not fit.isfinite().any():
            z = widening * even_normal(rng, PARTICLES, dimension)
            fit = log_likelihood(z)
    if not fit.isfinite().any():
        raise ImpossibleDataError
    for stage in range(MOST_STAGES):
        step = 1 - power if stage == MOST_STAGES - 1 else _largest_step(fit, 1 - power)
        rows = resample(rng, (step * fit).softmax(0), PARTICLES)
        power += step
        z, fit = _move(z[rows], fit[rows], power, log_likelihood, rng)
        if power > 1 - 1e-12:
            break
    return z


def _largest_step(fit: Tensor, most: float) -> float:
    steps = most * 0.5 ** torch.arange(48, dtype=FLOAT)
    alive = 1 / (steps[:, None] * fit).softmax(1).square().sum(1)
    enough = steps[alive >= 0.5 * fit.isfinite().sum()]
    return float(enough[0] if len(enough) else steps[-1])


def _move(
    z: Tensor, fit: Tensor, power: float, log_likelihood: Callable[[Tensor], Tensor], rng: Generator
) -> tuple[Tensor, Tensor]:
    """Metropolis steps: from a fitted Gaussian, which mixes fast, and local ones, which follow curved ridges."""
    count, dimension = z.shape
    mean = z.mean(0)
    root = 1.2 * torch.linalg.cholesky(torch.atleast_2d(z.T.cov()) + 1e-14 * torch.eye(dimension, dtype=FLOAT))
    for stride in (None, 0.15, None, 1.0) * (1 + dimension // 3):
        jump = normal(rng, count, dimension)
        if stride is None:
            trial = mean + jump @ root.T
            position = torch.linalg.solve_triangular(root, (z - mean).T, upper=False)
            reverse = 0.5 * (jump.square().sum(1) - position.square().sum(0))
        else:
            trial, reverse = z + stride / dimension**0.5 * jump @ root.T, torch.zeros_like(fit)
        new_fit = log_likelihood(trial)
        ratio = power * (new_fit - fit) + 0.5 * (z.square() - trial.square()).sum(1) + reverse
        accept = uniform(rng, count).log() < ratio
        z, fit = torch.where(accept[:, None], trial, z), torch.where(accept, new_fit, fit)
    return z, fit
