"""Where a table of members needs a result: where its leading members fail, and at its edges.

At an edge a response may fall away though all results so far are smooth. A deep, short defect fails at a depth
that no other member reaches, and only a result there can show that.
"""

from statistics import NormalDist

import torch
from torch import Tensor
from torch.nn.functional import normalize

from sbed.design.candidates import choice_at, workable
from sbed.design.review import Review
from sbed.design.vetoes.node_view import NEAR_CASE, NodeView, node_views
from sbed.estimate.form import value_and_gradient
from sbed.estimate.members import System, system_of
from sbed.estimate.modes import median_limit_state
from sbed.numerics.linalg import median_along
from sbed.problem.graph import ancestors
from sbed.problem.records import Choice, Purpose

NEAR_EDGE = 0.15  # spreads of an input by which an edge may lie beyond all results
RAREST = 1e-7  # chance of an edge: no further one is visited, however small pf is
LEADING_SHARE, NEAR_LEADER = 0.08, 0.35  # with this share of pf, a member needs a result within so many spreads


def unvisited_leader(review: Review) -> Choice | None:
    """The middle of a leading member's failures. The system's pf can be known well enough while its pf is not."""
    belief, estimate = review.belief, review.estimate.joint or review.estimate
    if not (system := system_of(estimate.cases)):
        return None
    mass, whose = estimate.moments.chance.mean(0) * estimate.sample.w, system.table.member_at(estimate.sample.u)
    leaders = (whose.bincount(mass) > LEADING_SHARE * mass.sum()).nonzero()
    weights = normalize(mass * (whose == leaders), p=1, eps=0.0)
    for view in node_views(belief, belief.sources) if len(leaders) else ():
        inputs = median_along(estimate.moments.inputs(belief.problem.nodes[view.node].inputs), 0)
        options, own = view.placed_at(weights @ inputs.nan_to_num(0.0))
        offsets = (own[:, None] - view.surrogate.x) / belief.spaces[view.node].spread * _differ(view, system)
        gaps = offsets.abs().amax(2).amin(1).nan_to_num(0.0) * workable(belief, view.decision, options)
        if gaps.max() > NEAR_LEADER:
            return choice_at(view.decision, options[gaps.argmax()], Purpose.DESIGN)
    return None


def unvisited_edge(review: Review) -> Choice | None:
    """For each input that differs between members, the most extreme member is taken so far on that what lies
    beyond cannot move pf by `stop.cov`. Where that lowers its margin, a result must be near."""
    belief, cases = review.belief, review.estimate.cases
    if not (system := system_of(cases)):
        return None
    pf = max(review.estimate.draws.pf.mean, review.goal.target or 0.0)
    chance = min(max(review.problem.stop.cov * pf, RAREST), 0.1)
    middles = system.table.scores.new_zeros(len(extremes := cases.extremes()), belief.model.dimension)
    middles[:, list(cases.columns)] = extremes
    # A member that has been measured no longer reaches as far as its prior does.
    middles = middles[~torch.isin(system.table.member_at(middles), torch.tensor([*belief.own]).long())]
    if not len(middles):
        return None
    for view in node_views(belief, belief.sources):
        if choice := _furthest(
            view, middles, list(cases.columns), _differ(view, system), -NormalDist().inv_cdf(chance)
        ):
            return choice
    return None


def _differ(view: NodeView, system: System) -> Tensor:
    """Which of the node's inputs rest on the table's columns."""
    problem = view.belief.problem
    columns = {list(problem.variables)[column] for column in system.table.columns}
    return torch.tensor([bool(ancestors(problem, [name]) & columns) for name in problem.nodes[view.node].inputs])


def _furthest(view: NodeView, middles: Tensor, constants: list[int], moved: Tensor, reach: float) -> Choice | None:
    """`middles` (M, D) are the members with their variables at the medians, and `reach` is in standard deviations."""
    belief, inputs, results = view.belief, view.belief.problem.nodes[view.node].inputs, view.surrogate.x
    if not moved.any():
        return None

    def inputs_at(u: Tensor) -> Tensor:
        return view.inputs_at(u).nan_to_num(0.0)

    axes = torch.eye(len(inputs), dtype=middles.dtype)[moved]
    sides = torch.cat([axes, -axes])  # each input upwards, then downwards
    members = middles[(inputs_at(middles) @ sides.T).argmax(0)]
    slopes = value_and_gradient(lambda u: (inputs_at(u) * sides).sum(1), members)[1]
    edges = members + reach * normalize(slopes.index_fill(1, torch.tensor(constants), 0.0))
    is_adverse = median_limit_state(belief, edges) < median_limit_state(belief, members)
    options, own = view.placed_at(inputs_at(edges))
    offsets = (own[:, None] - results) / belief.spaces[view.node].spread * moved  # (sides, results, inputs)
    beyond, apart = (offsets * sides[:, None]).sum(2).amin(1), offsets.abs().amax(2).amin(1)
    gaps = (beyond / NEAR_EDGE).maximum(apart / NEAR_CASE).nan_to_num(0.0)
    gaps = gaps * is_adverse * workable(belief, view.decision, options)
    return choice_at(view.decision, options[gaps.argmax()], Purpose.PROBE) if gaps.max() > 1 else None
