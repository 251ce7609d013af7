import numpy as np
import pytest
from beliefs import NORMAL, belief_of, measured, problem_of, tensor
from scipy import stats

from sbed.estimate.sigma_points import SigmaPoints
from sbed.numerics.sampling import generator
from sbed.numerics.smc import ImpossibleDataError
from sbed.problem.evidence import Instrument

DATA = [1.9, 0.4, 2.6, 1.1, 1.7]
UNIFORM = {"dist": "uniform", "lower": 0.2, "upper": 3}


def posterior(parameters, name, values, noise=0.0, variables=None, nodes=None):
    spec = {
        "parameters": parameters,
        "variables": variables or {"x": NORMAL},
        "nodes": nodes or {},
        "limit_state": " + ".join([*parameters, "x"]),
        "decisions": {"look": {"measure": name, "noise": noise}},
    }
    return belief_of(problem_of(spec), measured("look", name, values, noise)).parameters


def draws_of(belief):
    return np.stack(list(belief.model.parameters(belief.draw(4096, generator(0))[1]).values()), 1)


def assert_matches_grid(belief, grid, density):
    """Particles give some thousand independent draws: a tenth of a std is over three standard errors."""
    weights, draws = density.ravel() / density.sum(), draws_of(belief)
    grid = np.stack([axis.ravel() for axis in grid], 1)
    covariance = np.atleast_2d(np.cov(grid.T, aweights=weights, bias=True))
    std = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((draws.mean(0) - weights @ grid) / std, 0, atol=0.1)
    np.testing.assert_allclose((np.cov(draws.T) - covariance) / std / std[:, None], 0, atol=0.15)


def test_a_gaussian_parameter_updates_in_closed_form():
    belief = posterior({"m": {"dist": "normal", "mean": 1, "std": 2}}, "x", DATA, 0.3, {"x": NORMAL | {"mean": "m"}})
    precision = 1 / 4 + len(DATA) / 1.09
    mean = (1 / 4 + sum(DATA) / 1.09) / precision
    assert belief.particles is None
    np.testing.assert_allclose(belief.at(tensor([[0], [1]]))["m"], [mean, mean + precision**-0.5], rtol=1e-12)


def test_a_skewed_prior_matches_quadrature():
    belief = posterior({"m": {"dist": "lognormal", "log_mean": 0, "log_std": 1}}, "m", DATA[:2], 0.8)
    m = np.linspace(1e-3, 8, 4000)
    assert_matches_grid(belief, [m], stats.lognorm.pdf(m, 1) * stats.norm.pdf(np.c_[DATA[:2]], m, 0.8).prod(0))


def test_an_unknown_mean_and_std_match_quadrature():
    belief = posterior({"m": NORMAL, "s": UNIFORM}, "x", DATA, 0.0, {"x": {"dist": "normal", "mean": "m", "std": "s"}})
    m, s = np.meshgrid(np.linspace(-4, 5, 300), np.linspace(0.2, 3, 300))
    assert_matches_grid(belief, [m, s], stats.norm.pdf(m) * stats.norm.pdf(np.array(DATA)[:, None, None], m, s).prod(0))


@pytest.mark.parametrize("noise", [0.0, 0.4])
def test_draws_of_a_gumbel_variable_match_quadrature(noise):
    belief = posterior({"m": NORMAL}, "x", DATA, noise, {"x": {"dist": "gumbel", "loc": "m", "scale": 0.8}})
    m, (nodes, weights) = np.linspace(-3, 4, 700), np.polynomial.hermite_e.hermegauss(30)
    each = [stats.gumbel_r.pdf(y - noise * nodes, m[:, None], 0.8) @ weights for y in DATA]
    assert_matches_grid(belief, [m], stats.norm.pdf(m) * np.prod(each, 0))


@pytest.mark.parametrize(("formula", "noise", "scatter"), [("a + 2*b", 0.2, 0.2), ("a + 2*b + 0.5*x", 0.0, 0.5)])
def test_a_measured_node_gives_the_joint_posterior(formula, noise, scatter):
    belief = posterior({"a": NORMAL, "b": NORMAL}, "total", DATA[:2], noise, nodes={"total": formula})
    a, b = np.meshgrid(*[np.linspace(-5, 5, 500)] * 2)
    fit = stats.norm.pdf(np.array(DATA[:2])[:, None, None], a + 2 * b, scatter).prod(0)
    assert_matches_grid(belief, [a, b], stats.norm.pdf(a) * stats.norm.pdf(b) * fit)
    finite = belief.at(tensor(np.random.default_rng(0).normal(size=(4000, 2))))
    assert np.corrcoef(finite["a"], finite["b"])[0, 1] < -0.85  # the finite-dimensional form keeps the dependence


def test_an_exact_measurement_pins_any_parameter():
    assert draws_of(posterior({"m": UNIFORM}, "m", [2.2])) == pytest.approx(2.2)


def test_impossible_data_are_refused():
    with pytest.raises(ImpossibleDataError):
        posterior({"m": UNIFORM}, "x", [5.0], 0.0, {"x": {"dist": "uniform", "lower": 0, "upper": "m"}})


def test_the_particle_preview_agrees_with_the_closed_form():
    outcomes = SigmaPoints.standard(1)
    for name, nodes in (("m", None), ("same", {"same": "1*m"})):  # a node hides the conjugacy
        preview = posterior({"m": NORMAL}, name, [], 0.5, nodes=nodes).preview(
            Instrument(name, noise=0.5), "value", outcomes.points[:, 0], outcomes.weights
        )
        assert float(preview.means[:, 0].square() @ preview.weights) == pytest.approx(0.8, rel=0.08)  # few lie in tails
        assert float(preview.roots[:, 0, 0].square() @ preview.weights) == pytest.approx(0.2, rel=0.08)
