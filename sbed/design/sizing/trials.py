"""Trial designs: the search proposes one, the estimator judges it, and what it finds corrects the search."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist

import torch

from sbed.belief.belief import Belief
from sbed.design.progress import Progress
from sbed.design.sizing.checks import Checks
from sbed.design.sizing.memory import Correction, SizingStart
from sbed.design.sizing.search import GLANCE, NEARBY, QUICK, SAME, SHORTFALL, THOROUGH, Design, Scan, Search
from sbed.design.sizing.space import DesignSpace
from sbed.estimate.cases import Separate
from sbed.estimate.estimate import Estimate, SamplerStart
from sbed.estimate.estimator import Estimator
from sbed.estimate.probability import Probability, index_of, reliability_index
from sbed.numerics.sampling import FLOAT
from sbed.problem.conditions import at_stated
from sbed.problem.records import Purpose

SAVING = 0.01  # of the cost: a run goes on while a design that is this much cheaper is plausible
SAVING_AT_BREAKDOWN = 0.05  # the same where failed runs bound the design: each halves the doubt at best, and is lost
PLAUSIBLE = 2.3  # standard deviations of the surrogates' doubt within which a design may yet prove safe
SAFER = 0.3  # in β; where no design meets the target, a safer one is looked for while it may be this much safer
ROUNDS = 8  # the most trial designs in one step
SPARE = 1.02  # on pf, so that the next estimate of a design that is aimed at the target does not fall just short
FINAL_ERROR = 0.015  # the sampling error that a thorough estimate will have, which a quick one is judged with
ROUGH, CLEAR = 0.1, 0.5  # in β: the error of a quick estimate, and the lead from which a mode needs no thorough one
CLOSE_ENOUGH = 0.4  # of the saving, within which a trial design that is proven is kept
TRUSTED_DOUBT = 0.25  # in β; a bias that is measured under more doubt than this counts for little
UNRESOLVED = 1e-4  # of the median draw: smaller ones would pass for huge indices
FIRST_RADIUS = 3.0  # where no target gives one
MOST_CORRECTIONS = 12
CLEAR_LEAD = 6.0  # of a rival, from which a rough search is enough for the next step
STALE = 0.03  # of a range, within which a new correction outdates those of earlier steps


@dataclass(frozen=True)
class Trial(Separate):
    """The case of one design, with what the search knows of it. The belief beside it has that design's constants."""

    search: Search = field(kw_only=True, compare=False)  # that holds the doubt against a design
    design: Design = field(kw_only=True, compare=False)
    best: Design = field(kw_only=True, compare=False)  # as the search has it after this estimate
    rival: Design = field(kw_only=True, compare=False)  # the best that is plausible
    judged: tuple[Estimate, ...] = field(kw_only=True, compare=False)  # of each judged event
    is_thorough: bool = field(kw_only=True, compare=False)

    @property
    def hopeful(self) -> Search:
        return replace(self.search, hope=PLAUSIBLE)

    @cached_property
    def is_at_breakdown(self) -> bool:
        """Whether failed runs, which say nothing of the structure, bound the best plausible design."""
        is_near = self.rival.indices.at(-PLAUSIBLE)[0].amin(1) < self.search.index + CLEAR
        return bool((is_near & self.search.checks.breakdowns).any())

    @property
    def saving(self) -> float:
        """The share of the cost for which the run goes on."""
        return SAVING_AT_BREAKDOWN if self.is_at_breakdown else SAVING

    def dearer(self, design: Design, other: Design) -> float:
        """By how many such savings."""
        return (design.cost - other.cost) / self.search.space.scale_of(design.cost) / self.saving

    @property
    def is_kept(self) -> bool:
        """A design that has been proven is not given up for a trifle, since the next would need its own proof."""
        return not self.design.shortfall and self.dearer(self.design, self.best) < CLOSE_ENOUGH

    @property
    def standing(self) -> Design:
        """The design to beat. A quick estimate is too rough to hold its own error against its design."""
        return self.design if self.is_thorough or self.is_kept else self.best

    def lead(self, rival: Design) -> float:
        """Of a plausible design over the standing one, in units of the lead that keeps the run going."""
        own = self.standing
        if not own.shortfall:
            return 0.0 if rival.shortfall else self.dearer(own, rival)
        return (own.shortfall - rival.shortfall) / SAFER if rival.shortfall else math.inf

    @property
    def start(self) -> SizingStart:
        lasting = tuple(Correction(one.design, one.bias) for one in self.search.corrections)
        return SizingStart(
            tuple((self.design if self.is_kept else self.best).shares.tolist()),
            tuple(self.rival.shares.tolist()),
            lasting,
            self.best.beta,
            self.lead(self.rival) > CLEAR_LEAD,
        )


