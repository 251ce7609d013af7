"""What a reader of the answer should know beside it."""

import torch

from sbed.belief.belief import Belief
from sbed.estimate.estimate import Estimate
from sbed.numerics.sampling import FLOAT
from sbed.problem.status import Status

TOO_FEW = "A surrogate has fewer results than its inputs plus two, so nothing can be said of pf yet."


def warnings(belief: Belief, estimate: Estimate, status: str) -> tuple[str, ...]:
    problem, pf, found = belief.problem, estimate.draws.pf, []
    if pf.interval[0] > 0.5:
        found.append("Failure is more likely than not. Failure means a limit state of zero or less: check its sign.")
    is_mean_known = status == Status.STALLED and estimate.joint and estimate.predictive.cov <= problem.stop.cov
    if status in (Status.BUDGET_SPENT, Status.STALLED) and not is_mean_known:
        unprobed = " Failure modes that the surrogates cannot see may be missing from it." if belief.surrogates else ""
        found.append(f"The run ended undecided: rely on the interval, not on the mean.{unprobed}")
    if status == Status.NO_FAILURE_FOUND:
        found.append("The upper bound holds for failure regions as wide as those searched for; a narrow one can hide.")
    if pf.hidden > 0.01 * pf.mean:
        found.append(
            f"The limit state could not be had in a region of probability {pf.hidden:.2g}; the interval includes it."
        )
    if pf.sampling_cov > max(problem.stop.cov, 0.5 * pf.spread):
        found.append(
            f"Sampling error of {pf.sampling_cov:.0%} remains at the largest sample; the interval includes it."
        )
    mass = estimate.moments.chance * estimate.sample.w
    for name in belief.surrogates:
        node = problem.unknown_nodes[name]
        x, (low, high) = estimate.moments.inputs(node.inputs), torch.tensor(node.bounds, dtype=FLOAT).T
        outside = float(mass[((x < low) | (x > high)).any(-1)].sum() / mass.sum())
        if outside > 0.05 and pf.mean > 1e-15:
            found.append(
                f"{outside:.0%} of the failures lie outside the bounds of {name}, where its surrogate extrapolates."
            )
    return tuple(found)
