"""The swept constant among the model's variables. A station is one of its values, given by its index."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.special import ndtri

from sbed.model.model import Model
from sbed.numerics.sampling import FLOAT
from sbed.problem.types import Sweep

REACH = 5.0  # the range spans twice this in the sampler's space, where a component is about one wide


@dataclass(frozen=True)
class Axis:
    sweep: Sweep
    column: int  # of u
    renewed: Tensor  # (D,) whether each column is drawn anew at every step

    @staticmethod
    def of(model: Model) -> "Axis":
        sweep, names = model.problem.sweep, list(model.problem.variables)
        assert sweep
        renewed = torch.zeros(model.dimension, dtype=torch.bool)
        renewed[[names.index(name) for name in sweep.renewed]] = True
        return Axis(sweep, names.index(sweep.over), renewed)

    @property
    def size(self) -> int:
        return len(self.sweep.values)

    @property
    def stated(self) -> int:
        return self.sweep.values.index(self.sweep.stated)

    def even(self, count: int) -> list[int]:
        """Stations from end to end."""
        return sorted({round(index * (self.size - 1) / (count - 1)) for index in range(count)})

    def scores(self, stations: Tensor) -> Tensor:
        """The normal scores that the model maps to these stations' values."""
        return ndtri((stations.to(FLOAT) + 0.5) / self.size)

    def positions(self, stations: Tensor) -> Tensor:
        return REACH * (2 * stations.to(FLOAT) / (self.size - 1) - 1)

    def scores_at(self, positions: Tensor) -> Tensor:
        return self.scores(((positions / REACH + 1) / 2).clamp(0.0, 1.0) * (self.size - 1))

    def placed(self, u: Tensor, coordinate: Tensor | float) -> Tensor:
        """A copy of u (..., D) with the swept column set."""
        u = u.clone()
        u[..., self.column] = coordinate
        return u
