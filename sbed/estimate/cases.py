"""Cases, and importance samples that serve many of them at once.

A case is one setting of the constants that vary. Those constants are columns of u, so a case is a row of normal
scores. An event is a case's failure, or that of several cases which fail together. The first event is the one that
the verdict is about. Shapes: N points, D variables, C cases, E events, R rivals, K components of a proposal.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol

import torch
from torch import Generator, Tensor
from torch.special import ndtri

from sbed.belief.belief import Belief
from sbed.belief.integrated import Integrated
from sbed.estimate.proposals import LARGEST_LOG, Mixture, Sample
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT, even_uniform

LEAST_SHARE = 0.004  # of a component in a case; smaller ones are not worth their arithmetic
FEWEST_POINTS = 32  # of a case, however little it matters


class CaseSample(NamedTuple):
    """An importance sample with a weight for each event.

    The probability of event e is estimated by the sum of w[:, e] over the points that count.

    A point counts if it fails, or if one of its rivals does. If it must be first, it counts only where it fails and
    no rival does.
    """

    u: Tensor  # (N, D)
    w: Tensor  # (N, E), zero where a point has no part in an event
    rivals: Tensor  # (N, R, D) the same structure in other cases; NaN where a point has fewer
    must_be_first: Tensor  # (N,)

    @staticmethod
    def without_rivals(u: Tensor, w: Tensor) -> "CaseSample":
        return CaseSample(u, w, u.new_zeros(len(u), 0, u.shape[1]), torch.zeros(len(u), dtype=torch.bool))

    @staticmethod
    def joined(parts: Sequence["CaseSample"]) -> "CaseSample":
        return CaseSample(*map(torch.cat, zip(*parts, strict=True)))

    @property
    def has_rival(self) -> Tensor:
        """Which of each point's rivals exist, (N, R)."""
        return ~self.rivals.isnan().any(2)

    def take(self, rows: Tensor | slice) -> "CaseSample":
        return CaseSample(*(part[rows] for part in self))

    def scaled(self, factor: Tensor | float) -> "CaseSample":
        return self._replace(w=self.w * factor)

    def blocks(self, size: int) -> list["CaseSample"]:
        return [self.take(slice(start, start + size)) for start in range(0, len(self.u), size)]

    def part(self, count: int, rng: Generator) -> "CaseSample":
        """A smaller sample. That of one event keeps its leading points, which are the most evenly spread."""
        if count >= len(self.u):
            return self
        rows = slice(count) if self.w.shape[1] == 1 else torch.randperm(len(self.u), generator=rng)[:count]
        return self.take(rows).scaled(len(self.u) / count)


Placing = Callable[[Tensor], Sample]  # points as they were drawn, to what they stand for and a factor on their weights


class Cases(Protocol):
    """The settings of the constants that an estimate covers, and the events that they make."""

    if TYPE_CHECKING:  # at run time these would stand in the way of a subclass's fields

        @property
        def columns(self) -> tuple[int, ...]:
            """Of u, that hold the constants."""

        @property
        def leeway(self) -> tuple[float, ...]:
            """For each event, the sampling error that it may keep, as a multiple of that of a plain run."""

        @property
        def floor(self) -> float:
            """A smaller probability need be known only as closely as this one."""

        @property
        def work(self) -> float:
            """How many times dearer a point is than in a plain run."""

    @property
    def headline(self) -> "Cases":
        """With no more events than the first one needs."""

    @property
    def points_per_draw(self) -> int:
        """How many points come of one independent draw."""
        return 1

    @property
    def are_whole(self) -> Tensor:
        """For each event, or for all, whether its weights are expected to sum to one. They can then be made to."""
        return torch.tensor(True)

    def settings(self) -> Tensor:
        """The constants' scores in the cases that are reported, the first event's first; (cases, columns)."""

    def draw(self, belief: Belief, samples: Tensor, proposal: Mixture, counts: Tensor, rng: Generator) -> CaseSample:
        """With about `counts` (E,) points for the sake of each event. `samples` are the epistemic ones."""

    def reported(self, sums: Tensor, errors: Tensor) -> tuple[Tensor, Tensor]:
        """The probabilities (3, J, E) and their relative errors (E,), from the sums over a sample and theirs."""
        return sums, errors

    def settled(
        self, belief: Belief, samples: Tensor, proposal: Mixture | None, rng: Generator, *, thorough: bool
    ) -> "Cases":
        """These cases with all that they must find out for themselves: before a proposal is fitted, and once one is."""
        return self

    @property
    def inner(self) -> "Cases | None":
        """The cases that these wrap, if they do."""
        return None

    def extremes(self) -> Tensor:
        """Further settings, which the results need only span."""
        return self.settings()[:0]

    @property
    def unfitted(self) -> list[int]:
        """The columns that the cases set whatever the proposal says."""
        return []


