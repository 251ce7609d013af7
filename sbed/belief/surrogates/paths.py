"""Joint posterior draws of a surrogate, as functions that can be evaluated anywhere.

The posterior is drawn exactly at A anchor points, and carried elsewhere by the posterior covariance:

    f(x) = mean(x) + std(x) · φ(x)ᵀξ / |φ(x)|,   φ(x) = chol(cov(anchors))⁻¹ cov(anchors, x),   ξ ~ N(0, I)

Every marginal is exact. What the anchors cannot resolve is treated as correlated, which errs towards a wider
interval. With one anchor this is the paper's finite-dimensional form.
"""

import torch
from torch import Generator, Tensor

from sbed.belief.surrogates.surrogate import Surrogate, fold
from sbed.numerics.linalg import factor, invert, product
from sbed.numerics.sampling import normal


class Paths:
    """R × W functions; the function (r, w) belongs to member w."""

    def __init__(
        self, surrogate: Surrogate, anchors: Tensor, repeats: int, epistemic_samples: int, rng: Generator
    ) -> None:
        self._surrogate = surrogate
        self._anchors = surrogate.project(anchors[None])
        jitter = 1e-6 * self._anchors.variance + surrogate.kernel.nugget
        self._whiten = invert(factor(surrogate.covariance(self._anchors, self._anchors), jitter)).mT.contiguous()
        half = normal(rng, epistemic_samples, len(anchors), (repeats + 1) // 2)
        self._xi = torch.cat([half, -half], -1)[..., :repeats].contiguous()  # (W, A, R), antithetic
        if surrogate.dof is not None:
            degrees = min(max(round(surrogate.dof), 2), 200)
            self._xi = self._xi * normal(rng, epistemic_samples, 1, repeats, degrees).square().mean(-1).rsqrt()

    def __call__(self, x: Tensor) -> Tensor:
        """Outputs (R, W, N) at inputs that the draws share, or at each draw's own, (R, W, N, d)."""
        if x.ndim < 4 or len(x) == 1:
            flat, _ = fold(x)
            parts = [self._latent(block, None) for block in self._surrogate.blocks(flat, self._xi.shape[1])]
            return self._surrogate.outputs.output(torch.cat(parts, 1).permute(2, 0, 1))
        return self._surrogate.outputs.output(torch.stack([self._own(rows, r) for r, rows in enumerate(x)]))

    def _own(self, x: Tensor, repeat: int) -> Tensor:
        blocks = self._surrogate.blocks(x, self._xi.shape[1])
        return torch.cat([self._latent(block, repeat)[..., 0] for block in blocks], 1)

    def _latent(self, flat: Tensor, repeat: int | None) -> Tensor:
        points = self._surrogate.project(flat)
        features = product(self._surrogate.covariance(points, self._anchors), self._whiten)
        features[..., 0] += 1e-12 * points.variance.sqrt()  # far from every anchor the direction stays defined
        stretch = points.variance.sqrt() / torch.linalg.vector_norm(features, dim=-1)
        xi = self._xi if repeat is None else self._xi[..., repeat : repeat + 1]
        return torch.addcmul(points.mean[..., None], product(features, xi), stretch[..., None])
