"""The keys under a decision's `run`."""

from typing import Annotated

from pydantic import SkipValidation

from sbed.problem import limits
from sbed.spec import fields as f
from sbed.spec.section import Section, key


class ResultSpec(Section):
    """Where a command leaves its result."""

    file: f.Word | None = key("A file in the experiment's folder. Default: standard output.")
    pattern: SkipValidation[str | dict[str, str] | None] = key(
        "A regular expression whose group is the number; or output -> pattern."
    )
    key: SkipValidation[str | dict[str, str] | None] = key("A dotted JSON key; or output -> key.")


class RunSpec(Section):
    """How an experiment is carried out: by one of `expression`, `python` and `command`."""

    expression: SkipValidation[f.Formula | dict[str, f.Formula] | None] = key(
        "A formula of the inputs; or node -> formula for several outputs."
    )
    python: f.Word | None = key("`file.py:function`, called with floats by keyword.")
    command: list[f.Argument] | None = key("Program and arguments, run without a shell. {name} is an input's value.")
    templates: f.Words = key("Files copied into the experiment's folder with each {name} filled in.", [])
    result: SkipValidation[str | ResultSpec | None] = key("Where the result is. Default: the last line of output.")
    timeout: f.Positive | None = key("Seconds after which the command is ended and counts as failed.")
    retries: Annotated[int, f.whole(0, limits.RETRIES)] = key("Further tries after a failure. Default 0.", 0)
