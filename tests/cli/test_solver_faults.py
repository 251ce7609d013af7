"""Solvers that fail, kernels of one's own, and typed results that do not fit, through the command line."""

import json
import math
import re
import shutil

import pytest
from support import NORMAL, ROOT, cli, margin, typed, write_spec


def result_of(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


@pytest.mark.parametrize("on_failure", ["unsafe", "skip"])
def test_one_success_does_not_buy_a_failing_solver_the_whole_budget(tmp_path, on_failure):
    decision = {"on_failure": "unsafe"} if on_failure == "unsafe" else {}
    spec = margin({"expression": "2 - x + 0*sqrt(1e-9 - abs(x))"}, decision)
    result = result_of("run", write_spec(tmp_path, spec), "--out", tmp_path / "run")
    assert result["status"] == "solver_failed" and "hardly ever works" in result["reason"]
    assert result["experiments"]["total"] <= 22


def test_a_periodic_kernel_follows_a_response_where_it_has_no_results(tmp_path):
    spec = ROOT / "problems" / "periodic" / "mast.yaml"
    result = result_of("run", spec, "--out", tmp_path)
    assert result["status"] == "converged"
    assert result["pf"]["mean"] == pytest.approx(1.617e-03, rel=0.2)


@pytest.mark.parametrize(("body", "fault"), [("return 3", "gave int"), ("return 1 / 0", "ZeroDivisionError")])
def test_a_faulty_kernel_is_named_and_the_results_are_kept(tmp_path, body, fault):
    home = shutil.copytree(ROOT / "problems" / "periodic", tmp_path / "mast")
    (home / "kernel.py").write_text(f"def around_the_compass(inputs):\n    {body}\n")
    outcome = cli("run", home / "mast.yaml", "--out", tmp_path / "run")
    assert outcome.exit_code == 2 and fault in outcome.stderr and "kernel.py" in outcome.stderr


ANCHOR = {
    "variables": {"depth": NORMAL | {"mean": 80, "std": 6}, "load": {"dist": "gumbel", "mean": 17, "std": 2}},
    "nodes": {"strength": {"inputs": ["depth"]}},
    "limit_state": "strength - load",
    "decisions": {"pull": {"evaluate": "strength"}},
}


@pytest.mark.parametrize(
    ("slip", "meant"), [(lambda y: 1000 * y, None), (lambda y: float(f"{y:.1f}"[1::-1] + f"{y:.1f}"[2:]), True)]
)
def test_a_slip_in_a_starting_result_is_named_as_others_come_in(tmp_path, slip, meant):
    def strength(depth):
        return round(27.6 * math.pow(depth / 80, 1.5), 1)

    run = tmp_path / "run"
    result = result_of("run", write_spec(tmp_path, ANCHOR), "--out", run)
    for _ in range(8):
        request = result["pending"][0]
        value = strength(request["inputs"]["depth"])
        result = result_of("tell", run, request["id"], slip(value) if request["id"] == 1 else value)
        if named := [text for text in result["warnings"] if text.startswith("Experiment 1:")]:
            break
    [warning] = named
    assert not meant or "27.6 may have been meant" in warning
    corrected = result_of(*typed(re.search(r"`sbed (.*?)`", warning)[1].replace("VALUE", "27.6")))
    assert not [text for text in corrected["warnings"] if "does not fit" in text]
