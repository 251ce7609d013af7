"""The extreme value families with a shape: Weibull (and Rayleigh, of shape 2), Frechet, GEV and generalised Pareto."""

import math

from sbed.problem.distributions.families import (
    EULER,
    Family,
    Form,
    LocationScale,
    Maths,
    Native,
    Real,
    as_given,
    score_of_hazard,
    shifted_forms,
    times_log,
)

# Taylor coefficients about 0 of the two gamma-function ratios below, from ζ(2) to ζ(6).
_ZETA = (1.6449340668482264, 1.2020569031595942, 1.0823232337111382, 1.03692775514337, 1.0173430619844492)
_MEAN_SERIES = (EULER, *(zeta / k for k, zeta in enumerate(_ZETA, start=2)))
_SPREAD_SERIES = tuple(zeta * (2**k - 2) / k for k, zeta in enumerate(_ZETA, start=2))
_SERIES_REACH = 3e-3


def _series(coefficients: tuple[float, ...], x: Real) -> Real:
    total: Real = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _log_mean_ratio(m: Maths, xi: Real) -> Real:
    """ln Γ(1 - ξ) / ξ, for ξ < 1."""
    small = abs(xi) < _SERIES_REACH
    far = m.where(small, 0.1, xi)
    return m.where(small, _series(_MEAN_SERIES, xi), m.lgamma(1 - far) / far)


def _log_spread_ratio(m: Maths, xi: Real) -> Real:
    """ln(Γ(1 - 2ξ) / Γ(1 - ξ)²) / ξ², for ξ < 1/2. Times ξ² it is ln(1 + cov²) of E^-ξ, with E exponential."""
    small = abs(xi) < _SERIES_REACH
    far = m.where(small, 0.1, xi)
    return m.where(small, _series(_SPREAD_SERIES, xi), (m.lgamma(1 - 2 * far) - 2 * m.lgamma(1 - far)) / (far * far))


def _growth(m: Maths, xi: Real, y: Real) -> Real:
    """(exp(ξy) - 1) / ξ, smooth through ξ = 0."""
    small = abs(xi * y) < 1e-5
    return m.where(small, y * _series((1, 1 / 2, 1 / 6), xi * y), m.expm1(xi * y) / m.where(small, 1.0, xi))


def _inverse_growth(m: Maths, xi: Real, z: Real) -> Real:
    """ln(1 + ξz) / ξ, smooth through ξ = 0."""
    small = abs(xi * z) < 1e-5
    return m.where(small, z * _series((1, -1 / 2, 1 / 3), xi * z), m.log1p(xi * z) / m.where(xi == 0, 1.0, xi))


class PowerOfExponential(Family):
    """lower + scale E^(side / shape), with E exponential: Weibull for side 1, Frechet for side -1."""

    native_names = ("lower", "scale", "shape")

    def __init__(self, side: float) -> None:
        self.side = side
        self.needs = "a mean above `lower`, which is 0 unless given"
        self.needs += "" if side > 0 else ", and a `shape` above 1 for a mean and above 2 for a spread"
        self.forms = (Form(("mean", "std"), self._by_moments, {"lower": 0.0}), *shifted_forms(self))

    def _by_moments(self, m: Maths, mean: Real, std: Real, lower: Real) -> Native:
        """Solves for the shape in a variable t against which ln ln(1 + cov²) is nearly straight."""

        def xi_at(t: Real) -> Real:
            return -m.exp(t) if self.side > 0 else -0.5 * m.expm1(-m.exp(t))

        def miss(t: Real) -> Real:
            xi = xi_at(t)
            return m.log(xi * xi * _log_spread_ratio(m, xi)) - goal

        goal = m.log(m.log1p((std / (mean - lower)) ** 2))
        t = goal / 2
        for _ in range(5):
            here = miss(t)
            t = t - here * 1e-4 / (miss(t + 1e-4) - here)
        xi = xi_at(t)
        return lower, (mean - lower) * m.exp(-m.lgamma(1 - xi)), 1 / abs(xi)

    def valid(self, m: Maths, a: Native) -> Real:
        return (a[1] > 0) & (a[2] > 0)

    def from_normal(self, m: Maths, u: Real, a: Native) -> Real:
        return a[0] + a[1] * m.exp(m.log(-m.log_ndtr(-self.side * u)) * (self.side / a[2]))

    def to_normal(self, m: Maths, x: Real, a: Native) -> Real:
        return self.side * score_of_hazard(m, m.exp(m.log((x - a[0]) / a[1]) * (self.side * a[2])))

    def log_density(self, m: Maths, x: Real, a: Native) -> Real:
        z, power = (x - a[0]) / a[1], self.side * a[2]
        return m.log(a[2] / a[1]) + times_log(m, power - 1, z) - m.exp(power * m.log(z))

    def moments(self, m: Maths, a: Native) -> tuple[Real, Real]:
        xi = -self.side / a[2]
        excess = a[1] * m.exp(m.lgamma(1 - xi))
        std = excess * m.sqrt(m.expm1(xi * xi * _log_spread_ratio(m, xi)))
        return m.where(xi < 1, a[0] + excess, math.inf), m.where(xi < 0.5, std, math.inf)

    def support(self, m: Maths, a: Native) -> tuple[Real, Real]:
        return a[0], math.inf


