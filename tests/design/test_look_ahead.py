from dataclasses import replace

import numpy as np
import pytest
import torch
from beliefs import NORMAL, belief_of, black_box, estimate_of, evaluated, measured, normals, problem_of, tensor
from scipy import integrate, stats

from sbed.design.acquisition.criteria.eff import expected_feasibility
from sbed.design.acquisition.criterion import criterion_named
from sbed.design.acquisition.variance_gain import VarianceGain, explained_variance, hermite_weights
from sbed.estimate.sigma_points import SigmaPoints
from sbed.numerics.sampling import generator
from sbed.problem.evidence import Instrument

FIXED = {"mean": 1, "variance": 2, "lengthscale": 2, "fit": False}
CHAIN = {
    "variables": normals("x", "y"),
    "parameters": {"p": NORMAL | {"std": 0.2}},
    "nodes": {"a": {"inputs": ["x", "p"], "surrogate": FIXED}, "b": {"inputs": ["a", "y"], "surrogate": FIXED}},
    "limit_state": "b + 0.2*a",
    "decisions": {
        "first": {"evaluate": "a", "run": {"expression": "x + p"}},
        "second": {"evaluate": "b", "noise": "0.05 + 0.1*y**2", "run": {"expression": "2 - a - y/2"}},
        "gauge": {"measure": "p", "noise": 0.1},
    },
    "design": {"preset": "paper", "samples": 500, "kept": 40},
}


def chain(**design):
    problem, rng = problem_of(CHAIN | {"design": CHAIN["design"] | design}), np.random.default_rng(0)
    seen = evaluated(problem, "first", rng.normal(size=(4, 2))) + evaluated(problem, "second", rng.normal(size=(5, 2)))
    belief = belief_of(problem, seen)
    now = estimate_of(belief)
    gain = criterion_named(problem.design.criterion).unscented(belief, now, generator(0))
    return problem, seen, belief, now.unscented.split, gain


@pytest.mark.parametrize(("name", "node"), [("first", "a"), ("second", "b")])
def test_the_rank_one_update_matches_refitting_with_the_extra_result(name, node):
    problem, seen, belief, split, gain = chain()
    decision, candidates = problem.decisions[name], tensor([[1.5, 0.1], [-0.5, -0.3]])
    _, after = gain.look_ahead(decision, dict(zip(decision.inputs, candidates.T, strict=True)))
    for row, extra in enumerate(evaluated(problem, name, candidates)):
        mean, above = (float(belief.surrogates[node].value(candidates[row, None], e)) for e in (0.0, 1.0))
        for column, z in enumerate(SigmaPoints.standard(1).points[:, 0].tolist()):
            outcome = replace(extra, values={node: mean + z * np.hypot(above - mean, extra.noise)})
            expected = belief_of(problem, [*seen, outcome]).limit_state(
                split.kept.u, SigmaPoints.standard(3).points[:, None, None]
            )
            np.testing.assert_allclose(after[row, column], expected, atol=1e-7)


@pytest.mark.parametrize("criterion", ["h1", "h2", "h3"])
def test_a_measurements_gain_matches_updating_with_each_outcome(criterion):
    problem, seen, _, split, gain = chain(criterion=criterion)
    outcomes, e = SigmaPoints.standard(1), SigmaPoints.standard(3).points[:, None, None]

    def uncertainty(extra):
        return float(gain.uncertainty(belief_of(problem, seen + extra).limit_state(split.kept.u, e)))

    after = [uncertainty(measured("gauge", "p", [z * np.hypot(0.2, 0.1)], 0.1)) for z in outcomes.points[:, 0].tolist()]
    assert gain.of_measurement(Instrument("p", noise=0.1), "value") == pytest.approx(
        1 - np.dot(after, outcomes.weights.numpy()) / uncertainty([]), abs=1e-7
    )


def test_the_hermite_series_matches_quadrature_over_the_outcome():
    rng = np.random.default_rng(0)
    eta, w, r = rng.normal(size=50), rng.uniform(size=50), rng.uniform(-0.3, 0.7, size=50)
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    after = stats.norm.cdf(-(eta + r * z[:, None]) / np.sqrt(1 - r**2)) @ w
    series = explained_variance(
        hermite_weights(tensor([eta]), tensor([w * stats.norm.pdf(eta)])), tensor(r)[None, :, None]
    )
    assert float(series) == pytest.approx(np.cov(after, aweights=weights, bias=True), rel=0.005)


def test_the_variance_gain_matches_refitting_for_each_outcome():
    problem = problem_of(black_box("2.2 - x", node={"surrogate": FIXED}, design={"samples": 8192}))
    seen = evaluated(problem, "solve", np.c_[[-2.5, -1, 0.3, 1.6, 3]])
    belief = belief_of(problem, seen)
    now = estimate_of(belief)
    parts = now.sensitivity
    share = VarianceGain(belief, now, generator(1)).of_evaluation(problem.decisions["solve"], {"x": tensor([2.6])})

    x, (z, weights) = np.linspace(-6, 6, 2401), np.polynomial.hermite_e.hermegauss(15)
    after = []
    for outcome in z:
        value = float(belief.surrogates["g"].value(tensor([[2.6]]), outcome))
        refitted = belief_of(problem, [*seen, replace(evaluated(problem, "solve", [[2.6]])[0], values={"g": value})])
        mean, above = (refitted.surrogates["g"].value(tensor(x)[:, None], e)[0].numpy() for e in (0.0, 1.0))
        after.append(stats.norm.cdf(-mean / (above - mean)) @ stats.norm.pdf(x) * 0.005)
    explained = float(share) * parts.total * float(parts.per_index) ** 2
    assert explained == pytest.approx(np.cov(after, aweights=weights, bias=True), rel=0.1)


def test_expected_feasibility_matches_quadrature():
    for eta in (0.0, -1.3, 3.0):
        expected = integrate.quad(lambda g, eta=eta: (2 - abs(g)) * stats.norm.pdf(g - eta), -2, 2, points=[0])[0]
        assert float(expected_feasibility(torch.tensor(eta, dtype=torch.float64))) == pytest.approx(expected)
