"""Experiments that look for what the fitted model cannot see.

A surrogate that has met one smooth branch of a limit state is sure of it everywhere. So before a stop, hypotheses
are set against it: each says that another branch takes over in some direction and fails with a probability that
would matter. A result refutes those that would have given a lower margin there. This module says whether a probe is
due, and `probe_places` where it goes.
"""

from dataclasses import dataclass
from statistics import fmean

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.surrogates.results import FEW_INPUTS
from sbed.design.candidates import cheapest_decision, choice_at, costs
from sbed.design.goals.goal import MODE_THAT_MATTERS, SMALLEST_PF
from sbed.design.progress import Progress
from sbed.design.review import Review
from sbed.design.vetoes.inferred_modes import unvisited
from sbed.design.vetoes.node_view import NodeView
from sbed.design.vetoes.probe_places import MOST_INPUTS, ProbeEffort, most_refuting, off_plateau
from sbed.design.vetoes.repeatability import close_repeat
from sbed.estimate.estimate import Estimate
from sbed.estimate.sensitivity import Sensitivity
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT
from sbed.problem.graph import ancestors
from sbed.problem.records import Choice, Purpose

# Signs of several branches call for a search of every gap. In many inputs the probes can only be a sample.
SMOOTH_FEW = ProbeEffort(2048, 0.008, 9, narrowing=1.5)
ROUGH_FEW = ProbeEffort(4096, 0.007, 5, 4, narrowing=4.5)
SMOOTH_MANY = ProbeEffort(2048, 0.025, 4, 0.5, least=4)
ROUGH_MANY = ProbeEffort(4096, 0.006, 4, 1.5, least=2)
# A probe that lands on a plateau refutes only what would have risen off it, so it takes many more.
PLATEAU_MANY = ProbeEffort(16384, 0.001, 4, 2.5, checks=0.97, slack=0.12, least=2)
# Visits to inferred modes and early probes count towards those limits, and may use them up. So the search goes on to
# this many times the limit, while a probe can refute this share of the hypotheses.
OVERRUN, OVERRUN_WORTH = 2, 0.03
FLAT_PROBES = 2  # while all results are equal: this many for each input, and for two more
LEAST_EFFECT = 0.3  # that a node is credited with, since what it hides may be larger than what it shows
FAR_OUT, APART = 2.5, 0.2  # modes this far out, with a cosine below this, are on different branches

# Parameters hold a stop back without moving a node's inputs if they have this many times the variance of those that
# move them, and this share of all.
OUTWEIGHS, HOLDS_BACK = 3.0, 0.25
# In few inputs the first probes come early, if they are worth this many times the least. Outside this range of pf, a
# rough estimate is no guide to how far out they belong. The budget has no say, so an extended run keeps its path.
EARLY_WORTH, EARLY_PF = 2.0, (1e-9, 0.05)
EARLY_PROBES = 3  # for each input
EARLY_FAILURES = 2  # once more results fail, failure lies all round, and far probes refute little


