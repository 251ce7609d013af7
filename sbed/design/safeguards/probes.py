"""Experiments that look for what the fitted model cannot see.

A surrogate that has met one smooth branch of a limit state is sure of it everywhere. So before a stop, rivals are
set against it: each says that another branch takes over in some direction and fails with a probability that would
matter. A result refutes the rivals that would have given a lower margin there. The next probe is the place that can
refute the most. All this happens in a node's own normal coordinates, so it serves any node of a graph.
"""

from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.belief.update import input_space_of
from sbed.design.candidates import bounds_of, cheapest_decision, choice_at, node_inputs, workable
from sbed.design.progress import Progress
from sbed.design.safeguards.missed_modes import MissedModes
from sbed.estimate.estimate import Estimate
from sbed.estimate.probability import reliability_index
from sbed.estimate.sensitivity import Sensitivity
from sbed.numerics.sampling import FLOAT, directions, resample
from sbed.problem.graph import ancestors
from sbed.problem.records import Choice, Purpose
from sbed.problem.status import Status
from sbed.problem.types import Decision, Problem

RIVALS = 2048
PLACES = 128
BEYOND = 1.5  # standard deviations past the rivals' boundaries at which a far probe lies
OVERSHOOT = 0.3  # failing points lie about this far beyond the boundary on average
MOST_MARGIN = 3.0  # a larger relative margin is no further evidence


@dataclass(frozen=True)
class Probes:
    most: int | None

    def acquire(self, belief: Belief, estimate: Estimate, progress: Progress, status: Status) -> list[Choice]:
        matters = _missed_mode(belief.problem, estimate.draws.quantity.mean, status)
        belief, choices, rng = belief.fantasize(progress.pending), list[Choice](), progress.rng("probe")
        for name in belief.surrogates:
            while len(choices) < max(progress.slots, 1):
                done = _probed(belief.problem, progress, name, choices)
                if not (choice := next_probe(belief, estimate, name, matters, done, self.most, rng)):
                    break
                belief = belief.fantasize([choice])
                choices.append(choice)
        return choices

    def instead_of(
        self, best: Choice, belief: Belief, estimate: Estimate, progress: Progress, chosen: list[Choice], rng: Generator
    ) -> Choice | None:
        """Where parameters hold the stop back, the probes that it will need can do the surrogate's learning too."""
        problem = belief.problem
        # Where the run will end is not known yet, so they look for as small a mode as may come to matter.
        matters = 0.5 * (problem.stop.target or max(estimate.draws.quantity.interval[0], 1e-12))
        for name in problem.decisions[best.decision].evaluate:
            if name in belief.surrogates and is_worth_probing_early(belief, estimate.sensitivity, name):
                probe = next_probe(
                    belief, estimate, name, matters, _probed(problem, progress, name, chosen), self.most, rng
                )
                if probe and probe.decision == best.decision:
                    return probe
        return None


def _probed(problem: Problem, progress: Progress, node: str, chosen: list[Choice]) -> int:
    done = (seen.choice for seen in progress.observations if not seen.failed)
    probes = [choice for choice in (*done, *progress.pending, *chosen) if choice.purpose == Purpose.PROBE]
    return sum(node in problem.decisions[choice.decision].evaluate for choice in probes)


def _missed_mode(problem: Problem, mean: float, status: Status) -> float | None:
    """The probability of a missed failure mode that would overturn this status; None if none could."""
    if status == Status.TARGET_EXCEEDED:
        return None
    if status == Status.TARGET_MET:
        return max((problem.stop.target or 0.0) - mean, 0.5 * mean)
    return problem.design.pf_floor if status == Status.NO_FAILURE_FOUND else 0.5 * max(mean, 1e-12)


def next_probe(
    belief: Belief, estimate: Estimate, node: str, matters: float | None, done: int, limit: int | None, rng: Generator
) -> Choice | None:
    """The probe to follow `done` others, or None once one would add little.

    `matters` is the size of a missed mode to look for, if any could matter.
    """
    if limit == 0:
        return None
    decision = cheapest_decision(belief, node, exact_first=True)
    space = input_space_of(belief, belief.problem.nodes[node].inputs)
    if decision is None or not space.rank:
        return None
    centres, shares = _modes(belief, estimate, node, space, rng)
    branched = _is_rough(belief.surrogates[node]) or (space.rank > 2 and _lie_apart(centres))
    # In up to three inputs a few probes can close every gap; in more they are a sample.
    most = limit or (4 + min(4 * space.rank, 20) if branched else 8 if space.rank <= 3 else 4)
    # A mode that is only inferred gets its visit also when the search for others is over.
    x = _unvisited(belief, decision, node, space, centres, shares) if done < 2 * most else None
    if x is None and matters is not None and done < most:
        x = _against_rivals(belief, decision, node, space, centres, matters, branched, rng)
    return None if x is None else choice_at(decision, x, Purpose.PROBE)