@dataclass(frozen=True)
class Separate(Cases):
    """Each chosen case is an event by itself. By default there is one case, in which nothing varies."""

    columns: tuple[int, ...] = ()
    scores: Tensor = field(default_factory=lambda: torch.zeros(1, 0, dtype=FLOAT), compare=False)  # (C, columns)
    chosen: tuple[int, ...] = (0,)
    leeway: tuple[float, ...] = (1.0,)
    floor: float = 0.0
    work: float = 1.0

    @property
    def headline(self) -> "Separate":
        return replace(self, chosen=self.chosen[:1], leeway=self.leeway[:1])

    def settings(self) -> Tensor:
        return self.scores[list(self.chosen)]

    def draw(
        self,
        belief: Belief,
        samples: Tensor,
        proposal: Mixture,
        counts: Tensor,
        rng: Generator,
        place: Placing | None = None,
    ) -> CaseSample:
        """The cases share their random numbers, which keeps a curve smooth."""
        return CaseSample.without_rivals(*self._points(belief, proposal, counts, rng, place))

    def _points(
        self, belief: Belief, proposal: Mixture, counts: Tensor, rng: Generator, place: Placing | None
    ) -> Sample:
        if not self.columns:
            u, w = proposal.draw(int(counts), rng)
            u, factor = placed(belief, u, place)
            return Sample(u, (w * factor).clamp_min(TINY)[:, None])
        sizes, given = counts.long().clamp_min(FEWEST_POINTS), GivenCase.of(proposal, self.columns, self.settings())
        shared = even_uniform(rng, int(sizes.max()), belief.model.dimension + 1)
        case = torch.arange(len(sizes)).repeat_interleave(sizes)
        u = given.points(case, torch.cat([shared[:size] for size in sizes.tolist()]))
        density = (given.shares[case] * given.ratios(u)).sum(1)
        u, factor = placed(belief, u, place)
        w = (factor / (sizes[case] * density)).clamp_min(TINY)
        return Sample(u, u.new_zeros(len(u), len(sizes)).scatter_(1, case[:, None], w[:, None]))

    # A system of members sees each point as a history of one step.

    def histories(self, belief: Belief, proposal: Mixture, count: int, rng: Generator, place: Placing) -> Sample:
        u, w = self._points(
            belief, proposal, shared_out(count, torch.tensor(self.leeway, dtype=FLOAT) ** -2), rng, place
        )
        return Sample(u[:, None], w)

    def steps(self) -> Tensor:
        return self.settings()[:1]

    def is_renewed(self, u: Tensor) -> Tensor:
        return torch.zeros(u.shape[-1], dtype=torch.bool)

    def events(self, fails: Tensor) -> tuple[Tensor, Tensor]:
        return fails, torch.zeros_like(fails)


class GivenCase(NamedTuple):
    """A proposal conditioned on the case. Each case favours the components that were fitted near its constants."""

    means: Tensor  # (K, D), standard normal in the constants' columns, which therefore leave the ratios alone
    stds: Tensor  # (K, D)
    shares: Tensor  # (C, K)
    columns: list[int]
    scores: Tensor  # (C, columns)

    @staticmethod
    def of(proposal: Mixture, columns: Sequence[int], scores: Tensor) -> "GivenCase":
        at = list(columns)
        means, stds = proposal.means.clone(), proposal.stds.clone()
        is_fitted = means.any(1)  # the others are the defensive part, whose share is the same in all cases
        near = Mixture(means[:, at], stds[:, at], proposal.shares * is_fitted).log_ratios(scores).softmax(1)
        near = torch.nn.functional.normalize(near.nan_to_num(0.0) * (near > LEAST_SHARE), p=1)
        shares = torch.where(is_fitted, near * proposal.shares[is_fitted].sum(), proposal.shares)
        means[:, at], stds[:, at] = 0.0, 1.0
        used = shares.any(0)
        return GivenCase(means[used], stds[used], shares[:, used], at, scores)

    def points(self, case: Tensor, uniforms: Tensor) -> Tensor:
        """One point for each of the cases (N,), from uniform numbers (N, D + 1)."""
        edges = self.shares.cumsum(1)[case]
        component = torch.searchsorted(edges, uniforms[:, :1] * edges[:, -1:])[:, 0]
        u = torch.addcmul(self.means[component], self.stds[component], ndtri(uniforms[:, 1:]))
        u[:, self.columns] = self.scores[case]
        return u

    def ratios(self, u: Tensor, columns: Tensor | slice = slice(None)) -> Tensor:
        """Of each component's density to φ, (N, K), at points that have these columns alone."""
        components = Mixture(self.means[:, columns], self.stds[:, columns], u.new_ones(len(self.means)))
        return components.log_ratios(u).clamp_(-LARGEST_LOG / 2, LARGEST_LOG / 2).div_(math.log(2)).exp2_()


def placed(belief: Belief, u: Tensor, place: Placing | None) -> Sample:
    return place(u) if place else weighted(belief, Sample(u, u.new_ones(len(u))))


def weighted(belief: Belief, sample: Sample) -> Sample:
    """The sample with the posterior's weight, where the belief has its parameters integrated."""
    if not isinstance(belief.parameters, Integrated):
        return sample
    return Sample(sample.u, (sample.w.log() + belief.parameters.log_weight(sample.u)).exp().clamp(TINY, 1 / TINY))


def shared_out(count: int, needs: Tensor, least: float = 0.25) -> Tensor:
    """`count` points among the events in proportion to their needs (E,), with `least` of them spread evenly."""
    if len(needs) == 1:
        return needs.new_full((1,), count)
    return count * ((1 - least) * torch.nn.functional.normalize(needs, p=1, dim=0) + least / len(needs))
