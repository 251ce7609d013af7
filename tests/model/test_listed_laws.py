"""Discrete, empirical and mixed distributions, the generalised Pareto, and singular copulas, against SciPy."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats
from support import NORMAL, cli, write_spec

from sbed.model.model import Model
from sbed.problem.errors import SpecError
from sbed.spec.load import parse_problem

SCORES = np.array([-30, -9, -5, -1.9, -0.3, 0, 0.7, 1.88, 2.5, 6, 11, 30.0])
LORRIES = "mixture, weights: [97%, 3%], components: [{dist: normal, mean: 250, std: 30}, {dist: n, mean: 400, std: 40}]"


def problem_with(law):
    prior = "parameters: {p: {dist: uniform, lower: 0.1, upper: 0.5}}"
    text = f"{prior}\nvariables: {{x: {{dist: {law}}}}}\nlimit_state: x - p"
    return parse_problem(text, folder=Path(), data={})


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def quantiles(law, scores=SCORES):
    """In floats, once the tensors have been seen to agree."""
    problem = problem_with(law)
    plain = [problem.laws["x"].from_normal(u, {"p": 0.2}) for u in scores]
    np.testing.assert_allclose(Model(problem).from_normal("x", tensor(scores), {"p": tensor(0.2)}), plain, rtol=1e-8)
    return np.array(plain)


@pytest.mark.parametrize("shape", [-0.3, 0, 1e-9, 0.1, 0.7])
def test_generalized_pareto(shape):
    law, oracle = f"gpd, loc: 0, scale: 0.3, shape: {shape}", stats.genpareto(shape, 0, 0.3)
    expected = np.where(SCORES < 0, oracle.ppf(stats.norm.cdf(SCORES)), oracle.isf(stats.norm.sf(SCORES)))
    np.testing.assert_allclose(quantiles(law), expected, rtol=1e-10)
    model, inner = Model(problem_with(law)), tensor(expected[1:-2])
    np.testing.assert_allclose(model.to_normal("x", inner, {}), SCORES[1:-2], atol=1e-8)
    np.testing.assert_allclose(model.log_density("x", inner, {}), oracle.logpdf(inner), rtol=1e-9)
    assert model.problem.laws["x"].moments() == pytest.approx((oracle.mean(), oracle.std() if shape < 0.5 else np.inf))


@pytest.mark.parametrize(
    ("law", "weights", "parts"),
    [
        (LORRIES, [0.97, 0.03], [stats.norm(250, 30), stats.norm(400, 40)]),
        (
            "mixture, weights: [p, 1 - p], components: [{dist: gumbel, loc: 50 * p, scale: 2}, {dist: t, loc: 0,"
            " scale: 1, dof: 3}]",
            [0.2, 0.8],
            [stats.gumbel_r(10, 2), stats.t(3)],
        ),
        (
            "mixture, weights: [1e-6, 1 - 1e-6], components: [{dist: exp, scale: 1e5}, {dist: weibull, scale: 1e-3,"
            " shape: 2}]",
            [1e-6, 1 - 1e-6],
            [stats.expon(0, 1e5), stats.weibull_min(2, 0, 1e-3)],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")  # of SciPy's Gumbel
def test_a_mixture_holds_in_both_tails(law, weights, parts):
    def mixed(method, x):
        return sum(weight * getattr(part, method)(x) for weight, part in zip(weights, parts, strict=True))

    scores = SCORES[1:-1]
    x = quantiles(law, scores)
    tails = np.where(scores < 0, mixed("cdf", x), mixed("sf", x))
    np.testing.assert_allclose(tails, stats.norm.sf(abs(scores)), rtol=1e-8)
    model, given = Model(problem_with(law)), {"p": tensor(0.2)}
    np.testing.assert_allclose(model.log_density("x", tensor(x), given), np.log(mixed("pdf", x)), rtol=1e-9)
    np.testing.assert_allclose(model.to_normal("x", tensor(x), given), scores, atol=1e-9)
    mean = sum(weight * part.mean() for weight, part in zip(weights, parts, strict=True))
    std = math.sqrt(mixed("moment", 2) - mean**2)
    assert model.problem.laws["x"].moments({"p": 0.2}) == pytest.approx((mean, std))
    arguments = tensor([-2.0, 0.3, 2.2]).requires_grad_(), tensor(0.2).requires_grad_()
    assert torch.autograd.gradcheck(lambda u, p: model.from_normal("x", u, {"p": p}), arguments, eps=1e-4, rtol=1e-3)


def test_a_mixture_may_hold_a_constant_or_be_truncated():
    x = quantiles("mixture, weights: [0.9, 0.1], components: [{dist: constant, value: 0}, {dist: exp, mean: 2}]")
    np.testing.assert_allclose(x, stats.expon(0, 2).isf(np.minimum(stats.norm.sf(SCORES) / 0.1, 1)), rtol=1e-9)

    def above(x):
        return 0.97 * stats.norm.sf(x, 250, 30) + 0.03 * stats.norm.sf(x, 400, 40)

    x = quantiles(f"{LORRIES}, truncate: [300, inf]")
    np.testing.assert_allclose(above(x) / above(300), stats.norm.sf(SCORES), rtol=1e-8)


def test_a_discrete_law_takes_its_values_alone():
    law = "discrete, values: [5, 3, 4, 9, 7], probabilities: [5%, 0.01, 0.94, 0, 1e-20]"
    oracle = stats.rv_discrete(values=([3, 4, 5], [0.01, 0.94, 0.05]))
    assert quantiles(law).tolist() == [*oracle.ppf(stats.norm.cdf(SCORES[:-2])), 7, 7]
    model, values = Model(problem_with(law)), tensor([3.0, 4, 5, 7])
    assert model.problem.laws["x"].support == (3, 4, 5, 7) and model.problem.laws["p"].support is None
    assert model.problem.laws["x"].moments() == pytest.approx((oracle.mean(), oracle.std()))
    assert model.from_normal("x", model.to_normal("x", values, {}), {}).tolist() == values.tolist()
    assert model.log_density("x", tensor([3.0, 3.5]), {}).exp().tolist() == pytest.approx([0.01, 0])
    assert problem_with(f"{law}, truncate: [4, 5]").laws["x"].moments()[0] == pytest.approx(4 + 5 / 99)


def test_an_empirical_law_is_its_sample():
    sample = np.random.default_rng(0).integers(0, 30, 41).tolist()
    expected = np.quantile(sample, stats.norm.cdf(SCORES), method="inverted_cdf")
    assert quantiles(f"empirical, values: {sample}").tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("law", "says"),
    [
        ("discrete, values: [1, 2], probabilities: [0.5, 0.4]", "sum to 0.9"),
        ("discrete, values: [1, 2], probabilities: [1]", "1 `probabilities` for 2"),
        ("discrete, values: [1, 2], probabilities: [1.5, -0.5]", "from 0 to 1"),
        ("discrete, values: [1, p], probabilities: [0.5, 0.5]", "must be a number"),
        ("discrete, values: [1, 2]", "give `values` and `probabilities`"),
        ("empirical, values: []", "list of numbers"),
        ("empirical, values: [1, 2], truncate: [3, 4]", "leaves no probability"),
        ("normal, mean: 1, std: 1, values: [1]", "cannot be given by"),
        ("mixture, weights: [1], components: [{dist: normal, mean: 1, std: -1}]", r"components.0.std: must be pos"),
        ("mixture, weights: [1], components: [{dist: empirical, values: [1]}]", "component cannot"),
        ("mixture, weights: [1], components: 3", "must be a list"),
        ("mixture, weights: [p], components: [{dist: exp, mean: 1}]", "sum to 1"),
        ("mixture, weights: [2, -1], components: [{dist: exp, mean: 1}, {dist: exp, mean: 2}]", "not negative"),
        ("gpd, mean: 1, std: 1, shape: 0.6", "below 0.5"),
    ],
)
def test_a_mistake_is_named(law, says):
    with pytest.raises(SpecError, match=says):
        problem_with(law)


def field(digits, kind="normal", law=NORMAL, strips=30):
    """A smooth random field, whose matrix has about eight eigenvalues above round-off."""
    pairs = itertools.combinations(range(strips), 2)
    return {
        "variables": {f"x{i}": dict(law) for i in range(strips)},
        "correlation": [
            {"between": [f"x{i}", f"x{j}"], kind: round(math.exp(-(((i - j) / 15) ** 2)), digits)} for i, j in pairs
        ],
        "limit_state": f"2 - ({' + '.join(f'x{i}' for i in range(strips))}) / {strips}",
    }


@pytest.mark.parametrize(("digits", "kind"), [(16, "normal"), (4, "spearman"), (16, "pearson")])
def test_a_singular_copula_has_a_root(digits, kind):
    spec = field(digits, kind, {"dist": "lognormal", "mean": 1, "cov": 0.1})
    model = Model(parse_problem(json.dumps(spec), folder=Path()))
    np.testing.assert_allclose(model.copula_root @ model.copula_root.T, model.problem.copula, atol=1e-10)
    assert model.problem.copula[0][15] == pytest.approx(math.exp(-1), abs=0.02)


@pytest.mark.parametrize("kind", ["pearson", "spearman", "normal"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_coefficient_of_one_ties_two_variables(kind, sign):
    law = {"dist": "uniform", "lower": -1, "upper": 1}
    spec = {"variables": {"a": law, "b": law}, "correlation": [{"between": ["a", "b"], kind: sign}], "limit_state": "a"}
    values = Model(parse_problem(json.dumps(spec), folder=Path())).variables(tensor([[0.3, -2.0], [1.0, 0.5]]), {})
    np.testing.assert_allclose(values["a"], sign * values["b"], atol=1e-12)


def test_a_smooth_field_runs_to_its_closed_form(tmp_path):
    done = cli("run", write_spec(tmp_path, field(16)), "--out", tmp_path / "run", "--json")
    std = math.sqrt(np.exp(-((np.subtract.outer(range(30), range(30)) / 15) ** 2)).mean())
    assert done.exit_code == 0
    assert json.loads(done.stdout)["pf"]["mean"] == pytest.approx(stats.norm.sf(2 / std), rel=0.15)  # 3 of stop.cov
