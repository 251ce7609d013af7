"""The probability at every station under the same J posterior draws. Shapes: N histories, R steps, G sums."""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.integrated import Integrated
from sbed.estimate.joint_draws import DrawSize, JointDraws
from sbed.estimate.monte_carlo import BLOCK, FEWEST_IN_BLOCK, Draws
from sbed.estimate.probability import Probability, typical_error
from sbed.estimate.proposals import Sample
from sbed.estimate.quantity import Quantity
from sbed.estimate.sweep.sampling import StationSample, given_survival
from sbed.estimate.updating import Updating
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import FLOAT, uniform

TOP_UPS = 3  # rounds in which the chances of being kept share out what is left by those that reach one
ANCHOR_POINTS = 1024  # among which the anchors are chosen


class Kept(NamedTuple):
    """The histories at which the draws are evaluated, by station. The others count by their likelier outcome:

    Σ w f ≈ Σ_all w likelier + Σ_kept w' (f - likelier)
    """

    rows: Tensor
    w: Tensor
    likelier: Tensor  # (N,) one or zero


class CurveDraws(NamedTuple):
    cumulative: dict[int, Probability]  # plain pf, where nothing is renewed
    annual: dict[int, Probability]
    shared: Draws  # for the parameters and surrogates of each draw


def draw_curve(
    belief: Belief,
    sample: StationSample,
    epistemic_samples: Tensor,
    most_kept: dict[bool, dict[int, int]],
    size: DrawSize,
    updating: Updating | None,
    rng: Generator,
) -> CurveDraws:
    """`most_kept` gives the points in doubt for each station, under whether the sum is annual."""
    stations, kinds = list(sample.sizes), sorted(most_kept)
    kept = [_kept(belief, sample, annual, most_kept[annual], rng) for annual in kinds]
    rows, w = torch.cat([part.rows for part in kept]), torch.cat([part.w for part in kept])
    sums = torch.cat([sample.group[part.rows] + place * len(stations) for place, part in enumerate(kept)])

    # Anchors go by each station's relative uncertainty, or those of the largest pf would get them all.
    relative = w / sample.totals(sample.w * sample.chance(annual=False)).clamp_min(TINY)[sample.group[rows]]
    some = torch.linspace(0, len(rows) - 1, min(len(rows), ANCHOR_POINTS)).long()
    places = Sample(sample.deciding(annual=False).u[rows[some]], relative[some].clamp_max(1.0))
    joint = JointDraws(belief, places, epistemic_samples, Quantity(), size, rng, updating=updating)

    totals = torch.zeros(4, joint.count, len(kinds) * len(stations), dtype=FLOAT)
    block = max(FEWEST_IN_BLOCK, BLOCK // (joint.count * sample.u.shape[1]))
    for part in (slice(start, start + block) for start in range(0, len(rows), block)):
        outcomes = _outcomes(joint, sample, rows[part], sums[part] >= len(stations))
        first, last = int(sums[part][0]), int(sums[part][-1])
        weights = torch.nn.functional.one_hot(sums[part] - first) * w[part, None]
        central = outcomes[0].to(FLOAT)
        totals[3, :, first : last + 1] += central @ weights.square()
        totals[: 3 if len(outcomes) == 1 else 1, :, first : last + 1] += central @ weights
        for index, bound in enumerate(outcomes[1:], 1):
            totals[index, :, first : last + 1] += bound.to(FLOAT) @ weights

    rest = [sample.totals(sample.w.index_add(0, part.rows, -part.w) * part.likelier) for part in kept]
    bounds = (totals[:3] + torch.cat(rest)).clamp_min(0.0)
    if True in kinds:
        cumulative, first_failure = bounds.chunk(2, 2)
        bounds = torch.cat([cumulative, given_survival(first_failure, (cumulative - first_failure)[:1])], 2)
    found: dict[bool, dict[int, Probability]] = {True: {}}
    for place, annual in enumerate(kinds):
        points, found[annual] = sample.points(annual=annual), {}
        for column, station in enumerate(stations, place * len(stations)):
            error = points[station].error
            if belief.parameters.count:
                error = typical_error(totals[0, :, column], totals[3, :, column], sample.sizes[station])
            if isinstance(belief.parameters, Integrated):  # its weights rest on a constant that was itself sampled
                error = math.hypot(error, belief.parameters.posterior.density.error)
            central, low, high = bounds[..., column].clamp_max(1.0)
            found[annual][station] = joint.updated(Probability(central, low, high, error))
    any_one = found[False][stations[0]]
    return CurveDraws(found[False], found[True], Draws(any_one, any_one, joint.e, joint.paths))


def _kept(belief: Belief, sample: StationSample, annual: bool, most: dict[int, int], rng: Generator) -> Kept:
    """With parameters no point is beyond doubt, and the sample stays whole."""
    chance, doubt = sample.chance(annual=annual), sample.doubts.amax(1)
    order = (sample.group + 0.5 * chance).argsort(stable=True)
    if belief.parameters.count:
        return Kept(order, sample.w[order], torch.zeros_like(chance))
    if not annual:  # one step that surely fails settles it
        doubt = doubt * ~((sample.doubts == 0) & (sample.chances > 0.5)).any(1)
    likelier, w = (chance > 0.5).to(FLOAT), sample.w

    def shares(priority: Tensor) -> Tensor:
        return priority / sample.totals(priority).clamp_min(TINY)[sample.group]

    # Heavy points that seldom fail make the far draws, and points as light as the failing ones make the usual draws.
    usual = sample.totals(shares(w * likelier) * w)[sample.group]
    priority = shares(w * doubt.sqrt()) + shares(w.minimum(usual) * doubt.sqrt())
    allowed = torch.tensor([most[station] for station in sample.sizes], dtype=FLOAT)[sample.group]
    inclusion = torch.zeros_like(w)
    for _ in range(TOP_UPS):
        left = (allowed - sample.totals(inclusion)[sample.group]).clamp_min(0.0)
        inclusion = (inclusion + left * shares(priority * (inclusion < 1))).clamp_max(1.0)
    marks = (inclusion[order].cumsum(0) + uniform(rng, 1)).floor()
    rows = order[marks.diff(prepend=marks.new_zeros(1)) > 0]
    return Kept(rows, w[rows] / inclusion[rows], likelier)


def _outcomes(joint: JointDraws, sample: StationSample, rows: Tensor, annual: Tensor) -> list[Tensor]:
    """Whether each history counts, (J, n); then, if any step is hidden, whether it surely does and whether it may."""
    u = sample.u[rows]
    _, fails, hidden = joint(u.flatten(0, 1))
    fails, hidden = (each.reshape(joint.count, *u.shape[:2]) for each in (fails, hidden))
    has_past = sample.stations[rows] > 0

    def counts(failing: Tensor, failing_before: Tensor) -> Tensor:
        if u.shape[1] == 1:
            return failing[..., 0]
        first = failing[..., 0] & ~(failing_before[..., 1:].any(-1) & has_past)
        return torch.where(annual, first, failing.any(-1))

    if not hidden.any():
        return [counts(fails, fails)]
    surely, possibly = fails & ~hidden, fails | hidden
    return [counts(fails, fails), counts(surely, possibly), counts(possibly, surely)]
