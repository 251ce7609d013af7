"""Gamma, beta, Student t and triangular laws."""

import math

from sbed.problem.distributions import special
from sbed.problem.distributions.families import (
    Family,
    Form,
    LocationScale,
    Maths,
    Native,
    Real,
    as_given,
    normal_score,
    shifted_forms,
    times_log,
)


def _gamma_by_moments(m: Maths, mean: Real, std: Real, lower: Real) -> Native:
    return lower, std * std / (mean - lower), ((mean - lower) / std) ** 2


class Gamma(LocationScale):
    native_names = ("lower", "scale", "shape")
    needs = "a mean above `lower`, which is 0 unless given"

    def __init__(self) -> None:
        self.forms = (
            Form(("mean", "std"), _gamma_by_moments, {"lower": 0.0}),
            *shifted_forms(self),
            Form(("shape", "rate"), lambda m, shape, rate, lower: (lower, 1 / rate, shape), {"lower": 0.0}),
        )

    def from_normal(self, m: Maths, u: Real, a: Native) -> Real:
        return a[0] + a[1] * m.exp(m.quantile(special.log_gamma_quantile, u, a[2]))

    def to_normal(self, m: Maths, x: Real, a: Native) -> Real:
        return m.outside(special.log_gamma_score, m.log((x - a[0]) / a[1]), a[2])

    def log_density(self, m: Maths, x: Real, a: Native) -> Real:
        z = (x - a[0]) / a[1]
        return times_log(m, a[2] - 1, z) - z - (m.lgamma(a[2]) + m.log(a[1]))

    def moments(self, m: Maths, a: Native) -> tuple[Real, Real]:
        return a[0] + a[1] * a[2], a[1] * m.sqrt(a[2])

    def support(self, m: Maths, a: Native) -> tuple[Real, Real]:
        return a[0], math.inf


def _log_beta(m: Maths, a: Real, b: Real) -> Real:
    return m.lgamma(a) + m.lgamma(b) - m.lgamma(a + b)


def _beta_by_moments(m: Maths, mean: Real, std: Real, lower: Real, upper: Real) -> Native:
    weight = ((mean - lower) * (upper - mean) / (std * std) - 1) / (upper - lower)
    return weight * (mean - lower), weight * (upper - mean), lower, upper


class Beta(Family):
    native_names = ("alpha", "beta", "lower", "upper")
    needs = "`lower` below `upper` (0 and 1 unless given), and std² below (mean - lower) * (upper - mean)"
    forms = (
        Form(("mean", "std"), _beta_by_moments, {"lower": 0.0, "upper": 1.0}),
        Form(("alpha", "beta"), as_given, {"lower": 0.0, "upper": 1.0}),
    )

    def valid(self, m: Maths, a: Native) -> Real:
        return (a[0] > 0) & (a[1] > 0) & (a[2] < a[3])

    def from_normal(self, m: Maths, u: Real, a: Native) -> Real:
        logit = m.quantile(special.logit_beta_quantile, u, a[0], a[1])
        lower = logit < 0
        odds = m.exp(m.where(lower, logit, -logit))
        inset = (a[3] - a[2]) * odds / (1 + odds)
        return m.where(lower, a[2] + inset, a[3] - inset)

    def to_normal(self, m: Maths, x: Real, a: Native) -> Real:
        return m.outside(special.logit_beta_score, m.log(x - a[2]) - m.log(a[3] - x), a[0], a[1])

    def log_density(self, m: Maths, x: Real, a: Native) -> Real:
        width = a[3] - a[2]
        shape = times_log(m, a[0] - 1, (x - a[2]) / width) + times_log(m, a[1] - 1, (a[3] - x) / width)
        return shape - (_log_beta(m, a[0], a[1]) + m.log(width))

    def moments(self, m: Maths, a: Native) -> tuple[Real, Real]:
        total, width = a[0] + a[1], a[3] - a[2]
        return a[2] + width * a[0] / total, width / total * m.sqrt(a[0] * a[1] / (total + 1))

    def support(self, m: Maths, a: Native) -> tuple[Real, Real]:
        return a[2], a[3]


