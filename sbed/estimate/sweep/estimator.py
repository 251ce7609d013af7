"""Belief to a curve of pf, and to an estimate that steers experiments to where the curve is least known.

That estimate is of Σ ωₘ pfₘ / E[pfₘ] over the stations m, with ω large where pfₘ is furthest from its tolerance. It is
the failure probability of one weighted sample, so the acquisition and the safeguards need not know of the sweep.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.integrated import Integrated
from sbed.estimate.estimate import Estimate, SamplerStart
from sbed.estimate.estimator import ImportanceSampling, is_chain
from sbed.estimate.integration import failing_points
from sbed.estimate.joint_draws import DrawSize
from sbed.estimate.limit_state import draw_epistemic_samples, limit_state_moments
from sbed.estimate.probability import Probability
from sbed.estimate.proposals import Sample
from sbed.estimate.quantity import Quantity
from sbed.estimate.sensitivity import sensitivity
from sbed.estimate.sweep.axis import Axis
from sbed.estimate.sweep.curve import Curve, Point, find_crossings, floor_of, missing_stations, tolerances
from sbed.estimate.sweep.draws import CurveDraws, draw_curve
from sbed.estimate.sweep.proposal import Proposal
from sbed.estimate.sweep.sampling import StationSample, StationSampler
from sbed.estimate.unscented import unscented
from sbed.estimate.updating import DRAWS, Updating
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT, resample, uniform
from sbed.problem.sweep import STATIONS


@dataclass(frozen=True, kw_only=True)
class SweepEstimate(Estimate):
    curve: Curve
    stated: Estimate
    excess: float  # the largest ratio of a station's standard deviation to its tolerance, of what can be learned
    surrogate_excess: float  # the same for the surrogates' part alone
    start: SamplerStart

    @property
    def headline(self) -> Estimate:
        return self.stated

    @property
    def warm_start(self) -> SamplerStart:
        return self.start


@dataclass(frozen=True)
class Effort:
    points: int  # at a station, to begin with
    kept: int  # of those in doubt
    size: DrawSize
    widest: float  # the change of β between neighbouring stations
    near: float  # in β, of the station that stands for a crossing
    rounds: int  # of adding stations or points
    is_final: bool = False


class Pass(NamedTuple):
    """The curve under one view of the belief: with the parameters integrated, or drawn."""

    belief: Belief
    epistemic_samples: Tensor
    proposal: Proposal
    sample: StationSample
    draws: CurveDraws
    updating: Updating | None

    @property
    def curve(self) -> Curve:
        sweep, (cumulative, annual, _) = self.proposal.axis.sweep, self.draws
        return Curve(self.belief.problem, *((annual, cumulative) if sweep.is_annual else (cumulative, annual)))


@dataclass(frozen=True)
class SweepEstimator:
    plain: ImportanceSampling  # for the sizes that the spec and the preset set
    only_stated: bool = False  # leaves out the curve, and gives the estimate at the stated value

    quick: Effort = Effort(128, 48, DrawSize(192, 48), widest=1.2, near=0.15, rounds=2)
    final: Effort = Effort(512, 112, DrawSize(1024, 96), widest=0.6, near=0.04, rounds=8, is_final=True)
    growth_rounds: int = 2  # the last ones, which add no station: each must have its sampling error brought down
    key_factor: int = 4  # on the points at the stated value and at a crossing
    chain_factor: int = 4  # by which draws and kept points are fewer where each draw evaluates a surrogate anew
    error_share: tuple[float, float] = (0.2, 0.45)  # of a tolerance, left to sampling; where points are cheap, and dear
    clear_factor: float = 1.4  # on the stated value's tolerance, where it is far from the target
    most_points: int = 400_000
    most_steps: float = 4e7  # over all histories
    whole_values: tuple[int, int] = (60_000_000, 4_000_000)  # under draws of the parameters; and in a chain
    sampling_share: float = (
        0.5  # of a tolerance, beyond which sampling error holds back no stop: experiments cannot help
    )
    token: int = 32  # points for the sigma-point figures where they do not steer, since a sweep does not report them
    focus: float = 4.0  # the power of a station's excess in its weight
    key_weight: float = 2.0  # of a crossing

    def estimate(self, belief: Belief, start: SamplerStart, rng: Generator) -> Estimate:
        return self._estimate(belief, start, self.quick, rng)

    def refine(self, belief: Belief, quick: Estimate, rng: Generator) -> Estimate:
        draws = max(self.final.size.draws, self.plain.draw_count(belief))
        return self._estimate(
            belief, quick.warm_start, replace(self.final, size=self.final.size._replace(draws=draws)), rng
        )

    def _estimate(self, belief: Belief, start: SamplerStart, effort: Effort, rng: Generator) -> Estimate:
        stop = belief.problem.stop
        if not belief.parameters.count:
            only = self._pass(belief, start, effort, None, rng)
            curve = only.curve
            excess = curve.excess(self.sampling_share * effort.is_final)
            return self._combined(only, None, curve, excess, max(excess.values()), rng)
        joint = self._pass(belief.integrated, start.joint or SamplerStart(), effort, None, rng)
        curve, is_predictive = joint.curve, stop.basis == "predictive"
        excess = curve.excess(self.sampling_share * effort.is_final)
        of_surrogates = max(excess.values())
        if is_predictive:  # then draws of the parameters only tell how much each one matters
            apart = self._pass(belief, start, self.quick, [joint.proposal.axis.stated], rng)
        else:
            apart = self._pass(belief, start, effort, list(curve.judged), rng)
            curve = apart.curve.with_means(curve)
        if not stop.rests_on_mean and not belief.informed.isdisjoint(belief.problem.parameters):
            # The spread of parameters that no decision informs stays in the band, and holds back no stop.
            parts = self._at_stated(apart, curve).sensitivity
            names = belief.problem.parameters
            learnable = sum(
                part for name, part in zip(names, parts.parameters.tolist(), strict=True) if name in belief.informed
            )
            share = math.sqrt(learnable / max(parts.total, TINY))
            excess = {station: max(excess[station], share * each) for station, each in curve.excess().items()}
        return self._combined(apart, joint, curve, excess, of_surrogates, rng)

    # The curve.

    def _pass(
        self, belief: Belief, start: SamplerStart, effort: Effort, stations: list[int] | None, rng: Generator
    ) -> Pass:
        """At these stations, or at those that the curve turns out to need."""
        axis, epistemic_samples = Axis.of(belief.model), draw_epistemic_samples(belief, rng)
        sampler = StationSampler(belief, epistemic_samples, Proposal.restored(axis, start), rng)
        size, fewer = effort.size, self.chain_factor if is_chain(belief) else 1
        size = DrawSize(size.draws // (fewer if effort.is_final else min(fewer, 2)), size.anchors // fewer)
        sizes = dict.fromkeys(stations or self._first_stations(axis, effort, rng), effort.points)
        sizes[axis.stated] = effort.points * self.key_factor ** (1 + self.only_stated)
        if stations:
            steps = 4 if axis.sweep.renewed else 1
            most = self.whole_values[fewer > 1] / (1 if effort.is_final else 8) / (size.draws * steps)
            sizes = _within(sizes, most, fewest=32)
        sample = sampler.adapted(sizes)
        for left in reversed(range(0 if stations else effort.rounds)):
            if not (more := self._lacking(belief, axis, sample, effort, left)):
                break
            sample = StationSample.joined(sample, sampler.draw(more))

        keys = self._keys(belief, axis, sample.points(annual=axis.sweep.is_annual))
        kept = {each: effort.kept * (self.key_factor if each in keys else 1) // fewer for each in sample.sizes}
        most_kept = {False: kept}
        if axis.sweep.is_annual or (axis.sweep.renewed and effort.is_final):
            beside = {station: count // self.key_factor for station, count in kept.items()}
            most_kept[True] = kept if axis.sweep.is_annual else beside
        updating = None
        if isinstance(belief.parameters, Integrated) and belief.parameters.posterior.rests_on_solver:
            at_keys = sample.chance(annual=False) * torch.isin(sample.stations, torch.tensor(sorted(keys)))
            updating = Updating.of(
                belief, failing_points(sample.deciding(annual=False), at_keys[None], DRAWS[1], rng), rng
            )
        draws = draw_curve(belief, sample, epistemic_samples, most_kept, size, updating, rng)
        return Pass(belief, epistemic_samples, sampler.proposal, sample, draws, updating)

    def _first_stations(self, axis: Axis, effort: Effort, rng: Generator) -> list[int]:
        """A quick estimate takes every other one, by turns."""
        if self.only_stated:
            return []
        stations = axis.even(STATIONS)
        return stations if effort.is_final else [*stations[int(2 * uniform(rng, 1)) :: 2], stations[0], stations[-1]]

    def _keys(self, belief: Belief, axis: Axis, points: Mapping[int, Point]) -> set[int]:
        return {axis.stated, *(crossing.nearest for crossing in find_crossings(points, belief.problem.stop.target))}

    def _lacking(self, belief: Belief, axis: Axis, sample: StationSample, effort: Effort, left: int) -> dict[int, int]:
        """More points by station, with `left` rounds to come: new stations, and those that sampling error asks for."""
        stop, points, sizes = belief.problem.stop, sample.points(annual=axis.sweep.is_annual), sample.sizes
        crossings, gaps = missing_stations(points, stop, effort.widest, effort.near)
        if left < self.growth_rounds * effort.is_final:
            crossings, gaps = set(), set()
        new = dict.fromkeys(gaps, effort.points) | dict.fromkeys(crossings, self.key_factor * effort.points)
        if not effort.is_final:
            return new
        allowed = tolerances(points, stop, crossings=not crossings)  # or a new station will stand for the crossing
        stated = points[axis.stated].mean
        is_clear = stop.target is not None and not stop.target / 2 < stated < 2 * stop.target
        allowed[axis.stated] = stop.cov * stated * (self.clear_factor if is_clear else 1)
        share = self.error_share[bool(belief.surrogates or axis.sweep.renewed)]
        ratios = {
            station: error * mean / max(share * allowed[station], TINY) for station, (mean, error) in points.items()
        }
        wanted = {
            station: math.ceil(sizes[station] * (min(self.plain.spare[0] * ratio**2, self.plain.fastest_growth) - 1))
            for station, ratio in ratios.items()
            if ratio > 1
        }
        # The stated value and the crossings have half of what can be afforded to themselves.
        most = min(self.most_points, self.plain.most_numbers / sample.u[0].numel())
        most = min(most, 2 * self.most_steps / axis.size) if axis.sweep.renewed else most
        keys = self._keys(belief, axis, points)
        for group in (keys, sizes.keys() - keys):
            if (room := most / 2 - sum(sizes[station] for station in group)) > 0:
                new |= _within({each: wanted[each] for each in group & wanted.keys()}, room, fewest=effort.points // 2)
        return new

    # The estimates that the rest of the algorithm takes.

    def _combined(
        self,
        own: Pass,
        joint: Pass | None,
        curve: Curve,
        excess: dict[int, float],
        of_surrogates: float,
        rng: Generator,
    ) -> Estimate:
        start = replace(own.proposal.stored(), joint=joint and joint.proposal.stored())
        weights = self._weights(own.belief, curve, excess)
        stated = self._at_stated(own, curve)
        steering = self._steering(joint or own, (joint or own).curve, weights, rng)
        if joint:
            size = own.belief.parameters.density.effective_size
            if own.belief.problem.stop.basis == "predictive":
                apart = replace(stated, draws=steering.draws)
            else:
                apart = self._steering(own, curve, weights, rng)
            steering = replace(apart, joint=steering, effective_size=size)
            stated = replace(stated, joint=self._at_stated(joint, joint.curve), effective_size=size)
        parts = vars(stated if self.only_stated else steering)
        return SweepEstimate(
            **parts,
            curve=curve,
            stated=stated,
            excess=max(excess.values()),
            surrogate_excess=of_surrogates,
            start=start,
        )

    def _weights(self, belief: Belief, curve: Curve, excess: dict[int, float]) -> Tensor:
        """ω. The stated value must converge too, unless its side of the target is clear."""
        stop, stated = belief.problem.stop, curve.sweep.values.index(curve.sweep.stated)
        pf, excess = curve.judged[stated], dict(excess)
        if stop.target is None or max(pf.chances(stop.target)) < stop.confidence:
            excess[stated] = max(excess[stated], (pf.joint or pf).spread / stop.cov)
        crossings = {each.nearest for each in find_crossings(curve.points, stop.target)}
        logs = [
            self.focus * math.log(each + TINY) + math.log(self.key_weight) * (station in crossings)
            for station, each in excess.items()
        ]
        return torch.tensor(logs, dtype=FLOAT).softmax(0)

    def _steering(self, one: Pass, curve: Curve, weights: Tensor, rng: Generator) -> Estimate:
        """Scaled to the smallest probability that matters, which is then the size of a mode that probes look for."""
        stop, sample = one.belief.problem.stop, one.sample
        level = min(max(min(pf.mean for pf in curve.judged.values()), stop.target or floor_of(stop)), 0.1)
        deciding = sample.deciding(annual=curve.sweep.is_annual)
        chance = sample.chances[:, 0] if curve.sweep.is_annual else sample.chance(annual=False)
        w = deciding.w * (level * weights / sample.totals(deciding.w * chance).clamp_min(TINY**0.5))[sample.group]
        # Points are taken in proportion to their station's weight, but all stations stay in view of the probes.
        sizes = torch.tensor(list(sample.sizes.values()))
        priority = ((weights + 0.25 / len(weights)) / sizes)[sample.group]
        count = min(self.plain.samples, len(w))
        rows = resample(rng, priority, count)[torch.randperm(count, generator=rng)]
        points = Sample(deciding.u[rows], (w[rows] * priority.sum() / (count * priority[rows])).clamp_min(TINY))

        judged = list(one.curve.judged.values())
        factors = level * weights / torch.tensor([max(float(pf.central.mean()), TINY) for pf in judged], dtype=FLOAT)
        parts = (factors @ torch.stack([getattr(pf, part) for pf in judged]) for part in ("central", "low", "high"))
        central, low, high = (part.clamp_max(1.0) for part in parts)
        return self._of(one, points, Probability(central, low, high, 0.0))

    def _at_stated(self, one: Pass, curve: Curve) -> Estimate:
        station = one.proposal.axis.stated
        (u, w), rows = one.sample.deciding(annual=curve.sweep.is_annual), one.sample.stations == station
        points = Sample(u[rows], w[rows].clamp_min(TINY)).first(self.plain.samples)
        if curve.sweep.is_annual:  # a history that has failed before does not count
            mass = points.w @ one.sample.chances[rows][: len(points.w), 0]
            points = Sample(points.u, points.w * (curve.judged[station].mean / mass.clamp_min(TINY)).clamp(TINY, 1e3))
        estimate = self._of(one, points, one.curve.judged[station])
        return replace(
            estimate, draws=estimate.draws._replace(pf=curve.judged[station], quantity=curve.judged[station])
        )

    def _of(self, one: Pass, sample: Sample, pf: Probability) -> Estimate:
        belief, quantity, draws = one.belief, Quantity(), one.draws.shared._replace(pf=pf, quantity=pf)
        moments = limit_state_moments(belief, sample.u, one.epistemic_samples)
        parts = sensitivity(belief, draws, moments, sample.w, quantity)
        part = sample.first(self.token if self.plain.sigma_samples else self.plain.samples)
        figures = unscented(belief, part, self.plain.tau, self.plain.sigma_kept)
        mixture = one.proposal.mixture
        return Estimate(
            sample, one.epistemic_samples, quantity, moments, mixture, figures, draws, parts, updating=one.updating
        )


def _within(sizes: dict[int, int], most: float, *, fewest: int) -> dict[int, int]:
    share = min(most / max(sum(sizes.values()), 1), 1.0)
    return {station: max(int(share * size), fewest) for station, size in sizes.items()}
