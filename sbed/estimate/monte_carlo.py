"""Double-loop Monte Carlo: each event's probability under each of J joint draws of all that is unknown."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.surrogates.paths import Paths
from sbed.estimate.cases import Cases, CaseSample
from sbed.estimate.joint_draws import DrawSize, JointDraws
from sbed.estimate.probability import Probability, typical_error
from sbed.estimate.proposals import Sample
from sbed.estimate.pruning import PrunedSample, is_likely
from sbed.estimate.quantity import Quantity
from sbed.estimate.unseen_branches import unseen_branches
from sbed.estimate.updating import Updating
from sbed.numerics.sampling import FLOAT

BLOCK = 100_000  # values of g at a time
FEWEST_IN_BLOCK = 64  # points


class Draws(NamedTuple):
    """Each event's probability under J posterior draws, and the draws themselves."""

    events: tuple[Probability, ...]
    quantity: Probability  # the one that the run stops on, which is pf itself unless the spec asks for another
    e: Tensor  # (J, P) the parameters of each draw
    paths: Mapping[str, Paths] = {}  # the surrogates of each draw

    @property
    def pf(self) -> Probability:
        return self.events[0]

    def changed(self, change: Callable[[Probability], Probability]) -> "Draws":
        events = tuple(map(change, self.events))
        return self._replace(events=events, quantity=events[0] if self.quantity is self.pf else change(self.quantity))


def draw(
    belief: Belief,
    cases: Cases,
    pruned: PrunedSample,
    epistemic_samples: Tensor,
    quantity: Quantity,
    size: DrawSize,
    rng: Generator,
    *,
    z: Tensor | None = None,
    updating: Updating | None = None,
) -> Draws:
    """Each event's probability under joint draws of the surrogates and parameters, summed over the sample.

    With `z` (draws, P) the draws are at these parameters, in their order, and not at the posterior's.
    """
    sample, worth, tally = pruned
    pooled = Sample(sample.u, sample.w @ worth)
    joint = JointDraws(belief, pooled, epistemic_samples, quantity, size, rng, z=z, updating=updating)
    # Σ w over the points that count; the same with the hidden ones as safe, and as failed; and Σ w².
    sums, depths = torch.zeros(4, joint.count, len(worth), dtype=FLOAT), []
    for block in sample.blocks(max(FEWEST_IN_BLOCK, BLOCK // joint.count)):
        g, (counts, *bounds) = _outcomes(joint, block)
        central, square = (counts.to(FLOAT) @ torch.cat([block.w, block.w.square()], 1)).chunk(2, 1)
        sums += torch.stack([central, *([bound.to(FLOAT) @ block.w for bound in bounds] or [central] * 2), square])
        if quantity.needs_depth:
            depths.append(g)

    if tally:
        totals, weight, errors = sums[:3] + tally.sure, tally.weight, tally.errors(cases.are_whole)
    else:
        totals, weight, errors = sums[:3], sample.w.sum(0), typical_error(sums[0], sums[3], (sample.w > 0).sum(0))
    totals = torch.where(cases.are_whole & is_likely(totals, weight), totals / weight, totals)
    totals, errors = cases.reported(totals, errors)
    events = tuple(
        Probability(central, low, high, error)
        for (central, low, high), error in zip(totals.clamp_max(1.0).permute(2, 0, 1), errors.tolist(), strict=True)
    )
    drawn = Draws(events, quantity.from_draws(depths, sample.w[:, 0], events[0]), joint.e, joint.paths)
    unseen = unseen_branches(belief)
    return drawn.changed(lambda pf: replace(joint.updated(pf), model_cov=unseen))


def _outcomes(joint: JointDraws, sample: CaseSample) -> tuple[Tensor, list[Tensor]]:
    """g and whether each point counts, (J, N); then, if any g is hidden, whether it surely does and whether it may."""
    has_rival, count = sample.has_rival, len(sample.u)
    g, fails, hidden = (part.flatten(0, 1) for part in joint(torch.cat([sample.u, sample.rivals[has_rival]])))

    def counts(surely: Tensor, possibly: Tensor) -> Tensor:
        """By `surely`, except that a rival which bars a point does so by `possibly`."""
        if not has_rival.any():
            return surely
        owner = has_rival.nonzero()[:, 0]
        failing = torch.where(sample.must_be_first[owner], possibly[:, count:], surely[:, count:])
        by_rival = torch.zeros(len(g), count, dtype=torch.uint8).index_add_(1, owner, failing.byte()) > 0
        return torch.where(sample.must_be_first, surely[:, :count] & ~by_rival, surely[:, :count] | by_rival)

    if not hidden.any():
        return g, [counts(fails, fails)]
    low, high = fails & ~hidden, fails | hidden
    return g, [counts(fails, fails), counts(low, high), counts(high, low)]
