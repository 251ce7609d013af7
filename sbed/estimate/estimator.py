"""Belief to estimate: a quick one that steers every iteration, and a thorough one that a stop rests on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.estimate import form as design_points
from sbed.estimate.buffered import buffered
from sbed.estimate.cross_entropy import adapt, defensive
from sbed.estimate.limit_state import LimitStateMoments, draw_worlds, margin
from sbed.estimate.monte_carlo import Draws, PrunedSample, doubt, draw, reliability_index, thin
from sbed.estimate.proposals import Hypercube, Mixture, Sample
from sbed.estimate.unscented import Unscented, design_point_mixture, unscented
from sbed.numerics.sampling import directions
from sbed.problem.graph import ancestors

MOST_NUMBERS = 20_000_000  # in one sample, points times variables


@dataclass(frozen=True)
class Estimate:
    sample: Sample
    epistemic_samples: Tensor  # (W, 1, P)
    level: float  # where the tail of interest ends: zero for pf, above it for the buffered probability
    margin: LimitStateMoments  # at the sample
    modes: Mixture | None  # fitted to where it fails; None under the paper's proposals
    unscented: Unscented
    draws: Draws

    def carry(self) -> dict[str, Any]:
        return {"level": self.level} | ({"modes": self.modes.to_json()} if self.modes else {})


class _Explorer:
    """The log failure mass of a sample, for `adapt`. It keeps the margin, and follows the buffered tail's level."""

    def __init__(self, belief: Belief, epistemic_samples: Tensor, level: float) -> None:
        self.belief, self.epistemic_samples, self.level = belief, epistemic_samples, level

    def __call__(self, sample: Sample) -> Tensor:
        self.margin = margin(self.belief, sample.u, self.epistemic_samples, self.level)
        if self.belief.problem.design.quantity == "buffered":
            probability, levels = buffered(self.margin.g, sample.w)
            self.level = float(torch.where((probability > 0) & (levels < 1e100), levels, 0.0).median())
            self.margin = margin(self.belief, sample.u, self.epistemic_samples, self.level)
        interest = self.margin.log_interest()
        # With parameters each world must be resolved, however small its pf; without, their mean is the one target.
        return sample.w.log() + (interest if self.belief.parameters.count else interest.logsumexp(0, keepdim=True))


def estimate(belief: Belief, carry: Mapping[str, Any], rng: Generator) -> Estimate:
    design, dimension = belief.problem.design, belief.model.dimension
    paper = design.preset == "paper"
    count = design.samples or (10_000 if paper else 2048)
    explorer = _Explorer(belief, draw_worlds(belief, rng), carry.get("level", 0.0))
    modes = None
    if design.proposal == "adaptive":
        earlier = Mixture.from_json(carry["modes"]) if "modes" in carry else None
        sample, modes = adapt(explorer, earlier, dimension, count, rng)
    else:
        hypercube = design.proposal == "hypercube"
        sample = (Hypercube(dimension, design.pf_floor) if hypercube else design_point_mixture(belief, rng)).draw(
            count, rng
        )
        explorer(sample)
    # Where the unscented figures only stand beside the draws, a part of the sample will do for them.
    steering = paper or design.criterion in ("h2", "h3")
    figures = unscented(
        belief, sample if steering else sample.first(256), design.tau or 3.0, design.kept or (1000 if paper else 400)
    )
    if _whole(belief):
        points = PrunedSample(sample.first(256 if _per_draw(belief) else 2048))
    else:
        points = thin(sample, *doubt(explorer.margin), design.kept or (256 if _per_draw(belief) else 384), rng)
    draws = draw(belief, points, explorer.epistemic_samples, explorer.level, *_quick_size(belief), rng)
    return Estimate(sample, explorer.epistemic_samples, explorer.level, explorer.margin, modes, figures, draws)


def _quick_size(belief: Belief) -> tuple[int, int]:
    """Draws and anchors. Beside uncertain parameters a surrogate's fine structure counts for little."""
    if _per_draw(belief):
        return 128, 12 if belief.parameters.count else 24
    return 128 if _whole(belief) else 256, 40


def _whole(belief: Belief) -> bool:
    """Whether a few epistemic_samples cannot tell which points are beyond doubt, so that none may be pruned."""
    return bool(belief.parameters.count) or belief.problem.design.quantity == "buffered"


def _per_draw(belief: Belief) -> bool:
    """Whether some surrogate's inputs differ from draw to draw, which makes each draw dear."""
    problem = belief.problem
    inputs = [source for name in belief.surrogates for source in problem.nodes[name].inputs]
    return bool(ancestors(problem, inputs) & {*problem.parameters, *belief.surrogates})


