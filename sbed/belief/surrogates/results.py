"""A node's results as the fit of an ensemble sees them: scaled, and under every transform that it may choose."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from sbed.belief.dataset import Dataset
from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.resolution import Resolution
from sbed.belief.surrogates.transforms import InputTransform
from sbed.belief.surrogates.warps import SPARE_RESULTS, Warps
from sbed.numerics.sampling import FLOAT
from sbed.problem.types import SurrogatePrior

SLOPE_ALLOWANCE = 2.0  # the prior variance of a slope, against that of a plane which would explain all of the spread
FEW_INPUTS = 3  # in so few, results can close every gap
MANY_INPUTS = 15  # in more, no kernel can learn curvature input by input


@dataclass(frozen=True)
class Results:
    """A node's results with their scales, transforms and resolution, worked out once for all fits."""

    data: Dataset  # with a plateau's results as bounds, and rounding as noise
    space: InputSpace
    prior: SurrogatePrior
    resolution: Resolution
    level: float | None
    warps: Warps

    @staticmethod
    def of(
        stated: Dataset, space: InputSpace, prior: SurrogatePrior, level: float | None, has_scatter: bool = False
    ) -> "Results":
        resolution = Resolution.of(stated)
        data = resolution.read(stated)
        spread, values = data.spread, data.y[data.bound == 0]
        if len(values) < len(data.y) and len(values):
            # A plateau may be far off, as a sentinel is, or may hide most of the spread.
            scale = values.std(correction=0) + (0.0 if level is None else (values.mean() - level).abs())
            spread = float(scale) or spread
        z = (data.x - space.centre) / space.spread
        unit = spread * (SLOPE_ALLOWANCE / max(float(z.var(0, correction=0).sum()), 1.0)) ** 0.5
        return Results(
            data, space, prior, resolution, level, Warps.of(data, unit, level, allowed=stated.exact or has_scatter)
        )

    @property
    def count(self) -> int:
        return len(self.data.y)

    @property
    def dimension(self) -> int:
        return self.data.x.shape[1]

    @property
    def can_test_a_plane(self) -> bool:
        """Whether there are enough results to tell anything more than a plane from them."""
        return self.count >= self.dimension + SPARE_RESULTS

    @property
    def may_be_noisy(self) -> bool:
        return self.count > self.dimension + 1 and not self.data.learned.any()

    @property
    def may_be_symmetric(self) -> bool:
        return bool(self.space.alike) and self.can_test_a_plane and self.dimension <= MANY_INPUTS

    @property
    def may_be_cut_off(self) -> bool:
        return len(self.data.y[self.on_plateau].unique()) == 1 and not self.on_plateau.all()

    @cached_property
    def digest(self) -> str:
        """Of all that a search depends on."""
        parts = *vars(self.data).values(), self.space.quantiles, self.targets
        numbers = b"".join(part.numpy().tobytes() for part in parts)
        return hashlib.blake2b(numbers + repr(self.prior).encode(), digest_size=8).hexdigest()

    def inputs(self, basis: Tensor) -> InputTransform:
        """For each process's `Structure.basis`, (P,)."""
        space, flags = self.space, (basis >= 4, basis % 4 >= 2)
        bowl, symmetric = (flag if flag.any() else None for flag in flags)
        bend = space.bend * (basis % 2)[:, None]
        return InputTransform(space.centre, space.spread, bend, bowl, symmetric, space.alike)

    @cached_property
    def features(self) -> Tensor:
        """(8, n, d + 1), by `Structure.basis`."""
        return self.inputs(torch.arange(8))(self.data.x[None])

    @cached_property
    def targets(self) -> Tensor:
        """(G, n)"""
        return self.warps.transforms.latent(self.data.y)

    @cached_property
    def noise(self) -> Tensor:
        """The stated variances, (G, n)."""
        return (self.data.noise / self.warps.transforms.slope(self.data.y)).square()

    @cached_property
    def on_plateau(self) -> Tensor:
        y = self.data.y
        return (self.data.bound != 0) & ((y == self.resolution.floor) | (y == self.resolution.ceiling))

    @cached_property
    def by_importance(self) -> Tensor:
        """Each result's rank: by nearness to failure where that is known, and otherwise the latest first."""
        order = -torch.arange(self.count, dtype=FLOAT) if self.level is None else (self.data.y - self.level).abs()
        return order.argsort().argsort()
