"""The parameters' posterior as a Gaussian times a weight, so that importance sampling can reach its far tail."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sbed.numerics.sampling import FLOAT, even_normal, generator
from sbed.numerics.smc import LogLikelihood

WIDE = 1.5  # half of the normalising sample is widened by this over the root of the dimension, which bounds the weights
WANTED_ERROR = 0.01  # of the normalising constant, were its points independent; they are more even than that
SIZES = (2048, 8192, 32_768, 131_072)  # of the normalising sample, until that error is reached
WORK = 100_000_000  # and until it takes this many values of formulas; a few seconds' work


@dataclass(frozen=True)
class Density:
    """z = centre + root · v, where v is standard normal times exp(`log_weight`)."""

    centre: Tensor  # (P,)
    root: Tensor  # (P, P)
    columns: tuple[int, ...] = ()  # those in which the posterior is not that Gaussian
    log_likelihood: LogLikelihood | None = None  # of those columns of z
    log_constant: float = 0.0
    error: float = 0.0  # relative, of the normalising constant
    effective_size: float = math.inf  # of the normalising sample
    points: tuple[Tensor, Tensor] | None = None  # that sample: z (N, P), and weights that sum to one

    @staticmethod
    def fitted(
        mean: Tensor, std: Tensor, columns: tuple[int, ...], particles: Tensor, log_likelihood: LogLikelihood, work: int
    ) -> "Density":
        centre, root, index = mean.clone(), torch.diag(std), torch.tensor(columns)
        variances, axes = torch.linalg.eigh(torch.atleast_2d(particles.T.cov()))
        centre[index] = particles.mean(0)
        root[index[:, None], index] = (axes * variances.clamp_min(1e-30).sqrt()) @ axes.T
        density = Density(centre, root, columns, log_likelihood)
        for size in SIZES:
            z, log_weights = density._sample(size)
            effective = float(1 / log_weights.softmax(0).square().sum())
            error = math.sqrt(max(1 / effective - 1 / len(log_weights), 0.0))
            if error <= WANTED_ERROR or 4 * size * work > WORK:
                break
        constant, points = float(log_weights.logsumexp(0)), (z, log_weights.softmax(0))
        return replace(density, log_constant=constant, error=error, effective_size=effective, points=points)

    def z(self, v: Tensor) -> Tensor:
        return self.centre + v @ self.root

    def log_weight(self, v: Tensor) -> Tensor:
        """(N,) for v (N, P)."""
        if self.log_likelihood is None:
            return v.new_zeros(len(v))
        z = self.z(v)[:, self.columns]
        return self.log_likelihood(z) + 0.5 * (v[:, self.columns].square() - z.square()).sum(1) - self.log_constant

    def sample(self, count: int) -> tuple[Tensor, Tensor]:
        """Points z (N, P) and weights that sum to one, for a mean over the posterior to which its tails matter."""
        z, log_weights = self._sample(count)
        return z, log_weights.softmax(0)

    def _sample(self, count: int) -> tuple[Tensor, Tensor]:
        dimension = len(self.centre)
        width = 1 + WIDE / math.sqrt(dimension)
        half = even_normal(generator("density"), count // 2, dimension)
        v = torch.cat([half, width * half])
        wide = 0.5 * (1 - width**-2) * v.square().sum(1) - dimension * math.log(width)  # against the standard normal
        proposal = torch.logaddexp(wide, torch.zeros((), dtype=FLOAT)) + math.log(len(half))
        return self.z(v), self.log_weight(v) - proposal
