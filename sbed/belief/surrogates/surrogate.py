"""The posterior of one unknown node: B equally likely members, each made of one or more Gaussian processes.

A member is the largest or the smallest of its branches, or one of two pieces as a gate process says. Most members
have a single branch. Shapes: P processes, J branches, n results, d inputs. Values carry the member on axis -2.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import torch
from torch import Tensor
from torch.special import ndtr

from sbed.belief.dataset import Dataset
from sbed.belief.surrogates.bounds import UNSEEN
from sbed.belief.surrogates.processes import Processes, Projection
from sbed.belief.surrogates.resolution import Resolution
from sbed.belief.surrogates.scatter import Scatter
from sbed.belief.surrogates.transforms import OutputTransform
from sbed.numerics.linalg import normal_density

SURE = 6.0  # standard deviations, beyond which it is settled what a result will show
NO_GATE = -1
# Leave-one-out errors, as a share of the results' spread, that are signs of several branches.
ROUGH_ERROR, ROUGH_KERNEL_ERROR = 0.1, 0.04


def fold(x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """Inputs (..., B or 1, N, d) as (B or 1, M, d), and the way back for values (B, M)."""
    leading = x.reshape((1,) * (3 - x.ndim) + x.shape).movedim(-3, 0)
    inner = leading.shape[1:-1]
    return leading.reshape(len(leading), -1, x.shape[-1]), lambda flat: flat.reshape(-1, *inner).movedim(0, -2)


@dataclass(frozen=True)
class Layout:
    """Which processes make up each member."""

    member: Tensor  # (P,)
    branches: Tensor  # (J, B); a member with fewer repeats its last
    side: Tensor  # (B, 1): +1 for the largest branch, -1 for the smallest
    gate: Tensor  # (B,) the process that is positive where the second branch holds, or NO_GATE

    @staticmethod
    def plain(members: int) -> "Layout":
        each = torch.arange(members)
        return Layout(each, each[None], torch.ones(members, 1), torch.full_like(each, NO_GATE))

    @property
    def is_plain(self) -> bool:
        return len(self.branches) == 1

    @cached_property
    def gated(self) -> Tensor | None:
        """(B, 1), or None if no member has a gate."""
        return (self.gate != NO_GATE)[:, None] if (self.gate != NO_GATE).any() else None

    def parts(self, values: Tensor) -> list[Tensor]:
        """Values (P, ...) as (B, ...) for each branch, and then for the gate if any member has one."""
        if self.is_plain:
            return [values]
        return [values[rows] for rows in (*self.branches, *(() if self.gated is None else (self.gate,)))]

    def combine(self, parts: list[Tensor]) -> Tensor:
        """The members' values from those of their parts, each (..., B, N)."""
        if self.is_plain:
            return parts[0]
        extreme = self.side * reduce(torch.maximum, (self.side * part for part in parts[: len(self.branches)]))
        if self.gated is None:
            return extreme
        return torch.where(self.gated, torch.where(parts[-1] > 0, parts[1], parts[0]), extreme)


class Score(NamedTuple):
    z: Tensor  # the output lies below a threshold with probability Φ(z)
    process: Tensor  # the one on which that hangs
    std: Tensor  # of that process
    sign: Tensor  # of the output's change as that process rises; only a gate can lower it

    def where(self, condition: Tensor, other: "Score") -> "Score":
        return Score(*(torch.where(condition, mine, theirs) for mine, theirs in zip(self, other, strict=True)))


