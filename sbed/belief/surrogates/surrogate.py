"""The posterior of one unknown node: B equally likely Gaussian processes, one per set of hyperparameters.

Shapes: n observations, d inputs, N points. Values carry the member on axis -2, as (..., B, N).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from sbed.belief.surrogates.kernels import Kernel, with_constant
from sbed.belief.surrogates.transforms import InputTransform, OutputTransform
from sbed.numerics.linalg import factor, invert, product

BLOCK = 64_000  # kernel entries per block, so that the temporaries stay in cache


class Projection(NamedTuple):
    """What the posterior needs to know of M points, in latent units."""

    z: Tensor  # (B, M, d)
    whitened: Tensor  # (B, M, n): L⁻¹ k(X, x)
    mean: Tensor  # (B, M)
    variance: Tensor  # (B, M)


def fold(x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """Inputs (..., B or 1, N, d) as (B or 1, M, d), and the way back for values (B, M)."""
    leading = x.reshape((1,) * (3 - x.ndim) + x.shape).movedim(-3, 0)
    inner = leading.shape[1:-1]
    return leading.reshape(len(leading), -1, x.shape[-1]), lambda flat: flat.reshape(-1, *inner).movedim(0, -2)


@dataclass(frozen=True)
class Surrogate:
    inputs: InputTransform
    outputs: OutputTransform
    kernel: Kernel
    x: Tensor  # (n, d) in the user's units
    y: Tensor  # (B, n) latent
    noise: Tensor  # (B, n) latent variance
    learned_noise: Tensor  # (B, 1) latent variance of a result with `noise: unknown`
    kinds: tuple[str, ...]  # the members' kernels by name
    dof: float | None = None  # of the Student law that an estimated scale gives; None for a stated scale

    @property
    def members(self) -> int:
        return len(self.y)

    @property
    def jumps(self) -> bool:
        return self.inputs.edges is not None

    @cached_property
    def _z(self) -> Tensor:
        return self.inputs(self.x[None])

    @cached_property
    def _inverse_root(self) -> Tensor:
        """L⁻ᵀ, (B, n, n)."""
        return invert(factor(self.kernel(self._z, self._z), self.noise + self.kernel.nugget)).mT.contiguous()

    @cached_property
    def _whitened_y(self) -> Tensor:
        return self._inverse_root.mT @ self.y[..., None]

    @cached_property
    def _maps(self) -> tuple[Tensor, Tensor]:
        """L⁻ᵀ premultiplied for the stationary part and for the trend, which spares forming their sum."""
        trend = (with_constant(self._z) * self.kernel.trend).mT @ self._inverse_root
        return self._inverse_root * self.kernel.amplitude[:, None, None], trend

    def project(self, flat: Tensor) -> Projection:
        """For points (B or 1, M, d):  mean = k K⁻¹ y,  variance = k(x, x) - k K⁻¹ kᵀ."""
        return self._project(self.inputs(flat))

    def _project(self, z: Tensor) -> Projection:
        stationary, trend = self._maps
        whitened = product(self.kernel.correlation(z, self._z), stationary).add_(product(with_constant(z), trend))
        variance = self.kernel.diagonal(z) - torch.linalg.vector_norm(whitened, dim=-1).square()
        mean = product(whitened, self._whitened_y)[..., 0]
        return Projection(z, whitened, mean, variance.clamp_min(0.1 * self.kernel.nugget))

    def covariance(self, left: Projection, right: Projection) -> Tensor:
        """The posterior covariance, (B, M, C)."""
        return self.kernel(left.z, right.z).sub_(product(left.whitened, right.whitened.mT))

    def blocks(self, flat: Tensor, extra_columns: int = 0) -> tuple[Tensor, ...]:
        width = max(self.members, len(flat)) * (len(self.x) + extra_columns)
        return flat.split(max(256, BLOCK // width), dim=1)

    def predict(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean and standard deviation at x."""
        flat, unfold = fold(x)
        means, variances = zip(*(self.project(block)[2:] for block in self.blocks(flat)), strict=True)
        return unfold(torch.cat(means, 1)), unfold(torch.cat(variances, 1).sqrt())

    def value(self, x: Tensor, e: Tensor | float = 0.0) -> Tensor:
        """The output at e standard deviations from the mean: the finite-dimensional approximation."""
        mean, std = self.predict(x)
        return self.outputs.output(mean + e * std)

    def noise_variance(self, mean: Tensor, noise: Tensor | None) -> Tensor:
        """The latent variance of a result's error, for its standard deviation in the user's units or None."""
        if noise is None:
            return self.learned_noise + self.kernel.nugget
        return (noise / self.outputs.slope(self.outputs.output(mean))).square() + self.kernel.nugget

    def fantasize(self, x: Tensor, noise: Tensor | None) -> "Surrogate":
        """As if results at x (C, d) had come back at their means: the variance is then what it will be."""
        mean = self.project(x[None]).mean
        variance = self.noise_variance(mean, noise).expand_as(mean)
        return replace(
            self, x=torch.cat([self.x, x]), y=torch.cat([self.y, mean], 1), noise=torch.cat([self.noise, variance], 1)
        )

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Each observation's latent mean and standard deviation given the others, (B, n)."""
        precision = self._inverse_root.square().sum(-1)
        return self.y - (self._inverse_root @ self._whitened_y)[..., 0] / precision, precision.rsqrt()

    def across_jump(self) -> Tensor:
        """By how many standard deviations the other side's piece lies above each result, (B, n)."""
        other = self._project(torch.cat([self._z[..., :-1], -self._z[..., -1:]], -1))
        return (other.mean - self.y) * other.variance.rsqrt()

    def whiten(self, columns: Tensor) -> Tensor:
        """L⁻¹ columns under the first member, for generalised least squares."""
        return self._inverse_root[0].T @ columns

    def widened(self, ratio: Tensor) -> "Surrogate":
        """The same mean, with the spread of each member multiplied by ratio (B, 1)."""
        outputs = replace(self.outputs, scale=self.outputs.scale * ratio)
        return replace(self, outputs=outputs, y=self.y / ratio)
