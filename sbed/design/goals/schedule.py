"""The goal of keeping a target throughout a life, with inspections that come as late as they can."""

from dataclasses import dataclass, replace

from sbed.belief.belief import Belief
from sbed.design.goals.crossings import Bracket, Stations, find_crossings
from sbed.design.goals.curve import Curve
from sbed.design.goals.goal import Answer, unresolved
from sbed.design.preposterior import Aim
from sbed.design.progress import Progress
from sbed.estimate.estimate import Estimate
from sbed.estimate.estimator import Estimator
from sbed.estimate.histories import Steps
from sbed.estimate.members import System
from sbed.estimate.schedule import Scheduled, scheduled_of
from sbed.problem.status import Status

SECOND_SEARCH = 0.94  # of the target: two errors of the last estimate below it


@dataclass(frozen=True)
class Schedule(Curve):
    def cases(self, estimate: Estimate | None) -> Scheduled:
        """A rough search steers. The answer has a thorough one, which then stands while stations are added."""
        plain, earlier = super().cases(estimate), estimate and self.scheduled(estimate)
        assert isinstance(plain, Steps | System) and self.target is not None
        if not (earlier and earlier.is_thorough):
            return Scheduled(plain, self.target, is_thorough=earlier is not None)
        cases = replace(earlier, cases=plain)
        cases = cases.with_steps(replace(cases.steps, inspector=earlier.steps.inspector))
        return cases.with_teeth(earlier.steps.schedule)

    def refine(
        self, estimator: Estimator, belief: Belief, progress: Progress, quick: Estimate
    ) -> tuple[Belief, Estimate]:
        """If the curve passes the target with the schedule that was found for it, the search is made with a margin."""
        belief, final = super().refine(estimator, belief, progress, quick)
        found = self.scheduled(final)
        if found.lost is not None or not self.crossings(final):
            return belief, final
        cases = replace(self.cases(None), target=SECOND_SEARCH * (self.target or 0.0), is_thorough=True)
        again = estimator.estimate(belief, cases, quick.warm_start, progress.rng("second search"))
        return (
            super().refine(estimator, belief, progress, again)
            if self.scheduled(again).lost is None
            else (belief, final)
        )

    def headline_answer(self, belief: Belief, estimate: Estimate, slack: float = 1.0) -> Answer | None:
        """The stated step's answer, if the target holds in all steps to come."""
        cases, curve, answer = (
            self.scheduled(estimate),
            self.judged(estimate),
            self.stated.answer(belief, estimate, slack),
        )
        if estimate.has_collapsed:
            return answer
        if cases.lost is not None:
            pf, place = curve[cases.lost], f"{self.sweep.over} {self.sweep.values[cases.lost]:g}"
            lost = Answer(Status.TARGET_EXCEEDED, f"The target is passed in {place}, even if every step is inspected.")
            return unresolved(self.problem, pf) or (lost if self.is_known(belief, estimate, slack) else None)
        if answer and answer.status == Status.TARGET_MET and slack == 1:
            if self.crossings(estimate):
                return Answer(Status.STALLED, "The curve passes the target with the schedule that was found for it.")
            if not self.is_known(belief, estimate, slack):
                return None
        return answer

    def crossings(self, estimate: Estimate) -> list[Bracket]:
        """Among the steps to come. A tip that touches the target within its error is none."""
        cases, curve, target = self.scheduled(estimate), self.judged(estimate), self.target or 0.0
        ahead: Stations = {step: pf for step, pf in curve.items() if step >= cases.first}
        is_kept = cases.lost is None and all(pf.interval[0] <= target for pf in ahead.values())
        return [] if is_kept else find_crossings(ahead, target) or find_crossings(curve, target)

    def key_stations(self, estimate: Estimate) -> set[int]:
        return self.scheduled(estimate).tips

    def aim(self, estimate: Estimate) -> Aim | None:
        return None

    def scheduled(self, estimate: Estimate) -> Scheduled:
        assert (cases := scheduled_of(estimate.cases)) is not None
        return cases
