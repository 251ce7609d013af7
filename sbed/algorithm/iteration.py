"""The parts of one iteration. Each is computed once, when first needed, from a random stream of its own."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from torch import Generator

from sbed.algorithm import summary
from sbed.algorithm.state import State, Step
from sbed.belief.belief import Belief
from sbed.belief.update import update
from sbed.design import rollout as outlook
from sbed.design import stopping
from sbed.design.acquisition.optimize import Option, options
from sbed.design.candidates import Budget, cost_of
from sbed.design.initial import shortfall, starting_choices, untested
from sbed.design.safeguards.probes import is_worth_probing_early, next_probe
from sbed.design.safeguards.solver_failures import mapping_choice
from sbed.design.stopping import Ending
from sbed.estimate.estimator import Estimate, estimate, thorough
from sbed.estimate.sensitivity import Sensitivity, sensitivity
from sbed.model.model import Model
from sbed.numerics.sampling import generator
from sbed.problem.records import Choice, Purpose
from sbed.problem.status import Status

NEAR = 3.0  # probes begin at this many times stop.cov, so that their results also help to reach it
WORTH_CHECKING = 1.3  # the quick estimate is noisy, and errs on the wide side


class Iteration:
    def __init__(self, model: Model, state: State) -> None:
        self.problem, self.state = model.problem, state
        self.timings = dict.fromkeys(("fit", "sampling", "acquisition", "final"), 0.0)
        with self._timed("fit"):
            warm = state.carry.get("surrogates", {})
            self.belief, self._warm = update(model, state.observations, warm, state.seed, self.rng("fit"))
        stop = self.problem.stop
        spent = sum(seen.cost for seen in state.observations)
        spent += sum(cost_of(self.problem, choice) for choice in state.pending)
        self.budget = Budget(
            stop.max_experiments - len(state.observations) - len(state.pending),
            math.inf if stop.budget is None else stop.budget - spent,
        )

    def rng(self, purpose: str) -> Generator:
        return generator(self.state.seed, self.state.index, purpose)

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        start, inner = time.perf_counter(), sum(self.timings.values())
        yield
        self.timings[phase] += time.perf_counter() - start - (sum(self.timings.values()) - inner)

    @cached_property
    def quick(self) -> Estimate:
        with self._timed("sampling"):
            return estimate(self.belief, self.state.carry, self.rng("quick"))

    @cached_property
    def final(self) -> Estimate:
        with self._timed("final"):
            return thorough(self.belief, self.quick, self.rng("final"))

    @property
    def best(self) -> Estimate:
        return self.final if "final" in vars(self) else self.quick

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return sensitivity(self.belief, self.quick)

    @cached_property
    def options(self) -> list[Option]:
        """Whatever they cost: a forecast also tells what a larger budget would buy."""
        with self._timed("acquisition"):
            return options(self.belief, self.quick, self.sensitivity, Budget(1), self.rng("options"))

    def lacks_start(self) -> bool:
        return bool(shortfall(self.belief, self.state.observations))

    def start(self) -> Step:
        choices = self._affordable(self._missing(to_stop=False))
        log, carry = {"timings": self.timings}, self.state.carry
        if choices or self.state.pending:
            return Step(None, "", tuple(choices), summary.NO_FIGURES, (), log, carry)
        if self._untested or not self.belief.can_place(list(self.problem.limit_state.names)):
            return Step(*self._out_of_means, (), summary.IGNORANCE, (summary.TOO_FEW,), log, carry)
        return self.stop(self._out_of_means)

    def _missing(self, to_stop: bool) -> list[Choice]:
        seen = self.state.observations
        lacking = shortfall(self.belief, seen, to_stop)
        return starting_choices(self.belief, lacking, seen, self.state.pending, self.state.seed)

    def _affordable(self, wanted: Sequence[Choice]) -> list[Choice]:
        budget, choices = self.budget, []
        for choice in wanted:
            if budget.pays(cost := cost_of(self.problem, choice)):
                budget = budget.after(cost)
                choices.append(choice)
        return choices

    @cached_property
    def _near(self) -> Ending | None:
        return stopping.ending(self.problem, self.quick, slack=NEAR)

    @cached_property
    def _untested(self) -> list[str]:
        return untested(self.belief, self.state.observations)

    @cached_property
    def _due(self) -> list[Choice]:
        """The experiments that must come before any stop."""
        with self._timed("acquisition"):
            broken = self.belief.classifiers and not self.state.pending
            if broken and (choice := mapping_choice(self.belief, self.quick, self.rng("mapping"))):
                return [choice]
            if self._near is None:
                return []
            return self._missing(to_stop=True)[: max(self.state.slots, 1)] or self._probes(self._near.status)

    def _probes(self, status: str) -> list[Choice]:
        matters = stopping.missed_mode(self.problem, self.quick.draws.quantity, status)
        belief, choices, rng = self.belief.fantasize(self.state.pending), list[Choice](), self.rng("probe")
        for name in self.belief.surrogates:
            while len(choices) < max(self.state.slots, 1):
                if not (choice := next_probe(belief, self.quick, name, matters, self._probed(name, choices), rng)):
                    break
                belief = belief.fantasize([choice])
                choices.append(choice)
        return choices

    def _probed(self, node: str, chosen: Sequence[Choice]) -> int:
        done = (seen.choice for seen in self.state.observations if not seen.failed)
        probes = [choice for choice in (*done, *self.state.pending, *chosen) if choice.purpose == Purpose.PROBE]
        return sum(node in self.problem.decisions[choice.decision].evaluate for choice in probes)

    def _probe_instead(self, belief: Belief, best: Choice, chosen: Sequence[Choice], rng: Generator) -> Choice | None:
        """Where parameters hold the stop back, the probes that it will need can do the surrogate's learning too."""
        # Where the run will end is not known yet, so they look for as small a mode as may come to matter.
        matters = 0.5 * (self.problem.stop.target or max(self.quick.draws.quantity.interval[0], 1e-12))
        for name in self.problem.decisions[best.decision].evaluate:
            if name in belief.surrogates and is_worth_probing_early(belief, self.sensitivity, name):
                probe = next_probe(belief, self.quick, name, matters, self._probed(name, chosen), rng)
                if probe and probe.decision == best.decision:
                    return probe
        return None

    def checks(self) -> list[Choice]:
        return self._affordable(self._due)

    def ending(self) -> Ending | None:
        """A stop that the quick estimate suggests and the thorough one bears out."""
        if self._due or self._untested or self.state.pending:
            return None
        ending = stopping.ending(self.problem, self.quick, WORTH_CHECKING) and stopping.ending(self.problem, self.final)
        earlier_spread = self.state.carry.get("spread", 0.0)
        if ending and ending.status == Status.CONVERGED and stopping.is_sudden(self.problem, earlier_spread):
            return None
        return ending

    @cached_property
    def _history(self) -> list[list[float]]:
        earlier, seen = self.state.carry.get("history", []), self.state.observations
        if seen and seen[-1].choice.purpose == Purpose.PROBE:  # a probe is not meant to lower the uncertainty
            return list(earlier)
        return [*earlier, stopping.uncertainty(self.quick.draws.quantity)][-2 * stopping.WINDOW :]

    def dead_end(self) -> Ending | None:
        if self._due:
            return self._out_of_means
        if lacking := [name for name in self._untested if name not in self.belief.informed]:
            return Ending(
                Status.STALLED, f"The data on {lacking[0]} are too few to test a surrogate, and no decision adds any."
            )
        if name := outlook.obstacle(self.belief, self.sensitivity):
            return Ending(
                Status.STALLED, f"No decision tells about {name}, and its uncertainty alone rules out an answer."
            )
        if stopping.has_stalled(self._history):
            return Ending(Status.STALLED, f"The uncertainty has not fallen in the last {stopping.WINDOW} iterations.")
        return None

    def choose(self) -> list[Choice]:
        """Up to `slots` experiments, each the best given that those pending and those before it will come back."""
        pending, choices, budget = self.state.pending, list[Choice](), self.budget
        if pending and stopping.ending(self.problem, self.quick):
            return []
        with self._timed("acquisition"):
            while len(choices) < self.state.slots and budget.experiments > 0:
                belief = self.belief.fantasize([*pending, *choices])
                plain = belief is self.belief and all(budget.pays(option.cost) for option in self.options)
                rng = self.rng(f"choice {len(choices)}")
                found = self.options if plain else options(belief, self.quick, self.sensitivity, budget, rng)
                if not found:
                    break
                choice = found[self._first_of_plan(belief, found, budget, rng)].choice
                probe = self._probe_instead(belief, choice, choices, rng)
                choices.append(probe if probe and budget.pays(cost_of(self.problem, probe)) else choice)
                budget = budget.after(cost_of(self.problem, choices[-1]))
        return choices

    def _first_of_plan(self, belief: Belief, found: list[Option], budget: Budget, rng: Generator) -> int:
        steps = self.problem.design.lookahead
        # A trifle beside the other prices is not worth planning for.
        if steps == 1 or len(found) == 1 or found[0].cost < 0.02 * max(option.cost for option in found):
            return 0
        return outlook.look_ahead(outlook.sketch(belief, self.sensitivity, found), steps, budget, rng)

    def exhausted(self) -> Ending | None:
        """When nothing could be chosen."""
        if self.state.pending or not self.state.slots:
            return None
        if self._near and not self._untested and (ending := stopping.ending(self.problem, self.final)):
            return ending
        if self.options or not self.budget.experiments:
            return self._out_of_means
        return Ending(Status.STALLED, "No decision can lower the uncertainty any further.")

    @property
    def _out_of_means(self) -> Ending:
        limit = "stop.budget" if self.budget.experiments > 0 else "stop.max_experiments"
        return Ending(Status.BUDGET_SPENT, f"The next experiment would overrun {limit}.")

    def go_on(self, choices: Sequence[Choice]) -> Step:
        return self._step(None, choices)

    def stop(self, ending: Ending | None) -> Step:
        if self.state.pending or ending is None:
            return self._step(None, ())
        hidden = stopping.unresolved(self.problem, self.final.draws.quantity)
        return self._step(hidden if hidden and ending.status == Status.STALLED else ending, ())

    def _forecast(self, status: str | None) -> dict[str, Any]:
        """Left out where it would cost more time than the run's own experiments."""
        by_hand = any(decision.run == "manual" for decision in self.problem.decisions.values())
        wanted = status in (Status.BUDGET_SPENT, Status.STALLED) or (
            status is None and (by_hand or self.problem.parameters)
        )
        if not wanted or not self.options:
            return {}
        with self._timed("acquisition"):
            budget = (
                Budget(outlook.MOST_STEPS)
                if status
                else Budget(self.budget.experiments + len(self.state.pending), self.budget.money)
            )
            future = outlook.sketch(self.belief, self.sensitivity, self.options)
            return {"forecast": outlook.forecast(future, self.options, budget, self.rng("forecast"))}

    def _step(self, ending: Ending | None, choices: Sequence[Choice]) -> Step:
        status, reason = ending or (None, "")
        result = summary.figures(self.belief, self.best, status, self.rng("form")) | self._forecast(status)
        log = summary.log(self.belief, vars(self).get("options", [])) | {"timings": self.timings}
        carry = self.quick.carry() | {"surrogates": self._warm, "history": self._history}
        carry["spread"] = self.quick.draws.quantity.spread
        warnings = summary.warnings(self.belief, self.best, status) if status else ()
        if status and self._untested:
            result, warnings = summary.IGNORANCE, (summary.TOO_FEW,)
        return Step(status, reason, tuple(choices), result, warnings, log, carry)
