"""The parameters' posterior as a Gaussian times a weight, so that importance sampling can reach its far tail."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sbed.numerics.sampling import FLOAT, even_normal, generator
from sbed.numerics.smc import LogLikelihood

WIDE = 1.5  # half of the normalising sample is widened by this over the root of the dimension, which bounds the weights
WANTED_ERROR = 0.01  # of the normalising constant, were its points independent; they are more even than that
SIZES = (2, 8, 32)  # of the normalising sample, in numbers of particles, until that error is reached


@dataclass(frozen=True)
class Density:
    """z = centre + root · v, where v is standard normal times exp(`log_weight`)."""

    centre: Tensor  # (P,)
    root: Tensor  # (P, P)
    columns: tuple[int, ...] = ()  # those in which the posterior is not that Gaussian
    log_likelihood: LogLikelihood | None = None  # of those columns of z
    log_constant: float = 0.0
    error: float = 0.0  # relative, of the normalising constant
    effective_size: float = math.inf  # of the particles or of the normalising sample, whichever is less

    @staticmethod
    def fitted(
        mean: Tensor, std: Tensor, columns: tuple[int, ...], particles: Tensor, log_likelihood: LogLikelihood
    ) -> "Density":
        centre, root, index = mean.clone(), torch.diag(std), torch.tensor(columns)
        variances, axes = torch.linalg.eigh(torch.atleast_2d(particles.T.cov()))
        centre[index] = particles.mean(0)
        root[index[:, None], index] = (axes * variances.clamp_min(1e-30).sqrt()) @ axes.T
        density = Density(centre, root, columns, log_likelihood)
        for size in SIZES:
            log_weights = density.sample(size * len(particles))[1]
            effective = float(1 / log_weights.softmax(0).square().sum())
            error = math.sqrt(max(1 / effective - 1 / len(log_weights), 0.0))
            if error <= WANTED_ERROR:
                break
        distinct = len(particles[:, 0].unique())
        constant = float(log_weights.logsumexp(0))
        return replace(density, log_constant=constant, error=error, effective_size=min(effective, distinct))

    def z(self, v: Tensor) -> Tensor:
        return self.centre + v @ self.root

    def log_weight(self, v: Tensor) -> Tensor:
        """(N,) for v (N, P)."""
        if self.log_likelihood is None:
            return v.new_zeros(len(v))
        z = self.z(v)[:, self.columns]
        return self.log_likelihood(z) + 0.5 * (v[:, self.columns].square() - z.square()).sum(1) - self.log_constant

    def sample(self, count: int) -> tuple[Tensor, Tensor]:
        """Points z (N, P) and their log weights, for a mean over the posterior."""
        dimension = len(self.centre)
        width = 1 + WIDE / math.sqrt(dimension)
        half = even_normal(generator("density"), count // 2, dimension)
        v = torch.cat([half, width * half])
        wide = 0.5 * (1 - width**-2) * v.square().sum(1) - dimension * math.log(width)  # against the standard normal
        proposal = torch.logaddexp(wide, torch.zeros((), dtype=FLOAT)) + math.log(len(half))
        return self.z(v), self.log_weight(v) - proposal
