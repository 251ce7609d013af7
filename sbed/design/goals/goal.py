"""What every goal supplies. The defaults are those of a goal with one case."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from sbed.belief.belief import Belief
from sbed.design.preposterior import Aim
from sbed.design.progress import Progress
from sbed.design.sizing.memory import SizingStart
from sbed.estimate.cases import Cases, Separate
from sbed.estimate.estimate import Estimate, SamplerStart
from sbed.estimate.estimator import Estimator
from sbed.estimate.histories import Steps
from sbed.estimate.members import System
from sbed.estimate.probability import Probability
from sbed.numerics.sampling import FLOAT
from sbed.problem.status import Status
from sbed.problem.types import Decision, Problem

COLLAPSED = "The sample of the parameters' posterior has collapsed onto too few points to give an answer."
CASE_ROUNDS = 5  # the most quick estimates in which a goal may settle on its cases
MODE_THAT_MATTERS = 0.5  # a missed failure mode of this share of pf is looked for
SMALLEST_PF = 1e-12  # that a missed mode is measured against


class Answer(NamedTuple):
    """How a run ends."""

    status: Status
    reason: str  # a sentence
    claims_precision: bool = False  # whether it says that pf is known to `stop.cov`, and not only on which side it lies


@dataclass(frozen=True)
class Goal(ABC):
    problem: Problem

    @abstractmethod
    def answer(self, belief: Belief, estimate: Estimate, slack: float = 1.0) -> Answer | None:
        """What the estimate would justify if no veto stood in the way; None while the question is open.

        A slack above one loosens every rule, to tell that an answer is near.
        """

    def headline_answer(self, belief: Belief, estimate: Estimate, slack: float = 1.0) -> Answer | None:
        """The answer for the first case alone."""
        return self.answer(belief, estimate, slack)

    def estimate(
        self, estimator: Estimator, belief: Belief, progress: Progress, sampler: SamplerStart, sizing: SizingStart
    ) -> tuple[Belief, Estimate]:
        """The quick estimate that steers an iteration, and the belief that it is of."""
        return belief, estimator.estimate(belief, self.cases(None), sampler, progress.rng("quick"))

    def refine(
        self, estimator: Estimator, belief: Belief, progress: Progress, quick: Estimate
    ) -> tuple[Belief, Estimate]:
        """The same with a thorough estimate, of the cases that the goal settles on."""
        for _ in range(CASE_ROUNDS):
            if (cases := self.cases(quick)) == quick.cases:
                break
            quick = estimator.estimate(belief, cases, quick.warm_start, progress.rng("cases"))
        return belief, estimator.refine(belief, quick, progress.rng("final"))

    def sizing(self, estimate: Estimate) -> SizingStart:
        """Where the next step's search for a design starts."""
        return SizingStart()

    def cases(self, estimate: Estimate | None) -> Cases:
        """Those that steer an iteration; or, given an estimate, those that the answer needs in the light of it."""
        cases, members = self.cases_of_one(estimate), self.problem.members
        return System(cases, members.judge == "any") if members and self.problem.has_system else cases

    def cases_of_one(self, estimate: Estimate | None) -> Separate | Steps:
        """The same for a single member."""
        return Separate()

    def weights(self, belief: Belief, estimate: Estimate) -> Tensor:
        """How much each event's relative error matters. They sum to the smallest probability that does."""
        return torch.ones(1, dtype=FLOAT)

    def spread(self, belief: Belief, estimate: Estimate) -> float:
        """The uncertainty that must come down to `stop.cov`."""
        return estimate.draws.quantity.spread

    def needs_other_cases(self, belief: Belief, estimate: Estimate) -> bool:
        """Whether experiments are still needed for cases other than the first."""
        return False

    def missed_mode(self, mean: float, status: Status) -> float | None:
        """The probability of a missed failure mode that would overturn this status; None if none could."""
        if status == Status.NO_FAILURE_FOUND:
            return self.problem.design.pf_floor
        return MODE_THAT_MATTERS * max(mean, SMALLEST_PF)

    def likely_end(self, pf: float) -> Status:
        """How the run would end if this were the truth."""
        if self.target is None:
            return Status.CONVERGED
        return Status.TARGET_MET if pf <= self.target else Status.TARGET_EXCEEDED

    def searched(self, belief: Belief, estimate: Estimate) -> Belief:
        """The belief over whose inputs the probes look for such a mode."""
        return belief

    def aim(self, estimate: Estimate) -> Aim | None:
        """What a series of tests is planned for; None if tests serve precision alone."""
        return None

    def tests_in_time(self, belief: Belief, estimate: Estimate) -> dict[str, Decision | None]:
        """The tests that have lost some of their dates, each with those that are left; None if it has lost all."""
        return {}

    @property
    def target(self) -> float | None:
        return self.problem.stop.target

    @property
    def integrates(self) -> bool:
        """Whether pf is taken as its mean over the parameters."""
        return self.problem.stop.basis == "predictive"

    @property
    def rests_on_mean(self) -> bool:
        """Whether the parameters' spread does not bear on the answer, but only pf's mean over them."""
        return self.problem.stop.rests_on_mean

    @property
    def weighs_costs(self) -> bool:
        """Whether it ends when experiments stop paying, however uncertain pf may then be."""
        return self.problem.stop.consequences is not None

    @property
    def can_be_forecast(self) -> bool:
        """Whether the run ends on the spread of one probability, which is all that a rollout follows."""
        return not (self.weighs_costs or self.problem.has_system or (self.rests_on_mean and self.problem.parameters))


def unresolved(problem: Problem, quantity: Probability) -> Answer | None:
    """The end of a run in which too much probability lies where g cannot be had."""
    if quantity.hidden <= problem.stop.cov * quantity.mean:
        return None
    where = "a solver fails" if problem.unknown_nodes else "the limit state is undefined"
    reason = f"A probability of about {quantity.hidden:.2g} lies where {where}: neither safe nor failed."
    return Answer(Status.UNRESOLVED, reason)
