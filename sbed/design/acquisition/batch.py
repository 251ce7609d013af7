"""An iteration's experiments, each the best given that those pending and those before it will come back."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Generator

from sbed.belief.belief import Belief
from sbed.design.acquisition.criterion import Option
from sbed.design.acquisition.optimize import Optimizer
from sbed.design.acquisition.update_gain import with_update
from sbed.design.budget import Budget, cost_of
from sbed.design.focus import for_choice
from sbed.design.initial import untested
from sbed.design.levels import with_chance_to_fail
from sbed.design.planning import plan_tests
from sbed.design.progress import Progress
from sbed.design.rollout import look_ahead, sketch
from sbed.design.safeguards.probes import Probes
from sbed.design.verdict import Stop
from sbed.estimate.estimate import Estimate
from sbed.problem.records import Choice
from sbed.problem.status import Status
from sbed.problem.types import Problem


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
        return self._options(*for_choice(belief, estimate), Budget(1), progress.rng("options"))

    def _options(self, belief: Belief, estimate: Estimate, budget: Budget, rng: Generator) -> list[Option]:
        found = self.optimizer.options(belief, estimate, budget, rng)
        return with_update(belief, estimate, found, self.optimizer.cost_rule, budget) if estimate.updating else found

    def tests_before(self, stop: Stop, belief: Belief, final: Estimate, progress: Progress) -> tuple[Choice, ...]:
        """Where the answer rests on pf's mean, the tests that may yet change it. A stop rule never asks for those."""
        problem, budget = belief.problem, Budget.left(belief.problem, progress)
        if not problem.stop.rests_on_mean or stop.status in (Status.TARGET_MET, Status.NO_FAILURE_FOUND):
            return ()
        if untested(belief, progress.observations) or not (tests := plan_tests(belief, final, budget, progress)):
            return ()
        # A test that is planned on rough surrogates may fall short, so cheaper solver runs come first.
        if final.predictive.spread > problem.stop.cov and stop.status != Status.STALLED:
            for option in self.options(belief, final, progress):
                if option.cost < cost_of(problem, tests[0]):
                    return (option.choice,)
        return tuple(with_chance_to_fail(belief, test) for test in tests[: max(progress.slots, 1)])

    def acquire(self, belief: Belief, estimate: Estimate, progress: Progress) -> Selection:
        problem, choices = belief.problem, list[Choice]()
        budget = Budget.left(problem, progress)
        options = None if progress.pending or not progress.slots else self.options(belief, estimate, progress)
        belief, estimate = for_choice(belief, estimate)
        while len(choices) < progress.slots and budget.experiments > 0:
            expected, rng = belief.fantasize([*progress.pending, *choices]), progress.rng(f"choice {len(choices)}")
            if options is not None and not choices and all(budget.pays(option.cost) for option in options):
                found = options
            else:
                found = self._options(expected, estimate, budget, rng)
            if not found:
                break
            choice = self._first_of_plan(expected, estimate, found, budget, rng)
            if problem.decisions[choice.decision].measure:
                if _has_levels(problem) and not progress.pending and not choices:
                    choice = next(iter(plan_tests(belief, estimate, budget, progress)), choice)
                choice = with_chance_to_fail(belief, choice)
            probe = self.probes.instead_of(choice, expected, estimate, progress, choices, rng)
            choices.append(probe if probe and budget.pays(cost_of(problem, probe)) else choice)
            budget = budget.after(cost_of(problem, choices[-1]))
        return Selection(tuple(choices), options)

    def _first_of_plan(
        self, belief: Belief, estimate: Estimate, found: list[Option], budget: Budget, rng: Generator
    ) -> Choice:
        if (
            self.lookahead == 1
            or belief.problem.stop.consequences
            or len(found) == 1
            or found[0].cost < self.trifle * max(o.cost for o in found)
        ):
            return found[0].choice
        future = sketch(belief, estimate.sensitivity, found, self.optimizer.cost_rule)
        return found[look_ahead(future, self.lookahead, budget, rng)].choice


def _has_levels(problem: Problem) -> bool:
    """The most informative proof load breaks half of all structures, so such tests are planned for the verdict."""
    return any(one.at or one.sees == "sign" or one.detection for one in problem.decisions.values())
