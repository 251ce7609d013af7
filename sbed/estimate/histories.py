"""Cases that follow each other in time, so that a structure has failed by a step if it fails in any up to it.

A sample point is a history: the lasting variables x once, and the renewed ones y at each step. One step, k with
chance πₖ, has its x and y from the proposal, and the other steps keep their own law. By the balance heuristic (Veach
and Guibas, 1995) the history's density over φ is

    Σₖ πₖ Σ_c share_kc · r_c(x) · r_c(yₖ),   with r_c the ratio of component c to φ.

Every history serves all steps, so the cumulative curve is smooth and never falls.
Shapes: N histories, S steps, D variables, K components, M chosen steps, R kept steps.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from typing import Literal

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.estimate.cases import Cases, CaseSample, GivenCase, Placing, placed
from sbed.estimate.inspections import Inspector, Schedule
from sbed.estimate.proposals import Mixture, Sample
from sbed.estimate.worst_steps import WorstSteps
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT, even_uniform, normal, resample

Kind = Literal["cumulative", "annual"]
BLOCK_STEPS = 32_768  # of histories at a time
PILOT = 96  # histories that show how far a margin may be off
POINTS_PER_HISTORY = 3  # a history is kept as its worst step up to each chosen one, and those often coincide
STEPS_PER_POINT = 8  # that take as long to draw and rank as one point of a plain run takes to judge
LATEST, EVERY_STEP = 0.1, 0.2  # the share of an event's steps that it favours, and of its histories that favour any
NONE_SURVIVE = 1e-9
# The sampling error allowed, against a plain run's: at the stated value or a crossing, elsewhere, and of the one
# among the cumulative and annual probabilities that is not judged.
KEY_LEEWAY, LEEWAY, BESIDE_LEEWAY = 1.6, 3.2, 12.0


@dataclass(frozen=True)
class Steps(Cases):
    """The events are the chosen steps under the first of `kinds`, and then under the second.

    An annual probability is that of failing in the step, given survival until then. It needs the cumulative one.
    """

    columns: tuple[int, ...]
    scores: Tensor = field(compare=False)  # (S, columns) of every step
    chosen: tuple[int, ...]
    leeway: tuple[float, ...]
    floor: float
    renewed: tuple[int, ...]  # the columns of u that are drawn anew at each step
    kinds: tuple[Kind, ...]
    schedule: Schedule = ()  # each event is given that the inspections before its step showed nothing new
    inspector: Inspector | None = field(default=None, compare=False)

    @property
    def work(self) -> float:
        inspecting = max(self.teeth) * self.inspector.work if self.inspector else 0
        return 1 + (max(self.chosen) + 1) / (STEPS_PER_POINT * self.points_per_draw) + inspecting / STEPS_PER_POINT

    @property
    def teeth(self) -> list[int]:
        """For each event, the number of inspections before it."""
        return [bisect_left(self.schedule, step) for step in self.chosen] * len(self.kinds)

    @property
    def points_per_draw(self) -> int:
        return min(POINTS_PER_HISTORY, len(self.leeway))

    @property
    def headline(self) -> "Steps":
        kinds = self.kinds if self.kinds[0] == "annual" else self.kinds[:1]
        return replace(self, chosen=self.chosen[:1], leeway=self.leeway[:: len(self.chosen)][: len(kinds)], kinds=kinds)

    @property
    def are_whole(self) -> Tensor:
        return torch.tensor([kind != "annual" for kind in self.kinds for _ in self.chosen])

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
        chances, count = self._step_chances(counts), int(counts.sum()) // self.points_per_draw
        given = GivenCase.of(proposal, self.columns, self.scores[: len(chances)])
        favoured = resample(rng, chances, count)
        drawn = given.points(favoured, even_uniform(rng, count, belief.model.dimension + 1))
        (u, posterior), is_renewed = placed(belief, drawn, place), self.is_renewed(drawn)
        worst_steps = WorstSteps(belief, samples, given.columns, given.scores, is_renewed)
        alike, parts = favoured.bincount()[favoured], []
        some = slice(None, None, math.ceil(count / PILOT))
        doubt = worst_steps.doubt(_histories(u[some], favoured[some], given, is_renewed, rng))
        for rows in torch.arange(count).split(max(BLOCK_STEPS // len(chances), 1)):
            histories = _histories(u[rows], favoured[rows], given, is_renewed, rng)
            margins, by_step = worst_steps.margins(histories), _densities(histories, drawn[rows], given, is_renewed)
            w = (posterior[rows] / (count * by_step @ chances)).clamp_min(TINY)
            worst = worst_steps.so_far(margins)
            parts.append(self._failed_by(histories, self._merged(worst, margins[0], doubt), w))
            if "annual" not in self.kinds:
                continue
            if belief.parameters.count:  # any step may then be the first to fail, so each history serves its own
                may_be_first = favoured[rows, None] == torch.arange(len(chances))
                w = posterior[rows] / (alike[rows] * by_step.gather(1, favoured[rows, None])[:, 0])
            else:
                before = torch.nn.functional.pad(margins[0].cummin(1).values, (1, -1), value=torch.inf)
                may_be_first = (margins[0] <= doubt) & (before >= -doubt) & (margins[0] <= before)
            parts.append(self._first_fails_in(histories, worst, may_be_first, w.clamp_min(TINY)))
        sample = CaseSample.joined(parts)
        return sample._replace(w=self._inspected(belief, sample.u, sample.w))

    def reported(self, sums: Tensor, errors: Tensor) -> tuple[Tensor, Tensor]:
        if self.inspector and self.schedule:
            errors = errors.hypot(
                errors.new_tensor([self.inspector.after(self.schedule[:n]).error for n in self.teeth])
            )
        if "annual" not in self.kinds:
            return sums, errors
        annual, cumulative = self._events("annual"), self._events("cumulative")
        before = (sums[0, :, cumulative] - sums[0, :, annual]).clamp_min(0.0)
        survival_error = (errors[cumulative] * before.mean(0) / (1 - before.mean(0)).clamp_min(TINY)).clamp_max(1.0)
        sums, errors = sums.clone(), errors.clone()
        sums[..., annual] = torch.where(1 - before > NONE_SURVIVE, sums[..., annual] / (1 - before), 1.0)
        errors[annual] = errors[annual].hypot(survival_error)
        return sums, errors

    def histories(self, belief: Belief, proposal: Mixture, count: int, rng: Generator, place: Placing) -> Sample:
        """Whole ones, (N, S, D), with their weight in each event."""
        chances = self._step_chances(torch.tensor(self.leeway, dtype=FLOAT) ** -2)
        given, favoured = GivenCase.of(proposal, self.columns, self.steps()), resample(rng, chances, count)
        drawn = given.points(favoured, even_uniform(rng, count, belief.model.dimension + 1))
        (u, factor), is_renewed = place(drawn), self.is_renewed(drawn)
        histories = _histories(u, favoured, given, is_renewed, rng)
        w = factor / (count * _densities(histories, drawn, given, is_renewed) @ chances)
        return Sample(histories, self._inspected(belief, u, w[:, None].expand(-1, len(self.leeway))))

    def steps(self) -> Tensor:
        return self.scores[: max(self.chosen) + 1]

    def is_renewed(self, u: Tensor) -> Tensor:
        """(D,)"""
        return torch.zeros(u.shape[-1], dtype=torch.bool).index_fill_(0, torch.tensor(self.renewed).long(), True)

    def events(self, fails: Tensor) -> tuple[Tensor, Tensor]:
        """From whether each step fails, (N, S): whether each event happens, and whether an earlier failure bars it."""
        by_then = fails.cummax(1).values
        before = torch.nn.functional.pad(by_then, (1, 0))[:, list(self.chosen)]
        by_then = by_then[:, list(self.chosen)]
        each = [(by_then & ~before, before) if kind == "annual" else (by_then, before & False) for kind in self.kinds]
        return torch.cat([happens for happens, _ in each], 1), torch.cat([barred for _, barred in each], 1)

    def _inspected(self, belief: Belief, u: Tensor, w: Tensor) -> Tensor:
        """The weights (N, E) after each event's inspections, which leave pf given the parameters as it is."""
        if not (self.inspector and any(self.teeth)) or belief.parameters.count:
            return w
        return torch.where(w > 0, (w * self.inspector.weights(u, self.schedule, self.teeth)).clamp_min(TINY), w)

    def _events(self, kind: Kind) -> slice:
        start = self.kinds.index(kind) * len(self.chosen)
        return slice(start, start + len(self.chosen))

    def _step_chances(self, counts: Tensor) -> Tensor:
        """π. A cumulative event favours its latest steps, at least those since the chosen one before it."""
        chosen, steps = torch.tensor(self.chosen)[:, None], torch.arange(max(self.chosen) + 1)
        previous = torch.where(chosen > chosen.T, chosen.T, -1).amax(1, keepdim=True)
        spans = (steps <= chosen, (steps <= chosen) & (steps > previous.minimum((1 - LATEST) * chosen)))
        every, latest = (span.to(FLOAT) / span.sum(1, True) for span in spans)
        chances = counts[self._events("cumulative")] @ torch.lerp(latest, every, EVERY_STEP)
        if "annual" in self.kinds:
            chances = chances.index_add(0, chosen[:, 0], counts[self._events("annual")])
        return chances / chances.sum()

    def _merged(self, worst: Tensor, margins: Tensor, doubt: float) -> Tensor:
        """The worst steps (N, S, R), with fewer different ones where the margins (N, S) are beyond `doubt`.

        The first sure failure stands for all after it. Of the surely safe steps the worst stays in view, and so does
        that up to the stated step; an earlier one stands for the others.
        """
        if doubt == math.inf:
            return worst
        least, steps = margins.cummin(1).values, torch.arange(margins.shape[1])
        first_failed, last_safe = (least >= -doubt).sum(1, keepdim=True), (least > doubt).sum(1, keepdim=True) - 1
        worst_safe = worst[..., 0].gather(1, last_safe.clamp_min(0))
        earlier = torch.where(steps >= self.chosen[0], self.chosen[0], min(self.chosen))
        return worst.gather(1, torch.where(steps < worst_safe, earlier, steps.minimum(first_failed))[..., None])

    def _failed_by(self, histories: Tensor, worst: Tensor, w: Tensor) -> CaseSample:
        """A point for each run of chosen steps up to which a history has the same worst steps."""
        chosen, order = torch.tensor(self.chosen).sort()
        worst = worst[:, chosen]  # (N, M, R)
        is_new = (worst.diff(dim=1, prepend=worst[:, :1] - 1) != 0).any(2)
        history, steps = is_new.nonzero()[:, 0], worst[is_new]
        weights = w.new_zeros(len(history), len(self.leeway))
        row = is_new.flatten().cumsum(0).view_as(is_new) - 1
        weights[row, order + self._events("cumulative").start] = w[:, None]
        points = histories[history[:, None], steps]
        rivals = points.masked_fill((steps == steps[:, :1])[..., None], torch.nan)
        return CaseSample(points[:, 0], weights, rivals, torch.zeros(len(history), dtype=torch.bool))

    def _first_fails_in(self, histories: Tensor, worst: Tensor, may_be_first: Tensor, w: Tensor) -> CaseSample:
        """A point for each chosen step that `may_be_first` (N, S) to fail. Its rivals are the worst steps before."""
        history, event = may_be_first[:, self.chosen].nonzero().T
        step, weights = torch.tensor(self.chosen)[event], w.new_zeros(len(history), len(self.leeway))
        weights[torch.arange(len(history)), event + self._events("annual").start] = w[history]
        rivals = histories[history[:, None], worst[history, step - 1]].masked_fill(step[:, None, None] == 0, torch.nan)
        return CaseSample(histories[history, step], weights, rivals, torch.ones(len(history), dtype=torch.bool))


def _histories(u: Tensor, favoured: Tensor, given: GivenCase, is_renewed: Tensor, rng: Generator) -> Tensor:
    """(N, S, D), each of which passes through its point u (N, D) at its favoured step."""
    histories = u[:, None].repeat(1, len(given.scores), 1)
    histories[..., is_renewed] = normal(rng, *histories.shape[:2], int(is_renewed.sum()))
    histories[..., given.columns] = given.scores
    histories[torch.arange(len(u)), favoured] = u
    return histories


def _densities(histories: Tensor, drawn: Tensor, given: GivenCase, is_renewed: Tensor) -> Tensor:
    """Over φ, had each step been the favoured one; (N, S). The lasting variables are as they were `drawn`."""
    lasting = given.ratios(drawn[:, ~is_renewed], ~is_renewed)
    if not is_renewed.any():
        return lasting @ given.shares.T
    renewed = given.ratios(histories[..., is_renewed].flatten(0, 1), is_renewed).unflatten(0, histories.shape[:2])
    return (renewed.mul_(given.shares) @ lasting[..., None])[..., 0]
