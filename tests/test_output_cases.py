"""Each case in tests/cases/outputs/, through the command: what solvers and workbooks really write."""

import json
import shutil

import pytest
import yaml
from beliefs import SEED
from support import ROOT, cli, margin, write_spec

CASES = ROOT / "tests" / "cases" / "outputs"
EXPECTED = yaml.safe_load((CASES / "expected.yaml").read_text())
pytestmark = pytest.mark.usefixtures("no_reports")


@pytest.mark.parametrize("name", EXPECTED)
def test_case(name, tmp_path):
    spec, expected = CASES / f"{name}.yaml", EXPECTED[name]
    for program in ("ccx", "sh"):
        if f"[{program}," in spec.read_text() and not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    outcome = cli("run", spec, "--out", tmp_path, "--json", "--seed", SEED)
    exits = expected.get("exit", 0)
    assert outcome.exit_code in (exits if isinstance(exits, list) else [exits]), outcome.stderr
    assert all(word in outcome.output for word in expected.get("says", ()))
    if outcome.exit_code not in (1, 2):
        result = json.loads(outcome.stdout)
        pf = result["pf"]
        assert "pf" not in expected or pf["mean"] == pytest.approx(expected["pf"], rel=0.1)
        assert "covers" not in expected or pf["upper"] >= expected["covers"]
        assert "holds" not in expected or pf["lower"] <= expected["holds"] <= pf["upper"]
        assert "warns" not in expected or result["warnings"]


def test_try_lists_the_tables_and_the_after_that_it_gives_mends_the_run(tmp_path):
    spec = CASES / "pages_unnamed.yaml"
    tried = cli("try", spec, "--out", tmp_path / "trial")
    assert tried.exit_code == 1 and "after: 'DISPLACEMENT VECTOR'   (11 rows" in tried.stdout
    assert cli("run", spec, "--out", tmp_path / "run").exit_code == 1
    after = "decisions.solve.run.result.after=DISPLACEMENT VECTOR"
    assert cli("run", spec, "--out", tmp_path / "run", "--set", after, "--set", "stop.target=0.1").exit_code == 0


@pytest.mark.parametrize(
    "run",
    [
        {"expression": "-999 + 0 * x"},
        {"python": "model.py:g"},
        {"command": ["{python}", "-c", "print('1 5.0\\n2 -999.0')"], "result": {"column": 2, "take": "max"}},
    ],
    ids=["expression", "python", "column"],
)
def test_a_failure_value_fails_the_experiment(run, tmp_path):
    (tmp_path / "model.py").write_text("def g(x):\n    return -999\n")
    spec = write_spec(tmp_path, margin(run | {"failure_values": [-999]}))
    outcome = cli("run", spec, "--out", tmp_path / "run")
    assert outcome.exit_code == 1 and "`failure_values`" in outcome.output


def test_a_sheet_is_not_written_under_the_name_of_another_format(tmp_path):
    assert cli("run", write_spec(tmp_path, margin("manual")), "--out", tmp_path / "run").exit_code == 5
    asked = cli("ask", tmp_path / "run", "--out", tmp_path / "sheet.xlsm")
    assert asked.exit_code == 2 and ".xlsx" in asked.stderr and not (tmp_path / "sheet.xlsm").exists()
