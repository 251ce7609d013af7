"""The best experiment of each decision: random search, gradient refinement, and the cost rule."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.design.acquisition.criterion import Gain, GainFactory, Option, PointwiseScore
from sbed.design.budget import Budget, CostRule
from sbed.design.candidates import by_name, choice_at, costs, feasible_for, workable
from sbed.design.levels import levels
from sbed.estimate.estimate import Estimate
from sbed.estimate.limit_state import limit_state_moments
from sbed.numerics.linalg import TINY, median_along
from sbed.numerics.sampling import FLOAT, resample
from sbed.problem.records import Choice, Purpose
from sbed.problem.types import Decision


@dataclass(frozen=True)
class Optimizer:
    """Finds each decision's best place: the criterion ranks candidates, and the best few climb its gradient."""

    gain: GainFactory
    pointwise: PointwiseScore | None
    cost_rule: CostRule
    candidates: int
    levels: int = 8  # tried for each input of a measurement that sbed may set
    refined: int = 3  # of the best candidates
    steps: int = 3  # of gradient ascent; the gain is flat near its top
    stride: float = 0.2  # of the first step, in each input's spread among the candidates
    longer: float = 1.1  # after a step that gains
    shorter: float = 0.4  # after one that does not
    overreach: float = 0.1  # beyond the candidates; a surrogate's far field is its least trustworthy part
    useless: float = 1e-9  # a share of the uncertainty that is round-off
    harmful: float = -1e-3  # sigma points can take an informative experiment for this; it is still better than none
    population_failures: float = 1000.0  # a pointwise criterion looks at points that such a Monte Carlo sample has

    def options(self, belief: Belief, estimate: Estimate, budget: Budget, rng: Generator) -> list[Option]:
        """Each decision's best experiment that can be paid for and teaches something, the best of them first."""
        if (gain := self.gain(belief, estimate, rng)) is None:
            return []
        found = [self._best_place(belief, estimate, gain, decision, budget, rng) for decision in belief.evaluations]
        measuring = budget.offered(belief.problem.shared_tests) if belief.parameters.count else []
        found += [self._best_level(gain, decision, budget) for decision in measuring]
        payable = [option for option in found if option and budget.pays(option.cost)]
        useful = [o for o in payable if o.gain > self.useless] or [o for o in payable if o.gain < self.harmful]
        return sorted(useful, key=lambda option: -option.score)

    def _option(self, choice: Choice, gain: float, cost: float) -> Option:
        return Option(choice, gain, cost, float(self.cost_rule(*torch.tensor([gain, cost], dtype=FLOAT))))

    def _best_level(self, gain: Gain, decision: Decision, budget: Budget) -> Option | None:
        priced = [(choice, decision.cost.evaluate(choice.inputs)) for choice in levels(decision, self.levels)]
        options = [
            self._option(choice, gain.of_measurement(decision.instrument(choice.inputs), decision.sees), cost)
            for choice, cost in priced
            if budget.pays(cost)
        ]
        return max(options, key=lambda option: option.score, default=None)

    def _option_at(self, belief: Belief, decision: Decision, x: Tensor, gain: float) -> Option:
        return self._option(choice_at(decision, x, Purpose.DESIGN), gain, float(costs(belief, decision, x[None])))

    def _best_place(
        self, belief: Belief, estimate: Estimate, gain: Gain, decision: Decision, budget: Budget, rng: Generator
    ) -> Option | None:
        def merit(x: Tensor) -> Tensor:
            return self.cost_rule(gain.for_placing(decision, by_name(decision, x)), costs(belief, decision, x))

        feasible = feasible_for(belief, decision)
        if self.pointwise:
            x = feasible(self._by_score(belief, estimate, decision, self.pointwise))
        else:
            x = feasible(self._in_doubt(belief, estimate, decision, rng))
        x = x[_allowed(belief, decision, budget, x)]
        if not len(x):
            return None
        best = x[0]
        if not self.pointwise:
            x, merits = self._with_refined(merit, x, feasible)
            best = x[merits.masked_fill(~_allowed(belief, decision, budget, x), -math.inf).argmax()]
        return self._option_at(
            belief, decision, best, float(gain.of_evaluation(decision, by_name(decision, best[None])))
        )

    def _in_doubt(self, belief: Belief, estimate: Estimate, decision: Decision, rng: Generator) -> Tensor:
        """The decision's inputs at sample points in doubt, (C, d); the root spreads them beyond the heaviest places."""
        interest = estimate.quantity.interest(estimate.moments) * estimate.sample.w + TINY
        interest = (interest / interest.sum(1, keepdim=True) if belief.parameters.count else interest) ** 0.5
        chosen = resample(rng, interest.flatten(), self.candidates)
        return estimate.moments.inputs(decision.inputs)[chosen // interest.shape[1], chosen % interest.shape[1]]

    def _by_score(self, belief: Belief, estimate: Estimate, decision: Decision, score: PointwiseScore) -> Tensor:
        """The sample points, the best first. Their moments are taken anew, for experiments that are pending."""
        u, w = estimate.sample
        at = limit_state_moments(belief, u, estimate.epistemic_samples, estimate.quantity.level)
        order = score(at).argsort(descending=True)
        likely = w > estimate.draws.pf.mean / (self.population_failures * len(w))
        return median_along(at.inputs(decision.inputs), 0)[order[likely[order]]]

    def _with_refined(
        self, merit: Callable[[Tensor], Tensor], x: Tensor, feasible: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, Tensor]:
        """The candidates and their merits, with the best few added again after projected gradient ascent."""
        merits, spread = merit(x).nan_to_num(-math.inf), x.std(0, correction=0)
        low, high = x.amin(0) - self.overreach * spread, x.amax(0) + self.overreach * spread
        best = x[merits.topk(min(len(x), self.refined)).indices]
        value, direction = _value_and_ascent(merit, best, spread)
        stride = torch.full_like(value, self.stride * x.shape[1] ** 0.5)
        for left in reversed(range(self.steps)):
            trial = feasible((best + stride[:, None] * direction * spread).clamp(low, high))
            new_value, new_direction = _value_and_ascent(merit, trial, spread) if left else (merit(trial), direction)
            better = new_value > value
            best = torch.where(better[:, None], trial, best)
            direction = torch.where(better[:, None], new_direction, direction)
            value = torch.where(better, new_value, value)
            stride = stride * torch.where(better, self.longer, self.shorter)
        return torch.cat([x, best]), torch.cat([merits, value.nan_to_num(-math.inf)])


def _allowed(belief: Belief, decision: Decision, budget: Budget, x: Tensor) -> Tensor:
    return workable(belief, decision, x) & (costs(belief, decision, x) <= budget.highest_price)


def _value_and_ascent(merit: Callable[[Tensor], Tensor], x: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
    """The merit, and its steepest direction in units of the spread."""
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        value = merit(x)
        slope = torch.autograd.grad(value.sum(), x)[0] if value.requires_grad else torch.zeros_like(x)
    slope = slope.nan_to_num(0.0, 0.0, 0.0) * spread
    return value.detach(), slope / slope.norm(dim=1, keepdim=True).clamp_min(TINY)
