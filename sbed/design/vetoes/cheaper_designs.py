"""Experiments that could change the chosen design."""

import math
from dataclasses import replace

import torch

from sbed.belief.belief import Belief, stack
from sbed.design.budget import Budget, cost_of
from sbed.design.candidates import cheapest_decision, choice_at, feasible_for, workable
from sbed.design.levels import levels, with_chance_to_fail
from sbed.design.review import Review
from sbed.design.sizing.search import GLANCE, Design, Search
from sbed.design.sizing.trials import PLAUSIBLE, SAVING, Trial, trial_of
from sbed.estimate.sigma_points import SigmaPoints
from sbed.numerics.sampling import FLOAT
from sbed.problem.records import Choice, Purpose

EARLY = 0.8  # of the lead that keeps a run going, so that a thorough estimate seldom finds more
MATTERS = 0.5  # in β above the wanted index, up to which doubt about a check can change a design
TOWARDS_EDGE = torch.linspace(0.4, 2.0, 161, dtype=FLOAT)  # multiples of a worst point
LEAST_DOUBT = 0.003  # in β; a rival with less leads by the error of an estimate, which no run can lower
# The edge of a region where the solver fails can stay in doubt however many runs are made at one design beside it.
MOST_AT_BREAKDOWN, SAME_DESIGN = 8, 0.01
LEVELS = 8  # that are tried of a test


def rival_runs(review: Review) -> list[Choice]:
    """At the worst point of the cheapest plausible design, which a result there either refutes or brings nearer."""
    trial, progress, choices = trial_of(review.estimate), review.progress, list[Choice]()
    search, rival, rng = trial.hopeful, trial.rival, progress.rng("rivals")
    while len(choices) < max(progress.slots, 1) and trial.lead(rival) > EARLY:
        if expected := [*progress.pending, *choices]:
            belief = trial.search.checks.belief.fantasize(expected)
            search = replace(search, checks=replace(search.checks, belief=belief))
            rival = search.best_of_all(search.taken_over(rival), GLANCE, rng)
        if trial.lead(rival) <= EARLY or not (choice := _run_for(review.belief, trial, search, rival)):
            break
        choices.append(choice)
    return choices


def _run_for(belief: Belief, trial: Trial, search: Search, rival: Design) -> Choice | None:
    """None where the doubt that counts lies beside the worst points, since the usual acquisition serves that."""
    checks, indices, worst = search.checks, rival.indices, rival.worst
    highest = indices.at(PLAUSIBLE).minimum(worst.points.norm(dim=-1) + MATTERS)
    doubt = ((highest - indices.at(-PLAUSIBLE)) / (2 * PLAUSIBLE) * worst.counts)[0]
    unseen = 0.0 if trial.standing.shortfall else max(search.corrections[-1].unseen)
    design = checks.space.named(rival.shares)
    if trial.is_at_breakdown and _runs_at(belief, design) >= MOST_AT_BREAKDOWN:
        return None
    shares = checks.space.design_of(design)
    for place in doubt.flatten().argsort(descending=True).tolist():
        row, column = divmod(place, doubt.shape[1])
        if not doubt[row, column] > max(unseen, LEAST_DOUBT):
            break
        check, point = checks.all[row], worst.points[0, row, column]
        # A run that may give no result shows only a sign, which teaches most at the edge itself.
        points = point[None] if check.formula else TOWARDS_EDGE[:, None] * point
        values = checks.inputs(shares.expand(len(points), -1), points)
        values |= {name: torch.full_like(values[name], x) for name, x in design.items()}
        nodes = _by_doubt(checks.belief, check.nodes, values)
        decisions = [cheapest_decision(belief, node, exact_first=True) for node in nodes]
        for decision in filter(None, decisions if check.formula else [belief.problem.decisions[check.name]]):
            x = stack(checks.belief.nodes(values, belief.typical, decision.inputs), decision.inputs)
            x = feasible_for(belief, decision)(x)
            if len(x := x[workable(checks.belief, decision, x)]):
                lean = x[:, 0] if check.formula else (checks.belief.classifiers[check.name].chance(x) - 0.5).abs()
                return choice_at(decision, x[lean.argmin()], Purpose.DESIGN)
    return None


def _runs_at(belief: Belief, design: dict[str, float]) -> int:
    """How many experiments were made at nearly these constants."""
    places = (seen.choice.inputs for seen in belief.observations)
    return sum(
        not design.keys().isdisjoint(at)
        and all(math.isclose(at.get(name, value), value, rel_tol=SAME_DESIGN) for name, value in design.items())
        for at in places
    )


def _by_doubt(belief: Belief, nodes: tuple[str, ...], values: dict[str, torch.Tensor]) -> list[str]:
    """The nodes, first the one that is least known at this point against the spread of its own results."""
    if len(nodes) < 2:
        return list(nodes)
    values = belief.nodes(values, belief.typical, nodes)

    def doubt(name: str) -> float:
        surrogate, x = belief.surrogates[name], stack(values, belief.problem.nodes[name].inputs)
        return float((surrogate.value(x, 1.0) - surrogate.value(x, -1.0)).median()) / surrogate.data.spread

    return sorted(nodes, key=doubt, reverse=True)


def paying_test(review: Review) -> list[Choice]:
    """The measurement that pays best, if any does.

    Beside a target, one standard deviation of its result must move the least cost by as much as keeps a run going.
    Beside consequences, the risk that it is expected to remove must be worth more than its price.
    """
    belief, problem, trial = review.belief, review.problem, trial_of(review.estimate)
    if not belief.parameters.count or review.progress.pending:
        return []
    budget, outcomes, found = Budget.left(problem, review.progress), SigmaPoints.standard(1), []
    for decision in problem.shared_tests if budget.experiments else ():
        for choice in (one for one in levels(decision, LEVELS) if budget.pays(cost_of(problem, one))):
            instrument = decision.instrument(choice.inputs)
            preview = belief.parameters.preview(instrument, decision.sees, outcomes.points[:, 0], outcomes.weights)
            beta = review.estimate.sensitivity.expected(preview.means, preview.roots @ preview.roots.mT)
            found.append((float((beta - beta @ preview.weights).square() @ preview.weights), choice))
    search, best = trial.search, trial.best
    for variance, choice in sorted(found, key=lambda one: -one[0] / cost_of(problem, one[1]))[:2]:
        helped = search.given(best.beta * variance / 2 if search.failure else variance**0.5)
        after = helped.best_near(helped.taken_over(best), review.progress.rng("tests"))
        worth = cost_of(problem, choice) if search.failure else SAVING * search.space.scale_of(best.cost)
        if not after.shortfall and (best.shortfall or best.cost - after.cost > worth):
            return [with_chance_to_fail(belief, choice)]
    return []
