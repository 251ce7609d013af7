"""Double-loop Monte Carlo: the failure probability under each of J = R × B joint draws of all that is unknown.

Draw (r, b) takes member b of every surrogate, and is one function over all points.
"""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.surrogates.paths import Paths
from sbed.estimate.limit_state import limit_state_moments
from sbed.estimate.probability import Probability, typical_error
from sbed.estimate.proposals import Sample
from sbed.estimate.pruning import PrunedSample
from sbed.estimate.quantity import Quantity
from sbed.numerics.linalg import TINY, product
from sbed.numerics.sampling import FLOAT, normal, resample, uniform

FEW_MEMBERS = 1.3  # widens the doubt on a jump's place, which only the members' differences show
BLOCK = 250_000  # values of g at a time
FEWEST_IN_BLOCK = 64  # points
POINTS_PER_ANCHOR = 6  # from which the anchors are chosen


class Draws(NamedTuple):
    pf: Probability
    quantity: Probability  # the one that the run stops on, which is pf itself unless the spec asks for another
    e: Tensor  # (J, P) the parameters of each draw


class DrawSize(NamedTuple):
    draws: int  # about this many
    anchors: int  # where each surrogate is drawn exactly


def draw(
    belief: Belief, pruned: PrunedSample, epistemic_samples: Tensor, quantity: Quantity, size: DrawSize, rng: Generator
) -> Draws:
    sample, members = pruned.sample, belief.members
    certain = not (belief.epistemic_dimension or belief.classifiers)
    repeats = 1 if certain else max(size.draws // members, 2)
    count = repeats * members
    e, z = belief.parameters.draw(count, rng)
    order = uniform(rng, count).argsort()  # so that no member gets a corner of the parameters to itself
    parameters = belief.model.parameters(z[order].reshape(repeats, members, 1, belief.parameters.count))
    paths = _paths(belief, sample, epistemic_samples, quantity, repeats, size.anchors, rng)
    reach = (uniform(rng, count).argsort().reshape(repeats, members, 1) + 0.5) / count

    sums, depths = torch.zeros(4, repeats, members, dtype=FLOAT), []
    for u, w in sample.blocks(max(FEWEST_IN_BLOCK, BLOCK // count)):
        values = belief.graph(u, parameters, lambda name, x: paths[name](x))
        g = belief.model.limit_state(values).expand(repeats, members, len(u))
        fails, hidden = g <= 0, g.isnan()
        if belief.classifiers:  # how far a broken region reaches towards the successes differs from draw to draw
            fails = fails | (belief.broken(values, unsafe=True) > reach)
            hidden = hidden | (belief.broken(values, unsafe=False) > reach)
        sums += _weighted_sums(fails, hidden, w)
        if quantity.needs_depth:
            depths.append(g.flatten(0, 1))

    sums = sums.flatten(1)
    error = typical_error(sums[0], sums[3], len(sample.w)) if pruned.sampling_cov is None else pruned.sampling_cov
    totals = sums[:3] + pruned.sure
    if any(surrogate.jumps for surrogate in belief.surrogates.values()):
        totals = totals * _beyond_members(totals[0].view(repeats, members), rng)
    central, low, high = totals.clamp_max(1.0)
    pf = Probability(central, low, high, error)
    return Draws(pf, quantity.from_draws(depths, sample.w, pf), e[order])


def _weighted_sums(fails: Tensor, hidden: Tensor, w: Tensor) -> Tensor:
    """Σ w over the failing points; the same with the hidden ones as safe, and as failed; and Σ w²."""
    central, square = product(fails.to(FLOAT), torch.stack([w, w.square()], 1)).unbind(-1)
    if not hidden.any():
        return torch.stack([central, central, central, square])
    return torch.stack([central, (fails & ~hidden).to(FLOAT) @ w, (fails | hidden).to(FLOAT) @ w, square])


def _beyond_members(pf: Tensor, rng: Generator) -> Tensor:
    """Factors on the draws (R, B) that stretch the members' differences to a Student law.

    Only the members differ on where a jump lies. So few understate the doubt, most of all when a run stops on them.
    """
    own = pf.mean(0) + 0.1 * pf.mean() + TINY
    stretch = FEW_MEMBERS * normal(rng, *pf.shape, max(len(own) - 1, 1)).square().mean(-1).rsqrt()
    return (1 + (stretch - 1) * (own / own.mean()).log()).clamp(0.2, 5.0).flatten()


def _paths(
    belief: Belief,
    sample: Sample,
    epistemic_samples: Tensor,
    quantity: Quantity,
    repeats: int,
    anchors: int,
    rng: Generator,
) -> dict[str, Paths]:
    """Anchors go where the surrogates' doubt moves the probability."""
    if not belief.surrogates or not len(sample.w):
        return {}
    some = torch.linspace(0, len(sample.w) - 1, min(len(sample.w), POINTS_PER_ANCHOR * anchors)).long()
    at = limit_state_moments(belief, sample.u[some], epistemic_samples, quantity.level)
    interest = (quantity.interest(at) * sample.w[some] + TINY).sqrt()
    chosen = resample(rng, (interest / interest.sum(1, keepdim=True)).T.flatten(), anchors).unique()
    paths = {}
    for name, surrogate in belief.surrogates.items():
        x = at.inputs(belief.problem.nodes[name].inputs)[chosen % len(interest), chosen // len(interest)]
        x = torch.where(x.isfinite(), x, belief.spaces[name].centre).unique(dim=0)
        paths[name] = Paths(surrogate, x, repeats, belief.members, rng)
    return paths
