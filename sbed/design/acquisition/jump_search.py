"""Experiments that locate a jump. The members agree on either side of it and differ on where it lies, so no
look-ahead within a member sees their worth."""

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.estimate.estimate import Estimate
from sbed.estimate.sensitivity import Sensitivity
from sbed.numerics.sampling import resample
from sbed.problem.types import Decision

POINTS = 128
SETTLED = 0.4  # the share of the members' disagreement that one well-placed result removes


def disputed_places(
    belief: Belief, estimate: Estimate, sensitivity: Sensitivity, decision: Decision, rng: Generator
) -> tuple[Tensor, float] | None:
    """Inputs (C, d) whose side matters and is in doubt, the most telling first, and the gain of asking there."""
    at, w, found = estimate.moments, estimate.sample.w, []
    for name in decision.evaluate:
        surrogate = belief.surrogates.get(name)
        if surrogate is None or not surrogate.jumps:
            continue
        sides = surrogate.inputs.sides(at.inputs(belief.problem.nodes[name].inputs)[:1])
        doubt = _unsettled(surrogate, sides)
        mass = w * doubt * at.chance.var(0, correction=0)
        if not mass.sum() > 0:
            continue
        rows = resample(rng, mass, POINTS)
        overlap = torch.corrcoef(sides[:, rows].T).square().sum(1)
        disputed = at.chance @ (w * (doubt > 0)) / sensitivity.per_index[:, 0]
        share = min(float(_unsettled(surrogate, disputed[:, None])) / max(sensitivity.total, 1e-300), 1.0)
        found.append((at.inputs(decision.inputs)[0, rows[overlap.argsort(descending=True)]], SETTLED * share))
    return max(found, key=lambda entry: entry[1], default=None)


def _unsettled(surrogate: Surrogate, values: Tensor) -> Tensor:
    """The variance of values (B, M) among members that the results still to come cannot tell apart."""
    sides = surrogate.inputs.sides(surrogate.x[None])
    alike = (sides[:, None] == sides).all(-1).to(values.dtype)
    return (values - alike @ values / alike.sum(1, keepdim=True)).square().mean(0)