def trial_of(estimate: Estimate) -> Trial:
    assert isinstance(estimate.cases, Trial)
    return estimate.cases


@dataclass(frozen=True)
class Trials:
    estimator: Estimator
    belief: Belief
    progress: Progress
    is_thorough: bool

    @cached_property
    def _checks(self) -> Checks:
        assert self.belief.problem.size
        return Checks.of(self.belief, DesignSpace(self.belief.problem.size))

    def settled(self, start: SizingStart, sampler: SamplerStart) -> tuple[Belief, Estimate]:
        """The design on which the search and the estimator agree. A quick step ends sooner if a rival is in view."""
        space, stop, rng = self._checks.space, self.belief.problem.stop, self.progress.rng("sizing")
        index = index_of(stop.target) if stop.target else start.radius or FIRST_RADIUS
        failure = stop.consequences.failure if stop.consequences else None
        search = Search(self._checks, start.corrections, index, failure, -NormalDist().inv_cdf(stop.confidence))
        if start.best:
            design, rival = (search.at(torch.tensor(shares, dtype=FLOAT)) for shares in (start.best, start.rival))
        else:
            guess = search.at(space.design_of(self.belief.problem.constants))
            design = rival = replace(search, hope=0.0).best_of_all(guess, QUICK, rng)
        if self.belief.evaluations and not self.is_thorough and start.is_far_from_end:
            search = replace(search, tolerance=ROUGH / 2)
        tried = list[tuple[Belief, Estimate]]()
        for _ in range(ROUNDS):
            belief, whole, judged = self._estimates(design, sampler, search.index)
            search, sampler = self._corrected(search, design, judged), whole.warm_start
            hopeful = replace(search, hope=PLAUSIBLE)
            rival = hopeful.best_of_all(hopeful.taken_over(rival), GLANCE if tried else self._scan(search), rng)
            design = self._as_estimated(search.taken_over(design), judged)
            is_elsewhere = design.distance(rival.shares) > NEARBY and search.tolerance == SHORTFALL
            starts = [design, rival] if design.shortfall > ROUGH or is_elsewhere else [design]
            found = [search.best_near(search.taken_over(one), rng) for one in starts]
            best = min(*found, search.taken_over(rival), key=lambda one: one.rank)
            trial = Trial(
                self._cases.columns,
                self._cases.scores,
                search=search,
                design=design,
                best=best,
                rival=min(rival, hopeful.taken_over(best), key=lambda one: one.rank),
                judged=judged,
                is_thorough=self.is_thorough,
            )
            tried.append((belief, replace(whole, cases=trial)))
            if self._is_settled(trial):
                return tried[-1]
            # An earlier design may have been the right one, though the search did not know it then.
            belief, whole = min(reversed(tried), key=lambda one: trial_of(one[1]).design.rank)
            earlier = replace(trial, design=trial_of(whole).design, judged=trial_of(whole).judged)
            if self.is_thorough and self._is_settled(earlier):
                break
            design = best
            search = replace(search, tolerance=SHORTFALL, index=best.beta if failure else search.index)
        return belief, replace(whole, cases=earlier)

    def _scan(self, search: Search) -> Scan:
        """A better design elsewhere is sought hardest just before the probes begin, and before the answer."""
        if self.is_thorough:
            return THOROUGH
        is_probing = any(seen.choice.purpose == Purpose.PROBE for seen in self.progress.observations[-1:])
        return GLANCE if is_probing or search.tolerance > SHORTFALL else QUICK

    def _is_settled(self, trial: Trial) -> bool:
        if trial.search.tolerance > SHORTFALL:
            return trial.lead(trial.rival) > CLEAR_LEAD / 2
        design, best = trial.design, trial.best
        if design.distance(best.shares) == 0 or (best.shortfall and design.shortfall < best.shortfall + ROUGH):
            return True
        if self.is_thorough:
            return trial.is_kept
        is_near = design.distance(best.shares) < NEARBY and abs(design.beta - best.beta) < ROUGH
        has_rival = bool(self.belief.evaluations) and trial.lead(trial.rival) > 1
        return trial.is_kept or has_rival or bool(is_near and trial.dearer(design, best) < 1)

    @cached_property
    def _cases(self) -> Separate:
        names = list(self.belief.problem.variables)
        columns = tuple(map(names.index, self._checks.space.size.over))
        return Separate(columns, torch.zeros(1, len(columns), dtype=FLOAT))

    def _estimates(
        self, design: Design, start: SamplerStart, wanted: float
    ) -> tuple[Belief, Estimate, tuple[Estimate, ...]]:
        """The belief at the design, its estimate, and that of each judged event. All designs meet the same luck."""
        problem = at_stated(self.belief.problem, self._checks.space.named(design.shares))

        def estimated(belief: Belief, start: SamplerStart, clear: float) -> Estimate:
            quick = self.estimator.estimate(belief, self._cases, start, self.progress.rng("quick"))
            if not self.is_thorough or index_of(quick.draws.pf.interval[1]) > clear:
                return quick
            return self.estimator.refine(belief, quick, self.progress.rng("final"))

        whole = estimated(belief := self.belief.of_problem(problem), start, math.inf)
        if len(self._checks.members) == 1:
            return belief, whole, (whole,)
        modes = [
            belief.of_problem(replace(problem, limit_state=one.formula)) for one in self._checks.all if one.formula
        ]
        return belief, whole, tuple(estimated(mode, whole.warm_start, wanted + CLEAR) for mode in modes)

    def _bound(self, estimate: Estimate) -> float:
        """The probability that must meet the target; or, beside consequences, its mean."""
        stop, pf = self.belief.problem.stop, estimate.draws.pf
        if stop.target is None:
            return estimate.predictive.mean + estimate.predictive.hidden
        return (pf if self.is_thorough else _with_final_error(pf)).at_most(stop.confidence)

    def _as_estimated(self, design: Design, judged: tuple[Estimate, ...]) -> Design:
        """With the estimator's own word on whether it meets the target."""
        if (target := self.belief.problem.stop.target) is None:
            return design
        index = index_of(max(map(self._bound, judged)))
        return design._replace(beta=index, shortfall=max(index_of(target) - index, 0.0))

    def _corrected(self, search: Search, design: Design, judged: tuple[Estimate, ...]) -> Search:
        of_events, sure = self._checks.of_events(design.worst), -search.hope
        middle, lowest, highest = (of_events(design.indices.at(hope))[0] for hope in (0.0, -sure, PLAUSIBLE))
        doubt = middle.new_tensor([_doubt(one.predictive) for one in judged])
        proven = middle.new_tensor([index_of(SPARE * self._bound(one)) for one in judged])
        if search.failure:  # the bound is a mean, which doubt lifts
            proven = proven * (1 + doubt.square()).sqrt() - sure * doubt
        before = search.offsets(design.shares[None], local=False)[0]
        # An event that is far from its limit has no bearing here, and too few failures to be estimated well.
        trust = 1 / (1 + (doubt / TRUSTED_DOUBT) ** 4)
        trust = trust * ((proven < search.index + 4 * CLEAR) | (middle + before < search.index + 2 * CLEAR))
        bias = before.lerp(proven + sure * doubt - middle, trust)
        lower = (lowest + bias - proven) * (proven < search.index + 4 * CLEAR)
        unseen = trust * (doubt - (highest - middle) / PLAUSIBLE).clamp_min(0.0)
        new = Correction(*(tuple(part.tolist()) for part in (design.shares, bias, lower, unseen)))
        apart = [
            one for one in search.corrections if math.dist(one.design, new.design) > (SAME if one.lower else STALE)
        ]
        return replace(search, corrections=(*apart, new)[-MOST_CORRECTIONS:])


def _with_final_error(pf: Probability) -> Probability:
    return replace(pf, sampling_cov=min(pf.sampling_cov, FINAL_ERROR), joint=pf.joint and _with_final_error(pf.joint))


def _doubt(pf: Probability) -> float:
    """The standard deviation of β."""
    return float(reliability_index(pf.central.clamp_min(UNRESOLVED * pf.central.median())).std(correction=0))
