"""One pass of Algorithm 1, as a pure function: update the belief, estimate, then stop or choose."""

from sbed.algorithm.presets import Method
from sbed.algorithm.state import State, Step, Stopwatch
from sbed.design.acquisition.criterion import Option
from sbed.design.budget import affordable
from sbed.design.initial import untested
from sbed.design.stopping import out_of_budget
from sbed.design.verdict import Stop
from sbed.estimate.estimate import Estimate
from sbed.model.model import Model


def step(method: Method, model: Model, state: State, timed: Stopwatch) -> Step:
    problem, warm, stopping = model.problem, state.warm, method.stopping

    # Update. A starting design needs no estimate, unless the budget cuts it short.
    with timed("fit"):
        belief = method.fitter.update(model, state.observations, warm.fits, state.seed, state.rng("fit"))
    start = method.initial.acquire(belief, state)
    if start is not None:
        if (choices := affordable(problem, state, start)) or state.pending:
            return Step(belief, choices=choices)
        if untested(belief, state.observations) or not belief.is_complete:
            return Step(belief, stop=out_of_budget(problem, state))

    # Estimate. Safeguards look for what the estimate cannot see, and come before any stop.
    with timed("sampling"):
        estimate = method.estimator.estimate(belief, warm.sampler, state.rng("quick"))
    with timed("acquisition"):
        due = start or method.safeguards.acquire(belief, estimate, state, stopping.in_view(belief, estimate))
    if choices := affordable(problem, state, due):
        return Step(belief, estimate, choices=choices)

    def conclude(stop: Stop, quick: Estimate, final: Estimate, options: list[Option] | None = None) -> Step:
        with timed("acquisition"):
            tests = method.acquisition.tests_before(stop, belief, final, state)
        return Step(belief, quick, final, tests, options, None if tests else stop)

    # Stop, if a thorough estimate bears the quick one out and no test is worth making first.
    final = None
    if not due and stopping.is_near(belief, estimate, state):
        with timed("final"):
            final = method.estimator.refine(belief, estimate, state.rng("final"))
        if stop := stopping.check(belief, final, warm.trend):
            return conclude(stop, estimate, final)

    # Choose, unless that would be in vain, or the pending results may be the last that are needed.
    stop = out_of_budget(problem, state) if due else stopping.dead_end(belief, estimate, state, warm.trend)
    choices, options = (), None
    if not stop and not (state.pending and stopping.rule.judge(problem, estimate)):
        with timed("acquisition"):
            choices, options = method.acquisition.acquire(belief, estimate, state)
    if choices or state.pending or not (stop or state.slots):
        return Step(belief, estimate, final, choices, options)

    # Give up, with the best estimate that the results allow.
    with timed("final"):
        final = final or method.estimator.refine(belief, estimate, state.rng("final"))
    stop = stop or stopping.exhausted(belief, estimate, final, state, useful=bool(options))
    return conclude(stopping.explained(stop, belief, final), estimate, final, options)
