"""Experiments that need no solver: `expression` and `simulated`. Their randomness comes from the seed and the id."""

import math
import random
from collections.abc import Mapping
from statistics import NormalDist

from sbed.experiments.job import Failed, Job, Outcome, checked_values
from sbed.problem.correlation import correlation_root
from sbed.problem.expressions.expression import Expression
from sbed.problem.functions import load_function
from sbed.problem.graph import ancestors
from sbed.problem.runners import ExpressionRun
from sbed.problem.types import KnownNode, Problem


def run_instant(problem: Problem, seed: int, job: Job, noise: float | None) -> Outcome:
    generator = random.Random(f"sbed experiment {job.id} of seed {seed}")
    if isinstance(job.runner, ExpressionRun):
        exact = {name: formula.evaluate(job.inputs) for name, formula in job.runner.outputs.items()}
    else:
        exact = _draw_world(problem, job.outputs, generator)
    try:
        values = checked_values(exact, job.outputs)
    except Failed as failure:
        return Outcome(error=str(failure))
    return Outcome({name: value + noise * _normal(generator) for name, value in values.items()} if noise else values)


def _normal(generator: random.Random) -> float:
    """Through `random()`, the one method whose stream Python keeps the same from version to version."""
    return NormalDist().inv_cdf(generator.random() or 0.5)


def _draw_world(problem: Problem, wanted: tuple[str, ...], generator: random.Random) -> dict[str, float]:
    """The parameters at their true values, one draw of the variables, and the known nodes that follow."""
    needed = ancestors(problem, wanted)
    values = {name: p.true_value for name, p in problem.parameters.items() if p.true_value is not None}
    for (name, variable), u in zip(problem.variables.items(), _correlated(problem, generator), strict=True):
        if name in needed:
            values[name] = variable.law.from_normal(u, values)
    for name, node in problem.nodes.items():
        if name in needed and isinstance(node, KnownNode):
            values[name] = known_value(problem, node, values)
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
