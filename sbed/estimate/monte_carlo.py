"""Double-loop Monte Carlo: the failure probability under each of J joint draws of all that is unknown."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.surrogates.paths import Paths
from sbed.estimate.joint_draws import DrawSize, JointDraws
from sbed.estimate.probability import Probability, typical_error
from sbed.estimate.pruning import PrunedSample
from sbed.estimate.quantity import Quantity
from sbed.estimate.updating import Updating
from sbed.numerics.linalg import product
from sbed.numerics.sampling import FLOAT

BLOCK = 250_000  # values of g at a time
FEWEST_IN_BLOCK = 64  # points


class Draws(NamedTuple):
    pf: Probability
    quantity: Probability  # the one that the run stops on, which is pf itself unless the spec asks for another
    e: Tensor  # (J, P) the parameters of each draw
    paths: Mapping[str, Paths] = {}  # the surrogates of each draw

    def changed(self, change: Callable[[Probability], Probability]) -> "Draws":
        pf = change(self.pf)
        return self._replace(pf=pf, quantity=pf if self.quantity is self.pf else change(self.quantity))


def draw(
    belief: Belief,
    pruned: PrunedSample,
    epistemic_samples: Tensor,
    quantity: Quantity,
    size: DrawSize,
    rng: Generator,
    *,
    z: Tensor | None = None,
    updating: Updating | None = None,
) -> Draws:
    """With `z` (draws, P) the draws are at these parameters, in their order, and not at the posterior's."""
    sample = pruned.sample
    joint = JointDraws(belief, sample, epistemic_samples, quantity, size, rng, z=z, updating=updating)
    sums, depths = torch.zeros(4, *joint.shape, dtype=FLOAT), []
    for u, w in sample.blocks(max(FEWEST_IN_BLOCK, BLOCK // joint.count)):
        g, fails, hidden = joint(u)
        sums += _weighted_sums(fails, hidden, w)
        if quantity.needs_depth:
            depths.append(g.flatten(0, 1))

    sums = sums.flatten(1)
    error = typical_error(sums[0], sums[3], len(sample.w)) if pruned.sampling_cov is None else pruned.sampling_cov
    totals = sums[:3] + pruned.sure
    central, low, high = totals.clamp_max(1.0)
    pf = Probability(central, low, high, error)
    return Draws(pf, quantity.from_draws(depths, sample.w, pf), joint.e, joint.paths).changed(joint.updated)


def _weighted_sums(fails: Tensor, hidden: Tensor, w: Tensor) -> Tensor:
    """Σ w over the failing points; the same with the hidden ones as safe, and as failed; and Σ w²."""
    central, square = product(fails.to(FLOAT), torch.stack([w, w.square()], 1)).unbind(-1)
    if not hidden.any():
        return torch.stack([central, central, central, square])
    return torch.stack([central, (fails & ~hidden).to(FLOAT) @ w, (fails | hidden).to(FLOAT) @ w, square])
