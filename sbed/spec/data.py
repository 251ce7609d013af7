"""Earlier results: the `data` keys of a spec, read into its nodes and measurements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sbed.problem.errors import Invalid, quoted, suggestion
from sbed.problem.expressions.expression import Expression
from sbed.problem.types import Problem, Row
from sbed.spec.document import Key
from sbed.spec.reader import Reader
from sbed.spec.review import check_measurable, is_draw
from sbed.spec.schema import DataSpec
from sbed.spec.tables.cells import TableFault
from sbed.spec.tables.rows import Layout

_SAME = 1e-6  # noise-free repeats may differ by this share of the values' size: solvers print few digits


def read_data(reader: Reader, problem: Problem, stored: Mapping[str, Sequence[Row]] | None) -> Problem:
    """The problem with its earlier results, from `stored` if that is given and else from the files."""
    nodes, measurements = dict(problem.nodes), {}
    for section in ("variables", "parameters", "nodes"):
        for name in getattr(problem, section):
            entry, key = reader.tree[section][name], (section, name, "data")
            if not isinstance(entry, dict) or entry.get("data") is None:
                continue
            with reader.at(*key):
                rows = _rows(reader, problem, name, key, entry["data"], stored)
                if name in problem.unknown_nodes:
                    nodes[name] = replace(problem.unknown_nodes[name], data=rows)
                elif rows:
                    check_measurements(problem, name, rows)
                    measurements[name] = rows
    return replace(problem, nodes=nodes, measurements=measurements)


def _rows(
    reader: Reader, problem: Problem, name: str, key: Key, raw: Any, stored: Mapping[str, Sequence[Row]] | None
) -> tuple[Row, ...]:
    spec = reader.section(DataSpec, key, {"file": raw} if isinstance(raw, str) else raw)
    if spec is None:
        return ()
    if stored is not None:
        if name not in stored:
            raise Invalid("the run was not started with this data", "start a new run to add earlier results")
        return tuple(stored[name])
    inputs = problem.unknown_nodes[name].inputs if name in problem.unknown_nodes else ()
    for column in spec.columns:
        if column not in (names := (*inputs, name, "noise")):
            reader.fault((*key, "columns", column), f"{quoted(column)} is not read here", suggestion(column, names))
            return ()
    if spec.noise and not reader.uses_only((*key, "noise"), spec.noise, inputs, "use constants and the node's inputs"):
        return ()
    items = {**problem.variables, **problem.parameters, **problem.nodes}
    units = {name: item.unit for name, item in items.items()}
    layout = Layout(name, inputs, spec.columns, units, spec.decimal, spec.sheet)
    rows = reader.table_rows(key, spec.file, layout, lambda: _default_noise(problem, name, spec))
    if rows and (inputs or not is_draw(problem, name)) and (conflicts := _conflicts(rows)):
        reader.table_faults(key, spec.file, conflicts)
        return ()
    return tuple(rows.values())


def _default_noise(problem: Problem, name: str, spec: DataSpec) -> Expression | None:
    """What the spec says; else that of the decisions that yield the name, whose results these presumably are."""
    if "noise" in spec.model_fields_set:
        return spec.noise
    noises = {decision.noise for decision in problem.decisions.values() if name in decision.outputs}
    inputs = set(problem.unknown_nodes[name].inputs) if name in problem.unknown_nodes else set()
    if len(noises) > 1 or any(noise and noise.names - inputs for noise in noises):
        fix = "add a `noise` column, or write `data: {file: ..., noise: 0.1}`"
        raise Invalid("the decisions do not settle how noisy these results are", fix)
    return noises.pop() if noises else Expression.of(0)


def _conflicts(rows: Mapping[int, Row]) -> list[TableFault]:
    typical = sorted(abs(row.value) for row in rows.values())[len(rows) // 2]
    first: dict[tuple[float, ...], tuple[int, float]] = {}
    faults = []
    for line, row in rows.items():
        if row.noise == 0:
            earlier, value = first.setdefault(row.inputs, (line, row.value))
            if not math.isclose(value, row.value, rel_tol=_SAME, abs_tol=_SAME * typical):
                problem = f"rows {earlier} and {line} are noise-free repeats that conflict: {value!r} and {row.value!r}"
                fix = "remove the wrong row, or state the scatter with `data: {file: ..., noise: ...}`"
                faults.append(TableFault(line, problem, fix))
    return faults


def check_measurements(problem: Problem, name: str, rows: Sequence[Row]) -> None:
    if any(row.noise is None for row in rows):
        raise Invalid("the noise of a measurement cannot be `unknown`", "give its standard deviation")
    exact = [row.value for row in rows if row.noise == 0]
    check_measurable(problem, name, exact=bool(exact))
    if exact and name in problem.parameters:
        low, high = problem.parameters[name].law.ends()
        if not low <= exact[0] <= high:
            fault = f"the noise-free value {exact[0]:g} is outside the prior's range, {low:g} to {high:g}"
            raise Invalid(fault, "widen the prior, or give the measurement's noise")
        if exact[0] not in (problem.parameters[name].law.support or exact):
            raise Invalid(f"the prior never takes {exact[0]:g}", "add it to the prior, or give the measurement's noise")
