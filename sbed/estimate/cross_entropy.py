"""A proposal that finds the failure region by itself: a Gaussian mixture fitted by the cross-entropy method."""

from collections.abc import Callable

import torch
from torch import Generator, Tensor

from sbed.estimate.proposals import Mixture
from sbed.numerics.sampling import resample

COLD_WIDTHS = (1.0, 2.0, 3.5)  # of the first sample, which knows nothing yet
FITTED, UNIT, WIDE = 0.5, 0.3, 0.2  # the shares of a defensive proposal
WIDE_REACH = (3.0, 9.0)  # the wide part reaches as far as the fitted one, within these distances
WIDE_DIMENSIONS = 4  # over which that distance is spread at most; wider than that it would never hit anything

MOST_ROUNDS = 12
ADEQUATE = 0.03  # effective size as a share of the sample
# From this round on, a sample of more than this size that has grown by less than this factor will not get better.
PATIENCE, SMALLEST_SIZE, GROWTH = 4, 10, 1.2

ELITE = 96  # weights are capped at the level of this many points, so that no few of them decide the fit
TARGET_POWER = 0.1  # a target that hardly fails at all counts for less, and one that never does for nothing
FIT_POINTS, FIT_STEPS = 512, 4
COMPONENTS = (2, 12)  # the fewest and the most
PRIOR_POINTS = 4  # with half the dimension, the weight of a unit variance against the fitted one
VARIANCES = (0.1, 4.0)
EMPTY = 1e-9  # the count of a component that no point belongs to, which keeps its mean defined
REACH = 14.0  # no component is followed further from the origin than this


def defensive(fitted: Mixture | None, dimension: int) -> Mixture:
    """The mixture as fitted and at unit width, which bounds the weights, and a wide part that can meet a new mode."""
    if fitted is None:
        return Mixture.centred(dimension, *COLD_WIDTHS)
    distance = float((fitted.means.norm(dim=1) @ fitted.shares).clamp(*WIDE_REACH))
    width = (1 + distance**2 / min(max(dimension, 1), WIDE_DIMENSIONS)) ** 0.5
    wide = Mixture.centred(dimension, 1.0, width, width, width)
    return Mixture.of((FITTED, fitted), (UNIT, Mixture.around(fitted.means, fitted.shares)), (WIDE, wide))


def effective_size(log_mass: Tensor) -> float:
    """How many equally weighted points the failure mass (T, N) of the middle target is worth."""
    return float((1 / log_mass.softmax(1).square().sum(1)).median())


def adapt(
    trial: Callable[[Mixture], tuple[Tensor, Tensor]],
    fitted: Mixture | None,
    dimension: int,
    rng: Generator,
    count: int | None = None,
) -> Mixture:
    """The mixture, refitted until its sample has enough points where it fails (Rubinstein and Kroese, 2004).

    `trial` draws points (N, D) from a proposal, and gives the log failure mass of each under T targets, (T, N).
    `count` is the number of independent draws, where one draw gives several points.
    """
    best = 0.0
    for index in range(MOST_ROUNDS):
        cold = fitted is None
        u, log_mass = trial(defensive(fitted, dimension))
        fitted = fit_mixture(u, log_mass, rng)
        size = effective_size(log_mass)
        if not cold and (
            size >= ADEQUATE * (count or len(u)) or (index >= PATIENCE and SMALLEST_SIZE < size < GROWTH * best)
        ):
            break
        best = max(best, size)
    assert fitted is not None
    return fitted


def fit_mixture(u: Tensor, log_mass: Tensor, rng: Generator) -> Mixture:
    """One cross-entropy update: a mixture fitted by expectation-maximisation to points u (N, D), each weighted by
    its failure mass.
    """
    cap = log_mass.topk(min(ELITE, log_mass.shape[1]), dim=1).values[:, -1:]
    weights = (TARGET_POWER * log_mass.logsumexp(1)).softmax(0) @ log_mass.minimum(cap).softmax(1)
    size, dimension = float(1 / weights.square().sum()), u.shape[1]
    points = u[resample(rng, weights, FIT_POINTS)]
    supported = size / (2 * dimension + PRIOR_POINTS)  # a component has a mean and a variance in each dimension
    mixture = Mixture.around(_spread_out(points, int(min(COMPONENTS[1], max(COMPONENTS[0], supported))), rng))
    for _ in range(FIT_STEPS):
        belongs = mixture.log_ratios(points).softmax(1)
        counts = belongs.sum(0)[:, None] + EMPTY
        means = belongs.T @ points / counts
        mixture = Mixture.around(means, counts[:, 0].sqrt())  # the root keeps a small mode in view
    variances = (belongs.T @ points.square() / counts - means.square()).clamp_min(0.0)
    seen = counts * min(1.0, size / len(points))
    variances = (seen * variances + PRIOR_POINTS + dimension / 2) / (seen + PRIOR_POINTS + dimension / 2)
    # Fitting at unit width draws neighbouring means together, which is as well: noise in a mean costs more than width.
    means = means * (REACH / means.abs().amax(1, keepdim=True)).clamp_max(1.0) if dimension else means
    return Mixture(means, variances.clamp(*VARIANCES).sqrt(), mixture.shares)


def _spread_out(points: Tensor, count: int, rng: Generator) -> Tensor:
    """Seeds for the clusters, each likely to be far from those before (k-means++)."""
    seeds = [points[len(points) // 2]]
    distance = (points - seeds[0]).square().sum(1)
    for _ in range(count - 1):
        seeds.append(points[torch.multinomial(distance.square() + 1e-12, 1, generator=rng)[0]])
        distance = distance.minimum((points - seeds[-1]).square().sum(1))
    return torch.stack(seeds)
