"""Explicit, derivable randomness."""

import hashlib

import torch
from torch import Generator, Tensor

FLOAT = torch.float64


def generator(*key: int | str) -> Generator:
    """A generator that depends on the key alone, so that no stream shifts when another is used more."""
    digest = hashlib.blake2b(repr(key).encode(), digest_size=7).digest()
    return Generator().manual_seed(int.from_bytes(digest))


def normal(rng: Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=rng, dtype=FLOAT)


def uniform(rng: Generator, *shape: int) -> Tensor:
    return torch.rand(shape, generator=rng, dtype=FLOAT)


def even_uniform(rng: Generator, count: int, dimension: int) -> Tensor:
    """Sobol points under a random digital shift: each is uniform, and every leading part is evenly spread."""
    if dimension == 0:
        return torch.zeros(count, 0, dtype=FLOAT)
    cells = 2**torch.quasirandom.SobolEngine.MAXBIT
    digits = (torch.quasirandom.SobolEngine(dimension).draw(count, dtype=FLOAT) * cells).long()
    shifted = digits ^ torch.randint(cells, (dimension,), generator=rng)
    return (shifted.to(FLOAT) + 0.5) / cells


def even_normal(rng: Generator, count: int, dimension: int) -> Tensor:
    return torch.special.ndtri(even_uniform(rng, count, dimension))


def latin_hypercube(rng: Generator, count: int, dimension: int) -> Tensor:
    return (uniform(rng, count, dimension).argsort(0) + uniform(rng, count, dimension)) / count


def directions(rng: Generator, count: int, dimension: int) -> Tensor:
    points = even_normal(rng, count, dimension)
    return points / points.norm(dim=1, keepdim=True)


def resample(rng: Generator, weights: Tensor, count: int) -> Tensor:
    """Systematic resampling: `count` ascending indices, each as often as its weight asks, to within one."""
    edges = weights.cumsum(0)
    marks = (torch.arange(count, dtype=FLOAT) + uniform(rng, 1)) * (edges[-1] / count)
    return torch.searchsorted(edges, marks).clamp_max(len(weights) - 1)
