"""Starting designs."""

from collections.abc import Sequence

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.evidence import node_rows
from sbed.belief.update import input_space_of
from sbed.design.candidates import bounds_of, cheapest_decision, choice_at, workable
from sbed.numerics.sampling import FLOAT, directions, generator, latin_hypercube, normal
from sbed.problem.graph import ancestors
from sbed.problem.records import Choice, Observation, Purpose
from sbed.problem.types import Decision, UnknownNode

MOST_STARTS = 24


def fewest_results(node: UnknownNode) -> int:
    """With fewer a plane fits exactly, and nothing tests the surrogate; no stop may rest on that."""
    return len(node.inputs) + 2


def shortfall(belief: Belief, observations: Sequence[Observation], to_stop: bool = False) -> dict[str, int]:
    """The results that each node lacks to begin with, or to stop on. Nodes that no decision evaluates lack none."""
    lacking = {}
    for name in (name for name in belief.spaces if any(name in decision.evaluate for decision in belief.evaluations)):
        node = belief.problem.unknown_nodes[name]
        usual = 1 if belief.problem.design.preset == "paper" else min(fewest_results(node), MOST_STARTS)
        wanted = fewest_results(node) if to_stop else max(usual if node.initial is None else node.initial, 1)
        if (missing := wanted - len(node_rows(node, observations))) > 0:
            lacking[name] = missing
    return lacking


def untested(belief: Belief, observations: Sequence[Observation]) -> list[str]:
    nodes = [belief.problem.unknown_nodes[name] for name in belief.spaces]
    return [node.name for node in nodes if len(node_rows(node, observations)) < fewest_results(node)]


def starting_choices(
    belief: Belief, lacking: dict[str, int], observations: Sequence[Observation], pending: Sequence[Choice], seed: int
) -> list[Choice]:
    """A node waits for those upstream of it, whose results tell where its inputs lie."""
    problem, choices = belief.problem, list[Choice]()
    decisions = {name: decision for name in lacking if (decision := cheapest_decision(belief, name))}
    # A decision with several outputs goes first, since it starts the others' nodes too.
    for name, decision in sorted(decisions.items(), key=lambda entry: -len(entry[1].evaluate)):
        if ancestors(problem, problem.nodes[name].inputs) & lacking.keys():
            continue
        asked = [choice for choice in (*pending, *choices) if name in problem.decisions[choice.decision].evaluate]
        tried = sum(name in problem.decisions[seen.choice.decision].evaluate for seen in observations) + len(asked)
        if (missing := lacking[name] - len(asked)) > 0:
            x = _places(belief, decision, problem.unknown_nodes[name], tried + missing + 64, seed)[tried:]
            sound = workable(belief, decision, x)
            choices += [choice_at(decision, row, Purpose.START) for row in (x[sound] if sound.any() else x)[:missing]]
    return choices


def _places(belief: Belief, decision: Decision, node: UnknownNode, count: int, seed: int) -> Tensor:
    """The design, then spare points for those that fail; (count, d)."""
    space, rng = input_space_of(belief, decision.inputs), generator(seed, "start", decision.name)
    paper, rank = belief.problem.design.preset == "paper", space.rank
    radius = max(3.2, rank**0.5 + 1.5)
    if node.initial is not None and node.initial > 1:
        cube = latin_hypercube(rng, node.initial, rank)
        design = (
            torch.special.ndtri(cube) if paper else (2 * cube - 1) * min(3.5, 1.3 * radius * (3 / max(rank, 1)) ** 0.5)
        )
    elif paper:
        design = torch.zeros(1, rank, dtype=FLOAT)
    else:
        # Unequal radii, since on a symmetric design any odd function looks exactly linear.
        corners = _simplex(rank, rng)
        radii = radius * torch.linspace(0.85, 1.15, len(corners), dtype=FLOAT)[:, None]
        design = torch.cat([torch.zeros(1, rank, dtype=FLOAT), radii * corners])
    spare = directions(rng, 512, rank) * radius * torch.tensor([0.6, 0.3, 0.8, 0.45], dtype=FLOAT).repeat(128)[:, None]
    spare = spare * (1 - torch.arange(512, dtype=FLOAT)[:, None] / 100 % 0.4)
    x = space.inputs(torch.cat([design, spare])[:count])
    if paper and len(design) == 1:
        x[0] = _mean_inputs(belief, decision, x[0])
    low, high = bounds_of(belief.problem, decision)
    # Folding back keeps points apart that clipping would pile up on a bound.
    x = torch.where(x < low, low + 0.1 * (low - x), torch.where(x > high, high - 0.1 * (x - high), x))
    return x.clamp(low, high)


def _simplex(rank: int, rng: Generator) -> Tensor:
    """rank + 1 unit vectors, as far from each other as can be, in a random orientation."""
    if not rank:
        return torch.zeros(0, 0, dtype=FLOAT)
    points = normal(rng, rank + 1, rank)
    left, _, right = torch.linalg.svd(points - points.mean(0), full_matrices=False)
    return left @ right * ((rank + 1) / rank) ** 0.5


def _mean_inputs(belief: Belief, decision: Decision, medians: Tensor) -> Tensor:
    """The decision's inputs when every variable and parameter is at its mean."""
    problem, means = belief.problem, dict[str, float]()
    for name in (*problem.parameters, *problem.variables):
        means[name] = problem.laws[name].moments(means)[0]
    values = {name: torch.tensor([mean], dtype=FLOAT) for name, mean in means.items()}
    values = belief.nodes(values, belief.typical, problem.nodes.keys() & set(decision.inputs))
    x = torch.stack([values[name].reshape(()) for name in decision.inputs])
    return torch.where(x.isfinite(), x, medians)
