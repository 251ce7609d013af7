"""First guesses at which result lies on which branch: a few planes, fitted by alternation from many starts.

Shapes: C starts, J planes, n results, F coefficients.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Generator, Tensor

from sbed.belief.surrogates.hyperparameters import prior_centre
from sbed.belief.surrogates.likelihood import CONSTANT
from sbed.belief.surrogates.results import Results
from sbed.belief.surrogates.structure import UNLABELLED, Rule, Structure
from sbed.numerics.linalg import factor, product
from sbed.numerics.sampling import FLOAT, normal, uniform

STARTS_PER_INPUT, MOST_WORK = 10, 2e6  # fewer where they would take more multiplications than this for each plane
ROUNDS = 8
RIDGES = (0.3, 1e-3)  # the error variance in the first round and the last; a stiff start finds the better partitions
RULES = (Rule.LARGEST, Rule.SMALLEST, Rule.LARGEST, Rule.SMALLEST, Rule.JUMP)
MOST_BRANCHES = 6
RELABELLED = 0.3  # the share of results that a start from an earlier structure draws anew
BENT = (
    0.3,
    0.8,
)  # the chance of bent inputs with a straight output, and with a transformed one: logarithms go together
ANY_WARP = 0.15  # the share of starts that take any transform, and not a likely one
LEAST_ERROR = 1e-8  # variance
CURVED = 2.0  # the log of a branch's amplitude over its plane's error variance, to start from


def propose(results: Results, parents: Sequence[Structure], count: int, rng: Generator) -> list[Structure]:
    """The `count` best partitions, by the planes' evidence. `parents` are the best structures so far."""
    starts, labels = _starts(results, parents, rng)
    rows = results.data.bound == 0
    features = results.features[[int(start.bent) for start in starts], :, : results.dimension]
    features = torch.cat([features, torch.full_like(features[..., :1], math.sqrt(CONSTANT))], -1)
    y = results.targets[[results.warps.nearest(start.warp) for start in starts]]
    side = torch.tensor([start.rule.side for start in starts], dtype=FLOAT)[:, None, None]
    planes = torch.arange(int(labels.max()) + 1)[:, None]
    for ridge in torch.logspace(math.log10(RIDGES[0]), math.log10(RIDGES[1]), ROUNDS, dtype=FLOAT):
        own = (labels[:, None] == planes) & rows
        errors = _fit(features, y, own, ridge)[0] - y[:, None]
        labels = (
            torch.where(side == 0, -errors.abs(), side * errors).masked_fill(~own.any(2, True), -math.inf).argmax(1)
        )
    own = (labels[:, None] == planes) & rows
    spare = (rows.sum() - own.sum(2).clamp_max(features.shape[-1]).sum(1)).clamp_min(1)
    error = (errors.square() * own).sum((1, 2)).div(spare).clamp_min(LEAST_ERROR)[:, None, None]
    fitted, evidence = _fit(features, y, own, error)
    overshoot = ((side * (fitted - y[:, None])).clamp_min(0.0).square() * own.any(2, True) * ~own * rows).sum((1, 2))
    evidence = evidence - 0.5 * overshoot / error[:, 0, 0].clamp_min(RIDGES[1])
    evidence = evidence - (side[:, 0, 0] == 0) * features.shape[-1] * math.log(results.count)  # a gate's price

    found: dict[tuple[object, ...], Structure] = {}
    for row in evidence.nan_to_num(-math.inf).argsort(descending=True).tolist():
        *lengths, _, noise = prior_centre(results, starts[row])
        variance = math.log(float(error[row]))
        hyper = (*lengths, variance + CURVED, variance if starts[row].noisy else noise)
        guess = replace(starts[row], hyper=()).relabelled(labels[row].tolist(), hyper)
        if guess.branches > 1:
            found.setdefault((guess.rule, guess.labels), guess)
        if len(found) == count:
            break
    return list(found.values())


def _fit(features: Tensor, y: Tensor, own: Tensor, error: Tensor) -> tuple[Tensor, Tensor]:
    """Each plane's values (C, J, n) and each start's log evidence, for unit priors and this error variance."""
    weighted = (own[..., None] * features[:, None]).mT
    gram, moments = product(weighted, features[:, None]), product(weighted, y[:, None, :, None])
    error = error.expand(len(y), 1, 1)
    root = factor(gram.flatten(0, 1), error.expand(gram.shape[:3]).flatten(0, 1)).reshape(gram.shape)
    coefficients = torch.cholesky_solve(moments, root)[..., 0]
    fitted = product(coefficients, features.mT)
    misfit = ((fitted - y[:, None]).square() * own).sum((1, 2)) / error[:, 0, 0] + coefficients.square().sum((1, 2))
    volume = (root.diagonal(dim1=2, dim2=3) * error.rsqrt()).log().sum((1, 2))
    return fitted, -0.5 * (misfit + own.sum((1, 2)) * error[:, 0, 0].log()) - volume


def _starts(results: Results, parents: Sequence[Structure], rng: Generator) -> tuple[list[Structure], Tensor]:
    """Half begin from a parent's branches if there are any, and the others from the nearest of a few results."""
    n, width = results.count, results.dimension + 1
    count = max(len(RULES), min(STARTS_PER_INPUT * width, int(MOST_WORK / (n * width**2))))
    branched = [parent for parent in parents if parent.rule.side]
    most = min((branched[0].branches if branched else 2) + 2, MOST_BRANCHES)
    starts, sizes, inherited = [], [], torch.full((count, n), UNLABELLED)
    for index, (pick, toss, *warp_draws) in enumerate(uniform(rng, count, 4).tolist()):
        if branched and index % 2:
            start = branched[int(pick**2 * len(branched))]  # the better parents more often
            sizes.append(min(start.branches + (toss < 0.5), MOST_BRANCHES))
            inherited[index] = torch.tensor(start.labels)
        else:
            warp = _some_warp(results, parents, *warp_draws)
            bent = bool(results.space.bend.any()) and toss < BENT[warp is not None]
            start = Structure("rbf", bent, warp, rule=RULES[index // 2 % len(RULES)])
            sizes.append(2 if start.rule.is_gated else 2 + int(pick * (most - 1)))
        starts.append(start)
    size = torch.tensor(sizes)[:, None]
    nearest = _around_seeds(results.features[0, :, : results.dimension], size, rng)
    fresh = (inherited == UNLABELLED) | (uniform(rng, count, n) < RELABELLED * uniform(rng, count, 1))
    fresh |= (nearest == size - 1) & (size > inherited.amax(1, keepdim=True) + 1)  # for a branch that is added
    return starts, torch.where(fresh, nearest, inherited)


def _some_warp(results: Results, parents: Sequence[Structure], pick: float, toss: float) -> tuple[float, float] | None:
    warps = results.warps
    likely = [None, *map(warps.pair, warps.natural * 2), *(parent.warp for parent in parents[:2])]
    return likely[int(pick * len(likely))] if toss > ANY_WARP else warps.pair(int(pick * len(warps)))


def _around_seeds(z: Tensor, size: Tensor, rng: Generator) -> Tensor:
    """For each start, the nearest to each result (n, d) of `size` (C, 1) points near random results; (C, n)."""
    shape = len(size), int(size.max())
    seeds = z[torch.randint(len(z), shape, generator=rng)] + normal(rng, *shape, z.shape[1])
    unused = torch.arange(shape[1]) >= size
    return torch.cdist(seeds, z.expand(len(size), -1, -1)).masked_fill(unused[..., None], math.inf).argmin(1)
