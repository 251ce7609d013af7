"""Where a response jumps: a plane, perhaps bent, that parts its results into two smooth pieces.

A stationary process can follow a jump only by rippling everywhere, which makes it both vague and wrong. Told the
side of each result, as one more input, it is smooth again. An edge is a vector θ, and a point's side is the sign of
θ · `edge_features`. Shapes: n results, d inputs, F features, C edges.
"""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.surrogates.kernels import Kernel, shapes, with_constant
from sbed.belief.surrogates.transforms import edge_features
from sbed.numerics.linalg import factor, invert, product
from sbed.numerics.sampling import FLOAT, normal, uniform

TRIALS, ELITE, ROUNDS = 256, 16, 6
BOUNCES = 48
FREE = 30.0  # the prior standard deviation of a trend or a jump, against one for the rest


class Parting(NamedTuple):
    edge: Tensor  # (F,)
    gain: float  # in log evidence, over no jump


def fewest_per_side(dimension: int) -> int:
    """With fewer, a plane of their own fits any results."""
    return dimension + 2


def occam(count: int, dimension: int) -> float:
    """Roughly the log of the number of ways in which an edge can part the results."""
    return (dimension + 1) * math.log(count)


def best_parting(z: Tensor, y: Tensor, earlier: Tensor | None, rng: Generator) -> Parting:
    """A random search that narrows around its best edges, for scaled inputs (n, d) and outputs (n,)."""
    count, dimension = z.shape
    features, gains = edge_features(z), _Gains(z, y)
    axes = torch.eye(dimension, dtype=FLOAT)[torch.arange(TRIALS) % dimension]
    # Most switches in a model test one input, so half of the first trials lie across an axis.
    slopes = torch.cat([axes, torch.nn.functional.normalize(normal(rng, TRIALS, dimension))])
    through = z[torch.randint(count, (2, len(slopes)), generator=rng)].mean(0)
    edges = torch.cat([slopes, torch.zeros(len(slopes), features.shape[1] - dimension, dtype=FLOAT)], 1)
    edges[:, -1] = -(slopes * through).sum(1) / features[0, -1]
    if earlier is not None:
        kept = _mended(Parting(earlier, float(gains(earlier[None] @ features.T > 0))), features, gains)
        edges = torch.cat([kept.edge[None], edges])
    scores = gains(edges @ features.T > 0)
    for _ in range(ROUNDS):
        scores, best = scores.topk(ELITE)
        edges = torch.nn.functional.normalize(edges[best])
        parents = (ELITE * uniform(rng, TRIALS).square()).long()
        trials = edges[parents] + 0.3 * 0.02 ** uniform(rng, TRIALS, 1) * normal(rng, TRIALS, features.shape[1])
        edges, scores = torch.cat([edges, trials]), torch.cat([scores, gains(trials @ features.T > 0)])
    best_found = Parting(edges[scores.argmax()], float(scores.max()))
    return _mended(best_found, features, gains) if best_found.gain > 0.5 * occam(count, dimension) else best_found


def _mended(parting: Parting, features: Tensor, gains: "_Gains") -> Parting:
    """Results close to the edge leave it too little room for a random search, so single ones are moved across."""
    for _ in range(4):
        moved = (features @ parting.edge > 0) ^ torch.eye(len(features), dtype=torch.bool)
        gain, row = gains(moved).max(0)
        if not gain > parting.gain + 1 or (edge := _separating(features, moved[row])) is None:
            break
        parting = Parting(edge, float(gain))
    return parting


def _walls(features: Tensor, sides: Tensor) -> Tensor:
    """The edges that give these sides have walls · θ > 0."""
    return torch.where(sides[:, None], features, -features)


