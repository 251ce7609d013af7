"""Responses that no single smooth process fits."""

import numpy as np
import pytest
import torch
from beliefs import SEED, belief_of, black_box, evaluated, problem_of, tensor
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from sbed.belief.dataset import Dataset
from sbed.belief.surrogates.bounds import UNSEEN, filter_bounds, posterior_at_results, pseudo_observations
from sbed.belief.surrogates.paths import Paths
from sbed.belief.surrogates.resolution import Resolution
from sbed.belief.surrogates.surrogate import censored_information, sign_information
from sbed.numerics.sampling import generator

POINTS = np.random.default_rng(SEED).normal(size=(50, 2)) * 1.5
SMOOTH = "3 - x + 0.1*y**2"
X, Y = (axis.ravel() for axis in np.meshgrid([-1.5, 0, 1.5], [-1.2, 1.6]))


def fitted(expression, **options):
    problem = problem_of(black_box(expression, "xy", **options))
    return belief_of(problem, evaluated(problem, "solve", POINTS)).surrogates["g"]


def at_queries(surrogate):
    return surrogate.value(tensor(np.c_[X, Y])).median(0).values


@pytest.mark.parametrize(
    ("expression", "truth", "branches"),
    [
        ("min(2 - x, 4*(1.5 + 0.6*x + 0.8*y))", np.minimum(2 - X, 4 * (1.5 + 0.6 * X + 0.8 * Y)), 2),
        ("max(x, y + 0.1*x**2, -x - y)", np.maximum.reduce([X, Y + 0.1 * X**2, -X - Y]), 3),
        (SMOOTH, 3 - X + 0.1 * Y**2, 1),
    ],
)
def test_branches_are_counted_and_followed(expression, truth, branches):
    surrogate = fitted(expression)
    assert (surrogate.branches, surrogate.jumps) == (branches, False)
    np.testing.assert_allclose(at_queries(surrogate), truth, atol=0.02)


def test_inputs_are_swapped_only_where_the_results_show_symmetry():
    places, queries = POINTS[:30], POINTS[30:]
    for tilt in (0.0, 0.3):
        problem = problem_of(black_box(f"sin(abs(x - y)) + x*y + {tilt}*x", "xy"))
        members = belief_of(problem, evaluated(problem, "solve", places)).surrogates["g"].value
        is_symmetric = torch.isclose(members(tensor(queries)), members(tensor(queries).flip(1))).all(1)
        assert is_symmetric.sum() == 0 if tilt else is_symmetric.sum() > 4


def test_a_jump_is_followed_on_both_sides():
    surrogate = fitted(f"{SMOOTH} - where(y > 0.2, 1.5, 0)")
    assert surrogate.jumps
    np.testing.assert_allclose(at_queries(surrogate), 3 - X + 0.1 * Y**2 - 1.5 * (Y > 0.2), atol=0.02)


def test_a_sentinel_does_not_spoil_the_rest_and_is_followed_once_it_is_accepted():
    solver, smooth = f"where(y > 0.2, 999, {SMOOTH})", 3 - X + 0.1 * Y**2
    np.testing.assert_allclose(at_queries(fitted(solver))[Y < 0.2], smooth[Y < 0.2], atol=0.02)
    accepted = fitted(solver, accept=["repeated_value"])
    np.testing.assert_allclose(at_queries(accepted), np.where(Y > 0.2, 999, smooth), atol=0.02)


def test_a_stated_kernel_is_one_piece():
    assert not fitted(f"{SMOOTH} - where(y > 0.4, 1.5, 0)", node={"surrogate": {"kernel": "matern32"}}).jumps


def test_the_response_goes_on_beneath_a_floor():
    surrogate = fitted("max(0, x + 0.5*y - 0.5)")
    np.testing.assert_allclose(at_queries(surrogate), np.maximum(0, X + 0.5 * Y - 0.5), atol=0.01)
    beneath = surrogate.outputs.output(surrogate.predict(tensor([[-1.5, -1]])).latent()).median()
    assert float(beneath) == pytest.approx(-2.5, abs=0.1)


def test_noise_that_nobody_declared_is_learned():
    surrogate = fitted(f"{SMOOTH} + 0.05*sin(9973*(x + y))")
    std = surrogate.scatter[surrogate.layout.branches[0]].sqrt() * surrogate.outputs.slope(tensor(3))
    assert surrogate.is_noisy and not fitted(SMOOTH).is_noisy
    assert float(std.median()) == pytest.approx(0.05 / 2**0.5, rel=0.35)


def resolution_of(y, x=POINTS):
    zero = torch.zeros(len(y), dtype=torch.float64)
    return Resolution.of(Dataset(tensor(x[: len(y)]), tensor(y), zero, zero, zero))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from([".2f", ".3e", ".4g", ".0f"]), st.floats(1, 4))
def test_rounding_is_recognised_and_repeated(form, decades):
    response, new = 10**decades * np.exp(POINTS.T)
    assume((np.log10(response) >= np.floor(np.log10(response.max()))).sum() >= 4)  # else a digit more is allowed for
    resolution = resolution_of([float(format(value, form)) for value in response])
    new = new[(new > np.quantile(response, 0.2)) & (new < np.quantile(response, 0.8))]
    np.testing.assert_allclose(resolution.printed(tensor(new)), [float(format(v, form)) for v in new], rtol=1e-12)


