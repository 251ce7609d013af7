"""What a measurement says about the parameters: its likelihood, and its likely outcomes."""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Generator, Tensor

from sbed.model.model import Model
from sbed.numerics.sampling import FLOAT, even_normal, generator, normal
from sbed.problem.graph import ancestors
from sbed.problem.types import Row, UnknownNode

INNER_DRAWS = 256  # of the variables, where the density has no closed form


def _never(node: UnknownNode, x: Tensor) -> Tensor:
    raise AssertionError(f"a measurement depends on the unknown node {node.name}")


def _log_normal(residual: Tensor, std: Tensor | float) -> Tensor:
    return -0.5 * (residual / std).square() - torch.as_tensor(std, dtype=FLOAT).log() - 0.5 * math.log(2 * math.pi)


class Measurement:
    """One draw of a parameter, a variable or a known node. Parameters come as columns, (K, 1)."""

    def __init__(self, model: Model, name: str) -> None:
        self._model, self.name = model, name
        sources = ancestors(model.problem, [name])
        self.parameters = [parameter for parameter in model.problem.parameters if parameter in sources]
        self._variables = sources & model.problem.variables.keys()

    def _value(self, u: Tensor, parameters: Mapping[str, Tensor]) -> Tensor:
        values = self._model.variables(u, parameters)
        return (values if self.name in values else self._model.nodes(values, _never, [self.name]))[self.name]

    def simulate(self, parameters: Mapping[str, Tensor], count: int, noise: float, rng: Generator) -> Tensor:
        """One outcome for each of `count` rows of parameters."""
        exact = self._value(normal(rng, count, 1, self._model.dimension), parameters)
        return exact.expand(count, 1)[:, 0] + noise * normal(rng, count)

    def log_likelihood(self, parameters: Mapping[str, Tensor], rows: Sequence[Row]) -> Tensor:
        """(K, rows)"""
        y = torch.tensor([row.value for row in rows], dtype=FLOAT)
        noise = torch.tensor([row.noise or 0.0 for row in rows], dtype=FLOAT)
        variable = self._model.problem.variables.get(self.name) if self._variables == {self.name} else None
        if not self._variables:
            exact = self._value(torch.zeros(1, self._model.dimension, dtype=FLOAT), parameters)
            result = _log_normal(y - exact, noise.clamp_min(1e-9 * float(exact.abs().nanmedian()) + 1e-300))
        elif variable is not None and (gaussian := variable.law.gaussian()):
            mean, std = (self._model.evaluate(expression, parameters) for expression in gaussian)
            result = torch.where(std > 0, _log_normal(y - mean, torch.hypot(std, noise)), -math.inf)
        elif variable is not None and not noise.any():
            result = self._model.log_density(self.name, y, parameters)
        else:
            result = self._by_quadrature(parameters, y, noise)
        return result.nan_to_num(-math.inf, neginf=-math.inf)

    def _by_quadrature(self, parameters: Mapping[str, Tensor], y: Tensor, noise: Tensor) -> Tensor:
        """The noise density averaged over draws of the variables.

        Noise narrower than the gaps between the draws is widened, and the draws are drawn in to keep the variance.
        """
        draws = self._value(even_normal(generator("inner"), INNER_DRAWS, self._model.dimension), parameters)
        mean, std = draws.mean(-1, keepdim=True), draws.std(-1, keepdim=True)
        columns = []
        for value, error in zip(y, noise, strict=True):
            width = (0.25 * std).clamp_min(error)
            kept = (1 - (width.square() - error.square()) / std.square().clamp_min(1e-300)).sqrt()
            densities = _log_normal(value - mean - kept * (draws - mean), width)
            columns.append(densities.logsumexp(-1) - math.log(INNER_DRAWS))
        return torch.stack(columns, -1)
