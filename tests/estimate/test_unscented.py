import numpy as np
import pytest
import torch
from beliefs import NORMAL, belief_of, normals, problem_of, tensor
from scipy import stats

from sbed.estimate import form
from sbed.estimate.proposals import Hypercube, Mixture, Sample
from sbed.estimate.sigma_points import ALPHA, BETA, SigmaPoints
from sbed.estimate.unscented import design_point_mixture, prune, unscented
from sbed.numerics.sampling import generator


@pytest.mark.parametrize("dimension", [1, 3, 12])
def test_sigma_points_reproduce_a_gaussian(dimension):
    rng, sigma = np.random.default_rng(0), SigmaPoints.standard(dimension)
    root, mean = tensor(rng.normal(size=(2, dimension))), tensor([3, -1])
    y = mean + sigma.points @ root.T
    np.testing.assert_allclose(sigma.moments(y, 0)[0], mean, atol=1e-12)
    np.testing.assert_allclose((y - mean).T * sigma.weights @ (y - mean), root @ root.T, atol=1e-12)

    rough = tensor(rng.normal(size=len(sigma.weights)))
    covariance_weights = sigma.weights.clone()
    covariance_weights[0] += 1 - ALPHA**2 + BETA
    np.testing.assert_allclose(
        sigma.moments(rough, 0)[1], covariance_weights @ (rough - sigma.weights @ rough).square(), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("g", "expected"),
    [
        (lambda u: 15 - 3 * u[..., 0] - 4 * u[..., 1], [1.8, 2.4]),
        (lambda u: 2.5 - u.sum(-1) / 2**0.5 + 0.1 * (u[..., 0] - u[..., 1]) ** 2, [2.5 / 2**0.5] * 2),
        (lambda u: 3 - u[..., 0] + 2 * u[..., 1] ** 2, [3, 0]),  # plain HL-RF cycles here
    ],
)
def test_ihlrf_finds_the_design_point(g, expected):
    points, found = form.search(g, tensor([[0.3, -1], [-2, 1], [4, 4]]), 100, 1e-6)
    assert found.all()
    np.testing.assert_allclose(points, [expected] * 3, atol=2e-3)


@pytest.mark.parametrize("pf", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("kind", ["design_points", "hypercube"])
def test_both_proposals_are_unbiased(kind, pf):
    beta = stats.norm.isf(pf / 2)
    belief = belief_of(problem_of({"variables": normals("x", "y"), "limit_state": f"{beta} - abs(0.6*x + 0.8*y)"}))
    proposal = Hypercube(2, 1e-12) if kind == "hypercube" else design_point_mixture(belief, generator(0))
    means = [unscented(belief, proposal.draw(4000, generator(seed)), 3.0, 1000).mean for seed in range(30)]
    error = np.std(means, ddof=1) / 30**0.5
    assert error < 0.03 * pf
    assert abs(np.mean(means) - pf) < 4 * error


@pytest.mark.parametrize(("beta", "most"), [(0.0, 60), (2.5, 60), (2.5, 5000)])
def test_the_split_variance_agrees_with_repeated_sampling(beta, most):
    rng, means, variances = np.random.default_rng(0), [], []
    for _ in range(1500):
        u = tensor(beta + rng.normal(size=(600, 1)))  # independent points, as the formula assumes
        sample = Sample(u, (-beta * u[:, 0] + beta**2 / 2).exp() / 600)
        split = prune(sample, (beta - u.T) / 0.15, 3.0, most)
        fails = (beta + 0.1 < split.kept.u.T).double()
        means.append(float(split.mean(fails)))
        variances.append(float(split.variance(fails)))
    assert np.mean(means) == pytest.approx(stats.norm.sf(beta + 0.1), rel=0.02)
    # 1,500 repeats give a variance to 4%.
    assert np.mean(variances) == pytest.approx(np.var(means), rel=0.15)


def shifted_margin(count, std):
    """g = 2.5 - x + a sum of parameters with this std, for which the finite-dimensional form is exact."""
    parameters = {f"p{i}": NORMAL | {"std": std / count**0.5} for i in range(count)}
    spec = {"variables": normals("x"), "parameters": parameters, "limit_state": "2.5 - x + " + " + ".join(parameters)}
    return unscented(
        belief_of(problem_of(spec)), Mixture.around(tensor([[2.5]])).draw(40_000, generator(0)), 3.0, 20_000
    )


def test_h1_h2_h3_match_a_double_loop_and_keep_their_order():
    figures, rng = shifted_margin(1, 0.1), np.random.default_rng(0)
    x = 2.5 + rng.normal(size=20_000)
    w = np.exp(-2.5 * x + 2.5**2 / 2) / len(x)
    fails = 2.5 - x + 0.1 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000)[:, None] <= 0
    gamma = fails.mean(0) * (1 - fails.mean(0))
    assert figures.mean == pytest.approx((fails @ w).mean(), rel=0.04)
    assert figures.h1 == pytest.approx((fails @ w).var(), rel=0.15)  # three sigma points for a curved function
    assert figures.h2 == pytest.approx(gamma @ w, rel=0.06)
    assert figures.h3 == pytest.approx((gamma**0.5 @ w) ** 2, rel=0.12)
    assert figures.h1 <= figures.h3 <= figures.h2 <= figures.h2_bound
    assert figures.h3 <= figures.h3_bound


def test_twelve_unknowns_give_sound_figures_despite_negative_weights():
    figures = shifted_margin(12, 0.1)
    assert figures.mean == pytest.approx(stats.norm.sf(2.5 / 1.01**0.5), rel=0.04)
    assert 0 < figures.h1 <= figures.h3 <= figures.h2

    # Here the centre never fails while the others do, or the reverse, so the weighted sum leaves [0, 1].
    parameters = {f"p{i}": NORMAL for i in range(12)}
    for sign in "+-":
        limit_state = f"x {sign} (5 - 4*(" + " + ".join(f"{name}**2" for name in parameters) + "))"
        belief = belief_of(
            problem_of({"variables": normals("x"), "parameters": parameters, "limit_state": limit_state})
        )
        figures = unscented(belief, Mixture.around(torch.zeros(1, 1).double()).draw(2000, generator(0)), 3.0, 2000)
        assert 0 <= figures.mean <= 1
        assert figures.h1 > 0
