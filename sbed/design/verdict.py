"""What an estimate would justify, were nothing else in the way."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

from sbed.estimate.estimate import Estimate
from sbed.estimate.probability import Probability
from sbed.problem.status import Status
from sbed.problem.types import Consequences, Problem

STANDARD_DEVIATIONS = 4  # the paper's margin between the mean and the target
COLLAPSED = "The sample of the parameters' posterior has collapsed onto too few points to give an answer."


class Stop(NamedTuple):
    status: Status
    reason: str  # a sentence


@dataclass(frozen=True)
class DrawRule:
    """Judges by the posterior draws. A slack above one loosens every rule, to tell that a stop is near."""

    verdict_slack: float = 0.25  # in normal scores of the confidence
    mean_slack: float = 1.1  # the most that slack adds to the target for the mean, whose quick estimate is this rough
    unresolvable: float = 1e-3  # of `design.pf_floor`: a surrogate that has never seen failure is followed no lower

    def judge(self, problem: Problem, estimate: Estimate, slack: float = 1.0) -> Stop | None:
        stop, quantity = problem.stop, estimate.draws.quantity
        if estimate.has_collapsed:
            return Stop(Status.STALLED, COLLAPSED)
        if stop.consequences:
            return self._action(problem, stop.consequences, estimate.predictive, slack)
        if stop.target is not None and (verdict := self.verdict(stop.target, stop.confidence, estimate, slack)):
            mean = quantity.mean if slack > 1 else quantity.mean_at_most(stop.confidence)
            if verdict.status != Status.TARGET_MET or mean <= stop.target * min(slack, self.mean_slack):
                return verdict
        if self._nothing_fails(problem, quantity):
            return Stop(Status.NO_FAILURE_FOUND, "No failure was found, so only an upper bound can be given.")
        if (cov := self.converged_cov(stop.cov, estimate, slack)) is None:
            return None
        undecided = "" if stop.target is None else " The target is too close to call at that precision."
        reason = f"The coefficient of variation, {cov:.2g}, is within {stop.cov:g}.{undecided}"
        return unresolved(problem, quantity) or Stop(Status.CONVERGED, reason)

    def verdict(self, target: float, confidence: float, estimate: Estimate, slack: float) -> Stop | None:
        met, exceeded = estimate.draws.quantity.chances(target)
        needed = NormalDist().cdf(NormalDist().inv_cdf(confidence) - self.verdict_slack) if slack > 1 else confidence
        if max(met, exceeded) < needed:
            return None
        status, side = (Status.TARGET_MET, "below") if met >= needed else (Status.TARGET_EXCEEDED, "above")
        sure = f"with a confidence of {confidence:.4g} or more"
        return Stop(status, f"The probability is {side} the target of {target:.4g} {sure}.")

    def _action(self, problem: Problem, stakes: Consequences, pf: Probability, slack: float) -> Stop | None:
        """Once knowing the surrogates exactly would save less than a solver run costs, or pf is known well enough."""
        keeps = pf.mean <= stakes.break_even
        regret = float((stakes.failure * pf.central - stakes.repair).mul(1 if keeps else -1).clamp_min(0.0).mean())
        price = min((one.cost.constant or 0.0 for one in problem.decisions.values() if one.evaluate), default=math.inf)
        if regret > slack * price and (pf.spread if slack > 1 else pf.cov) > slack * problem.stop.cov:
            return None
        is_open = float(pf.low.mean()) <= stakes.break_even < float(pf.high.mean())
        return (is_open and unresolved(problem, pf)) or Stop(Status.DECIDED, "No further test is worth its price.")

    def converged_cov(self, wanted: float, estimate: Estimate, slack: float) -> float | None:
        """The coefficient of variation, if it is small enough. The quick sample's own error is no obstacle."""
        quantity = estimate.draws.quantity
        reached = quantity.mean > 0 and (quantity.spread if slack > 1 else quantity.cov) <= slack * wanted
        return quantity.cov if reached else None

    def _nothing_fails(self, problem: Problem, quantity: Probability) -> bool:
        if not problem.unknown_nodes:
            return float(quantity.high.max()) == 0 == quantity.mean
        floor = problem.design.pf_floor
        in_tail = quantity.joint is not None and quantity.joint.interval[1] >= floor
        return (
            float(quantity.high.median()) < self.unresolvable * floor and quantity.interval[1] < floor and not in_tail
        )


@dataclass(frozen=True)
class SigmaPointRule(DrawRule):
    """The paper's rule. Sigma points know nothing of places where g cannot be had, so there the draws judge."""

    def verdict(self, target: float, confidence: float, estimate: Estimate, slack: float) -> Stop | None:
        if estimate.draws.quantity.hidden:
            return super().verdict(target, confidence, estimate, slack)
        mean, reach = estimate.unscented.mean, STANDARD_DEVIATIONS * estimate.unscented.std
        if mean + reach < target:
            return Stop(
                Status.TARGET_MET, f"The mean plus four standard deviations is below the target of {target:.4g}."
            )
        if mean - reach > target:
            reason = f"The mean less four standard deviations is above the target of {target:.4g}."
            return Stop(Status.TARGET_EXCEEDED, reason)
        return None

    def converged_cov(self, wanted: float, estimate: Estimate, slack: float) -> float | None:
        if estimate.draws.quantity.hidden:
            return super().converged_cov(wanted, estimate, slack)
        cov = estimate.unscented.std / estimate.unscented.mean if estimate.unscented.mean > 0 else math.inf
        is_mean_in_reach = estimate.joint is None or estimate.draws.quantity.spread <= STANDARD_DEVIATIONS * wanted
        return cov if cov <= wanted and is_mean_in_reach else None


def unresolved(problem: Problem, quantity: Probability) -> Stop | None:
    if quantity.hidden <= problem.stop.cov * quantity.mean:
        return None
    where = "a solver fails" if problem.unknown_nodes else "the limit state is undefined"
    reason = f"A probability of about {quantity.hidden:.2g} lies where {where}: neither safe nor failed."
    return Stop(Status.UNRESOLVED, reason)
