"""What a decision's expressions say about one experiment."""

import math
from collections.abc import Mapping

from sbed.problem.expressions.expression import Expression
from sbed.problem.records import Choice
from sbed.problem.types import Problem
from sbed.store.errors import Refused


def cost_of(problem: Problem, choice: Choice) -> float:
    return _checked(choice.decision, "cost", problem.decisions[choice.decision].cost, choice.inputs)


def noise_of(problem: Problem, choice: Choice) -> float | None:
    noise = problem.decisions[choice.decision].noise
    return None if noise is None else _checked(choice.decision, "noise", noise, choice.inputs)


def _checked(decision: str, key: str, expression: Expression, inputs: Mapping[str, float]) -> float:
    value = float(expression.evaluate(inputs))
    if not (math.isfinite(value) and value >= 0):
        place = ", ".join(f"{name} = {number:.6g}" for name, number in inputs.items())
        raise Refused(
            f"decisions.{decision}.{key}: `{expression.text}` is {value:g} at {place}\n"
            "  Fix: make it finite and not negative wherever the node may be evaluated, or give the node `bounds`"
        )
    return value
