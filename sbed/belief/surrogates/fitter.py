"""What a way of fitting surrogates must supply."""

from dataclasses import dataclass
from typing import Any, Protocol

from torch import Generator

from sbed.belief.evidence import Dataset
from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.problem.types import SurrogatePrior

FitStart = dict[str, Any]


@dataclass(frozen=True)
class FitTask:
    data: Dataset
    space: InputSpace
    prior: SurrogatePrior
    is_limit_state: bool


class SurrogateFitter(Protocol):
    def fit(self, task: FitTask, start: FitStart, rng: Generator) -> tuple[Surrogate, FitStart]:
        """The surrogate, and the warm start for the next fit."""
