"""The default surrogate: one smooth piece, or two if the results show a jump between them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from torch import Generator

from sbed.belief.evidence import Dataset
from sbed.belief.input_space import InputSpace
from sbed.belief.surrogates.ensemble import MEMBERS, MOST_FITTED, fit_ensemble
from sbed.belief.surrogates.fitter import FitStart, FitTask
from sbed.belief.surrogates.jumps import best_parting, fewest_per_side, occam, possible_edges
from sbed.belief.surrogates.maximum_likelihood import MaximumLikelihood
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.numerics.linalg import median_along
from sbed.numerics.sampling import FLOAT
from sbed.problem.types import SurrogatePrior


def fit_pieces(
    results: Dataset,
    space: InputSpace,
    prior: SurrogatePrior,
    is_limit_state: bool,
    carry: Mapping[str, Any],
    rng: Generator,
) -> tuple[Surrogate, dict[str, Any]]:
    """The surrogate, and the warm start for the next fit."""
    fit = partial(fit_ensemble, results, space, prior, is_limit_state, rng=rng)
    smooth = fit(carry, None)
    if prior.kernel or not _may_jump(results, smooth.surrogate):
        return smooth.surrogate, smooth.carry
    count, dimension = results.x.shape
    earlier = carry.get("jump", {})
    if not earlier.get("holds") and count == earlier.get("count", 0) + 1:  # every second result is often enough to look
        return smooth.surrogate, smooth.carry | {"jump": earlier}
    z, last_edge = smooth.surrogate.inputs.scaled(results.x), earlier.get("edge")
    edge, gain = best_parting(z, results.y, last_edge and torch.tensor(last_edge, dtype=FLOAT), rng)
    if gain < (needed := occam(count, dimension)):
        return smooth.surrogate, smooth.carry | {"jump": {"count": count}}
    edges = possible_edges(z, edge, MEMBERS, rng)
    parted = fit(earlier.get("fits", {}), edges)
    # A true jump makes every result easier to predict. A smaller gain means that more jumps remain, as on a staircase.
    holds = parted.evidence > smooth.evidence + needed + count and not _is_kink(parted.surrogate)
    jump = {"count": count, "holds": holds, "edge": edges.mean(0).tolist(), "fits": parted.carry}
    return (parted if holds else smooth).surrogate, smooth.carry | {"jump": jump}


def _may_jump(results: Dataset, smooth: Surrogate) -> bool:
    count, dimension = results.x.shape
    rough = smooth.kinds.count("rbf") < MEMBERS // 2
    return results.exact and rough and 2 * fewest_per_side(dimension) <= count <= MOST_FITTED


def _is_kink(parted: Surrogate) -> bool:
    """Whether each result is the lower of the two pieces, or each the higher: then they meet, and do not jump."""
    across = median_along(parted.across_jump(), 0)
    return not across.min() < -3 < 3 < across.max()


class EnsembleFitter:
    def fit(self, task: FitTask, start: FitStart, rng: Generator) -> tuple[Surrogate, FitStart]:
        prior = task.prior
        stated = prior.mean is not None or prior.variance is not None or not prior.fit
        if stated or len(task.data.y) < (prior.fit_after or 0):
            return MaximumLikelihood().fit(task, start, rng)
        return fit_pieces(task.data, task.space, prior, task.is_limit_state, start, rng)