def _separating(features: Tensor, sides: Tensor) -> Tensor | None:
    """The edge that gives these sides with the widest berth: a least-distance program, in Lawson and Hanson's form."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    walls = _walls(features, sides)
    system = with_constant(walls).T.numpy()
    try:
        weights = nnls(system, [0.0] * walls.shape[1] + [1.0], maxiter=30 * len(walls))[0]
    except RuntimeError:
        return None
    edge = torch.nn.functional.normalize(torch.from_numpy(weights) @ walls, dim=0, eps=1e-300)
    return edge if (walls @ edge > 0).all() else None


class _Gains:
    """The log evidence that a linear jump adds to a fixed smooth process, for each row of sides (C, n)."""

    def __init__(self, z: Tensor, y: Tensor) -> None:
        count, dimension = z.shape
        lengths = torch.full((1, dimension), 4 * max(dimension / 2, 1) ** 0.5, dtype=FLOAT)
        trend = torch.full((dimension + 1,), FREE**2, dtype=FLOAT)
        kernel = Kernel(shapes(["matern52"]), lengths, torch.ones(1, dtype=FLOAT), trend)
        whiten = invert(factor(kernel(z[None], z[None]), torch.full((1, count), 1e-6, dtype=FLOAT)))[0]
        self._y = whiten @ (y - y.mean())
        self._columns = (FREE * with_constant(z)[:, :, None] * whiten.T[:, None]).flatten(1)

    def __call__(self, sides: Tensor) -> Tensor:
        count = len(self._y)
        columns = product(sides.to(FLOAT), self._columns).view(len(sides), -1, count)  # (C, d + 1, n)
        root = factor(product(columns, columns.mT), torch.ones(columns.shape[:2], dtype=FLOAT))
        explained = torch.linalg.solve_triangular(root, columns @ self._y[:, None], upper=False).square().sum((1, 2))
        left = (1 - explained / self._y.square().sum()).clamp_min(1e-9)
        gains = -root.diagonal(dim1=1, dim2=2).log().sum(1) - 0.5 * (count - 1) * left.log()
        smaller = torch.minimum(sides.sum(1), (~sides).sum(1))
        return gains.nan_to_num(-math.inf).masked_fill(smaller < fewest_per_side(columns.shape[1] - 1), -math.inf)


def possible_edges(z: Tensor, edge: Tensor, count: int, rng: Generator) -> Tensor:
    """`count` edges that part the points z as this one does, drawn from all that do.

    Those edges fill a polytope, walls · θ + offsets > 0, with every |θᵢ| < 1. Close results make it very thin, so it
    is first made round. Billiard balls then spread through it from the middle.
    """
    features, box = edge_features(z), torch.eye(len(edge), dtype=FLOAT)
    walls = torch.cat([_walls(features, features @ edge > 0), box, -box])
    offsets = (torch.arange(len(walls)) >= len(z)).to(FLOAT)
    centre, root = _analytic_centre(walls, offsets, 0.5 * edge / edge.abs().max())
    to_edge = invert(root)
    normals = walls @ to_edge.T
    sizes = normals.norm(dim=1)
    normals, distances = normals / sizes[:, None], (walls @ centre + offsets) / sizes
    position, heading = torch.zeros(count, len(edge), dtype=FLOAT), normal(rng, count, len(edge))
    for bounce in range(BOUNCES + 1):
        approach = (-heading @ normals.T).clamp_min(1e-300)
        time, wall = ((distances + position @ normals.T) / approach).min(1)
        position = position + (0.999 if bounce < BOUNCES else 0.5) * time[:, None] * heading
        heading = heading - 2 * (heading * normals[wall]).sum(1, keepdim=True) * normals[wall]
    return centre + position @ to_edge


def _analytic_centre(walls: Tensor, offsets: Tensor, edge: Tensor) -> tuple[Tensor, Tensor]:
    """The maximum of Σ log(walls · θ + offsets) by damped Newton steps, and the Cholesky factor of its curvature."""
    for _ in range(60):
        scaled = walls / (walls @ edge + offsets).clamp_min(1e-9)[:, None]
        root = factor((scaled.T @ scaled)[None], torch.full_like(edge, 1e-3)[None])[0]
        step = torch.cholesky_solve(scaled.sum(0)[:, None], root)[:, 0]
        if step @ scaled.sum(0) < 0.1:
            break
        edge = edge + step / (1 + (scaled @ step).abs().max())
    return edge, root
