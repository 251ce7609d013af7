"""Gamma and beta quantiles against the normal score, on arrays, by scipy (imported late: it is slow to load).

They work in the logarithm and the logit, where both tails keep their accuracy and the curves are smooth.
"""

from typing import Any

Array = Any
_FAR = -60.0  # below this logarithm the leading term of a tail's series is exact, and scipy's inverse may underflow


def _score(below: Array, above: Array) -> Array:
    import numpy as np
    from scipy import special

    return np.where(below < above, 1.0, -1.0) * special.ndtri(np.maximum(np.minimum(below, above), 1e-300))


def log_gamma_quantile(u: Array, shape: Array) -> Array:
    import numpy as np
    from scipy import special

    u, shape = np.broadcast_arrays(u, shape)
    lower, z = u < 0, np.empty(u.shape)
    with np.errstate(all="ignore"):
        z[lower] = special.gammaincinv(shape[lower], special.ndtr(u[lower]))
        z[~lower] = special.gammainccinv(shape[~lower], special.ndtr(-u[~lower]))
        leading = (special.log_ndtr(u) + special.gammaln(shape + 1)) / shape
        return np.where(leading < _FAR, leading, np.log(z))


def log_gamma_score(log_z: Array, shape: Array) -> Array:
    import numpy as np
    from scipy import special

    with np.errstate(all="ignore"):
        z = np.exp(log_z)
        return _score(special.gammainc(shape, z), special.gammaincc(shape, z))


def logit_beta_quantile(u: Array, a: Array, b: Array) -> Array:
    import numpy as np
    from scipy import special

    u, a, b = np.broadcast_arrays(u, a, b)
    a, b = np.where(u < 0, a, b), np.where(u < 0, b, a)  # mirrored, so that the probability is the small one
    with np.errstate(all="ignore"):
        p, log_beta = np.asarray(special.ndtr(-abs(u))), special.betaln(a, b)
        z = np.asarray(special.betaincinv(a, b, p))
        rest, high = np.asarray(1 - z), z > 0.5
        rest[high] = special.betainccinv(b[high], a[high], p[high])
        near_zero, near_one = (np.log(p * a) + log_beta) / a, (np.log1p(-p) + np.log(b) + log_beta) / b
        logit = np.where(near_zero < _FAR, near_zero, np.where(near_one < _FAR, -near_one, np.log(z / rest)))
        return np.where(u < 0, logit, -logit)


def logit_beta_score(logit: Array, a: Array, b: Array) -> Array:
    import numpy as np
    from scipy import special

    a, b = np.where(logit < 0, a, b), np.where(logit < 0, b, a)
    z = special.expit(-abs(logit))
    return np.where(logit < 0, 1.0, -1.0) * _score(special.betainc(a, b, z), special.betaincc(a, b, z))
