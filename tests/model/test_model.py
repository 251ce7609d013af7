"""Dependence, the graph and Python nodes as tensor code."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from sbed.model.model import Model
from sbed.problem.errors import SpecError
from sbed.problem.runners import ExpressionRun
from sbed.spec.examples import shipped_examples
from sbed.spec.load import load_problem, parse_problem


def model_of(text, folder=Path()):
    return Model(parse_problem(text, folder=folder))


def normals(*shape):
    return torch.randn(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def pair(a, b, coefficient):
    variables = f"variables: {{a: {{dist: {a}}}, other: {{dist: normal, mean: 0, std: 1}}, b: {{dist: {b}}}}}"
    return model_of(f"{variables}\ncorrelation: [{{between: [b, a], {coefficient}}}]\nlimit_state: a + b + other")


def test_nataf_matches_the_closed_forms():
    lognormals = pair("lognormal, mean: 3, cov: 0.3", "lognormal, mean: 1, cov: 2", "pearson: 0.6").problem
    assert lognormals.copula[0][2] == pytest.approx(math.log(1.36) / math.sqrt(math.log(1.09) * math.log(5)), abs=1e-9)
    uniforms = pair("uniform, lower: 0, upper: 1", "uniform, lower: 2, upper: 9", "pearson: -0.95").problem
    assert uniforms.copula[2][0] == pytest.approx(2 * math.sin(-0.95 * math.pi / 6), abs=1e-9)


@pytest.mark.parametrize(
    ("a", "b", "pearson"),
    [
        ("gumbel, mean: 3, std: 1", "weibull, mean: 1, cov: 1.2", -0.5),
        ("beta, alpha: 0.5, beta: 2", "gamma, shape: 0.7, scale: 1", 0.85),
        ("normal, mean: 0, std: 1, truncate: [0, 2]", "frechet, shape: 3, scale: 1", 0.4),
        ("normal, mean: 5, std: 3", "triangular, lower: 0, mode: 1, upper: 5", 0.7),
    ],
)
def test_pearson_is_the_correlation_of_the_variables_themselves(a, b, pearson):
    model = pair(a, b, f"pearson: {pearson}")
    grid = torch.linspace(-12, 12, 301, dtype=torch.float64)
    u = torch.cartesian_prod(grid, grid[150:151], grid)
    values = model.variables(u, {})
    covariance = np.cov(values["a"], values["b"], aweights=torch.exp(-u.square().sum(1) / 2))
    assert covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1]) == pytest.approx(pearson, abs=2e-5)


def test_spearman_is_the_rank_correlation_and_normal_is_kept():
    values = pair("gumbel, mean: 3, std: 1", "exponential, rate: 1", "spearman: 0.6").variables(normals(200_000, 3), {})
    assert stats.spearmanr(values["a"], values["b"])[0] == pytest.approx(0.6, abs=0.005)  # 3 standard errors
    assert pair("gumbel, mean: 3, std: 1", "exponential, rate: 1", "normal: 0.6").problem.copula[0] == (1, 0, 0.6)


def test_an_unreachable_coefficient_is_refused_with_the_range():
    with pytest.raises(SpecError, match=f"reachable range is {1 - math.pi**2 / 6:.4g} to 1"):
        pair("exponential, rate: 1", "exponential, rate: 3", "pearson: -0.7")


def test_conditional_variables_may_come_in_any_order():
    model = model_of("""
variables:
  T: {dist: lognormal, log_mean: 1 + sqrt(H), log_std: 0.1 / H}
  H: {dist: weibull, shape: 1.5, scale: 3, lower: 1}
limit_state: T
""")
    u = normals(7, 2)
    height = stats.weibull_min(1.5, 1, 3).ppf(stats.norm.cdf(u[:, 0]))
    period = stats.lognorm(0.1 / height, scale=np.exp(1 + np.sqrt(height))).ppf(stats.norm.cdf(u[:, 1]))
    np.testing.assert_allclose(model.variables(u, {})["T"], period, rtol=1e-12)


def test_values_keep_the_smallest_shape_and_given_nodes_are_kept():
    model = Model(load_problem(shipped_examples()["pipeline"].spec))
    values = model.variables(normals(7, 5), model.parameters(normals(3, 1, 2)))
    assert (values["t"].shape, values["Xm"].shape, values["depth"].shape) == ((7,), (3, 7), (3, 1))
    asked = []

    def predict(node, inputs):
        asked.append((node.name, inputs.shape))
        return inputs.sum(-1).expand(2, 3, 7)

    assert model.limit_state(model.nodes(values, predict)).shape == (2, 3, 7)
    assert "capacity" not in model.nodes(values, predict, only=["p_fe"])
    assert model.nodes(values | {"p_fe": values["t"]}, predict)["capacity"].equal(values["Xm"] * values["t"])
    assert asked == [("p_fe", (3, 7, 4))] * 2


def test_the_branch_not_taken_leaves_the_gradient_finite():
    model = model_of("""
