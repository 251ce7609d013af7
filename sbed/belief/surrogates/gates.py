"""Processes of which only the sign is ever seen: on which side of a jump a result lies, or whether a solver works.

Signs say nothing of a process's size, so it is pinned to -1 at one point deep on the negative side.
"""

import torch
from torch import Tensor

from sbed.belief.surrogates.processes import Targets
from sbed.belief.surrogates.specs import ProcessSpecs
from sbed.numerics.sampling import FLOAT

# The length scale in √(d/2) spreads, and the amplitude: an edge that is all but a plane, gently bent, or free.
SHAPES = ((4.0, 0.003), (4.0, 0.3), (1.5, 3.0))
BLUR = 5e-4  # of the edge, against the pinned value; it lets a solver's rare whim pass
STEEPNESS = 3.0  # the squared slope that is expected, against one that reaches zero only at the nearest positive point


def gate_options(features: Tensor, dimension: int, positive: Tensor, bends: list[bool]) -> ProcessSpecs:
    """A process for each shape and bend, given the flag (n,) of each result. Both flags must occur."""
    z = features[0, :, :dimension]
    depth, pin = torch.cdist(z, z[positive]).amin(1).max(0)
    options = [(bent, *shape) for bent in bends for shape in SHAPES]
    bent, lengths, amplitude = torch.tensor(options, dtype=FLOAT).T
    ones, seen = torch.ones_like(amplitude), torch.arange(len(z)) == pin
    rows = -seen.to(FLOAT), torch.full_like(z[:, 0], BLUR**2), seen, (1 - 2 * positive.to(FLOAT)) * ~seen
    return ProcessSpecs(
        kinds=("matern52",) * len(options),
        bent=bent > 0,
        lengthscale=(lengths * max(dimension / 2, 1) ** 0.5)[:, None].expand(-1, dimension),
        amplitude=amplitude,
        slope_variance=ones * STEEPNESS / (dimension * depth.clamp_min(1.0).square()),
        mean=0 * ones,
        learned_noise=0 * ones,
        dof=torch.inf * ones,
        targets=Targets(*(row.expand(len(options), -1) for row in rows)),
    )
