"""The numbers behind the report's pictures, so that a report needs files alone."""

import math
from typing import Any

import torch
from torch import Tensor

from sbed.algorithm.iteration import Iteration
from sbed.algorithm.summary import parameter_summaries, variables_at
from sbed.belief.belief import Belief, stack
from sbed.belief.parameters import Parameters
from sbed.design.initial import fewest_results
from sbed.estimate.estimator import Estimate, find_design_points
from sbed.numerics.linalg import median_along
from sbed.numerics.sampling import FLOAT, generator, normal
from sbed.problem.records import Observation

GRID = 49
MOST_MODES = 8


def describe(now: Iteration) -> dict[str, Any]:
    belief = now.belief
    details: dict[str, Any] = {"experiments": len(now.state.observations), "parameters": _parameters(belief)}
    if now.lacks_start():
        return details | {"modes": [], "uncertainty": [], "next": [], "surrogates": {}}
    points, shares = _modes(belief, now.best)
    heaviest = points[0] if len(points) else torch.zeros(belief.model.dimension, dtype=FLOAT)
    parts = [(name, "surrogate", part) for name, part in now.sensitivity.surrogates.items()]
    parts += [
        (n, "parameter", float(p)) for n, p in zip(now.problem.parameters, now.sensitivity.parameters, strict=True)
    ]
    total = now.sensitivity.total
    return _finite(
        details
        | {
            "modes": [_mode(belief, u, share) for u, share in zip(points, shares, strict=True)],
            "uncertainty": [{"name": name, "kind": kind, "share": part / total} for name, kind, part in parts if total],
            "next": [
                {"decision": o.choice.decision, "cost": o.cost, "gain": min(max(o.gain, 0.0), 1.0)} for o in now.options
            ],
            "surrogates": {name: _surrogate(belief, name, heaviest) for name in belief.surrogates},
        }
    )


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _modes(belief: Belief, estimate: Estimate) -> tuple[Tensor, list[float]]:
    """Design points by share of pf; a failing point belongs to the one whose tangent plane it is furthest past."""
    u, mass = estimate.sample.u, estimate.margin.chance.mean(0) * estimate.sample.w
    starts = u[mass.topk(min(8, len(mass))).indices] if estimate.modes is None else estimate.modes.means
    points = find_design_points(belief, starts, generator("modes"), 16)
    unit = points / points.norm(dim=1, keepdim=True).clamp_min(1e-12)
    points = points[~(unit @ unit.T > 0.95).tril(-1).any(1)]  # searches that stopped close together found one mode
    if not len(points) or mass.sum() < 1e-40:
        return points[:0], []
    distance = points.norm(dim=1).clamp_min(1e-9)
    owner = (u @ points.T / distance - distance).argmax(1)
    shares, order = (mass.new_zeros(len(points)).index_add_(0, owner, mass) / mass.sum()).sort(descending=True)
    count = min(int((shares > 0.005).sum()), MOST_MODES)
    if not _fails(belief, torch.zeros_like(u[:1])):
        for mode in order[:count]:
            points[mode] = _nearest(belief, points[mode], u[owner == mode])
    return points[order[:count]], shares[:count].tolist()


def _fails(belief: Belief, u: Tensor) -> Tensor:
    return belief.limit_state(u, u.new_zeros(1, 1, belief.epistemic_dimension)).mean(0) <= 0


def _nearest(belief: Belief, design_point: Tensor, trials: Tensor) -> Tensor:
    """Gradients cannot see a jump, so a random search from the mode's sample may find a clearly nearer point."""
    best, rng = design_point, generator("nearest")
    for scatter in (0.2, 0.1, 0.05, 0.0):
        trials = torch.cat([best[None], trials[trials.norm(dim=1) < best.norm()]])
        trials = torch.cat([best[None], trials[_fails(belief, trials)]])
        best = trials[trials.norm(dim=1).argmin()]
        trials = best + scatter * normal(rng, 256, len(best))
    return best if best.norm() < design_point.norm() - 0.05 else design_point


def _mode(belief: Belief, u: Tensor, share: float) -> dict[str, Any]:
    # With correlated variables the factors are taken per variable, so that they do not depend on the spec's order.
    direction = u
    if belief.problem.copula is not None:
        root = torch.linalg.cholesky(torch.tensor(belief.problem.copula, dtype=FLOAT))
        direction = torch.linalg.solve(root.T, u)
    importance = direction.square() / direction.square().sum().clamp_min(1e-300)
    return {
        "beta": float(u.norm()) * (-1 if _fails(belief, torch.zeros_like(u)[None]) else 1),
        "share": share,
        "values": variables_at(belief, u),
        "importance": dict(zip(belief.problem.variables, importance.tolist(), strict=True)),
    }


def _middle(values: Tensor) -> list[Any]:
    return median_along(values, 0).tolist()


def _surrogate(belief: Belief, name: str, design_point: Tensor) -> dict[str, Any]:
    surrogate = belief.surrogates[name]
    mean, std = surrogate.leave_one_out()
    shown = {"observed": surrogate.y, "mean": mean, "lower": mean - 1.96 * std, "upper": mean + 1.96 * std}
    return {
        "kernel": max(sorted(set(surrogate.kinds)), key=surrogate.kinds.count),
        "loo": {key: _middle(surrogate.outputs.output(latent)) for key, latent in shown.items()},
        "surface": _surface(belief, name, design_point),
    }


