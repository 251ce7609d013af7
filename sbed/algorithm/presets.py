"""The presets: which strategy does each part of a step. The spec's `design` keys change single parts of them."""

from dataclasses import dataclass

from sbed.belief.surrogates.ensemble import EnsembleFitter
from sbed.belief.surrogates.fitter import SurrogateFitter
from sbed.belief.surrogates.maximum_likelihood import MaximumLikelihood
from sbed.belief.update import BeliefFitter
from sbed.design.acquisition.batch import Acquisition
from sbed.design.acquisition.criterion import criterion_named
from sbed.design.acquisition.optimize import Optimizer
from sbed.design.acquisition.variance_gain import VarianceGain
from sbed.design.budget import cost_times_remainder, gain_per_cost
from sbed.design.initial import InitialDesign, MeanPointDesign, TailDesign
from sbed.design.safeguards.over_range import SweepSafeguards
from sbed.design.safeguards.probes import Probes
from sbed.design.safeguards.safeguards import Safeguards
from sbed.design.stopping import Stopping
from sbed.design.sweep_stopping import CurveRule, SweepStopping
from sbed.design.verdict import DrawRule, SigmaPointRule
from sbed.estimate.estimate import Estimator
from sbed.estimate.estimator import ImportanceSampling
from sbed.estimate.quantity import Buffered, Quantity
from sbed.estimate.samplers import CrossEntropySampler, DesignPointSampler, HypercubeSampler, Sampler
from sbed.estimate.sweep.estimator import SweepEstimator
from sbed.problem.types import Design


@dataclass(frozen=True)
class Method:
    fitter: BeliefFitter
    initial: InitialDesign
    estimator: Estimator
    for_headline: Estimator  # the same, except that in a sweep it estimates at the stated value alone
    safeguards: Safeguards
    stopping: Stopping
    acquisition: Acquisition


@dataclass(frozen=True)
class Preset:
    surrogates: SurrogateFitter
    initial: InitialDesign
    sigma_points: bool  # whether they, and not the joint posterior, value experiments and judge a stop
    samples: int  # N₀
    kept: int  # n
    probes: int | None  # the most for each surrogate; None leaves it to their worth
    earlier_spread: float | None  # see `Stopping`
    tau: float = 3.0  # the paper's
    candidates: int = 64
    samples_aside: int = 256  # for sigma-point figures that only stand beside the draws


PRESETS = {
    "default": Preset(
        EnsembleFitter(), TailDesign(), sigma_points=False, samples=2048, kept=400, probes=None, earlier_spread=2.0
    ),
    "paper": Preset(
        MaximumLikelihood(),
        MeanPointDesign(),
        sigma_points=True,
        samples=10_000,
        kept=1000,
        probes=0,
        earlier_spread=None,
    ),
}
QUANTITIES = {"pf": Quantity(), "buffered": Buffered()}
COST_RULES = {"gain_per_cost": gain_per_cost, "product": cost_times_remainder}


def method_for(design: Design, *, sweeps: bool = False) -> Method:
    preset, quantity, criterion = PRESETS[design.preset], QUANTITIES[design.quantity], criterion_named(design.criterion)
    by_sigma_points = preset.sigma_points or criterion.joint is None
    # Sigma points see only the sign of g, so a quantity that needs its depth is valued and judged without them.
    gain = criterion.unscented if by_sigma_points and not quantity.needs_depth else None
    rule = SigmaPointRule() if preset.sigma_points and not quantity.needs_depth else DrawRule()
    samplers: dict[str, Sampler] = {
        "adaptive": CrossEntropySampler(),
        "design_points": DesignPointSampler(),
        "hypercube": HypercubeSampler(design.pf_floor),
    }
    estimator = ImportanceSampling(
        samplers[design.proposal],
        quantity,
        samples=design.samples or preset.samples,
        tau=design.tau or preset.tau,
        sigma_kept=design.kept or preset.kept,
        sigma_samples=None if by_sigma_points else preset.samples_aside,
        kept=design.kept,
    )
    optimizer = Optimizer(
        gain or criterion.joint or VarianceGain,
        criterion.pointwise,
        COST_RULES[design.cost_rule],
        design.candidates or preset.candidates,
    )
    probes = Probes(preset.probes if design.probes is None else design.probes)
    return Method(
        BeliefFitter(preset.surrogates),
        preset.initial,
        SweepEstimator(estimator) if sweeps else estimator,
        SweepEstimator(estimator, only_stated=True) if sweeps else estimator,
        (SweepSafeguards if sweeps else Safeguards)(preset.initial, probes),
        SweepStopping(CurveRule(), preset.earlier_spread) if sweeps else Stopping(rule, preset.earlier_spread),
        Acquisition(optimizer, probes, design.lookahead),
    )
