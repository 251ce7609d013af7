"""Whole runs on one structure's evidence, against quadrature."""

import json

import numpy as np
import pytest
import yaml
from scipy import stats
from support import ROOT, cli

import sbed

CASES = ROOT / "tests" / "assessment"
Z = np.linspace(-8, 8, 32_001)
SPREAD = np.log1p(0.2**2) ** 0.5
R = 100 * np.exp(SPREAD * Z - SPREAD**2 / 2)  # the bridge's strength at each Z
LOAD = stats.gumbel_r(45 - np.euler_gamma * 5.4 * 6**0.5 / np.pi, 5.4 * 6**0.5 / np.pi)


def case(name, **changes):
    return yaml.safe_load((CASES / f"{name}.yaml").read_text(encoding="utf-8")) | changes


def carried(load, result=">0"):
    return {"measure": "margin", "at": {"load": load}, "result": result}


def mean_pf(likelihood):
    return np.average(LOAD.sf(R), weights=stats.norm.pdf(Z) * likelihood)


@pytest.fixture
def run(tmp_path):
    return lambda spec, *overrides: sbed.run(spec, out=tmp_path / "run", overrides=overrides, reports=False)


@pytest.mark.parametrize("name", case("expected"))
def test_known_answer(name, tmp_path, monkeypatch):
    monkeypatch.setattr("sbed.report.write.write_reports", lambda run: None)  # tested below, and slow
    expected = case("expected")[name]
    outcome = cli("run", CASES / f"{name}.yaml", "--out", tmp_path / "run", "--json")
    result = json.loads(outcome.stdout)
    assert outcome.exit_code in expected.get("exit", [0])
    assert result["pf"]["mean"] == pytest.approx(expected["pf"], rel=0.1)
    assert result["experiments"]["total"] <= expected.get("at_most", 0)
    assert result["warnings"] or not expected.get("warns")
    assert result["pf"]["mean"] <= result["pf"]["upper"] or "lies above" in " ".join(result["warnings"])


def test_a_mean_above_the_target_bars_it_and_the_interval_is_not_stretched(run):
    result = run(case("wide_prior")).result
    assert result["status"] == "stalled" and result["verdict"]["probability_met"] > 0.99
    assert stats.norm.isf(result["pf"]["upper"]) == pytest.approx((50 - 1.96 * 13) / 3, abs=0.3)
    assert result["pf"]["std"] > 10 * result["pf"]["mean"]


def test_the_predictive_basis_judges_by_the_mean(run):
    result = run(case("wide_prior"), "stop.basis=predictive").result
    assert result["status"] == "target_exceeded"
    assert 0.9 < result["pf"]["lower"] / 8.925e-5 < result["pf"]["upper"] / 8.925e-5 < 1.1


def test_solver_runs_go_to_the_tail_that_holds_the_risk(run):
    solver = {"evaluate": "capacity", "run": {"expression": "R - 0.002 * (R - 100)^2"}}
    spec = case("wide_prior", nodes={"capacity": {"inputs": ["R"]}}, limit_state="capacity - S")
    done = run(spec | {"decisions": {"solver": solver}})
    truth = np.average(stats.norm.cdf(50, 100 + 13 * Z - 0.002 * (13 * Z) ** 2, 3), weights=stats.norm.pdf(Z))
    assert done.status == "stalled" and done.pf["mean"] == pytest.approx(truth, rel=0.15)
    assert any(45 < seen["inputs"]["R"] < 65 for seen in done.observations)


def test_a_solver_that_only_the_evidence_needs_is_run_at_the_reading(run):
    nodes = {"margin": "R - load", "sag": {"inputs": ["R", "load"]}}
    reading = {"measure": "sag", "at": {"load": 15}, "noise": 0.25, "result": 8.5}
    solver = {"evaluate": "sag", "run": {"expression": "20 * load / R^0.8"}}
    done = run(case("proof_load", nodes=nodes, evidence=[reading], decisions={"solver": solver}))
    assert done.pf["mean"] == pytest.approx(mean_pf(stats.norm.pdf(8.5, 300 / R**0.8, 0.25)), rel=0.15)
    assert any(seen["inputs"]["load"] == 15 for seen in done.observations)


@pytest.mark.parametrize(
    ("evidence", "truth", "warning"),
    [
        ([carried(70), carried(70.001, "<0")], LOAD.sf(70), None),  # no draw of the prior lies between the two
        ([carried(40, "<0")], mean_pf(R < 40), "The prior can hardly explain"),
        (
            [{"measure": "R", "result": value, "noise": 1} for value in (90, 91, 110)],
            mean_pf(stats.norm.pdf(R, 97, 3**-0.5)),
            "hardly explain evidence.2",
        ),
        (
            [{"measure": "margin", "result": ">0", "times": 97}, {"measure": "margin", "result": "<0", "times": 3}],
            mean_pf(LOAD.cdf(R) ** 97 * LOAD.sf(R) ** 3),
            None,
        ),
    ],
)
def test_unusual_evidence(run, evidence, truth, warning):
    result = run(case("proof_load", evidence=evidence)).result
    assert result["pf"]["mean"] == pytest.approx(truth, rel=0.05)
    conflicts = [text for text in result["warnings"] if "hardly explain" in text]
    assert warning in conflicts[0] if warning else not conflicts


