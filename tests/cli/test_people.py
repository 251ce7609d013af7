"""`ask` and `tell`."""

import csv
import io
import json
import shutil

import pytest
from support import MARGIN_PF, NORMAL, answer, cli, journal, margin, write_spec

import sbed

BEAM = {
    "variables": {"load": {"dist": "normal", "mean": 50, "std": 5, "unit": "kN"}},
    "nodes": {"stress": {"inputs": ["load"], "unit": "MPa"}, "sag": {"inputs": ["load"], "unit": "mm"}},
    "limit_state": "min(250 - stress, 13 - sag)",
    "decisions": {"test": {"evaluate": ["stress", "sag"], "cost": "load / 10"}},
}


@pytest.fixture(scope="module")
def asked(tmp_path_factory):
    home = tmp_path_factory.mktemp("beam")
    done = cli("run", write_spec(home, BEAM), "--out", home / "run")
    assert done.exit_code == 5 and "sbed tell" in done.stdout
    return home / "run"


@pytest.fixture
def lab(asked, tmp_path):
    return shutil.copytree(asked, tmp_path / "lab")


def test_a_run_told_by_hand_is_the_automatic_run(tmp_path):
    folder = tmp_path / "lab"
    done = cli("run", write_spec(tmp_path, margin("manual")), "--out", folder, "--json")
    while done.exit_code == 5:
        pending = json.loads(cli("ask", folder, "--json").stdout)["pending"]
        assert [entry["inputs"] for entry in pending] == [e["inputs"] for e in json.loads(done.stdout)["pending"]]
        done = cli("tell", folder, pending[-1]["id"], f"{2 - pending[-1]['inputs']['x']:.17e}", "--json")
    assert not json.loads(done.stdout)["warnings"]
    assert done.exit_code == 0 and (folder / "report.html").exists()
    assert answer(json.loads(done.stdout)) == answer(sbed.run(margin(), tmp_path / "auto", reports=False).result)
    assert json.loads(cli("ask", folder, "--json").stdout)["pending"] == []

    told = cli("tell", folder, "solve", "-1e3", "--input", "x=1.2345", "--json")
    [warning] = [text for text in json.loads(told.stdout)["warnings"] if "far outside the belief" in text]
    number = next(seen["id"] for seen in sbed.read(folder).observations if seen["purpose"] == "unasked")
    before = (folder / "journal.jsonl").read_bytes()
    run = sbed.tell(folder, number, 2 - 1.2345, replace=True, reports=False)
    assert warning not in run.result["warnings"] and (folder / "journal.jsonl").read_bytes().startswith(before)
    assert run.pf["mean"] == pytest.approx(MARGIN_PF, rel=0.1)


def test_ask_shows_units(lab):
    text = cli("ask", lab).stdout
    assert " kN" in text and "stress in MPa, sag in mm" in text and "stress=VALUE sag=VALUE" in text


def test_several_outputs_the_inputs_really_used_and_a_failure(lab):
    assert cli("tell", lab, 1, "sag=-9.5", "stress=1.9D+02", "--input", "load=48").exit_code == 5
    assert cli("tell", lab, 2, "--failed", "--reason", "slipped", "--cost", 2).exit_code == 5
    first, second = sbed.read(lab).observations
    assert (first["inputs"], first["values"], first["cost"]) == ({"load": 48}, {"stress": 190, "sag": -9.5}, 4.8)
    assert (second["values"], second["error"], second["cost"]) == ({}, "slipped", 2)


def test_telling_twice_records_once_and_another_value_needs_replace(lab):
    for _ in range(2):
        assert cli("tell", lab, 1, 200, 10).exit_code == 5
    done = cli("tell", lab, 1, 201, 10)
    assert done.exit_code == 2 and "--replace" in done.stderr
    assert cli("tell", lab, 1, 201, 10, "--replace").exit_code == 5
    assert [record["values"]["stress"] for record in journal(lab, "outcome")] == [200, 201]
    assert sbed.read(lab).result["experiments"]["total"] == 1


