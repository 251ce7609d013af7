"""A failure mode that the surrogate only infers gets a result near its boundary before a stop rests on it.

Distances are in standard deviations of the node's inputs.
"""

from torch import Tensor

from sbed.belief.surrogates.results import MANY_INPUTS
from sbed.design.candidates import workable
from sbed.design.vetoes.node_view import NodeView

OVERSHOOT = 0.3  # failing points lie about this far beyond the boundary on average
NEAR_ALONG, NEAR_MARGIN = 0.4, 0.1  # a result is at the boundary by its place, or by its share of the middle's g
BESIDE = 0.8  # times the mode's distance, within which a result confirms it, with this much to spare:
SPARE, INNER_SPARE = 0.5, 2.0  # for the limit state itself, and for a node whose boundary other quantities move
INNER_SHORTFALL = 0.7  # for such a node it is enough to have come this near to passing the boundary
ROUGH_POWER = 0.75  # on a rough response results must be close: within SPARE times this power of the other inputs
COLLAPSE_MARGIN = 0.03  # the share of the middle's g that a result may keep, where the solver can collapse
UNCONFIRMED = 0.15  # of pf, which may stay so


def unvisited(view: NodeView, centres: Tensor, shares: Tensor) -> Tensor | None:
    """The decision's inputs at the edge of the largest such mode."""
    if not len(centres):
        return None
    space, results = view.space, view.results
    options, own = view.placed(centres * (1 - OVERSHOOT / centres.norm(dim=1, keepdim=True).clamp_min(OVERSHOOT)))
    centres, seen = space.coordinates(own), space.coordinates(results)
    distance = centres.norm(dim=1)
    along = seen @ centres.T / distance.clamp_min(1e-9)
    across = (seen.square().sum(1, keepdim=True) - along.square()).clamp_min(0.0).sqrt()
    g = view.limit_state(results)
    at_edge = ((along - distance).abs() < NEAR_ALONG) | (g[1:, None].abs() < NEAR_MARGIN * g[0].abs())
    beside = across < BESIDE * distance + SPARE
    if not view.is_whole_model:
        at_edge, beside = at_edge | (along > distance - INNER_SHORTFALL), across < BESIDE * distance + INNER_SPARE
    elif view.is_rough:
        beside = across < SPARE * max(space.rank - 1, 1) ** ROUGH_POWER
    if space.rank > MANY_INPUTS:  # failing points then lie far from their own middle, so any at the boundary will do
        beside = beside | at_edge
    if view.decision.on_failure == "unsafe":  # it may collapse just short of the boundary, and give no sign of that
        left = view.limit_state(own)[1:].clamp_min(0.0)  # of g at the mode, for other quantities to take
        at_edge = at_edge & (g[1:, None] < left + COLLAPSE_MARGIN * g[0].abs())
    visited = (at_edge & beside & (along > distance / 2 - SPARE)).any(0)
    shares = shares * (~visited & workable(view.belief, view.decision, options))
    return options[shares.argmax()] if shares.sum() > UNCONFIRMED else None
