"""Hypotheses of a failure mode that a surrogate has missed, in a node's normal coordinates t.

A hypothesis has the margin (1 - depth) / gentleness, relative to the margin in the middle, so it fails where its depth
passes one. With s = a·t along its direction a, and b its distance, the depth is that of a plane or paraboloid,
(s - curvature |t⊥|²) / b, or of a saddle such as a product of two inputs gives, (s² - 2 b curvature |t⊥|²) / b².
An island is a ball of that curvature, with its nearest point at b, around which the margin rises on every side.
"""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.input_space import InputSpace
from sbed.estimate.probability import reliability_index
from sbed.numerics.sampling import directions, even_uniform, generator, normal, uniform

ISLANDS, SADDLES = 0.25, 0.26  # their shares
ISLAND_RADII = (0.8, 2.8)
NARROWING = (1.9, 0.55)  # curvature = (this · uniform - that)², so that 3 in 10 are planes and a few very narrow
SIZES, ISLAND_SIZES = (0.25, 4.0), (0.25, 64.0)  # times the probability looked for; a large island hides no small one
LIKELIEST = 0.3
CLIFF_POWER = 1.5  # of a uniform number, as the gentleness; it favours steep branches
# An engineer's check is all but a plane in a few inputs, most of them on their adverse side.
CHECK_INPUTS, ADVERSE = 6, 0.93
LEAST_WEIGHT = 0.15  # of an input in a check, against about one for the most
RELATED, RELATED_SPREAD = 0.25, 0.6  # their share, and the standard deviation of the log proportions
IDLE, IDLE_ODDS = 0.1, 2.0  # an input with less than this share of the largest slope is the likelier to be among them
CHECK_GENTLENESS = 0.2  # the least; a check is seldom five times as far from its limit as the governing one
COLLAPSES = 0.4  # where a solver's failure means collapse, this share shows only where it fails
LEAD_WEIGHT = 4.0  # of a hypothesis that passes exactly through an unexplained result, against one that merely fits
LEAST_LEAD = 0.1  # gentleness
JUST = 0.5  # in depth
BLOCK = 50_000  # results times hypotheses at a time, which keeps the temporaries in cache


class Sides(NamedTuple):
    """What is known of each input's adverse side, (d,)."""

    slopes: Tensor  # of the margin in its score
    upward: Tensor  # the chance that it is the upper one, going by its distribution alone


