"""H₁ = Var pf."""

import torch
from torch import Tensor

from sbed.design.acquisition.criterion import Criterion
from sbed.design.acquisition.unscented_gain import UnscentedGain, by_sigma_points
from sbed.design.acquisition.variance_gain import VarianceGain
from sbed.estimate.limit_state import FAR

SOFTNESS = 0.1  # of the failure indicator, in present standard deviations of g; a sharp step has no gradient


def variance_of_pf(gain: UnscentedGain, g: Tensor) -> Tensor:
    fails = torch.sigmoid((-g / (SOFTNESS * gain.std + 1e-300)).nan_to_num(-FAR).clamp(-FAR, FAR))
    return gain.sigma.moments(fails @ gain.w, -2)[1]


CRITERION = Criterion(joint=VarianceGain, unscented=by_sigma_points(variance_of_pf))