class Rayleigh(PowerOfExponential):
    MEAN, STD = math.sqrt(math.pi) / 2, math.sqrt(1 - math.pi / 4)  # of a Weibull with scale 1 and shape 2

    def __init__(self) -> None:
        super().__init__(1.0)
        self.forms = (
            Form(("mean",), lambda m, mean, lower: (lower, (mean - lower) / self.MEAN, 2.0), {"lower": 0.0}),
            Form(("mean", "std"), lambda m, mean, std: (mean - std * self.MEAN / self.STD, std / self.STD, 2.0)),
            Form(("scale",), lambda m, scale, lower: (lower, scale * math.sqrt(2), 2.0), {"lower": 0.0}),
            Form(("loc", "scale"), lambda m, loc, scale: (loc, scale * math.sqrt(2), 2.0)),
        )


class Gev(LocationScale):
    """F = exp(-(1 + ξz)^(-1/ξ)): a positive shape ξ gives a heavy upper tail, a negative one an upper end."""

    native_names = ("loc", "scale", "shape")
    needs = "a `shape` below 0.5 to have a standard deviation"

    def __init__(self) -> None:
        self.forms = (Form(("mean", "std", "shape"), self.by_moments), Form(("loc", "scale", "shape"), as_given))

    def valid(self, m: Maths, a: Native) -> Real:
        return a[1] > 0

    def from_normal(self, m: Maths, u: Real, a: Native) -> Real:
        return a[0] + a[1] * _growth(m, a[2], -m.log(-m.log_ndtr(u)))

    def _gumbel_variate(self, m: Maths, x: Real, a: Native) -> Real:
        return _inverse_growth(m, a[2], (x - a[0]) / a[1])

    def to_normal(self, m: Maths, x: Real, a: Native) -> Real:
        return -score_of_hazard(m, m.exp(-self._gumbel_variate(m, x, a)))

    def log_density(self, m: Maths, x: Real, a: Native) -> Real:
        y = self._gumbel_variate(m, x, a)
        return -(1 + a[2]) * y - m.exp(-y) - m.log(a[1])

    def moments(self, m: Maths, a: Native) -> tuple[Real, Real]:
        xi = a[2]
        ratio = _log_mean_ratio(m, xi)
        std = a[1] * m.exp(xi * ratio) * m.sqrt(_growth(m, xi * xi, _log_spread_ratio(m, xi)))
        return m.where(xi < 1, a[0] + a[1] * _growth(m, xi, ratio), math.inf), m.where(xi < 0.5, std, math.inf)

    def support(self, m: Maths, a: Native) -> tuple[Real, Real]:
        end = a[0] - a[1] / m.where(a[2] == 0, 1.0, a[2])
        return m.where(a[2] > 0, end, -math.inf), m.where(a[2] < 0, end, math.inf)


class GeneralizedPareto(LocationScale):
    """1 - F = (1 + ξz)^(-1/ξ) for z > 0: a positive shape ξ gives a heavy tail, a negative one an upper end."""

    native_names = ("loc", "scale", "shape")
    needs = "a `shape` below 0.5 to have a standard deviation"

    def __init__(self) -> None:
        self.forms = (Form(("mean", "std", "shape"), self.by_moments), Form(("loc", "scale", "shape"), as_given))

    def valid(self, m: Maths, a: Native) -> Real:
        return a[1] > 0

    def from_normal(self, m: Maths, u: Real, a: Native) -> Real:
        return a[0] + a[1] * _growth(m, a[2], -m.log_ndtr(-u))

    def to_normal(self, m: Maths, x: Real, a: Native) -> Real:
        return score_of_hazard(m, _inverse_growth(m, a[2], (x - a[0]) / a[1]))

    def log_density(self, m: Maths, x: Real, a: Native) -> Real:
        return -(1 + a[2]) * _inverse_growth(m, a[2], (x - a[0]) / a[1]) - m.log(a[1])

    def moments(self, m: Maths, a: Native) -> tuple[Real, Real]:
        xi = a[2]
        excess = a[1] / m.where(xi < 1, 1 - xi, 1.0)
        std = excess / m.sqrt(m.where(xi < 0.5, 1 - 2 * xi, 1.0))
        return m.where(xi < 1, a[0] + excess, math.inf), m.where(xi < 0.5, std, math.inf)

    def support(self, m: Maths, a: Native) -> tuple[Real, Real]:
        return a[0], m.where(a[2] < 0, a[0] - a[1] / m.where(a[2] < 0, a[2], -1.0), math.inf)
