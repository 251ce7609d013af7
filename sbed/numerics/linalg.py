"""Linear algebra on batches of small matrices."""

import math

import numpy as np
import torch
from torch import Tensor

from sbed.numerics.sampling import FLOAT

TINY = 1e-300  # keeps a divisor or a weight above zero, and changes nothing else
MOST_TRIES = 12  # of a factorisation, each with ten times the least of the diagonal


def product(left: Tensor, right: Tensor) -> Tensor:
    """left @ right. Without gradients NumPy does it: its BLAS is up to three times faster at these sizes."""
    if left.requires_grad or right.requires_grad:
        return left @ right
    with np.errstate(all="ignore"):
        return torch.from_numpy(np.matmul(left.numpy(), right.numpy()))


def normal_density(z: Tensor) -> Tensor:
    return (-0.5 * z.square()).exp() / math.sqrt(2 * math.pi)


def median_along(values: Tensor, dimension: int) -> Tensor:
    """torch's own takes the median of the wrong elements along a dimension that `expand` made, so it gets a copy."""
    return values.contiguous().median(dimension).values


def factor(covariance: Tensor, diagonal: Tensor) -> Tensor:
    """The Cholesky factor of (B, n, n) plus a positive diagonal (B, n), which grows where round-off demands it."""
    for _ in range(MOST_TRIES):
        root, failed = torch.linalg.cholesky_ex(covariance + torch.diag_embed(diagonal))
        if not failed.any():
            return root
        diagonal = torch.where(failed[:, None] > 0, diagonal + 9 * diagonal.amin(-1, keepdim=True), diagonal)
    raise FloatingPointError("a covariance matrix has no Cholesky factor")


def invert(root: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(root, torch.eye(root.shape[-1], dtype=FLOAT), upper=False)
