"""The best experiment of each decision: random search, gradient refinement, and the cost rule."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.design.acquisition.jump_search import disputed_places
from sbed.design.acquisition.pointwise import pointwise_score
from sbed.design.acquisition.unscented_gain import UnscentedGain
from sbed.design.acquisition.variance_gain import VarianceGain
from sbed.design.candidates import Budget, bounds_of, by_name, choice_at, costs, workable
from sbed.estimate.estimator import Estimate
from sbed.estimate.limit_state import margin
from sbed.estimate.sensitivity import Sensitivity
from sbed.numerics.linalg import median_along
from sbed.numerics.sampling import resample
from sbed.problem.records import Choice, Purpose
from sbed.problem.types import Decision

CANDIDATES = 64
REFINING_STEPS = 3
USELESS = 1e-9  # a share of the uncertainty that is round-off


class Gain(Protocol):
    """The share of the remaining uncertainty that an experiment is expected to remove."""

    def of_measurement(self, name: str, noise: float) -> float: ...

    def of_evaluation(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor: ...

    def for_placing(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor:
        """What ranks the places of one decision."""


class Option(NamedTuple):
    choice: Choice
    gain: float
    cost: float
    score: float  # by the cost rule; higher is better


def score(rule: str, gain: Tensor, cost: Tensor) -> Tensor:
    return gain / cost if rule == "gain_per_cost" else -cost * (1 - gain)


def options(
    belief: Belief, estimate: Estimate, sensitivity: Sensitivity, budget: Budget, rng: Generator
) -> list[Option]:
    """Each decision's best experiment that can be paid for and teaches something, the best of them first."""
    design = belief.problem.design
    gain: Gain
    if design.quantity == "pf" and (design.criterion in ("h2", "h3") or design.preset == "paper"):
        if not len(estimate.unscented.split.rows):
            return []
        gain = UnscentedGain(belief, estimate.unscented.split)
    else:
        gain = VarianceGain(belief, estimate, sensitivity, rng)
    found = [_best_evaluation(belief, estimate, gain, decision, budget, rng) for decision in belief.evaluations]
    found = [
        max(option, _at_edge(belief, estimate, sensitivity, decision, budget, rng), key=_merit)
        for option, decision in zip(found, belief.evaluations, strict=True)
    ]
    for decision in belief.problem.decisions.values():
        if decision.measure is not None and decision.noise is not None:
            cost = decision.cost.evaluate({})
            share = gain.of_measurement(decision.measure, decision.noise.evaluate({}))
            merit = float(score(design.cost_rule, *torch.tensor([share, cost], dtype=torch.float64)))
            found.append(Option(Choice(decision.name), share, cost, merit))
    payable = [option for option in found if option and budget.pays(option.cost)]
    # Sigma points can take an informative experiment for a harmful one; that is still better than none.
    useful = [o for o in payable if o.gain > USELESS] or [o for o in payable if o.gain < -1e-3]
    return sorted(useful, key=lambda option: -option.score)


def _merit(option: Option | None) -> float:
    return option.score if option else -math.inf


def _allowed(belief: Belief, decision: Decision, budget: Budget, x: Tensor) -> Tensor:
    return workable(belief, decision, x) & (costs(belief, decision, x) <= budget.money * (1 + 1e-12))


def _option(belief: Belief, decision: Decision, x: Tensor, share: float) -> Option:
    cost = costs(belief, decision, x[None])
    merit = score(belief.problem.design.cost_rule, torch.full_like(cost, share), cost)
    return Option(choice_at(decision, x, Purpose.DESIGN), share, float(cost), float(merit))


def _at_edge(
    belief: Belief,
    estimate: Estimate,
    sensitivity: Sensitivity,
    decision: Decision,
    budget: Budget,
    rng: Generator,
) -> Option | None:
    if not (disputed := disputed_places(belief, estimate, sensitivity, decision, rng)):
        return None
    x = disputed[0]
    x = x[_allowed(belief, decision, budget, x) & (x == x.clamp(*bounds_of(belief.problem, decision))).all(1)]
    return _option(belief, decision, x[0], disputed[1]) if len(x) else None