class Prediction(NamedTuple):
    """Latent moments of each part of the members, as `Layout.parts` lists them."""

    of: "Surrogate"
    means: list[Tensor]
    stds: list[Tensor]

    def latent(self, e: Tensor | float = 0.0) -> Tensor:
        """With every process moved by e standard deviations, a gate towards the higher piece."""
        parts = [mean + e * std for mean, std in zip(self.means, self.stds, strict=True)]
        if self.of.layout.gated is not None:
            parts[-1] = self.means[-1] + e * self.stds[-1] * (self.means[1] - self.means[0]).sign()
        return self.of.layout.combine(parts)

    def value(self, e: Tensor | float = 0.0) -> Tensor:
        return self.of.output(self.latent(e))

    def score(self, threshold: Tensor) -> Score:
        """For a latent threshold. The branch that is likeliest to pass it stands for them all."""
        layout = self.of.layout
        scores = [(threshold - mean) / std for mean, std in zip(self.means, self.stds, strict=True)]
        rows = layout.parts(torch.arange(len(layout.member))[:, None])
        parts = [
            Score(z, row.expand_as(z), std, z.new_ones(())) for z, row, std in zip(scores, rows, self.stds, strict=True)
        ]
        extreme = parts[0]
        for part in parts[1 : len(layout.branches)]:
            extreme = part.where(layout.side * part.z < layout.side * extreme.z, extreme)
        if layout.gated is None:
            return extreme
        # Below it lies the second piece with the gate open, the first with it shut, or both whatever the gate.
        gate, first, second = self.means[-1] / self.stds[-1], scores[0], scores[1]
        either = gate.minimum(second).maximum((-gate).minimum(first)).maximum(first.minimum(second))
        opening = parts[-1]._replace(sign=(self.means[1] - self.means[0]).sign())
        piece = opening.where(either.abs() == gate.abs(), parts[1].where(either == second, parts[0]))
        return piece._replace(z=either).where(layout.gated, extreme)


class Experiments(NamedTuple):
    """Results that are still to come, at C places."""

    at: Projection
    revealed: Tensor  # (P, C) the share of each process's variance there that an exact result would remove
    variance: Tensor  # (P, C) of the result, were it that process's
    expected: Tensor  # (B, C) latent


