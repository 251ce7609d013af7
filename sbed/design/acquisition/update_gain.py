"""Solver runs for evidence that comes through the solver: they must sharpen the update as well as the boundary."""

import torch
from torch import Tensor

from sbed.belief.belief import Belief, stack
from sbed.design.acquisition.criterion import Option
from sbed.design.budget import Budget, CostRule
from sbed.design.candidates import bounds_of, by_name, cheapest_decision, choice_at, costs, node_inputs, workable
from sbed.estimate.estimate import Estimate
from sbed.estimate.probability import reliability_index
from sbed.numerics.linalg import TINY, median_along
from sbed.numerics.sampling import FLOAT
from sbed.problem.records import Choice, Purpose
from sbed.problem.types import Decision

RESOLUTION = 1e-5  # of the node's size: an uncertainty below this is round-off, whatever it correlates with
NEAR = 0.75  # spreads of the inputs within which a result vouches for the surrogate
MOST_VISITS = 4  # for each surrogate; readings beyond them are vouched for by their neighbours


def with_update(
    belief: Belief, estimate: Estimate, options: list[Option], cost_rule: CostRule, budget: Budget
) -> list[Option]:
    """Each decision's better experiment, of its option at the boundary and those where the evidence needs the node.

    The gain is the squared correlation of the result with β over the draws, which hold both effects.
    """
    offered, found = {option.choice.decision: option.choice for option in options}, []
    beta = reliability_index(estimate.draws.quantity.central)
    for decision in belief.evaluations:
        nodes = [name for name in decision.evaluate if name in estimate.draws.paths]
        places = [_places(belief, estimate, decision, name, _anchors(belief, estimate, name)) for name in nodes]
        if choice := offered.get(decision.name):
            places.append(torch.tensor([[choice.inputs[name] for name in decision.inputs]], dtype=FLOAT))
        if not nodes or not len(x := torch.cat(places)):
            continue
        price = costs(belief, decision, x)
        gain = sum((_explained(belief, estimate, decision, name, x, beta) for name in nodes), torch.zeros_like(price))
        score = cost_rule(gain, price).where(
            workable(belief, decision, x) & (price <= budget.highest_price), -torch.inf
        )
        if score[best := score.argmax()] > -torch.inf and gain[best] > 0:
            figures = (float(column[best]) for column in (gain.clamp_max(1.0), price, score))
            found.append(Option(choice_at(decision, x[best], Purpose.DESIGN), *figures))
    return sorted(found, key=lambda option: -option.score)


def unvisited_site(belief: Belief, estimate: Estimate) -> list[Choice]:
    """A test may lie far from every result, where a surrogate can be sure of itself and wrong; so it gets a result."""
    for name, surrogate in belief.surrogates.items() if estimate.updating else ():
        assert estimate.updating is not None
        sites = estimate.updating.sites(belief.problem.nodes[name].inputs, name)
        if not len(sites) or (decision := cheapest_decision(belief, name, exact_first=True)) is None:
            continue
        x = _places(belief, estimate, decision, name, median_along(sites.chunk(2, 1)[0], 1))
        spread = belief.spaces[name].spread
        nearest = torch.cdist(node_inputs(belief, decision, name, x) / spread, surrogate.x / spread).min(1)
        gaps = nearest.values * workable(belief, decision, x)
        if gaps.max() > NEAR and len(nearest.indices[nearest.values <= NEAR].unique()) < MOST_VISITS:
            return [choice_at(decision, x[gaps.argmax()], Purpose.DESIGN)]
    return []


def _anchors(belief: Belief, estimate: Estimate, name: str) -> Tensor:
    assert estimate.updating is not None
    return estimate.updating.anchors(belief.problem.nodes[name].inputs, name)


def _places(belief: Belief, estimate: Estimate, decision: Decision, name: str, own: Tensor) -> Tensor:
    """The node's inputs (C, d) as the decision's, within bounds; inputs of other nodes stay in the middle."""
    middle = estimate.moments.inputs(decision.inputs).flatten(0, 1).nanmedian(0).values
    values = by_name(decision, middle) | dict(zip(belief.problem.nodes[name].inputs, own.T, strict=True))
    return stack(values, decision.inputs).clamp(*bounds_of(belief.problem, decision))


def _explained(belief: Belief, estimate: Estimate, decision: Decision, name: str, x: Tensor, beta: Tensor) -> Tensor:
    own = node_inputs(belief, decision, name, x)
    results = estimate.draws.paths[name](own).flatten(0, 1)  # (J, C)
    before, noise = results.var(0, correction=0), belief.noise(decision, by_name(decision, x))
    covariance = (beta - beta.mean()) @ results / len(beta)
    # Pending experiments are not in the draws, but have lowered the belief's own spread.
    surrogate = belief.surrogates[name]
    now = before.minimum((surrogate.value(own, 1.0) - surrogate.value(own, -1.0)).square().mean(0))
    error = (RESOLUTION * results.abs().mean()).square() + (0.0 if noise is None else noise.square())
    share = covariance.square() / (before * beta.var(correction=0) + TINY)
    return (share * now / (before + error + TINY)).nan_to_num(0.0)
