"""Schedules of inspections, against quadrature over a rate of loss and a lasting strength."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from support import NORMAL, cli, write_spec

import sbed
from sbed.design.goals.schedule import Schedule
from sbed.problem.errors import SpecError

TARGET, YEARS = 2e-3, 10
LIFE = {
    "constants": {"year": 3},
    "parameters": {"rate": {"dist": "lognormal", "log_mean": -2, "log_std": 0.6}},
    "variables": {"r": NORMAL | {"std": 0.4}, "load": NORMAL},
    "nodes": {"loss": "rate * year"},
    "limit_state": "4.5 + r - loss - load",
    "decisions": {"look": {"measure": "loss", "detection": "1 - exp(-loss^2)", "noise": 0.2}},
    "sweep": {"over": "year", "from": 1, "to": YEARS, "renewed": ["load"], "judge": "annual", "inspect": "look"},
    "stop": {"target": TARGET, "basis": "predictive"},
}
Z = np.linspace(-6, 6, 241)
RATES, PRIOR = np.exp(-2 + 0.6 * Z), norm.pdf(Z) / norm.pdf(Z).sum()
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


def unseen(year, weights):
    return np.exp(-((RATES * year) ** 2))


def as_expected(year, weights):
    return norm.pdf(RATES * year, weights @ RATES * year / weights.sum(), 0.4)


def true_curve(schedule, likelihood=unseen, judge="annual", weights=PRIOR, strength=4.5):
    """By year."""
    alive, curve = np.outer(np.ones_like(RATES), WEIGHTS / WEIGHTS.sum()), {}
    for year in range(1, YEARS + 1):
        before, alive = weights @ alive.sum(1), alive * norm.cdf(strength + 0.4 * NODES - RATES[:, None] * year)
        curve[year] = 1 - weights @ alive.sum(1) / (before if judge == "annual" else weights.sum())
        weights = weights * likelihood(year, weights) if year in schedule else weights
    return curve


def assert_is_latest(result, curve_of, target=TARGET, since=1, error=0.05):
    """The target is kept, and no inspection could wait, within five times the search's sampling error."""
    schedule, curve = result["sweep"]["schedule"], curve_of(result["sweep"]["schedule"])
    assert result["status"] == "target_met" and schedule
    assert max(pf for year, pf in curve.items() if year >= since) < (1 + error) * target
    for count, year in enumerate(schedule):
        assert curve_of(schedule[:count])[year + 1] > (1 - error) * target
    shown = [point for point in result["sweep"]["points"] if curve[point["value"]] > target / 5]
    assert [point["pf"]["mean"] for point in shown] == pytest.approx([curve[one["value"]] for one in shown], rel=0.2)


def result_of(tmp_path, spec=LIFE, **overrides):
    return sbed.run(spec, tmp_path / "run", overrides=overrides, reports=False).result


def test_a_schedule_is_reported_and_follows_a_real_inspection(tmp_path):
    folder = tmp_path / "run"
    done = cli("run", write_spec(tmp_path, LIFE), "--out", folder)
    result = sbed.read(folder).result
    assert_is_latest(result, true_curve)
    assert done.exit_code == 0 and not result["experiments"]["total"] and not result["warnings"]
    weights = PRIOR
    for each in result["sweep"]["inspections"]:
        before, weights = weights, weights * unseen(each["value"], weights)
        assert each["chance_to_find"] == pytest.approx(1 - weights.sum() / before.sum(), abs=0.005)
    assert result["sweep"]["points"][-1]["uninspected"]["mean"] == pytest.approx(true_curve([])[YEARS], rel=0.2)
    for page in (done.stdout, *((folder / name).read_text(encoding="utf-8") for name in ("report.md", "report.html"))):
        assert "Chance to find something" in " ".join(page.split()) and "finds nothing" in page

    done = cli("tell", folder, "look", 0.8, "--input", "year=4", "--json")
    result, found = json.loads(done.stdout), PRIOR * (1 - unseen(4, PRIOR)) * norm.pdf(4 * RATES, 0.8, 0.2)
    assert_is_latest(result, lambda schedule: true_curve(schedule, weights=found), since=5)
    assert result["sweep"]["since"] == 5 and min(result["sweep"]["schedule"]) > 4


