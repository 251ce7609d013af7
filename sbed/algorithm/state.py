"""What one iteration is given, and what it decides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sbed.problem.records import Choice, Observation


@dataclass(frozen=True)
class State:
    """With the problem, all that an iteration may depend on. Equal situations give equal steps."""

    seed: int
    index: int
    observations: tuple[Observation, ...] = ()  # by id, failed ones too
    pending: tuple[Choice, ...] = ()  # asked for and not yet back
    slots: int = 1  # the most new experiments wanted; a starting design comes whole, whatever this says
    carry: Mapping[str, Any] = field(default_factory=dict)  # the previous step's


@dataclass(frozen=True)
class Step:
    """Either a status, or choices; neither means that the pending experiments must come back first."""

    status: str | None
    reason: str  # a sentence on why the run stops
    choices: tuple[Choice, ...]
    result: Mapping[str, Any]  # the figures for result.json: pf, beta, ut, verdict, buffered, forecast, form
    warnings: tuple[str, ...]
    log: Mapping[str, Any]  # for the iteration's file: scores, surrogates, parameters, timings
    carry: Mapping[str, Any]  # strict JSON; what the next iteration starts from
