"""Double-loop Monte Carlo: the failure probability under each of J = R × B joint draws of all that is unknown.

Draw (r, b) takes member b of every surrogate, and is one function over all points.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief, stack
from sbed.belief.surrogates.paths import Paths
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.estimate.limit_state import limit_state_moments
from sbed.estimate.probability import Probability, typical_error
from sbed.estimate.proposals import Sample
from sbed.estimate.pruning import PrunedSample
from sbed.estimate.quantity import Quantity
from sbed.estimate.updating import Updating
from sbed.numerics.linalg import TINY, product
from sbed.numerics.sampling import FLOAT, resample, uniform

BLOCK = 250_000  # values of g at a time
FEWEST_IN_BLOCK = 64  # points
POINTS_PER_ANCHOR = 6  # from which the anchors are chosen


class Draws(NamedTuple):
    pf: Probability
    quantity: Probability  # the one that the run stops on, which is pf itself unless the spec asks for another
    e: Tensor  # (J, P) the parameters of each draw
    paths: Mapping[str, Paths] = {}  # the surrogates of each draw

    def changed(self, change: Callable[[Probability], Probability]) -> "Draws":
        pf = change(self.pf)
        return self._replace(pf=pf, quantity=pf if self.quantity is self.pf else change(self.quantity))


class DrawSize(NamedTuple):
    draws: int  # about this many
    anchors: int  # where each surrogate is drawn exactly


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
    sample, members = pruned.sample, belief.members
    certain = not (belief.epistemic_dimension or belief.classifiers)
    repeats = 1 if certain else max(size.draws // members, 2)
    count = repeats * members
    e, order = z, torch.arange(count)
    if e is None or z is None:
        e, z = belief.parameters.draw(count, rng)
        order = uniform(rng, count).argsort()  # so that no member gets a corner of the parameters to itself
    parameters = belief.model.parameters(z[order].reshape(repeats, members, 1, belief.parameters.count))
    paths, edges = draw_paths(belief, sample, epistemic_samples, quantity, repeats, size.anchors, rng, updating)
    reach = (uniform(rng, count).argsort().reshape(repeats, members, 1) + 0.5) / count

    sums, depths = torch.zeros(4, repeats, members, dtype=FLOAT), []
    for u, w in sample.blocks(max(FEWEST_IN_BLOCK, BLOCK // count)):
        values = belief.graph(u, parameters, lambda name, x: paths[name](x))
        g = belief.model.limit_state(values).expand(repeats, members, len(u))
        fails, hidden = g <= 0, g.isnan()
        for name, edge in edges.items():
            fails = fails | (edge(stack(values, belief.problem.decisions[name].inputs).nan_to_num(0.0)) > 0)
        if belief.classifiers:  # how far a broken region reaches towards the successes differs from draw to draw
            hidden = hidden | (belief.broken(values) > reach)
        sums += _weighted_sums(fails, hidden, w)
        if quantity.needs_depth:
            depths.append(g.flatten(0, 1))

    sums = sums.flatten(1)
    error = typical_error(sums[0], sums[3], len(sample.w)) if pruned.sampling_cov is None else pruned.sampling_cov
    totals = sums[:3] + pruned.sure
    central, low, high = totals.clamp_max(1.0)
    pf = Probability(central, low, high, error)
    draws = Draws(pf, quantity.from_draws(depths, sample.w, pf), e[order], paths)
    if updating is None:
        return draws
    factors = updating.factors(belief, paths, repeats)
    return draws.changed(lambda probability: probability.scaled(factors))


def _weighted_sums(fails: Tensor, hidden: Tensor, w: Tensor) -> Tensor:
    """Σ w over the failing points; the same with the hidden ones as safe, and as failed; and Σ w²."""
    central, square = product(fails.to(FLOAT), torch.stack([w, w.square()], 1)).unbind(-1)
    if not hidden.any():
        return torch.stack([central, central, central, square])
    return torch.stack([central, (fails & ~hidden).to(FLOAT) @ w, (fails | hidden).to(FLOAT) @ w, square])


def draw_paths(
    belief: Belief,
    sample: Sample,
    epistemic_samples: Tensor,
    quantity: Quantity,
    repeats: int,
    anchors: int,
    rng: Generator,
    updating: Updating | None = None,
) -> tuple[dict[str, Paths], dict[str, Paths]]:
    """Of the surrogates, and of the collapses' edges. Anchors go where each one's uncertainty moves the probability."""
    if not belief.surrogates or not (len(sample.w) or updating):
        return {}, {}
    if not len(sample.w):  # the evidence needs them all the same
        sample = Sample(sample.u.new_zeros(1, belief.model.dimension), sample.w.new_ones(1))
    some = torch.linspace(0, len(sample.w) - 1, min(len(sample.w), POINTS_PER_ANCHOR * anchors)).long()
    at = limit_state_moments(belief, sample.u[some], epistemic_samples, quantity.level)
    interest = (quantity.interest(at) * sample.w[some] + TINY).sqrt()
    chosen = resample(rng, (interest / interest.sum(1, keepdim=True)).T.flatten(), anchors).unique()

    def through(surrogate: Surrogate, names: tuple[str, ...], node: str = "") -> Paths:
        x = at.inputs(names)[chosen % len(interest), chosen // len(interest)]
        x = torch.cat([x, updating.anchors(names, node)]) if updating else x
        x = torch.where(x.isfinite(), x, surrogate.x[0]).unique(dim=0)
        return Paths(surrogate, x, repeats, belief.members, rng)

    return (
        {name: through(each, belief.problem.nodes[name].inputs, name) for name, each in belief.surrogates.items()},
        {name: through(each, belief.problem.decisions[name].inputs) for name, each in belief.collapses.items()},
    )
