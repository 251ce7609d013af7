"""When a run stops: with an answer, or because going on would not bring one."""

from dataclasses import dataclass
from statistics import NormalDist, median

import torch

from sbed.belief.belief import Belief
from sbed.design import limits
from sbed.design.budget import Budget
from sbed.design.focus import can_measure
from sbed.design.initial import untested
from sbed.design.progress import Progress
from sbed.design.rollout import log_slope
from sbed.design.verdict import DrawRule, Stop, unresolved
from sbed.estimate.estimate import Estimate
from sbed.estimate.probability import reliability_index
from sbed.numerics.sampling import FLOAT
from sbed.problem.records import Purpose
from sbed.problem.status import Status
from sbed.problem.types import Problem


@dataclass(frozen=True)
class Trend:
    """The uncertainty in the iterations so far."""

    spread: float = 0.0  # the latest coefficient of variation
    # The latest standard deviations of pf, of pf over its mean and of β. Any one may rise as a run makes progress.
    history: tuple[tuple[float, ...], ...] = ()


def out_of_budget(problem: Problem, progress: Progress) -> Stop:
    limit = "stop.budget" if Budget.left(problem, progress).experiments > 0 else "stop.max_experiments"
    return Stop(Status.BUDGET_SPENT, f"The next experiment would overrun {limit}.")


