"""Experiments that need no solver: `expression` and `simulated`. Their randomness comes from the seed and the id."""

import math
import random
from collections.abc import Mapping
from statistics import NormalDist

from sbed.experiments.job import Failed, Job, Outcome, checked_values
from sbed.problem.conditions import measured_part
from sbed.problem.correlation import correlation_root
from sbed.problem.evidence import NOTHING
from sbed.problem.expressions.expression import Expression
from sbed.problem.functions import load_function
from sbed.problem.runners import ExpressionRun
from sbed.problem.types import KnownNode, Problem


def run_instant(problem: Problem, seed: int, job: Job, noise: float | None) -> Outcome:
    generator = random.Random(f"sbed experiment {job.id} of seed {seed}")
    if isinstance(job.runner, ExpressionRun):
        exact = {name: formula.evaluate(job.inputs) for name, formula in job.runner.outputs.items()}
    else:
        exact = _simulated(problem, job, generator)
    try:
        values = checked_values(exact, job.outputs)
    except Failed as failure:
        return Outcome(error=str(failure))
    detection = problem.decisions[job.decision].detection
    if detection and not generator.random() < detection.evaluate({**job.inputs, **values}):
        return Outcome(dict.fromkeys(values, NOTHING.result))
    return Outcome({name: value + noise * _normal(generator) for name, value in values.items()} if noise else values)


def _normal(generator: random.Random) -> float:
    """Through `random()`, the one method whose stream Python keeps the same from version to version."""
    return NormalDist().inv_cdf(generator.random() or 0.5)


def _simulated(problem: Problem, job: Job, generator: random.Random) -> dict[str, float]:
    """The parameters at their true values, one draw of the variables that are not set, and the nodes that follow."""
    part = measured_part(problem, job.outputs[0], job.inputs)
    values = {name: p.true_value for name, p in problem.parameters.items() if p.true_value is not None}
    values |= job.inputs
    for name, u in zip(problem.variables, _correlated(problem, generator), strict=True):
        if name in part.variables:
            values[name] = part.variables[name].law.from_normal(u, values)
    solvers = [one.run for one in problem.decisions.values() if one.evaluate and isinstance(one.run, ExpressionRun)]
    truths = {name: formula for run in reversed(solvers) for name, formula in run.outputs.items()}
    for name, node in part.nodes.items():
        values[name] = known_value(part, node, values) if isinstance(node, KnownNode) else truths[name].evaluate(values)
    return values


def _correlated(problem: Problem, generator: random.Random) -> list[float]:
    normals = [_normal(generator) for _ in problem.variables]
    if problem.copula is None:
        return normals
    return (correlation_root(problem.copula) @ normals).tolist()


def known_value(problem: Problem, node: KnownNode, values: Mapping[str, float]) -> float:
    if isinstance(node.formula, Expression):
        return node.formula.evaluate(values)
    import numpy as np

    function = load_function(problem.folder, node.formula)
    returned = np.ravel(function(**{name: np.array([values[name]]) for name in node.inputs}))
    return float(returned[0]) if returned.size == 1 else math.nan
