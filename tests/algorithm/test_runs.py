"""Whole runs on small problems with closed forms."""

import numpy as np
import pytest
from beliefs import NORMAL, SEED, black_box, normals, observe, problem_of, run
from scipy import stats

from sbed.algorithm.analysis import Analysis
from sbed.algorithm.state import State

TAIL = stats.norm.sf


def assert_converges(step, pf):
    assert step.status == "converged"
    assert step.result["pf"]["mean"] == pytest.approx(pf, rel=0.15)  # three times the cov that it stops at


def grid_probability(g):
    x = np.linspace(-7, 7, 200_001)
    return (g(x) <= 0) @ stats.norm.pdf(x) * (x[1] - x[0])


def test_probes_find_a_cliff_behind_an_exactly_linear_branch():
    expression = "min(3.1 - x, 20*(3.1 + 0.6*x + 0.8*y))"
    step, _ = run(black_box(expression, "xy"))
    assert_converges(step, 2 * TAIL(3.1))
    assert step.log["surrogates"]["g"]["branches"] == 2


def test_an_odd_function_does_not_pass_for_a_line():
    assert_converges(run(black_box("2 - x + 0.4*sin(3*x)"))[0], grid_probability(lambda x: 2 - x + 0.4 * np.sin(3 * x)))


def test_probes_reach_an_inner_node():
    spec = black_box("min(3 - x, 30*(3 + x))")
    spec["variables"] |= normals("y")
    spec["limit_state"] = "g + 0*y"
    assert_converges(run(spec)[0], 2 * TAIL(3))


@pytest.mark.parametrize("design", [{"criterion": name} for name in ("h2", "h3", "u", "eff")] + [{"batch": 3}])
def test_every_way_of_choosing_converges(design):
    assert_converges(run(black_box("6 - x**2 - x/2", design=design))[0], grid_probability(lambda x: 6 - x**2 - x / 2))


@pytest.mark.parametrize("criterion", ["u", "eff"])
def test_a_pointwise_criterion_ends_at_the_boundary_in_several_inputs(criterion):
    design = {"criterion": criterion, "probes": 0}
    step, seen = run(black_box("3 - x + 0.2*y + 0.05*y**2", "xy", design=design))
    last = seen[-1].choice.inputs
    assert step.status == "converged"
    assert abs(3 - last["x"] + 0.2 * last["y"] + 0.05 * last["y"] ** 2) < 0.3


def test_the_hypercube_serves_the_paper_preset():
    spec = black_box("2.5 - x", design={"preset": "paper", "proposal": "hypercube"})
    assert_converges(run(spec)[0], TAIL(2.5))


def test_a_batch_is_spread_out():
    problem = problem_of(black_box("9 - x**2 - y**2", "xy"))
    analysis = Analysis(problem)
    seen = tuple(observe(problem, choice) for choice in analysis.iterate(State(0, 0)).choices)
    points = np.array([list(choice.inputs.values()) for choice in analysis.iterate(State(0, 1, seen, slots=4)).choices])
    assert len(points) == 4
    assert min(np.linalg.norm(a - b) for i, a in enumerate(points) for b in points[:i]) > 0.3


def test_experiments_keep_within_bounds_and_budget():
    spec = black_box("2.5 - x - 0.3*y**2", "xy", {"bounds": {"x": [-2, 3]}}, {"cost": "1 + x**2"}, stop={"budget": 30})
    step, seen = run(spec)
    assert step.status == "budget_spent"
    assert sum(observation.cost for observation in seen) <= 30
    assert all(-2 <= observation.choice.inputs["x"] <= 3 for observation in seen)


@pytest.mark.parametrize("most", [1, 3])
def test_too_few_results_claim_nothing(most):
    step, _ = run(black_box("2.5 - x - y", "xy", stop={"max_experiments": most}))
    assert (step.status, step.result["pf"]["lower"], step.result["pf"]["upper"]) == ("budget_spent", 0, 1)


def test_a_conservative_prior_gives_no_verdict_from_too_few_results():
    prior = {"mean": -10, "variance": 4, "lengthscale": 3, "fit_after": 3}
    step, seen = run(black_box("5 - x", node={"surrogate": prior}, design={"preset": "paper"}, stop={"target": 1e-3}))
    assert step.status == "target_met"
    assert len(seen) >= 3


@pytest.mark.parametrize(("rule", "bought"), [("gain_per_cost", True), ("product", False)])
def test_only_gain_per_cost_buys_the_dear_inspection(rule, bought):
    spec = {
        "variables": normals("x"),
        "parameters": {"a": NORMAL | {"std": 0.1, "true_value": 0}, "b": NORMAL | {"true_value": 1}},
        "limit_state": "3 + a + b - x",
        "decisions": {
            "cheap": {"measure": "a", "noise": 0.1, "run": "simulated"},
            "dear": {"measure": "b", "noise": 0.1, "cost": 500, "run": "simulated"},
        },
        "design": {"cost_rule": rule},
        "stop": {"target": 1e-3, "max_experiments": 8},
    }
    step, seen = run(spec)
    assert any(observation.choice.decision == "dear" for observation in seen) == bought
    assert step.status == ("target_met" if bought else "budget_spent")


