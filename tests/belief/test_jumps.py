import numpy as np
import pytest
import torch
from beliefs import belief_of, black_box, evaluated, problem_of, tensor

from sbed.belief.surrogates.jumps import best_parting, occam, possible_edges
from sbed.belief.surrogates.transforms import edge_features
from sbed.numerics.sampling import generator

POINTS = np.random.default_rng(0).normal(size=(40, 2)) * 1.5
SMOOTH = "3 - x + 0.1*y**2"


def fitted(expression, **options):
    problem = problem_of(black_box(expression, "xy", **options))
    return belief_of(problem, evaluated(problem, "solve", POINTS)).surrogates["g"]


@pytest.mark.parametrize("slope", [(1, 0), (0.6, -0.8)])
def test_the_parting_is_the_true_one(slope):
    beyond = POINTS @ slope > 0.4
    y = 3 - POINTS[:, 0] + 0.1 * POINTS[:, 1] ** 2 - 1.5 * beyond
    edge, gain = best_parting(tensor(POINTS), tensor(y), None, generator("test"))
    found = (edge_features(tensor(POINTS)) @ edge > 0).numpy()
    assert (found == beyond).all() or (found != beyond).all()
    assert gain > occam(*POINTS.shape)


def test_possible_edges_agree_on_the_results_and_fill_the_gap_between_them():
    z = tensor([[-2], [-1], [0.5], [0.7], [2]])
    edge = torch.zeros(edge_features(z).shape[1], dtype=z.dtype)
    edge[0], edge[-1] = 1, -0.51 / edge_features(z)[0, -1]
    edges = possible_edges(z, edge, 400, generator("test"))
    assert ((edge_features(z) @ edges.T > 0) == (z > 0.6)).all()
    beyond = (edge_features(tensor([[0.55], [0.6], [0.65]])) @ edges.T > 0).double().mean(1)
    np.testing.assert_allclose(beyond, [0.25, 0.5, 0.75], atol=0.1)


def test_a_jump_is_followed_on_both_sides():
    surrogate = fitted(f"{SMOOTH} - where(y > 0.4, 1.5, 0)")
    x, y = np.meshgrid([-1, 0, 1], [-1, 1.5])
    truth = (3 - x + 0.1 * y**2 - 1.5 * (y > 0.4)).ravel()
    assert surrogate.jumps
    np.testing.assert_allclose(surrogate.value(tensor(np.c_[x.ravel(), y.ravel()])).mean(0), truth, atol=0.01)


@pytest.mark.parametrize("expression", [SMOOTH, "min(3 - x, 2.5 + y)", "max(1 - x, 1 - y)", "sin(3*x)*cos(2*y)"])
def test_a_continuous_response_is_one_piece(expression):
    assert not fitted(expression).jumps


def test_a_stated_kernel_is_one_piece():
    assert not fitted(f"{SMOOTH} - where(y > 0.4, 1.5, 0)", node={"surrogate": {"kernel": "matern32"}}).jumps
