"""The interval's allowance for branches that no member of a surrogate has."""

from dataclasses import replace

import numpy as np
import pytest
from beliefs import SEED, belief_of, black_box, estimate_of, evaluated, problem_of

from sbed.estimate.unseen_branches import unseen_branches

KINKED = "min(3 - a + 0.1 * c, 3.2 - b + 0.1 * d)"


def belief_after(expression, count, inputs="abcd"):
    problem = problem_of(black_box(expression, inputs))
    points = 2 * np.random.default_rng(SEED).normal(size=(count, len(inputs)))
    return belief_of(problem, evaluated(problem, "solve", points))


def test_a_smooth_response_needs_none_and_nor_does_one_of_few_inputs():
    assert unseen_branches(belief_after("3 - a + 0.05 * b * c + 0.1 * d", 30)) == 0
    assert unseen_branches(belief_after("min(3 - a, 3.2 - b)", 30, "ab")) == 0


def test_it_falls_with_the_results_and_widens_the_interval_alone():
    few, many = belief_after(KINKED, 30), belief_after(KINKED, 60)
    assert unseen_branches(few) == pytest.approx(2 * unseen_branches(many))
    pf = replace(estimate_of(few).draws.pf, sampling_cov=0.0)
    without = replace(pf, model_cov=0.0)
    assert (pf.mean, pf.cov) == (without.mean, without.cov)
    assert pf.interval[1] / pf.interval[0] > 0.98 * np.exp(2 * 1.96 * unseen_branches(few))
    assert pf.interval[1] / pf.interval[0] > without.interval[1] / without.interval[0]
