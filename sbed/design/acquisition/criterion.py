"""What a criterion must supply. Search, refinement, the cost rule and batches are the same for all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple, Protocol

from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.estimate.estimate import Estimate
from sbed.estimate.limit_state import LimitStateMoments
from sbed.problem.evidence import Instrument
from sbed.problem.records import Choice
from sbed.problem.types import Decision


class Gain(Protocol):
    """The share of the remaining uncertainty that an experiment is expected to remove."""

    def of_measurement(self, instrument: Instrument, sees: str) -> float: ...

    def of_evaluation(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor:
        """(C,) for inputs (C,) by name."""

    def for_placing(self, decision: Decision, inputs: Mapping[str, Tensor]) -> Tensor:
        """What ranks the places of one decision; it should be differentiable in them."""


GainFactory = Callable[[Belief, Estimate, Generator], Gain | None]  # None when nothing is in doubt
PointwiseScore = Callable[[LimitStateMoments], Tensor]  # (N,), higher is better


@dataclass(frozen=True)
class Criterion:
    """The preset prefers one of the two gains, and takes the other where a criterion has only that."""

    joint: GainFactory | None = None  # under the joint posterior
    unscented: GainFactory | None = None  # under the paper's finite-dimensional form, by sigma points
    pointwise: PointwiseScore | None = None  # places the experiment; the gain then only ranks the decisions


def criterion_named(name: str) -> Criterion:
    """One of `CRITERIA` in `sbed.problem.types`."""
    return import_module(f"sbed.design.acquisition.criteria.{name}").CRITERION


class Option(NamedTuple):
    """A decision's best experiment."""

    choice: Choice
    gain: float
    cost: float
    score: float  # by the cost rule; higher is better
