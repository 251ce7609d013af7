"""H₃ = E[√γ]², the closer of the two upper bounds on H₁."""

from torch import Tensor

from sbed.design.acquisition.criterion import Criterion
from sbed.design.acquisition.unscented_gain import UnscentedGain, by_sigma_points
from sbed.estimate.unscented import insignificance, sign_variance


def squared_mean_sign_std(gain: UnscentedGain, g: Tensor) -> Tensor:
    return (sign_variance(insignificance(gain.sigma, g)).sqrt() @ gain.w).square()


CRITERION = Criterion(unscented=by_sigma_points(squared_mean_sign_std))
