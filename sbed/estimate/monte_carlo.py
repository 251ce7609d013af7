"""Double-loop Monte Carlo: the failure probability under each of J joint draws of all that is unknown."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Generator, Tensor
from torch.special import ndtri

from sbed.belief.belief import Belief
from sbed.belief.surrogates.paths import Paths
from sbed.estimate.buffered import buffered, influence
from sbed.estimate.limit_state import LimitStateMoments, margin
from sbed.estimate.proposals import Sample
from sbed.numerics.linalg import product
from sbed.numerics.sampling import FLOAT, even_normal, generator, normal, resample, uniform

SMALLEST = 1e-300
FEW_MEMBERS = 1.3  # widens the doubt on a jump's place, which only the members' differences show


def reliability_index(pf: Tensor) -> Tensor:
    return -ndtri(pf.clamp(1e-40, 1 - 1e-12))


@dataclass(frozen=True)
class Probability:
    """J draws of a probability. `low` and `high` count the places where g cannot be had as safe, and as failed."""

    central: Tensor
    low: Tensor
    high: Tensor
    sampling_cov: float

    @cached_property
    def mean(self) -> float:
        return float(self.central.mean())

    @cached_property
    def std(self) -> float:
        return float(self.central.std(correction=0))

    @property
    def spread(self) -> float:
        """The coefficient of variation that experiments can still lower."""
        return float(self.low.std(correction=0)) / max(float(self.high.mean()), SMALLEST)

    @property
    def cov(self) -> float:
        return math.hypot(self.spread, self.sampling_cov)

    @property
    def hidden(self) -> float:
        """The probability of the places where g cannot be had."""
        return float((self.high - self.low).mean())

    @cached_property
    def with_error(self) -> tuple[Tensor, Tensor]:
        """`low` and `high` with the sampling error drawn in."""
        repeats = -(-4096 // len(self.central))
        error = (min(self.sampling_cov, 2.0) * even_normal(generator("error"), repeats * len(self.central), 1)).exp()
        error = error.reshape(len(self.central), repeats)
        return (self.low[:, None] * error).flatten(), (self.high[:, None] * error).flatten().clamp_max(1.0)

    @cached_property
    def interval(self) -> tuple[float, float]:
        low, high = self.with_error
        return min(float(low.quantile(0.025)), self.mean), max(float(high.quantile(0.975)), self.mean)

    def chances(self, target: float) -> tuple[float, float]:
        """That it is at most the target, and that it is above; they fall short of one where places are hidden."""
        low, high = self.with_error
        return float((high <= target).to(FLOAT).mean()), float((low > target).to(FLOAT).mean())

    def to_json(self) -> dict[str, float]:
        lower, upper = self.interval
        return {"mean": self.mean, "std": self.std, "lower": lower, "upper": upper, "sampling_cov": self.sampling_cov}


class Draws(NamedTuple):
    pf: Probability
    buffered: Probability | None
    e: Tensor  # (J, P) the parameters of each draw

    @property
    def quantity(self) -> Probability:
        return self.buffered or self.pf


class PrunedSample(NamedTuple):
    """The points that a draw must be evaluated at, and what is known of the others."""

    sample: Sample
    sure: float = 0.0
    sampling_cov: float | None = None  # None where the sample is whole, and tells its own error


def relative_error(mean: Tensor, square: Tensor, count: int) -> Tensor:
    """Of mean = Σ w f, given square = Σ (w f)²."""
    return ((square - mean.square() / count).clamp_min(0.0).sqrt() / mean.clamp_min(SMALLEST)).nan_to_num(0.0)


def doubt(at: LimitStateMoments) -> tuple[Tensor, Tensor]:
    """Each point's chance of failure over the epistemic_samples, and how much in doubt it is, zero if not at all."""
    chance, broken = at.chance.mean(0), (at.unknown + at.unsafe).amax(0)
    gamma = (chance * (1 - chance)).clamp_min(0.0)
    return chance, torch.where(broken > 0, 0.25, gamma * (gamma > 2e-6))


def thin(sample: Sample, chance: Tensor, gamma: Tensor, most: int, rng: Generator) -> PrunedSample:
    """The split estimator, with the doubtful points chosen by their weight and their doubt, and evenly in chance."""
    mass = sample.w * chance
    error = float(relative_error(mass.sum(), mass.square().sum(), len(mass))) if mass.sum() > 1e-60 else 0.0
    sure = float(sample.w[(gamma == 0) & (chance > 0.5)].sum())
    rows = gamma.nonzero()[:, 0]
    w = sample.w[rows]
    if len(rows) > most:
        rows = rows[chance[rows].argsort()]
        w = sample.w[rows]
        typical = w[resample(rng, w * gamma[rows], 9)].median()
        priority = gamma[rows] ** 0.25 * (w / typical).clamp_min(1e-6) ** 0.75
        chosen, counts = resample(rng, priority, most).unique(return_counts=True)
        whole = mass[rows].sum()
        rows, w = rows[chosen], w[chosen] * counts * priority.sum() / (most * priority[chosen])
        if (part := w @ chance[rows]) > 1e-60:
            w = w * (whole / part).clamp(0.8, 1.25)  # the known mean chance serves as a control variate
    return PrunedSample(Sample(sample.u[rows], w), sure, error)