class MissedModes(NamedTuple):
    """H hypothetical failure regions: planes, paraboloids, saddles and islands."""

    direction: Tensor  # (H, r)
    distance: Tensor  # (H,)
    curvature: Tensor  # (H,) above zero the failing region is narrow
    saddle: Tensor  # (H,)
    island: Tensor  # (H,)
    gentleness: Tensor  # (H,) in (0, 1): near zero the branch is a cliff that shows only where it fails

    @staticmethod
    def of(
        probability: float, space: InputSpace, sides: Sides | None, may_collapse: bool, count: int, checks: float
    ) -> "MissedModes":
        """Each fails with about this probability. With `sides`, the share `checks` are like an engineer's checks."""
        rng, rank = generator("missed modes"), space.rank
        size, narrow, gentleness, kind = even_uniform(rng, count, 4)[torch.randperm(count, generator=rng)].T
        direction, gentleness = directions(rng, count, rank), gentleness**CLIFF_POWER
        check = uniform(rng, count) < (checks if sides else 0.0)
        island, saddle = (kind > 1 - ISLANDS) & ~check, (kind < SADDLES) & ~check
        curvature = (NARROWING[0] * narrow - NARROWING[1]).clamp_min(0.0).square() / max(rank - 1, 1) * ~check
        curvature = torch.where(island, 1 / (ISLAND_RADII[0] + narrow * (ISLAND_RADII[1] - ISLAND_RADII[0])), curvature)
        if sides:
            direction = torch.where(check[:, None], _check_directions(space, sides, count, rng), direction)
            gentleness = torch.where(check, CHECK_GENTLENESS + (1 - CHECK_GENTLENESS) * narrow, gentleness)
        if may_collapse:
            gentleness = torch.where(uniform(rng, count) < COLLAPSES, 1e-3, gentleness)
        most = torch.where(island, ISLAND_SIZES[1] / ISLAND_SIZES[0], SIZES[1] / SIZES[0])
        pf = (probability * SIZES[0] * most**size).clamp_max(LIKELIEST)
        breitung = (1 + 2 * curvature * reliability_index(pf)) ** ((rank - 1) / 2)
        distance = reliability_index((pf * breitung).clamp_max(LIKELIEST))
        return MissedModes(direction, distance, curvature, saddle, island, gentleness)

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
        """(C, H) for results at t (C, r): had the mode been there, the relative margin would have been lower."""
        return self._room(t) < margin[:, None] * self.gentleness - 1e-9

    def refuted_weight(self, t: Tensor, margin: Tensor, weight: Tensor) -> Tensor:
        """(C,) the weight of the hypotheses that each result would refute."""
        blocks = zip(*(part.split(max(1, BLOCK // len(weight))) for part in (t, margin)), strict=True)
        return torch.cat([self.refuted_by(*block).to(weight.dtype) @ weight for block in blocks])

    def pull(self, t: Tensor, margin: Tensor, weight: Tensor) -> Tensor:
        """For places t (C, r): the mean direction of the hypotheses that each only just refutes or misses."""
        gap = (self._room(t) - margin[:, None] * self.gentleness) / JUST
        return torch.nn.functional.normalize((weight / (1 + gap.square()).square()) @ self.direction)

    def surviving(self, t: Tensor, margin: Tensor, leads: Tensor) -> tuple["MissedModes", Tensor]:
        """The hypotheses that no result refutes, with weights.

        Safe results limit the gentleness from above, and failing ones from below. At either limit a hypothesis passes
        through a result, and where that result is a lead, it counts for more; most of all if the result failed.
        """
        parts, weights = [], []
        margin = torch.where(margin == 0, 1e-12, margin)[:, None]
        for rows in torch.arange(len(self.distance)).split(max(1, BLOCK // len(t))):
            some = self.take(rows)
            limits = some._room(t) / margin
            most, safe = limits.masked_fill(margin < 0, torch.inf).min(0)
            least, failing = limits.masked_fill(margin > 0, -torch.inf).max(0)
            for gentleness, wanted, weight in (
                (some.gentleness, torch.tensor(True), 1.0),
                (most, leads[safe] & (most > LEAST_LEAD), LEAD_WEIGHT),
                (least, leads[failing] & (least > 0), LEAD_WEIGHT**2),
            ):
                alive = wanted & (least <= gentleness) & (gentleness <= most.clamp_max(1.0))
                parts.append(some._replace(gentleness=gentleness).take(alive))
                weights.append(torch.full_like(gentleness[alive], weight))
        return MissedModes(*(torch.cat(field) for field in zip(*parts, strict=True))), torch.cat(weights)


def _check_directions(space: InputSpace, sides: Sides, count: int, rng: Generator) -> Tensor:
    slopes = sides.slopes
    order, size, side = uniform(rng, 3, count, len(slopes))
    idle = slopes.abs() <= IDLE * slopes.abs().max()
    ranks = (
        (order.log() / torch.where(idle, IDLE_ODDS, 1.0) - 1e6 * ~space.varies).argsort(1, descending=True).argsort(1)
    )
    used = ranks < CHECK_INPUTS * uniform(rng, count, 1).sqrt()
    # Related checks share the inputs that the known one leans on, in other proportions.
    related = uniform(rng, count, 1) < RELATED
    shared = -slopes / slopes.abs().max().clamp_min(1e-300) * (RELATED_SPREAD * normal(rng, count, len(slopes))).exp()
    upward = side < torch.where(idle, sides.upward, torch.where(slopes < 0, ADVERSE, 1 - ADVERSE))
    own = used * (LEAST_WEIGHT + size.square()) * (2 * upward - 1)
    return space.directions(torch.where(related, shared + uniform(rng, count, 1) * own, own))
