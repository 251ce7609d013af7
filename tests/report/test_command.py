"""`sbed report` as a process, on real run directories."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from support import typed

import sbed
from sbed.cli.main import cli

STARTER = Path(__file__).parents[2] / "problems" / "starter.yaml"


def report(*arguments, **environment):
    command = [sys.executable, "-m", "sbed", "report", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_a_live_run_and_then_an_interrupted_one(tmp_path):
    folder, calls, seen = tmp_path / "run", [], []

    def solver(**inputs):
        calls.append(inputs)
        if len(calls) == 7:
            seen.append(report(folder))
            raise KeyboardInterrupt
        return inputs["P"] * 2000**3 / (3 * inputs["E"] * inputs["I"])

    with pytest.raises(KeyboardInterrupt):
        sbed.run(STARTER, folder, solvers={"solver": solver}, overrides={"stop.cov": 0.01})
    seen.append(report(folder))

    for done, headline in zip(seen, ("Still running", "Interrupted"), strict=True):
        assert (done.returncode, done.stderr) == (0, "")
        assert headline in done.stdout
        assert "6 for 6 experiments" in done.stdout
    assert "sbed resume" in (folder / "report.html").read_text(encoding="utf-8")


def test_an_undecided_run_advises_a_command_that_decides_it(tmp_path):
    folder = tmp_path / "my run"
    stopped = sbed.run(STARTER, folder, overrides={"stop.max_experiments": 6}, reports=False)

    done = report(folder, "--json")
    assert (done.returncode, json.loads(done.stdout)) == (0, stopped.result)
    assert report(folder, PYTHONIOENCODING="ascii").returncode == 0
    (advice,) = [line for line in (folder / "report.md").read_text(encoding="utf-8").splitlines() if "sbed res" in line]

    assert CliRunner().invoke(cli, typed(advice)[1:]).exit_code == 0
    assert "**No verdict: no target was set.**" in (folder / "report.md").read_text(encoding="utf-8")


def test_a_folder_that_holds_no_run_is_refused(tmp_path):
    done = report(tmp_path)
    assert done.returncode == 2
    assert "holds no run" in done.stderr
    assert list(tmp_path.iterdir()) == []
