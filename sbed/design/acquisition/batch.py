"""An iteration's experiments, each the best given that those pending and those before it will come back."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Generator

from sbed.belief.belief import Belief
from sbed.design.acquisition.criterion import Option
from sbed.design.acquisition.optimize import Optimizer
from sbed.design.budget import Budget, cost_of
from sbed.design.progress import Progress
from sbed.design.rollout import look_ahead, sketch
from sbed.design.safeguards.probes import Probes
from sbed.estimate.estimate import Estimate
from sbed.problem.records import Choice


class Selection(NamedTuple):
    choices: tuple[Choice, ...] = ()
    options: list[Option] | None = None  # as `Acquisition.options` gives them; None if they were not needed


@dataclass(frozen=True)
class Acquisition:
    optimizer: Optimizer
    probes: Probes
    lookahead: int
    trifle: float = 0.02  # of the highest price; an experiment this cheap is not worth planning for

    def options(self, belief: Belief, estimate: Estimate, progress: Progress) -> list[Option]:
        """Whatever they cost: a forecast also tells what a larger budget would buy."""
        return self.optimizer.options(belief, estimate, Budget(1), progress.rng("options"))

    def acquire(self, belief: Belief, estimate: Estimate, progress: Progress) -> Selection:
        problem, choices = belief.problem, list[Choice]()
        budget = Budget.left(problem, progress)
        options = None if progress.pending or not progress.slots else self.options(belief, estimate, progress)
        while len(choices) < progress.slots and budget.experiments > 0:
            expected, rng = belief.fantasize([*progress.pending, *choices]), progress.rng(f"choice {len(choices)}")
            if options is not None and not choices and all(budget.pays(option.cost) for option in options):
                found = options
            else:
                found = self.optimizer.options(expected, estimate, budget, rng)
            if not found:
                break
            choice = self._first_of_plan(expected, estimate, found, budget, rng)
            probe = self.probes.instead_of(choice, expected, estimate, progress, choices, rng)
            choices.append(probe if probe and budget.pays(cost_of(problem, probe)) else choice)
            budget = budget.after(cost_of(problem, choices[-1]))
        return Selection(tuple(choices), options)

    def _first_of_plan(
        self, belief: Belief, estimate: Estimate, found: list[Option], budget: Budget, rng: Generator
    ) -> Choice:
        if self.lookahead == 1 or len(found) == 1 or found[0].cost < self.trifle * max(o.cost for o in found):
            return found[0].choice
        future = sketch(belief, estimate.sensitivity, found, self.optimizer.cost_rule)
        return found[look_ahead(future, self.lookahead, budget, rng)].choice