def test_an_unknown_std_is_measured_until_the_verdict():
    spec = {
        "variables": {"x": NORMAL | {"std": "s"}},
        "parameters": {"s": {"dist": "uniform", "lower": 0.2, "upper": 2, "true_value": 0.4}},
        "limit_state": "3 - x",
        "decisions": {"test": {"measure": "x", "run": "simulated"}},
        "stop": {"target": 1e-3},
    }
    step, seen = run(spec)
    assert step.status == "target_met"
    assert 3 <= len(seen) <= 40


def test_divergence_can_mean_collapse():
    step, _ = run(black_box("3.5 - x + 0*sqrt(2.5 - x)", decision={"on_failure": "unsafe"}))
    assert_converges(step, TAIL(2.5))


def test_a_broken_region_that_does_not_matter_does_not_hold_the_run_back():
    assert_converges(run(black_box("1 - x + 0*sqrt(3 + x)"))[0], TAIL(1))


def test_a_step_depends_on_its_state_alone():
    problem = problem_of(black_box("3 - x*y", "xy"))
    seen = tuple(observe(problem, choice) for choice in Analysis(problem).iterate(State(3, 0)).choices)
    first, second, other = (Analysis(problem).iterate(State(seed, 1, seen)) for seed in (3, 3, 4))
    assert (first.choices, first.result, first.warm) == (second.choices, second.result, second.warm)
    assert first.choices != other.choices


def test_a_broken_region_is_followed_along_its_edge():
    spec = black_box("3 - x + 0*sqrt(2.5 - y)", "xy", decision={"on_failure": "unsafe"})
    assert_converges(run(spec)[0], 1 - (1 - TAIL(3)) * (1 - TAIL(2.5)))


STEP = "3 - x - where(y > 0.5, 0.8, 0)"
STEP_PF = TAIL(0.5) * TAIL(2.2) + (1 - TAIL(0.5)) * TAIL(3)


@pytest.mark.parametrize("batch", [1, 3])
def test_a_jump_across_the_boundary_is_located(batch):
    step, seen = run(black_box(STEP, "xy", design={"batch": batch}))
    assert_converges(step, STEP_PF)
    assert len({tuple(observation.choice.inputs.values()) for observation in seen}) == len(seen)


def test_the_reported_design_point_lies_at_the_corner_of_a_jump():
    analysis = Analysis(problem_of({"variables": normals("x", "y"), "limit_state": STEP}))
    state = State(0, 0)
    assert_converges(analysis.iterate(state), STEP_PF)
    mode = analysis.details(state)["modes"][0]
    assert mode["beta"] == pytest.approx(np.hypot(2.2, 0.5), rel=0.04)
    assert mode["values"]["y"] > 0.5


def test_a_jump_is_located_behind_a_parameter_and_a_known_node():
    spec = black_box("3 - x - where(z > 1, 0.8, 0)", "xz")
    spec["variables"] = normals("x", "y")
    spec["parameters"] = {"a": NORMAL | {"std": 0.2, "true_value": 0}}
    spec["nodes"]["z"] = {"expression": "2*y"}
    spec["limit_state"] = "g + a"
    spec["decisions"]["gauge"] = {"measure": "a", "noise": 0.005, "run": "simulated"}
    assert_converges(run(spec)[0], STEP_PF)


def test_probes_do_not_wait_for_a_measurement_that_cannot_outdate_them():
    spec = black_box("3 - x - 0.1*y**2", "xy", stop={"target": 2e-3})
    spec["parameters"] = {"a": NORMAL | {"std": 0.5, "true_value": 0.5}}
    spec["limit_state"] = "g + a"
    spec["decisions"]["gauge"] = {"measure": "a", "noise": 0.3, "run": "simulated"}
    purposes = [(o.choice.purpose, o.choice.decision) for o in run(spec)[1]]
    assert ("design", "gauge") in purposes[purposes.index(("probe", "solve")) :]


@pytest.mark.parametrize(
    ("gauge", "comes_first"),
    [({}, True), ({"cost": 3}, False), ({"noise": 0.8}, False), ({"run": "manual"}, False), ({"measure": "b"}, False)],
)
def test_a_cheap_sharp_measurement_of_a_solvers_input_comes_before_the_start(gauge, comes_first):
    unknown = NORMAL | {"true_value": 2}
    spec = black_box("9 - x - y - a", "xya", variables=normals("x", "y"), parameters={"a": unknown, "b": unknown})
    spec["limit_state"] = "g + b"
    spec["decisions"]["gauge"] = {"measure": "a", "noise": 0.05, "run": "simulated"} | gauge
    analysis = Analysis(problem := problem_of(spec))
    first = analysis.iterate(State(SEED, 0)).choices
    assert [choice.decision for choice in first] == (["gauge"] if comes_first else ["solve"] * 5)
    if comes_first:
        assert not analysis.iterate(State(SEED, 1, pending=first)).choices
        tight = Analysis(problem_of(spec | {"stop": {"max_experiments": 5}}))
        assert [choice.decision for choice in tight.iterate(State(SEED, 0)).choices] == ["solve"] * 5
        start = analysis.iterate(State(SEED, 1, (observe(problem, first[0]),))).choices
        assert [choice.inputs["a"] for choice in start] == pytest.approx([2] * 5, abs=0.25)