def _best_evaluation(
    belief: Belief, estimate: Estimate, gain: Gain, decision: Decision, budget: Budget, rng: Generator
) -> Option | None:
    design = belief.problem.design
    low, high = bounds_of(belief.problem, decision)

    def merit(x: Tensor) -> Tensor:
        return score(design.cost_rule, gain.for_placing(decision, by_name(decision, x)), costs(belief, decision, x))

    pointwise = design.criterion in ("u", "eff")
    x = _by_own_doubt(belief, estimate, decision) if pointwise else _candidates(belief, estimate, decision, rng)
    x = x.clamp(low, high)
    x = x[_allowed(belief, decision, budget, x)][: 1 if pointwise else None]
    if not len(x):
        return None
    merits = merit(x).nan_to_num(-math.inf)
    if not pointwise:
        # The search stays among inputs that occur, since a surrogate's far field is its least trustworthy part.
        reach = x.std(0, correction=0)
        box = torch.maximum(x.amin(0) - 0.1 * reach, low), torch.minimum(x.amax(0) + 0.1 * reach, high)
        starts = x[merits.topk(min(len(x), 3)).indices]
        refined = _refine(merit, starts, reach, box, REFINING_STEPS)
        x, merits = torch.cat([x, refined[0]]), torch.cat([merits, refined[1].nan_to_num(-math.inf)])
        merits = merits.masked_fill(~_allowed(belief, decision, budget, x), -math.inf)
    best = x[merits.argmax()]
    return _option(belief, decision, best, float(gain.of_evaluation(decision, by_name(decision, best[None]))))


def _candidates(belief: Belief, estimate: Estimate, decision: Decision, rng: Generator) -> Tensor:
    """The decision's inputs at sample points in doubt, (C, d); the root spreads them beyond the heaviest places."""
    at, count = estimate.margin, belief.problem.design.candidates or CANDIDATES
    interest = (at.density + (at.chance if estimate.level else 0.0)) * estimate.sample.w + 1e-300
    interest = (interest / interest.sum(1, keepdim=True) if belief.parameters.count else interest) ** 0.5
    chosen = resample(rng, interest.flatten(), count)
    return at.inputs(decision.inputs)[chosen // interest.shape[1], chosen % interest.shape[1]]


def _by_own_doubt(belief: Belief, estimate: Estimate, decision: Decision) -> Tensor:
    """The sample points that a Monte Carlo population of a thousand failures would reach, the best first."""
    w = estimate.sample.w
    at = margin(
        belief, estimate.sample.u, estimate.epistemic_samples, estimate.level
    )  # anew, for experiments that are pending
    order = pointwise_score(belief.problem.design.criterion, at).argsort(descending=True)
    likely = w > 1e-3 * estimate.draws.pf.mean / len(w)
    return median_along(at.inputs(decision.inputs), 0)[order[likely[order]]]


def _refine(
    merit: Callable[[Tensor], Tensor], x: Tensor, reach: Tensor, box: tuple[Tensor, Tensor], steps: int
) -> tuple[Tensor, Tensor]:
    """Projected gradient ascent from every row of x at once; a step that fails is halved."""

    def with_gradient(points: Tensor) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            points = points.detach().requires_grad_()
            value = merit(points)
            slope = torch.autograd.grad(value.sum(), points)[0] if value.requires_grad else torch.zeros_like(points)
        slope = slope.nan_to_num(0.0, 0.0, 0.0) * reach
        return value.detach(), slope / slope.norm(dim=1, keepdim=True).clamp_min(1e-300)

    value, direction = with_gradient(x)
    stride = torch.full_like(value, 0.2 * x.shape[1] ** 0.5)
    for _ in range(steps):
        trial = (x + stride[:, None] * direction * reach).clamp(*box)
        new_value, new_direction = with_gradient(trial)
        better = new_value > value
        x, direction = torch.where(better[:, None], trial, x), torch.where(better[:, None], new_direction, direction)
        value, stride = torch.where(better, new_value, value), stride * torch.where(better, 1.1, 0.4)
    return x, value
