"""One pass of Algorithm 1, as a pure function: update the belief, estimate, then stop or choose."""

from typing import Any

import torch

from sbed.algorithm.diagnostics import describe, surprise
from sbed.algorithm.iteration import Iteration
from sbed.algorithm.state import State, Step
from sbed.model.model import Model
from sbed.problem.records import Observation
from sbed.problem.types import Problem


class Stepper:
    def __init__(self, problem: Problem) -> None:
        self._model = Model(problem)
        self._last: Iteration | None = None

    def _iteration(self, state: State) -> Iteration:
        if self._last is None or self._last.state != state:
            self._last = Iteration(self._model, state)
        return self._last

    @torch.no_grad()
    def step(self, state: State) -> Step:
        now = self._last = Iteration(self._model, state)
        if now.lacks_start():
            return now.start()
        if choices := now.checks():  # before a stop: too few results, broken regions, failure modes out of sight
            return now.go_on(choices)
        if ending := now.ending() or now.dead_end():
            return now.stop(ending)
        if choices := now.choose():
            return now.go_on(choices)
        return now.stop(now.exhausted())

    @torch.no_grad()
    def details(self, state: State) -> dict[str, Any]:
        return describe(self._iteration(state))

    @torch.no_grad()
    def surprise(self, state: State, observation: Observation) -> float | None:
        return surprise(self._iteration(state).belief, observation)