def _surface(belief: Belief, name: str, design_point: Tensor) -> dict[str, Any]:
    """Over the one or two inputs that move the node most, through the design point."""
    surrogate, space, inputs = belief.surrogates[name], belief.spaces[name], belief.problem.nodes[name].inputs

    middle = belief.parameters.at(design_point.new_zeros(1, belief.parameters.count))
    values = belief.graph(design_point[None], middle, belief.typical)
    through = stack(values, inputs).reshape(-1)
    nudge = torch.diag(space.spread)
    change = (belief.typical(name, through + nudge) - belief.typical(name, through - nudge)).abs()
    columns = sorted(change.topk(min(2, len(inputs))).indices.tolist())
    usual = space.at_scores(torch.tensor([[-3.5], [3.5]], dtype=FLOAT).expand(2, len(inputs)))
    covered = torch.cat([surrogate.x, usual, through[None]])
    low, high = covered.amin(0) - 0.2 * space.spread, covered.amax(0) + 0.2 * space.spread
    least, most = torch.tensor(belief.problem.unknown_nodes[name].bounds, dtype=FLOAT).T
    low, high = low.clamp(least, most), high.clamp(least, most)
    axes = [
        torch.linspace(float(low[c]), float(high[c]), GRID * (3 if len(columns) == 1 else 1), dtype=FLOAT)
        for c in columns
    ]
    x = through.repeat(math.prod(len(axis) for axis in axes), 1)
    x[:, columns] = torch.cartesian_prod(*axes).reshape(len(x), -1)
    given = belief.model.variables(design_point[None], middle) | dict(zip(inputs, x.T, strict=True))
    values = belief.nodes(
        given, belief.typical, belief.problem.nodes.keys() & {name, *belief.problem.limit_state.names}
    )
    shape = [len(axis) for axis in axes]
    surface = {
        "inputs": [inputs[column] for column in columns],
        "axes": [axis.tolist() for axis in axes],
        "mean": values[name].reshape(shape).tolist(),
        "limit_state": belief.model.limit_state(values).expand(len(x)).reshape(shape).tolist(),
        "fixed": {source: float(through[column]) for column, source in enumerate(inputs) if column not in columns},
    }
    if len(columns) == 1:
        shift = values[name] - belief.typical(name, x)  # what correlated outputs add
        surface |= {key: _middle(surrogate.value(x, e) + shift) for key, e in (("lower", -1.96), ("upper", 1.96))}
    return surface


def _parameters(belief: Belief) -> dict[str, Any]:
    if not belief.parameters.count:
        return {}
    scores = torch.linspace(-3.2, 3.2, 33, dtype=FLOAT)
    prior, posterior = Parameters.prior(belief.model).quantiles(scores), belief.parameters.quantiles(scores)
    described = {}
    for name, figures in parameter_summaries(belief).items():
        before, after = prior[name].expand_as(scores), posterior[name].expand_as(scores)
        grid = torch.cat([before, after]).unique()
        densities = {"prior": _density(before, scores, grid), "posterior": _density(after, scores, grid)}
        described[name] = {"grid": grid.tolist(), **densities, **figures}
    return _finite(described)


def _density(quantiles: Tensor, scores: Tensor, grid: Tensor) -> list[float]:
    """From the quantiles at evenly spaced normal scores: φ(score) / (d quantile / d score)."""
    heights = (-0.5 * scores.square()).exp() / math.sqrt(2 * math.pi) / torch.gradient(quantiles, spacing=(scores,))[0]
    right = torch.searchsorted(quantiles.contiguous(), grid).clamp(1, len(scores) - 1)
    share = (grid - quantiles[right - 1]) / (quantiles[right] - quantiles[right - 1])
    inside = (grid >= quantiles[0]) & (grid <= quantiles[-1])
    return torch.where(inside, torch.lerp(heights[right - 1], heights[right], share), 0.0).nan_to_num(0.0, 0.0).tolist()


def _has_a_scale(belief: Belief, name: str) -> bool:
    node = belief.problem.unknown_nodes[name]
    tested = len(belief.surrogates[name].x) >= fewest_results(node)
    return (tested or node.surrogate.variance is not None) and not belief.mixing.get(name)


def surprise(belief: Belief, observation: Observation) -> float | None:
    """How many standard deviations the observation's furthest value lies from what was expected."""
    decision, distances = belief.problem.decisions[observation.choice.decision], []
    inputs = {name: torch.tensor([value], dtype=FLOAT) for name, value in observation.choice.inputs.items()}
    for name, value in observation.values.items():
        if name == decision.measure:
            expected = belief.parameters.outcomes(name, observation.noise or 0.0, 1024, generator("surprise"))
            distances.append(abs(value - float(expected.mean())) / max(float(expected.std()), 1e-300))
        elif name in belief.surrogates and _has_a_scale(belief, name):
            surrogate = belief.surrogates[name]
            mean, std = surrogate.predict(stack(inputs, belief.problem.nodes[name].inputs))
            noise = None if observation.noise is None else torch.tensor(observation.noise, dtype=FLOAT)
            # A surrogate that fits exactly would call the last digits of a typed result a surprise.
            least = 0.02 * surrogate.y.std(1, keepdim=True, correction=0)
            spread = (std.square() + surrogate.noise_variance(mean, noise) + least.square()).sqrt()
            gaps = (surrogate.outputs.latent(torch.tensor(value, dtype=FLOAT)) - mean).abs() / spread
            distances.append(float(gaps.median()))
    return min(max(distances), 1e12) if distances else None