def is_worth_probing_early(belief: Belief, sensitivity: Sensitivity, node: str) -> bool:
    """Whether measurements are still to come that will not move the node's inputs, and so not outdate a probe."""
    problem = belief.problem
    upstream = ancestors(problem, problem.nodes[node].inputs)
    parts = dict(zip(problem.parameters, sensitivity.parameters.tolist(), strict=True))
    moving = sum(part for name, part in parts.items() if name in upstream)
    return sum(parts.values()) - moving > max(3 * moving, 0.25 * sensitivity.total)


def _lie_apart(modes: Tensor) -> bool:
    far = modes[modes.norm(dim=1) > 2.5]
    unit = far / far.norm(dim=1, keepdim=True)
    return bool((unit @ unit.T < 0.2).any())


def _against_rivals(
    belief: Belief,
    decision: Decision,
    node: str,
    space: InputSpace,
    modes: Tensor,
    matters: float,
    branched: bool,
    rng: Generator,
) -> Tensor | None:
    surrogate = belief.surrogates[node]
    # Signs of several branches call for a search of every gap, and with more inputs there are many more gaps.
    count = RIVALS * (1 if not branched else 8 if space.rank > 2 else 2)
    enough = (4.0 if space.rank > 2 else 30.0) if branched else 0.008 * count / max(space.rank - 1, 1) ** 1.5
    t, margin = space.coordinates(surrogate.x), _relative_margin(belief, node, surrogate.x)
    rivals, weight = MissedModes.of(matters, space.rank, count).surviving(t, margin, _leads(t, margin, modes))
    if not len(weight):
        return None
    if len(weight) > RIVALS:
        chosen = resample(rng, weight, RIVALS)
        rivals, weight = rivals.take(chosen), (weight.sum() / RIVALS).expand(RIVALS)
    tips = space.inputs(rivals.direction * (rivals.distance[:, None] + 0.1))
    weight = weight * (_limit_state(belief, node, tips)[1:] > 0)  # where it fails already a rival adds nothing

    # Far out a probe tests many rivals at once; at a rival's tip it tests how near a mode seen from afar comes.
    reach = float(reliability_index(torch.tensor(min(matters, 0.3), dtype=FLOAT))) + BEYOND
    suspected = resample(rng, weight + 1e-9, PLACES // 2)
    anywhere = directions(rng, PLACES, space.rank) * (reach + 0.3 * min(max(space.rank - 2, 0), 12))
    far = torch.cat([anywhere, rivals.direction[suspected] * reach]).clamp(-reach, reach)
    options = _for_decision(belief, decision, node, torch.cat([space.inputs(far), tips[suspected]]))
    own = node_inputs(belief, decision, node, options)
    refutes = rivals.refuted_by(space.coordinates(own), _relative_margin(belief, node, own))
    worth = workable(belief, decision, options) * (refutes.to(FLOAT) @ weight)
    return options[worth.argmax()] if worth.max() > enough else None


def _leads(t: Tensor, margin: Tensor, modes: Tensor) -> Tensor:
    """The results well below the planes of the known modes: each may lie on a branch that fails elsewhere."""
    distance = modes.norm(dim=1).clamp_min(1.0)
    planes = (1 - t @ modes.T / (distance * (distance - OVERSHOOT))).clamp_max(MOST_MARGIN)
    return margin < (planes.amin(1) if len(modes) else 1.0) - 0.15


def _is_rough(surrogate: Surrogate) -> bool:
    """Whether its results predict each other badly, or call for a kernel with kinks: signs of several branches."""
    if surrogate.jumps:
        return True
    count, dimension = surrogate.x.shape
    # The starting points lie far out, where any surrogate has to extrapolate.
    errors = (surrogate.y - surrogate.leave_one_out()[0])[:, dimension + 2 if count > dimension + 4 else 0 :]
    error = float((errors.square().mean(1) / surrogate.y.var(1, correction=0)).median().sqrt())
    return error > (0.04 if surrogate.kinds.count("rbf") <= surrogate.members // 4 else 0.1)


def _for_decision(belief: Belief, decision: Decision, node: str, own: Tensor) -> Tensor:
    """The node's inputs (C, d) as the decision's, within bounds; inputs of other nodes stay in the middle."""
    inputs = belief.problem.nodes[node].inputs
    x = own if inputs == decision.inputs else input_space_of(belief, decision.inputs).centre.repeat(len(own), 1)
    x[:, [decision.inputs.index(name) for name in inputs]] = own.clone()
    return x.clamp(*bounds_of(belief.problem, decision))


def _limit_state(belief: Belief, node: str, x: Tensor) -> Tensor:
    """g with everything in the middle, and then with this node's inputs moved to each of x (C, d); (1 + C,)."""
    middle = torch.zeros(1, belief.model.dimension, dtype=FLOAT)
    values = belief.model.variables(middle, belief.parameters.at(middle.new_zeros(1, belief.parameters.count)))

    def realise(name: str, inputs: Tensor) -> Tensor:
        return belief.typical(name, torch.cat([inputs[:1], x]) if name == node else inputs)

    return belief.model.limit_state(belief.nodes(values, realise)).expand(len(x) + 1).nan_to_num(0.0)


def _relative_margin(belief: Belief, node: str, x: Tensor) -> Tensor:
    g = _limit_state(belief, node, x)
    return (g[1:] / g[0]).clamp_max(MOST_MARGIN) if g[0] > 0 else torch.zeros_like(g[1:])


def _modes(belief: Belief, estimate: Estimate, node: str, space: InputSpace, rng: Generator) -> tuple[Tensor, Tensor]:
    """The middles (K, r) of the clusters of failing points in the node's coordinates, and their shares of pf."""
    mass = estimate.moments.chance * estimate.sample.w
    if estimate.mixture is None or mass.sum(1).median() < 1e-15:
        return mass.new_zeros(0, space.rank), mass.new_zeros(0)
    chosen = resample(rng, mass.flatten(), 512)
    world, row = chosen // mass.shape[1], chosen % mass.shape[1]
    t = space.coordinates(estimate.moments.inputs(belief.problem.nodes[node].inputs)[world, row]).nan_to_num(0.0)
    belongs = torch.nn.functional.one_hot(estimate.mixture.log_ratios(estimate.sample.u[row]).argmax(1)).to(FLOAT)
    belongs = belongs[:, belongs.mean(0) > 0.02]
    return belongs.T @ t / belongs.sum(0)[:, None], belongs.mean(0)


def _unvisited(
    belief: Belief, decision: Decision, node: str, space: InputSpace, centres: Tensor, shares: Tensor
) -> Tensor | None:
    """The middle of a failure mode that the surrogate only infers, with no result near its boundary to confirm it."""
    if not len(centres):
        return None
    edges = centres * (1 - OVERSHOOT / centres.norm(dim=1, keepdim=True).clamp_min(OVERSHOOT))
    options = _for_decision(belief, decision, node, space.inputs(edges))
    centres = space.coordinates(node_inputs(belief, decision, node, options))
    distance, seen = centres.norm(dim=1), space.coordinates(belief.surrogates[node].x)
    along = seen @ centres.T / distance.clamp_min(1e-9)
    across = (seen.square().sum(1, keepdim=True) - along.square()).clamp_min(0.0).sqrt()
    g = _limit_state(belief, node, belief.surrogates[node].x)
    at_edge = ((along - distance).abs() < 0.4) | (g[1:, None].abs() < 0.1 * g[0].abs())
    beside = across < 0.8 * distance + 0.5
    if belief.problem.limit_state.name != node:  # other quantities move the boundary, so it is enough to have passed it
        at_edge, beside = at_edge | (along > distance - 0.7), across < 0.8 * distance + 2.0
    elif _is_rough(belief.surrogates[node]):  # a jump can lie between any two results, so they must be close
        beside = across < 0.5 * max(space.rank - 1, 1) ** 0.75
    visited = (at_edge & beside & (along > 0.5 * distance - 0.5)).any(0)
    shares = shares * (~visited & workable(belief, decision, options))
    return options[shares.argmax()] if shares.sum() > 0.15 else None