class StudentT(LocationScale):
    """Through t = √ν sinh(logit(B) / 2), with B beta(ν/2, ν/2)."""

    native_names = ("loc", "scale", "dof")
    heavy_lower_tail = True
    needs = "`dof` above 2 to have a standard deviation; otherwise give `loc` and `scale`"

    def __init__(self) -> None:
        self.forms = (Form(("mean", "std", "dof"), self.by_moments), Form(("loc", "scale", "dof"), as_given))

    def from_normal(self, m: Maths, u: Real, a: Native) -> Real:
        return a[0] + a[1] * m.sqrt(a[2]) * m.sinh(m.quantile(special.logit_beta_quantile, u, a[2] / 2, a[2] / 2) / 2)

    def to_normal(self, m: Maths, x: Real, a: Native) -> Real:
        logit = 2 * m.asinh((x - a[0]) / a[1] / m.sqrt(a[2]))
        return m.outside(special.logit_beta_score, logit, a[2] / 2, a[2] / 2)

    def log_density(self, m: Maths, x: Real, a: Native) -> Real:
        z = (x - a[0]) / a[1]
        return -(a[2] + 1) / 2 * m.log1p(z * z / a[2]) - (_log_beta(m, a[2] / 2, 0.5) + m.log(a[1] * m.sqrt(a[2])))

    def moments(self, m: Maths, a: Native) -> tuple[Real, Real]:
        std = a[1] * m.sqrt(a[2] / m.where(a[2] > 2, a[2] - 2, 1.0))
        return m.where(a[2] > 1, a[0], math.nan), m.where(a[2] > 2, std, math.inf)


def _other_corners(m: Maths, mean: Real, std: Real, corner: Real) -> tuple[Real, Real]:
    """Both moments are symmetric in a triangle's three corners, so any one of them gives the other two."""
    middle = (3 * mean - corner) / 2
    half_gap = m.sqrt(6 * std * std - (middle - corner) ** 2 / 3)
    return middle - half_gap, middle + half_gap


def _triangle_by_mode(m: Maths, mean: Real, std: Real, mode: Real) -> Native:
    lower, upper = _other_corners(m, mean, std, mode)
    return lower, mode, upper


class Triangular(Family):
    native_names = ("lower", "mode", "upper")
    needs = "values that put `mode` from `lower` to `upper`, with `lower` below `upper`"
    forms = (
        Form(("lower", "mode", "upper"), as_given),
        Form(("mean", "std", "mode"), _triangle_by_mode),
        Form(("mean", "std", "lower"), lambda m, mean, std, lower: (lower, *_other_corners(m, mean, std, lower))),
        Form(("mean", "std", "upper"), lambda m, mean, std, upper: (*_other_corners(m, mean, std, upper), upper)),
        Form(("mean", "lower", "upper"), lambda m, mean, lower, upper: (lower, 3 * mean - lower - upper, upper)),
    )

    def valid(self, m: Maths, a: Native) -> Real:
        return (a[0] <= a[1]) & (a[1] <= a[2]) & (a[0] < a[2])

    def from_normal(self, m: Maths, u: Real, a: Native) -> Real:
        width = a[2] - a[0]
        left, right = (a[1] - a[0]) / width, (a[2] - a[1]) / width
        below, above = m.ndtr(u), m.ndtr(-u)
        rising = m.where(u < 0, below < left, above > right)
        root = m.sqrt(m.where(rising, below * left, above * right))  # the share of the width from the slope's foot
        rest = m.where(rising, above + below * right, below + above * left) / (1 + root)  # 1 - root, without cancelling
        from_lower, from_upper = m.where(rising, root, rest), m.where(rising, rest, root)
        return m.where(from_lower < 0.5, a[0] + width * from_lower, a[2] - width * from_upper)

    def _slope(self, m: Maths, x: Real, a: Native) -> tuple[Real, Real, Real]:
        """Whether x is on the rising slope, its distance from that slope's foot, and the slope's length."""
        rising = (x < a[1]) | (a[1] == a[2])
        return rising, m.where(rising, x - a[0], a[2] - x), m.where(rising, a[1] - a[0], a[2] - a[1])

    def to_normal(self, m: Maths, x: Real, a: Native) -> Real:
        rising, run, length = self._slope(m, x, a)
        width, other = a[2] - a[0], m.where(rising, a[2] - a[1], a[1] - a[0])
        to_mode = m.where(rising, a[1] - x, x - a[1])
        score = normal_score(m, run / length * run / width, (other + to_mode * (1 + run / length)) / width)
        return m.where(rising, score, -score)

    def log_density(self, m: Maths, x: Real, a: Native) -> Real:
        _, run, length = self._slope(m, x, a)
        return m.log(2 * run / length / (a[2] - a[0]))

    def moments(self, m: Maths, a: Native) -> tuple[Real, Real]:
        left, right = a[1] - a[0], a[2] - a[1]
        return (a[0] + a[1] + a[2]) / 3, m.sqrt((left * left + left * right + right * right) / 18)

    def support(self, m: Maths, a: Native) -> tuple[Real, Real]:
        return a[0], a[2]
