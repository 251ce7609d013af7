"""The likelihood of all the evidence together."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from sbed.belief.measurements import Measurement, Solvers, Values
from sbed.model.model import Model
from sbed.numerics.sampling import FLOAT
from sbed.problem.evidence import Evidence, Instrument, Reading


class Term(NamedTuple):
    """What one instrument read."""

    measurement: Measurement
    readings: list[Reading]  # each once
    noises: Tensor
    times: Tensor


class Likelihood:
    def __init__(self, model: Model, evidence: Sequence[Evidence], solvers: Solvers) -> None:
        counts: dict[Instrument, Counter[tuple[Reading, float]]] = {}
        for seen in evidence:  # the rows of a table are taken at once, also where each has a noise of its own
            kind = replace(seen.instrument, noise=float(seen.instrument.noise > 0))
            counts.setdefault(kind, Counter())[seen.reading, seen.instrument.noise] += seen.times
        self.terms = []
        for kind, read in counts.items():
            noises, times = torch.tensor([(noise, count) for (_, noise), count in read.items()], dtype=FLOAT).T
            measurement = Measurement(model, replace(kind, noise=float(noises.median())), solvers)
            times = times if measurement.is_repeatable else times.sign()
            self.terms.append(Term(measurement, [reading for reading, _ in read], noises, times))
        self.through_solver = [term for term in self.terms if term.measurement.unknown_nodes]
        self._sharing = sum(
            int(times)
            for term in self.through_solver
            for reading, times in zip(term.readings, term.times, strict=True)
            if reading.relation == "="
        )

    @property
    def work(self) -> int:
        """Roughly, for one value of the parameters, in values of a formula."""
        return sum(term.measurement.work * (1 + len(term.readings) // 2) for term in self.terms)

    def __call__(self, parameters: Values) -> Tensor:
        """Its logarithm, (K,) or (1,), with the surrogates' uncertainty integrated out."""
        return _log_mean(self._sum(self.terms, parameters, None))

    def log_ratios(self, parameters: Values, draws: Solvers) -> Tensor:
        """(J, K) under each draw of the surrogates, against that with their uncertainty integrated out."""
        pooled = _log_mean(self._sum(self.through_solver, parameters, None))
        return self._sum(self.through_solver, parameters, draws) - pooled

    def _sum(self, terms: Sequence[Term], parameters: Values, draws: Solvers | None) -> Tensor:
        fits = (
            one.log_likelihood(parameters, readings, self._sharing, draws, noises) @ times
            for one, readings, noises, times in terms
        )
        return sum(fits, torch.zeros(1, 1, dtype=FLOAT))


def _log_mean(fits: Tensor) -> Tensor:
    return fits[0] if len(fits) == 1 else fits.logsumexp(0) - math.log(len(fits))
