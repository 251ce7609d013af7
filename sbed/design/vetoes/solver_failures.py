"""Experiments that find out how far a solver's broken region reaches."""

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.failure_classifier import NEARBY, FailureClassifier
from sbed.design.candidates import choice_at, costs, feasible_for, node_inputs
from sbed.design.vetoes.node_view import NodeView, node_views
from sbed.estimate.estimate import Estimate
from sbed.numerics.sampling import FLOAT, normal, resample
from sbed.problem.records import Choice, Purpose

REACHES = (torch.arange(256) + 0.5) / 256
TOLERANCE = 0.6  # of stop.cov: a region with less of pf than this does not hold a stop back
ROUGH_SIZE = 0.1  # a larger region ends the run unresolved, and then its size is wanted only to this share
MOST_FAILURES = 3  # for each input, and two more
CANDIDATES = 128
APART = 0.5  # standard deviations from earlier failures, up to which further is better
SECOND_LOOK = 0.1  # standard deviations beyond a lone failure
FAR_BEYOND = 5.5  # standard deviations from the middle: what fails only further out has a chance below 1e-7


def mapping_choice(belief: Belief, estimate: Estimate, rng: Generator) -> Choice | None:
    """First a second look beside a lone failure, which may be an accident; then bisection of the region's edge.

    None when the region's size is known well enough to say that the run cannot end its doubt. Where a failure means
    a collapse, its edge is a failure boundary, which the acquisition follows.
    """
    stop, w = belief.problem.stop, estimate.sample.w
    tolerance = TOLERANCE * stop.cov * estimate.draws.pf.mean
    for name, classifier in belief.classifiers.items():
        decision = belief.problem.decisions[name]
        if classifier.edge is None or (classifier.unsafe and len(classifier.failed) > 1):
            continue
        x = estimate.moments.inputs(decision.inputs)[0].nan_to_num(0.0)
        chance = classifier.chance(x)
        # The region's probability as its edge moves from the least to the most that the results allow.
        extents = (chance > REACHES[:, None]).to(w.dtype) @ w
        if extents.square().mean().sqrt() <= tolerance:
            continue
        if not classifier.confirmed:
            nearest = torch.cdist(classifier.scaled(x), classifier.standing).argmin(1)
            place = _beside(classifier, classifier.standing[nearest.bincount(w * chance).argmax()], rng)
        else:
            enough = max(tolerance, ROUGH_SIZE * float(extents[-1]))
            if extents.std() <= enough or len(classifier.failed) >= MOST_FAILURES * (x.shape[1] + 2):
                continue
            edge = w * (chance * (1 - chance)).sqrt()
            near = x[resample(rng, edge, CANDIDATES)]
            scaled = classifier.scaled(near)
            crowd = (-torch.cdist(scaled, scaled).square() / x.shape[1]).exp().sum(1)
            halfway = classifier.chance(near) * (1 - classifier.chance(near))
            apart = torch.cdist(scaled, classifier.scaled(classifier.failed)).amin(1).clamp_max(APART)
            place = near[(crowd * halfway * (APART + apart) * ~classifier.tried(near)).argmax()]
        place = feasible_for(belief, decision)(place[None])[0]
        if not classifier.tried(place[None])[0]:
            return choice_at(decision, place, Purpose.DESIGN)
    return None


def beyond_disbelief(belief: Belief) -> Choice | None:
    """A run well beyond results that seem to stop short of failure. A sound response that only levels off fails there.

    Without it the doubt would stand for good, since no other experiment goes where results are not believed.
    """
    for doubted in (each for each in belief.disbeliefs if each.code == "broken_trend"):
        for view in node_views(belief, [doubted.node]):
            t = view.space.coordinates(torch.tensor([row.inputs for row in doubted.rows], dtype=FLOAT))
            direction = torch.nn.functional.normalize(t.sum(0, keepdim=True))
            options, own = view.placed(FAR_BEYOND * direction)
            depth = view.space.coordinates(own) @ direction.T
            tried = view.space.coordinates(torch.cat([view.surrogate.x, _failed_places(view)]))
            if depth > (torch.cat([t, tried]) @ direction.T).max() + 1 and costs(belief, view.decision, options) > 0:
                return choice_at(view.decision, options[0], Purpose.PROBE)
    return None


def _failed_places(view: NodeView) -> Tensor:
    classifier = view.belief.classifiers.get(view.decision.name)
    return node_inputs(view.belief, view.decision, view.node, classifier.failed) if classifier else view.surrogate.x[:0]


def _beside(classifier: FailureClassifier, failure: Tensor, rng: Generator) -> Tensor:
    """A little further out than the failures here, so that a success clears them."""
    here = classifier.standing[(classifier.standing - failure).norm(dim=1) < NEARBY]
    outermost = here[here.norm(dim=1).argmax()]
    outward = outermost + 1e-3 * normal(rng, len(failure))
    return classifier.space.centre + classifier.space.spread * (outermost + SECOND_LOOK * outward / outward.norm())
