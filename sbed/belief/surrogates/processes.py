"""The posterior of a batch of GPyTorch processes, through a cached Cholesky factor.

Shapes: P processes, n results, m rows that a process is conditioned on, M and C points.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from sbed.belief.surrogates.bounds import CLEARANCE, UNSEEN, pseudo_observations
from sbed.belief.surrogates.gp import BatchGP, BatchKernel
from sbed.belief.surrogates.transforms import InputTransform
from sbed.numerics.linalg import factor, invert, product

BLOCK = 80_000  # kernel entries per block, so that the temporaries stay in cache
SMALLEST_BLOCK = 256  # points; below this the overhead of a call counts for more than the cache
LEAST_VARIANCE = 0.1  # of the nugget; round-off can take a variance below zero at a result


class Targets(NamedTuple):
    """What each process knows of each result, (P, n), in latent units."""

    y: Tensor
    noise: Tensor  # variance
    seen: Tensor  # whether the process is y there
    bound: Tensor  # elsewhere: +1 if it is at most y, -1 if at least y, and 0 if nothing is known

    @property
    def are_signs(self) -> Tensor:
        """(P, 1): whether a process is a gate, which every result but one bounds by zero."""
        return ((self.y == 0) | self.seen).all(-1, True) & (self.seen.sum(-1, True) == 1)


class Projection(NamedTuple):
    """What the posterior needs to know of M points."""

    features: Tensor  # (P, M, F)
    whitened: Tensor  # (P, M, m): L⁻¹ k(X, x)
    mean: Tensor  # (P, M)
    variance: Tensor  # (P, M)


@dataclass(frozen=True)
class Processes:
    """P Gaussian processes conditioned on their results, in latent units."""

    model: BatchGP
    inputs: InputTransform
    nugget: Tensor  # (P, 1) part of every noise variance
    rows: Tensor  # (P, m) the result that each row comes from
    x: Tensor  # (n, d) of the results
    targets: Targets

    @staticmethod
    def given(
        x: Tensor, targets: Targets, inputs: InputTransform, kernel: BatchKernel, mean: Tensor, nugget: Tensor
    ) -> "Processes":
        """Bounds become Gaussian pseudo-observations, so that the model stays an exact GP."""
        features, y = inputs(x[None]), targets.y
        noise = torch.where(targets.seen, targets.noise + nugget, UNSEEN)
        if targets.bound.any():
            offset, covariance = y - mean[:, None], kernel.forward(features, features)
            blur, clearance = targets.noise + nugget, CLEARANCE * ~targets.are_signs
            offset, noise = pseudo_observations(covariance, offset, noise, targets.bound, blur, clearance)
            y = offset + mean[:, None]
        used = noise < UNSEEN
        rows = (~used).byte().argsort(dim=1, stable=True)[:, : max(int(used.sum(1).max()), 1)]
        kept = features[torch.arange(len(rows))[:, None], rows]
        return Processes(
            BatchGP(kept, y.gather(1, rows), noise.gather(1, rows), kernel, mean),
            inputs,
            nugget,
            rows,
            x,
            targets._replace(y=targets.y.expand_as(noise)),
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def kernel(self) -> BatchKernel:
        return self.model.covar_module

    @cached_property
    def _inverse_root(self) -> Tensor:
        """L⁻ᵀ, (P, m, m)."""
        (features,) = self.model.train_inputs
        return invert(factor(self.kernel.forward(features, features), self.model.likelihood.noise)).mT.contiguous()

    @cached_property
    def _whitened_y(self) -> Tensor:
        residual = self.model.train_targets - self.model.mean_module.constant[:, None]
        return self._inverse_root.mT @ residual[..., None]

    def project(self, x: Tensor) -> Projection:
        """For points (P or 1, M, d):  mean = μ + k K⁻¹ (y - μ),  variance = k(x, x) - k K⁻¹ kᵀ."""
        features, kernel = self.inputs(x), self.kernel
        whitened = product(kernel.forward(features, self.model.train_inputs[0]), self._inverse_root)
        prior = kernel.forward(features, features, diag=True)
        variance = prior - torch.linalg.vector_norm(whitened, dim=-1).square()
        mean = product(whitened, self._whitened_y)[..., 0] + self.model.mean_module.constant[:, None]
        return Projection(features, whitened, mean, variance.clamp_min(LEAST_VARIANCE * self.nugget))

    def covariance(self, left: Projection, right: Projection) -> Tensor:
        """The posterior covariance, (P, M, C)."""
        return self.kernel.forward(left.features, right.features) - product(left.whitened, right.whitened.mT)

    def blocks(self, x: Tensor, extra_columns: int = 0) -> tuple[Tensor, ...]:
        width = max(len(self), len(x)) * (self.rows.shape[1] + extra_columns)
        return x.split(max(SMALLEST_BLOCK, BLOCK // width), dim=1)

    def extended(self, points: Projection, noise: Tensor) -> "Processes":
        """As if results with these noise variances (P, C) had come back at their means."""
        model, columns = self.model, points.mean.shape[1]
        features = torch.cat([model.train_inputs[0], points.features], 1)
        y, noise = torch.cat([model.train_targets, points.mean], 1), torch.cat([model.likelihood.noise, noise], 1)
        rows = torch.nn.functional.pad(self.rows, (0, columns), value=-1)
        return replace(self, model=BatchGP(features, y, noise, self.kernel, model.mean_module.constant), rows=rows)

    def whiten(self, columns: Tensor) -> Tensor:
        """L⁻¹ columns under the first process."""
        return self._inverse_root[0].T @ columns

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Each row's mean and standard deviation given the others, (P, m)."""
        precision = self._inverse_root.square().sum(-1)
        weights = (self._inverse_root @ self._whitened_y)[..., 0]
        return self.model.train_targets - weights / precision, precision.rsqrt()
