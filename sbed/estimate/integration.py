"""pf's mean over the parameters, from one importance sample of them and the variables together.

Plain draws of the parameters miss a far tail that may hold nearly all of that mean.
"""

from dataclasses import replace

from torch import Generator, Tensor

from sbed.belief.belief import Belief
from sbed.belief.integrated import Integrated
from sbed.estimate.estimate import Estimate
from sbed.estimate.monte_carlo import Draws
from sbed.estimate.proposals import Mixture, Sample
from sbed.numerics.linalg import TINY
from sbed.numerics.sampling import resample


def weighted(belief: Belief, sample: Sample) -> Sample:
    """With the posterior's weight, where the belief has its parameters integrated."""
    if not isinstance(belief.parameters, Integrated):
        return sample
    return Sample(sample.u, (sample.w.log() + belief.parameters.log_weight(sample.u)).exp().clamp_min(TINY))


def combined(belief: Belief, apart: Estimate, joint: Estimate) -> Estimate:
    """From an estimate over draws of the parameters, and one with them integrated."""
    both = replace(apart, joint=joint, effective_size=belief.parameters.density.effective_size)
    if belief.problem.stop.basis == "predictive":
        return replace(both, draws=joint.draws, unscented=joint.unscented)
    pf = replace(apart.draws.pf, joint=joint.draws.pf)
    return replace(both, draws=Draws(pf, apart.quantity.with_mean(apart.draws.quantity, pf), apart.draws.e))


def marginal(mixture: Mixture, columns: slice) -> Mixture:
    return Mixture(mixture.means[:, columns], mixture.stds[:, columns], mixture.shares)


def failing_points(sample: Sample, chance: Tensor, count: int, rng: Generator) -> Tensor:
    """(count, D) equally likely points of the sample given failure, for each one's chance of it (W, N)."""
    return sample.u[resample(rng, sample.w * chance.mean(0).clamp_min(TINY**0.5), count)]
