"""The transforms of the output among which a fit chooses."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sbed.belief.dataset import Dataset
from sbed.belief.surrogates.transforms import STRAIGHT, OutputTransform
from sbed.numerics.sampling import FLOAT

SPARE_RESULTS = 4  # beyond the inputs' number, before anything but a plane can be told from the results
MAD_TO_STD = 1.5
GAPS = tuple(0.1 * 1.4**step for step in range(17))  # between the results and a logarithm's origin, in their spreads
GAP_WIDTH = 0.25  # of the gap: beyond the origin the logarithm mirrors itself this softly
ZERO_WIDTHS = (2.0, 1.0, 0.5, 0.25, 0.1)  # of the results' size, for transforms that keep their sign
# Capacities and loads are products of powers, so their logarithm, and that of one less a utilisation, count for more.
NATURAL_ORIGINS, NATURAL_WIDTH, NATURAL_SHARE = (0.0, 1.0), 0.02, 0.4


@dataclass(frozen=True)
class Warps:
    """G transforms, the straight one first. Each has the same mean log slope at the data, so likelihoods compare."""

    transforms: OutputTransform
    log_prior: Tensor  # (G,) given that the output is not straight
    natural: tuple[int, ...]

    @staticmethod
    def of(data: Dataset, unit: float, level: float | None, allowed: bool) -> "Warps":
        """`unit` is the change of the output that is one in latent units."""
        y = data.y[data.bound == 0] if (data.bound == 0).any() else data.y
        typical = MAD_TO_STD * float((y - y.median()).abs().median())
        natural, others = list[tuple[float, float]](), list[tuple[float, float]]()
        if allowed and len(data.y) >= data.x.shape[1] + SPARE_RESULTS and typical > 1e-9 * data.spread:
            reached = data.y.tolist() + ([] if level is None else [level])  # failure must stay within reach
            low, high = min(reached), max(reached)
            gaps = [(origin, max(low - origin, origin - high)) for origin in NATURAL_ORIGINS]
            natural = [(origin, NATURAL_WIDTH * gap) for origin, gap in gaps if gap > 0]
            for gap in (typical * share for share in GAPS):
                others += [(low - gap, GAP_WIDTH * gap), (high + gap, GAP_WIDTH * gap)]
            size = max(float(y.abs().quantile(0.75)), typical)
            others += [(0.0, size * share) for share in ZERO_WIDTHS]
        share = NATURAL_SHARE if natural else 0.0
        weights = [0.0, *(share / len(natural) for _ in natural), *((1 - share) / len(others) for _ in others)]
        pairs = torch.tensor([(float(y.mean()), STRAIGHT * unit), *natural, *others], dtype=FLOAT)
        log_prior = torch.tensor(weights, dtype=FLOAT).log()
        return Warps(normalised(pairs, y, unit), log_prior, tuple(range(1, 1 + len(natural))))

    def __len__(self) -> int:
        return len(self.log_prior)

    def pair(self, index: int) -> tuple[float, float] | None:
        return (float(self.transforms.origin[index]), float(self.transforms.width[index])) if index else None

    def nearest(self, pair: tuple[float, float] | None) -> int:
        """The transforms follow the results, so one from an earlier fit is no longer among them."""
        if pair is None or len(self) == 1:
            return 0
        origin, width = self.transforms.origin[:, 0], self.transforms.width[:, 0]
        distance = torch.hypot(origin - pair[0], width - pair[1])
        return int(distance.index_fill(0, torch.tensor(0), math.inf).argmin())


def normalised(pairs: Tensor, y: Tensor, unit: float) -> OutputTransform:
    origin, width = pairs.T[..., None]
    shift = torch.asinh((y - origin) / width).mean(1, keepdim=True)
    return OutputTransform(
        origin, width, shift, unit / torch.hypot(y - origin, width).log().mean(1, keepdim=True).exp()
    )
