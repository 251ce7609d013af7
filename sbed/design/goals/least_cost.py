"""The goal of the cheapest design that meets the target, or whose cost and risk together are least."""

from dataclasses import dataclass, replace

from sbed.belief.belief import Belief
from sbed.design.goals.goal import COLLAPSED, MODE_THAT_MATTERS, Answer, Goal, unresolved
from sbed.design.goals.target import Target
from sbed.design.progress import Progress
from sbed.design.sizing.memory import SizingStart
from sbed.design.sizing.trials import Trials, trial_of
from sbed.estimate.estimate import Estimate, SamplerStart
from sbed.estimate.estimator import Estimator
from sbed.problem.status import Status


@dataclass(frozen=True)
class LeastCost(Goal):
    @property
    def can_be_forecast(self) -> bool:
        return False

    def estimate(
        self, estimator: Estimator, belief: Belief, progress: Progress, sampler: SamplerStart, sizing: SizingStart
    ) -> tuple[Belief, Estimate]:
        return Trials(estimator, belief, progress, is_thorough=False).settled(sizing, sampler)

    def refine(
        self, estimator: Estimator, belief: Belief, progress: Progress, quick: Estimate
    ) -> tuple[Belief, Estimate]:
        # Older corrections were measured on other beliefs, and their differences would pass for hills and valleys.
        start = replace(start := self.sizing(quick), corrections=start.corrections[-1:])
        return Trials(estimator, belief, progress, is_thorough=True).settled(start, quick.warm_start)

    def sizing(self, estimate: Estimate) -> SizingStart:
        return trial_of(estimate).start

    def answer(self, belief: Belief, estimate: Estimate, slack: float = 1.0) -> Answer | None:
        trial = trial_of(estimate)
        if estimate.has_collapsed:
            return Answer(Status.STALLED, COLLAPSED)
        if trial.lead(trial.rival) > slack:
            return None
        no_cheaper = f"No design that is {trial.saving:.0%} cheaper is plausible."
        if trial.is_at_breakdown:  # the doubt about that edge is not followed up, so nothing is claimed of it
            no_cheaper = "A cheaper one may lie where the solver seems to give no result."
        if self.target is None:
            return unresolved(self.problem, estimate.predictive) or Answer(Status.DECIDED, no_cheaper)
        if not (
            trial.is_thorough or trial.standing.shortfall
        ):  # a thorough estimate will move it to where it is proven
            return Answer(Status.TARGET_MET, no_cheaper)
        answers = [Target(self.problem).answer(belief, one, slack) for one in trial.judged]
        if any(answer and answer.status == Status.TARGET_EXCEEDED for answer in answers):
            return Answer(Status.TARGET_EXCEEDED, "No design that `size` allows meets the target. This is the safest.")
        if open_ones := [answer for answer in answers if not answer or answer.status != Status.TARGET_MET]:
            return None if None in open_ones else open_ones[0]
        return Answer(Status.TARGET_MET, f"The design meets the target with the confidence that is asked. {no_cheaper}")

    def needs_other_cases(self, belief: Belief, estimate: Estimate) -> bool:
        trial = trial_of(estimate)
        return trial.lead(trial.rival) > 1

    def missed_mode(self, mean: float, status: Status) -> float | None:
        """The design is at its limit, so any mode that matters at all would overturn it."""
        return None if status == Status.TARGET_EXCEEDED else MODE_THAT_MATTERS * (self.target or mean)
