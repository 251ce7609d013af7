"""The one ordered list of vetoes, through which every goal's answer passes.

A veto asks for the experiments that would lift it, or delays the answer until the usual ones have, or, where no
experiment can help, widens the interval and says why.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sbed.design import limits
from sbed.design.goals.goal import Answer
from sbed.design.initial import InitialDesign
from sbed.design.review import Review
from sbed.design.vetoes.cheaper_designs import paying_test, rival_runs
from sbed.design.vetoes.members import unvisited_edge, unvisited_leader
from sbed.design.vetoes.probes import Probes
from sbed.design.vetoes.solver_failures import beyond_disbelief, mapping_choice
from sbed.design.vetoes.visits import unvisited_case, unvisited_site, unvisited_tail
from sbed.estimate.estimate import Estimate, SamplerStart
from sbed.problem.expressions.expression import Expression
from sbed.problem.records import Choice
from sbed.problem.slips import is_safety_factor
from sbed.problem.status import Status

EARLIER_SPREAD = 2.0  # times stop.cov, within which the spread must have been an iteration before
UNSURE_SIGN = 4.5  # times stop.cov: the most that H₂ may be of pf


class Doubt(NamedTuple):
    reason: str
    region: Expression  # zero or less where the results say nothing of the structure


class Veto:
    def experiments(self, review: Review, heading: Status | None) -> list[Choice]:
        """Those that must come first. `heading` is how the run will end, once that is in sight."""
        return []

    def delays(self, review: Review, answer: Answer) -> bool:
        return False

    def doubt(self, review: Review) -> Doubt | None:
        return None


class BrokenRegion(Veto):
    """How far the region reaches in which a solver fails is not known yet."""

    def experiments(self, review: Review, heading: Status | None) -> list[Choice]:
        if not review.belief.classifiers or review.progress.pending:
            return []
        choice = beyond_disbelief(review.belief) or mapping_choice(*review.for_vetoes, review.progress.rng("mapping"))
        return [choice] if choice else []


@dataclass(frozen=True)
class TooFewResults(Veto):
    """A plane would fit a surrogate's results exactly, so nothing has tested it."""

    initial: InitialDesign

    def experiments(self, review: Review, heading: Status | None) -> list[Choice]:
        progress = review.progress
        return (
            self.initial.acquire_to_stop(review.for_vetoes.belief, progress)[: progress.slots or 1] if heading else []
        )


class CheaperDesign(Veto):
    """A design that is cheaper than the chosen one may yet prove safe."""

    def experiments(self, review: Review, heading: Status | None) -> list[Choice]:
        return (rival_runs(review) or paying_test(review)) if review.problem.size else []


@dataclass(frozen=True)
class Unvisited(Veto):
    """The answer rests on a place that is far from every result, where a surrogate can be sure of itself and wrong."""

    find: Callable[[Review], Choice | None]

    def experiments(self, review: Review, heading: Status | None) -> list[Choice]:
        choice = self.find(review) if heading and not review.progress.pending else None
        return [choice] if choice else []


@dataclass(frozen=True)
class MissedMode(Veto):
    """A failure mode that would overturn the answer may lie where no result is."""

    probes: Probes

    def experiments(self, review: Review, heading: Status | None) -> list[Choice]:
        if not heading or not review.belief.evaluations:
            return []
        estimate = review.for_vetoes.estimate
        belief = review.goal.searched(review.belief, review.estimate)
        belief = belief if review.for_vetoes.belief is review.belief else belief.integrated
        size = review.goal.missed_mode(estimate.draws.quantity.mean, heading)
        if size and (members := review.problem.members) and members.judge == "any":
            size /= len(members.ids)  # the probes see one member, drawn from the table
        return self.probes.acquire(belief, estimate, review.progress, size)


class FreshCollapse(Veto):
    """A spread that has only just collapsed, as when the surrogates change their kernel, must last."""

    def delays(self, review: Review, answer: Answer) -> bool:
        has_lasted = review.before.spread <= EARLIER_SPREAD * review.problem.stop.cov
        return answer.claims_precision and bool(review.belief.evaluations) and not has_lasted


class UnsureBoundary(Veto):
    """Errors along the boundary cancel in pf only if the kernel is right, so an answer must not lean on that alone."""

    def delays(self, review: Review, answer: Answer) -> bool:
        if not (answer.claims_precision and review.belief.evaluations):
            return False
        chance, w = review.steering.moments.chance, review.steering.sample.w
        unsure, failing = (float((part @ w).sum()) for part in (chance * (1 - chance), chance))
        return unsure > UNSURE_SIGN * review.problem.stop.cov * max(failing, len(chance) * review.estimate.cases.floor)


class FlatResults(Veto):
    """Results on a floor or cap say only that the response lies beyond it."""

    def doubt(self, review: Review) -> Doubt | None:
        found = None if "flat_results" in review.problem.accept else limits.plateau(review.belief)
        return found and Doubt(*found)


class SafetyFactor(Veto):
    """The limit state looks like a safety factor, which fails at one and not at zero."""

    def doubt(self, review: Review) -> Doubt | None:
        problem = review.problem
        if "safety_factor" in problem.accept or not is_safety_factor(problem):
            return None
        formula = problem.limit_state
        less_one = Expression(f"{formula.text} - 1", (*formula.program, 1.0, ("-", 2)))
        return Doubt("The limit state is a ratio that can never reach 0, so it may lack a `- 1`.", less_one)


@dataclass(frozen=True)
class Vetoes:
    ordered: Sequence[Veto]

    @staticmethod
    def of(initial: InitialDesign, probes: Probes, *, delays: bool) -> "Vetoes":
        visits = [
            Unvisited(unvisited_site),
            *map(Unvisited, (unvisited_case, unvisited_edge, unvisited_leader, unvisited_tail) * (probes.most != 0)),
        ]
        waits = [FreshCollapse(), UnsureBoundary()] if delays else []
        doubts = FlatResults(), SafetyFactor()
        return Vetoes(
            [CheaperDesign(), BrokenRegion(), TooFewResults(initial), *visits, MissedMode(probes), *waits, *doubts]
        )

    def experiments(self, review: Review, heading: Status | None) -> list[Choice]:
        """Those of the first veto that asks for any."""
        return next(filter(None, (veto.experiments(review, heading) for veto in self.ordered)), [])

    def delay(self, review: Review, answer: Answer) -> bool:
        return any(veto.delays(review, answer) for veto in self.ordered)

    def passed(self, review: Review, answer: Answer) -> tuple[Answer, Estimate]:
        """The answer and the estimate as they may be given: wider by what is in doubt, and undecided if that tells."""
        estimate = review.estimate
        for reason, region in filter(None, (veto.doubt(review) for veto in self.ordered)):
            belief = review.belief.of_problem(replace(review.problem, limit_state=region))
            unknown = review.estimator.estimate(belief, estimate.cases, SamplerStart(), review.progress.rng("doubt"))
            estimate = estimate.widened([max(pf.mean, pf.interval[1]) for pf in unknown.draws.events])
            stands = review.goal.headline_answer(review.belief, estimate)
            if answer.status != Status.BUDGET_SPENT and not (stands and stands.status == answer.status):
                answer = Answer(Status.STALLED, reason)
        return answer, estimate
