"""Bounds and `none` through `tell`, sheets, tables and a Python solver."""

import json

import pytest
import yaml
from scipy import stats
from support import PROBLEMS, ROOT, cli, journal, margin, write_spec

import sbed
from sbed.spec.load import load_problem

CASES = ROOT / "tests" / "assessment"


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    monkeypatch.setattr("sbed.report.write.write_reports", lambda run: None)


def by_hand(path, decision):
    spec = yaml.safe_load(path.read_text(encoding="utf-8"))
    spec["decisions"][decision]["run"] = "manual"
    return spec


def test_a_run_out_informs_the_surrogate(tmp_path):
    def life(x):
        return 2 - x if x > -1 else ">3"

    done = sbed.run(margin("manual"), out=tmp_path / "run", solvers={"solve": life}, reports=False)
    assert {"g": ">3"} in [seen["values"] for seen in done.observations]
    assert done.status == "converged" and done.pf["mean"] == pytest.approx(stats.norm.sf(2), rel=0.1)


def test_a_proof_load_is_asked_for_told_and_exported(tmp_path):
    spec, folder = by_hand(CASES / "plan_a_proof_load.yaml", "proof"), tmp_path / "run"
    assert cli("run", write_spec(tmp_path, spec), "--out", folder).exit_code == 5
    assert "chance that the structure fails this test" in cli("ask", folder).stdout
    for wrong, says in (("12", "only a sign"), ("none", "no `detection`"), (">heavy", "not a number")):
        refused = cli("tell", folder, 1, wrong)
        assert refused.exit_code == 2 and says in refused.stderr
    done = json.loads(cli("tell", folder, 1, ">0", "--input", "load=85", "--json").stdout)
    assert (done["status"], done["warnings"]) == ("target_met", [])
    assert [(record["format"], record["values"]) for record in journal(folder, "outcome")] == [(2, {"margin": ">0"})]

    impossible = cli("tell", folder, "proof", "<0", "--input", "load=80")
    assert impossible.exit_code == 2 and "experiment 2: no value" in impossible.stderr
    assert cli("tell", folder, 2, "--withdraw").exit_code == 0

    cli("export", folder, "--out", tmp_path / "tests.csv")
    spec["nodes"]["margin"] = {"expression": "R - load", "data": "tests.csv"}
    again = sbed.run(write_spec(tmp_path, spec, "again.yaml"), out=tmp_path / "again", reports=False)
    assert not again.observations and again.pf["mean"] == pytest.approx(done["pf"]["mean"], rel=0.06)


def test_a_sheet_can_say_that_nothing_was_found(tmp_path):
    folder = tmp_path / "run"
    cli("run", write_spec(tmp_path, by_hand(PROBLEMS / "weld.yaml", "ultrasound")), "--out", folder)
    header, row = cli("ask", folder, "--csv").stdout.splitlines()
    (tmp_path / "sheet.csv").write_text(f"{header}\n{row}None\n", encoding="utf-8")
    assert cli("tell", folder, "--csv", tmp_path / "sheet.csv").exit_code in (0, 5)
    assert journal(folder, "outcome")[0]["values"] == {"crack": "none"}


@pytest.mark.parametrize(
    "table", ["id;life\na;1,5e6\nb;> 2,5e6\nc;≤1e5\nd;none\n", "life\n1.5e6\n>=2.5e6\n<1e5\nnone\n"]
)
def test_a_table_holds_bounds_and_none_is_missing_without_detection(tmp_path, table):
    (tmp_path / "run_outs.csv").write_text(table, encoding="utf-8")
    problem = load_problem(write_spec(tmp_path, yaml.safe_load((CASES / "run_outs.yaml").read_text(encoding="utf-8"))))
    assert [row.reading for row in problem.measurements["life"]] == [(1.5e6, "="), (2.5e6, ">"), (1e5, "<")]
    assert "skipped row 5" in problem.warnings[0]


def test_a_table_of_inspections_is_the_same_evidence_as_a_list(tmp_path):
    spec = yaml.safe_load((CASES / "nothing_found.yaml").read_text(encoding="utf-8"))
    data = {"file": "looks.csv", "at": "year", "detection": spec.pop("evidence")[0]["detection"]}
    spec["nodes"]["crack"] = {"expression": spec["nodes"]["crack"], "data": data}
    (tmp_path / "looks.csv").write_text("year,crack\n15,none\n28,NONE\n", encoding="utf-8")
    done = sbed.run(write_spec(tmp_path, spec), out=tmp_path / "run", reports=False)
    assert done.pf["mean"] == pytest.approx(3.497e-6, rel=0.05)
    assert sbed.resume(tmp_path / "run", reports=False).pf == done.pf


def test_impossible_evidence_is_refused_by_its_line(tmp_path):
    text = (CASES / "proof_load.yaml").read_text(encoding="utf-8")
    text += '  - {measure: R, result: 95, noise: 5}\n  - {measure: margin, at: {load: 80}, result: "<0"}\n'
    (tmp_path / "spec.yaml").write_text(text, encoding="utf-8")
    refused = cli("run", tmp_path / "spec.yaml", "--out", tmp_path / "run")
    assert refused.exit_code == 2 and "evidence.2 on line 12" in refused.stderr
