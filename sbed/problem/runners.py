"""How a decision's experiments are carried out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from sbed.problem.expressions.expression import Expression


@dataclass(frozen=True)
class PythonFunction:
    """`file.py:function`, with the file relative to the spec's folder."""

    file: str
    function: str


@dataclass(frozen=True)
class ExpressionRun:
    outputs: Mapping[str, Expression]  # by node, or by the measured name


@dataclass(frozen=True)
class CommandRun:
    command: tuple[str, ...]
    templates: tuple[str, ...] = ()  # relative to the spec's folder
    result_file: str | None = None  # None reads standard output
    result_keys: Mapping[str, str] | None = None  # output -> dotted JSON key
    result_patterns: Mapping[str, str] | None = None  # output -> regular expression
    timeout: float | None = None
    retries: int = 0


Runner = ExpressionRun | PythonFunction | CommandRun | Literal["simulated", "manual"]