@dataclass(frozen=True)
class Stopping:
    rule: DrawRule
    # The spread an iteration earlier must be within this many times stop.cov: one that has only just collapsed, as
    # when the surrogates change their kernel, must last.
    earlier_spread: float | None
    in_sight: float = 3.0  # times stop.cov; safeguards begin here, so that their results also help to reach it
    worth_refining: float = 1.3  # times stop.cov; the quick estimate is noisy, and errs on the wide side
    unsure_sign: float = 4.5  # times stop.cov: the most that H₂ may be of pf
    window: int = 20  # iterations over which the uncertainty must fall,
    window_per_input: int = 4  # or this many for each input of a surrogate, since a new branch takes that long,
    least_fall: float = 0.97  # to below this share of what it was
    longest_window: int = 60
    rough: float = 0.1  # of the variance that stays; while surrogates hold more, the account of what matters is rough
    out_of_reach: float = 1.5  # times stop.cov that the variance which stays must give, since that account is noisy
    luck: float = 2.0  # standard deviations by which what can be learned may still move β away from the target

    def in_view(self, belief: Belief, estimate: Estimate) -> Stop | None:
        """The stop that the run is heading for, once it is not far."""
        if stop := self.rule.judge(belief.problem, estimate, self.in_sight):
            return stop
        if self._noise_floor(belief, estimate):  # the interval that it ends with must not lack a mode either
            return Stop(Status.STALLED, "")
        return (
            Stop(Status.STALLED, "") if self._obstacle(belief, estimate) and not can_measure(belief.problem) else None
        )

    def is_near(self, belief: Belief, estimate: Estimate, progress: Progress) -> bool:
        if progress.pending or untested(belief, progress.observations):
            return False
        return self.rule.judge(belief.problem, estimate, self.worth_refining) is not None

    def check(self, belief: Belief, final: Estimate, before: Trend) -> Stop | None:
        problem = belief.problem
        stop = self.rule.judge(problem, final)
        if stop and stop.status == Status.CONVERGED and self.earlier_spread and problem.unknown_nodes:
            has_lasted = before.spread <= self.earlier_spread * problem.stop.cov
            return stop if has_lasted and self._boundary_is_known(belief, final) else None
        return self._supported(stop, belief)

    def trend(self, before: Trend, estimate: Estimate, progress: Progress) -> Trend:
        quantity, seen = estimate.draws.quantity, progress.observations
        if seen and seen[-1].choice.purpose == Purpose.PROBE:  # a probe is not meant to lower the uncertainty
            return Trend(quantity.spread, before.history)
        views = quantity.std, quantity.spread, float(reliability_index(quantity.central).std(correction=0))
        return Trend(quantity.spread, (*before.history, views)[-2 * self.longest_window :])

    def dead_end(self, belief: Belief, estimate: Estimate, progress: Progress, before: Trend) -> Stop | None:
        """Why more experiments would be wasted, if they would."""
        if lacking := [name for name in untested(belief, progress.observations) if name not in belief.informed]:
            reason = f"The data on {lacking[0]} are too few to test a surrogate, and no decision adds any."
        elif name := self._obstacle(belief, estimate):
            reason = f"No decision tells about {name}, and its uncertainty alone rules out an answer."
            if name in belief.problem.parameters and estimate.predictive.spread <= belief.problem.stop.cov:
                reason += " The mean of pf is known, and `basis: predictive` would judge by that alone."
        elif floor := self._noise_floor(belief, estimate):
            reason = floor
        elif self._has_stalled(self.trend(before, estimate, progress), window := self._window(belief)):
            reason = f"The uncertainty has not fallen in the last {window} iterations."
        else:
            return None
        return Stop(Status.STALLED, reason)

    def exhausted(self, belief: Belief, quick: Estimate, final: Estimate, progress: Progress, useful: bool) -> Stop:
        """When nothing could be chosen; `useful` says whether a larger budget would have bought something."""
        may_conclude = self.in_view(belief, quick) and not untested(belief, progress.observations)
        if may_conclude and (stop := self._supported(self.rule.judge(belief.problem, final), belief)):
            return stop
        if useful or not Budget.left(belief.problem, progress).experiments:
            return out_of_budget(belief.problem, progress)
        return Stop(Status.STALLED, "No decision can lower the uncertainty any further.")

    def explained(self, stop: Stop, belief: Belief, final: Estimate) -> Stop:
        """A stall beside a region where g cannot be had is laid to that region."""
        return (stop.status == Status.STALLED and unresolved(belief.problem, final.draws.quantity)) or stop

    def _boundary_is_known(self, belief: Belief, estimate: Estimate) -> bool:
        """Errors along the boundary cancel in pf only if the kernel is right, so a stop must not lean on that alone."""
        chance, w = estimate.moments.chance, estimate.sample.w
        unsure, failing = (float((part @ w).sum()) for part in (chance * (1 - chance), chance))
        return unsure <= self.unsure_sign * belief.problem.stop.cov * failing

    def _supported(self, stop: Stop | None, belief: Belief) -> Stop | None:
        if stop and stop.status in (Status.NO_FAILURE_FOUND, Status.TARGET_MET) and (reason := limits.plateau(belief)):
            return Stop(Status.STALLED, reason)
        return stop

    def _noise_floor(self, belief: Belief, estimate: Estimate) -> str | None:
        """A target far from the estimate may be decided all the same."""
        quantity, target = estimate.draws.quantity, belief.problem.stop.target
        if quantity.spread <= belief.problem.stop.cov or belief.parameters.count:
            return None
        if target is not None and not quantity.interval[0] < target < quantity.interval[1]:
            return None
        return limits.noise_floor(belief, estimate)

    def _window(self, belief: Belief) -> int:
        inputs = max((space.rank for space in belief.spaces.values()), default=0)
        return min(max(self.window, self.window_per_input * inputs), self.longest_window)

    def _has_stalled(self, trend: Trend, window: int) -> bool:
        """Whether no view of the uncertainty is lower in the last window than in the one before."""
        if len(trend.history) < 2 * window:
            return False
        views = zip(*trend.history[-2 * window :], strict=True)
        return all(median(view[window:]) >= self.least_fall * median(view[:window]) for view in views)

    def _obstacle(self, belief: Belief, estimate: Estimate) -> str | None:
        """An unknown that no decision informs, if those alone keep the stop rule out of reach."""
        problem, stop, joint = belief.problem, belief.problem.stop, estimate.joint
        sensitivity = (joint if joint and stop.rests_on_mean else estimate).sensitivity
        if stop.consequences or (
            joint and belief.evaluations and joint.draws.pf.spread > stop.cov and not stop.rests_on_mean
        ):
            return None  # the action may be clear all the same; and the mean can still be had, if the interval cannot
        parts = dict(zip(problem.parameters, sensitivity.parameters.tolist(), strict=False)) | {
            **sensitivity.surrogates
        }
        fixed = {name: part for name, part in parts.items() if name not in belief.informed}
        stays = sum(fixed.values())
        learning = sum(part for name, part in sensitivity.surrogates.items() if name in belief.informed)
        if not stays or learning > self.rough * stays:
            return None
        beta = sensitivity.constant + float(sensitivity.curvature.trace())
        if stays**0.5 * float(log_slope(torch.tensor(beta, dtype=FLOAT))) < self.out_of_reach * stop.cov:
            return None
        if stop.target is not None:
            ahead = abs(beta + NormalDist().inv_cdf(stop.target))
            at_best = ahead + self.luck * max(sensitivity.total - stays, 0.0) ** 0.5
            is_barred = beta > -NormalDist().inv_cdf(stop.target) and estimate.draws.quantity.mean > stop.target
            if at_best > NormalDist().inv_cdf(stop.confidence) * stays**0.5 and (can_measure(problem) or not is_barred):
                return None
        return max(fixed, key=lambda name: fixed[name])
