import json
import statistics
from pathlib import Path

import pytest
from support import MARGIN_PF, cli, margin, process, write_spec

import sbed
from sbed.studies.scores import crashed_row, scored, summary


def test_a_summary_counts_what_it_says():
    def row(status, mean, lower, upper, experiments):
        figures = {"experiments": experiments, "cost": 2 * experiments, "seconds": 1}
        return {"status": status, "pf": {"mean": mean, "lower": lower, "upper": upper}, **figures}

    rows = [
        row("converged", 1.05, 0.9, 1.2, 10),
        row("converged", 0.7, 0.6, 0.8, 20),
        row("stalled", 1.02, 0.5, 2, 40),
        row("budget_spent", 3, 0.1, 9, 50),
        crashed_row(4, "a fault"),
    ]
    found = summary([scored(row | {"problem": "p", "spec": "p.yaml"}, 1.0) for row in rows])
    assert found["statuses"] == {"converged": 2, "stalled": 1, "budget_spent": 1, "error": 1}
    assert (found["experiments"], found["cost"], found["error"]) == (30, 60, pytest.approx(0.175))
    assert (found["within_10"], found["off_25"], found["coverage"]) == (0.2, 1, 0.6)


def test_a_study_on_two_processes_is_its_runs_and_continues(here):
    specs = [write_spec(here, margin(reference={"pf": MARGIN_PF}), "a.yaml"), write_spec(here, margin(), "b.yaml")]
    done = process("study", *specs, "--seeds", 2, "--workers", 2, "--json")
    assert done.returncode == 0, done.stderr
    study = json.loads(done.stdout)
    assert [(row["problem"], row["seed"]) for row in study["runs"]] == [("a", 0), ("a", 1), ("b", 0), ("b", 1)]
    alone, row = sbed.run(specs[0], seed=1, reports=False), study["runs"][1]
    assert (row["pf"], row["by_decision"]) == (alone.pf, alone.result["experiments"]["by_decision"])
    assert row["error"] == pytest.approx(abs(alone.pf["mean"] / MARGIN_PF - 1))
    assert 0 < sum(row["timings"].values()) <= row["seconds"]
    assert study["problems"][0]["error"] == statistics.median(row["error"] for row in study["runs"][:2])
    assert study["problems"][1]["coverage"] is None
    assert Path("runs/study/study.png").stat().st_size and not list(here.rglob("report.html"))

    done = cli("study", specs[0], "--seeds", 3)
    assert [line.split(":")[0] for line in done.stderr.splitlines()] == ["3/3 a.yaml seed 2"]
    assert "3 converged" in done.stdout
    changed = sbed.study(specs[0], [0], overrides={"stop.max_experiments": 1}, reports=False)
    assert changed["runs"][0]["experiments"] == 1


def test_a_run_that_breaks_is_reported_and_the_others_go_on(here):
    specs = [write_spec(here, margin({"command": ["no-such-solver"]}), "a.yaml"), write_spec(here, margin(), "b.yaml")]
    done = cli("study", *specs, "--seeds", 1, "--json")
    assert done.exit_code == 1 and "no-such-solver" in done.stderr
    assert [row["status"] for row in json.loads(done.stdout)["runs"]] == ["error", "converged"]


def test_a_spec_that_needs_a_person_is_refused_before_any_run(here):
    done = cli("study", write_spec(here, margin()), write_spec(here, margin("manual"), "lab.yaml"))
    assert done.exit_code == 2 and "decisions.solve" in done.stderr and not Path("runs").exists()
