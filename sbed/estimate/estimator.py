"""Belief to estimate by importance sampling: quickly in every iteration, and thoroughly before a stop."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Generator

from sbed.belief.belief import Belief
from sbed.belief.integrated import Integrated
from sbed.estimate.cross_entropy import adapt, defensive
from sbed.estimate.estimate import Estimate, SamplerStart
from sbed.estimate.integration import combined, failing_points, marginal, weighted
from sbed.estimate.joint_draws import DrawSize
from sbed.estimate.limit_state import draw_epistemic_samples, limit_state_moments
from sbed.estimate.modes import find_design_points, mixture_on
from sbed.estimate.monte_carlo import Draws, draw
from sbed.estimate.probability import Probability, reliability_index
from sbed.estimate.proposals import Mixture, Sample
from sbed.estimate.pruning import PrunedSample, sign_variance, thin
from sbed.estimate.quantity import Quantity
from sbed.estimate.samplers import CrossEntropySampler, FailureMass, Sampler
from sbed.estimate.sensitivity import sensitivity
from sbed.estimate.unscented import unscented
from sbed.estimate.updating import DRAWS, Updating
from sbed.problem.graph import ancestors

BLOCK = 4096  # points at a time
FEW_VARIABLES = 3  # up to which the wide components of a proposal see every mode
MULTIPLICATIONS = 100  # that take as long as one entry of a kernel matrix
WEIGHT_ENTRIES = 250  # such entries that take as long as drawing a point and weighing it by the posterior
LIKELIHOOD_ENTRIES = 8  # and as one value in the evidence's likelihood


@dataclass(frozen=True)
class Effort:
    """The sizes of the double loop for one kind of problem."""

    quick_points: int
    quick: DrawSize
    final_anchors: int
    final_points: int = 0  # kept of a pruned sample
    final_values: int = 0  # draws times points of a whole sample
    most_draws: int | None = None  # without a target, which alone needs the far tail of the draws


@dataclass(frozen=True)
class ImportanceSampling:
    sampler: Sampler
    quantity: Quantity
    samples: int  # N₀, drawn in each iteration
    tau: float  # the paper's pruning threshold
    sigma_kept: int  # n, for the sigma-point figures
    sigma_samples: int | None  # of the sample for those figures; a part will do where they do not steer
    kept: int | None = None  # the spec's n, in place of `quick_points` of a pruned sample

    # Points whose sign is sure are pruned, unless there are parameters or depth matters: then the sample stays whole.
    # A chain is a surrogate whose inputs differ from draw to draw, which makes each draw dear.
    # Beside uncertain parameters a surrogate's fine structure counts for little, so few anchors will do.
    pruned: Effort = Effort(384, DrawSize(256, 40), final_anchors=96, final_points=1536)
    pruned_chain: Effort = Effort(256, DrawSize(128, 24), final_anchors=48, final_points=768, most_draws=384)
    whole: Effort = Effort(2048, DrawSize(128, 40), final_anchors=48, final_values=40_000_000)
    whole_chain: Effort = Effort(256, DrawSize(128, 12), final_anchors=12, final_values=3_000_000)

    # Before a stop.
    draws_beyond_verdict: int = 10  # expected on the far side of the target at the spec's confidence
    final_draws: tuple[int, int] = (1024, 8192)  # the fewest and the most
    fewest_draws: int = 256  # to which a whole sample's size may press them
    first_size: int = 8192  # of a sample that is then grown
    smallest_size: int = 512  # of a whole sample
    error_floor: float = 0.009  # sampling error is driven to 1%, or to a quarter of stop.cov if that is less,
    error_share: float = 0.3  # or only to this share of the draws' spread, beside which it adds under 5%
    surrogate_error: float = 0.3  # of stop.cov, where each point costs a prediction
    whole_error_share: float = 0.25  # the same for a whole sample, of the spread of log pf up to a half
    most_numbers: int = 20_000_000  # in one sample, points times variables
    most_kernel_entries: float = 4e8  # a few seconds' work
    always_affordable: int = 20_000  # points
    design_point_share: float = 0.25  # of the sample, around design points that the mixture may lack
    risk_share: float = 0.25  # of a sample under draws of the parameters, where the joint sample fails
    spare: tuple[float, float] = (1.1, 1.2)  # on the size that a pruned and a whole sample's error asks for
    fastest_growth: int = 16  # at once, lest a rough error decide the size
    widest_log_spread: float = 0.5  # beyond which a whole sample is allowed no larger an error
    tries: int = 3  # at the size of a whole sample

    def estimate(self, belief: Belief, start: SamplerStart, rng: Generator) -> Estimate:
        """Draws of the parameters give the interval, and a joint sample of them and the variables gives the mean."""
        apart = self._estimate(belief, start, rng)
        if not belief.parameters.count:
            return apart
        joint = self._for_joint(belief)._estimate(belief.integrated, start.joint or SamplerStart(), rng)
        return combined(belief, apart, joint)

    def refine(self, belief: Belief, quick: Estimate, rng: Generator) -> Estimate:
        """More draws, on a fresh sample that grows until its error is small beside their spread."""
        if quick.joint is None:
            return self._refine(belief, quick, rng)
        joint = self._for_joint(belief)._refine(belief.integrated, quick.joint, rng)
        apart = quick if belief.problem.stop.basis == "predictive" else self._refine(belief, quick, rng)
        return combined(belief, apart, joint)

    def _for_joint(self, belief: Belief) -> "ImportanceSampling":
        """Only the adaptive sampler follows the posterior's weights."""
        quantity = self.quantity if belief.problem.stop.basis == "predictive" else Quantity()
        return replace(self, sampler=CrossEntropySampler(), quantity=quantity)

    def _estimate(self, belief: Belief, start: SamplerStart, rng: Generator) -> Estimate:
        epistemic_samples = draw_epistemic_samples(belief, rng)
        mass = FailureMass(belief, epistemic_samples, replace(self.quantity, level=start.level))
        earlier = Mixture.restored(start.mixture) if start.mixture else None
        mixture = self.sampler(mass, earlier, self.samples, rng)[1]
        sample, updating = mass.sample, None
        if isinstance(belief.parameters, Integrated) and belief.parameters.posterior.rests_on_solver:
            updating = Updating.of(belief, failing_points(sample, mass.moments.chance, DRAWS[1], rng), rng)
        figures = unscented(belief, sample.first(self.sigma_samples or self.samples), self.tau, self.sigma_kept)
        effort = self._effort(belief)
        if self._stays_whole(belief):
            points = PrunedSample(sample.first(effort.quick_points))
        else:
            points = thin(sample, *sign_variance(mass.moments), self.kept or effort.quick_points, rng)
        draws = draw(belief, points, epistemic_samples, mass.quantity, effort.quick, rng, updating=updating)
        parts = sensitivity(belief, draws, mass.moments, sample.w, mass.quantity)
        return Estimate(
            sample, epistemic_samples, mass.quantity, mass.moments, mixture, figures, draws, parts, updating=updating
        )

    def _refine(self, belief: Belief, quick: Estimate, rng: Generator) -> Estimate:
        mixture = quick.mixture
        if mixture is None or not belief.epistemic_dimension:
            mass = FailureMass(belief, quick.epistemic_samples, quick.quantity)
            mixture = adapt(mass, mixture, belief.model.dimension, self.first_size, rng)[1]
        proposal = self._proposal(belief, mixture, rng)
        if quick.joint and quick.joint.mixture:
            risk = marginal(quick.joint.mixture, slice(belief.model.dimension))
            proposal = Mixture.of((1 - self.risk_share, proposal), (self.risk_share, risk))
        final = self._whole_draws if self._stays_whole(belief) else self._pruned_draws
        return replace(quick, mixture=mixture, draws=_with_density_error(belief, final(belief, quick, proposal, rng)))

    def _stays_whole(self, belief: Belief) -> bool:
        """Whether a few epistemic samples cannot tell which points surely fail or hold."""
        return bool(belief.parameters.count) or self.quantity.needs_depth

    def _effort(self, belief: Belief) -> Effort:
        if self._stays_whole(belief):
            return self.whole_chain if is_chain(belief) else self.whole
        return self.pruned_chain if is_chain(belief) else self.pruned

    def _proposal(self, belief: Belief, mixture: Mixture, rng: Generator) -> Mixture:
        dimension = belief.model.dimension
        proposal = defensive(mixture, dimension)
        # Uncertain parameters move the design points, and those of a joint sample would ignore the evidence.
        has_few = belief.epistemic_dimension and dimension <= FEW_VARIABLES
        if has_few or belief.problem.parameters:
            return proposal
        points = find_design_points(belief, mixture.means, rng)
        if not len(points):
            return proposal
        return Mixture.of((1 - self.design_point_share, proposal), (self.design_point_share, mixture_on(points)))

    def draw_count(self, belief: Belief) -> int:
        fewest, most = self.final_draws
        return min(most, max(fewest, math.ceil(self.draws_beyond_verdict / (1 - belief.problem.stop.confidence))))

    def _wanted_error(self, belief: Belief, beside_spread: float) -> float:
        cov = belief.problem.stop.cov
        return max(self.surrogate_error * cov if belief.surrogates else min(self.error_floor, cov / 4), beside_spread)

    def _largest_size(self, belief: Belief) -> int:
        return self.most_numbers // max(belief.model.dimension, FEW_VARIABLES + 1)

    def _pruned_draws(self, belief: Belief, quick: Estimate, proposal: Mixture, rng: Generator) -> Draws:
        effort, count = self._effort(belief), self.draw_count(belief)
        if effort.most_draws and belief.problem.stop.target is None:
            count = min(count, effort.most_draws)
        points = self._grown_sample(belief, quick, proposal, rng)
        size = DrawSize(count, effort.final_anchors)
        return draw(belief, points, quick.epistemic_samples, quick.quantity, size, rng, updating=quick.updating)

    def _grown_sample(self, belief: Belief, quick: Estimate, proposal: Mixture, rng: Generator) -> PrunedSample:
        wanted = self._wanted_error(belief, self.error_share * quick.draws.quantity.spread)
        affordable = max(self.always_affordable, int(self.most_kernel_entries / max(_kernel_entries(belief), 1)))
        most = min(self._largest_size(belief), affordable)
        parts, signs, size, more = [], [], 0, self.first_size
        while True:
            sample = weighted(belief, proposal.draw(more, rng))
            parts.append(Sample(sample.u, sample.w * more))
            for u in sample.u.split(BLOCK):
                signs.append(torch.stack(sign_variance(limit_state_moments(belief, u, quick.epistemic_samples))))
            size += more
            whole = Sample(torch.cat([part.u for part in parts]), torch.cat([part.w for part in parts]) / size)
            chance, gamma = torch.cat(signs, 1)
            points = thin(whole, chance, gamma, self._effort(belief).final_points, rng)
            error = points.sampling_cov or 0.0
            if error <= wanted or size >= most:
                return points
            lacking = int(size * (self.spare[0] * (error / wanted) ** 2 - 1))
            more = min(max(BLOCK, lacking), (self.fastest_growth - 1) * size, most - size)

    def _whole_draws(self, belief: Belief, quick: Estimate, proposal: Mixture, rng: Generator) -> Draws:
        effort, most = self._effort(belief), self._largest_size(belief)
        if belief.epistemic_dimension:
            most = min(most, effort.final_values // self.fewest_draws)
        draws, size = quick.draws, 0
        for _ in range(self.tries):
            error = draws.quantity.sampling_cov
            log_spread = min(_log_spread(draws.quantity), self.widest_log_spread)
            wanted = self._wanted_error(belief, self.whole_error_share * log_spread)
            known = size or min(len(quick.sample.w), effort.quick_points)
            needed = min(max(self.smallest_size, int(self.spare[1] * known * (error / wanted) ** 2)), most)
            if size and (error <= wanted or needed <= size):
                break
            size = needed
            sizes = DrawSize(min(self.draw_count(belief), effort.final_values // size), effort.final_anchors)
            points = PrunedSample(weighted(belief, proposal.draw(size, rng)))
            draws = draw(belief, points, quick.epistemic_samples, quick.quantity, sizes, rng, updating=quick.updating)
        return draws


def is_chain(belief: Belief) -> bool:
    problem = belief.problem
    inputs = [source for name in belief.surrogates for source in problem.nodes[name].inputs]
    drawn = {*belief.surrogates, *(problem.parameters if belief.parameters.count else ())}
    return bool(ancestors(problem, inputs) & drawn)


def _with_density_error(belief: Belief, draws: Draws) -> Draws:
    """A joint sample's weights rest on a normalising constant that was itself sampled."""
    if not isinstance(belief.parameters, Integrated):
        return draws
    error = belief.parameters.posterior.density.error
    return draws.changed(lambda one: replace(one, sampling_cov=math.hypot(one.sampling_cov, error)))


def _kernel_entries(belief: Belief) -> float:
    """Roughly what one point costs."""
    sizes = [(len(surrogate.x), surrogate.members) for surrogate in belief.surrogates.values()]
    passes = 2 * len(sizes) + 1 if is_chain(belief) else 1
    likelihood = belief.parameters.posterior.likelihood if isinstance(belief.parameters, Integrated) else None
    weighing = WEIGHT_ENTRIES + LIKELIHOOD_ENTRIES * likelihood.work if likelihood else 0
    return sum(members * n * (1 + n / MULTIPLICATIONS) for n, members in sizes) * passes + weighing


def _log_spread(probability: Probability) -> float:
    beta = reliability_index(probability.central)
    return float(beta.std(correction=0)) * max(float(beta.median()), 1.0)