def test_a_collapsed_posterior_gives_no_figure(run):
    parameters = {"E": {"dist": "normal", "mean": 30, "std": 4}, "I": {"dist": "normal", "mean": 20, "std": 3}}
    evidence = [{"measure": "stiffness", "result": 600, "noise": 1e-6}]  # a curved ridge, far too thin to sample
    spec = case("proof_load", parameters=parameters, nodes={"stiffness": "E * I"}, evidence=evidence)
    result = run(spec | {"limit_state": "2 * E - load"}).result
    assert (result["status"], result["pf"]["lower"], result["pf"]["upper"]) == ("stalled", 0, 1)
    assert "collapsed" in result["warnings"][0]


def test_a_proof_load_is_just_heavy_enough_and_its_risk_is_stated(run):
    done = run(case("plan_a_proof_load"))
    (test,) = done.observations
    assert done.status == "target_met" and 75.7 < test["inputs"]["load"] < 80
    assert test["chance_to_fail"] == pytest.approx(
        stats.norm.cdf(np.interp(test["inputs"]["load"], 1.1 * R, Z)), rel=0.05
    )


@pytest.mark.parametrize(
    ("change", "tests"),
    [("parameters.R.true_value=70", 1), ("decisions.proof.at.load=[40, 70]", 0), ("stop.budget=17", 0)],
)
def test_no_test_is_bought_that_cannot_meet_the_target(run, change, tests):
    done = run(case("plan_a_proof_load"), change)
    assert (done.status, len(done.observations)) == ("target_exceeded", tests)


def test_a_confident_verdict_takes_a_heavier_proof_load(run):
    done = run(case("plan_a_proof_load"), "stop.basis=confidence")
    (test,) = done.observations
    assert done.status == "target_met" and 85 < test["inputs"]["load"] < 92


def test_a_series_is_begun_though_one_test_is_worthless(run):
    def saving(count):
        """Of that many coupons, in closed form."""
        left = 1 / (1 / 25**2 + count / 80**2)
        pf = stats.norm.cdf(200, 250 + (25**2 - left) ** 0.5 * Z, (800 + left) ** 0.5)
        return np.average(np.maximum(1000 - 1e6 * pf, 0), weights=stats.norm.pdf(Z))

    assert saving(1) < 0.1 and saving(32) > 2 * 32 * 0.1
    coupon = {"measure": "mu", "noise": 80, "cost": 0.1}
    done = run(case("test_or_repair", decisions={"coupon": coupon}), "parameters.mu.mean=250")
    assert done.status == "waiting" and done.result["action"]["choice"] == "repair"


@pytest.mark.parametrize(("mean", "choice"), [(200, "repair"), (400, "keep")])
def test_a_clear_case_is_decided_without_a_test(run, mean, choice):
    result = run(case("test_or_repair"), f"parameters.mu.mean={mean}").result
    assert (result["status"], result["cost"], result["action"]["choice"]) == ("decided", 0, choice)
    cost = min(1000, 1e6 * stats.norm.cdf(200, mean, 1425**0.5))
    assert result["action"]["expected_cost"] == pytest.approx(cost, rel=0.05)


def test_the_report_shows_what_each_piece_changed(tmp_path):
    evidence = [{"measure": "margin", "result": ">0", "times": 50}, carried(85)]
    sbed.run(case("proof_load", evidence=evidence), out=tmp_path / "run")
    steps = json.loads((tmp_path / "run" / "details.json").read_text(encoding="utf-8"))["evidence"]
    truths = [mean_pf(1), mean_pf(LOAD.cdf(R) ** 50), mean_pf(LOAD.cdf(R) ** 50 * (R > 85))]
    assert [step["pf"] for step in steps] == pytest.approx(truths, rel=0.05)
    for name in ("report.md", "report.html"):
        page = (tmp_path / "run" / name).read_text(encoding="utf-8")
        assert all(words in page for words in ("Before any evidence", "50 times", "at load = 85", "times lower"))


@pytest.mark.parametrize(("name", "statuses"), [("bridge", ["target_met"]), ("weld", ["decided"])])
def test_the_examples_end_with_an_answer(run, name, statuses):
    done = run(ROOT / "problems" / f"{name}.yaml")
    assert done.status in statuses and done.observations
