"""Results that cannot be believed, because a solver may have given up and still printed a number.

They are of two kinds: results that head for failure and then break towards safety, and one far-off value that is
repeated exactly. Both count as failed experiments until the spec's `accept` vouches for them. A break towards failure
is believed. Shapes: B members, P processes, n results.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from sbed.belief.belief import Belief, Disbelief
from sbed.belief.dataset import node_dataset, node_rows
from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.fitter import FitStart, FitTask, SurrogateFitter
from sbed.belief.surrogates.surrogate import NO_GATE, Surrogate
from sbed.numerics.linalg import median_along
from sbed.numerics.sampling import generator
from sbed.problem.records import Observation
from sbed.problem.types import Problem, UnknownNode

# Margins are shares of the margin in the middle.
HEADING = 0.5  # a trend whose margin falls below this heads for failure
BREAK = 0.05  # a smaller step towards safety cannot be told from a kink or from rounding
CLEAR = 3.0  # standard deviations of the trend by which a result must differ from it
# A repeated value is far off if it lies this many times the others' range away, or this many with another sign.
FAR_OFF, FAR_OFF_IN_SIGN = 100.0, 0.5
FEWEST_OTHERS = 3
# Where no result fails or comes this near, those within this share of the way from the nearest to the middle are set
# against the trend of the rest. It must fail at this many of them.
NEAR_FAILURE, OUTER, FEWEST_STOPPED = 0.02, 0.6, 3
SAME_WAY = 0.8  # the cosine within which two results lie in one direction from the middle
ERRATIC = 0.02  # by which a quarter of the results miss what the others predict of them
RESULTS_PER_INPUT = 3  # and for two more, before a smooth response would be predicted better than that

Margin = Callable[[Tensor], Tensor]  # a node's values (..., n) at its results' places, to g


def disbelieved(belief: Belief, fitter: SurrogateFitter) -> tuple[Disbelief, ...]:
    """The results that repeat one value, or break the trend of the others, unless the spec accepts them."""
    found = []
    for name, surrogate in belief.surrogates.items():
        node = belief.problem.unknown_nodes[name]
        if name not in belief.sources or belief.mixing.get(name) or not belief.is_complete:
            continue
        rows, y = node_rows(node, belief.observations), node_dataset(node, belief.observations).y
        margin = _relative_margin(belief, name)
        is_exact = surrogate.data.claims_exactness | (surrogate.data.bound != 0) | bool(node.scatter)
        places = belief.spaces[name].coordinates(surrogate.data.x)
        repeated = doubted = _repeated(y, is_exact, margin, central=y[places.norm(dim=1).argmin()])
        if not node.random:  # whose results may jump by chance
            doubted = repeated | _jumping(surrogate, places, margin)
        if not doubted.any():
            task = FitTask(surrogate.data, belief.spaces[name], node.surrogate, surrogate.level, belief.problem.folder)
            doubted = _stopping_short(fitter, task, margin)
        if not doubted.any() and not node.scatter:
            doubted = _turning_back(surrogate, belief.spaces[name], margin)
        code = "repeated_value" if doubted.sum() > 1 and len(y[doubted].unique()) == 1 else "broken_trend"
        codes = {code, "broken_trend"} if not repeated.any() else {code}
        if doubted.any() and not doubted.all() and codes.isdisjoint(belief.problem.accept):
            found.append(Disbelief(code, name, tuple(rows[index] for index in doubted.nonzero()[:, 0].tolist())))
    return tuple(found)


def is_among(disbelief: Disbelief, problem: Problem, seen: Observation) -> bool:
    inputs = problem.nodes[disbelief.node].inputs
    place = tuple(seen.choice.inputs.get(name) for name in inputs)
    return any((row.inputs, row.value) == (place, seen.values.get(disbelief.node)) for row in disbelief.rows)


def as_failed(
    problem: Problem, observations: Sequence[Observation], disbeliefs: Sequence[Disbelief]
) -> tuple[Problem, tuple[Observation, ...]]:
    """The problem without those rows of its data, and the observations with those experiments as failed."""
    nodes = dict(problem.nodes)
    for each in disbeliefs:
        node = problem.unknown_nodes[each.node]
        nodes[each.node] = replace(node, data=tuple(row for row in node.data if row not in each.rows))
    return replace(problem, nodes=nodes), tuple(
        replace(seen, values={}, censored={}, error="not believed")
        if any(is_among(each, problem, seen) for each in disbeliefs)
        else seen
        for seen in observations
    )


def _relative_margin(belief: Belief, name: str) -> Margin:
    """With the variables in the middle, and the other unknown nodes at the medians of their results."""
    model, surrogate = belief.model, belief.surrogates[name]
    middle = surrogate.data.x.new_zeros(1, model.dimension)
    values = model.variables(middle, belief.parameters.at(middle.new_zeros(1, belief.parameters.count)))

    def typical(other: UnknownNode, x: Tensor) -> Tensor:
        return belief.surrogates[other.name].data.y.median()

    def g(y: Tensor) -> Tensor:
        return model.limit_state(model.nodes(values | {name: y}, typical)).expand(y.shape)

    y, counts = surrogate.data.y.unique(return_counts=True)
    usual = g(y[counts == counts.min()]).abs().median()  # a repeated value must not set the scale
    nearest = belief.spaces[name].coordinates(surrogate.data.x).norm(dim=1).argmin()
    central = g(surrogate.data.y[nearest, None])[0]
    is_single = counts[y == surrogate.data.y[nearest]][0] == counts.min()
    return lambda outputs: g(outputs) / (central if is_single and central > 0 else usual)


def _repeated(y: Tensor, is_exact: Tensor, margin: Margin, central: Tensor) -> Tensor:
    """(n,) the results that repeat one far-off value on the safe side.

    A zero that is also the `central` result is a floor, such as no damage: solvers give up at the extremes.
    """
    for value in (y.min(), y.max()):
        same, others = (y == value) & is_exact, y[y != value]
        if same.sum() < 2 or len(others.unique()) < FEWEST_OTHERS or value == central == 0:
            continue
        gap, extent = (others - value).abs().min(), others.max() - others.min()
        is_far = gap > (FAR_OFF_IN_SIGN if (others * value <= 0).all() else FAR_OFF) * extent
        if is_far and margin(value[None]) > margin(others).max():
            return same
    return torch.zeros_like(is_exact)


def _jumping(surrogate: Surrogate, places: Tensor, margin: Margin) -> Tensor:
    """(n,) the results that most members put across a jump from the trend, and on its safe side."""
    layout, data, owner = surrogate.layout, surrogate.data, surrogate.owner
    if not surrogate.jumps:
        return torch.zeros(len(data.y), dtype=torch.bool)
    # The trend is the piece of the result that lies nearest to the middle, and is no bound.
    home = owner[:, places.norm(dim=1).masked_fill(data.bound != 0, torch.inf).argmin()]
    at = surrogate.project(data.x[None])
    shifts = CLEAR * data.y.new_tensor([0.0, 1.0, -1.0])[:, None, None] * at.variance[home].sqrt()
    trend, *ends = margin(surrogate.outputs.output(at.mean[home] + shifts))
    seen = margin(data.y)
    safer = (owner != home[:, None]) & (seen > trend + BREAK) & (seen > 0)
    clearly = safer & (seen > torch.maximum(*ends))
    # A run-out lies on the safe side of the trend, whatever a few far results say: most must lie on the other.
    heads = 2 * (clearly & (trend < HEADING)).sum(1) > clearly.sum(1)
    if seen.min() <= 0:  # the solver does show failure, so the jump matters only where it hides more of that
        heads &= (clearly & (trend <= 0)).any(1)
    return 2 * (safer & (heads & (layout.gate != NO_GATE))[:, None]).sum(0) > surrogate.members


def _stopping_short(fitter: SurrogateFitter, task: FitTask, margin: Margin) -> Tensor:
    """(n,) the results that stay safe where the trend of the safer ones fails, as a solver's last good step does."""
    data, none = task.data, torch.zeros(len(task.data.y), dtype=torch.bool)
    seen = margin(data.y)
    enough = seen.topk(min(data.x.shape[1] + 2, len(seen))).values[-1]  # for a trend that is tested
    outer = (seen < enough.minimum(seen.min() + OUTER * (1 - seen.min()))) & data.claims_exactness
    inner = data.take(~outer & (data.bound == 0))
    if seen.min() <= NEAR_FAILURE or outer.sum() < FEWEST_STOPPED or len(inner.y) < data.x.shape[1] + 2:
        return none
    # A plane is cheap, and nearly always shows that nothing is amiss.
    z = (data.x - task.space.centre) / task.space.spread
    height, slope = _plane(z[~outer], seen[~outer])
    plane = height + z @ slope
    if (plane[outer] < seen.min() / 2).sum() < FEWEST_STOPPED:
        return none
    at = fitter.fit(replace(task, data=inner), FitStart(), generator("trend"))[0].predict(data.x)
    trend, *ends = (median_along(margin(at.value(shift)), 0) for shift in (0.0, CLEAR, -CLEAR))
    safer = outer & (seen > trend + BREAK) & (seen > torch.maximum(*ends))
    return safer if (safer & (trend <= 0)).sum() >= FEWEST_STOPPED else none


