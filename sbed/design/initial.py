"""Starting designs. Points are in a node's normal coordinates, of which there are r."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.dataset import node_rows
from sbed.belief.input_quantiles import input_space_of
from sbed.belief.input_space import InputSpace
from sbed.design.budget import affordable, cost_of
from sbed.design.candidates import bounds_of, cheapest_decision, choice_at, feasible_for, workable
from sbed.design.progress import Progress
from sbed.numerics.sampling import FLOAT, directions, generator, latin_hypercube, normal
from sbed.problem.graph import ancestors
from sbed.problem.records import Choice, Observation, Purpose
from sbed.problem.types import Decision, UnknownNode

# A measurement comes before the start if it costs at most this share of that, and errs by less than this share of the
# parameter's spread.
MEASURING_SHARE, SHARP = 0.25, 0.5


def untested(belief: Belief, observations: Sequence[Observation]) -> list[str]:
    nodes = [(belief.problem.unknown_nodes[name], space) for name, space in belief.spaces.items()]
    return [
        node.name
        for node, space in nodes
        if len(node_rows(node, observations)) < _possible(node, node.fewest_results, space)
    ]


def _possible(node: UnknownNode, count: int, space: InputSpace) -> int:
    """Stepped inputs may not have that many different places."""
    return int(min(count, space.places)) if space.steps and not node.scatter else count


@dataclass(frozen=True)
class InitialDesign(ABC):
    """The experiments that give each surrogate its first results, before there is an estimate to steer by."""

    least_radius: float = 3.2  # about where the failures of interest lie
    beyond_typical: float = 1.5  # in many inputs the radius is this far beyond √r, where most points lie
    spares: int = 512  # points that replace those that fail
    spare_radii: tuple[float, ...] = (0.6, 0.3, 0.8, 0.45)  # nearer the middle, where a solver is likelier to work
    spares_looked_at: int = 64  # for a place that has a price and is not known to break
    rare_reach: float = 4.0  # times as far as the spares
    fold: float = 0.1  # of the way by which a point overshoots a bound; clipping would pile them up
    measures_first: bool = False

    @abstractmethod
    def size(self, node: UnknownNode) -> int:
        """The number of results to begin with, unless the spec gives one."""

    @abstractmethod
    def design(self, stated: int | None, rank: int, rng: Generator) -> Tensor:
        """(n, r), for the spec's `initial` if that is above one."""

    def first_point(self, belief: Belief, decision: Decision, x: Tensor) -> Tensor:
        """A design of one point in the user's units, given the inputs' medians."""
        return x

    def acquire(self, belief: Belief, progress: Progress) -> list[Choice] | None:
        """What the start still lacks beside the pending experiments; None once it is complete."""
        nodes = belief.problem.unknown_nodes.values()
        wanted = {node.name: max(self.size(node) if node.initial is None else node.initial, 1) for node in nodes}
        start = self._fill(belief, progress, wanted)
        if not start or progress.observations or not self.measures_first:
            return start
        if progress.pending:
            return [] if any(belief.problem.decisions[one.decision].measure for one in progress.pending) else start
        both = [*(first := _measurements_first(belief, start)), *start]
        return first if first and len(affordable(belief.problem, progress, both)) == len(both) else start

    def acquire_to_stop(self, belief: Belief, progress: Progress) -> list[Choice]:
        """More of the same design, for nodes with too few results to stop on."""
        wanted = {node.name: node.fewest_results for node in belief.problem.unknown_nodes.values()}
        return self._fill(belief, progress, wanted) or []

    def radius(self, rank: int) -> float:
        return max(self.least_radius, rank**0.5 + self.beyond_typical)

    def _fill(self, belief: Belief, progress: Progress, wanted: dict[str, int]) -> list[Choice] | None:
        """A node waits for those upstream of it, whose results tell where its inputs lie."""
        problem, choices = belief.problem, list[Choice]()
        evaluated = [name for name in belief.spaces if any(name in d.evaluate for d in belief.evaluations)]
        have = {name: len(node_rows(problem.unknown_nodes[name], progress.observations)) for name in evaluated}
        wanted = {name: _possible(problem.unknown_nodes[name], wanted[name], belief.spaces[name]) for name in have}
        lacking = {name: wanted[name] - count for name, count in have.items() if count < wanted[name]}
        decisions = {name: decision for name in lacking if (decision := cheapest_decision(belief, name))}
        # A decision with several outputs goes first, since it starts the others' nodes too.
        for name, decision in sorted(decisions.items(), key=lambda entry: -len(entry[1].evaluate)):
            if ancestors(problem, problem.nodes[name].inputs) & lacking.keys():
                continue
            own = {kind.name for kind in belief.evaluations if name in kind.evaluate}
            asked = sum(choice.decision in own for choice in (*progress.pending, *choices))
            tried = sum(seen.choice.decision in own for seen in progress.observations) + asked
            if (missing := lacking[name] - asked) > 0:
                x = self._places(belief, decision, node := problem.unknown_nodes[name], progress.seed)
                if node.scatter:  # places may repeat; the first does at once, to show that the solver is random at all
                    x = torch.cat([x[:1]] * node.random + [x] * (1 + (tried + missing) // len(x)))
                x = x[tried : tried + missing + self.spares_looked_at]
                sound = workable(belief, decision, x)
                choices += [
                    choice_at(decision, row, Purpose.START) for row in (x[sound] if sound.any() else x)[:missing]
                ]
        return choices if lacking else None

    def _places(self, belief: Belief, decision: Decision, node: UnknownNode, seed: int) -> Tensor:
        """The design and then the spares, as the decision's inputs within their bounds."""
        space, rng = input_space_of(belief, decision.inputs), generator(seed, "start", decision.name)
        design = self.design(node.initial if node.initial and node.initial > 1 else None, space.rank, rng)
        radii = torch.tensor(self.spare_radii, dtype=FLOAT).repeat(self.spares // len(self.spare_radii))
        spare = directions(rng, self.spares, space.rank) * self.radius(space.rank) * radii[:, None]
        spare = spare * (1 - torch.arange(self.spares, dtype=FLOAT)[:, None] / 100 % 0.4)  # so that none repeats in 1-d
        x = space.inputs(torch.cat([design, spare]))
        if len(design) == 1:
            x[0] = self.first_point(belief, decision, x[0])
        low, high = bounds_of(belief.problem, decision)
        x = torch.where(x < low, low + self.fold * (low - x), torch.where(x > high, high - self.fold * (x - high), x))
        x = feasible_for(belief, decision)(x)
        if not space.steps:
            return x
        # Stepped inputs repeat places, and their rare values lie in the far tails.
        far = feasible_for(belief, decision)(space.inputs(self.rare_reach * spare))
        return torch.tensor(list(dict.fromkeys(map(tuple, torch.cat([x, far]).tolist()))), dtype=FLOAT)


@dataclass(frozen=True)
class TailDesign(InitialDesign):
    """The middle and a simplex in the tails: the fewest points that fit a plane and test it."""

    radii: tuple[float, float] = (0.85, 1.15)  # unequal, since on a symmetric design any odd function looks linear
    measures_first: bool = True
    cube_reach: float = 3.5  # of a stated design in each coordinate,
    cube_radius: float = 1.3  # or less where its typical point would lie beyond this many radii

    def size(self, node: UnknownNode) -> int:
        return node.fewest_results

    def design(self, stated: int | None, rank: int, rng: Generator) -> Tensor:
        if stated:
            reach = min(self.cube_reach, self.cube_radius * self.radius(rank) * (3 / max(rank, 1)) ** 0.5)
            return (2 * latin_hypercube(rng, stated, rank) - 1) * reach
        corners = _simplex(rank, rng)
        radii = self.radius(rank) * torch.linspace(*self.radii, len(corners), dtype=FLOAT)[:, None]
        return torch.cat([torch.zeros(1, rank, dtype=FLOAT), radii * corners])


@dataclass(frozen=True)
class MeanPointDesign(InitialDesign):
    """One experiment at the mean input, or a Latin hypercube of the inputs' own distribution."""

    def size(self, node: UnknownNode) -> int:
        return 1

    def design(self, stated: int | None, rank: int, rng: Generator) -> Tensor:
        return torch.special.ndtri(latin_hypercube(rng, stated, rank)) if stated else torch.zeros(1, rank, dtype=FLOAT)

    def first_point(self, belief: Belief, decision: Decision, x: Tensor) -> Tensor:
        problem, means = belief.problem, dict[str, float]()
        for name, law in problem.laws.items():
            means[name] = law.moments(means)[0]
        values = {name: torch.tensor([mean], dtype=FLOAT) for name, mean in means.items()}
        values = belief.nodes(values, belief.typical, problem.nodes.keys() & set(decision.inputs))
        at_means = torch.stack([values[name].reshape(()) for name in decision.inputs])
        return torch.where(at_means.isfinite(), at_means, x)


def _measurements_first(belief: Belief, start: list[Choice]) -> list[Choice]:
    """The sharpest cheap measurement of each parameter that feeds the start, whose runs then land where it lies.

    No person is sent to measure before an estimate has shown the need.
    """
    problem, sharpest = belief.problem, dict[str, tuple[float, Choice]]()
    feeding = ancestors(problem, {name for choice in start for name in choice.inputs}) & problem.parameters.keys()
    allowed = MEASURING_SHARE * sum(cost_of(problem, choice) for choice in start)
    for test in problem.shared_tests:
        is_plain = not (test.inputs or test.detection or test.sees == "sign" or test.run == "manual")
        if is_plain and test.measure in feeding and test.cost.evaluate({}) <= allowed:
            noise = test.instrument({}).noise / float(input_space_of(belief, (test.measure,)).spread)
            if noise < sharpest.get(test.measure, (SHARP,))[0]:
                sharpest[test.measure] = noise, Choice(test.name, {}, Purpose.START)
    return [choice for _, choice in sharpest.values()]


def _simplex(rank: int, rng: Generator) -> Tensor:
    """rank + 1 unit vectors, as far from each other as can be, in a random orientation."""
    if not rank:
        return torch.zeros(0, 0, dtype=FLOAT)
    points = normal(rng, rank + 1, rank)
    left, _, right = torch.linalg.svd(points - points.mean(0), full_matrices=False)
    return left @ right * ((rank + 1) / rank) ** 0.5
