"""Where a decision's experiments keep failing.

The region is where a latent Gaussian process, a plane with a gentle bend, is positive. Failures and successes
tell its sign.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.special import erfcx, ndtr

from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.kernels import Kernel, shapes
from sbed.numerics.linalg import factor, invert
from sbed.numerics.sampling import FLOAT

NEARBY = 0.3  # in standard deviations of the inputs
MOST_SUCCESSES = 200  # those nearest to a failure
BLUR = 0.002  # of the region's edge, in latent units
CONFIRMING = 3  # failures this close together are no accident


@dataclass(frozen=True)
class FailureClassifier:
    space: InputSpace
    failed: Tensor  # (F, d) in the user's units
    worked: Tensor  # (S, d)
    unsafe: bool  # a failed experiment means that the structure fails

    def scaled(self, x: Tensor) -> Tensor:
        return (x - self.space.centre) / self.space.spread

    @cached_property
    def standing(self) -> Tensor:
        """The failures, scaled, less the accidents: few together, with a success close by and further out."""
        failed, worked = self.scaled(self.failed), self.scaled(self.worked)
        if not len(worked):
            return failed
        apart = torch.cdist(failed, failed)
        furthest_failure = (failed.norm(dim=1) * (apart < NEARBY)).amax(1)
        furthest_success = (worked.norm(dim=1) * (torch.cdist(failed, worked) < NEARBY)).amax(1)
        doubtful = furthest_success <= furthest_failure
        # Along the edge of a broken region successes are close by too, but so are failures that stand.
        return failed[doubtful | (((apart < 1.0) & doubtful).sum(1) >= 2)]

    @cached_property
    def confirmed(self) -> bool:
        return bool(((torch.cdist(self.standing, self.standing) < NEARBY).sum(1) >= CONFIRMING).any())

    @cached_property
    def _classifier(self) -> tuple[Kernel, Tensor, Tensor, Tensor]:
        """The kernel, the points, and the weights and matrix that give the latent mean and variance."""
        failed, worked = self.standing, self.scaled(self.worked)
        worked = worked[torch.cdist(worked, failed).amin(1).argsort()[:MOST_SUCCESSES]]
        points, dimension = torch.cat([failed, worked])[None], failed.shape[1]
        lengths = torch.full((1, dimension), 4 * max(dimension / 2, 1) ** 0.5, dtype=FLOAT)
        trend = torch.tensor([0.3] * dimension + [2.0], dtype=FLOAT)
        kernel = Kernel(shapes(["matern52"]), lengths, torch.ones(1, dtype=FLOAT), trend)
        signs = torch.cat([torch.ones(len(failed)), -torch.ones(len(worked))]).to(FLOAT)
        return kernel, points, *_expectation_propagation(kernel(points, points)[0], signs)

    def chance(self, x: Tensor) -> Tensor:
        """That x (..., d) lies in the broken region; exactly 0 or 1 where that is all but sure."""
        if not len(self.standing) or not len(self.worked):
            return torch.zeros_like(x[..., 0])
        kernel, points, weights, whiten = self._classifier
        parts = []
        for z in self.scaled(x).nan_to_num(0.0).reshape(1, -1, x.shape[-1]).split(2048, dim=1):
            cross = kernel(z, points)[0]
            variance = kernel.diagonal(z)[0] - (cross @ whiten).square().sum(1)
            parts.append(ndtr(cross @ weights / variance.clamp_min(1e-12).sqrt()))
        return ((torch.cat(parts) - 0.01) / 0.98).clamp(0.0, 1.0).reshape(x.shape[:-1])

    def tried(self, x: Tensor) -> Tensor:
        """Whether x (C, d) is, to all purposes, a place that has failed."""
        return torch.cdist(self.scaled(x), self.scaled(self.failed)).amin(1) < 0.01


def _expectation_propagation(covariance: Tensor, signs: Tensor) -> tuple[Tensor, Tensor]:
    """A Gaussian for h ~ N(0, covariance) given the signs of h, by damped parallel updates of one site per point."""
    precision, shift = torch.zeros(2, len(signs), dtype=FLOAT)
    for _ in range(40):
        root = precision.sqrt()
        whiten = (invert(factor((root[:, None] * covariance * root)[None], torch.ones_like(root)[None]))[0] * root).T
        weights = shift - whiten @ (whiten.T @ (covariance @ shift))
        variance = (covariance.diag() - (covariance @ whiten).square().sum(1)).clamp_min(1e-12)
        without = 1 / (1 / variance - precision).clamp_min(1e-3)
        mean = without * (covariance @ weights / variance - shift)
        scale = (without + BLUR**2).sqrt()
        z = signs * mean / scale
        hazard = math.sqrt(2 / math.pi) / erfcx((-z / math.sqrt(2)).clamp_min(-20.0))
        new_mean = mean + signs * without * hazard / scale
        new_variance = without * (1 - without * hazard * (z + hazard) / scale.square()).clamp_min(1e-6)
        precision = precision.lerp((1 / new_variance - 1 / without).clamp_min(0.0), 0.4)
        shift = shift.lerp(new_mean / new_variance - mean / without, 0.4)
    return weights, whiten
