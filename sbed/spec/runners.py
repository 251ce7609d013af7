"""A decision's runner from its `run`."""

import re
import warnings
from pathlib import PurePath
from typing import Any

from sbed.problem import limits
from sbed.problem.errors import Invalid, listed, quoted, suggestion
from sbed.problem.runners import CommandRun, ExpressionRun, PythonFunction, Runner
from sbed.problem.types import Problem
from sbed.spec import fields
from sbed.spec.document import Key
from sbed.spec.nodes import python_function
from sbed.spec.reader import Reader
from sbed.spec.runner_schema import ResultSpec, RunSpec

_RUN_FIX = "write `manual`, `simulated`, or a mapping with one of `expression`, `python` and `command`"


def inputs_fix(inputs: tuple[str, ...]) -> str:
    return f"use constants and the experiment's inputs, {listed(inputs)}" if inputs else "use numbers and constants"


def read_run(reader: Reader, key: Key, raw: Any, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> Runner:
    """The runner; after a fault, any runner."""
    if not isinstance(raw, dict):
        word = fields.text(raw).strip().lower()
        if word not in ("manual", "simulated"):
            raise Invalid(f"{quoted(raw)} is not a way to run", suggestion(word, ("manual", "simulated"), _RUN_FIX))
        return "manual" if word == "manual" else "simulated"
    if isinstance(raw.get("command"), str):
        fix = 'write `command: [program, argument, "{x}"]`; there is no shell to split a line'
        raise Invalid("`command` must be a list", fix)
    spec = reader.section(RunSpec, key, raw)
    if spec is None:
        return "manual"
    given = spec.given()
    if len(given.keys() & {"expression", "python", "command"}) != 1:
        raise Invalid("needs exactly one way to run", _RUN_FIX)
    if spec.command is not None:
        return _read_command(reader, key, spec, outputs)
    for setting in given.keys() - {"expression", "python"}:
        reader.fault((*key, setting), "works only beside `command`", "remove it, or run the solver as a command")
    if spec.python:
        return python_function(spec.python)
    formulas = {}
    for output, (place, text) in _by_output(reader, (*key, "expression"), spec.expression, outputs).items():
        if formula := reader.formula(place, text):
            reader.uses_only(place, formula, inputs, inputs_fix(inputs))
            formulas[output] = formula
    return ExpressionRun(formulas)


def _by_output(reader: Reader, key: Key, raw: Any, outputs: tuple[str, ...]) -> dict[str, tuple[Key, str]]:
    """A text for each output, with its place. A single output's may be given bare."""
    with reader.at(*key):
        if not isinstance(raw, dict) and len(outputs) == 1:
            return {outputs[0]: (key, fields.text(raw))}
        if not isinstance(raw, dict) or raw.keys() != set(outputs):
            raise Invalid("needs one entry for each output", f"write a mapping with the keys {listed(outputs)}")
        return {output: ((*key, output), fields.text(raw[output])) for output in outputs}
    return {}


def _read_command(reader: Reader, key: Key, spec: RunSpec, outputs: tuple[str, ...]) -> CommandRun:
    command = tuple(spec.command or ())
    if not command or not command[0].strip() or "\0" in "".join(command):
        reader.fault((*key, "command"), "is not a program with arguments", "write [program, argument, ...]")
    if len({PurePath(template).name for template in spec.templates}) < len(spec.templates):
        reader.fault((*key, "templates"), "two templates have the same file name", "rename one of them")
    key = (*key, "result")
    raw = {"file": spec.result} if isinstance(spec.result, str) else spec.result
    result = None if raw is None else reader.section(ResultSpec, key, raw)
    if result is None:
        return CommandRun(command, tuple(spec.templates), timeout=spec.timeout, retries=spec.retries)
    keys = patterns = None
    if result.key is not None and result.pattern is not None:
        reader.fault(key, "has both `key` and `pattern`", "keep one of them")
    elif result.key is not None:
        keys = {name: text for name, (_, text) in _by_output(reader, (*key, "key"), result.key, outputs).items()}
    elif result.pattern is not None:
        patterns = {}
        for name, (place, text) in _by_output(reader, (*key, "pattern"), result.pattern, outputs).items():
            with reader.at(*place):
                patterns[name] = _checked_pattern(text)
    return CommandRun(command, tuple(spec.templates), result.file, keys, patterns, spec.timeout, spec.retries)


def _checked_pattern(text: str) -> str:
    fix = r"put the pattern in single quotes with one group round the number, as in 'stress = (\S+)'"
    if len(text) > limits.PATTERN_CHARACTERS:
        raise Invalid(f"is longer than the limit of {limits.PATTERN_CHARACTERS:,} characters", fix)
    try:
        with warnings.catch_warnings(action="ignore"):
            groups = re.compile(text).groups
    except (re.error, OverflowError, RecursionError, ValueError) as error:
        raise Invalid(f"is not a regular expression ({error})", fix) from None
    if groups > 1:
        raise Invalid(f"has {groups} groups, so the number could be any of them", f"{fix}; write others as (?:...)")
    return text


def check_runner_files(reader: Reader, problem: Problem) -> None:
    for name, decision in problem.decisions.items():
        key = ("decisions", name, "run")
        if isinstance(decision.run, PythonFunction):
            reader.needs_file((*key, "python"), problem.folder, decision.run.file)
        elif isinstance(decision.run, CommandRun):
            for template in decision.run.templates:
                reader.needs_file((*key, "templates"), problem.folder, template)
