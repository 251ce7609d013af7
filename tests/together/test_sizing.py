"""The cheapest safe design, against closed forms."""

import math

import numpy as np
import pytest
import torch
from beliefs import SEED, belief_of, evaluated, problem_of, tensor
from scipy import optimize, stats
from support import cli, write_spec

import sbed
from sbed.design.sizing.checks import union_index
from sbed.design.vetoes.cheaper_designs import _runs_at
from sbed.problem.errors import SpecError

SPREAD = math.hypot(0.1, 0.2)  # of ln(R / S)


def tie(size=None, **sections):
    """ln(b h R / S) is normal, so beta is ln(b h) / SPREAD."""
    return {
        "constants": {"b": 1, "h": 1},
        "variables": {
            "R": {"dist": "lognormal", "log_mean": 0, "log_std": 0.1},
            "S": {"dist": "lognormal", "log_mean": 0, "log_std": 0.2},
        },
        "limit_state": "b * h * R - S",
        "size": {"over": {"b": [0.5, 3], "h": [0.5, 3]}, "minimize": "b + 2 * h", **(size or {})},
        "stop": {"target_beta": 3},
        **sections,
    }


def sized(spec, folder, **options):
    result = sbed.run(spec, folder, seed=SEED, **{"reports": False} | options).result
    return result, result["size"], math.log(math.prod(result["size"]["values"].values())) / SPREAD


def least_cost(beta):
    return 2 * (2 * math.exp(beta * SPREAD)) ** 0.5


def test_the_least_cost_and_the_price_of_safety(tmp_path):
    result, size, beta = sized(tie(), tmp_path)
    assert result["status"] == "target_met" and not result["warnings"]
    assert beta >= 2.995 and size["cost"] <= 1.01 * least_cost(3)
    assert result["beta"] == pytest.approx(beta, abs=0.02)
    assert size["tenth_of_beta"] == pytest.approx(least_cost(3.1) - least_cost(3), rel=0.1)
    assert (size["bounds"], size["binding"]) == ({}, [])


def test_nothing_is_claimed_of_cheaper_designs_beside_failed_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("sbed.design.sizing.trials.Trial.is_at_breakdown", True)
    reason = sized(tie(), tmp_path)[0]["reason"]
    assert "A cheaper one may lie" in reason and "is plausible" not in reason


def test_runs_are_counted_at_a_design_whatever_their_variables():
    solver = {"evaluate": "capacity", "run": {"expression": "b * h * R"}}
    nodes = {"capacity": {"inputs": ["b", "h", "R"]}}
    problem = problem_of(tie(nodes=nodes, limit_state="capacity - S", decisions={"solver": solver}))
    places = [[1.5, 1.2, 0.8], [1.505, 1.195, 1.1], [1.5, 1.3, 0.8], [1, 1.2, 1], [2, 2, 0.9]]
    assert _runs_at(belief_of(problem, evaluated(problem, "solver", places)), {"b": 1.5, "h": 1.2}) == 2


def test_steps_and_requirements_give_the_best_of_all_allowed_designs(tmp_path):
    over = {"b": {"from": 0.5, "to": 3, "step": 0.25}, "h": {"values": [0.6, 0.9, 1.3, 2]}}
    size = sized(tie({"over": over, "require": ["b <= 2 * h"]}), tmp_path)[1]
    designs = [(b, h) for b in np.arange(0.5, 3.1, 0.25) for h in over["h"]["values"] if b <= 2 * h]
    best = min((b + 2 * h, b, h) for b, h in designs if math.log(b * h) > 3 * SPREAD)
    assert (size["cost"], *size["values"].values()) == pytest.approx(best)


def test_with_no_safe_design_the_safest_is_shown(tmp_path):
    spec = write_spec(tmp_path, tie({"over": {"b": [0.5, 1.2], "h": [0.5, 1.3]}}))
    outcome = cli("run", spec, "--out", tmp_path / "run", "--quiet")
    assert outcome.exit_code == 3 and "The safest is b = 1.2, h = 1.3" in outcome.stdout
    assert "b is at its upper end" in outcome.stdout


