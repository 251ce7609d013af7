"""The search among structures of one process: kernels, transforms, noise, a bowl, a ridge and symmetry."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import torch

from sbed.belief.surrogates.fits import HOPELESS, NOW_AND_THEN, Fit, ranked, weigh
from sbed.belief.surrogates.hyperparameters import BESIDE_RIDGE, HyperPosterior, with_weights
from sbed.belief.surrogates.results import MANY_INPUTS, Results
from sbed.belief.surrogates.structure import Structure
from sbed.problem.types import KERNELS

COLD_STEPS, WARM_STEPS, RIDGE_STEPS = 16, 4, 6  # of Newton's method; a warm start has had many already
NEW_RIDGE, KEPT_RIDGES = 2, 2  # once in so many results a ridge is started afresh, since its peaks are many


def search_smooth(results: Results, earlier: Sequence[Structure], ridge: bool) -> tuple[list[Fit], list[Structure]]:
    """The fits, the best first, and the structures that rest this time."""
    variants, resting = _variants(results, earlier)
    fits = ranked(weigh(results, variants, WARM_STEPS if earlier else COLD_STEPS))
    plain = next((each for each in fits if not each.structure.ridged), None)
    if plain and ridge and _may_find_ridge(results, variants + resting):
        fresh = _with_ridge(results, plain.structure)
        fits = ranked([*fits, *weigh(results, [fresh], RIDGE_STEPS if earlier else COLD_STEPS)])
    ridges = [each.structure.key for each in fits if each.structure.ridged]
    kept = [each for each in fits if each.structure.key not in ridges[KEPT_RIDGES:]]
    return kept, [structure for structure in resting if not (structure.ridged and ridges)]


def _variants(results: Results, earlier: Sequence[Structure]) -> tuple[list[Structure], list[Structure]]:
    """Those to climb now, and those that rest."""
    stated = str(results.prior.kernel or "")
    kinds = [(kernel, False) for kernel in ([stated] if stated else KERNELS)]
    if results.may_be_noisy:
        kinds.append((stated or "rbf", True))
    bends = (False, True) if results.space.bend.any() else (False,)
    warps = (None, results.warps.pair(1)) if len(results.warps) > 1 else (None,)
    best = min((s for s in earlier if not s.ridged), key=lambda structure: structure.behind, default=None)
    # The variants take the symmetry of the best so far, and one of them has the other.
    variants = [
        Structure(kernel, bent, warp, noisy, symmetric=bool(best and best.symmetric))
        for (kernel, noisy), bent, warp in product(kinds, bends, warps)
    ]
    if results.may_be_symmetric:
        like = best or variants[0]
        variants.append(Structure(like.kernel, like.bent, like.warp, symmetric=not like.symmetric))
    if results.dimension > MANY_INPUTS:
        variants += [replace(variant, bowl=True) for variant in variants if variant.kernel == "rbf"]
    elif best and results.can_test_a_plane:
        variants.append(replace(best, bowl=True, behind=0.0))
    known = {structure.key: structure for structure in earlier}
    variants = [known.get(variant.key, variant) for variant in variants]
    # Where branches lead by far, the best of these still keeps up, so that it can take over.
    least = min(variant.behind for variant in variants)
    limit = math.inf if results.count % NOW_AND_THEN == 0 else max(HOPELESS, least)
    variants += [structure for structure in earlier if structure.ridged]
    return [v for v in variants if v.behind <= limit], [v for v in variants if v.behind > limit]


def _may_find_ridge(results: Results, smooth: Sequence[Structure]) -> bool:
    is_due = results.count % NEW_RIDGE == 0 or not any(structure.ridged for structure in smooth)
    return is_due and results.dimension > 1 and results.can_test_a_plane


def _with_ridge(results: Results, structure: Structure) -> Structure:
    """Along the direction in which its slope changes most."""
    posterior = HyperPosterior(results, [structure])
    value, at = posterior(hyper := posterior.start)
    weights = posterior.likelihood.main_direction(hyper, at, posterior.by_warp(value).argmax(1))[0].tolist()
    hyper = torch.cat([hyper[0, :-2] + math.log(BESIDE_RIDGE), hyper[0, -2:]])
    return replace(structure, ridged=True, hyper=(with_weights(hyper.tolist(), results.dimension, weights),))
