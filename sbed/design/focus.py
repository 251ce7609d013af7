"""Whether experiments on a surrogate serve the spread of pf over the parameters, or its mean over them.

The mean may come from the parameters' far tail. Experiments for its sake are chosen with the parameters integrated,
and so go where that risk lies.
"""

from sbed.belief.belief import Belief
from sbed.estimate.estimate import Estimate
from sbed.problem.types import Problem


def can_measure(problem: Problem) -> bool:
    return any(decision.measure for decision in problem.decisions.values())


def _mean_comes_first(belief: Belief, estimate: Estimate) -> bool:
    """No test will move the parameters, or the update needs the solver, or only the mean stands before the target."""
    stop, quantity = belief.problem.stop, estimate.draws.quantity
    bars = (
        stop.target is not None and quantity.mean > stop.target and quantity.chances(stop.target)[0] >= stop.confidence
    )
    return bars or belief.parameters.rests_on_solver or not can_measure(belief.problem)


def for_safeguards(belief: Belief, estimate: Estimate) -> tuple[Belief, Estimate]:
    if estimate.joint and (belief.problem.stop.rests_on_mean or _mean_comes_first(belief, estimate)):
        return belief.integrated, estimate.joint
    return belief, estimate


def for_choice(belief: Belief, estimate: Estimate) -> tuple[Belief, Estimate]:
    """Once the mean is known well enough, or the solver can do no more for it, the spread is served."""
    stop = belief.problem.stop
    is_open = belief.evaluations and estimate.predictive.spread > stop.cov
    return for_safeguards(belief, estimate) if stop.rests_on_mean or is_open else (belief, estimate)
