import numpy as np
import pytest
from beliefs import NORMAL, belief_of, black_box, evaluated, final_estimate_of, normals, problem_of, run, tensor
from scipy import optimize, stats

from sbed.estimate.quantity import buffered

TAIL = stats.norm.sf


def names(count):
    return [f"x{i}" for i in range(count)]


@pytest.mark.parametrize(
    ("count", "limit_state", "pf"),
    [
        (1, "x0", 0.5),
        (1, f"{stats.norm.isf(1e-20)} - x0", 1e-20),
        (20, "6 - (" + " + ".join(names(20)) + ")/sqrt(20)", TAIL(6)),
        (12, "min(" + ", ".join(f"7 - {name}" for name in names(12)) + ")", 12 * TAIL(7)),
        (4, "max(4 - x0, 4 - x1, 4 - x2, 4 - x3)", TAIL(4) ** 4),
        (3, "min(9 - abs(x0), max(6.2 - x1, 6.2 - x2))", 2 * TAIL(9) + TAIL(6.2) ** 2),
        (2, "where(x0 > 4, -1, 1) + 0*x1", TAIL(4)),
        (2, "max(0, 3 - x0) + 0*x1", TAIL(3)),  # a limit state of exactly zero fails
    ],
)
def test_plain_reliability_reaches_one_percent(count, limit_state, pf):
    step, seen = run({"variables": normals(*names(count)), "limit_state": limit_state})
    assert (step.status, seen) == ("converged", [])
    assert step.result["pf"]["sampling_cov"] <= 0.01
    assert step.result["pf"]["mean"] == pytest.approx(pf, rel=0.03)


def test_plain_reliability_lists_the_design_points():
    form = run({"variables": normals("x", "y"), "limit_state": "min(3 - x, 3.2 + y)"})[0].result["form"]
    assert [point["beta"] for point in form["design_points"]] == pytest.approx([3, 3.2], abs=1e-4)
    assert form["design_points"][1]["values"] == pytest.approx({"x": 0, "y": -3.2}, abs=1e-4)
    assert form["pf"] == pytest.approx(TAIL(3), rel=1e-3)


def test_an_undefined_limit_state_is_neither_safe_nor_failed():
    step, _ = run({"variables": normals("x"), "limit_state": "3 - x + 0*sqrt(2.5 + x)"})
    assert step.status == "unresolved"
    assert step.result["pf"]["lower"] < TAIL(3) < TAIL(3) + TAIL(2.5) < step.result["pf"]["upper"]


def test_parameter_draws_match_the_closed_form():
    parameters = {"a": NORMAL | {"std": 0.4}, "b": NORMAL | {"std": 0.3}, "unused": NORMAL}
    belief = belief_of(
        problem_of({"variables": normals("x"), "parameters": parameters, "limit_state": "3 + a - b - x"})
    )
    result = final_estimate_of(belief)
    assert result.draws.pf.mean == pytest.approx(TAIL(3 / 1.25**0.5), rel=0.1)
    assert stats.norm.isf(result.draws.pf.interval) == pytest.approx([3 + 0.98, 3 - 0.98], abs=0.08)
    assert result.sensitivity.parameters.tolist() == pytest.approx([0.16, 0.09, 0], abs=0.01)


def test_surrogate_draws_match_exact_joint_draws_on_a_grid():
    prior = {"mean": 1, "variance": 1, "lengthscale": 2, "fit": False}
    problem = problem_of(black_box("2.2 - abs(x)", node={"surrogate": prior}))
    belief = belief_of(problem, evaluated(problem, "solve", np.c_[[-3, -1.5, 0, 1.2, 2.5]]))
    surrogate, x = belief.surrogates["g"], np.linspace(-5, 5, 1001)
    points = surrogate.project(tensor(x)[None, :, None])
    rng = np.random.default_rng(0)
    g = 1 + rng.multivariate_normal(
        points.mean[0].numpy(),
        surrogate.processes.covariance(points, points)[0].numpy(),
        4000,
        method="eigh",
        check_valid="ignore",
    )
    exact = (g <= 0) @ stats.norm.pdf(x) * 0.01
    pf = final_estimate_of(belief).draws.pf
    assert pf.mean == pytest.approx(exact.mean(), rel=0.06)
    assert pf.std == pytest.approx(exact.std(), rel=0.12)


def normal_buffered(beta):
    return TAIL(optimize.brentq(lambda t: stats.norm.pdf(t) / TAIL(t) - beta, -5, beta))


def test_the_buffered_probability_of_a_sample_matches_the_closed_form():
    x = np.linspace(-8, 8, 40_001)
    w = tensor(stats.norm.pdf(x) * (x[1] - x[0]))
    probability, _ = buffered(tensor([2 - x, 4 - x, -1 - x, 9 - x]), w)
    np.testing.assert_allclose(probability, [normal_buffered(2), normal_buffered(4), 1, 0], rtol=1e-3)


def test_a_run_can_aim_at_the_buffered_probability():
    step, _ = run(black_box("3 - x", design={"quantity": "buffered"}, stop={"target": 2e-3}))
    assert step.result["buffered"]["mean"] == pytest.approx(normal_buffered(3), rel=0.05)
    assert step.result["pf"]["mean"] == pytest.approx(TAIL(3), rel=0.05)
    assert step.status == "target_exceeded"  # though pf itself is below the target
