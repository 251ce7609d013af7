"""Constants, parameters and variables from their sections."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from sbed.problem.distributions.catalogue import FAMILIES, POSITIVE_KEYS, family_named, form_with
from sbed.problem.distributions.laws import Law
from sbed.problem.errors import Invalid, listed, quoted
from sbed.problem.expressions.expression import Expression
from sbed.problem.expressions.syntax import parse_expression, read_number
from sbed.problem.graph import in_order
from sbed.problem.types import Parameter, Variable
from sbed.spec import fields
from sbed.spec.document import Key
from sbed.spec.reader import Reader
from sbed.spec.schema import ParameterSpec, VariableSpec

_NOT_ARGUMENTS = ("dist", "truncate", "unit", "description", "data", "true_value")
_PLAUSIBLE = 5.0  # a law should hold while what it depends on is within this normal score


def read_constants(reader: Reader, entries: Mapping[str, Any]) -> None:
    """Fill in `reader.constants`. A constant may use others, in any order."""
    formulas = {}
    for name, raw in entries.items():
        with reader.at("constants", name):
            text = fields.text(raw).strip()
            percent = read_number(text[:-1]) if text.endswith("%") else None
            formula = parse_expression(text if percent is None else f"{text[:-1]} / 100")
            fix = "a constant is made of numbers and other constants; move this one to `nodes`"
            if name in ("pi", "π") and formula.names:
                raise Invalid("is built in, and can be replaced by a number alone", "give a number, or remove it")
            if reader.uses_only(("constants", name), formula, entries, fix):
                formulas[name] = formula
    order, cycles = in_order({name: formula.ordered_names for name, formula in formulas.items()})
    reader.report_cycles(cycles)
    for name in sorted(order, key=lambda name: name not in ("pi", "π")):  # a spec's own pi holds for all the others
        with reader.at("constants", name):
            if (value := parse_expression(formulas[name].text, reader.constants).constant) is not None:
                reader.constants[name] = value


def read_parameters(reader: Reader, entries: Mapping[str, Any]) -> dict[str, Parameter]:
    parameters = {}
    for name, raw in entries.items():
        key = ("parameters", name)
        spec = reader.section(ParameterSpec, key, raw)
        law = _read_law(reader, key, spec, (), "write a prior with numbers and constants alone") if spec else None
        if spec is None or law is None or not _holds(reader, key, law, {}):
            continue
        low, high = law.support()
        if spec.true_value is not None and not low <= spec.true_value <= high:
            problem = f"{spec.true_value:g} is outside the prior's range, {low:g} to {high:g}"
            reader.fault((*key, "true_value"), problem, "widen the prior or correct the value")
        parameters[name] = Parameter(name, law, spec.true_value, spec.unit, spec.description)
    return parameters


def read_variables(
    reader: Reader, entries: Mapping[str, Any], parameters: Mapping[str, Parameter]
) -> dict[str, Variable]:
    allowed = {name for name, kind in reader.kinds.items() if kind in ("variables", "parameters")}
    fix = "a distribution may use constants, parameters and other variables; write the node's formula in its place"
    variables = {}
    for name, raw in entries.items():
        spec = reader.section(VariableSpec, ("variables", name), raw)
        law = spec and _read_law(reader, ("variables", name), spec, allowed, fix)
        if spec and law:
            variables[name] = Variable(name, law, spec.unit, spec.description)
    order, cycles = in_order({name: sorted(variable.law.names) for name, variable in variables.items()})
    reader.report_cycles(cycles)

    medians = {name: parameter.law.from_normal(0) for name, parameter in parameters.items()}
    extremes = {name: _extremes(parameter.law, {}) for name, parameter in parameters.items()}
    for name in order:
        law, key = variables[name].law, ("variables", name)
        if law.names <= medians.keys() and _holds(reader, key, law, medians):
            _warn_of_invalid_reach(reader, key, law, medians, extremes)
            medians[name], extremes[name] = law.from_normal(0, medians), _extremes(law, medians)
    return {name: variables[name] for name in order if name in medians}


def _extremes(law: Law, values: Mapping[str, float]) -> tuple[float, float]:
    return law.from_normal(-_PLAUSIBLE, values), law.from_normal(_PLAUSIBLE, values)


def _read_law(reader: Reader, key: Key, spec: VariableSpec, allowed: Collection[str], fix: str) -> Law | None:
    arguments: dict[str, Expression] = {k: value for k, value in spec.given().items() if k not in _NOT_ARGUMENTS}
    formulas = [*arguments.items(), *(("truncate", end) for end in spec.truncate or ())]
    usable = [reader.uses_only((*key, name), formula, allowed, fix) for name, formula in formulas]
    try:
        family = family_named(spec.dist)
    except Invalid as error:
        reader.fault((*key, "dist"), error.problem, error.fix)
        return None
    with reader.at(*key):
        form_with(family, arguments)
        if family == "constant" and spec.truncate:
            raise Invalid("a constant cannot be truncated", "remove `truncate`")
        if all(usable):
            return Law(family, tuple(sorted(arguments.items())), spec.truncate)
    return None


def _holds(reader: Reader, key: Key, law: Law, medians: Mapping[str, float]) -> bool:
    """Whether the law is a distribution when all that it depends on is at its median."""
    given = {name: formula.evaluate(medians) for name, formula in law.arguments}
    when = f" at the median of {listed(sorted(law.names))}" if law.names else ""
    count = len(reader.faults)
    for name, value in given.items():
        if not math.isfinite(value):
            reader.fault((*key, name), f"is {value}{when}", "correct the formula")
        elif value <= 0 and (name in POSITIVE_KEYS or (name == "shape" and law.family != "gev")):
            fix = "give a positive value; a quantity with no spread is `{dist: constant, value: ...}`"
            reader.fault((*key, name), f"must be positive, but is {value:g}{when}", fix)
    if "cov" in given and given["mean"] == 0:
        reader.fault((*key, "cov"), f"gives no spread, since the mean is 0{when}", "give `std` instead")
    if len(reader.faults) > count:
        return False
    whole = Law(law.family, law.arguments)
    if not whole.at(medians).valid:
        reader.fault(key, f"{quoted(whole.describe())} is impossible{when}", f"it needs {FAMILIES[law.family].needs}")
    elif not law.at(medians).valid:
        reader.fault((*key, "truncate"), f"leaves no probability{when}", "give a range that the distribution reaches")
    elif not all(math.isfinite(law.from_normal(u, medians)) for u in (-_PLAUSIBLE, 0, _PLAUSIBLE)):
        fix = (
            "check the values; `log_mean` and `log_std` describe the logarithm" if "log_std" in given else "rescale it"
        )
        reader.fault(key, f"takes values too large to compute with{when}", fix)
    elif given.get("cov", 0) >= 3:
        reader.warn((*key, "cov"), f"{given['cov']:g} means {given['cov']:.0%}; for a percentage add the % sign.")
    return len(reader.faults) == count


def _warn_of_invalid_reach(
    reader: Reader, key: Key, law: Law, medians: Mapping[str, float], extremes: Mapping[str, tuple[float, float]]
) -> None:
    near = {name: medians[name] for name in law.names}
    for name in sorted(law.names)[:20]:
        for value in extremes[name]:
            if not law.at(near | {name: value}).valid:
                reader.warn(
                    key,
                    f"the distribution is undefined when {name} is {value:.3g}, which it can be. "
                    f"Truncate {name}, or give it a distribution that keeps it in range.",
                )
                return
