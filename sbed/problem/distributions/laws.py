"""A distribution as the spec gives it. Its arguments may be expressions of parameters and other variables."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from sbed.problem.distributions.catalogue import FAMILIES, POSITIVE_KEYS, form_with
from sbed.problem.distributions.families import Maths, Native, Real
from sbed.problem.distributions.marginal import Marginal
from sbed.problem.expressions import floats
from sbed.problem.expressions.expression import Expression
from sbed.problem.expressions.syntax import NAME, parse_expression

# The trapezoid rule in normal space, which converges geometrically for smooth maps.
_STEP = 0.1
_GRID = tuple(_STEP * i for i in range(-120, 121))
_WEIGHTS = tuple(_STEP * math.exp(-u * u / 2) / math.sqrt(2 * math.pi) for u in _GRID)


@dataclass(frozen=True)
class Law:
    family: str
    arguments: tuple[tuple[str, Expression], ...]  # by the spec's keys, sorted
    truncate: tuple[Expression, Expression] | None = None  # an open side is infinite

    @cached_property
    def names(self) -> frozenset[str]:
        expressions = [*dict(self.arguments).values(), *(self.truncate or ())]
        return frozenset().union(*(expression.names for expression in expressions))

    def describe(self) -> str:
        order = ("mean", "std", "cov", "variance", "loc", "log_mean", "lower", "mode")
        arguments = sorted(self.arguments, key=lambda item: order.index(item[0]) if item[0] in order else len(order))
        text = f"{self.family}({', '.join(f'{key} {value.text}' for key, value in arguments)})"
        if self.truncate:
            text += f" truncated to [{self.truncate[0].text}, {self.truncate[1].text}]"
        return text

    def bind(self, m: Maths, evaluate: Callable[[Expression], Real]) -> Marginal:
        """The law with its arguments evaluated, as floats or as tensors."""
        given = {key: evaluate(expression) for key, expression in self.arguments}
        form, family = form_with(self.family, given), FAMILIES[self.family]
        valid: Real = True
        for key in given.keys() & POSITIVE_KEYS:
            valid = valid & (given[key] > 0)
        if "cov" in given:
            given["std"] = given["cov"] * abs(given["mean"])
        elif "variance" in given:
            given["std"] = m.sqrt(given["variance"])
        given = form.defaults | given
        native: Native
        try:
            native = form.native(m, *(given[key] for key in (*form.keys, *form.defaults)))
        except ArithmeticError:
            native = (math.nan,) * len(family.native_names)
        limits = (evaluate(self.truncate[0]), evaluate(self.truncate[1])) if self.truncate else None
        return Marginal(m, family, native, valid & family.valid(m, native), limits)

    def at(self, values: Mapping[str, float] = {}) -> Marginal:
        """The law in plain floats, given the values that it depends on."""
        return self.bind(floats, lambda expression: expression.evaluate(values))

    def from_normal(self, u: float, values: Mapping[str, float] = {}) -> float:
        """The value whose normal score is u; NaN where the arguments are invalid."""
        return self.at(values).from_normal(float(u))

    def to_normal(self, x: float, values: Mapping[str, float] = {}) -> float:
        """The normal score of x. At or past an end of the support it is about ±37, never infinite."""
        return self.at(values).to_normal(float(x))

    def support(self, values: Mapping[str, float] = {}) -> tuple[float, float]:
        return self.at(values).support()

    def gaussian(self) -> tuple[Expression, Expression] | None:
        """Mean and standard deviation, when this is an untruncated normal."""
        if self.family != "normal" or self.truncate:
            return None
        given = dict(self.arguments)
        mean = given.get("mean") or given["loc"]
        if "cov" in given:
            return mean, _substituted("cov * abs(mean)", given)
        if "variance" in given:
            return mean, _substituted("sqrt(variance)", given)
        return mean, given.get("std") or given["scale"]

    def moments(self, values: Mapping[str, float] = {}) -> tuple[float, float]:
        """Mean and standard deviation after any truncation; infinite or NaN where they do not exist."""
        return self._moments(values) if self.names else self._fixed_moments

    @cached_property
    def _fixed_moments(self) -> tuple[float, float]:
        return self._moments({})

    def _moments(self, values: Mapping[str, float]) -> tuple[float, float]:
        marginal = self.at(values)
        if not marginal.valid:
            return math.nan, math.nan
        whole = marginal.family.moments(floats, marginal.native)
        if not self.truncate:
            return whole
        points = [marginal.from_normal(u) for u in _GRID]
        mean = sum(w * x for w, x in zip(_WEIGHTS, points, strict=True))
        std = math.sqrt(sum(w * (x - mean) * (x - mean) for w, x in zip(_WEIGHTS, points, strict=True)))
        low, high = marginal.support()
        if high < math.inf and (low > -math.inf or self.family != "student_t"):
            return mean, std
        # A heavy tail is left, and with it any moment that the whole law lacks.
        return mean if math.isfinite(whole[0]) else whole[0], std if math.isfinite(whole[1]) else math.inf


def _substituted(formula: str, parts: Mapping[str, Expression]) -> Expression:
    constants = {key: part.constant for key, part in parts.items() if part.constant is not None}
    outer = parse_expression(formula, constants)
    if outer.constant is not None:
        return Expression.of(outer.constant)
    program = [inner for step in outer.program for inner in (parts[step].program if isinstance(step, str) else [step])]
    texts = {key: f"({part.text})" for key, part in parts.items()}
    return Expression(NAME.sub(lambda word: texts.get(word[0], word[0]), formula), tuple(program))
