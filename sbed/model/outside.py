"""Functions of numpy arrays inside tensor code: scipy's special functions, and a user's known nodes."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

ArrayFunction = Callable[..., np.ndarray]
Steps = Callable[[int, np.ndarray], np.ndarray]  # an argument's position and values -> its difference steps

STEP = 6e-6  # the cube root of float64's precision suits central differences
TABLE_REACH = 12.0
_TABLE_STEP = 1 / 128


class _Differenced(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, function: ArrayFunction, steps: Steps, *arguments: Tensor) -> Tensor:
        ctx.function, ctx.steps = function, steps
        ctx.arrays = [argument.detach().numpy().copy() for argument in arguments]
        ctx.result = np.array(function(*ctx.arrays), dtype=np.float64)
        return torch.from_numpy(ctx.result.copy())

    @staticmethod
    def backward(ctx: Any, outer: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        needed = ctx.needs_input_grad[2:]
        return None, None, *(outer * _slope(ctx, i) if wanted else None for i, wanted in enumerate(needed))


def _slope(ctx: Any, i: int) -> Tensor:
    """Central differences; one-sided at the edge of the function's domain."""
    x = ctx.arrays[i]
    step = ctx.steps(i, x)
    up, down = (ctx.function(*ctx.arrays[:i], x + move, *ctx.arrays[i + 1 :]) for move in (step, -step))
    with np.errstate(all="ignore"):
        one_sided = np.where(np.isfinite(up), up - ctx.result, ctx.result - down) / step
        slope = np.where(np.isfinite(up) & np.isfinite(down), (up - down) / (2 * step), one_sided)
    return torch.from_numpy(np.where(np.isfinite(slope), slope, 0.0))


def differenced(function: ArrayFunction, steps: Steps, *arguments: Tensor) -> Tensor:
    """An elementwise function of arrays, with a gradient by finite differences."""
    return _Differenced.apply(function, steps, *torch.broadcast_tensors(*arguments))


def special(function: ArrayFunction, *arguments: Tensor) -> Tensor:
    """A function of `sbed.problem.distributions.special`: of a number of order one, and then of positive shapes."""
    return differenced(function, lambda i, x: STEP * (x if i else np.ones_like(x)), *arguments)


def tabulated(function: ArrayFunction, u: Tensor, shapes: tuple[float, ...]) -> Tensor:
    """The same for fixed shapes and |u| < TABLE_REACH, from a cubic spline: scipy's inverses are far slower."""
    position = (u.detach() + TABLE_REACH) / _TABLE_STEP
    table = _table(function, shapes)
    piece = position.long().clamp(0, len(table) - 1)
    offset = u - (piece.double() * _TABLE_STEP - TABLE_REACH)
    cubic, square, linear, constant = table[piece].unbind(-1)
    return ((cubic * offset + square) * offset + linear) * offset + constant


@lru_cache(maxsize=256)
def _table(function: ArrayFunction, shapes: tuple[float, ...]) -> Tensor:
    """(pieces, 4): each piece is the cubic through the four nearest knots, with the highest power first."""
    knots = np.arange(-TABLE_REACH - _TABLE_STEP, TABLE_REACH + 1.5 * _TABLE_STEP, _TABLE_STEP)
    windows = np.lib.stride_tricks.sliding_window_view(function(knots, *shapes), 4)
    powers = np.vander(np.arange(-1.0, 3.0))
    coefficients = np.linalg.solve(powers, (windows - windows[:, 1:2]).T).T / _TABLE_STEP ** np.arange(3, -1, -1)
    coefficients[:, 3] = windows[:, 1]
    with torch.inference_mode(False):
        return torch.from_numpy(coefficients.copy())
