"""The sizes of the double loop, and the draws before a stop: on a fresh sample that grows until its error is small."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.integrated import Integrated
from sbed.estimate.cases import Cases, CaseSample, shared_out
from sbed.estimate.estimate import Estimate
from sbed.estimate.joint_draws import DrawSize
from sbed.estimate.monte_carlo import Draws, draw
from sbed.estimate.probability import Probability, reliability_index
from sbed.estimate.proposals import Mixture
from sbed.estimate.pruning import PrunedSample, Signs, SplitSample, thin
from sbed.estimate.quantity import Quantity
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT
from sbed.problem.graph import ancestors

BLOCK = 4096  # points at a time
BREADTH_POWER, MOST_BREADTH = 0.4, 4.0  # many events take this power of their number times as many points as one

DRAWS_BEYOND_VERDICT = 10  # expected on the far side of the target at the spec's confidence
FINAL_DRAWS = (1024, 8192)  # the fewest and the most
FEWEST_DRAWS = 256  # to which a whole sample's size may press them

ERROR_FLOOR = 0.009  # sampling error is driven to 1%, or to a quarter of stop.cov if that is less,
SURROGATE_ERROR = 0.3  # or to this share of stop.cov where each point costs a prediction,
PRUNED_ERROR_SHARE = 0.3  # or only to this share of the draws' spread, beside which it adds under 5%
WHOLE_ERROR_SHARE, WIDEST_LOG_SPREAD = 0.25, 0.5  # the same for a whole sample, of the spread of log pf up to this

FIRST_SIZE, SMALLEST_WHOLE = 8192, 512  # points of a pruned sample before it grows, and of a whole one
PRUNED_SPARE, WHOLE_SPARE = 1.1, 1.2  # on the size that the error asks for
EVENLY = 0.1  # of a pruned sample is spread over all events, and the rest goes to those that lack points
FASTEST_GROWTH = 16  # at once, lest a rough error decide the size
TRIES = 3  # at the size of a whole sample

MOST_NUMBERS = 20_000_000  # in memory at once: points times variables, or times events
FEWEST_NUMBERS = 4  # that a point is counted as
MOST_KERNEL_ENTRIES = 4e8  # a few seconds' work
ALWAYS_AFFORDABLE = 20_000  # points
MULTIPLICATIONS = 100  # that take as long as one entry of a kernel matrix
WEIGHT_ENTRIES = 250  # such entries that take as long as drawing a point and weighing it by the posterior
LIKELIHOOD_ENTRIES = 8  # and as one value in the evidence's likelihood
FIELD_ENTRIES = 1  # and as one point of a field in a formula; this lets a large field take ten seconds or so
CHEAP_POINTS, FEWEST_VALUES = 32, 300_000  # a whole sample shrinks with a field of more points than this, to this many
CASE_ENTRIES = 100  # and as drawing a point for one of many cases


@dataclass(frozen=True)
class Sizes:
    """How many points, draws and anchors the double loop takes, in an iteration and before a stop."""

    quick_points: int
    quick: DrawSize
    final_anchors: int
    final_points: int = 0  # kept of a pruned sample
    final_values: int = 0  # draws times points of a whole sample
    most_draws: int | None = None  # where no verdict needs the far tail of the draws


# A chain is a surrogate whose inputs differ from draw to draw, which makes each draw dear.
# Beside uncertain parameters a surrogate's fine structure counts for little, so few anchors will do.
PRUNED = Sizes(384, DrawSize(256, 40), final_anchors=96, final_points=1536)
PRUNED_CHAIN = Sizes(256, DrawSize(128, 24), final_anchors=48, final_points=768, most_draws=384)
WHOLE = Sizes(2048, DrawSize(128, 40), final_anchors=48, final_values=40_000_000)
WHOLE_CHAIN = Sizes(256, DrawSize(128, 12), final_anchors=12, final_values=3_000_000)


def stays_whole(belief: Belief, quantity: Quantity) -> bool:
    """Whether a few epistemic samples cannot tell which points surely fail or hold, so that none is pruned."""
    return bool(belief.parameters.count) or quantity.needs_depth


def is_chain(belief: Belief) -> bool:
    problem = belief.problem
    inputs = [source for name in belief.surrogates for source in problem.nodes[name].inputs]
    drawn = {*belief.surrogates, *(problem.parameters if belief.parameters.count else ())}
    return bool(ancestors(problem, inputs) & drawn)


def sizes_for(belief: Belief, cases: Cases, quantity: Quantity) -> Sizes:
    if stays_whole(belief, quantity):
        sizes = WHOLE_CHAIN if is_chain(belief) else WHOLE
        if (dearness := belief.model.points / CHEAP_POINTS) > 1:
            quick, final = max(sizes.quick_points / dearness, WHOLE_CHAIN.quick_points), sizes.final_values / dearness
            sizes = replace(sizes, quick_points=int(quick), final_values=int(max(final, FEWEST_VALUES)))
    else:
        sizes = PRUNED_CHAIN if is_chain(belief) else PRUNED
    breadth = min(len(cases.leeway) ** BREADTH_POWER, MOST_BREADTH)
    return replace(
        sizes, quick_points=int(breadth * sizes.quick_points), final_points=int(breadth * sizes.final_points)
    )


def worth_of(cases: Cases, mass: Tensor) -> Tensor:
    """The worth of a unit of each event's probability (E,), relative to the first event's."""
    tolerance = mass.new_tensor(cases.leeway) * mass.clamp_min(cases.floor + TINY**0.5)
    return tolerance[0] / tolerance


@dataclass(frozen=True)
class FinalDraws:
    """Posterior draws of pf, on a sample that grows until its error is small beside `stop.cov` or their spread."""

    belief: Belief
    quick: Estimate
    proposal: Mixture
    needs_tail: bool
    rng: Generator

    def draws(self) -> Draws:
        confidence = self.belief.problem.stop.confidence
        count = min(FINAL_DRAWS[1], max(FINAL_DRAWS[0], math.ceil(DRAWS_BEYOND_VERDICT / (1 - confidence))))
        if stays_whole(self.belief, self.quick.quantity):
            return self._on_whole_sample(count)
        most = None if self.needs_tail else self._sizes.most_draws
        return self._draw(self._grown_sample(), min(count, most or count))

    @cached_property
    def _sizes(self) -> Sizes:
        return sizes_for(self.belief, self.quick.cases, self.quick.quantity)

    @cached_property
    def _worth(self) -> Tensor:
        return worth_of(self.quick.cases, self.quick.event_mass)

    @cached_property
    def _wanted(self) -> Tensor:
        """The relative sampling error that each event may keep."""
        cov, cases, events = self.belief.problem.stop.cov, self.quick.cases, _judged(self.quick.draws)
        least = SURROGATE_ERROR * cov if self.belief.surrogates else min(ERROR_FLOOR, cov / 4)
        if stays_whole(self.belief, self.quick.quantity):
            beside = [WHOLE_ERROR_SHARE * min(_log_spread(pf), WIDEST_LOG_SPREAD) for pf in events]
        else:
            beside = [PRUNED_ERROR_SHARE * pf.spread for pf in events]
        below_floor = (cases.floor / self.quick.event_mass.clamp_min(TINY**0.5)).clamp_min(1.0)
        below_floor[0] = 1.0  # the first event's probability is the run's answer, however small
        return (least * below_floor * below_floor.new_tensor(cases.leeway)).maximum(below_floor.new_tensor(beside))

    def _lack(self, errors: Tensor) -> Tensor:
        """The factor by which each event's sample is too small."""
        return (errors / self._wanted).square()

    @cached_property
    def _needs(self) -> Tensor:
        """The points that each event needs, going by the quick sample."""
        had = shared_out(1, torch.tensor(self.quick.cases.leeway, dtype=FLOAT) ** -2)
        return had * self._lack(_errors(self.quick.draws)) + TINY

    def _sample(self, counts: Tensor) -> CaseSample:
        return self.quick.cases.draw(self.belief, self.quick.epistemic_samples, self.proposal, counts, self.rng)

    def _draw(self, points: PrunedSample, count: int) -> Draws:
        quick, size = self.quick, DrawSize(count, self._sizes.final_anchors)
        return draw(
            self.belief,
            quick.cases,
            points,
            quick.epistemic_samples,
            quick.quantity,
            size,
            self.rng,
            updating=quick.updating,
        )

    def _grown_sample(self) -> PrunedSample:
        belief, cases = self.belief, self.quick.cases
        entries = (_kernel_entries(belief) + CASE_ENTRIES * bool(cases.columns)) * cases.work
        affordable = max(ALWAYS_AFFORDABLE, int(MOST_KERNEL_ENTRIES / max(entries, 1)))
        most = min(MOST_NUMBERS // max(belief.model.dimension, FEWEST_NUMBERS), affordable)
        at_once = MOST_NUMBERS // (FEWEST_NUMBERS * len(cases.leeway))
        parts, points, size, more = list[SplitSample](), 0, 0, FIRST_SIZE
        needs, had = self._needs, torch.zeros_like(self._needs)
        while True:
            counts = shared_out(more, needs, EVENLY)
            for block in self._sample(counts).blocks(BLOCK):
                signs = Signs.of(belief, block, self.quick.epistemic_samples)
                parts.append(SplitSample.of(block, signs).scaled(counts))  # a round counts as much as it gave an event
                points += len(block.u)
            size, had = size + more, had + counts
            most = min(most, max(ALWAYS_AFFORDABLE, affordable * size // points))  # a history may be many points
            split = SplitSample.joined(parts).scaled(1 / had)
            lack = self._lack(split.tally.errors(cases.are_whole))
            if lack.max() <= 1 or size >= most or split.doubtful.w.numel() > MOST_NUMBERS:
                return thin(split, self._worth, self._sizes.final_points, self.rng)
            needs = had * (PRUNED_SPARE * lack.nan_to_num(0.0) - 1).clamp_min(TINY)
            more = min(max(BLOCK, int(needs.sum())), (FASTEST_GROWTH - 1) * size, most - size, at_once)

    def _on_whole_sample(self, count: int) -> Draws:
        belief, sizes, quick = self.belief, self._sizes, self.quick
        most = MOST_NUMBERS // max(belief.model.dimension, FEWEST_NUMBERS, len(quick.cases.leeway))
        if belief.epistemic_dimension:
            most = min(most, sizes.final_values // FEWEST_DRAWS)
        draws, size = quick.draws, 0
        for _ in range(TRIES):
            lack = float(self._lack(_errors(draws)).max())
            known = size or min(len(quick.by_event.u), sizes.quick_points)
            needed = min(max(SMALLEST_WHOLE, int(WHOLE_SPARE * known * lack)), most)
            if size and (lack <= 1 or needed <= size):
                break
            size = needed
            sample = self._sample(shared_out(size, self._needs))
            draws = self._draw(PrunedSample(sample, self._worth), min(count, sizes.final_values // size))
        return draws


def _judged(draws: Draws) -> tuple[Probability, ...]:
    return draws.quantity, *draws.events[1:]


def _errors(draws: Draws) -> Tensor:
    return torch.tensor([pf.sampling_cov for pf in _judged(draws)], dtype=FLOAT)


def _kernel_entries(belief: Belief) -> float:
    """Roughly what one point costs."""
    sizes = [(len(surrogate.x), surrogate.members) for surrogate in belief.surrogates.values()]
    passes = 2 * len(sizes) + 1 if is_chain(belief) else 1
    likelihood = belief.parameters.posterior.likelihood if isinstance(belief.parameters, Integrated) else None
    weighing = WEIGHT_ENTRIES + LIKELIHOOD_ENTRIES * likelihood.work if likelihood else 0
    return (
        sum(members * n * (1 + n / MULTIPLICATIONS) for n, members in sizes) * passes
        + weighing
        + FIELD_ENTRIES * belief.model.points
    )


def _log_spread(probability: Probability) -> float:
    beta = reliability_index(probability.central)
    return float(beta.std(correction=0)) * max(float(beta.median()), 1.0)