def test_results_in_full_and_exact_results_of_round_inputs_are_not_rounded():
    assert not resolution_of(np.exp(POINTS[:, 0])).digits
    assert not resolution_of([1.5, 2.0, 2.5, 3.5, 4.0], np.arange(10.0).reshape(5, 2)).digits


def test_a_rounded_result_passes_its_limit_half_a_step_early():
    resolution = resolution_of(np.round(50 * np.exp(0.3 * POINTS[:, 0])) / 50)
    assert resolution.threshold(tensor([1 - 1e-9, 1 + 1e-9])).tolist() == pytest.approx([0.99, 1.01])


def test_no_draw_breaks_a_bound():
    surrogate = fitted("max(0, sin(2*x) + 0.5*y - 1)")
    floored = tensor(POINTS)[surrogate.data.bound > 0]
    draws = Paths(surrogate, tensor(POINTS + 0.2), 64, surrogate.members, generator(SEED))(floored)
    assert (draws > 0).double().mean() < 2e-3  # a draw that breaks many may keep one


def test_the_probability_of_independent_bounds_is_exact():
    y, bound = tensor([[0.3, -1.0, 0.4, 4.0]]), tensor([[1, 1, -1, 1]])
    at = posterior_at_results(4 * torch.eye(4, dtype=y.dtype)[None], y, torch.full_like(y, UNSEEN))
    chance = filter_bounds(at, y, bound, tensor([[1e-12]])).log_probability
    assert float(chance) == pytest.approx(stats.norm.logcdf(bound * y / 2).sum(), abs=1e-9)


def test_bounds_match_rejection_sampling():
    x = np.array([0, 0.5, 1.0, 1.8, 2.5])
    covariance = np.exp(-0.5 * (x[:, None] - x) ** 2) + 1e-4 * np.eye(5)
    y, bound = np.array([0.3, 0.2, 0.4, -0.2, 0.5]), np.array([0, 1, 1, -1, 1])
    gain = covariance[:, 0] / covariance[0, 0]
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(5), covariance, 400_000)
    draws += np.outer(y[0] - draws[:, 0], gain)
    holds = (bound * (y - draws) >= 0).all(1)

    prior, y, bound = tensor(covariance)[None], tensor(y)[None], tensor(bound)[None]
    noise, blur = torch.where(bound == 0, 1e-10, tensor(UNSEEN)), tensor([[1e-10]])
    chance = filter_bounds(posterior_at_results(prior, y, noise), y, bound, blur).log_probability
    after = posterior_at_results(prior, *pseudo_observations(prior, y, noise, bound, blur, clearance=0))
    # One pass over bounds that pull both ways is rough; it weighs structures, whose evidence differs by whole units.
    assert float(chance) == pytest.approx(np.log(holds.mean()), abs=0.25)
    np.testing.assert_allclose(after.mean[0], draws[holds].mean(0), atol=0.02)
    np.testing.assert_allclose(after.covariance[0].diag().sqrt(), draws[holds].std(0), atol=0.03)


@pytest.mark.parametrize("z", [-2.0, 0.0, 1.3])
def test_the_information_in_a_bound_matches_quadrature(z):
    f = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    hidden = f < -z
    assert float(censored_information(tensor(z))) == pytest.approx(
        np.where(hidden, f[hidden].mean(), f).var(), abs=1e-3
    )
    means = np.where(hidden, f[hidden].mean(), f[~hidden].mean())
    assert float(sign_information(tensor(z))) == pytest.approx(means.var(), abs=1e-3)


def test_the_edge_of_a_collapse_is_as_uncertain_as_the_planes_that_fit_its_results():
    """Those planes, w·x = 1, are drawn exactly by hit-and-run."""
    rng = np.random.default_rng(SEED)
    points, sides = rng.normal(size=(40, 6)), np.resize([1, -1], 40)
    points[:, 0] = 3 + sides * rng.uniform(0.1, 0.6, 40)
    spec = black_box("9 - b + 0 * sqrt(3 - a) * c * d * f * h", "abcdfh", decision={"on_failure": "unsafe"})
    problem = problem_of(spec)
    edge = belief_of(problem, evaluated(problem, "solve", [np.zeros(6), *points])).collapses["solve"]
    planes = [np.eye(6)[0] / 3]
    for way in rng.normal(size=(20_000, 6)):
        steps, rises = (1 - points @ planes[-1]) / (points @ way), sides * (points @ way) > 0
        planes.append(planes[-1] + way * rng.uniform(steps[rises].max(), steps[~rises].min()))
    ours = Paths(edge, tensor(points), 128, edge.members, generator(SEED))(tensor(points)).std(0).amin(0)
    assert np.median(ours.numpy() / (planes @ points.T).std(0)) == pytest.approx(1, abs=0.25)


def test_a_jump_that_is_small_beside_the_spread_is_found_among_few_results():
    problem = problem_of(black_box("3.5 - 0.9*x - 0.4*y - 0.3 * (x - y > 1)", "xy"))
    points = np.random.default_rng(SEED).uniform(-4, 4, size=(15, 2))
    points[:5, 0] = points[:5, 1] + np.linspace(1.5, 4, 5)  # so that both pieces have their share
    points[5:10, 0] = points[5:10, 1] - np.linspace(0, 4, 5)
    assert belief_of(problem, evaluated(problem, "solve", points)).surrogates["g"].jumps
