"""First guesses at which result lies on which branch: a few planes, fitted by alternation from many starts.

Shapes: C starts, J planes, n results, F coefficients.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Generator, Tensor
from torch.special import log_ndtr

from sbed.belief.surrogates.hyperparameters import prior_centre
from sbed.belief.surrogates.likelihood import CONSTANT
from sbed.belief.surrogates.results import Results
from sbed.belief.surrogates.structure import UNLABELLED, Rule, Structure
from sbed.numerics.linalg import factor, invert, product
from sbed.numerics.sampling import FLOAT, normal, uniform

STARTS_PER_INPUT, MOST_WORK = 10, 3e6  # fewer where they would take more multiplications than this for each plane
# The least error variance in each round. A stiff start finds the better partitions.
LEAST_ERRORS = (0.3, 0.1, 0.05, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-6)
PLAIN_ROUNDS = 5
CHOOSING_WARPS = (3, 6)  # the rounds in which a transformed output takes the transform that suits its planes
WORST_BOUNDS = 4
RULES = (Rule.LARGEST, Rule.SMALLEST, Rule.LARGEST, Rule.SMALLEST, Rule.JUMP)
MOST_BRANCHES = 6
RELABELLED = 0.3  # the share of results that a start from an earlier structure draws anew
BENT = (
    0.3,
    0.8,
)  # the chance of bent inputs with a straight output, and with a transformed one: logarithms go together
ANY_WARP = 0.15  # the share of starts that take any transform, and not a likely one
SUBSETS, WITNESSES = 8, 1  # planes that a start by consensus tries, and the further results by which each is judged
PEELED_ERROR = 1e-3  # the most that they are stiffened to, since more would blur their partition again
CURVED = 2.0  # the log of a branch's amplitude over its plane's error variance, to start from


class Planes(NamedTuple):
    """Bayesian linear fits with unit priors."""

    residuals: Tensor  # (C, J, n) each result less each plane
    errors: Tensor  # the same, with the plane fitted without that result
    variance: Tensor  # (C, J, n) of those
    squares: Tensor  # (C,) the sum of the squared residuals on their own planes
    evidence: Tensor  # (C,) logarithm


def propose(results: Results, parents: Sequence[Structure], count: int, rng: Generator) -> list[Structure]:
    """The `count` best partitions, by the planes' evidence. `parents` are the best structures so far."""
    rows = results.data.bound == 0
    if rows.sum() < max(results.dimension + 2, WORST_BOUNDS):
        return []
    starts, labels = _starts(results, parents, rng)
    features = results.features[[start.basis for start in starts], :, : results.dimension][:, rows]
    features = torch.cat([features, torch.full_like(features[..., :1], math.sqrt(CONSTANT))], -1)
    targets, labels = results.targets[:, rows], labels[:, rows]
    warp = torch.tensor([results.warps.nearest(start.warp) for start in starts])
    side = torch.tensor([start.rule.side for start in starts], dtype=FLOAT)[:, None, None]
    peeled = torch.tensor([start.rule.is_gated or index % 8 in (0, 6) for index, start in enumerate(starts)])
    if int(rows.sum()) > features.shape[-1] + WITNESSES:
        labels[peeled] = _peeled(features[peeled], targets[warp[peeled]], labels[peeled], rng)
    planes, error = torch.arange(int(labels.max()) + 1)[:, None], torch.zeros_like(side)
    for turn, least in enumerate(LEAST_ERRORS):
        own = labels[:, None] == planes
        error = error.maximum(torch.where(peeled, min(least, PEELED_ERROR), least)[:, None, None])
        if turn in CHOOSING_WARPS:
            warp = torch.where(warp > 0, _best_warp(features, targets, own, error), warp)
        fit = _fit(features, targets[warp], own, error)
        z, absent = fit.errors * fit.variance.rsqrt(), ~own.any(2, True)
        behind = torch.where(side == 0, 0.0, log_ndtr(side * z))
        spare = (own.sum((1, 2)) - own.sum(2).clamp_max(features.shape[-1]).sum(1)).clamp_min(1)
        error = (fit.squares / spare)[:, None, None]
        if turn + 1 < len(LEAST_ERRORS):  # as for whole processes: a plane's density over its chance of lying behind
            odds = -0.5 * (z.square() + fit.variance.log()) - behind
            if turn < PLAIN_ROUNDS:  # every third start first takes the outermost plane, which finds other partitions
                odds = torch.where(
                    (torch.arange(len(odds)) % 3 == 0)[:, None, None] & (side != 0), -side * fit.residuals, odds
                )
            labels = odds.masked_fill(absent, -math.inf).argmax(1)
    # Bounds on one plane are far from independent, so only its worst few count.
    evidence = fit.evidence + behind.masked_fill(own | absent, 0.0).topk(WORST_BOUNDS, largest=False).values.sum((1, 2))
    evidence -= (side[:, 0, 0] == 0) * features.shape[-1] * math.log(results.count)  # a gate's price

    found: dict[tuple[object, ...], Structure] = {}
    everywhere = labels.mode(1).values[:, None].repeat(1, results.count).masked_scatter(rows, labels)
    for row in evidence.nan_to_num(-math.inf).argsort(descending=True).tolist():
        start = replace(starts[row], warp=results.warps.pair(int(warp[row])), hyper=())
        *lengths, _, noise = prior_centre(results, start)
        variance = math.log(max(float(error[row]), LEAST_ERRORS[-1]))
        guess = start.relabelled(
            everywhere[row].tolist(), (*lengths, variance + CURVED, variance if start.noisy else noise)
        )
        if guess.branches > 1:
            found.setdefault((guess.rule, guess.labels), guess)
        if len(found) == count:
            break
    return list(found.values())