variables: {x: {dist: normal, mean: 0, std: 1}}
nodes: {root: sqrt(x)}
limit_state: where(x > 0, root + log(x), 2 * x)
""")
    u = torch.tensor([[-1.0], [0.0], [4.0]], dtype=torch.float64, requires_grad=True)
    model.limit_state(model.nodes(model.variables(u, {}), None)).sum().backward()
    assert u.grad[:, 0].tolist() == [2, 2, 0.5]


PYTHON_NODE = """
variables:
  E: {dist: normal, mean: 2e11, cov: 0.1}
  t: {dist: normal, mean: 0, std: 1e-6}
parameters: {p: {dist: normal, mean: 1, std: 0.1}}
nodes:
  scaled: 1e-9 * p
  y: {inputs: [E, t, scaled], python: "formulas.py:f"}
  same: sqrt(E) * exp(t * 1e6) / scaled
limit_state: y
"""


def test_a_python_node_has_the_value_and_gradient_of_its_formula(tmp_path, capsys):
    source = "import numpy as np\ndef f(E, t, scaled):\n print('hi')\n t *= 1e6\n return E**0.5 * np.exp(t) / scaled"
    (tmp_path / "formulas.py").write_text(source)
    model = model_of(PYTHON_NODE, tmp_path)
    u, z = normals(5, 2).index_fill(0, torch.tensor(0), 0).requires_grad_(), normals(3, 1, 1).requires_grad_()
    values = model.nodes(model.variables(u, model.parameters(z)), None, only=["y", "same"])
    torch.testing.assert_close(values["y"], values["same"], rtol=1e-13, atol=0)
    slopes = [torch.autograd.grad(values[name].sum(), (u, z), retain_graph=True) for name in ("y", "same")]
    torch.testing.assert_close(*slopes, rtol=1e-7, atol=0)  # central differences
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("source", "says"),
    [
        ("import math\ndef f(E, t, scaled):\n    return math.sqrt(E)", "formulas.py:3: f: .*numpy arrays"),
        ("def f(E, t, scaled):\n    return E.sum()", "1 value.* for 5 point"),
        ("def f(:", "formulas.py:1: .*SyntaxError"),
        ("import sys\nsys.exit(3)", "formulas.py:2: .*cannot be imported"),
        ("def g(): pass", "no function `f`"),
    ],
)
def test_a_faulty_python_node_is_named(tmp_path, source, says):
    (tmp_path / "formulas.py").write_text(source)
    with pytest.raises(SpecError, match=says):
        model = model_of(PYTHON_NODE, tmp_path)
        model.nodes(model.variables(normals(5, 2), model.parameters(normals(1))), None)


@pytest.mark.parametrize("name", ["starter", "waves", "dike", "fatigue", "footing"])
def test_an_example_has_the_reference_that_it_states(name):
    problem = load_problem(shipped_examples()[name].spec)
    model = Model(problem)
    runs = [decision.run for decision in problem.decisions.values() if isinstance(decision.run, ExpressionRun)]
    formulas = {node: formula for run in runs for node, formula in run.outputs.items()}
    truth = {name: torch.tensor(item.true_value, dtype=torch.float64) for name, item in problem.parameters.items()}

    def predict(node, inputs):
        return model.evaluate(formulas[node.name], dict(zip(node.inputs, inputs.unbind(-1), strict=True)))

    u = 1.7 * normals(200_000, model.dimension)
    weights = 1.7**model.dimension * torch.exp(-u.square().sum(1) / 2 * (1 - 1.7**-2))
    terms = weights * (model.limit_state(model.nodes(model.variables(u, truth), predict)) <= 0)
    assert abs(terms.mean() - problem.reference) < 4 * terms.std() / math.sqrt(len(u)) < 0.2 * problem.reference