def thorough(belief: Belief, quick: Estimate, rng: Generator) -> Estimate:
    """More draws, on a fresh sample that grows until its error is small beside their spread."""
    dimension, stop = belief.model.dimension, belief.problem.stop
    modes = quick.modes
    if modes is None or not belief.epistemic_dimension:
        modes = adapt(_Explorer(belief, quick.epistemic_samples, quick.level), modes, dimension, 8192, rng)[1]
    proposal = defensive(modes, dimension)
    # With few variables the wide components see every mode; uncertain parameters move the design points.
    if (dimension > 3 and not belief.parameters.count) or not belief.epistemic_dimension:
        points = find_design_points(belief, modes.means, rng, 16 if belief.surrogates else 64 + 4 * dimension)
        if len(points):
            proposal = Mixture.of(
                (0.75, proposal), (0.25, Mixture.around(points, (-0.25 * points.square().sum(1)).softmax(0)))
            )

    floor = min(0.009, stop.cov / 4)
    count = min(8192, max(1024, math.ceil(10 / (1 - stop.confidence))))
    most = MOST_NUMBERS // max(dimension, 4)
    if not _whole(belief):
        wanted = max(floor, 0.3 * quick.draws.quantity.spread)
        most = min(most, max(20_000, int(4e8 / max(_effort(belief), 1))))
        points_in_doubt = _grow(belief, quick, proposal, wanted, most, rng)
        count = min(count, 384) if _per_draw(belief) and stop.target is None else count
        draws = draw(
            belief, points_in_doubt, quick.epistemic_samples, quick.level, count, 48 if _per_draw(belief) else 96, rng
        )
        return replace(quick, modes=modes, draws=draws)

    work = 3_000_000 if _per_draw(belief) else 40_000_000
    draws, size = quick.draws, 0
    for _ in range(3):
        quantity = draws.quantity
        wanted = max(floor, 0.25 * min(_log_spread(quantity.central), 0.5))
        known = size or min(len(quick.sample.w), 256 if _per_draw(belief) else 2048)
        needed = min(max(512, int(1.2 * known * (quantity.sampling_cov / wanted) ** 2)), most)
        needed = min(needed, work // 256) if belief.epistemic_dimension else needed
        if size and (quantity.sampling_cov <= wanted or needed <= size):
            break
        size = needed
        points_in_doubt = PrunedSample(proposal.draw(size, rng))
        draws = draw(
            belief,
            points_in_doubt,
            quick.epistemic_samples,
            quick.level,
            min(count, work // size),
            12 if _per_draw(belief) else 48,
            rng,
        )
    return replace(quick, modes=modes, draws=draws)


def _effort(belief: Belief) -> float:
    """Roughly the kernel entries that one point costs."""
    sizes = [(len(surrogate.x), surrogate.members) for surrogate in belief.surrogates.values()]
    return sum(members * n * (1 + n / 100) for n, members in sizes) * (len(sizes) * 2 + 1 if _per_draw(belief) else 1)


def _log_spread(pf: Tensor) -> float:
    beta = reliability_index(pf)
    return float(beta.std(correction=0)) * max(float(beta.median()), 1.0)


def _grow(belief: Belief, quick: Estimate, proposal: Mixture, wanted: float, most: int, rng: Generator) -> PrunedSample:
    samples, doubts, size = [], [], 0
    more = 8192
    while True:
        sample = proposal.draw(more, rng)
        samples.append(Sample(sample.u, sample.w * more))
        doubts += [torch.stack(doubt(margin(belief, u, quick.epistemic_samples))) for u in sample.u.split(4096)]
        size += more
        whole = Sample(torch.cat([part.u for part in samples]), torch.cat([part.w for part in samples]) / size)
        chance, gamma = torch.cat(doubts, 1)
        points = thin(whole, chance, gamma, 768 if _per_draw(belief) else 1536, rng)
        error = points.sampling_cov or 0.0
        if error <= wanted or size >= most:
            return points
        more = min(max(4096, int(size * (1.1 * (error / wanted) ** 2 - 1))), 15 * size, most - size)


def find_design_points(belief: Belief, starts: Tensor, rng: Generator, extra: int) -> Tensor:
    """The distinct design points of the median limit state that matter, from these starts and `extra` random ones."""
    e = torch.zeros(1, 1, belief.epistemic_dimension, dtype=starts.dtype)
    dimension = belief.model.dimension
    if not dimension:
        return starts[:0]
    scattered = directions(rng, extra, dimension) * max(3.0, dimension**0.5)
    steps, tolerance = (8, 0.05) if belief.surrogates else (60, 1e-5)
    points, found = design_points.search(
        lambda u: belief.limit_state(u, e).mean(0), torch.cat([starts, scattered]), steps, tolerance
    )
    points = design_points.distinct(points[found])
    return points[points.square().sum(1) < points[:1].square().sum() + 20]
