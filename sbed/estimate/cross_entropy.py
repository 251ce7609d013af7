"""A proposal that finds the failure modes by itself: cross-entropy fitting of a mixture, with wide components."""

from collections.abc import Callable

import torch
from torch import Generator, Tensor

from sbed.estimate.proposals import Mixture, Sample
from sbed.numerics.sampling import resample

ELITE = 96  # weights are capped at the level of this many points, so that no few of them decide the fit
MOST_ROUNDS = 12
REACH = 14.0  # no mode is followed further from the origin than this


def defensive(modes: Mixture | None, dimension: int) -> Mixture:
    """The modes as fitted and at unit width, which bounds the weights, and wide parts that can meet a new mode."""
    if modes is None:
        return Mixture.centred(dimension, 1.0, 2.0, 3.5)
    distance = min(max(3.0, float(modes.means.norm(dim=1) @ modes.shares)), 9.0)
    wide = Mixture.centred(dimension, 1.0, *[(1 + distance**2 / min(max(dimension, 1), 4)) ** 0.5] * 3)
    return Mixture.of((0.5, modes), (0.3, Mixture.around(modes.means, modes.shares)), (0.2, wide))


def effective_size(log_mass: Tensor) -> float:
    """How many equally weighted points the failure mass (T, N) of the middle target is worth."""
    return float((1 / log_mass.softmax(1).square().sum(1)).median())


def adapt(
    explore: Callable[[Sample], Tensor], modes: Mixture | None, dimension: int, count: int, rng: Generator
) -> tuple[Sample, Mixture]:
    """A sample that has enough points where it fails, and the modes refitted to it.

    `explore` gives each point's log failure mass under each of T targets, (T, N). Its last call is on that sample.
    """
    best = 0.0
    for index in range(MOST_ROUNDS):
        cold = modes is None
        sample = defensive(modes, dimension).draw(count, rng)
        log_mass = explore(sample)
        modes = fit_modes(sample.u, log_mass, rng)
        size = effective_size(log_mass)
        if not cold and (size >= 0.03 * count or (index >= 4 and 10 < size < 1.2 * best)):
            break
        best = max(best, size)
    assert modes is not None
    return sample, modes


def fit_modes(u: Tensor, log_mass: Tensor, rng: Generator) -> Mixture:
    cap = log_mass.topk(min(ELITE, log_mass.shape[1]), dim=1).values[:, -1:]
    # A target that hardly fails at all counts for less, and one that never does for nothing.
    weights = (0.1 * log_mass.logsumexp(1)).softmax(0) @ log_mass.minimum(cap).softmax(1)
    size, dimension = float(1 / weights.square().sum()), u.shape[1]
    points = u[resample(rng, weights, 512)]
    modes = Mixture.around(_spread_out(points, int(min(12, max(2, size / (2 * dimension + 4)))), rng))
    for _ in range(4):
        belongs = modes.log_ratios(points).softmax(1)
        counts = belongs.sum(0)[:, None] + 1e-9
        means = belongs.T @ points / counts
        modes = Mixture.around(means, counts[:, 0].sqrt())  # the root keeps a small mode in view
    variances = (belongs.T @ points.square() / counts - means.square()).clamp_min(0.0)
    evidence = counts * min(1.0, size / len(points))
    stds = ((evidence * variances + 4 + dimension / 2) / (evidence + 4 + dimension / 2)).clamp(0.1, 4.0).sqrt()
    # Fitting at unit width draws neighbouring means together, which is as well: noise in a mean costs more than width.
    means = means * (REACH / means.abs().amax(1, keepdim=True)).clamp_max(1.0) if dimension else means
    return Mixture(means, stds, modes.shares)


def _spread_out(points: Tensor, count: int, rng: Generator) -> Tensor:
    """Seeds for the clusters, each likely to be far from those before (k-means++)."""
    seeds = [points[len(points) // 2]]
    distance = (points - seeds[0]).square().sum(1)
    for _ in range(count - 1):
        seeds.append(points[torch.multinomial(distance.square() + 1e-12, 1, generator=rng)[0]])
        distance = distance.minimum((points - seeds[-1]).square().sum(1))
    return torch.stack(seeds)