def test_an_unasked_result_whose_tell_was_killed_is_not_counted_twice(lab, monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("sbed.lifecycle.controller.Controller.surprise", die)
        assert cli("tell", lab, "test", 200, 10, "--input", "load=50").exit_code == 130
    assert len(sbed.read(lab).observations) == 1
    assert len(sbed.tell(lab, "test", [200, 10], inputs={"load": 50}).observations) == 1
    run = sbed.tell(lab, "test", [230, 10], inputs={"load": 50})
    assert any("conflicts with experiment" in text for text in run.result["warnings"])


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("99 1 2", "pending: 1"),
        ("1", "no value"),
        ("1 5", "not 2"),
        ("1 1,5 2", "decimal point"),
        ("1 nan 2", "--failed"),
        ("1 stres=1 sag=2", "did you mean `stress`"),
        ("1 sag=1 sag=2", "each name once"),
        ("1 1 2 --failed", "--failed alone"),
        ("1 1 2 --replace", "no result to replace"),
        ("1 1 2 --input lod=3", "did you mean `load`"),
        ("1 1 2 --input load=inf", "finite"),
        ("1 1 2 --cost -1", "not negative"),
        ("1 1 2 --replce", "--replace"),
        ("test 1 2", "--input load="),
        ("tset 1 2", "did you mean `test`"),
    ],
)
def test_a_mistake_is_named_and_not_recorded(asked, words, says):
    before = journal(asked)
    done = cli("tell", asked, *words.split())
    assert done.exit_code == 2 and says in done.stderr
    assert journal(asked) == before


@pytest.mark.parametrize(("separator", "mark", "encoding"), [(",", ".", "utf-8"), (";", ",", "utf-16")])
def test_a_sheet_goes_out_and_comes_back(lab, tmp_path, separator, mark, encoding):
    header, *rows = csv.reader(io.StringIO(cli("ask", lab, "--csv").stdout))
    assert header == ["id", "decision", "load [kN]", "stress [MPa]", "sag [mm]"]
    rows[0][2:], rows[1][3] = ["47.5", "190.25", "9.5"], "Failed"
    text = "\r\n".join(separator.join(cell.replace(".", mark) for cell in row) for row in [header, *rows])
    (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
    for _ in range(2):
        assert cli("tell", lab, "--csv", tmp_path / "sheet.csv").exit_code == 5
    first, second = sbed.read(lab).observations
    assert (first["inputs"], first["values"]) == ({"load": 47.5}, {"stress": 190.25, "sag": 9.5})
    assert second["error"] and len(journal(lab, "outcome")) == 2


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("id,stress,sag\n1,200,10\n2,200,ten", "sheet.csv:3: sag is `ten`"),
        ("id,stress,sag\n1,200,10\n2,200,", "sheet.csv:3"),
        ("id,stress,sag\n1,200,10\n1,201,10", "twice"),
        ("id,stress [ksi],sag\n1,29,10", "`ksi`"),
        ("id,stress,sag\n77,200,10", "no experiment 77"),
        ("id,stress,sag\n1,,", "no result"),
    ],
)
def test_one_bad_row_refuses_the_whole_sheet(asked, tmp_path, text, says):
    (tmp_path / "sheet.csv").write_text(text)
    done = cli("tell", asked, "--csv", tmp_path / "sheet.csv")
    assert done.exit_code == 2 and says in done.stderr
    assert not journal(asked, "outcome")


def test_automatic_and_manual_decisions_mix(tmp_path):
    spec = margin(parameters={"wear": NORMAL | {"std": 0.4}}, limit_state="g - wear")
    spec["decisions"]["inspect"] = {"measure": "wear", "noise": 0.005, "cost": 3}
    run = sbed.run(spec, tmp_path, reports=False)
    while run.status == "waiting":
        [request] = sbed.ask(tmp_path)
        assert (request["decision"], request["inputs"], request["noise"]) == ("inspect", {}, 0.005)
        run = sbed.tell(tmp_path, request["id"], 0.0, reports=False)
    assert run.status == "converged" and all(run.result["experiments"]["by_decision"].values())
    assert run.pf["mean"] == pytest.approx(MARGIN_PF, rel=0.1)


def test_a_measurement_that_no_parameter_value_allows_is_kept_and_can_be_replaced(tmp_path):
    spec = {
        "parameters": {"top": {"dist": "uniform", "lower": 1, "upper": 2}},
        "variables": {"x": {"dist": "uniform", "lower": 0, "upper": "top"}},
        "limit_state": "1.2 - x",
        "decisions": {"draw": {"measure": "x"}},
    }
    sbed.run(spec, tmp_path)
    done = cli("tell", tmp_path, 1, 15)
    assert done.exit_code == 2 and "--replace" in done.stderr
    assert sbed.tell(tmp_path, 1, 1.5, replace=True, reports=False).observations[0]["values"] == {"x": 1.5}
