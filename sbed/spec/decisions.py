"""Decisions from their section."""

import re
from collections.abc import Mapping

from sbed.problem import limits
from sbed.problem.errors import Invalid, quoted
from sbed.problem.runners import Runner
from sbed.problem.types import Decision, KnownNode, UnknownNode
from sbed.spec.document import Key
from sbed.spec.nodes import check_distinct
from sbed.spec.reader import Reader
from sbed.spec.runners import inputs_fix, read_run
from sbed.spec.schema import DecisionSpec

Nodes = Mapping[str, KnownNode | UnknownNode]
_DECISION_NAME = re.compile(rf"\w[\w -]{{0,{limits.NAME_CHARACTERS - 1}}}")


def read_decisions(reader: Reader, nodes: Nodes) -> dict[str, Decision]:
    decisions = {}
    for name, raw in reader.entries("decisions", limits.DECISIONS).items():
        with reader.at("decisions", name):
            if not _DECISION_NAME.fullmatch(name):
                raise Invalid(f"{quoted(name)} cannot name a decision", "use letters, digits, _ and -")
            spec = reader.section(DecisionSpec, ("decisions", name), raw)
            if spec and (decision := _read_decision(reader, name, spec, nodes)):
                decisions[name] = decision
    return decisions


def _read_decision(reader: Reader, name: str, spec: DecisionSpec, nodes: Nodes) -> Decision | None:
    key = ("decisions", name)
    if (spec.evaluate is None) == (spec.measure is None):
        raise Invalid(
            "needs either `evaluate` or `measure`", "evaluate an unknown node, or measure a parameter or draw"
        )
    outputs = (spec.measure,) if spec.measure else tuple(spec.evaluate or ())
    if not reader.defined((*key, "measure" if spec.measure else "evaluate"), outputs):
        return None
    inputs = () if spec.measure else _evaluated_inputs(reader, key, spec, nodes)
    if inputs is None:
        return None
    if spec.measure:
        if spec.noise is None:
            fix = "give the instrument's standard deviation, or measure a variable whose `std` is a parameter"
            reader.fault((*key, "noise"), "cannot be `unknown` for a measurement", fix)
        for setting, is_set in (("correlated", spec.correlated), ("on_failure", spec.on_failure != "unknown")):
            if is_set:
                reader.fault((*key, setting), "is for decisions that evaluate nodes", "remove it")
    fix = inputs_fix(inputs)
    reader.uses_only((*key, "cost"), spec.cost, inputs, fix)
    if spec.noise:
        reader.uses_only((*key, "noise"), spec.noise, inputs, fix)
    run: Runner = "manual"
    with reader.at(*key, "run"):
        run = read_run(reader, (*key, "run"), spec.run, inputs, outputs)
        if run == "simulated" and not spec.measure:
            raise Invalid("`simulated` is for measurements", "give the node's true formula as `{expression: ...}`")
    evaluate = () if spec.measure else outputs
    return Decision(
        name,
        evaluate,
        spec.measure,
        inputs,
        spec.cost,
        spec.noise,
        run,
        spec.on_failure,
        spec.correlated,
        spec.description,
    )


def _evaluated_inputs(reader: Reader, key: Key, spec: DecisionSpec, nodes: Nodes) -> tuple[str, ...] | None:
    names = spec.evaluate or []
    with reader.at(*key, "evaluate"):
        check_distinct(names)
        for name in names:
            if reader.kinds[name] != "nodes" or isinstance(nodes.get(name), KnownNode):
                fix = "only a node with `inputs` and no formula is evaluated; use `measure` for anything else"
                raise Invalid(f"{quoted(name)} is not an unknown node", fix)
        if not nodes.keys() >= set(names):
            return None
        if spec.correlated and (len(names) < 2 or len({nodes[name].inputs for name in names}) > 1):
            fix = "evaluate two or more nodes with the same `inputs` in the same order, or remove `correlated`"
            reader.fault((*key, "correlated"), "needs several nodes with the same inputs", fix)
        return tuple(dict.fromkeys(item for name in names for item in nodes[name].inputs))
    return None
