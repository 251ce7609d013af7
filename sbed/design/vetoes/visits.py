"""Places that an answer rests on, and that must therefore have a result near them.

Distances are in spreads of a node's inputs.
"""

import torch
from torch import Tensor

from sbed.design.candidates import beside_middle, choice_at, node_inputs, workable
from sbed.design.review import Review
from sbed.design.vetoes.node_view import NEAR_CASE, node_views
from sbed.numerics.linalg import TINY, median_along
from sbed.problem.graph import ancestors
from sbed.problem.records import Choice, Purpose

NEAR_SITE, MOST_SITES = 0.75, 4  # readings beyond that many for a surrogate are vouched for by their neighbours
NEAR_HEADLINE = 0.15  # of the case that the verdict is about, in a constant that is the node's own input
FURTHEST = 4.0  # standard deviations of the variables, for a case whose failure lies further out than matters
TAIL_SHARES = (0.2, 0.02, 0.0)  # of pf: between each two, a result must lie that deep in failure
INNER_TAIL = 0.3  # of the upper share, at which a result is asked for


def unvisited_site(review: Review) -> Choice | None:
    """Where evidence has come through a solver."""
    belief, estimate = review.for_vetoes
    for view in node_views(belief, belief.surrogates) if estimate.updating else ():
        assert estimate.updating is not None
        name, decision = view.node, view.decision
        if not len(sites := estimate.updating.sites(belief.problem.nodes[name].inputs, name)):
            continue
        x = beside_middle(belief, estimate, decision, name, median_along(sites.chunk(2, 1)[0], 1))
        spread = belief.spaces[name].spread
        nearest = torch.cdist(node_inputs(belief, decision, name, x) / spread, view.surrogate.x / spread).min(1)
        gaps = nearest.values * workable(belief, decision, x)
        if gaps.max() > NEAR_SITE and len(nearest.indices[nearest.values <= NEAR_SITE].unique()) < MOST_SITES:
            return choice_at(decision, x[gaps.argmax()], Purpose.DESIGN)
    return None


def unvisited_case(review: Review) -> Choice | None:
    """A case whose constants the solver has never been near. It is run where that case is likeliest to fail."""
    belief, cases = review.belief, review.estimate.cases
    problem, columns, near = belief.problem, list(cases.columns), cases.settings()
    varied = {list(problem.variables)[column] for column in columns}
    if not varied or not belief.evaluations:
        return None
    settings = torch.cat([near, cases.extremes()])
    middle = settings.new_zeros(len(settings), belief.model.dimension)
    middle[:, columns] = settings
    for view in node_views(belief, belief.surrogates):
        inputs, results = problem.nodes[view.node].inputs, view.surrogate.x
        moved = torch.tensor([bool(ancestors(problem, [name]) & varied) for name in inputs])
        if view.node not in belief.sources or not moved.any():
            continue
        # Of the extremes, only that which lies furthest outside the results' range is looked at.
        typical, spread = view.inputs_at(middle), belief.spaces[view.node].spread
        bounded = typical.clamp(*typical.new_tensor(problem.unknown_nodes[view.node].bounds).T)
        outside = (
            ((bounded - bounded.clamp(results.amin(0), results.amax(0))).abs() / spread * moved).nan_to_num(0.0).amax(1)
        )
        rows = [*range(len(near)), *([int(outside.argmax())] if len(settings) > len(near) else [])]
        u = _likeliest_failures(review, settings[rows])
        u[:, columns] = settings[rows]
        # Where the constants only shift a variable, a result at the case's design point serves it as well.
        failing = view.inputs_at(u)
        options, own = view.placed_at(torch.where(moved, typical[rows], failing))
        places = torch.stack([own, view.placed_at(failing)[1]])
        apart = ((places[:, :, None] - results).abs() / spread * moved).amax(3).amin((0, 2))
        gaps = torch.cat([apart[: len(near)], outside[rows[len(near) :]]]) / NEAR_CASE
        is_constant = torch.tensor([name in varied for name in inputs])
        gaps[0] = gaps[0].maximum(((own[0] - results).abs() / spread * is_constant).amax(1).min() / NEAR_HEADLINE)
        gaps = gaps.nan_to_num(0.0) * workable(belief, view.decision, options)
        if gaps.max() > 1:
            return choice_at(view.decision, options[0 if gaps[0] > 1 else gaps.argmax()], Purpose.PROBE)
    return None


def _likeliest_failures(review: Review, settings: Tensor) -> Tensor:
    """For each case, the variables (cases, D) of the proposal's component that was fitted nearest to it."""
    estimate, dimension = review.estimate.joint or review.estimate, review.belief.model.dimension
    assert estimate.mixture is not None
    columns, means = list(estimate.cases.columns), estimate.mixture.means[:, :dimension]
    u = means[torch.cdist(settings, means[:, columns]).argmin(1)]
    u[:, columns] = 0.0
    return u * (FURTHEST / u.norm(dim=1, keepdim=True)).clamp_max(1.0)


def unvisited_tail(review: Review) -> Choice | None:
    """Deep in the failure region, if the quantity depends on how far past the limit the response goes."""
    belief, estimate = review.for_vetoes
    mass = estimate.moments.chance.mean(0) * estimate.sample.w
    for view in (
        node_views(belief, belief.surrogates) if review.estimate.quantity.needs_depth and mass.sum() > TINY else ()
    ):
        x = median_along(estimate.moments.inputs(belief.problem.nodes[view.node].inputs), 0)
        options, own = view.placed_at(x.nan_to_num(0.0))
        g, seen = (view.limit_state(places)[1:] for places in (own, view.surrogate.x))
        depth, reached = ((g < values[:, None]).to(mass.dtype) @ mass / mass.sum() for values in (g, seen))
        for upper, lower in zip(TAIL_SHARES, TAIL_SHARES[1:], strict=False):
            inside = (depth <= INNER_TAIL * upper) & (depth >= lower) & workable(belief, view.decision, options)
            if inside.any() and not ((reached <= upper) & (reached >= lower)).any():
                likeliest = estimate.sample.u.norm(dim=1).masked_fill(~inside, torch.inf).argmin()
                return choice_at(view.decision, options[likeliest], Purpose.PROBE)
    return None
