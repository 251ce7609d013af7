"""When a run may stop, and with which status."""

import math
from collections.abc import Sequence
from statistics import NormalDist, median
from typing import NamedTuple

from sbed.estimate.estimator import Estimate
from sbed.estimate.monte_carlo import Probability, reliability_index
from sbed.problem.status import Status
from sbed.problem.types import Problem

PAPER_SIGMAS = 4.0
WINDOW = 20  # iterations over which the uncertainty must fall
UNRESOLVABLE = 1e-3  # of `design.pf_floor`: a surrogate that has never seen failure is not followed below this


class Ending(NamedTuple):
    status: str
    reason: str


def _nothing_fails(problem: Problem, quantity: Probability) -> bool:
    if not problem.unknown_nodes:
        return float(quantity.high.max()) == 0
    floor = problem.design.pf_floor
    return float(quantity.high.median()) < UNRESOLVABLE * floor and quantity.interval[1] < floor


def ending(problem: Problem, estimate: Estimate, slack: float = 1.0) -> Ending | None:
    """What the estimate would justify. A slack above one loosens every rule, to tell that a stop is near."""
    stop, quantity = problem.stop, estimate.draws.quantity
    paper = problem.design.preset == "paper" and problem.design.quantity == "pf" and not quantity.hidden
    if stop.target is not None:
        verdict = _paper_verdict(estimate, stop.target) if paper else _verdict(problem, quantity, slack)
        if verdict:
            return verdict
    if _nothing_fails(problem, quantity):
        return Ending(Status.NO_FAILURE_FOUND, "No failure was found, so only an upper bound can be given.")
    if paper:
        cov = estimate.unscented.std / estimate.unscented.mean if estimate.unscented.mean > 0 else math.inf
        reached = cov <= stop.cov
    else:
        cov = quantity.cov
        reached = quantity.mean > 0 and (quantity.spread if slack > 1 else cov) <= slack * stop.cov
    if not reached:
        return None
    if hidden := unresolved(problem, quantity):
        return hidden
    undecided = "" if stop.target is None else " The target is too close to call at that precision."
    return Ending(Status.CONVERGED, f"The coefficient of variation, {cov:.2g}, is within {stop.cov:g}.{undecided}")


def unresolved(problem: Problem, quantity: Probability) -> Ending | None:
    if quantity.hidden <= problem.stop.cov * quantity.mean:
        return None
    where = "a solver fails" if problem.unknown_nodes else "the limit state is undefined"
    return Ending(
        Status.UNRESOLVED, f"A probability of about {quantity.hidden:.2g} lies where {where}: neither safe nor failed."
    )


def _verdict(problem: Problem, quantity: Probability, slack: float) -> Ending | None:
    target, confidence = problem.stop.target or 0.0, problem.stop.confidence
    met, exceeded = quantity.chances(target)
    needed = NormalDist().cdf(NormalDist().inv_cdf(confidence) - 0.25) if slack > 1 else confidence
    if met >= needed:
        return Ending(
            Status.TARGET_MET,
            f"The probability is below the target of {target:g} with a confidence of {confidence:.4g} or more.",
        )
    if exceeded >= needed:
        return Ending(
            Status.TARGET_EXCEEDED,
            f"The probability is above the target of {target:g} with a confidence of {confidence:.4g} or more.",
        )
    return None


def _paper_verdict(estimate: Estimate, target: float) -> Ending | None:
    mean, reach = estimate.unscented.mean, PAPER_SIGMAS * estimate.unscented.std
    if mean + reach < target:
        return Ending(Status.TARGET_MET, f"The mean plus four standard deviations is below the target of {target:g}.")
    if mean - reach > target:
        return Ending(
            Status.TARGET_EXCEEDED, f"The mean less four standard deviations is above the target of {target:g}."
        )
    return None


def missed_mode(problem: Problem, quantity: Probability, status: str) -> float | None:
    """The probability of a missed failure mode that would overturn this status; None if none could."""
    if status == Status.TARGET_EXCEEDED:
        return None
    if status == Status.TARGET_MET:
        return max((problem.stop.target or 0.0) - quantity.mean, 0.5 * quantity.mean)
    return problem.design.pf_floor if status == Status.NO_FAILURE_FOUND else 0.5 * max(quantity.mean, 1e-12)


def uncertainty(quantity: Probability) -> list[float]:
    """Three views of it, as any one may rise for a while as a run makes progress."""
    return [quantity.std, quantity.spread, float(reliability_index(quantity.central).std(correction=0))]


def is_sudden(problem: Problem, earlier_spread: float) -> bool:
    """Whether the spread has only just collapsed, as when the surrogates change their kernel. It must then last."""
    fitted = problem.design.preset == "default" and bool(problem.unknown_nodes)
    return fitted and earlier_spread > 2 * problem.stop.cov


def has_stalled(history: Sequence[Sequence[float]]) -> bool:
    """Whether no view of the uncertainty is lower in the last window than in the one before."""
    if len(history) < 2 * WINDOW:
        return False
    earlier, later = zip(*history[-2 * WINDOW : -WINDOW], strict=True), zip(*history[-WINDOW:], strict=True)
    return all(median(now) >= 0.97 * median(before) for before, now in zip(earlier, later, strict=True))