def test_an_inspection_without_detection_reads_its_expected_value(tmp_path):
    spec = LIFE | {"decisions": {"look": {"measure": "loss", "noise": 0.4}}}
    result = result_of(tmp_path, spec, **{"sweep.judge": "cumulative", "stop.target": 0.02})
    assert_is_latest(result, lambda schedule: true_curve(schedule, as_expected, "cumulative"), 0.02)
    first = result["sweep"]["inspections"][0]
    assert first["reading"] == pytest.approx(first["value"] * PRIOR @ RATES, rel=0.01)
    assert "expected value" in " ".join(cli("report", tmp_path / "run").stdout.split())


def test_no_schedule_can_keep_the_target_against_what_the_inspection_cannot_see(tmp_path):
    spec = write_spec(tmp_path, LIFE | {"limit_state": "4.5 + r - loss - load - 3 * (year > 7)"})
    done = cli("run", spec, "--out", tmp_path / "run", "--set", "sweep.to=9")
    result = sbed.read(tmp_path / "run").result
    assert done.exit_code == 3 and "No schedule can keep the target in year 8" in " ".join(done.stdout.split())
    assert [finding["code"] for finding in result["findings"]] == ["no_schedule"]
    assert result["pf"]["mean"] == pytest.approx(true_curve([])[3], rel=0.1)


def test_a_schedule_inspects_every_member(tmp_path):
    """With nothing shared, the system survives a year if each member does."""
    (tmp_path / "table.csv").write_text("s\n4.5\n4.8\n")
    spec = LIFE | {"constants": {"year": 1, "s": 4}, "limit_state": "s + r - loss - load"}
    spec["members"] = {"data": "table.csv", "each": ["r", "rate", "load"]}

    def of_system(schedule):
        one, other = (true_curve(schedule, strength=strength) for strength in (4.5, 4.8))
        return {year: 1 - (1 - one[year]) * (1 - other[year]) for year in range(1, 8)}

    assert_is_latest(result_of(tmp_path, write_spec(tmp_path, spec), **{"sweep.to": 7}), of_system, error=0.08)


def test_a_planned_test_is_dated_before_the_target_is_crossed(tmp_path):
    overrides = {"sweep.inspect": None, "constants.year": 9, "sweep.to": 9, "decisions.look.at": {"year": [1, 9]}}
    result = result_of(tmp_path, **overrides)
    last = max(year for year, pf in true_curve([]).items() if pf < TARGET)
    assert 1 <= result["pending"][0]["inputs"]["year"] <= last < 8


@pytest.mark.parametrize(
    ("overrides", "says"),
    [
        ({"sweep.inspect": "lok"}, "not a measuring decision(.|\n)*`look`"),
        ({"stop.target": None}, "needs a target"),
        ({"stop.basis": "confidence"}, "basis: predictive"),
        ({"decisions.look.at": {"year": [40, 50]}}, "none of the steps"),
        ({"decisions.look": {"measure": "loss"}}, "exact value"),
        ({"sweep.renewed": [], "sweep.judge": None, "sweep.to": 9.5}, "whole steps"),
    ],
)
def test_a_schedule_that_cannot_be_meant_is_refused(overrides, says):
    with pytest.raises(SpecError, match=says):
        sbed.load(LIFE, overrides)


def test_a_schedule_that_the_last_estimate_refutes_is_searched_again(tmp_path, monkeypatch):
    cases = Schedule.cases

    def with_a_lax_first_search(goal, estimate):
        found = cases(goal, estimate)
        return found if estimate and goal.scheduled(estimate).is_thorough else replace(found, target=1.5 * TARGET)

    monkeypatch.setattr(Schedule, "cases", with_a_lax_first_search)
    assert_is_latest(result_of(tmp_path), true_curve, error=0.1)