@dataclass(frozen=True)
class Surrogate:
    """Predicts a node, with its uncertainty, and tells what one more result would change."""

    processes: Processes
    layout: Layout
    outputs: OutputTransform
    data: Dataset  # with a plateau's results as bounds
    owner: Tensor  # (B, n) the process that gave each result
    kinds: tuple[str, ...]  # the members' kernels by name
    learned_noise: Tensor  # (P, 1) latent variance of a result with `noise: unknown`
    scatter: Tensor  # (P, 1) latent variance of noise that nobody declared
    dof: Tensor  # (P,) of the Student law that an estimated scale gives; infinite for a stated scale
    resolution: Resolution = Resolution()
    level: float | None = None  # the output at which a typical structure fails, if there is one such value
    signs_only: bool = False  # whether a result tells no more than the sign, as of a classifier
    pending: Tensor | None = None  # (C, d) the places of results that are only expected
    randomness: Scatter | None = None  # of a node with scatter of its own, which counts in pf

    @property
    def members(self) -> int:
        return len(self.kinds)

    @property
    def x(self) -> Tensor:
        """The places of all results, in the user's units."""
        return self.data.x if self.pending is None else torch.cat([self.data.x, self.pending])

    @property
    def y(self) -> Tensor:
        """The results in latent units, (B, n)."""
        return self.outputs.latent(self.data.y)

    @property
    def is_flat(self) -> bool:
        """Whether all results are the same."""
        return bool((self.data.y == self.data.y[0]).all())

    @property
    def is_noisy(self) -> bool:
        """Whether most members see noise that nobody declared."""
        return 2 * int((self.scatter[self.layout.branches[0]] > 0).sum()) > self.members

    @cached_property
    def branch_counts(self) -> Tensor:
        """(B,); a jump's pieces do not count."""
        return torch.where(self.layout.gate == NO_GATE, self.layout.member.bincount(), 1)

    @property
    def branches(self) -> int:
        """As most members have it."""
        return int(self.branch_counts.median())

    @property
    def jumps(self) -> bool:
        return 2 * int((self.layout.gate != NO_GATE).sum()) > self.members

    @property
    def is_rough(self) -> bool:
        return self.jumps or self.branches > 1 or self.predicts_badly

    @cached_property
    def predicts_badly(self) -> bool:
        """Whether its results predict each other badly, which is a sign of branches."""
        if self.is_flat or self.randomness:
            return False
        count, dimension = self.data.x.shape
        # The starting points lie far out, where any surrogate has to extrapolate.
        errors = (self.y - self.leave_one_out()[0]) * (self.data.bound == 0)
        errors = errors[:, dimension + 2 if count > dimension + 4 else 0 :]
        error = float((errors.square().mean(1) / self.y.var(1, correction=0)).median().sqrt())
        return error > (ROUGH_KERNEL_ERROR if self.kinds.count("rbf") <= self.members // 4 else ROUGH_ERROR)

    def output(self, latent: Tensor) -> Tensor:
        return self.resolution.printed(self.outputs.output(latent))

    def for_processes(self, flat: Tensor) -> Tensor:
        """Points (B or 1, M, d) as (P or 1, M, d)."""
        return flat if len(flat) == 1 or self.layout.is_plain else flat[self.layout.member]

    def project(self, flat: Tensor) -> Projection:
        return self.processes.project(self.for_processes(flat))

    def predict(self, x: Tensor) -> Prediction:
        """Undeclared noise may be the solver's error or the structure's own roughness, so half of it counts.

        A column after the inputs is the normal score of the node's own scatter. Without it that is left out.
        """
        flat, unfold = fold(x)
        blocks = self.processes.blocks(flat[..., : self.data.x.shape[1]])
        means, variances = zip(*(self.project(block)[2:] for block in blocks), strict=True)
        mean, variance = torch.cat(means, 1), torch.cat(variances, 1) + 0.5 * self.scatter
        if self.randomness and flat.shape[-1] > self.data.x.shape[1]:
            offset, doubt = map(self._for_branches, self.randomness.moments(flat))
            mean, variance = mean + offset, variance + doubt
        std = variance.sqrt()
        return Prediction(self, *([unfold(part) for part in self.layout.parts(values)] for values in (mean, std)))

    def _for_branches(self, values: Tensor) -> Tensor:
        """The members' values (B, M) for their processes, (P, M), with zero for a gate."""
        member = self.layout.member
        return (
            values
            if self.layout.is_plain
            else values[member] * (torch.arange(len(member)) != self.layout.gate[member])[:, None]
        )

    def own_variance(self, x: Tensor) -> Tensor | float:
        """The latent variance (P, C) that the node's own scatter adds to results at x (C, d)."""
        return self._for_branches(self.randomness.variance(x)) if self.randomness else 0.0

    def value(self, x: Tensor, e: Tensor | float = 0.0) -> Tensor:
        """The output at e standard deviations from the mean: the finite-dimensional approximation."""
        return self.predict(x).value(e)

    def noise_variance(self, mean: Tensor, noise: Tensor | None) -> Tensor:
        """The latent variance (P, C) of a result's error, for its standard deviation in the user's units or None."""
        floor = self.processes.nugget + self.scatter
        if noise is None:
            return floor + self.learned_noise
        outputs = self.outputs.take(self.layout.member)
        y, variance = outputs.output(mean), noise.square()
        if self.resolution.digits:
            variance = variance + self.resolution.step_at(y.detach()).square() / 12
        return floor + variance / outputs.slope(y).square()

    def experiments(self, x: Tensor, noise: Tensor | None) -> Experiments:
        """At places (C, d)."""
        at = self.project(x[None])
        variance = at.variance + self.noise_variance(at.mean, noise) + self.own_variance(x)
        expected = self.layout.combine(self.layout.parts(at.mean))
        return Experiments(at, self._revealed(at.mean, variance), variance, expected)

    def shifts(self, points: Projection, experiments: Experiments) -> Tensor:
        """How far each process's mean moves at the points, per standard deviation of a result; (P, M, C)."""
        scale = (experiments.revealed / experiments.variance).sqrt()
        return self.processes.covariance(points, experiments.at) * scale[:, None]

    def _revealed(self, mean: Tensor, variance: Tensor) -> Tensor:
        """A result shows a branch only where it governs and is off the plateau, and of a gate only the sign."""
        if self.signs_only:
            return sign_information(mean * variance.rsqrt())
        layout, revealed = self.layout, torch.ones_like(mean)
        if not layout.is_plain:
            side, lead = layout.side[layout.member], torch.full_like(mean, SURE)
            for rivals in layout.branches[:, layout.member]:
                ahead = side * (mean - mean[rivals]) * (variance + variance[rivals]).rsqrt()
                lead = torch.where((rivals == torch.arange(len(mean)))[:, None], lead, lead.minimum(ahead))
            revealed = censored_information(lead)
        if layout.gated is not None:
            each, gate = torch.arange(len(mean))[:, None], layout.gate[layout.member]
            z = (mean * variance.rsqrt())[gate]
            holds = ndtr(torch.where(each == layout.branches[1, layout.member, None], z, -z).clamp(-SURE, SURE))
            piece = torch.where(each == gate[:, None], sign_information(z), holds)
            revealed = torch.where(layout.gated[layout.member], piece, revealed)
        for plateau, inward in ((self.resolution.floor, 1), (self.resolution.ceiling, -1)):
            if abs(plateau) < torch.inf:
                edge = self.outputs.latent(mean.new_tensor(plateau))[layout.member]
                off = censored_information(inward * (mean - edge) * variance.rsqrt())
                is_gate = torch.arange(len(mean)) == layout.gate[layout.member]
                revealed = torch.where(is_gate[:, None], revealed, revealed.minimum(off))
        return revealed

    def fantasize(self, x: Tensor, noise: Tensor | None) -> "Surrogate":
        """As if results at x (C, d) had come back at their means: the variance is then about what it will be."""
        at, revealed, variance, _ = self.experiments(x, noise)
        as_noise = (variance / revealed - at.variance).clamp(self.processes.nugget, torch.tensor(UNSEEN))
        pending = x if self.pending is None else torch.cat([self.pending, x])
        return replace(self, processes=self.processes.extended(at, as_noise), pending=pending)

    def whiten(self, columns: Tensor) -> Tensor:
        """For generalised least squares on values (n, k) at the results; plain least squares beside branches."""
        return self.processes.whiten(columns) if self.layout.is_plain and not self.data.bound.any() else columns

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Each result's latent mean and standard deviation given the others, (B, n). A bound is not left out."""
        rows = self.processes.rows[self.owner]  # (B, n, m)
        place = (rows == torch.arange(len(self.data.y))[:, None]).byte().argmax(-1)
        mean, std = (part[self.owner, place] for part in self.processes.leave_one_out())
        if not self.data.bound.any():
            return mean, std
        at, bound = self.predict(self.data.x), self.data.bound != 0
        return torch.where(bound, at.latent(), mean), torch.where(bound, (at.latent(1.0) - at.latent(-1.0)) / 2, std)


def censored_information(z: Tensor) -> Tensor:
    """Var E[f | max(f, -z)] for a standard normal f: all of it for a large z, and none for a very negative one."""
    z = z.clamp(-SURE, SURE)
    density = normal_density(z)
    return (ndtr(z) - z * density + density.square() / ndtr(-z)).clamp(1e-12, 1.0)


def sign_information(z: Tensor) -> Tensor:
    """Var E[f | f > -z or not] for a standard normal f: 2/π at best."""
    z = z.clamp(-SURE, SURE)
    return normal_density(z).square() / (ndtr(z) * ndtr(-z))
