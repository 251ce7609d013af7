"""A probability that is known by draws from its posterior, and its sampling error."""

import math
from dataclasses import dataclass
from functools import cached_property

from torch import Tensor
from torch.special import ndtri

from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT, even_normal, generator

INDEX_RANGE = (1e-40, 1 - 1e-12)  # probabilities whose reliability index is finite and still means something
ERROR_DRAWS = 4096  # with the sampling error drawn in; enough for a 2.5% quantile
LARGEST_ERROR = 2.0  # a relative sampling error above this is itself too rough to be taken at its word
TAIL = 0.025  # left out on each side of the interval


def reliability_index(pf: Tensor) -> Tensor:
    return -ndtri(pf.clamp(*INDEX_RANGE))


def relative_error(mean: Tensor, square: Tensor, count: int) -> Tensor:
    """Of mean = Σ w f, given square = Σ (w f)²."""
    return ((square - mean.square() / count).clamp_min(0.0).sqrt() / mean.clamp_min(TINY)).nan_to_num(0.0)


def typical_error(mean: Tensor, square: Tensor, count: int) -> float:
    """The relative error of the larger draws, which are those that decide the mean and the verdict."""
    return float(relative_error(mean, square, count)[mean >= mean.median()].median())


@dataclass(frozen=True)
class Probability:
    """J draws of a probability. `low` and `high` count the places where g cannot be had as safe, and as failed."""

    central: Tensor
    low: Tensor
    high: Tensor
    sampling_cov: float

    @cached_property
    def mean(self) -> float:
        return float(self.central.mean())

    @cached_property
    def std(self) -> float:
        return float(self.central.std(correction=0))

    @property
    def spread(self) -> float:
        """The coefficient of variation that experiments can still lower."""
        return float(self.low.std(correction=0)) / max(float(self.high.mean()), TINY)

    @property
    def cov(self) -> float:
        return math.hypot(self.spread, self.sampling_cov)

    @property
    def hidden(self) -> float:
        """The probability of the places where g cannot be had."""
        return float((self.high - self.low).mean())

    @cached_property
    def _with_error(self) -> tuple[Tensor, Tensor]:
        """`low` and `high` with the sampling error drawn in."""
        count = len(self.central)
        repeats = math.ceil(ERROR_DRAWS / count)
        error = (min(self.sampling_cov, LARGEST_ERROR) * even_normal(generator("error"), repeats * count, 1)).exp()
        error = error.reshape(count, repeats)
        return (self.low[:, None] * error).flatten(), (self.high[:, None] * error).flatten().clamp_max(1.0)

    @cached_property
    def interval(self) -> tuple[float, float]:
        low, high = self._with_error
        return min(float(low.quantile(TAIL)), self.mean), max(float(high.quantile(1 - TAIL)), self.mean)

    def chances(self, target: float) -> tuple[float, float]:
        """That it is at most the target, and that it is above; they fall short of one where places are hidden."""
        low, high = self._with_error
        return float((high <= target).to(FLOAT).mean()), float((low > target).to(FLOAT).mean())

    def to_json(self) -> dict[str, float]:
        lower, upper = self.interval
        return {"mean": self.mean, "std": self.std, "lower": lower, "upper": upper, "sampling_cov": self.sampling_cov}
