"""What can go wrong between sbed and a solver, through the commands. Most runs end with their first experiments."""

import json
import os
import shutil
import sys
from types import SimpleNamespace

import pytest
from support import NORMAL, ON_WINDOWS, cli, journal, margin, process, script, write_spec

import sbed

FEW = {"max_experiments": 3}


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    monkeypatch.setattr("sbed.report.write.write_reports", lambda run: None)  # tested elsewhere, and slow


def run(home, solver, *options, **sections):
    return cli("run", write_spec(home, margin(solver, stop=FEW, **sections)), "--out", home / "run", *options)


def doubts(home):
    return [text for text in json.loads((home / "run" / "result.json").read_text())["warnings"] if ".run: " in text]


def tried(home, solver, *options, **sections):
    done = cli("try", write_spec(home, margin(solver, **sections)), "--out", home / "trial", "--json", *options)
    [trial] = json.loads(done.stdout)["trials"]
    assert done.exit_code == bool(trial["error"])
    return trial


@pytest.mark.parametrize(("placeholder", "width"), [("{x}", 20), ("{x:w8}", 8), ("{x:.2e}", 9)])
def test_the_journal_holds_the_value_that_the_solver_saw(tmp_path, placeholder, width):
    (tmp_path / "deck").write_text(placeholder)
    solver = script(tmp_path, f"assert float(open('deck').read({width})) == x; print(x)") | {"templates": "deck"}
    run(tmp_path, solver, variables={"x": NORMAL | {"mean": -1.2345678901234567e-5, "std": 1e-6}})
    outcomes = journal(tmp_path / "run", "outcome")
    assert outcomes and doubts(tmp_path) == []
    for outcome in outcomes:
        given = json.loads((tmp_path / "run" / "experiments" / str(outcome["id"]) / "input.json").read_text())
        assert outcome["values"]["g"] == outcome["inputs"]["x"] == given["x"] == pytest.approx(-1.2e-5, rel=0.5)


def test_a_number_that_outgrows_its_format_is_named(tmp_path):
    solver = script(tmp_path, "print(x)")
    solver["command"].append("{x:6.3f}")
    [warning] = tried(tmp_path, solver, "--input", "x=1234")["warnings"]
    assert "outgrew" in warning and "1234.000" in warning


def test_warnings_are_given_once_and_survive_a_resume(tmp_path):
    solver = script(tmp_path, "print(0, 9, 1, 1, *[1] * int(Path.cwd().name), 2 - x**3 / 9, sep='\\n')")
    solver["command"].append("{y}")
    run(tmp_path, solver)
    before = doubts(tmp_path)
    assert [sum(words in text for text in before) for words in ("unfilled", "extreme", "fewer rows")] == [1, 1, 1]
    cli("resume", tmp_path / "run", "--set", "stop.max_experiments=4")
    assert len(journal(tmp_path / "run", "outcome")) == 4
    assert (
        doubts(tmp_path)
        == before
        == [text for text in sbed.read(tmp_path / "run").result["warnings"] if text in before]
    )


def test_a_warning_goes_when_the_template_is_mended_before_any_result(tmp_path):
    solver = script(tmp_path, "print(2 - float(open('deck').read()))") | {"templates": "deck"}
    for deck, count in (("{X}", 1), ("{x}", 0)):
        (tmp_path / "deck").write_text(deck)
        run(tmp_path, solver)
        assert len(doubts(tmp_path)) == count


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"fail_if": "^step \\d diverged"}, "'step 3 diverged' (`fail_if`)"),
        ({"fail_if": ["absent", {"file": "job.sta", "pattern": "NOT COMPLETED"}]}, "job.sta has"),
        ({"fail_if": ["NOT COMPLETED", {"file": "job.err", "pattern": "."}]}, None),
        ({"require": "finished"}, "`require`"),
        ({"require": {"file": "job.log", "pattern": "."}}, "nothing in job.log"),
        ({"require": ["diverged", {"file": "job.sta", "pattern": "NOT"}]}, None),
        ({"exit_codes": 8}, "exit code 0"),
    ],
)
def test_success_is_what_the_spec_says_it_is(tmp_path, settings, says):
    body = "print(1); print('step 3 diverged', file=sys.stderr); Path('job.sta').write_text('NOT COMPLETED')"
    error = tried(tmp_path, script(tmp_path, body) | settings)["error"]
    assert says in error if says else error is None


