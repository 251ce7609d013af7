"""Experiments that find out how far a solver's broken region reaches."""

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.failure_classifier import NEARBY, FailureClassifier
from sbed.design.candidates import bounds_of, choice_at
from sbed.estimate.estimate import Estimate
from sbed.numerics.sampling import normal, resample
from sbed.problem.records import Choice, Purpose

REACHES = (torch.arange(256) + 0.5) / 256


def mapping_choice(belief: Belief, estimate: Estimate, rng: Generator) -> Choice | None:
    """First a second look beside a lone failure, which may be an accident; then bisection of the region's edge.

    None when the edge is known well enough, or, where a failure says nothing, when more would not end the doubt.
    """
    stop, w = belief.problem.stop, estimate.sample.w
    tolerance = 0.6 * stop.cov * estimate.draws.pf.mean
    for name, breakdown in belief.classifiers.items():
        decision = belief.problem.decisions[name]
        if not len(breakdown.standing) or not len(breakdown.worked):
            continue
        x = estimate.moments.inputs(decision.inputs)[0].nan_to_num(0.0)
        chance = breakdown.chance(x)
        at_stake = w * (1 - estimate.moments.chance[0] if breakdown.unsafe else 1.0)
        # The region's probability as its edge moves from the least to the most that the results allow.
        extents = (chance > REACHES[:, None]).to(w.dtype) @ at_stake
        if extents.square().mean().sqrt() <= tolerance:
            continue
        if not breakdown.confirmed:
            nearest = torch.cdist(breakdown.scaled(x), breakdown.standing).argmin(1)
            place = _beside(breakdown, breakdown.standing[nearest.bincount(at_stake * chance).argmax()], rng)
        else:
            # A region that says nothing ends the run unresolved, and then only its rough size is wanted.
            enough = tolerance if breakdown.unsafe else max(tolerance, 0.1 * float(extents[-1]))
            if extents.std() <= enough or (not breakdown.unsafe and len(breakdown.failed) >= 6 + 3 * x.shape[1]):
                continue
            edge = at_stake * (chance * (1 - chance)).sqrt()
            near = x[resample(rng, edge, 128)]
            scaled = breakdown.scaled(near)
            crowd = (-torch.cdist(scaled, scaled).square() / x.shape[1]).exp().sum(1)
            halfway = breakdown.chance(near) * (1 - breakdown.chance(near))
            apart = torch.cdist(scaled, breakdown.scaled(breakdown.failed)).amin(1).clamp_max(0.5)
            place = near[(crowd * halfway * (0.5 + apart) * ~breakdown.tried(near)).argmax()]
        place = place.clamp(*bounds_of(belief.problem, decision))
        if not breakdown.tried(place[None])[0]:
            return choice_at(decision, place, Purpose.DESIGN)
    return None


def _beside(breakdown: FailureClassifier, failure: Tensor, rng: Generator) -> Tensor:
    """A little further out than the failures here, so that a success clears them."""
    here = breakdown.standing[(breakdown.standing - failure).norm(dim=1) < NEARBY]
    outermost = here[here.norm(dim=1).argmax()]
    outward = outermost + 1e-3 * normal(rng, len(failure))
    return breakdown.space.centre + breakdown.space.spread * (outermost + 0.1 * outward / outward.norm())
