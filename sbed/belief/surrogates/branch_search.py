"""The search among structures with branches or a jump.

They cannot be listed, so a few are kept from fit to fit, and compete with changed copies of themselves and with new
guesses.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Generator, Tensor

from sbed.belief.surrogates import planes
from sbed.belief.surrogates.fits import HOPELESS, NOW_AND_THEN, Fit, ranked, weigh
from sbed.belief.surrogates.hyperparameters import UNDECLARED_NOISE
from sbed.belief.surrogates.results import Results
from sbed.belief.surrogates.structure import UNLABELLED, Rule, Structure
from sbed.numerics.sampling import FLOAT, uniform

CLOSE = 3.0  # in log evidence; branches this near to leading are searched for with every result
UNEXPECTED = 3.0  # standard deviations by which a new result must differ to renew the search
BRANCH_STEPS = 3  # of Newton's method; a structure that is kept gets more with the next result
KEPT, KEPT_KINDS = 3, 3  # the best structures, and the best of other rules and sizes
GUESSES, REFINED, ROUNDS = 3, 4, 2  # from planes; of the trials that are reassigned; and how often they are weighed
OUTLIERS = 3  # results that may found a branch together
TEMPERATURE = 2.0  # of a random reassignment, so that it leaves the present one


def search_branches(
    results: Results, earlier: Sequence[Structure], smooth: Sequence[Fit], is_cold: bool, rng: Generator
) -> list[Fit] | None:
    """The best few, the best first; None if it is not their turn."""
    plain = next((each for each in smooth if not each.structure.ridged), None)
    if plain is None or not results.can_test_a_plane or not _is_due(results, smooth[0], earlier):
        return None
    plain = plain._replace(evidence=smooth[0].evidence)  # what branches grow from, and what they must beat
    found = _round(results, [_extended(structure, results) for structure in earlier], plain, rng)
    # A large table, or a run that is taken up again, has no earlier rounds to build on.
    if is_cold and found and found[0].evidence > plain.evidence - HOPELESS:
        for _ in range(NOW_AND_THEN):
            found = _round(results, [each.structure for each in found], plain, rng)
    return found


def _is_due(results: Results, smooth: Fit, branched: Sequence[Structure]) -> bool:
    """The further behind branches are, the less often they are looked for, unless a result comes as a surprise."""
    behind = min((structure.behind for structure in branched), default=0.0)
    period = 1 if behind < CLOSE else 2 if behind < HOPELESS else NOW_AND_THEN
    if smooth.structure.kernel != "rbf":  # rough, so the right branches may only not have been found yet
        period = 1
    return results.count % period == 0 or bool(smooth.errors[-1].abs() > UNEXPECTED)


def _extended(structure: Structure, results: Results) -> Structure:
    if structure.rule == Rule.CUT_OFF:
        return replace(structure, labels=tuple(results.on_plateau.long().tolist()))
    return replace(structure, labels=structure.labels + (UNLABELLED,) * (results.count - len(structure.labels)))


def _round(results: Results, earlier: list[Structure], smooth: Fit, rng: Generator) -> list[Fit]:
    carried = weigh(results, earlier, 0) if earlier else []
    parents = [_reassigned(each) for each in carried]
    leads = bool(earlier) and earlier[0].behind == 0
    trials = [*parents, *(_births(carried[0], parents[0]) if carried else ())]
    trials += _changes(results, carried[0], parents[0], rng) if carried else ()
    if not leads:
        for rule in (Rule.LARGEST, Rule.SMALLEST):
            whole = replace(smooth.structure, bowl=False, rule=rule, labels=(0,) * results.count)
            trials += _births(smooth, whole)
    if results.may_be_cut_off:
        cut_off = replace(smooth.structure, symmetric=False, rule=Rule.CUT_OFF, hyper=(*smooth.structure.hyper, None))
        trials.append(_extended(cut_off, results))
    best_first = [*parents, smooth.structure] if leads else [smooth.structure, *parents]
    trials += planes.propose(results, best_first, max(GUESSES, min(results.dimension // 2, 2 * GUESSES)), rng)
    return _improved(results, trials, smooth.evidence)


def _improved(results: Results, trials: list[Structure], to_beat: float) -> list[Fit]:
    """Weigh the trials, reassign the results of the best, and weigh those."""
    found: list[Fit] = []
    for _ in range(ROUNDS):
        tried = {each.structure.key for each in found}
        fresh = {trial.key: trial for trial in reversed(trials) if trial.branches > 1 and trial.key not in tried}
        if not fresh:
            break
        latest = ranked(weigh(results, list(fresh.values()), BRANCH_STEPS))
        found, trials = ranked([*found, *latest]), [_reassigned(each) for each in latest[:REFINED]]
        if not found or found[0].evidence < to_beat - HOPELESS:
            break
    others: dict[tuple[Rule, int], Fit] = {}
    for each in found:
        others.setdefault((each.structure.rule, each.structure.branches), each)
    return ranked([*found[:KEPT], *list(others.values())[:KEPT_KINDS]])


def _reassigned(fit: Fit, scatter: Tensor | float = 0.0, without: int | None = None) -> Structure:
    """Each result goes to the branch that explains it best."""
    if fit.structure.rule == Rule.CUT_OFF:
        return fit.structure
    affinity = fit.affinity + scatter
    if without is not None:
        affinity[without] = -math.inf
    return fit.structure.relabelled(affinity.argmax(0).tolist())


def _births(fit: Fit, parent: Structure) -> list[Structure]:
    """A new branch for the result that sticks out most, and one for all of the few that stick out."""
    if not parent.rule.side or parent.branches >= planes.MOST_BRANCHES:
        return []
    heights, rows = (parent.rule.side * fit.errors).topk(OUTLIERS)
    groups = [rows[:1], rows[heights > heights[0] / 2]] if heights[0] > UNEXPECTED / 2 else []
    labels = torch.tensor(parent.labels)
    return [parent.relabelled(labels.index_fill(0, group, parent.branches).tolist()) for group in groups]


def _changes(results: Results, fit: Fit, parent: Structure, rng: Generator) -> list[Structure]:
    """The results drawn anew among the branches, one branch fewer, and one other choice of kernel or transform."""
    gumbel = -(-uniform(rng, *fit.affinity.shape).log()).log()
    sizes = torch.tensor([fit.structure.labels.count(branch) for branch in range(fit.structure.branches)], dtype=FLOAT)
    smallest = int((sizes * (0.5 + uniform(rng, len(sizes)))).argmin())
    options = [replace(parent, kernel="matern52" if parent.kernel == "rbf" else "rbf")]
    if results.space.bend.any():
        options.append(replace(parent, bent=not parent.bent))
    if results.may_be_symmetric:
        options.append(replace(parent, symmetric=not parent.symmetric))
    if len(results.warps) > 1:
        options.append(replace(parent, warp=None if parent.warp else results.warps.pair(1)))
    if results.may_be_noisy:
        hyper = tuple(each and (*each[:-1], UNDECLARED_NOISE) for each in parent.hyper)
        options.append(replace(parent, noisy=not parent.noisy, hyper=hyper))
    return [
        _reassigned(fit, TEMPERATURE * gumbel),
        _reassigned(fit, without=smallest),
        options[results.count % len(options)],
    ]
