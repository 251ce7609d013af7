"""The surrogates' covariance, fused for a batch of B sets of hyperparameters.

`exact_gp` holds the same kernels in GPyTorch, and the tests keep the two equal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from sbed.numerics.linalg import product
from sbed.numerics.sampling import FLOAT

# With E = exp(-a r - e r²):  k(r) = (1 + a r + b r²) E  and  -k'(r) / r = (p + q r) E.  Columns: a, b, e, p, q.
_SHAPES = {
    "rbf": (0.0, 0.0, 0.5, 1.0, 0.0),
    "matern52": (math.sqrt(5), 5 / 3, 0.0, 5 / 3, 5 * math.sqrt(5) / 3),
    "matern32": (math.sqrt(3), 0.0, 0.0, 3.0, 0.0),
}
NUGGET = 1e-11  # of the prior variance: enough for a Cholesky factor, too little to act as noise


def shapes(kinds: Sequence[str]) -> Tensor:
    """The coefficients above, (B, 5)."""
    return torch.tensor([_SHAPES[kind] for kind in kinds], dtype=FLOAT)


def with_constant(z: Tensor) -> Tensor:
    return torch.cat([z, torch.ones_like(z[..., :1])], -1)


def _decay(x: Tensor) -> Tensor:
    """exp(-x), in place. The floor keeps clear of slow subnormal numbers."""
    return x.mul_(-math.log2(math.e)).clamp_min_(-300.0).exp2_()


@dataclass(frozen=True)
class Kernel:
    """k(z, z') = amplitude · k(|z - z'| / lengthscale) + Σ trend · [z, 1] [z', 1]."""

    shape: Tensor  # (B, 5)
    lengthscale: Tensor  # (B, d)
    amplitude: Tensor  # (B,)
    trend: Tensor  # (d + 1,) prior variances of the slopes and the constant, which are thereby integrated out

    @cached_property
    def _columns(self) -> tuple[Tensor, ...]:
        return self.shape.T[..., None, None].unbind(0)

    @cached_property
    def _gaussian(self) -> bool:
        return not self.shape[:, 0].any()

    def _squared_distance(self, left: Tensor, right: Tensor) -> Tensor:
        # The squared-norm trick errs by 1e-16 in r², and every kernel here is smooth in r² at zero.
        left, right = left / self.lengthscale[:, None], right / self.lengthscale[:, None]
        left_norm, right_norm = left.square().sum(-1, keepdim=True), right.square().sum(-1, keepdim=True)
        rows = torch.cat([left, left_norm, torch.ones_like(left_norm)], -1)
        columns = torch.cat([-2 * right, torch.ones_like(right_norm), right_norm], -1)
        return product(rows, columns.mT.contiguous())

    def correlation(self, left: Tensor, right: Tensor) -> Tensor:
        """The stationary part at unit amplitude: (B, M, d) and (B, C, d) give (B, M, C)."""
        r2 = self._squared_distance(left, right)
        if self._gaussian:
            return _decay(r2.mul_(0.5))
        a, b, e, _, _ = self._columns
        r2 = r2.clamp_min_(1e-18)
        ar = (r2.rsqrt() * r2).mul_(a)  # torch's rsqrt and exp2 are vectorised on every CPU; its sqrt and exp are not
        return torch.addcmul(ar, r2, b).add_(1.0).mul_(_decay(torch.addcmul(ar, r2, e)))

    def steepness(self, z: Tensor) -> Tensor:
        """amplitude · -k'(r) / r among the points z, from which the length scales' gradient follows."""
        a, _, e, p, q = self._columns
        r2 = self._squared_distance(z, z).clamp_min_(1e-18)
        r = r2.rsqrt() * r2
        return (p + q * r) * _decay(a * r + e * r2) * self.amplitude[:, None, None]

    def linear(self, left: Tensor, right: Tensor) -> Tensor:
        return product(with_constant(left) * self.trend, with_constant(right).mT.contiguous())

    def __call__(self, left: Tensor, right: Tensor) -> Tensor:
        return torch.addcmul(self.linear(left, right), self.correlation(left, right), self.amplitude[:, None, None])

    def diagonal(self, z: Tensor) -> Tensor:
        return self.amplitude[:, None] + z.square() @ self.trend[:-1] + self.trend[-1]

    @cached_property
    def nugget(self) -> Tensor:
        """(B, 1)"""
        return NUGGET * (self.amplitude[:, None] + self.trend[-1])
