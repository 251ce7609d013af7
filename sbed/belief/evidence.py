"""Earlier data and observations, gathered by what they tell about."""

from collections.abc import Sequence

from sbed.problem.records import Observation
from sbed.problem.types import Problem, Row


def measurement_rows(problem: Problem, observations: Sequence[Observation]) -> dict[str, list[Row]]:
    """By every name that has been measured, or can be."""
    rows = {name: list(earlier) for name, earlier in problem.measurements.items()}
    for decision in problem.decisions.values():
        if decision.measure is not None:
            rows.setdefault(decision.measure, [])
    for seen in observations:
        for name in rows.keys() & seen.values.keys():
            rows[name].append(Row((), seen.values[name], seen.noise))
    return rows
