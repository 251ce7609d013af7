"""A history reduced to the steps that decide it: its last, and the worst of those before.

It has failed if either has, and first fails in its last step if only that has. Steps are ranked by the surrogates'
medians. A posterior draw moves neighbouring steps nearly alike, so its own worst step differs only to second order.
Shapes: W epistemic samples, N histories, S steps, D variables.
"""

import torch
from torch import Tensor

from sbed.belief.belief import Belief, stack
from sbed.estimate.sweep.axis import Axis
from sbed.estimate.sweep.proposal import Histories
from sbed.numerics.linalg import TINY, median_along
from sbed.numerics.sampling import FLOAT, even_normal, generator
from sbed.problem.graph import ancestors

TRIALS, TRIAL_WIDTH = 8, 1.5  # histories on which the knots are chosen, and their scatter in standard deviations
KNOT_ERROR = 0.04  # of an output's typical range over time
MOST_KNOTS = 64  # beyond which every step is one
ROUND_OFF = 1e-9


class WorstSteps:
    """For the ranking alone, a surrogate of lasting variables is evaluated at a few knots and interpolated in time."""

    def __init__(self, belief: Belief, axis: Axis, epistemic_samples: Tensor) -> None:
        self._belief, self._axis = belief, axis
        self._parameters = belief.parameters.at(epistemic_samples)
        problem = belief.problem
        self._lasting = [n for n in belief.surrogates if ancestors(problem, [n]).isdisjoint(axis.sweep.renewed)]
        self._knots = self._find_knots() if self._lasting and axis.sweep.renewed else torch.zeros(0).long()

    def __call__(self, histories: Histories) -> Tensor:
        """(N, R, D), the last step first. Parameters move the worst step, so then the earliest and latest are kept."""
        if histories.renewals is None:
            return histories.u[:, None]
        axis, steps = self._axis, torch.arange(histories.renewals.shape[1])
        u = axis.placed(histories.u[:, None].expand(-1, len(steps), -1), axis.scores(steps))
        u[..., axis.renewed] = histories.renewals
        g = self._margins(u).masked_fill(steps >= histories.stations[:, None], torch.inf)
        worst = g.argmin(-1).sort(0).values
        worst = worst[[0, len(worst) // 2, -1]] if self._belief.parameters.count else worst
        return torch.cat([histories.u[:, None], u[torch.arange(len(u))[:, None], worst.T]], 1)

    def _realise(self, name: str, x: Tensor) -> Tensor:
        belief = self._belief
        return belief.surrogates[name].value(x) if belief.parameters.count else belief.typical(name, x)

    def _margins(self, u: Tensor) -> Tensor:
        """(W or 1, N, S). A step whose g cannot be had ranks between the safe and the failed."""
        belief, (count, steps, _) = self._belief, u.shape
        values = belief.model.variables(u.flatten(0, 1), self._parameters)
        knots = torch.cat([self._knots[self._knots < steps - 1], torch.tensor([steps - 1])])
        if self._lasting and len(knots) < steps:
            sparse = belief.model.variables(u[:, knots].flatten(0, 1), self._parameters)
            sparse = belief.nodes(sparse, self._realise, self._lasting)
            spread = _interpolation(knots, steps)
            for name in self._lasting:
                values[name] = (_by_history(sparse[name], count, len(knots)) @ spread).flatten(-2)
        inputs = {name for decision in belief.evaluations for name in decision.inputs} if belief.classifiers else set()
        values = belief.nodes(values, self._realise, belief.problem.limit_state.names | inputs)
        g = belief.model.limit_state(values).nan_to_num(TINY)
        if belief.classifiers:
            g = torch.where(belief.broken(values) > 0.5, g.clamp_max(TINY), g)
        for name, edge in belief.collapses.items():
            x = stack(values, belief.problem.decisions[name].inputs).nan_to_num(0.0)
            g = torch.where(median_along(edge.value(x), -2) > 0, -torch.inf, g)
        return _by_history(g, count, steps).reshape(-1, count, steps)

    def _find_knots(self) -> Tensor:
        """Added one by one where straight lines miss some trial history the most, as at a repair."""
        belief, axis = self._belief, self._axis
        trials = TRIAL_WIDTH * even_normal(generator("knots"), TRIALS, len(axis.renewed))
        u = axis.placed(trials[:, None].expand(-1, axis.size, -1), axis.scores(torch.arange(axis.size))).flatten(0, 1)
        values = belief.nodes(belief.model.variables(u, self._parameters), self._realise, self._lasting)
        outputs = [_by_history(values[name].nan_to_num(0.0, 0.0, 0.0), TRIALS, axis.size) for name in self._lasting]
        paths = torch.cat(
            [
                (each / ((each.amax(-1) - each.amin(-1)).mean() + ROUND_OFF * each.abs().max() + TINY)).flatten(0, -2)
                for each in outputs
            ]
        )
        knots = torch.tensor([0, axis.size - 1])
        while len(knots) < min(MOST_KNOTS, axis.size):
            errors = (paths[:, knots] @ _interpolation(knots, axis.size) - paths).abs().amax(0)
            if errors.max() <= KNOT_ERROR:
                return knots
            knots = torch.cat([knots, errors.argmax()[None]]).sort().values
        return torch.arange(axis.size)


def _by_history(values: Tensor, count: int, steps: int) -> Tensor:
    return values.expand(*values.shape[:-1], count * steps).unflatten(-1, (count, steps))


def _interpolation(knots: Tensor, steps: int) -> Tensor:
    """The matrix (knots, steps) that joins values at the knots by straight lines."""
    each = torch.arange(steps)
    right = torch.searchsorted(knots, each).clamp(1, len(knots) - 1)
    share = (each - knots[right - 1]).to(FLOAT) / (knots[right] - knots[right - 1])
    matrix = torch.zeros(len(knots), steps, dtype=FLOAT)
    matrix[right - 1, each], matrix[right, each] = 1 - share, share
    return matrix
