"""Modes by name, and design values, against closed forms and OpenTURNS."""

from pathlib import Path

import openturns as ot
import pytest
from scipy.stats import norm
from support import NORMAL

import sbed
from sbed.problem.modes import named_modes
from sbed.spec.load import parse_problem

PLANE = {"x": NORMAL, "y": NORMAL}


def modes_of(tmp_path, limit_state, variables=PLANE, **sections):
    spec = {"variables": variables, "limit_state": limit_state, **sections}
    return sbed.run(spec, tmp_path / "run", reports=False).result["modes"]


@pytest.mark.parametrize(
    ("limit_state", "names"),
    [
        ("min(a, b, x)", ["a", "b", "x"]),
        ("1 - max(a, max(b, x))", ["a", "b", "x"]),
        ("2 * worst", ["a", "b"]),
        ("min(worst, x)", ["worst", "x"]),
        ("min(3 - (x - y), -x^2 / (2 * y), 9)", ["3 - (x - y)", "-x ** 2 / (2 * y)"]),
        ("3 - max(x, 0)", []),
        ("a - b", []),
    ],
)
def test_the_names_are_the_arguments_of_the_outermost_min_or_max(limit_state, names):
    text = f"""
    variables: {{x: {NORMAL}, y: {NORMAL}}}
    nodes: {{a: 3 - x, b: 4 - y, worst: "min(a, b)"}}
    limit_state: "{limit_state}"
    """
    assert list(named_modes(parse_problem(text, folder=Path()))) == names


def test_a_mode_with_two_design_points_outranks_a_nearer_one(tmp_path):
    nodes = {"chord": "y / 3", "diagonal": "abs(x) / 3.1", "remote": "-y / 6"}
    modes = modes_of(tmp_path, "1 - max(chord, diagonal, remote)", nodes=nodes)
    truths = {"diagonal": 2 * norm.sf(3.1), "chord": norm.sf(3), "remote": norm.sf(6)}
    assert [mode["name"] for mode in modes] == list(truths)
    for mode, tolerance in zip(modes, (0.05, 0.05, 0.3), strict=True):  # five standard errors; the last is not refined
        assert mode["pf"]["mean"] == pytest.approx(truths[mode["name"]], rel=tolerance)
    assert modes[0]["share"] == pytest.approx(truths["diagonal"] / sum(truths.values()), abs=0.02)
    assert sorted(point["design_point"]["x"] for point in modes[0]["design_points"]) == pytest.approx([-3.1, 3.1])


def test_each_mode_has_its_own_mean_over_the_parameters(tmp_path):
    sections = {
        "parameters": {"bias": NORMAL},
        "stop": {"basis": "predictive"},
        "nodes": {"a": "4 - x - bias", "b": "3 - y"},
    }
    means = [mode["pf"]["mean"] for mode in modes_of(tmp_path, "min(a, b)", **sections)]
    assert means == pytest.approx([norm.sf(4 / 2**0.5), norm.sf(3)], rel=0.06)


def test_the_modes_of_a_parallel_system_share_its_design_point(tmp_path):
    first, second = modes_of(tmp_path, "max(a, b)", nodes={"a": "1 - x", "b": "2 - y - 0.2 * x"})
    assert (first["name"], first["system"], first["design_points"]) == ("b", "parallel", second["design_points"])
    assert second["pf"]["mean"] == pytest.approx(norm.sf(1), rel=0.05)


def test_a_share_with_no_design_point_is_not_given_to_another(tmp_path):
    [mode] = modes_of(tmp_path, "where(y > 3, -1, 3 - x)")  # gradients cannot find the cliff
    assert mode["share"] == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("correlation", [0.0, 0.4])
def test_design_values_are_those_of_openturns(tmp_path, correlation):
    variables = {
        "R": {"dist": "lognormal", "mean": 175, "cov": 0.1, "characteristic": "5%"},
        "q": {"dist": "gumbel", "mean": 20, "cov": 0.15, "characteristic": "98%"},
        "L": {"dist": "normal", "mean": 6, "std": 0.1},
    }
    pairs = [{"between": ["q", "L"], "normal": correlation}]
    [mode] = modes_of(tmp_path, "R - q * L^2 / 8", variables, correlation=pairs)

    laws = [ot.LogNormalMuSigma(175, 17.5).getDistribution(), ot.GumbelMuSigma(20, 3).getDistribution()]
    matrix = ot.CorrelationMatrix(3)
    matrix[1, 2] = correlation
    joint = ot.JointDistribution([*laws, ot.Normal(6, 0.1)], ot.NormalCopula(matrix))
    g = ot.CompositeRandomVector(ot.SymbolicFunction(list(variables), ["R - q * L^2 / 8"]), ot.RandomVector(joint))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    form = ot.FORM(solver, ot.ThresholdEvent(g, ot.Less(), 0.0))
    form.run()
    point, beta = form.getResult().getPhysicalSpaceDesignPoint(), form.getResult().getHasoferReliabilityIndex()

    assert mode["beta"] == pytest.approx(beta, rel=1e-4)
    assert list(mode["design_point"].values()) == pytest.approx(list(point), rel=1e-3)
    factors = {"R": laws[0].computeQuantile(0.05)[0] / point[0], "q": point[1] / laws[1].computeQuantile(0.98)[0]}
    assert mode["partial_factors"] == pytest.approx(factors, rel=1e-3)
    assert mode["alpha"]["R"] > 0 > mode["alpha"]["q"]
    if not correlation:
        standard = form.getResult().getStandardSpaceDesignPoint()
        assert list(mode["alpha"].values()) == pytest.approx([-u / beta for u in standard], abs=1e-3)