@dataclass(frozen=True)
class Probes:
    """Runs the solver where a result would refute the most hypotheses of a missed failure mode."""

    most: int | None

    def acquire(self, belief: Belief, estimate: Estimate, progress: Progress, size: float | None) -> list[Choice]:
        """The probes that are due. `size` is the probability of a missed mode that would matter, if any could."""
        belief, choices, rng = belief.fantasize(progress.pending), list[Choice](), progress.rng("probe")
        for name in filter(belief.sources.__contains__, belief.surrogates):  # others serve the evidence alone
            while len(choices) < max(progress.slots, 1) and (view := self._view(belief, name)):
                if (x := self._next(view, estimate, progress, _probed(view, progress, choices), size, rng)) is None:
                    break
                choices.append(choice_at(view.decision, x, Purpose.PROBE))
                belief = belief.fantasize(choices[-1:])
        return choices

    def instead_of(
        self, best: Choice, review: Review, belief: Belief, chosen: list[Choice], rng: Generator
    ) -> Choice | None:
        """A probe that the stop will need anyway, where it can do the surrogate's learning too."""
        estimate, progress = review.for_choice.estimate, review.progress
        for name in filter(belief.surrogates.__contains__, belief.problem.decisions[best.decision].evaluate):
            if not (view := self._view(belief, name)) or view.decision.name != best.decision:
                continue
            if parameters_hold_back(belief, estimate.sensitivity, name):
                # Where the run will end is not known yet, so they look for as small a mode as may come to matter.
                size = MODE_THAT_MATTERS * (review.goal.target or max(estimate.draws.quantity.interval[0], SMALLEST_PF))
                x = self._next(view, estimate, progress, _probed(view, progress, chosen), size, rng)
            else:
                x = self._early(view, review, _probed(view, progress, chosen), rng)
            if x is not None:
                return choice_at(view.decision, x, Purpose.PROBE)
        return None

    def _view(self, belief: Belief, node: str) -> NodeView | None:
        decision = None if self.most == 0 else cheapest_decision(belief, node, exact_first=True)
        return view if decision and (view := NodeView(belief, node, decision)).space.rank else None

    def _early(self, view: NodeView, review: Review, done: int, rng: Generator) -> Tensor | None:
        """In few inputs the probes surround the middle, which shows a response's shape better than its boundary."""
        problem, estimate, rank = review.problem, review.estimate, view.space.rank
        most = min(EARLY_PROBES * rank, self.most or ROUGH_FEW.most_in(rank))
        is_plain = view.is_whole_model and not (problem.parameters or estimate.cases.columns)
        if not is_plain or rank > FEW_INPUTS or done >= most:
            return None
        pf = float(estimate.draws.quantity.central.median())
        size = EARLY_PF[0] < pf < EARLY_PF[1] and review.goal.missed_mode(pf, review.goal.likely_end(pf))
        if not size or (view.limit_state(view.surrogate.x)[1:] <= 0).sum() > EARLY_FAILURES:
            return None
        modes = view.modes(estimate, rng)[0]
        x, refutable = most_refuting(view, modes, size, SMOOTH_FEW, rng)
        worth = EARLY_WORTH * SMOOTH_FEW.worth_in(rank)
        return x if self._value(view, modes, review.progress) * refutable > worth else None

    def _next(
        self, view: NodeView, estimate: Estimate, progress: Progress, done: int, size: float | None, rng: Generator
    ) -> Tensor | None:
        """None once a probe would add little. `size` is that of a missed mode to look for, if any could matter."""
        rank = view.space.rank
        if view.surrogate.is_flat and len(view.surrogate.data.y) > 1:
            most = self.most or FLAT_PROBES * (min(rank, MOST_INPUTS) + 2)
            return off_plateau(view, size, done / most, rng) if size is not None and done < most else None
        centres, shares = view.modes(estimate, rng)
        effort = _effort(view, centres)
        most = self.most or effort.most_in(rank)
        x = unvisited(view, centres, shares) if done < OVERRUN * most else None
        value = 1.0 if self.most else self._value(view, centres, progress)
        overrun = 1 if view.belief.problem.size else OVERRUN  # a sizing pays anew for each design that it probes
        if x is None and size is not None and done < (self.most or overrun * value * most):
            x, refutable = most_refuting(view, centres, size, effort, rng)
            worth = OVERRUN_WORTH if done >= value * most else effort.worth_in(rank) * (done >= effort.least)
            x = x if value * refutable > worth else None
        return close_repeat(view, estimate, rng) if x is None and size is not None else x

    def _value(self, view: NodeView, modes: Tensor, progress: Progress) -> float:
        """Of a probe of this node, against one of a solver that is the whole model; at most one.

        It is less for a node with few of the variables, for one that moves g little, and for a dear decision.
        A collapse is a failure whatever the node's part in g.
        """
        problem, share = view.belief.problem, 1.0
        if not view.is_whole_model and view.decision.on_failure != "unsafe":
            g = view.limit_state(view.space.inputs(modes))
            moved = float((g[1:] - g[0]).abs().max() / g[0].abs().clamp_min(TINY)) if len(modes) else 1.0
            random = sum(variable.law.family != "constant" for variable in problem.variables.values())
            share = min(max(moved, LEAST_EFFECT), 1.0) * min(view.space.rank / max(random, 1), 1.0)
        usual = fmean(seen.cost for seen in progress.observations) if progress.observations else 0.0
        middle = view.placed(torch.zeros(1, view.space.rank, dtype=FLOAT))[0]
        return share / max(float(costs(view.belief, view.decision, middle)) / usual if usual else 1.0, 1.0)


def _effort(view: NodeView, modes: Tensor) -> ProbeEffort:
    rank, unit = view.space.rank, torch.nn.functional.normalize(modes[modes.norm(dim=1) > FAR_OUT])
    lie_apart = rank > 2 and bool((unit @ unit.T < APART).any())
    is_rough = view.is_rough or lie_apart or view.decision.on_failure == "unsafe"
    if rank <= FEW_INPUTS:
        return ROUGH_FEW if is_rough else SMOOTH_FEW
    return PLATEAU_MANY if view.middle_is_flat else ROUGH_MANY if is_rough else SMOOTH_MANY


def _probed(view: NodeView, progress: Progress, chosen: list[Choice]) -> int:
    done = (seen.choice for seen in progress.observations if not seen.failed)
    probes = [choice for choice in (*done, *progress.pending, *chosen) if choice.purpose == Purpose.PROBE]
    problem = view.belief.problem
    inputs = problem.nodes[view.node].inputs
    own = [choice.inputs for choice in probes if view.node in problem.decisions[choice.decision].evaluate]
    x = torch.tensor([[one[name] for name in inputs] for one in own], dtype=FLOAT).view(len(own), len(inputs))
    return int(view.bears_on(x).sum())


def parameters_hold_back(belief: Belief, sensitivity: Sensitivity, node: str) -> bool:
    """Whether measurements are still to come that will not move the node's inputs, and so not outdate a probe."""
    problem = belief.problem
    upstream = ancestors(problem, problem.nodes[node].inputs)
    parts = dict(zip(problem.parameters, sensitivity.parameters.tolist(), strict=False))
    moving = sum(part for name, part in parts.items() if name in upstream)
    return sum(parts.values()) - moving > max(OUTWEIGHS * moving, HOLDS_BACK * sensitivity.total)
