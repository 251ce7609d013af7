"""The limit state and its doubt at sample points, in W epistemic_samples.

A world fixes the parameters and one member of each surrogate. Within it g is taken as linear in the surrogates.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Generator, Tensor
from torch.special import log_ndtr, ndtri

from sbed.belief.belief import Belief, stack
from sbed.belief.surrogates.ensemble import MEMBERS
from sbed.numerics.sampling import FLOAT, uniform

FAR = 40.0  # standard deviations beyond which a normal tail is zero in floating point
SECANT = 3.0  # standard deviations at which slopes are taken: far enough to notice a branch of min or max


def draw_epistemic_samples(belief: Belief, rng: Generator) -> Tensor:
    """The parameters' e in each world, (W, 1, P): stratified, and widened to reach the tails that decide a verdict."""
    count = belief.parameters.count
    if not count:
        return torch.zeros(belief.members, 1, 0, dtype=FLOAT)
    return 1.3 * ndtri((uniform(rng, MEMBERS, 1, count).argsort(0).to(FLOAT) + 0.5) / MEMBERS)


@dataclass(frozen=True)
class LimitStateMoments:
    """Every tensor is (W, N)."""

    g: Tensor  # at the surrogates' medians
    std: Tensor
    eta: Tensor  # standard deviations by which the point is safe
    loadings: Mapping[str, Tensor]  # correlation of g with each surrogate at the point
    unknown: Tensor  # the chance that g cannot be had: the solver breaks, or a formula is undefined
    unsafe: Tensor  # the chance that the solver breaks where that means failure
    values: Mapping[str, Tensor]  # of the graph; these only broadcast to (W, N)

    @cached_property
    def chance(self) -> Tensor:
        """Of failure."""
        return 0.5 * torch.erfc(self.eta.clamp(-20.0, 20.0) * 0.5**0.5)

    @cached_property
    def density(self) -> Tensor:
        """φ(η) where an experiment could tell: how much the chance of failure moves with the surrogates."""
        return (
            (-0.5 * self.eta.square().clamp_max(400.0)).exp()
            * (1 - self.unknown - self.unsafe).clamp_min(0.0)
            * 0.39894228
        )

    def log_interest(self) -> Tensor:
        """The log chance of failure or breakdown. It keeps the order of points far from failing."""
        broken = self.unknown + self.unsafe
        interest = log_ndtr(-self.eta)
        return interest.maximum(broken.log()) if broken.any() else interest

    def pooled(self) -> tuple[Tensor, Tensor]:
        """η and the standard deviation, (N,), with the epistemic samples pooled into one Gaussian."""
        std = (self.std.square().mean(0) + self.g.var(0, correction=0)).sqrt()
        return (self.g.mean(0) / std).nan_to_num(FAR).clamp(-FAR, FAR), std

    def inputs(self, names: tuple[str, ...]) -> Tensor:
        """(W, N, d)"""
        return stack(self.values, names).expand(*self.g.shape, -1)


def limit_state_moments(belief: Belief, u: Tensor, epistemic_samples: Tensor, level: float = 0.0) -> LimitStateMoments:
    """At points u, (N, D) or (W, N, D), where g ≤ level counts as failure."""
    parameters, shape = belief.parameters.at(epistemic_samples), (len(epistemic_samples), u.shape[-2])
    if list(belief.surrogates) == [belief.problem.limit_state.name]:
        values, g, std, eta, loadings = _of_one_surrogate(belief, u, parameters, level)
    else:
        values, g, std, eta, loadings = _through_graph(belief, u, parameters, level, shape)
    unknown = belief.broken(values, unsafe=False).maximum(g.isnan().to(FLOAT))
    return LimitStateMoments(
        g.expand(shape),
        std.expand(shape),
        eta.nan_to_num(1e12).clamp(-1e12, 1e12).expand(shape),
        {name: loading.expand(shape) for name, loading in loadings.items()},
        unknown.expand(shape),
        belief.broken(values, unsafe=True).expand(shape),
        values,
    )


Parts = tuple[dict[str, Tensor], Tensor, Tensor, Tensor, dict[str, Tensor]]


def _of_one_surrogate(belief: Belief, u: Tensor, parameters: Mapping[str, Tensor], level: float) -> Parts:
    """Exact, where the limit state is the only surrogate."""
    ((name, surrogate),) = belief.surrogates.items()
    inputs = {source for decision in belief.evaluations for source in decision.inputs}
    node = belief.problem.nodes[name]
    known = belief.problem.nodes.keys() & inputs.union(node.inputs)
    values = belief.nodes(belief.model.variables(u, parameters), lambda k, x: belief.surrogates[k].value(x), known)
    mean, std = surrogate.predict(stack(values, node.inputs))
    g = values[name] = surrogate.outputs.output(mean)
    eta = (mean - surrogate.outputs.latent(torch.tensor(level, dtype=FLOAT))) / std
    return values, g, std * surrogate.outputs.slope(g), eta, {name: torch.ones((), dtype=FLOAT)}


def _through_graph(
    belief: Belief, u: Tensor, parameters: Mapping[str, Tensor], level: float, shape: tuple[int, int]
) -> Parts:
    count = len(belief.surrogates)
    axes = SECANT * torch.eye(count, dtype=FLOAT)
    shifts = dict(zip(belief.surrogates, torch.cat([axes.new_zeros(count, 1), axes, -axes], 1), strict=True))
    values = belief.graph(u, parameters, lambda k, x: belief.surrogates[k].value(x, shifts[k][:, None, None]))
    shifted = belief.model.limit_state(values).expand(2 * count + 1, *shape)
    g = shifted[0]
    up, down = (
        ((shifted[1 : count + 1] - g) / SECANT).nan_to_num(0.0),
        ((g - shifted[count + 1 :]) / SECANT).nan_to_num(0.0),
    )
    # Alone, a surrogate matters by its move towards the boundary. Among others it may matter only jointly, as in a
    # parallel system, and its larger move stands in for that.
    use_up = (up * (g - level) < 0) if count == 1 else up.abs() > down.abs()
    slopes = torch.where(use_up, up, down)
    floor = 1e-9 * float(g.abs().nan_to_num(0.0, 0.0, 0.0).median()) + 1e-150
    std = (slopes.square().sum(0) + floor**2).sqrt()
    eta = torch.where((g == level) & (std < 2 * floor), -1e9, (g - level) / std)
    centre = {name: value[0] if value.ndim == 3 else value for name, value in values.items()}
    return centre, g, std, eta, dict(zip(belief.surrogates, slopes / std, strict=True))