def draw(
    belief: Belief,
    doubtful: PrunedSample,
    epistemic_samples: Tensor,
    level: float,
    count: int,
    anchors: int,
    rng: Generator,
) -> Draws:
    """About `count` draws. Draw (r, w) takes member w of every surrogate, and is one function over all points."""
    sample, members = doubtful.sample, belief.members
    certain = not (belief.epistemic_dimension or belief.classifiers)
    repeats = 1 if certain else max(count // members, 2)
    e, z = belief.parameters.draw(repeats * members, rng)
    order = uniform(rng, len(e)).argsort()  # so that no member gets a corner of the parameters to itself
    e, parameters = e[order], belief.model.parameters(z[order].reshape(repeats, members, 1, belief.parameters.count))
    paths = _paths(belief, sample, epistemic_samples, level, repeats, anchors, rng) if len(sample.w) else {}
    reach = (uniform(rng, repeats * members).argsort().reshape(repeats, members, 1) + 0.5) / (repeats * members)

    sums = torch.zeros(4, repeats, members, dtype=FLOAT)  # central, low, high, and the squares of central
    wants_buffered, depths = belief.problem.design.quantity == "buffered", []
    block = max(64, 250_000 // (repeats * members))
    for u, w in zip(sample.u.split(block), sample.w.split(block), strict=True) if len(sample.w) else ():
        values = belief.graph(u, parameters, lambda name, x: paths[name](x))
        g = belief.model.limit_state(values).expand(repeats, members, len(u))
        fails, hidden = g <= 0, g.isnan()
        if belief.classifiers:  # how far a broken region reaches towards the successes differs from draw to draw
            fails = fails | (belief.broken(values, unsafe=True) > reach)
            hidden = hidden | (belief.broken(values, unsafe=False) > reach)
        central, square = product(fails.to(FLOAT), torch.stack([w, w.square()], 1)).unbind(-1)
        low, high = (
            ((fails & ~hidden).to(FLOAT) @ w, (fails | hidden).to(FLOAT) @ w) if hidden.any() else (central,) * 2
        )
        sums += torch.stack([central, low, high, square])
        if wants_buffered:
            depths.append(g.flatten(0, 1))

    central, low, high, square = sums.flatten(1)
    error = doubtful.sampling_cov
    if error is None:
        error = _typical_error(central, square, len(sample.w))
    totals = torch.stack([central, low, high]) + doubtful.sure
    if any(surrogate.jumps for surrogate in belief.surrogates.values()):
        totals = totals * _beyond_members(totals[0].view(repeats, members), rng)
    central, low, high = totals.clamp_max(1.0)
    pf = Probability(central, low, high, error)
    return Draws(pf, _buffered(depths, sample.w, pf) if wants_buffered else None, e)


def _beyond_members(pf: Tensor, rng: Generator) -> Tensor:
    """Factors on the draws (R, W) that stretch the members' differences to a Student law.

    Only the members differ on where a jump lies. So few understate the doubt, most of all when a run stops on them.
    """
    own = pf.mean(0) + 0.1 * pf.mean() + SMALLEST
    stretch = FEW_MEMBERS * normal(rng, *pf.shape, max(len(own) - 1, 1)).square().mean(-1).rsqrt()
    return (1 + (stretch - 1) * (own / own.mean()).log()).clamp(0.2, 5.0).flatten()


def _typical_error(mean: Tensor, square: Tensor, count: int) -> float:
    return float(relative_error(mean, square, count)[mean >= mean.median()].median())


def _buffered(depths: list[Tensor], w: Tensor, pf: Probability) -> Probability:
    means, squares = [], []
    for rows in torch.arange(len(pf.central)).split(16):
        g = torch.cat([block[rows] for block in depths], 1)
        probability, level = buffered(g, w)
        means.append(probability)
        squares.append((influence(g, level[:, None]) * w).square().sum(1))
    central = torch.cat(means).maximum(pf.central)
    error = _typical_error(central, torch.cat(squares), len(w))
    # Nothing is known of the depth of a hidden place. It is given the buffer of a normal margin's tail, a factor e.
    high = (central + math.e * (pf.high - pf.central)).clamp_max(1.0)
    return Probability(central, central * (pf.low / pf.central).nan_to_num(1.0), high, error)


def _paths(
    belief: Belief, sample: Sample, epistemic_samples: Tensor, level: float, repeats: int, anchors: int, rng: Generator
) -> dict[str, Paths]:
    """Anchors go where the surrogates' doubt moves the probability."""
    if not belief.surrogates:
        return {}
    some = torch.linspace(0, len(sample.w) - 1, min(len(sample.w), 6 * anchors)).long()
    at = margin(belief, sample.u[some], epistemic_samples, level)
    interest = at.density if level == 0 else at.density + at.chance
    interest = (interest * sample.w[some] + SMALLEST).sqrt()
    chosen = resample(rng, (interest / interest.sum(1, keepdim=True)).T.flatten(), anchors).unique()
    paths = {}
    for name, surrogate in belief.surrogates.items():
        x = at.inputs(belief.problem.nodes[name].inputs)[
            chosen % len(epistemic_samples), chosen // len(epistemic_samples)
        ]
        x = torch.where(x.isfinite(), x, belief.spaces[name].centre).unique(dim=0)
        paths[name] = Paths(surrogate, x, repeats, belief.members, rng)
    return paths
