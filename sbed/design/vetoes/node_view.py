"""One unknown node as the probes see it: its margin to failure and its modes, in its own normal coordinates."""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief, stack
from sbed.belief.input_quantiles import input_space_of
from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.design.candidates import cheapest_decision, feasible_for, node_inputs
from sbed.design.vetoes.missed_modes import Sides
from sbed.estimate.estimate import Estimate
from sbed.numerics.linalg import median_along
from sbed.numerics.sampling import FLOAT, resample
from sbed.problem.types import Decision

MOST_MARGIN = 3.0  # a larger relative margin is no further evidence
NEAR_CASE = 0.7  # spreads of a constant within which a result serves a case: about a sixth of a range
OUT_OF_REACH = 8.0  # standard deviations from a design's middle
FAILING_POINTS, SMALLEST_CLUSTER, NO_FAILURE = 512, 0.02, 1e-15
MEAN_SHIFTS, BANDWIDTH = 4, 1.2  # towards the peaks of the failing points' density; modes 4 apart stay apart
# Laws of maxima are chosen for loads and laws of minima for strengths, and a lognormal input is more often a strength.
UPWARD = dict.fromkeys(("gumbel", "frechet", "gev", "generalized_pareto", "rayleigh", "exponential"), 0.9)
UPWARD |= {"gumbel_min": 0.1, "weibull": 0.3, "lognormal": 0.25}