def test_consequences_give_the_least_cost_and_risk(tmp_path):
    result, size, beta = sized(tie(stop={"consequences": {"failure": 500}}), tmp_path)
    best = optimize.minimize_scalar(lambda beta: least_cost(beta) + 500 * stats.norm.sf(beta), bounds=(1, 6))
    assert result["status"] == "decided" and size["risk"] == pytest.approx(500 * stats.norm.sf(beta), rel=0.1)
    assert size["cost"] + 500 * stats.norm.sf(beta) <= 1.01 * best.fun


@pytest.mark.parametrize(("judge", "share"), [("each", 1), ("any", 0.5)])
def test_the_target_is_for_each_check_or_for_all(tmp_path, judge, share):
    spec = tie({"judge": judge, "minimize": "b + h"}, limit_state="min(left, right)")
    spec["variables"]["R"] = spec["variables"]["S"]
    size = sized(spec | {"nodes": {"left": "b - R", "right": "h - S"}}, tmp_path)[1]
    assert size["cost"] == pytest.approx(2 * math.exp(0.2 * stats.norm.isf(share * stats.norm.sf(3))), rel=0.01)
    assert sorted(size["active"]) == ["left", "right"]


def test_a_solver_stays_in_range_and_its_results_serve_another_target(tmp_path):
    spec = tie(
        {"require": ["b + h <= 5"]},
        nodes={"capacity": {"inputs": ["b", "h", "R"], "bounds": {"b": [0.8, 9]}}},
        limit_state="capacity - S",
        decisions={"solver": {"evaluate": "capacity", "run": {"expression": "b * h * R"}}},
    )
    run = sbed.run(spec, tmp_path / "first", seed=SEED)
    assert run.status == "target_met" and run.result["size"]["cost"] <= 1.02 * least_cost(3)
    for b, h in ((seen["inputs"]["b"], seen["inputs"]["h"]) for seen in run.observations):
        assert 0.8 <= b <= 3 and 0.5 <= h <= 3 and b + h <= 5
    assert "the region in which they are safe" in (tmp_path / "first" / "report.html").read_text(encoding="utf-8")
    result, size, beta = sized(spec | {"stop": {"target_beta": 3.2}}, tmp_path / "second", reuse=tmp_path / "first")
    assert beta >= 3.18 and size["cost"] <= 1.02 * least_cost(3.2)
    assert result["experiments"]["total"] < len(run.observations)


@pytest.mark.parametrize(
    ("spec", "says"),
    [
        (tie(sweep={"over": "b", "from": 1, "to": 2}), "cannot stand beside `sweep`"),
        (tie(design={"quantity": "buffered"}), "buffered"),
        (tie(design={"preset": "paper"}), "`paper` preset"),
        (tie(stop={}), "has nothing to keep it safe"),
        (tie({"over": {"R": [1, 2]}}), "is not a constant"),
        (tie({"over": {"b": [3, 1]}}), "the lower one first"),
        (tie({"over": {"b": [1, 2, 3]}}), "values"),
        (tie({"over": {"b": {"from": 1, "to": 2, "step": 1e-9}}}), "limit of 2,000"),
        (tie({"minimize": "b * R"}), "constants alone"),
        (tie({"require": ["b == h"]}), "not an inequality"),
        (tie({"require": ["b + h < 0.5"]}), "meets `require`"),
        (tie({"judge": "each"}), "named modes"),
        (tie(limit_state="b * R - S"), "does not depend on"),
    ],
)
def test_a_sizing_that_cannot_work_is_refused(spec, says):
    with pytest.raises(SpecError, match=says):
        problem_of(spec)


@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.6, 0.9])
def test_the_union_of_two_planes(rho):
    correlation = [[1, rho], [rho, 1]]
    both = stats.multivariate_normal(cov=correlation).cdf([-2.5, -2.8])
    found = torch.special.ndtr(-union_index(tensor([2.5, 2.8]), tensor(correlation)))
    assert float(found) == pytest.approx(stats.norm.sf([2.5, 2.8]).sum() - both, rel=0.01)
