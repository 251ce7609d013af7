"""Mathematics on plain floats that gives NaN or infinity where Python would raise.

The laws are written once against these names; `sbed.model.tensors` offers the same ones for tensors.
"""

import bisect
import contextlib
import math
from collections.abc import Callable, Sequence

nan, inf = math.nan, math.inf


def _total(function: Callable[[float], float], pole: float = nan) -> Callable[[float], float]:
    """The function extended to every float; it is minus infinity at `pole`."""

    def extended(x: float) -> float:
        try:
            return float(function(x))
        except OverflowError:
            return inf
        except ValueError:
            return -inf if x == pole else nan

    return extended


exp, expm1, sqrt, cosh = (_total(f) for f in (math.exp, math.expm1, math.sqrt, math.cosh))
log, log10, log2 = (_total(f, pole=0.0) for f in (math.log, math.log10, math.log2))
log1p = _total(math.log1p, pole=-1.0)
sin, cos, tan, asin, acos, acosh = (_total(f) for f in (math.sin, math.cos, math.tan, math.asin, math.acos, math.acosh))
atan, atan2, tanh, asinh, erf, erfc = math.atan, math.atan2, math.tanh, math.asinh, math.erf, math.erfc
hypot, radians, degrees, cbrt = math.hypot, math.radians, math.degrees, math.cbrt


def sinh(x: float) -> float:
    return math.copysign(_total(math.sinh)(abs(x)), x)


def atanh(x: float) -> float:
    return math.copysign(inf, x) if abs(x) == 1 else _total(math.atanh)(x)


def lgamma(x: float) -> float:
    return inf if x <= 0 and float(x).is_integer() else _total(math.lgamma)(x)


def gamma(x: float) -> float:
    return nan if x == 0 else _total(math.gamma)(x)


def floor(x: float) -> float:
    return float(math.floor(x)) if math.isfinite(x) else x


def ceil(x: float) -> float:
    return -floor(-x)


def sign(x: float) -> float:
    return x if math.isnan(x) else float((x > 0) - (x < 0))


def divide(a: float, b: float) -> float:
    return a / b if b else a * math.copysign(inf, b)


def power(a: float, b: float) -> float:
    if math.isnan(a) or math.isnan(b):
        return nan
    try:
        return math.pow(a, b)
    except (OverflowError, ValueError):
        if a < 0 and not float(b).is_integer():
            return nan
        return math.copysign(inf, a) if b % 2 == 1 else inf


def minimum(a: float, b: float) -> float:
    return a if a < b or math.isnan(a) else b


def maximum(a: float, b: float) -> float:
    return a if a > b or math.isnan(a) else b


def clip(x: float, low: float, high: float) -> float:
    return minimum(maximum(x, low), high)


def where(condition: bool, a: float, b: float) -> float:
    return a if condition else b


anywhere = bool
without_gradients = contextlib.nullcontext


def tracks_gradients(x: float) -> bool:
    return False


def staircase(x: float, edges: Sequence[float], levels: Sequence[float]) -> float:
    """levels[i] where edges[i - 1] < x <= edges[i]."""
    return x if math.isnan(x) else levels[bisect.bisect_left(edges, x)]


def ndtr(u: float) -> float:
    """Φ(u), with full relative accuracy in the lower tail."""
    return 0.5 * math.erfc(-u * math.sqrt(0.5))


def log_ndtr(u: float) -> float:
    return math.log1p(-ndtr(-u)) if u > 0 else log(ndtr(u))


def ndtri(p: float) -> float:
    from statistics import NormalDist

    if 0 < p < 1:
        return NormalDist().inv_cdf(p)
    return -inf if p == 0 else inf if p == 1 else nan


def outside(function: Callable[..., object], *arguments: float) -> float:
    """Call a function of numpy arrays, such as one of `sbed.problem.distributions.special`."""
    return float(function(*arguments))  # type: ignore[arg-type]


quantile = outside
