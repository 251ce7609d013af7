"""What `export` writes, `data` reads."""

from support import NORMAL, cli, margin, write_spec

import sbed
from sbed.spec.load import data_rows


def rows_read_back(run, spec, keys, tmp_path):
    assert cli("export", run.folder, "--out", tmp_path / "out.csv").exit_code == 0
    problem = sbed.load(spec, {f"{key}.data": tmp_path / "out.csv" for key in keys}).problem
    return {name: [(row.inputs, row.value, row.noise) for row in rows] for name, rows in data_rows(problem).items()}


def rows_observed(run):
    rows = {}
    for seen in run.observations:
        for name, value in seen["values"].items():
            rows.setdefault(name, []).append((tuple(seen["inputs"].values()), value, seen["noise"]))
    return rows


def test_solver_results_and_measurements_of_one_of_its_inputs(tmp_path):
    spec = {
        "variables": {"x": NORMAL, "bias": {"dist": "normal", "mean": "wear", "std": 1}},
        "parameters": {"wear": NORMAL},
        "nodes": {"g": {"inputs": ["x", "wear"]}},
        "limit_state": "g - bias",
        "decisions": {
            "solve": {"evaluate": "g"},
            "inspect": {"measure": "wear", "noise": 0.1},
            "test": {"measure": "bias"},
        },
    }
    sbed.run(spec, tmp_path / "run")
    for experiment, value in ((1, 3.0), (2, 1 / 3), ("inspect", 0.31), ("test", 1.02)):
        run = sbed.tell(tmp_path / "run", experiment, value)
    keys = ["nodes.g", "parameters.wear", "variables.bias"]
    assert rows_read_back(run, spec, keys, tmp_path) == rows_observed(run)
    assert sbed.export(run.folder, only="bias").splitlines()[0] == "id,decision,bias,noise,cost"


def test_names_that_clash_with_the_tables_own(tmp_path):
    spec = {
        "variables": {"cost": NORMAL, "id": NORMAL},
        "nodes": {"noise": {"inputs": ["cost", "id"]}, "σ": {"inputs": ["noise"]}},
        "limit_state": "σ",
        "decisions": {
            "a": {"evaluate": "noise", "noise": "unknown", "run": {"expression": "cost + id"}},
            "b": {"evaluate": "σ", "noise": 0.1, "run": {"expression": "3 - noise"}},
        },
        "stop": {"max_experiments": 9},
    }
    run = sbed.run(spec, tmp_path / "run", reports=False)
    assert rows_read_back(run, spec, ["nodes.noise", "nodes.σ"], tmp_path) == rows_observed(run)


def test_one_problems_results_spare_anothers_experiments(tmp_path):
    first = sbed.run(margin(), tmp_path / "first", reports=False)
    (tmp_path / "first.csv").write_text(sbed.export(first.folder))
    spec = write_spec(tmp_path, margin(limit_state="g - 0.05", nodes={"g": {"inputs": ["x"], "data": "first.csv"}}))
    second = sbed.run(spec, tmp_path / "second", reports=False)
    assert second.status == "converged"
    assert len(second.observations) < len(first.observations)
