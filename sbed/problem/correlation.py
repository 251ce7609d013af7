"""Square roots of correlation matrices, which may be singular. NumPy is imported late: it is slow to load."""

from collections.abc import Sequence
from typing import Any

Array = Any
Matrix = Sequence[Sequence[float]]
LEAST_PIVOT = 1e-10  # below this, Cholesky's method divides by round-off


def correlation_root(matrix: Matrix) -> Array:
    """R (D, D) with R Rᵀ = matrix: the Cholesky factor where there is one, else the symmetric root."""
    import numpy as np

    try:
        root = np.linalg.cholesky(np.asarray(matrix))
        if root.diagonal().min() ** 2 >= LEAST_PIVOT:
            return root
    except np.linalg.LinAlgError:
        pass
    eigenvalues, vectors = np.linalg.eigh(np.asarray(matrix))
    is_round_off = eigenvalues < len(matrix) * np.finfo(float).eps * eigenvalues[-1]
    root = (vectors * np.sqrt(np.where(is_round_off, 0.0, eigenvalues))) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def valid_neighbour(matrix: Matrix) -> tuple[list[list[float]], float]:
    """The correlation matrix left when negative eigenvalues are dropped, and the largest change of a coefficient."""
    root = correlation_root(matrix)
    valid = root @ root.T
    return valid.tolist(), float(abs(valid - matrix).max())