def _peeled(features: Tensor, y: Tensor, labels: Tensor, rng: Generator) -> Tensor:
    """The labels (C, n), with the first given to the results that one plane fits best, and to no other.

    The plane is the best of several that each pass through F neighbours: random sample consensus (Fischler and Bolles,
    1981). That finds two planes which lie close together, as at a small jump, where alternation does not.
    """
    count, n, width = features.shape
    each, z = torch.arange(count)[:, None, None], features[0, :, :-1]
    seeds = z[torch.randint(n, (count, SUBSETS), generator=rng)]
    chosen = (torch.cdist(seeds, z[None]) * (0.5 + uniform(rng, count, SUBSETS, n))).argsort(2)[..., :width]
    planes = torch.linalg.solve_ex(features[each, chosen], y[each, chosen][..., None]).result[..., 0]
    misses = (y[:, None] - planes @ features.mT).abs().nan_to_num(math.inf, math.inf)
    best = misses.kthvalue(width + WITNESSES).values.argmin(1)
    ordered, order = misses[each[:, 0, 0], best].sort(1)
    # Its results end where the misses grow most suddenly.
    last = ordered.clamp_min(LEAST_ERRORS[-1]).log().diff()[:, width + WITNESSES - 1 :].argmax(1, keepdim=True)
    return torch.where(order.argsort(1) < width + WITNESSES + last, 0, labels.clamp_min(1))


def _whitened(features: Tensor, own: Tensor, error: Tensor) -> tuple[Tensor, Tensor]:
    """L⁻¹ featuresᵀ (C, J, F, n) and L, where L Lᵀ is each plane's Gram matrix plus the error variance."""
    gram = product((own[..., None] * features[:, None]).mT, features[:, None])
    root = factor(gram.flatten(0, 1), error.expand(gram.shape[:3]).flatten(0, 1))
    return product(invert(root).reshape(gram.shape), features.mT[:, None]), root.reshape(gram.shape)


def _best_warp(features: Tensor, targets: Tensor, own: Tensor, error: Tensor) -> Tensor:
    """Among the transforms (G, n) but the straight one, that which the planes fit best; (C,)."""
    explained = product(_whitened(features, own, error)[0] * own[:, :, None], targets.T).square().sum((1, 2))
    return (targets.square().sum(1) - explained).index_fill(1, torch.tensor(0), math.inf).argmin(1)


def _fit(features: Tensor, y: Tensor, own: Tensor, error: Tensor) -> Planes:
    whitened, root = _whitened(features, own, error)
    moments = product(whitened, (own * y[:, None])[..., None])
    residual, leverage = y[:, None] - product(moments.mT, whitened)[:, :, 0], whitened.square().sum(2)
    left = (1 - leverage).clamp_min(1e-12)
    misfit = (y.square().sum(1) - moments.square().sum((1, 2, 3))) / error[:, 0, 0]
    volume = (root.diagonal(dim1=2, dim2=3) * error.rsqrt()).log().sum((1, 2))
    return Planes(
        residual,
        torch.where(own, residual / left, residual),
        error * torch.where(own, 1 / left, 1 + leverage),
        (residual.square() * own).sum((1, 2)),
        -0.5 * (misfit + y.shape[1] * error[:, 0, 0].log()) - volume,
    )


def _starts(results: Results, parents: Sequence[Structure], rng: Generator) -> tuple[list[Structure], Tensor]:
    """Half begin from a parent's branches if there are any, and the others from the nearest of a few results."""
    n, width = results.count, results.dimension + 1
    count = max(len(RULES), min(STARTS_PER_INPUT * width * max(width // 6, 1), int(MOST_WORK / (n * width**2))))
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
            symmetric = index % 4 < 2 and any(parent.symmetric for parent in parents[:2])
            start = Structure("rbf", bent, warp, symmetric=symmetric, rule=RULES[index // 2 % len(RULES)])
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
