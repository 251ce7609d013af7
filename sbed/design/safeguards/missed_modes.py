"""MissedModes of a surrogate: branches of the limit state that it may have missed, in a node's normal coordinates t.

A rival's margin, relative to g in the middle, is (1 - depth) / gentleness, so it fails where its depth passes one.
With s = a·t along its direction a, and b its distance, the depth is that of a plane or paraboloid,
(s - curvature |t⊥|²) / b, or of a saddle such as a product of two inputs gives, (s² - 2 b curvature |t⊥|²) / b².
An island is a ball of that curvature, with its nearest point at b, around which the margin rises on every side.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from sbed.estimate.probability import reliability_index
from sbed.numerics.sampling import directions, even_uniform, generator

ISLANDS = 0.25  # the share of the rivals that are enclosed
LEAD_WEIGHT = 4.0  # of a rival that passes exactly through an unexplained result, against one that merely fits


class MissedModes(NamedTuple):
    direction: Tensor  # (H, r)
    distance: Tensor  # (H,)
    curvature: Tensor  # (H,) above zero the failing region is narrow
    saddle: Tensor  # (H,)
    island: Tensor  # (H,)
    gentleness: Tensor  # (H,) in (0, 1): near zero the branch is a cliff that shows only where it fails

    @staticmethod
    def of(probability: float, rank: int, count: int) -> "MissedModes":
        """Each fails with about this probability, to within a factor of four; an island may be 64 times as likely."""
        rng = generator("rivals")
        size, narrow, gentleness, kind = even_uniform(rng, count, 4)[torch.randperm(count, generator=rng)].T
        curvature = (1.9 * narrow - 0.55).clamp_min(0.0).square() / max(rank - 1, 1)
        island = kind > 1 - ISLANDS
        curvature = torch.where(island, 0.5 / (0.4 + narrow), curvature)
        # A large island does not cover a small one's place, as a near plane does a far one's; so it needs rivals too.
        pf = (probability * 4 ** (torch.where(island, 4, 2) * size - 1)).clamp_max(0.3)
        breitung = (1 + 2 * curvature * reliability_index(pf)) ** ((rank - 1) / 2)
        distance = reliability_index((pf * breitung).clamp_max(0.3))
        return MissedModes(
            directions(rng, count, rank), distance, curvature, kind < 0.35 * (1 - ISLANDS), island, gentleness**1.5
        )

    def take(self, rows: Tensor) -> "MissedModes":
        return MissedModes(*(field[rows] for field in self))

    def _room(self, t: Tensor) -> Tensor:
        """1 - depth, (C, H)."""
        along = t @ self.direction.T
        bend = (t.square().sum(1, keepdim=True) - along.square()) * (self.curvature / self.distance)
        share = along / self.distance
        size = self.distance * self.curvature
        ball = (share * (2 * size + 1) - share.square() * size - bend) / (size + 1)
        unbounded = torch.where(self.saddle, share.clamp_min(0.0).square() - 2 * bend, share - bend)
        return 1 - torch.where(self.island, ball, unbounded)

    def refuted_by(self, t: Tensor, margin: Tensor) -> Tensor:
        """(C, H) for results at t (C, r): had the rival been there, the relative margin would have been lower."""
        return self._room(t) < margin[:, None] * self.gentleness - 1e-9

    def surviving(self, t: Tensor, margin: Tensor, leads: Tensor) -> tuple["MissedModes", Tensor]:
        """The rivals that no result refutes, with weights.

        Safe results limit a rival's gentleness from above, and failing ones from below. At either limit it passes
        through a result, and where that result is a lead, the rival counts for more; most of all if it failed.
        """
        parts, weights = [], []
        margin = torch.where(margin == 0, 1e-12, margin)[:, None]
        for rows in torch.arange(len(self.distance)).split(max(256, 200_000 // len(t))):
            some = self.take(rows)
            limits = some._room(t) / margin
            most, safe = limits.masked_fill(margin < 0, torch.inf).min(0)
            least, failing = limits.masked_fill(margin > 0, -torch.inf).max(0)
            for gentleness, wanted, weight in (
                (some.gentleness, torch.tensor(True), 1.0),
                (most, leads[safe] & (most > 0.1), LEAD_WEIGHT),
                (least, leads[failing] & (least > 0), LEAD_WEIGHT**2),
            ):
                alive = wanted & (least <= gentleness) & (gentleness <= most.clamp_max(1.0))
                parts.append(some._replace(gentleness=gentleness).take(alive))
                weights.append(torch.full_like(gentleness[alive], weight))
        return MissedModes(*(torch.cat(field) for field in zip(*parts, strict=True))), torch.cat(weights)
