"""Planning, against the dynamic program solved exactly.

One parameter shifts β. A coarse gauge looks the better buy for one step, but the fine one is usually needed anyway.
"""

from functools import cache

import numpy as np
import pytest
from beliefs import NORMAL, normals, run, tensor
from scipy import stats

from sbed.design.budget import Budget
from sbed.design.rollout import Sketch, look_ahead
from sbed.numerics.sampling import generator
from sbed.problem.types import Stop

COSTS, NOISES = np.array([1.0, 4.0]), np.array([0.8, 0.17])
MOST, NEEDED, TARGET_BETA = 40, stats.norm.ppf(0.99), 3.0
GRID = np.linspace(-4, 4, 321)  # the mean of β less its target


def std_after(counts):
    return (1 + np.dot(counts, NOISES**-2.0)) ** -0.5


def sketch_of(ahead, counts, order=(0, 1)):
    std, order = std_after(counts), list(order)
    errors, stop = tensor((NOISES[order] / std) ** 2), Stop(cov=0.6, target=stats.norm.sf(TARGET_BETA))
    looks, zeros = tensor([[1], [1]]), tensor([0, 0])
    return Sketch(
        TARGET_BETA + ahead, tensor([std]), tensor([[0]]), looks, errors, zeros, zeros, tensor(COSTS[order]), stop
    )


def myopic(counts):
    return int(np.argmax(1 / (std_after(counts) ** 2 + NOISES**2) / COSTS))


def expected_cost(policy):
    """Backward induction on the grid. `policy` gives the decision at each grid point, or None for the best."""

    @cache
    def value(counts):
        std, beta = std_after(counts), TARGET_BETA + GRID
        stops = (abs(GRID) >= NEEDED * std) | (std * stats.norm.pdf(beta) / stats.norm.sf(beta) <= 0.6)
        if stops[abs(GRID) < 1].all() or sum(counts) == MOST:
            return np.zeros_like(GRID)
        onward = []
        for decision, after in enumerate([(counts[0] + 1, counts[1]), (counts[0], counts[1] + 1)]):
            moves = stats.norm.pdf(GRID - GRID[:, None], scale=(std**2 - std_after(after) ** 2) ** 0.5)
            onward.append(COSTS[decision] + moves @ value(after) / moves.sum(1))
        picks = policy(counts)
        return np.where(stops, 0.0, np.min(onward, 0) if picks is None else np.choose(picks, onward))

    return value((0, 0))[np.searchsorted(GRID, 0.5)]


def planned(counts):
    order, means = (myopic(counts), 1 - myopic(counts)), np.linspace(-0.8, 0.8, 3) * NEEDED * std_after(counts)
    budget = Budget(MOST)
    picks = [order[look_ahead(sketch_of(mean, counts, order), 3, budget, generator(*counts), 128)] for mean in means]
    return np.array(picks)[abs(GRID[:, None] - means).argmin(1)]


def test_rollouts_match_the_exact_cost_of_the_myopic_rule():
    rollout = sketch_of(0.5, (0, 0)).roll_out(tensor([[]]).long(), Budget(MOST), 8192, generator(0))
    assert float(rollout.cost.mean()) == pytest.approx(expected_cost(myopic), rel=0.03)


def test_looking_ahead_closes_most_of_the_gap_to_the_exact_optimum():
    best, ahead, greedy = expected_cost(lambda counts: None), expected_cost(planned), expected_cost(myopic)
    assert best <= ahead + 1e-9
    assert greedy > 1.1 * best
    assert ahead - best < 0.3 * (greedy - best)


def gauged(**changes):
    return {
        "variables": normals("x"),
        "parameters": {"seen": NORMAL | {"std": 0.5, "true_value": 0.6}, "unseen": NORMAL | {"std": 0.02}},
        "limit_state": "3 + seen + unseen - x",
        "decisions": {"gauge": {"measure": "seen", "noise": 0.3, "cost": 10, "run": "simulated"}},
        "stop": {"target": 1e-3},
    } | changes


def test_a_spent_budget_comes_with_a_forecast():
    step, seen = run(gauged(stop={"target": 1e-3, "budget": 5}))
    forecast = step.result["forecast"]
    assert (step.status, seen) == ("budget_spent", [])
    assert forecast["cost"]["median"] == 10 * forecast["experiments"]["gauge"]["median"] > 0
    assert forecast["chance_target_met"] == pytest.approx(stats.norm.cdf((3 - 3.09) / 0.5), abs=0.12)


def test_an_unknown_that_no_decision_reaches_stalls_the_run_at_no_cost():
    parameters = {"seen": NORMAL | {"std": 0.1, "true_value": 0}, "unseen": NORMAL}
    step, seen = run(gauged(parameters=parameters))
    assert (step.status, seen) == ("stalled", [])
    assert "unseen" in step.reason
