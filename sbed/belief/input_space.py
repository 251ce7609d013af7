"""Where a set of inputs is likely to be: their scale, and a map to independent standard normal coordinates."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from sbed.numerics.sampling import FLOAT

SCORES = torch.linspace(-9.0, 9.0, 73, dtype=FLOAT)
_LOW, _MIDDLE, _HIGH = 28, 36, 44  # the scores -2, 0 and 2


def interpolate(x: Tensor, knots: Tensor, values: Tensor) -> Tensor:
    """Piecewise linear and level beyond the ends, for x (..., d) and ascending knots and values (d, G)."""
    flat = x.reshape(-1, x.shape[-1]).T.contiguous()
    right = torch.searchsorted(knots.contiguous(), flat).clamp(1, knots.shape[1] - 1)
    start, end = knots.gather(1, right - 1), knots.gather(1, right)
    share = ((flat - start) / (end - start).clamp_min(1e-300)).clamp(0.0, 1.0)
    return torch.lerp(values.gather(1, right - 1), values.gather(1, right), share).T.reshape(x.shape)


def _shifted_lognormal(low: Tensor, middle: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """The bend and spread of middle + spread · (exp(bend · score) - 1) / bend through the scores -2, 0 and 2."""
    bend = (0.5 * ((high - middle) / (middle - low)).log()).nan_to_num(0.0).clamp(-1.2, 1.2)
    bend = torch.where(bend.abs() < 1e-6, 1e-6, bend)
    return bend, (high - low) * bend / (2 * torch.sinh(2 * bend))


def sample_quantiles(sample: Tensor, wide_sample: Tensor) -> Tensor:
    """Values at SCORES for an input known by samples alone. The tails go no further than the wide sample."""
    low, middle, high = sample.nanquantile(torch.special.ndtr(SCORES[[_LOW, _MIDDLE, _HIGH]]))
    bend, spread = _shifted_lognormal(low, middle, high)
    seen = torch.cat([sample, wide_sample])
    seen = seen[seen.isfinite()]
    if not len(seen):
        return torch.zeros_like(SCORES)
    return (middle + spread * torch.expm1(bend * SCORES) / bend).clamp(seen.min(), seen.max())


@dataclass(frozen=True)
class InputSpace:
    quantiles: Tensor  # (d, G) each input's value at SCORES
    sample: Tensor | None = None  # (S, d) joint draws, where the inputs may depend on each other

    @cached_property
    def centre(self) -> Tensor:
        return self.quantiles[:, _MIDDLE]

    @cached_property
    def _skew_and_spread(self) -> tuple[Tensor, Tensor]:
        return _shifted_lognormal(self.quantiles[:, _LOW], self.centre, self.quantiles[:, _HIGH])

    @cached_property
    def varies(self) -> Tensor:
        return self._skew_and_spread[1] > 1e-12 * self.centre.abs()

    @cached_property
    def spread(self) -> Tensor:
        return torch.where(self.varies, self._skew_and_spread[1], torch.where(self.centre == 0, 1.0, self.centre.abs()))

    @cached_property
    def bend(self) -> Tensor:
        """Towards normal space for a skewed input, the logarithm for one that stays clear of zero."""
        skew, relative = self._skew_and_spread[0], self.spread / self.centre
        logarithmic = torch.where((relative.abs() < 0.21) & (relative.abs() > 1e-3), relative, 0.0)
        return torch.where(skew.abs() > 0.04, skew, logarithmic) * self.varies

    def scores(self, x: Tensor) -> Tensor:
        """Each input's own normal score."""
        return interpolate(x, self.quantiles, SCORES.expand_as(self.quantiles)) * self.varies

    def at_scores(self, scores: Tensor) -> Tensor:
        return interpolate(scores, SCORES.expand_as(self.quantiles), self.quantiles)

    @cached_property
    def _basis(self) -> Tensor:
        """(d, r): scores = basis · coordinates. Directions in which the inputs hardly move are left out."""
        identity = torch.eye(len(self.centre), dtype=FLOAT)
        if self.sample is None or self.varies.sum() < 2:
            return identity[:, self.varies]
        scores = self.scores(self.sample[self.sample.isfinite().all(1)]).clamp(-4.0, 4.0)
        correlation = torch.corrcoef(scores.T).nan_to_num(0.0)
        if (correlation - identity * self.varies).abs().max() < 0.1:
            return identity[:, self.varies]
        variances, axes = torch.linalg.eigh(correlation)
        return (axes * variances.clamp_min(0.0).sqrt())[:, variances > 0.01]

    @property
    def rank(self) -> int:
        return self._basis.shape[1]

    def coordinates(self, x: Tensor) -> Tensor:
        return self.scores(x) @ self._basis / self._basis.square().sum(0)

    def inputs(self, coordinates: Tensor) -> Tensor:
        return self.at_scores(coordinates @ self._basis.T)
