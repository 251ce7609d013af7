"""A probability that is known by draws from its posterior, and its sampling error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtri

from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT, even_normal, generator

INDEX_RANGE = (1e-40, 1 - 1e-12)  # probabilities whose reliability index is finite and still means something
ERROR_DRAWS = 4096  # with the sampling error drawn in; enough for a 2.5% quantile
LARGEST_ERROR = 2.0  # a relative sampling error above this is itself too rough to be taken at its word
TAIL = 0.025  # left out on each side of the interval
CLEAR = 3.0  # standard errors beyond which two estimates of a mean disagree
TRUSTED_ERROR = 0.15  # however rough the joint mean, draws that show only half of it are taken to lack a tail


def reliability_index(pf: Tensor) -> Tensor:
    return -ndtri(pf.clamp(*INDEX_RANGE))


def index_of(pf: float) -> float:
    return -NormalDist().inv_cdf(min(max(pf, INDEX_RANGE[0]), INDEX_RANGE[1]))


def relative_error(mean: Tensor, square: Tensor, count: Tensor | int) -> Tensor:
    """The relative sampling error of mean = Σ w f, given square = Σ (w f)²."""
    return ((square - mean.square() / count).clamp_min(0.0).sqrt() / mean.clamp_min(TINY)).nan_to_num(0.0)


def typical_error(mean: Tensor, square: Tensor, count: Tensor | int) -> Tensor:
    """The relative error of the larger of the draws (J, ...), which are those that decide the mean and the verdict."""
    errors = relative_error(mean, square, count)
    return errors.masked_fill(mean < mean.median(0).values, math.nan).nanmedian(0).values


@dataclass(frozen=True)
class Probability:
    """J draws of a probability. `low` and `high` count the places where g cannot be had as safe, and as failed."""

    central: Tensor
    low: Tensor
    high: Tensor
    sampling_cov: float
    joint: "Probability | None" = None  # the same with the parameters integrated out, if the draws are over them
    model_cov: float = 0.0  # from shapes that no draw has; like the sampling error, it widens the interval alone

    @staticmethod
    def weighted_sum(parts: Sequence["Probability"], weights: Tensor) -> "Probability":
        """The weighted sum of the parts, each over its own mean."""
        draws = torch.stack([torch.stack([part.central, part.low, part.high]) for part in parts], -1)
        central, low, high = (draws @ (weights / draws[0].mean(0).clamp_min(TINY**0.5))).clamp_max(1.0)
        return Probability(central, low, high, 0.0)

    @cached_property
    def mean(self) -> float:
        """The joint sample's mean, which reaches the parameters' tails; but the draws' own where that is as good."""
        own = float(self.central.mean())
        if self.joint is None:
            return own
        is_as_good = not self._beyond_draws and self._scatter_of_mean < self.joint.sampling_cov * own
        return own if is_as_good else self.joint.mean

    @property
    def _scatter_of_mean(self) -> float:
        return float(self.central.std(correction=0)) / math.sqrt(len(self.central))

    @cached_property
    def _beyond_draws(self) -> float:
        """By how much the joint mean differs from the draws' own, beyond what their errors explain."""
        if self.joint is None:
            return 0.0
        own, joint = float(self.central.mean()), self.joint
        errors = (
            self._scatter_of_mean,
            own * self.sampling_cov,
            joint.std,
            joint.mean * min(joint.sampling_cov, TRUSTED_ERROR),
        )
        return math.copysign(max(abs(joint.mean - own) - CLEAR * math.hypot(*errors), 0.0), joint.mean - own)

    def _with_tail(self, draws: Tensor) -> float:
        """Their standard deviation, with the part of the mean that none of J draws shows at a chance of 1 / J."""
        return math.hypot(float(draws.std(correction=0)), max(self._beyond_draws, 0.0) * math.sqrt(len(draws)))

    @cached_property
    def std(self) -> float:
        return self._with_tail(self.central)

    @property
    def spread(self) -> float:
        """The coefficient of variation that experiments can still lower."""
        return self._with_tail(self.low) / max(float(self.high.mean()) + max(self._beyond_draws, 0.0), TINY)

    @property
    def cov(self) -> float:
        return math.hypot(self.spread, max(self.sampling_cov, self.mean_error))

    @property
    def mean_error(self) -> float:
        """The relative sampling error of the mean."""
        return (self.joint or self).sampling_cov

    def mean_at_most(self, confidence: float) -> float:
        """An upper bound on the mean, with hidden places as failed and the joint sample's error against it.

        `chances` allows for the error of the draws.
        """
        if self.joint is None:
            return float(self.high.mean())
        error = NormalDist().inv_cdf(confidence) * min(self.mean_error, LARGEST_ERROR)
        return (self.mean + self.hidden) * math.exp(error)

    @property
    def hidden(self) -> float:
        """The probability of the places where g cannot be had."""
        return max(float((self.high - self.low).mean()), self.joint.hidden if self.joint else 0.0)

    @cached_property
    def _with_error(self) -> tuple[Tensor, Tensor]:
        """`low` and `high` with the errors of the sample and of the model drawn in."""
        count = len(self.central)
        repeats = math.ceil(ERROR_DRAWS / count)
        cov = min(math.hypot(self.sampling_cov, self.model_cov), LARGEST_ERROR)
        error = (cov * even_normal(generator("error"), repeats * count, 1)).exp().reshape(count, repeats)
        return (self.low[:, None] * error).flatten(), (self.high[:, None] * error).flatten().clamp_max(1.0)

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The central 95%. A long tail can put the mean above it."""
        low, high = self._with_error
        return float(np.quantile(low.numpy(), TAIL)), float(np.quantile(high.numpy(), 1 - TAIL))  # needs no sorting

    def at_most(self, confidence: float) -> float:
        """The least target that it meets with this confidence."""
        return max(
            float(self._with_error[1].quantile(confidence, interpolation="higher")), self.mean_at_most(confidence)
        )

    def chances(self, target: float) -> tuple[float, float]:
        """The chances that it is at most the target, and above it. They fall short of one where places are hidden."""
        low, high = self._with_error
        return float((high <= target).to(FLOAT).mean()), float((low > target).to(FLOAT).mean())

    def scaled(self, factors: Tensor) -> "Probability":
        central, low, high = ((part * factors).clamp_max(1.0) for part in (self.central, self.low, self.high))
        return Probability(central, low, high, self.sampling_cov)

    def widened(self, hidden: float) -> "Probability":
        """The same with this much more probability in places where g cannot be had."""
        joint = self.joint and self.joint.widened(hidden)
        return replace(self, high=(self.high + hidden).clamp_max(1.0), joint=joint)

    def to_json(self) -> dict[str, float]:
        lower, upper = self.interval
        return {"mean": self.mean, "std": self.std, "lower": lower, "upper": upper, "sampling_cov": self.mean_error}
