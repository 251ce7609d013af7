"""One experiment as a runner sees it, and what the runner gives back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sbed.problem.runners import Runner


class SolverError(Exception):
    """Experiments cannot be run at all. The request stays in the journal, and is run when the command is repeated."""

    exit_code = 1


class Failed(Exception):
    """This experiment failed; the text says how."""


class Killed(Failed):
    """The solver was ended from outside, perhaps together with sbed."""


@dataclass(frozen=True)
class Job:
    id: int
    decision: str
    inputs: Mapping[str, float]
    outputs: tuple[str, ...]
    runner: Runner
    run_folder: Path
    spec_folder: Path
    retried: int = 0  # how often a person had it run again, which voids the outcomes kept from before

    @property
    def folder(self) -> Path:
        return self.run_folder / "experiments" / str(self.id)

    def state(self, kind: str) -> Path:
        """Bookkeeping lies outside the experiment's folder, which belongs to the solver."""
        return self.run_folder / ".work" / f"{self.id}.{kind}"


@dataclass(frozen=True)
class Outcome:
    values: Mapping[str, float] = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0


def checked_values(returned: Any, outputs: Sequence[str]) -> dict[str, float]:
    """One finite number for each output, from a number, a mapping by name, or a sequence in the outputs' order."""
    if hasattr(returned, "tolist"):  # an array, a tensor or one of their scalars
        returned = returned.tolist()
    if isinstance(returned, Mapping):
        if missing := [name for name in outputs if name not in returned]:
            raise Failed(f"the result has no {', '.join(missing)}; it has {', '.join(map(str, returned))[:200]}")
        found = [returned[name] for name in outputs]
    else:
        found = list(returned) if isinstance(returned, list | tuple) else [returned]
    if len(found) != len(outputs):
        raise Failed(f"the result has {len(found)} values, not {len(outputs)} ({', '.join(outputs)})")
    return {name: _number(name, value) for name, value in zip(outputs, found, strict=True)}


def _number(name: str, value: Any) -> float:
    if hasattr(value, "tolist"):
        value = value.tolist()
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    try:
        if isinstance(value, bool | str | bytes):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise Failed(f"{name} is {value!r:.80}, which is not a number") from None
    if not math.isfinite(number):
        raise Failed(f"{name} is {'NaN' if math.isnan(number) else 'infinite'}")
    return number