def test_what_compiled_code_prints_in_a_function_is_checked(tmp_path):
    puts = f"ctypes.CDLL({'ucrtbase' if ON_WINDOWS else None!r}).puts"
    (tmp_path / "m.py").write_text(f"import ctypes\ndef g(x):\n    return {puts}(b'analyze failed')\n")
    assert "`fail_if`" in tried(tmp_path, {"python": "m.py:g", "fail_if": "analyze failed"})["error"]


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"result": {"take": "maximum"}}, "result.take: `maximum` is not one of"),
        ({"result": {"column": 0}}, "counted from 1"),
        ({"result": {"column": 1, "pattern": "a"}}, "has both"),
        ({"result": {"take": {"h": "max"}}}, "one entry for each output"),
        ({"fail_if": "*ERROR"}, "fail_if: is not a regular expression"),
        ({"fail_if": "error|"}, "matches any output"),
        ({"require": [{"file": "a"}]}, "pattern: is missing"),
        ({"exit_codes": []}, "is empty"),
        ({"exit_codes": [0, 1.5]}, "not an exit code"),
        ({"own_folder": True}, "works only beside `python`"),
        ({"templates": ["../a/deck", "../b/deck"]}, "would both become"),
    ],
)
def test_a_bad_setting_is_named_with_its_line(tmp_path, settings, says):
    done = cli("check", write_spec(tmp_path, margin({"command": ["solve"]} | settings)))
    assert done.exit_code == 2 and says in done.stderr and "spec.yaml:" in done.stderr


def test_templates_keep_their_subfolders_and_a_listed_one_also_lies_at_the_top(tmp_path):
    files = {"case/0/U": b"{x}", "case/mesh.bin": b"\0{x}", "case/.git/HEAD": b"", "decks/a.inp": b"{x:.1e}"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    (tmp_path / "case" / "empty").mkdir()
    tried(tmp_path, script(tmp_path, "print(1)") | {"templates": ["case/", "decks/a.inp"]})
    folder = tmp_path / "trial" / "experiments" / "1"
    filled = {"case/0/U": b"0.0", "case/mesh.bin": b"\0{x}", "decks/a.inp": b"0.0e+00", "a.inp": b"0.0e+00"}
    assert {name: (folder / name).read_bytes() for name in filled} == filled
    assert (folder / "case" / "empty").is_dir() and not (folder / "case" / ".git").exists()


def test_an_edit_in_a_template_folder_is_noticed(tmp_path):
    (tmp_path / "case").mkdir()
    for deck in ("old", "new"):
        (tmp_path / "case" / "deck").write_text(deck)
        done = run(tmp_path, script(tmp_path, "print(2 - x)") | {"templates": "case"})
        assert ("were changed" in done.stdout + done.stderr) == (deck == "new")


@pytest.mark.parametrize(("body", "values"), [("", {}), ("Path('case/out').write_text('5')", {"g": 5})])
def test_an_old_result_in_a_template_folder_is_not_read(tmp_path, body, values):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "out").write_text("5")
    assert tried(tmp_path, script(tmp_path, body) | {"templates": "case", "result": "case/out"})["values"] == values


def test_a_new_run_in_an_emptied_directory_calls_the_solver_again(tmp_path):
    for level in (2, 3, 4):
        for path in (tmp_path / "run").glob("[!.]*"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        run(tmp_path, script(tmp_path, f"print({level} - x)"))
        outcomes = journal(tmp_path / "run", "outcome")
        assert outcomes and all(seen["values"]["g"] == level - seen["inputs"]["x"] for seen in outcomes)


@pytest.mark.posix
def test_output_cut_at_the_file_size_limit_is_run_again_and_not_kept(tmp_path):
    import resource

    limit = 100_003
    body = f"os.write(1, b'.' * {limit - 4} + b'\\n1.25e-3\\n')"  # a short write raises nothing
    spec = write_spec(tmp_path, margin(script(tmp_path, body), stop=FEW))
    arguments = "run", spec, "--out", tmp_path / "run"
    done = process(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    assert done.returncode == 1 and "ulimit -f" in done.stderr and not journal(tmp_path / "run", "outcome")
    cli(*arguments)
    assert {seen["values"]["g"] for seen in journal(tmp_path / "run", "outcome")} == {1.25e-3}


def test_a_result_written_to_a_full_disk_is_not_kept(tmp_path, monkeypatch):
    from sbed.experiments.processes import supervision, worker

    solver = script(tmp_path, "print(1.25 if (home / 'full').exists() else 1.25e-3)")
    (tmp_path / "full").touch()
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=0))
        full.setattr(worker.Worker, "run", lambda self, job: supervision.perform(job))  # here, where the disk is full
        done = run(tmp_path, solver)
    assert done.exit_code == 1 and "no space left" in done.stderr
    (tmp_path / "full").unlink()
    run(tmp_path, solver)
    assert {seen["values"]["g"] for seen in journal(tmp_path / "run", "outcome")} == {1.25e-3}


