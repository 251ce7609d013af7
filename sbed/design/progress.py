"""How far a run has come, as the rules that choose and stop see it."""

from dataclasses import dataclass

from torch import Generator

from sbed.numerics.sampling import generator
from sbed.problem.records import Choice, Observation


@dataclass(frozen=True)
class Progress:
    seed: int
    index: int  # of the iteration
    observations: tuple[Observation, ...] = ()  # by id, failed ones too
    pending: tuple[Choice, ...] = ()  # asked for and not yet back
    slots: int = 1  # the most new experiments wanted; a starting design comes whole, whatever this says

    def rng(self, purpose: str) -> Generator:
        """A stream of its own for each part of an iteration, so that none shifts when another draws more."""
        return generator(self.seed, self.index, purpose)