def _turning_back(surrogate: Surrogate, space: InputSpace, margin: Margin) -> Tensor:
    """(n,) the results that lie further along the steepest way towards failure, and yet are safer, and erratic.

    That shows a last good step also where too few results lie before it to give a trend. A response that turns back
    smoothly is believed.
    """
    data, seen = surrogate.data, margin(surrogate.data.y)
    none = torch.zeros_like(data.claims_exactness)
    if not NEAR_FAILURE < seen.min() < HEADING or len(seen) < RESULTS_PER_INPUT * (data.x.shape[1] + 2):
        return none
    z = (data.x - space.centre) / space.spread
    distance, doubted = z.norm(dim=1).clamp_min(1.0), none
    fall, steepest = ((1 - seen) / distance).max(0)
    is_safer = seen >= seen.topk(z.shape[1] + 2).values[-1].clamp_max(1 - BREAK)
    # One result gives the way only roughly, and a plane through the safe side gives none if failure lies on both sides.
    for height, slope in [(1.0, -fall * z[steepest] / distance[steepest]), _plane(z[is_safer], seen[is_safer])]:
        line = height + z @ slope
        beyond = (line < seen.min()) & data.claims_exactness
        turned = beyond & (-z @ slope > SAME_WAY * distance * slope.norm()) & (seen > seen.min() + BREAK)
        if turned.sum() >= FEWEST_STOPPED and line[turned].min() <= 0:
            doubted = doubted | beyond
    if not doubted.any():
        return none
    expected = median_along(margin(surrogate.outputs.output(surrogate.leave_one_out()[0])), 0)
    return doubted if (seen - expected)[doubted].abs().quantile(0.75) > ERRATIC else none


def _plane(z: Tensor, margins: Tensor) -> tuple[float, Tensor]:
    """The height in the middle and the slope of the least-squares plane through margins at the places z."""
    design = torch.nn.functional.pad(z, (0, 1), value=1.0)
    solution = torch.linalg.lstsq(design, margins[:, None], driver="gelsd").solution[:, 0]
    return float(solution[-1]), solution[:-1]
