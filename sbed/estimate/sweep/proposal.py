"""Importance samples for many stations from one mixture, which has the station's position as a coordinate.

With renewed variables a sample point is a history: the lasting variables x once, and the renewed ones y at each step.
One step, k with chance πₖ, has its y from the mixture, and the others keep their own law. So

    q / φ = Σ_c share_c · r_c(x) · Σₖ πₖ r_c(yₖ),   with r_c the ratio of component c to φ,

which does not degrade with the number of steps. Shapes: N points, K components, S steps, D variables, Y renewed ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Generator, Tensor
from torch.special import ndtri

from sbed.estimate.cross_entropy import COLD_WIDTHS, FITTED, UNIT, WIDE, defensive
from sbed.estimate.estimate import SamplerStart
from sbed.estimate.proposals import LARGEST_LOG, Mixture
from sbed.estimate.sweep.axis import Axis
from sbed.numerics.sampling import FLOAT, normal
from sbed.problem.sweep import STATIONS

LEAST_SHARE = 0.004  # of a component at a station; smaller ones are not worth their arithmetic
# The parts of π: by each step's own pf; evenly, in case that is wrong; and the last step, for the annual probability.
PARTS = {"cumulative": (0.65, 0.15, 0.2), "annual": (0.15, 0.1, 0.75)}


@dataclass(frozen=True)
class Histories:
    u: Tensor  # (N, D) at the last step
    renewals: Tensor | None  # (N, S, Y) at every step up to the latest station
    stations: Tensor  # (N,)
    density: Tensor  # (N,) q / φ


@dataclass(frozen=True)
class Proposal:
    axis: Axis
    fitted: Mixture | None = None
    log_risks: Tensor | None = None  # (size,) of each step by itself

    @staticmethod
    def restored(axis: Axis, start: SamplerStart) -> "Proposal":
        fitted = Mixture.restored(start.mixture) if start.mixture else None
        if not start.log_risks:
            return Proposal(axis, fitted)
        return Proposal(axis, fitted, interpolated(axis, axis.even(STATIONS), start.log_risks))

    def stored(self) -> SamplerStart:
        risks = () if self.log_risks is None else tuple(self.log_risks[self.axis.even(STATIONS)].tolist())
        return SamplerStart(mixture=self.fitted.stored() if self.fitted else None, log_risks=risks)

    @property
    def mixture(self) -> Mixture | None:
        """In the model's normal space."""
        if self.fitted is None:
            return None
        means = self.axis.placed(self.fitted.means, self.axis.scores_at(self.fitted.means[:, self.axis.column]))
        return Mixture(means, self.fitted.stds, self.fitted.shares)

    @cached_property
    def _components(self) -> Mixture:
        """Standard normal in the swept column, which therefore leaves the ratios alone."""
        axis, dimension = self.axis, len(self.axis.renewed)
        if self.fitted is None:
            parts = Mixture.centred(dimension, *COLD_WIDTHS)
        else:
            parts = defensive(
                Mixture(axis.placed(self.fitted.means, 0.0), self.fitted.stds, self.fitted.shares), dimension
            )
        return Mixture(parts.means, axis.placed(parts.stds, 1.0), parts.shares)

    def _shares(self, stations: Tensor) -> Tensor:
        """(N, K): the fitted components given the position, as they are and at unit width, and then the wide ones."""
        if self.fitted is None:
            return self._components.shares.expand(len(stations), -1)
        middle, width = self.fitted.means[:, self.axis.column], self.fitted.stds[:, self.axis.column]
        distance = (self.axis.positions(stations)[:, None] - middle) / width
        local = ((self.fitted.shares / width).log() - 0.5 * distance.square()).softmax(1)
        local = torch.nn.functional.normalize(local * (local > LEAST_SHARE), p=1)
        wide = self._components.shares[2 * len(middle) :].expand(len(stations), -1)
        return torch.cat([FITTED * local, UNIT * local, WIDE * wide / wide.sum(1, keepdim=True)], 1)

    def _step_chances(self, stations: Tensor) -> Tensor:
        """π, (N, S)."""
        steps = torch.arange(int(stations.max()) + 1)
        reached = steps <= stations[:, None]
        risks = torch.zeros(len(steps), dtype=FLOAT) if self.log_risks is None else self.log_risks[steps]
        by_risk = torch.where(reached, risks, -torch.inf).softmax(1)
        evenly = reached.to(FLOAT) / (stations[:, None] + 1)
        parts = by_risk, evenly, (steps == stations[:, None]).to(FLOAT)
        return torch.stack(parts, -1) @ torch.tensor(PARTS[self.axis.sweep.judge], dtype=FLOAT)

    def draw(self, stations: Tensor, uniforms: Tensor, rng: Generator) -> Histories:
        """A point for each of the stations (N,), from uniform numbers (N, D + 1)."""
        axis = self.axis
        distinct, rows = stations.unique(return_inverse=True)
        shares = self._shares(distinct)
        active = shares.any(0)
        means, stds, shares = self._components.means[active], self._components.stds[active], shares[:, active][rows]
        chosen = _pick(shares, uniforms[:, 0])
        u = means[chosen] + stds[chosen] * ndtri(uniforms[:, 1:])
        u = axis.placed(u, axis.scores(stations))
        lasting, renewed = ~axis.renewed, axis.renewed
        ratios = _ratios(means[:, lasting], stds[:, lasting], u[:, lasting])
        if not renewed.any():
            return Histories(u, None, stations, (shares * ratios).sum(1))
        chances, each = self._step_chances(distinct)[rows], torch.arange(len(u))
        renewals = normal(rng, *chances.shape, int(renewed.sum()))
        renewals[each, _pick(chances, uniforms[:, 1 + axis.column])] = u[:, renewed]
        by_step = _ratios(means[:, renewed], stds[:, renewed], renewals.flatten(0, 1)).view(*chances.shape, -1)
        u[:, renewed] = renewals[each, stations]
        return Histories(u, renewals, stations, (shares * ratios * (chances[:, None] @ by_step)[:, 0]).sum(1))


def interpolated(axis: Axis, stations: Sequence[int], values: Sequence[float]) -> Tensor:
    """At every step."""
    return torch.from_numpy(np.interp(np.arange(axis.size), stations, values))


def _pick(chances: Tensor, uniforms: Tensor) -> Tensor:
    edges = chances.cumsum(1)
    return torch.searchsorted(edges, uniforms[:, None] * edges[:, -1:])[:, 0]


def _ratios(means: Tensor, stds: Tensor, u: Tensor) -> Tensor:
    """Of each component's density to φ, (N, K)."""
    logs = Mixture(means, stds, torch.ones(len(means), dtype=FLOAT)).log_ratios(u)
    return logs.clamp_(-LARGEST_LOG / 2, LARGEST_LOG / 2).div_(math.log(2)).exp2_()
