"""Where a probe refutes the most hypotheses of a missed failure mode, in a node's own normal coordinates."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Generator, Tensor
from torch.nn.functional import normalize

from sbed.belief.surrogates.results import FEW_INPUTS
from sbed.design.candidates import workable
from sbed.design.vetoes.inferred_modes import OVERSHOOT
from sbed.design.vetoes.missed_modes import LIKELIEST, MissedModes
from sbed.design.vetoes.node_view import MOST_MARGIN, NodeView
from sbed.estimate.probability import index_of
from sbed.numerics.sampling import directions, normal, resample, uniform

SCORED = 2048  # of the surviving hypotheses
PLACES = 128  # far ones that are tried, and as many again along suspected directions
MOST_INPUTS = 12  # that count towards the number of probes and their reach
# A far probe lies this many standard deviations past the hypotheses' boundaries, and so many more for each input after
# the second, with no input beyond the first reach.
BEYOND, FURTHER = 1.5, 0.45
PAST_TIP = 0.1
# In many inputs the best places are moved towards the hypotheses that they only just miss, in a few rounds.
IMPROVEMENTS, IMPROVED, TRIALS, JITTER = 3, 12, 5, 0.5
LEAD = 0.15  # relative margin below the known modes' planes, from which a result may lie on another branch
FLAT_REACH = (1.0, 1.7)  # times the far reach, from the first probe of a plateau to the last


@dataclass(frozen=True)
class ProbeEffort:
    """How hard the probes look."""

    hypotheses: int
    worth: float  # the share of them that a probe of ordinary price must be able to refute
    most: float  # probes,
    per_input: float = 0.0  # and this many more for each input
    narrowing: float = 0.0  # in few inputs a gap holds a share that falls as this power of the inputs after the first
    checks: float = 0.8  # in many inputs, the share of the hypotheses that are like an engineer's check
    slack: float = 0.0  # of relative margin, by which a check that is not quite a plane may pass under a result
    least: int = 0  # probes; in many inputs nothing else has tested the surrogate far from its results

    def worth_in(self, rank: int) -> float:
        return self.worth / max(rank - 1, 1) ** self.narrowing

    def most_in(self, rank: int) -> int:
        return int(self.most + self.per_input * min(rank, MOST_INPUTS))


class Places(NamedTuple):
    t: Tensor  # (C, r)
    options: Tensor  # (C, d) as the decision's inputs
    margin: Tensor  # (C,)
    worth: Tensor  # (C,) the share of all hypotheses that a result there can refute


def most_refuting(
    view: NodeView, modes: Tensor, size: float, effort: ProbeEffort, rng: Generator
) -> tuple[Tensor | None, float]:
    """The place, and the share of all hypotheses that it can refute."""
    space, rank = view.space, view.space.rank
    hypotheses, weight = _surviving(view, modes, size, effort, rng)
    if not weight.sum() > 0:
        return None, 0.0

    def judged(t: Tensor) -> Places:
        options, own = view.placed(t)
        t, margin = space.coordinates(own), view.margin(own)
        refuted = hypotheses.refuted_weight(t, margin, weight)
        return Places(t, options, margin, _works(view, options) * refuted / effort.hypotheses)

    # Far out a probe tests many hypotheses at once; at a tip it tests how near a mode seen from afar comes.
    reach, radius = _reach(size, rank)
    suspected = hypotheses.take(resample(rng, weight, PLACES // 2))
    tips = suspected.direction * (suspected.distance[:, None] + PAST_TIP)
    far = torch.cat([directions(rng, PLACES, rank) * radius, suspected.direction * reach])
    places = judged(torch.cat([far, tips]).clamp(-reach, reach))
    for _ in range(IMPROVEMENTS * (rank > FEW_INPUTS)):
        best = places.worth.topk(IMPROVED).indices
        pull = hypotheses.pull(places.t[best], places.margin[best], weight).repeat(TRIALS, 1)
        moved = places.t[best].repeat(TRIALS, 1) + radius * uniform(rng, len(pull), 1) * pull
        moved = normalize(moved + JITTER * normal(rng, *moved.shape)) * radius
        places = Places(*map(torch.cat, zip(places, judged(moved.clamp(-reach, reach)), strict=True)))
    return places.options[places.worth.argmax()], float(places.worth.max())


def off_plateau(view: NodeView, size: float, progress: float, rng: Generator) -> Tensor | None:
    """While all results are the same: ever further out, in the direction least like those tried."""
    space = view.space
    reach, radius = _reach(size, space.rank)
    radius *= FLAT_REACH[0] + (FLAT_REACH[1] - FLAT_REACH[0]) * progress
    options, own = view.placed((directions(rng, PLACES, space.rank) * radius).clamp(-reach, reach))
    gaps = torch.cdist(space.coordinates(own), space.coordinates(view.surrogate.x)).amin(1)
    gaps = gaps * workable(view.belief, view.decision, options)
    return options[gaps.argmax()] if gaps.max() > PAST_TIP else None


def _reach(size: float, rank: int) -> tuple[float, float]:
    """Of one input, and of all together."""
    reach = index_of(min(size, LIKELIEST)) + BEYOND
    return reach, reach + FURTHER * min(max(rank - 2, 0), MOST_INPUTS)


def _surviving(
    view: NodeView, modes: Tensor, size: float, effort: ProbeEffort, rng: Generator
) -> tuple[MissedModes, Tensor]:
    space, surrogate, results = view.space, view.surrogate, view.surrogate.x
    sides = view.sides(modes) if space.rank > FEW_INPUTS else None
    prior = MissedModes.of(size, space, sides, view.decision.on_failure == "unsafe", effort.hypotheses, effort.checks)
    t, margin, bears = space.coordinates(results), view.margin(results), view.bears_on(results)
    # Where the surrogate has branches, it already follows the results that lie on others.
    leads = _leads(t, margin, modes) & (space.rank <= FEW_INPUTS or (surrogate.branches == 1 and view.is_rough))
    if effort.slack:
        is_bound = torch.nn.functional.pad(surrogate.data.bound != 0, (0, len(t) - len(surrogate.data.y)))
        margin = torch.where(is_bound | (margin < 0), margin, (margin - effort.slack).clamp_min(0.0))
    hypotheses, weight = prior.surviving(t[bears], margin[bears], leads[bears])
    if len(weight) > SCORED:
        hypotheses, weight = hypotheses.take(resample(rng, weight, SCORED)), (weight.sum() / SCORED).expand(SCORED)
    if not len(weight):
        return hypotheses, weight
    options, own = view.placed(hypotheses.direction * (hypotheses.distance[:, None] + PAST_TIP))
    stands = (view.limit_state(own)[1:] > 0) * _works(view, options)  # where it fails already, a mode adds nothing
    return hypotheses, weight * stands


def _leads(t: Tensor, margin: Tensor, modes: Tensor) -> Tensor:
    """The results well below the planes of the known modes: each may lie on a branch that fails elsewhere."""
    distance = modes.norm(dim=1).clamp_min(1.0)
    planes = (1 - t @ modes.T / (distance * (distance - OVERSHOOT))).clamp_max(MOST_MARGIN)
    return margin < (planes.amin(1) if len(modes) else 1.0) - LEAD


def _works(view: NodeView, x: Tensor) -> Tensor:
    """The chance that an experiment at the decision's inputs x gives a result."""
    classifier = view.belief.classifiers.get(view.decision.name)
    return workable(view.belief, view.decision, x) * (1.0 if classifier is None else 1 - classifier.chance(x))
