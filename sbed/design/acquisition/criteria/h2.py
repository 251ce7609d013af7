"""H₂ = E[γ], where γ is the variance of the failure indicator at a point."""

from torch import Tensor

from sbed.design.acquisition.criterion import Criterion
from sbed.design.acquisition.unscented_gain import UnscentedGain, by_sigma_points
from sbed.estimate.unscented import insignificance, sign_variance


def mean_sign_variance(gain: UnscentedGain, g: Tensor) -> Tensor:
    return sign_variance(insignificance(gain.sigma, g)) @ gain.w


CRITERION = Criterion(unscented=by_sigma_points(mean_sign_variance))
