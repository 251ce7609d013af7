"""When a sweep stops: once its curve is known, with the verdict on the stated value."""

from dataclasses import dataclass, replace

from sbed.belief.belief import Belief
from sbed.design.initial import untested
from sbed.design.progress import Progress
from sbed.design.stopping import Stopping, Trend
from sbed.design.verdict import DrawRule, Stop
from sbed.estimate.estimate import Estimate
from sbed.estimate.sweep.estimator import SweepEstimate
from sbed.problem.status import Status
from sbed.problem.types import Problem


def _of_sweep(estimate: Estimate) -> SweepEstimate:
    assert isinstance(estimate, SweepEstimate)
    return estimate


@dataclass(frozen=True)
class CurveRule(DrawRule):
    def judge(self, problem: Problem, estimate: Estimate, slack: float = 1.0) -> Stop | None:
        is_known = _of_sweep(estimate).excess <= slack or estimate.has_collapsed
        return self.at_stated(problem, estimate, slack) if is_known else None

    def at_stated(self, problem: Problem, estimate: Estimate, slack: float = 1.0) -> Stop | None:
        return super().judge(problem, estimate.headline, slack)


@dataclass(frozen=True)
class SweepStopping(Stopping):
    rule: CurveRule

    def in_view(self, belief: Belief, estimate: Estimate) -> Stop | None:
        """Whatever the verdict, a missed mode would change the curve; so probes look as they do for a converged pf."""
        is_near = self.rule.at_stated(belief.problem, estimate, self.in_sight) or self._obstacle(belief, estimate)
        return Stop(Status.CONVERGED, "") if is_near and _of_sweep(estimate).surrogate_excess <= self.in_sight else None

    def check(self, belief: Belief, final: Estimate, before: Trend) -> Stop | None:
        has_lasted = not (self.earlier_spread and belief.evaluations) or before.spread <= (
            self.earlier_spread * belief.problem.stop.cov
        )
        return self.rule.judge(belief.problem, final) if has_lasted else None

    def trend(self, before: Trend, estimate: Estimate, progress: Progress) -> Trend:
        sweep = _of_sweep(estimate)
        return replace(
            super().trend(before, estimate, progress), spread=sweep.surrogate_excess * sweep.curve.problem.stop.cov
        )

    def exhausted(self, belief: Belief, quick: Estimate, final: Estimate, progress: Progress, useful: bool) -> Stop:
        """The stated value may have its answer though the curve is rough, if the safeguards have had their turn."""
        stop = None if untested(belief, progress.observations) else self.rule.at_stated(belief.problem, final)
        if stop and (stop.status == Status.TARGET_EXCEEDED or not belief.evaluations or self.in_view(belief, quick)):
            return stop
        return super().exhausted(belief, quick, final, progress, useful)

    def explained(self, stop: Stop, belief: Belief, final: Estimate) -> Stop:
        return super().explained(stop, belief, final.headline)

    def _obstacle(self, belief: Belief, estimate: Estimate) -> str | None:
        """To an answer at the stated value, once the curve needs nothing more."""
        if _of_sweep(estimate).excess > 1 or self.rule.at_stated(belief.problem, estimate, self.worth_refining):
            return None
        return super()._obstacle(belief, estimate.headline)
