"""What a solver's results cannot support, however many there are. Each function gives a reason to stop, or None."""

from sbed.belief.belief import Belief
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.estimate.estimate import Estimate

RESULTS_PER_INPUT = 4  # and for two more, before noise can be told from branches that are not yet found


def hides_failure(surrogate: Surrogate) -> bool:
    """Whether its results are all the same, or end on a plateau short of failure."""
    level, resolution = surrogate.level, surrogate.resolution
    slack = 1e-9 * surrogate.data.spread
    beyond = level is not None and not resolution.floor - slack <= level <= resolution.ceiling + slack
    return beyond or (surrogate.is_flat and len(surrogate.data.y) > 1 and surrogate.x.unique(dim=0).shape[0] > 1)


def plateau(belief: Belief) -> str | None:
    """If a claim of safety would rest on flat results alone."""
    names = belief.problem.limit_state.names
    flat = [name for name, surrogate in belief.surrogates.items() if hides_failure(surrogate)]
    if not flat or len(flat) < len(belief.surrogates):
        return None
    if not names <= belief.surrogates.keys() and not all(belief.surrogates[name].is_flat for name in flat):
        return None  # other quantities move g too, so the plateau does not shut failure out
    surrogate = belief.surrogates[flat[0]]
    return (
        f"The results for {flat[0]} are flat at {float(surrogate.data.y.mode().values):.6g}, which says only that the"
        " response lies beyond that. Have the solver return it without the floor or cap."
    )


def noise_floor(belief: Belief, estimate: Estimate) -> str | None:
    """If noise or rounding that nobody declared would take more results to average out than the run may make.

    One result moves pf by c = σ · ∂ log pf / ∂ response at the boundary, so a mean of n has c / √n at best.
    """
    stop, at, w = belief.problem.stop, estimate.moments, estimate.sample.w
    pf = float((at.chance @ w).mean())
    for name, influence in at.influences.items():
        surrogate = belief.surrogates[name]
        count, dimension = surrogate.data.x.shape
        if (
            not pf
            or not (surrogate.is_noisy or surrogate.resolution.digits)
            or count < RESULTS_PER_INPUT * (dimension + 2)
        ):
            continue
        y = at.values[name].expand_as(at.g)
        slope = surrogate.outputs.slope(y)
        rounding = surrogate.resolution.step_at(y) / 12**0.5 if surrogate.resolution.digits else 0 * y
        noise = (surrogate.scatter[influence.process, 0] + (rounding / slope).square()).sqrt()
        weight = (at.density * influence.loading.abs() / influence.std * w).nan_to_num(0.0)
        if float((weight * noise).nansum(1).median()) / pf > stop.cov * stop.max_experiments**0.5:
            size = float((weight * noise * slope).nansum() / weight.sum())
            cause = "scatter" if surrogate.is_noisy else "are rounded, and so err"
            remedy = "Refine the solver" if surrogate.is_noisy else "Have the solver print more digits"
            return (
                f"The results for {name} {cause} by about {size:.2g}, which keeps stop.cov out of reach."
                f" {remedy}, or accept the interval."
            )
    return None
