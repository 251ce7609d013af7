"""Maps between the user's units and the unit-free space where a surrogate is a Gaussian process."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import torch
from torch import Tensor

from sbed.numerics.sampling import FLOAT, even_normal, generator

STRAIGHT = 1e9  # a width of this many spreads makes asinh linear to round-off
WAVES = 16
SIDES_APART = 3.0  # in spreads, as the kernel sees the two sides of a jump


@lru_cache(maxsize=32)
def _frequencies(dimension: int) -> Tensor:
    return even_normal(generator("edges"), WAVES, dimension).T * (0.9 / dimension**0.5)


def edge_features(scaled: Tensor) -> Tensor:
    """(..., F), in which the edge of a jump is linear: a plane, with a smooth random function that may bend it."""
    phases = scaled @ _frequencies(scaled.shape[-1])
    waves = 0.7 / WAVES**0.5 * torch.cat([phases.sin(), phases.cos()], -1)
    return torch.cat([scaled, waves, torch.full_like(scaled[..., :1], 3.0)], -1)


@dataclass(frozen=True)
class InputTransform:
    """z = log(1 + bend · s) / bend with s = (x - centre) / spread; z = s where bend is zero.

    It takes a lognormal input to its normal space. Six units out it continues straight, so any x is usable.
    Where the response jumps, the side of the jump is one more coordinate.
    """

    centre: Tensor  # (d,)
    spread: Tensor  # (d,)
    bend: Tensor  # (B, d)
    edges: Tensor | None = None  # (B, F) where each member puts the jump

    def __call__(self, x: Tensor) -> Tensor:
        """(B or 1, M, d) to (B, M, d), or d + 1 with a jump."""
        z = self._bent(self.scaled(x))
        return z if self.edges is None else torch.cat([z, SIDES_APART * (self.sides(x)[..., None] - 0.5)], -1)

    def scaled(self, x: Tensor) -> Tensor:
        return (x - self.centre) / self.spread

    def sides(self, x: Tensor) -> Tensor:
        """Zero or one, (B, M)."""
        assert self.edges is not None
        return (edge_features(self.scaled(x.detach())) @ self.edges[..., None] > 0)[..., 0].to(FLOAT)

    def _bent(self, scaled: Tensor) -> Tensor:
        if not self.bend.any():
            return scaled.expand(max(len(scaled), len(self.bend)), -1, -1)
        straight = self.bend[:, None] == 0
        bend = torch.where(straight, 1.0, self.bend[:, None])
        ratio, floor = 1 + bend * scaled, (-6 * bend.abs()).clamp_min(-5.0).exp()
        bent = (ratio.clamp_min(floor).log() + (ratio - floor).clamp_max(0.0) / floor) / bend
        return torch.where(straight, scaled, bent)


@dataclass(frozen=True)
class OutputTransform:
    """latent = (asinh((y - origin) / width) - shift) / scale, each field (B, 1).

    With the origin at zero this keeps the sign and compresses decades; with the origin beyond the data it is a
    shifted logarithm that, unlike the logarithm, declares no value impossible.
    """

    origin: Tensor
    width: Tensor
    shift: Tensor
    scale: Tensor

    @staticmethod
    def affine(origin: float, scale: float) -> "OutputTransform":
        fields = torch.tensor([origin, STRAIGHT * scale, 0.0, 1 / STRAIGHT], dtype=FLOAT)
        return OutputTransform(*fields[:, None, None])

    @cached_property
    def straight(self) -> bool:
        return bool((self.scale < 1e-7).all() and (self.shift.abs() < 1e-7).all())

    def latent(self, y: Tensor) -> Tensor:
        return (torch.asinh((y - self.origin) / self.width) - self.shift) / self.scale

    def output(self, latent: Tensor) -> Tensor:
        angle = torch.addcmul(self.shift, latent, self.scale)
        return torch.addcmul(self.origin, angle if self.straight else angle.clamp(-60.0, 60.0).sinh(), self.width)

    def slope(self, y: Tensor) -> Tensor:
        """d output / d latent at the output y."""
        return self.scale * torch.hypot(y - self.origin, self.width)
