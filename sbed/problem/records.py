"""What is asked of the world, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum


class Purpose(StrEnum):
    """Why an experiment was made."""

    START = "start"
    DESIGN = "design"
    PROBE = "probe"
    UNASKED = "unasked"  # a result that a person volunteered


@dataclass(frozen=True)
class Choice:
    """One choice of a decision: the experiment to run."""

    decision: str
    inputs: Mapping[str, float] = field(default_factory=dict)  # empty for a measurement
    purpose: Purpose = Purpose.DESIGN


@dataclass(frozen=True)
class Observation:
    """A finished experiment. One that failed has no values."""

    id: int
    choice: Choice  # with the inputs that were really used
    values: Mapping[str, float]  # by evaluated node, or by the measured name
    cost: float
    noise: float | None = 0.0  # standard deviation; None when it is to be learned
    error: str | None = None

    @property
    def failed(self) -> bool:
        return self.error is not None
