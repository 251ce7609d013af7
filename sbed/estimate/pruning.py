"""Which points of a sample the posterior draws must be evaluated at: those where the sign of g is uncertain."""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.estimate.limit_state import LimitStateMoments
from sbed.estimate.probability import relative_error
from sbed.estimate.proposals import Sample
from sbed.numerics.sampling import resample

SURE = 2e-6  # a sign variance below this is a point about 4.6 standard deviations from the boundary
NEGLIGIBLE = 1e-60  # a failure mass below this has no relative error worth stating
# Points are kept with a chance between equal shares, which suit the far tails of the draws, and their part in the mean.
WEIGHT_POWER, SIGN_POWER = 0.75, 0.25
LIGHTEST = 1e-6  # of the typical weight; lighter points keep this much of a chance
TYPICAL_OF = 9  # the typical weight is the median of this many, drawn by their part in the variance
CORRECTION = (0.8, 1.25)  # the most that the control variate may rescale the weights


class PrunedSample(NamedTuple):
    """The points that a draw must be evaluated at, and what is known of the others."""

    sample: Sample
    sure: float = 0.0  # the probability of the points that surely fail
    sampling_cov: float | None = None  # None where the sample is whole, and tells its own error


def sign_variance(at: LimitStateMoments) -> tuple[Tensor, Tensor]:
    """Each point's chance of failure p over the epistemic samples, and γ = p (1 - p), zero where it is sure."""
    chance, broken = at.chance.mean(0), at.unknown.amax(0)
    gamma = (chance * (1 - chance)).clamp_min(0.0)
    return chance, torch.where(broken > 0, 0.25, gamma * (gamma > SURE))


def thin(sample: Sample, chance: Tensor, gamma: Tensor, most: int, rng: Generator) -> PrunedSample:
    """The split estimator, with at most `most` of the uncertain points, chosen evenly in their chance of failure."""
    mass = sample.w * chance
    error = float(relative_error(mass.sum(), mass.square().sum(), len(mass))) if mass.sum() > NEGLIGIBLE else 0.0
    sure = float(sample.w[(gamma == 0) & (chance > 0.5)].sum())
    rows = gamma.nonzero()[:, 0]
    w = sample.w[rows]
    if len(rows) > most:
        rows = rows[chance[rows].argsort()]
        w = sample.w[rows]
        typical = w[resample(rng, w * gamma[rows], TYPICAL_OF)].median()
        priority = gamma[rows] ** SIGN_POWER * (w / typical).clamp_min(LIGHTEST) ** WEIGHT_POWER
        chosen, counts = resample(rng, priority, most).unique(return_counts=True)
        whole = mass[rows].sum()
        rows, w = rows[chosen], w[chosen] * counts * priority.sum() / (most * priority[chosen])
        if (part := w @ chance[rows]) > NEGLIGIBLE:
            w = w * (whole / part).clamp(*CORRECTION)  # the known mean chance serves as a control variate
    return PrunedSample(Sample(sample.u[rows], w), sure, error)