@dataclass(frozen=True)
class NodeView:
    belief: Belief
    node: str
    decision: Decision  # by which it is probed

    @property
    def surrogate(self) -> Surrogate:
        return self.belief.surrogates[self.node]

    @property
    def is_whole_model(self) -> bool:
        """Whether the limit state rests on this node alone."""
        return self.belief.problem.limit_state.names == {self.node}

    @cached_property
    def space(self) -> InputSpace:
        return input_space_of(self.belief, self.belief.problem.nodes[self.node].inputs)

    @cached_property
    def results(self) -> Tensor:
        """The inputs of those results that can speak for this belief's constants."""
        return self.surrogate.x[self.bears_on(self.surrogate.x)]

    def bears_on(self, x: Tensor) -> Tensor:
        """Which of the node's inputs (C, d) belong to about this design. Another may have other modes."""
        if not self.belief.problem.size:
            return torch.ones(len(x), dtype=torch.bool)
        own, of_all = self.space, self.belief.spaces[self.node]
        apart = torch.where(own.varies, own.scores(x) / OUT_OF_REACH, (x - own.centre) / of_all.spread / NEAR_CASE)
        return apart.abs().amax(1) < 1

    def inputs_at(self, u: Tensor) -> Tensor:
        """The node's inputs at the points u (N, D), with the parameters and the other nodes at their medians."""
        belief, inputs = self.belief, self.belief.problem.nodes[self.node].inputs
        values = belief.model.variables(u, belief.parameters.at(u.new_zeros(1, belief.parameters.count)))
        return stack(belief.nodes(values, belief.typical, inputs), inputs).expand(len(u), -1)

    def placed(self, t: Tensor) -> tuple[Tensor, Tensor]:
        """Coordinates (C, r) as the decision's inputs, where those of other nodes stay in the middle, and as the
        node's own inputs. Both are values that can be asked for."""
        return self.placed_at(self.space.inputs(t))

    def placed_at(self, own: Tensor) -> tuple[Tensor, Tensor]:
        """The same for the node's inputs (C, d) in the user's units."""
        belief, decision = self.belief, self.decision
        inputs = belief.problem.nodes[self.node].inputs
        x = own if inputs == decision.inputs else input_space_of(belief, decision.inputs).centre.repeat(len(own), 1)
        x[:, [decision.inputs.index(name) for name in inputs]] = own.clone()
        x = self._feasible(x)
        return x, node_inputs(belief, decision, self.node, x)

    @cached_property
    def _feasible(self) -> Callable[[Tensor], Tensor]:
        return feasible_for(self.belief, self.decision)

    def limit_state(self, x: Tensor) -> Tensor:
        """g with everything in the middle, and then with this node's inputs moved to each of x (C, d); (1 + C,)."""
        belief = self.belief
        middle = torch.zeros(1, belief.model.dimension, dtype=FLOAT)
        values = belief.model.variables(middle, belief.parameters.at(middle.new_zeros(1, belief.parameters.count)))

        def realise(name: str, inputs: Tensor) -> Tensor:
            return belief.typical(name, torch.cat([inputs[:1, : x.shape[1]], x]) if name == self.node else inputs)

        return belief.model.limit_state(belief.nodes(values, realise)).expand(len(x) + 1).nan_to_num(0.0)

    def margin(self, x: Tensor) -> Tensor:
        """At the node's inputs x (C, d), relative to the middle's. It is taken on the surrogate's own scale where it
        can be, since that is where branches are planes. On a plateau it is the least that a result shows."""
        surrogate = self.surrogate
        if not self._middle_is_safe:
            return torch.zeros_like(x[:, 0])
        if surrogate.level is None:
            g = self.limit_state(x)
            return (g[1:] / g[0]).clamp_max(MOST_MARGIN)
        latent, outputs = surrogate.predict(torch.cat([self.space.centre[None], x])).latent(), surrogate.outputs
        shown, level = outputs.latent(surrogate.output(latent[:, 1:])), outputs.latent(x.new_tensor(surrogate.level))
        return median_along((shown - level) / (latent[:, :1] - level), 0).nan_to_num(0.0).clamp_max(MOST_MARGIN)

    @cached_property
    def is_rough(self) -> bool:
        """Whether there are signs of several branches. A run-out, where the analysis stops as safe, is none."""
        surrogate = self.surrogate
        x, is_bound = surrogate.data.x, surrogate.data.bound != 0
        pieces = surrogate.owner[:, ~is_bound]
        runs_out = is_bound.any() and (pieces == pieces[:, :1]).all() and (self.margin(x[is_bound]) > 1).all()
        return surrogate.predicts_badly if runs_out else surrogate.is_rough

    @property
    def middle_is_flat(self) -> bool:
        """Whether the typical structure gives a plateau's value, so that results show nothing of most margins."""
        resolution = self.surrogate.resolution
        if not resolution.has_plateau:
            return False
        return not resolution.floor < float(self.surrogate.value(self.space.centre[None]).median()) < resolution.ceiling

    @cached_property
    def _middle_is_safe(self) -> bool:
        return bool(self.limit_state(self.space.centre[None])[0] > 0)

    def sides(self, modes: Tensor) -> Sides:
        """Each input's slope is the steepest among the middle and the modes (K, r)."""
        laws, inputs = self.belief.problem.laws, self.belief.problem.nodes[self.node].inputs
        upward = [UPWARD.get(laws[name].family, 0.5) if name in laws else 0.5 for name in inputs]
        scores = self.space.scores(self.space.inputs(torch.cat([modes.new_zeros(1, self.space.rank), modes])))
        moves = 0.5 * torch.eye(scores.shape[1], dtype=FLOAT)
        places = self.space.at_scores(scores[:, None] + torch.stack([moves, -moves])[:, None])
        above, below = self.margin(places.flatten(0, 2)).reshape(2, len(scores), -1)
        slopes = (above - below).gather(0, (above - below).abs().argmax(0, keepdim=True))[0]
        return Sides(slopes, slopes.new_tensor(upward))

    def modes(self, estimate: Estimate, rng: Generator) -> tuple[Tensor, Tensor]:
        """The middles (K, r) of the clusters of failing points, and their shares of pf."""
        at = estimate.moments
        mass = at.chance * estimate.sample.w
        for collapse in at.collapses.values():  # no result can confirm those
            mass = mass * (collapse.loading == 0)
        if estimate.mixture is None or mass.sum(1).median() < NO_FAILURE:
            return mass.new_zeros(0, self.space.rank), mass.new_zeros(0)
        chosen = resample(rng, mass.flatten(), FAILING_POINTS)
        sample, row = chosen // mass.shape[1], chosen % mass.shape[1]
        t = self.space.coordinates(at.inputs(self.belief.problem.nodes[self.node].inputs)[sample, row]).nan_to_num(0.0)
        belongs = torch.nn.functional.one_hot(estimate.mixture.log_ratios(estimate.sample.u[row]).argmax(1)).to(FLOAT)
        belongs = belongs[:, belongs.mean(0) > SMALLEST_CLUSTER]
        share = mass.sum() / (at.chance @ estimate.sample.w).sum()
        centres = belongs.T @ t / belongs.sum(0)[:, None]
        # Where other quantities move the boundary, a mode is a broad cloud here, and the clusters are only its parts.
        # On a rough response each part may lie on a branch of its own.
        for _ in range(0 if self.is_whole_model or self.is_rough else MEAN_SHIFTS):
            centres = (torch.cdist(centres, t).square() / (-2 * BANDWIDTH**2)).softmax(1) @ t
        return centres, share * belongs.mean(0)


def node_views(belief: Belief, among: Container[str]) -> Iterator[NodeView]:
    """Of those surrogates that a decision can evaluate."""
    for name in belief.surrogates:
        if name in among and (decision := cheapest_decision(belief, name, exact_first=True)):
            yield NodeView(belief, name, decision)