def test_output_that_ends_within_a_line_only_sometimes_is_suspected(tmp_path):
    run(tmp_path, script(tmp_path, "print(2 - x, end='' if Path.cwd().name == '2' else '\\n')"))
    [warning] = doubts(tmp_path)
    assert "cut off" in warning and "experiment 2" in warning


WRITES = "Path('job.inp').write_text(repr(x)); time.sleep(0.1); x = float(Path('job.inp').read_text() or 0)"


@pytest.mark.parametrize(
    ("body", "settings", "workers", "warns"),
    [
        (WRITES, {}, 2, True),
        ("Path('job.inp').touch(); time.sleep(0.05); Path('job.inp').unlink(missing_ok=True)", {}, 2, True),
        (WRITES, {}, 1, False),
        (WRITES, {"own_folder": True}, 2, False),
        ("print(x)", {}, 2, False),
    ],
)
def test_parallel_functions_that_share_files_are_named(here, body, settings, workers, warns):
    (here / "m.py").write_text(f"import time\nfrom pathlib import Path\ndef g(x):\n    {body}\n    return 2 - x\n")
    run(here, {"python": "m.py:g"} | settings, "--workers", workers, nodes={"g": {"inputs": ["x"], "initial": 3}})
    assert ["own_folder" in text for text in doubts(here)] == [True] * warns
    if not warns:
        assert all(seen["values"]["g"] == 2 - seen["inputs"]["x"] for seen in journal(here / "run", "outcome"))
    assert (here / "run" / "experiments" / "1" / "job.inp").exists() == bool(settings)


def test_try_shows_the_filled_input_the_value_and_its_place(here):
    (here / "deck").write_text("title\nX {x:w8}\n")
    solver = script(here, "Path('u.out').write_text('t u\\n1 4\\n2 9\\n3 5\\n')")
    solver |= {"templates": "deck", "result": {"file": "u.out", "column": "u", "take": "max"}}
    solver["command"][0] = "{python}"
    spec = write_spec(here, margin(solver))
    done = process(
        "try", spec, "--input", "x=0.123456789", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "TMPDIR": str(here)}
    )
    assert done.returncode == 0 and " torch" not in done.stderr and not (here / "runs").exists()
    shown = ["x = 0.1234568", sys.executable, "deck:2 |X .1234568", "g = 9.0", "max of 3 rows, from u.out, line 3: 2 9"]
    assert [words for words in shown if words not in done.stdout] == []


def test_try_uses_values_that_inputs_can_take_and_follows_a_chain(tmp_path):
    spec = {
        "variables": {"n": {"dist": "discrete", "values": [1, 2, 9], "probabilities": [0.3, 0.4, 0.3]}, "x": NORMAL},
        "nodes": {"a": {"inputs": ["n", "x"], "bounds": {"x": [1, 2]}}, "b": "2 * a", "g": {"inputs": ["b"]}},
        "limit_state": "g - 10",
        "decisions": {
            "second": {"evaluate": "g", "run": {"expression": "b + 1"}},
            "first": {"evaluate": "a", "run": {"expression": "n + x"}},
            "by_hand": {"evaluate": "g"},
        },
    }
    path = write_spec(tmp_path, spec)
    report = json.loads(cli("try", path, "--json").stdout)
    assert [trial["inputs"] for trial in report["trials"]] == [{"n": 2, "x": 1}, {"b": 6}]
    assert report["limit_state"] == -3
    alone = cli("try", path, "--decision", "second")
    assert alone.exit_code == 1 and "--input b=VALUE" in alone.stdout
    for bad in (["--decision", "by_hand"], ["--input", "y=1"], ["--input", "x=1,5"], ["--out", tmp_path]):
        assert cli("try", path, *bad).exit_code == 2
