"""A curve of probabilities: where it crosses a target, and how far it is from being known well enough."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

from sbed.estimate.probability import INDEX_RANGE, Probability
from sbed.problem.types import Problem, Stop, Sweep

BELOW_TARGET, NO_TARGET_FLOOR = 0.1, 1e-5  # smaller probabilities need not be known to a share of themselves
AWAY_FROM_CROSSING = 2.0  # times stop.cov
CLEAR = 2.5  # sampling errors from the target, nearer than which a change of side may be noise


def index_of(pf: float) -> float:
    return -NormalDist().inv_cdf(min(max(pf, INDEX_RANGE[0]), INDEX_RANGE[1]))


def floor_of(stop: Stop) -> float:
    return NO_TARGET_FLOOR if stop.target is None else BELOW_TARGET * stop.target


class Point(NamedTuple):
    mean: float
    error: float  # relative, from sampling


class Crossing(NamedTuple):
    left: int  # the stations between which it lies
    right: int
    share: float  # of the way from the one to the other
    rises: bool

    @property
    def nearest(self) -> int:
        return self.left if self.share < 0.5 else self.right


def _share(left: float, right: float, target: float) -> float:
    """Of the way at which β, taken as linear, meets the target."""
    change = index_of(right) - index_of(left)
    return min(max((index_of(target) - index_of(left)) / change, 0.0), 1.0) if change else 0.5


def find_crossings(points: Mapping[int, Point], target: float | None) -> list[Crossing]:
    """One between any two stations that lie clearly on different sides. An end counts as it lies."""
    if target is None:
        return []
    stations = sorted(points)
    above = {station: points[station].mean > target for station in stations}
    clear = [
        station
        for station, (mean, error) in sorted(points.items())
        if station in (stations[0], stations[-1]) or abs(mean - target) > CLEAR * min(error, 0.1) * target
    ]
    crossings = []
    for start, end in pairwise(clear):
        if above[start] != above[end]:
            changes = [(a, b) for a, b in pairwise(stations) if start <= a < end and above[a] != above[b]]
            left, right = changes[len(changes) // 2]
            crossings.append(Crossing(left, right, _share(points[left].mean, points[right].mean, target), above[end]))
    return crossings


def missing_stations(points: Mapping[int, Point], stop: Stop, widest: float, near: float) -> tuple[set[int], set[int]]:
    """At each crossing that has none this near in β; and in each gap over which a β that matters changes too much."""
    stations, floor = sorted(points), floor_of(stop)
    levels = {station: index_of(min(max(point.mean, 0.1 * floor), 0.99)) for station, point in points.items()}
    wanted = set()
    gaps = {(a + b) // 2 for a, b in pairwise(stations) if abs(levels[a] - levels[b]) > widest}
    for crossing in find_crossings(points, stop.target):
        if abs(levels[crossing.nearest] - index_of(stop.target or 0.0)) > near:
            inside = round(crossing.left + crossing.share * (crossing.right - crossing.left))
            wanted.add(min(max(inside, crossing.left + 1), crossing.right - 1))
    return wanted - points.keys(), gaps - points.keys()


def tolerances(points: Mapping[int, Point], stop: Stop, *, crossings: bool = True) -> dict[int, float]:
    """The standard deviation to which each station's probability must be known."""
    crossing = {each.nearest for each in find_crossings(points, stop.target) if crossings}
    return {
        station: stop.cov * (1 if station in crossing else AWAY_FROM_CROSSING) * max(point.mean, floor_of(stop))
        for station, point in points.items()
    }


@dataclass(frozen=True)
class Curve:
    """By station, ascending."""

    problem: Problem
    judged: Mapping[int, Probability]
    beside: Mapping[int, Probability]  # of the cumulative and the annual probability, the one that is not judged

    @property
    def sweep(self) -> Sweep:
        assert self.problem.sweep
        return self.problem.sweep

    def with_means(self, joint: "Curve") -> "Curve":
        """Draws of the parameters give the band, and the same curve with them integrated gives the means."""
        judged, beside = (
            {station: replace(pf, joint=means[station]) for station, pf in own.items()}
            for own, means in ((self.judged, joint.judged), (self.beside, joint.beside))
        )
        return Curve(self.problem, judged, beside)

    @property
    def points(self) -> dict[int, Point]:
        return {station: Point(pf.mean, pf.mean_error) for station, pf in self.judged.items()}

    def excess(self, sampling: float = 0.0) -> dict[int, float]:
        """Each station's standard deviation over its tolerance. Sampling error counts up to this share of that."""
        excess = {}
        for station, tolerance in tolerances(self.points, self.problem.stop).items():
            pf = self.judged[station]
            error = min(pf.sampling_cov * pf.mean / tolerance, sampling)
            excess[station] = math.hypot(pf.spread * (pf.mean + pf.hidden) / tolerance, error)
        return excess

    def value(self, left: int, right: int, share: float) -> float:
        start, end = self.sweep.values[left], self.sweep.values[right]
        return start + share * (end - start)

    def interval(self, crossing: Crossing, target: float) -> tuple[float, float]:
        """As far on either side as the band holds the target, within the range."""
        stations = list(self.judged)
        cut = stations.index(crossing.right)
        lower = self._leaves(stations[cut::-1], target, goes_below=crossing.rises)
        upper = self._leaves(stations[cut - 1 :], target, goes_below=not crossing.rises)
        middle = self.value(crossing.left, crossing.right, crossing.share)
        return min(lower, middle), max(upper, middle)

    def _leaves(self, stations: Sequence[int], target: float, *, goes_below: bool) -> float:
        for near, far in pairwise(stations):
            before, after = (self.judged[station].interval[goes_below] for station in (near, far))
            if (after < target) == goes_below:
                return self.value(near, far, _share(before, after, target))
        return self.sweep.values[stations[-1]]
