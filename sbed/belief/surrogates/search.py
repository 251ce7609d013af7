"""The search for the structures that explain a node's results best.

Every smooth variant is climbed to its most probable hyperparameters. Structures with branches cannot be listed, so a
few are kept from fit to fit, and compete with changed copies of themselves and with new guesses.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import torch
from torch import Generator, Tensor
from torch.special import log_ndtr

from sbed.belief.surrogates import planes
from sbed.belief.surrogates.gates import gate_evidence, gate_options
from sbed.belief.surrogates.hyperparameters import BESIDE_RIDGE, UNDECLARED_NOISE, HyperPosterior, Peak, with_weights
from sbed.belief.surrogates.results import Results
from sbed.belief.surrogates.structure import UNLABELLED, Rule, Structure
from sbed.belief.surrogates.warps import SPARE_RESULTS
from sbed.numerics.sampling import FLOAT, uniform
from sbed.problem.types import KERNELS

# The prior odds against each complication, in log evidence.
BRANCH_PRICE, JUMP_PRICE, NOISE_PRICE, BOWL_PRICE = 2.0, 3.0, 4.0, 1.0
CLOSE = 3.0
HOPELESS = 12.0  # a structure this far behind is looked at only now and then,
NOW_AND_THEN = 5  # once in this many results
COLD_STEPS, WARM_STEPS, BRANCH_STEPS = 16, 4, 3
NEW_RIDGE, RIDGE_STEPS, KEPT_RIDGES = 4, 6, 2  # once in so many results a ridge is started afresh
MANY_INPUTS = 15
UNEXPECTED = 3.0  # standard deviations by which a new result must differ to renew the search for branches
KEPT, KEPT_KINDS = 3, 3  # the best structures with branches, and the best of other rules and sizes
GUESSES, REFINED, ROUNDS = 3, 4, 2
OUTLIERS = 3  # results that may found a branch together
DECIMALS = 3  # of stored hyperparameters


class Fit(NamedTuple):
    structure: Structure
    evidence: float  # logarithm, with the structure's prior
    errors: Tensor  # (n,) of each result under its own branch when left out, in standard deviations
    affinity: Tensor | None = None  # (J, n) the log odds that each branch gave each result


@torch.inference_mode()
def search(
    results: Results, earlier: Sequence[Structure], branch: bool, rng: Generator
) -> tuple[list[Fit], list[Structure]]:
    """The fits of this round, the best first, and the structures to start the next from."""
    earlier = [s for s in earlier if _still_applies(s, results)]
    smooth, resting = _smooth_variants(results, [s for s in earlier if s.rule == Rule.SMOOTH])
    fits = _best(fit(results, smooth, WARM_STEPS if earlier else COLD_STEPS))
    plain = next((each for each in fits if not each.structure.ridged), None)
    if plain and branch and _may_find_ridge(results, smooth + resting):
        fits = _best(
            [*fits, *fit(results, [_with_ridge(results, plain.structure)], RIDGE_STEPS if earlier else COLD_STEPS)]
        )
    unwanted = [each.structure.key for each in fits if each.structure.ridged][KEPT_RIDGES:]
    fits = [each for each in fits if each.structure.key not in unwanted]
    resting = [s for s in resting if not (s.ridged and any(each.structure.ridged for each in fits))]
    branched = [_extended(s, results) for s in earlier if s.rule != Rule.SMOOTH]
    if (
        plain
        and branch
        and results.count >= results.dimension + SPARE_RESULTS
        and _may_branch(results, fits[0], branched)
    ):
        plain = plain._replace(evidence=fits[0].evidence)  # what branches grow from, and what they must beat
        found = _search_branches(results, branched, plain, rng)
        if len(earlier) == 0:  # a large table, or a run taken up again, has no earlier rounds to build on
            for _ in range(NOW_AND_THEN if found and found[0].evidence > fits[0].evidence - HOPELESS else 0):
                found = _search_branches(results, [each.structure for each in found], plain, rng)
        fits = _best([*fits, *found])
    else:
        resting += branched
    kept = [replace(each.structure, behind=fits[0].evidence - each.evidence) for each in fits]
    return fits, kept + resting


def _still_applies(structure: Structure, results: Results) -> bool:
    """Results can be withdrawn or corrected, and a plateau can turn out to be none."""
    return (
        (structure.warp is None or len(results.warps) > 1)
        and len(structure.labels) <= results.count
        and (structure.rule != Rule.CUT_OFF or _may_cut_off(results))
        and all(
            hyper is None or len(hyper) == results.dimension * (1 + structure.ridged) + 2 for hyper in structure.hyper
        )
    )


def _may_cut_off(results: Results) -> bool:
    return len(results.data.y[results.on_plateau].unique()) == 1 and not results.on_plateau.all()


def _extended(structure: Structure, results: Results) -> Structure:
    if structure.rule == Rule.CUT_OFF:
        return replace(structure, labels=tuple(results.on_plateau.long().tolist()))
    return replace(structure, labels=structure.labels + (UNLABELLED,) * (results.count - len(structure.labels)))


def _may_be_noisy(results: Results) -> bool:
    return not results.data.learned.any() and results.count >= results.dimension + SPARE_RESULTS


def _smooth_variants(results: Results, earlier: Sequence[Structure]) -> tuple[list[Structure], list[Structure]]:
    """Those to climb now, and those that rest."""
    kernels = [str(results.prior.kernel)] if results.prior.kernel else list(KERNELS)
    kinds = [(kernel, False) for kernel in kernels] + [
        ("rbf" if len(kernels) > 1 else kernels[0], True)
    ] * _may_be_noisy(results)
    bends = (False, True) if results.space.bend.any() else (False,)
    warps = (None, results.warps.pair(1)) if len(results.warps) > 1 else (None,)
    known = {structure.key: structure for structure in earlier}
    variants = [Structure(kernel, bent, warp, noisy) for (kernel, noisy), bent, warp in product(kinds, bends, warps)]
    # A bowl is tried on the best variant so far. In many inputs no kernel can learn curvature input by input.
    best = min((s for s in earlier if not s.ridged), key=lambda structure: structure.behind, default=None)
    if results.dimension > MANY_INPUTS:
        variants += [replace(variant, bowl=True) for variant in variants if variant.kernel == "rbf"]
    elif best and results.count >= results.dimension + SPARE_RESULTS:
        variants.append(replace(best, bowl=True, behind=0.0))
    variants = [known.get(variant.key, variant) for variant in variants]
    least = min(variant.behind for variant in variants)
    variants += [structure for structure in earlier if structure.ridged]
    limit = math.inf if results.count % NOW_AND_THEN == 0 else HOPELESS if least < HOPELESS else least + 1e-9
    return [v for v in variants if v.behind < limit], [v for v in variants if v.behind >= limit]


def _may_find_ridge(results: Results, smooth: Sequence[Structure]) -> bool:
    is_due = results.count % NEW_RIDGE == 0 or not any(structure.ridged for structure in smooth)
    return is_due and results.dimension > 1 and results.count >= results.dimension + SPARE_RESULTS


def _with_ridge(results: Results, structure: Structure) -> Structure:
    """Along the direction in which its slope changes most."""
    posterior = HyperPosterior(results, [structure])
    value, at = posterior(hyper := posterior.start)
    weights = posterior.likelihood.main_direction(hyper, at, posterior.by_warp(value).argmax(1))[0].tolist()
    hyper = torch.cat([hyper[0, :-2] + math.log(BESIDE_RIDGE), hyper[0, -2:]])
    return replace(structure, ridged=True, hyper=(with_weights(hyper.tolist(), results.dimension, weights),))


def _may_branch(results: Results, smooth: Fit, branched: Sequence[Structure]) -> bool:
    """The further behind branches are, the less often they are looked for, unless a result comes as a surprise."""
    behind = min((structure.behind for structure in branched), default=0.0)
    period = 1 if behind < CLOSE else 2 if behind < HOPELESS else NOW_AND_THEN
    return results.count % period == 0 or bool(smooth.errors[-1].abs() > UNEXPECTED)


def _best(fits: Iterable[Fit]) -> list[Fit]:
    """The best first, each structure once."""
    distinct: dict[tuple[object, ...], Fit] = {}
    for each in sorted((each for each in fits if math.isfinite(each.evidence)), key=lambda each: -each.evidence):
        distinct.setdefault(each.structure.key, each)
    return list(distinct.values())


def _search_branches(results: Results, earlier: list[Structure], smooth: Fit, rng: Generator) -> list[Fit]:
    carried = fit(results, earlier, 0) if earlier else []
    parents = [_reassigned(each) for each in carried]
    leads = bool(earlier) and earlier[0].behind == 0
    trials = [*parents, *(_births(carried[0], parents[0]) if carried else ())]
    trials += _changes(results, carried[0], parents[0], rng) if carried else ()
    if not leads:
        for rule in (Rule.LARGEST, Rule.SMALLEST):
            whole = replace(smooth.structure, bowl=False, rule=rule, labels=(0,) * results.count)
            trials += _births(smooth, whole)
    if _may_cut_off(results):
        trials.append(
            _extended(replace(smooth.structure, rule=Rule.CUT_OFF, hyper=(*smooth.structure.hyper, None)), results)
        )
    ranked = [*parents, smooth.structure] if leads else [smooth.structure, *parents]
    trials += planes.propose(results, ranked, GUESSES, rng)

    found: list[Fit] = []
    for _ in range(ROUNDS):
        tried = {each.structure.key for each in found}
        fresh = {trial.key: trial for trial in reversed(trials) if trial.branches > 1 and trial.key not in tried}
        if not fresh:
            break
        latest = _best(fit(results, list(fresh.values()), BRANCH_STEPS))
        found, trials = _best([*found, *latest]), [_reassigned(each) for each in latest[:REFINED]]
        if not found or found[0].evidence < smooth.evidence - HOPELESS:
            break
    others: dict[tuple[Rule, int], Fit] = {}
    for each in found:
        others.setdefault((each.structure.rule, each.structure.branches), each)
    return _best([*found[:KEPT], *list(others.values())[:KEPT_KINDS]])


def _reassigned(fit: Fit, scatter: Tensor | float = 0.0, without: int | None = None) -> Structure:
    """Each result goes to the branch that explains it best."""
    assert fit.affinity is not None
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
    assert fit.affinity is not None
    gumbel = -(-uniform(rng, *fit.affinity.shape).log()).log()
    sizes = torch.tensor([fit.structure.labels.count(branch) for branch in range(fit.structure.branches)], dtype=FLOAT)
    smallest = int((sizes * (0.5 + uniform(rng, len(sizes)))).argmin())
    options = []
    if not results.prior.kernel:
        options.append(replace(parent, kernel="matern52" if parent.kernel == "rbf" else "rbf"))
    if results.space.bend.any():
        options.append(replace(parent, bent=not parent.bent))
    if len(results.warps) > 1:
        options.append(replace(parent, warp=None if parent.warp else results.warps.pair(1)))
    if _may_be_noisy(results):
        hyper = tuple(each and (*each[:-1], UNDECLARED_NOISE) for each in parent.hyper)
        options.append(replace(parent, noisy=not parent.noisy, hyper=hyper))
    turn = [options[results.count % len(options)]] if options else []
    return [_reassigned(fit, 2 * gumbel), _reassigned(fit, without=smallest), *turn]


def fit(results: Results, structures: Sequence[Structure], steps: int) -> list[Fit]:
    """Climb the structures, and weigh them."""
    posterior = HyperPosterior(results, structures)
    peak = posterior.climb(steps)
    warp = posterior.by_warp(peak.value).argmax(1)
    evidence = posterior.evidence(peak) - torch.tensor([_price(results, s) for s in structures], dtype=FLOAT)
    errors, affinity, bounds = _judge(posterior, peak, warp[posterior.structure])
    evidence += posterior.by_structure(bounds)
    sizes, fits = [s.branches for s in structures], []
    for index, (structure, hyper, own, odds) in enumerate(
        zip(
            structures,
            peak.hyper.round(decimals=DECIMALS).split(sizes),
            errors.split(sizes),
            affinity.split(sizes),
            strict=True,
        )
    ):
        if not structure.ridged:
            hyper = torch.cat([hyper[:, : results.dimension], hyper[:, -2:]], 1)
        found = replace(structure, warp=results.warps.pair(int(warp[index])), hyper=tuple(map(tuple, hyper.tolist())))
        labels = torch.tensor(found.labels or (0,) * results.count)
        labels = torch.where(labels == UNLABELLED, odds.argmax(0), labels)
        fits.append(Fit(found, float(evidence[index]), own.gather(0, labels[None])[0], odds))
    return fits


def _price(results: Results, structure: Structure) -> float:
    price = NOISE_PRICE * structure.noisy + BOWL_PRICE * structure.bowl + BRANCH_PRICE * (structure.branches - 1)
    if not structure.rule.is_gated or UNLABELLED in structure.labels:
        return price
    options = gate_options(results.features, results.dimension, torch.tensor(structure.labels) > 0, [structure.bent])
    return price + JUMP_PRICE - float(gate_evidence(options, results.features).logsumexp(0))


def _judge(posterior: HyperPosterior, peak: Peak, warp: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each branch's leave-one-out errors and its affinity to each result, (P, n), and its bounds' log probability."""
    each, bound = torch.arange(len(warp)), posterior.results.data.bound
    if len(warp) == len(posterior.structures) and not bound.any():  # smooth, so that the likelihood has it all
        errors = posterior.likelihood.standard_errors(posterior.likelihood(peak.hyper), warp)
        return errors, torch.zeros_like(errors), torch.zeros_like(errors[:, 0])
    specs = posterior.specs(peak.hyper, warp, peak.variance[each, warp])
    at, bounds = specs.at_results(posterior.results.features)
    std = (at.left_out_variance + specs.targets.noise + specs.nugget).sqrt()
    errors = (specs.targets.y - at.left_out_mean) / std
    side = torch.tensor([s.rule.side for s in posterior.structures], dtype=FLOAT)[posterior.structure, None]
    # One branch gives the result while all others lie behind it: the odds are its density over its own such chance.
    density = -0.5 * errors.square() - std.log() - log_ndtr(side * errors)
    for_bound = torch.where(side == 0, log_ndtr(bound * errors), side * at.left_out_mean)
    return errors * (bound == 0), torch.where(bound == 0, density, for_bound), bounds
