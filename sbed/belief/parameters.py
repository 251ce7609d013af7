"""The joint posterior of the P parameters.

It lives in z, the normal space of the prior. A parameter with a conjugate update is Gaussian there, and the rest share
K particles. Either way `at` maps a standard normal e, the finite-dimensional approximation, to parameter values.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.input_space import interpolate
from sbed.belief.measurements import Measurement
from sbed.model.model import Model
from sbed.numerics.sampling import FLOAT, even_normal, generator, resample
from sbed.numerics.smc import sample_posterior
from sbed.problem.types import Row

OUTCOMES = 24  # equally likely outcomes of a measurement that has no closed form


class Preview(NamedTuple):
    """The law of e after each of M outcomes of a measurement: N(means[m], roots[m] roots[m]ᵀ), with weights[m]."""

    weights: Tensor  # (M,)
    means: Tensor  # (M, P)
    roots: Tensor  # (M, P, P)


class Linear(NamedTuple):
    """A measured name that is offset + slope · z[column] plus a Gaussian scatter."""

    column: int
    offset: float
    slope: float
    scatter: float


def _linear(model: Model, name: str) -> Linear | None:
    problem, parameter, scatter = model.problem, name, 0.0
    if name in problem.variables:
        gaussian = problem.variables[name].law.gaussian()
        if gaussian is None or gaussian[0].name is None or gaussian[1].constant is None:
            return None
        parameter, scatter = gaussian[0].name, gaussian[1].constant
    prior = problem.parameters[parameter].law.gaussian() if parameter in problem.parameters else None
    if prior is None:
        return None
    return Linear(list(problem.parameters).index(parameter), prior[0].evaluate({}), prior[1].evaluate({}), scatter)


def _normal_score(model: Model, name: str, value: float) -> float:
    low, high = -12.0, 12.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if model.problem.parameters[name].law.from_normal(middle) < value else (low, middle)
    return low


@dataclass(frozen=True)
class Parameters:
    model: Model
    mean: Tensor  # (P,) of z
    std: Tensor  # (P,)
    columns: tuple[int, ...] = ()  # those that the particles hold
    particles: Tensor | None = None  # (K, len(columns)) of z

    @staticmethod
    def prior(model: Model) -> "Parameters":
        count = len(model.problem.parameters)
        return Parameters(model, torch.zeros(count, dtype=FLOAT), torch.ones(count, dtype=FLOAT))

    @staticmethod
    def given(model: Model, rows: Mapping[str, Sequence[Row]], seed: int) -> "Parameters":
        """The posterior. Every name that may be measured is a key of `rows`, so that any can be previewed."""
        names, belief = list(model.problem.parameters), Parameters.prior(model)
        awkward = {p for name in rows if _linear(model, name) is None for p in Measurement(model, name).parameters}
        exact = {name: row.value for name in names for row in rows.get(name, ()) if row.noise == 0}
        for name, value in exact.items():
            belief.mean[names.index(name)], belief.std[names.index(name)] = _normal_score(model, name, value), 0.0
        sampled = []
        for name, measured in rows.items():
            measurement, linear = Measurement(model, name), _linear(model, name)
            if not measured or exact.keys() >= set(measurement.parameters):
                continue
            if linear is None or names[linear.column] in awkward:
                sampled.append((measurement, measured))
                continue
            for row in measured:
                belief = belief._conjugate(linear, row.value, row.noise or 0.0)
        columns = tuple(index for index, name in enumerate(names) if name in awkward and name not in exact)
        if not columns:
            return belief
        belief = replace(belief, columns=columns)

        def log_likelihood(z: Tensor) -> Tensor:
            values = belief._with_columns(z)
            return sum((m.log_likelihood(values, measured).sum(-1) for m, measured in sampled), z.new_zeros(len(z)))

        rng = generator(seed, "particles")
        return replace(belief, particles=sample_posterior(log_likelihood, len(columns), rng))

    def _conjugate(self, linear: Linear, value: float, noise: float) -> "Parameters":
        mean, std, column = self.mean.clone(), self.std.clone(), linear.column
        error = linear.scatter**2 + noise**2
        total = (linear.slope * std[column]) ** 2 + error
        if total > 0:
            mean[column] += (
                linear.slope * std[column] ** 2 / total * (value - linear.offset - linear.slope * mean[column])
            )
            std[column] *= (error / total).sqrt()
        return replace(self, mean=mean, std=std)

    def _with_columns(self, z: Tensor) -> dict[str, Tensor]:
        whole = self.mean.repeat(len(z), 1)
        whole[:, self.columns] = z
        return self.model.parameters(whole[:, None])

    @property
    def count(self) -> int:
        return len(self.mean)

    @cached_property
    def _copula(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The particles' marginals (knots, values), the root of their correlation, and their e."""
        assert self.particles is not None
        count = len(self.particles)
        knots = torch.special.ndtri((torch.arange(count, dtype=FLOAT) + 0.5) / count)
        values, order = self.particles.T.sort(1)
        scores = knots[order.argsort(1)]
        variances, axes = torch.linalg.eigh(scores @ scores.T / count)
        root = (axes * variances.clamp_min(1e-9).sqrt()) @ axes.T
        return knots.expand_as(values), values, root, torch.linalg.solve(root, scores).T

    def _z(self, e: Tensor, jointly: bool) -> Tensor:
        z = self.mean + self.std * e
        if self.columns:
            knots, values, root, _ = self._copula
            scores = e[..., self.columns] @ root if jointly else e[..., self.columns]
            z[..., self.columns] = interpolate(scores, knots, values)
        return z

    def at(self, e: Tensor) -> dict[str, Tensor]:
        return self.model.parameters(self._z(e, jointly=True))

    def quantiles(self, scores: Tensor) -> dict[str, Tensor]:
        """Each parameter's own quantiles at normal scores (G,)."""
        return self.model.parameters(self._z(scores[:, None].expand(-1, self.count), jointly=False))

    def draw(self, count: int, rng: Generator) -> tuple[Tensor, Tensor]:
        """Draws from the posterior itself: e and z, each (count, P)."""
        e = even_normal(rng, count, self.count)
        z = self.mean + self.std * e
        if self.particles is not None:
            order = self.particles[:, 0].argsort()  # stratifies the first column
            rows = order[resample(rng, torch.ones(len(order), dtype=FLOAT), count)][
                e[:, self.columns[0]].argsort().argsort()
            ]
            e[:, self.columns], z[:, self.columns] = self._copula[3][rows], self.particles[rows]
        return e, z

    def outcomes(self, name: str, noise: float, count: int, rng: Generator) -> Tensor:
        """Draws of a measurement's result."""
        values = self.model.parameters(self.draw(count, rng)[1][:, None])
        return Measurement(self.model, name).simulate(values, count, noise, rng)

    def _closed_form(self, name: str) -> Linear | None:
        linear = _linear(self.model, name)
        return None if linear is None or linear.column in self.columns else linear

    def preview(self, name: str, noise: float, points: Tensor, weights: Tensor) -> Preview:
        """Look ahead to a measurement. A Gaussian outcome is taken at standard normal `points` with `weights`."""
        identity = torch.eye(self.count, dtype=FLOAT)
        if linear := self._closed_form(name):
            signal = float(linear.slope * self.std[linear.column]) ** 2
            explained = signal / (signal + linear.scatter**2 + noise**2) if signal else 0.0
            means = math.sqrt(explained) * points[:, None] * identity[linear.column]
            identity[linear.column, linear.column] = math.sqrt(1 - explained)
            return Preview(weights, means, identity.expand(len(points), -1, -1))
        means, roots = torch.zeros(OUTCOMES, self.count, dtype=FLOAT), identity.repeat(OUTCOMES, 1, 1)
        if self.particles is not None:
            shares, e = self._reweighted(name, noise), self._copula[3]
            centres = shares @ e
            covariance = torch.einsum("mk,ki,kj->mij", shares, e, e) - centres[:, :, None] * centres[:, None]
            variances, axes = torch.linalg.eigh(covariance)
            columns = torch.tensor(self.columns)
            means[:, columns] = centres
            roots[:, columns[:, None], columns] = (axes * variances.clamp_min(0.0).sqrt()[:, None]) @ axes.mT
        return Preview(torch.full((OUTCOMES,), 1 / OUTCOMES, dtype=FLOAT), means, roots)

    def _reweighted(self, name: str, noise: float) -> Tensor:
        """The particles' weights after each outcome, (M, K)."""
        assert self.particles is not None
        measurement, values = Measurement(self.model, name), self._with_columns(self.particles)
        simulated = measurement.simulate(values, len(self.particles), noise, generator("preview"))
        outcomes = simulated.nanquantile((torch.arange(OUTCOMES, dtype=FLOAT) + 0.5) / OUTCOMES)
        fit = measurement.log_likelihood(values, [Row((), value, noise) for value in outcomes.tolist()])
        return fit.expand(len(self.particles), -1).clamp_min(-1e300).softmax(0).T

    def fantasize(self, name: str, noise: float) -> "Parameters":
        """As if a measurement had come back with a middling result."""
        if linear := self._closed_form(name):
            return self._conjugate(linear, linear.offset + linear.slope * float(self.mean[linear.column]), noise)
        if self.particles is None:
            return self
        rows = resample(generator("expecting"), self._reweighted(name, noise)[OUTCOMES // 2], len(self.particles))
        return replace(self, particles=self.particles[rows])
