"""The pointwise criteria of AK-MCS and EGRA, which look at one point's doubt and not at what it would teach."""

import torch
from torch import Tensor
from torch.special import ndtr

from sbed.estimate.limit_state import LimitStateMoments


def pointwise_score(criterion: str, at: LimitStateMoments) -> Tensor:
    """Higher is better, (N,). The epistemic_samples are pooled into one Gaussian."""
    std = (at.std.square().mean(0) + at.g.var(0, correction=0)).sqrt()
    eta = (at.g.mean(0) / std).nan_to_num(40.0).clamp(-40.0, 40.0)
    return -eta.abs() if criterion == "u" else (std * expected_feasibility(eta)).nan_to_num(0.0)


def expected_feasibility(eta: Tensor) -> Tensor:
    """E[(2 - |G|)⁺] for G ~ N(η, 1)."""

    def ramp(x: Tensor) -> Tensor:  # E[(x + Z)⁺]
        return x * ndtr(x) + torch.exp(-0.5 * x.square()) * 0.3989422804014327

    distance = -eta.abs()
    return ramp(distance + 2) - 2 * ramp(distance) + ramp(distance - 2)
