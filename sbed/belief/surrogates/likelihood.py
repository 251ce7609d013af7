"""The marginal likelihood of a batch of Gaussian processes, fused with its gradient and curvature.

With K = amplitude · R + trend + noise, and the overall scale integrated out,

    log p(y) = -½ log|K| - ½ ν log((Q + ν₀) / ν),   Q = yᵀK⁻¹y,   ν = n - 1 + ν₀.

ν₀ is zero unless stated noise fixes the scale; a large ν₀ gives the plain Gaussian likelihood.
Hyperparameters are (B, d + 2): the logarithms of d length scales, the amplitude and the learned noise variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from sbed.belief.surrogates.kernels import Kernel
from sbed.numerics.linalg import factor, invert, product


class Evaluation(NamedTuple):
    value: Tensor  # (B, G) for each of G warps of the output
    variance: Tensor  # (B, G) the overall scale's estimate
    whitened: Tensor  # (B, n, G)
    root: Tensor  # (B, n, n)
    stationary: Tensor  # (B, n, n)
    kernel: Kernel


@dataclass(frozen=True)
class Likelihood:
    z: Tensor  # (B, n, d)
    shape: Tensor  # (B, 5)
    targets: Tensor  # (n, G)
    noise: Tensor  # (n,) stated variances
    learned: Tensor  # (n,) one where the noise is learned
    trend: Tensor  # (d + 1,)

    @property
    def prior_dof(self) -> float:
        return 1e6 if self.noise.any() else 0.0

    @property
    def dof(self) -> float:
        return max(len(self.noise) - 1, 1) + self.prior_dof

    def kernel(self, hyper: Tensor) -> Kernel:
        return Kernel(self.shape, hyper[:, :-2].exp(), hyper[:, -2].exp(), self.trend)

    def __call__(self, hyper: Tensor) -> Evaluation:
        kernel = self.kernel(hyper)
        stationary = kernel.correlation(self.z, self.z) * kernel.amplitude[:, None, None]
        diagonal = kernel.nugget + self.noise + hyper[:, -1:].exp() * self.learned
        root = factor(stationary + kernel.linear(self.z, self.z), diagonal)
        whitened = torch.linalg.solve_triangular(root, self.targets, upper=False)
        variance = ((whitened.square().sum(1) + self.prior_dof) / self.dof).clamp_min(1e-12)
        value = -root.diagonal(dim1=1, dim2=2).log().sum(1, keepdim=True) - 0.5 * self.dof * variance.log()
        return Evaluation(value, variance, whitened, root, stationary, kernel)

    def derivatives(self, hyper: Tensor, at: Evaluation, warp: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient (B, p) and the average information matrix (B, p, p) for each member's warp (B,).

        With α = K⁻¹y / σ:  gradient = ½ (αᵀK'α - tr K⁻¹K'),  information = ½ (K'α)ᵀK⁻¹(K'α), less the scale's part.
        """
        rows = torch.arange(len(hyper))
        inverse_root = invert(at.root)
        precision = product(inverse_root.mT, inverse_root)
        alpha = inverse_root.mT @ (at.whitened[rows, :, warp] * at.variance[rows, warp, None].rsqrt())[..., None]
        s = self.z / at.kernel.lengthscale[:, None]
        steep = at.kernel.steepness(self.z)  # dK / d log lengthscale_k = steep · (s_ik - s_jk)²
        learned = hyper[:, -1:].exp() * self.learned
        by_length = s.square() * (steep @ alpha) - 2 * s * (steep @ (s * alpha)) + steep @ (s.square() * alpha)
        moved = torch.cat([by_length, at.stationary @ alpha, learned[..., None] * alpha], -1)  # K'α, (B, n, p)
        weighted = precision * steep
        traces = [
            2 * (s.square() * weighted.sum(-1, keepdim=True) - s * (weighted @ s)).sum(1),
            (precision * at.stationary).sum((1, 2))[:, None],
            (precision.diagonal(dim1=1, dim2=2) * learned).sum(1, keepdim=True),
        ]
        fit = alpha.mT @ moved  # (B, 1, p)
        whitened = inverse_root @ moved
        information = 0.5 * (whitened.mT @ whitened - fit.mT @ fit / self.dof)
        return 0.5 * (fit[:, 0] - torch.cat(traces, 1)), information
