"""Joint posterior draws of a surrogate, as functions that can be evaluated anywhere.

Each process is drawn exactly at A anchor points, and carried elsewhere by the posterior covariance:

    f(x) = mean(x) + std(x) · φ(x)ᵀξ / |φ(x)|,   φ(x) = chol(cov(anchors))⁻¹ cov(anchors, x),   ξ ~ N(0, I)

Every marginal is exact. What the anchors cannot resolve is treated as correlated, which errs towards a wider
interval. With one anchor this is the paper's finite-dimensional form. A Gaussian has tails beyond the bounds that a
process is known to keep, so a draw that breaks one is mirrored in it. A gate's draws are left as they are, since
mirroring in its many bounds would take half of their spread.
"""

import torch
from torch import Generator, Tensor

from sbed.belief.surrogates.processes import Projection
from sbed.belief.surrogates.surrogate import Surrogate, fold
from sbed.numerics.linalg import factor, invert, product
from sbed.numerics.sampling import normal, uniform

JITTER = 1e-6  # of an anchor's variance, for anchors that lie close together
MIRRORINGS = 12  # each in the bound that a draw breaks most
BLUR_STDS, LEAST_ROOM = 2.0, 1.0  # of a bound's noise, and of the process: a conflict must not pin a draw down
MOST_DOF = 64  # beyond this a Student law is taken to be that of this many degrees of freedom
SCATTER_FREQUENCY = 1e4  # per spread of the inputs: at this, a sine is as good as independent from point to point


class Paths:
    """R × W functions; the function (r, w) belongs to member w."""

    def __init__(self, surrogate: Surrogate, anchors: Tensor, repeats: int, members: int, rng: Generator) -> None:
        self._surrogate, processes = surrogate, surrogate.processes
        self._anchors = surrogate.project(anchors[None])
        jitter = JITTER * self._anchors.variance + processes.nugget
        self._whiten = invert(factor(processes.covariance(self._anchors, self._anchors), jitter)).mT.contiguous()
        count = max(len(processes), members)
        half = normal(rng, count, len(anchors), (repeats + 1) // 2)
        self._xi = torch.cat([half, -half], -1)[..., :repeats] * _student(surrogate.dof, count, repeats, rng)
        if processes.targets.bound.any():
            self._xi = self._within_bounds(self._xi)
        # Half of the draws take undeclared noise as the structure's own, so the interval covers both readings.
        self._scatter = None
        if surrogate.scatter.any():
            self._scatter = (2 * surrogate.scatter * (uniform(rng, count, repeats) < 0.5)).sqrt()[:, None]
            self._waves = SCATTER_FREQUENCY * normal(rng, count, self._anchors.features.shape[-1], 1)
        self._theta = surrogate.randomness.draws(repeats, members, rng) if surrogate.randomness else None

    def __call__(self, x: Tensor) -> Tensor:
        """Outputs (R, W, N) at inputs that the draws share, or at each draw's own, (R, W, N, d)."""
        randomness, dimension, offset = self._surrogate.randomness, self._surrogate.data.x.shape[1], None
        if randomness and self._theta is not None and x.shape[-1] > dimension:
            x, offset = x[..., :dimension], randomness.offset(x, self._theta)
        if x.ndim < 4 or len(x) == 1:
            latent = self._latent(fold(x)[0], slice(None))
        else:
            latent = torch.cat([self._latent(rows, slice(r, r + 1)) for r, rows in enumerate(x)], -1)
        layout = self._surrogate.layout
        latent = layout.combine([part.permute(2, 0, 1) for part in layout.parts(latent)])
        return self._surrogate.output(latent if offset is None else latent + offset)

    def _latent(self, flat: Tensor, repeats: slice) -> Tensor:
        """(P, N, R)"""
        blocks = self._surrogate.processes.blocks(flat, self._xi.shape[1])
        return torch.cat([self._block(block, repeats) for block in blocks], 1)

    def _block(self, flat: Tensor, repeats: slice) -> Tensor:
        points = self._surrogate.project(flat)
        basis, stretch = self._basis(points)
        values = torch.addcmul(points.mean[..., None], product(basis, self._xi[..., repeats]), stretch)
        if self._scatter is None:
            return values
        return values.addcmul_((points.features @ self._waves).sin(), self._scatter[..., repeats])

    def _basis(self, points: Projection) -> tuple[Tensor, Tensor]:
        """φ (P, M, A), and std / |φ| (P, M, 1)."""
        basis = product(self._surrogate.processes.covariance(points, self._anchors), self._whiten)
        std = points.variance.sqrt()
        basis[..., 0] += 1e-12 * std  # far from every anchor the direction stays defined
        return basis, (std / torch.linalg.vector_norm(basis, dim=-1))[..., None]

    def _within_bounds(self, xi: Tensor) -> Tensor:
        """Bound i holds where  normalᵢ · ξ ≤ roomᵢ.  A noisy bound is as likely to be broken by its noise."""
        processes = self._surrogate.processes
        points, (y, noise, _, bound) = processes.project(processes.x[None]), processes.targets
        normals = (torch.nn.functional.normalize(self._basis(points)[0], dim=-1) * bound[..., None]).expand(
            len(xi), -1, -1
        )
        room = (bound * (y - points.mean) + BLUR_STDS * noise.sqrt()) * points.variance.rsqrt()
        room = torch.where((bound == 0) | processes.targets.are_signs, torch.inf, room.clamp_min(LEAST_ROOM))
        each = torch.arange(len(xi))[:, None]
        for _ in range(MIRRORINGS):
            excess, worst = product(normals, xi).sub_(room[..., None]).max(1)
            if excess.max() <= 0:
                break
            xi = xi - 2 * excess.clamp_min(0.0)[:, None] * normals[each, worst].mT
        return xi


def _student(dof: Tensor, count: int, repeats: int, rng: Generator) -> Tensor:
    """Factors (P, 1, R) that turn normal draws into Student ones."""
    squares = normal(rng, count, repeats, MOST_DOF).square().cumsum(-1)
    degrees = dof.clamp(2, MOST_DOF).long().expand(count)
    factors = (degrees[:, None] / squares[torch.arange(count), :, degrees - 1]).sqrt()
    return torch.where(dof[:, None] < torch.inf, factors, 1.0)[:, None]
