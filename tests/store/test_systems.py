"""A run directory on file systems that differ, and on its way from one system to another."""

import json
import os
import shutil
import threading

import pytest
from support import ON_WINDOWS, ROOT, cli, curved, journal, margin, process, script, typed, write_spec

import sbed
from sbed.store.files import write_text

WITHOUT_LOCKS = """
import errno, fcntl, os
def flock(*_):
    raise OSError(errno.{0}, os.strerror(errno.{0}))
fcntl.flock = flock
"""


def without_locks(home, error):
    (home / "sitecustomize.py").write_text(WITHOUT_LOCKS.format(error))
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(home), str(ROOT)])}


@pytest.mark.posix
@pytest.mark.parametrize("error", ["ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_that_refuses_locks_is_named(tmp_path, error):
    done = process("run", write_spec(tmp_path, margin()), "--out", tmp_path / "run", env=without_locks(tmp_path, error))
    assert done.returncode == 1 and "without locks" in done.stderr and "make room" not in done.stderr


@pytest.mark.posix
def test_a_file_system_that_has_no_locks_at_all_gets_a_lock_file_that_a_kill_does_not_leave_stuck(tmp_path):
    body = """
if not (home / "killed").exists():
    (home / "killed").touch()
    os.kill(int(os.popen(f"ps -o ppid= -p {os.getppid()}").read()), 9)
print(2 - x)"""
    arguments = "run", write_spec(tmp_path, margin(script(tmp_path, body))), "--out", tmp_path / "run"
    assert [process(*arguments, env=without_locks(tmp_path, "ENOSYS")).returncode for _ in range(2)] == [-9, 0]


def test_a_file_is_replaced_once_its_reader_lets_go(tmp_path):
    write_text(tmp_path / "file", "old")
    threading.Timer(0.2, (tmp_path / "file").open().close).start()
    write_text(tmp_path / "file", "new")
    assert (tmp_path / "file").read_text() == "new"


def test_a_viewer_that_holds_the_result_open_does_not_end_the_run(tmp_path):
    viewers = []

    def view(_):
        viewers.append(viewers[0].close() if viewers else (tmp_path / "result.json").open())

    assert sbed.run(curved(), tmp_path, progress=view, reports=False).status == "converged" and len(viewers) > 1


def test_advice_can_be_typed_as_it_stands(here):
    spec = write_spec(here, margin("manual"))
    assert cli("run", spec, "--out", here / "my runs" / "R&D's").exit_code == 5
    advice = cli("ask", here / "my runs" / "R&D's").stdout.split("Then: ")[1].splitlines()[0]
    assert ('"my runs\\R&D\'s"' in advice) == ON_WINDOWS
    assert cli(*typed(advice.replace("VALUE", "2"))[1:]).exit_code == 5
    assert len(journal(here / "my runs" / "R&D's", "outcome")) == 1


@pytest.mark.skipif(not ON_WINDOWS, reason="needs drives")
def test_a_run_may_lie_on_another_drive_than_its_spec(tmp_path):
    if tmp_path.drive == ROOT.drive:
        pytest.skip("the temporary folder is on the project's drive")
    spec = ROOT / "tests" / "cases" / "coupling" / "exit_code_warning.yaml"
    sbed.run(spec, tmp_path, overrides={"stop.max_experiments": 2}, reports=False)
    run = sbed.resume(tmp_path, overrides={"stop.max_experiments": 40}, reports=False)
    assert (run.status, run.result["experiments"]["failed"]) == ("converged", 0)


@pytest.mark.parametrize("system", ["linux", "win32"])
def test_a_run_that_began_on_either_system_goes_on_beside_its_spec(tmp_path, system):
    home = shutil.copytree(ROOT / "tests" / "store" / "systems", tmp_path / "moved")
    folder = home / "begun" / system
    before = journal(folder, "outcome")
    assert journal(folder, "start")[0]["versions"]["platform"] == system and before
    done = cli("resume", folder, "--set", "stop.max_experiments=40", "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["experiments"]["failed"], result["warnings"]) == (0, 0, [])
    assert journal(folder, "outcome")[: len(before)] == before and result["experiments"]["total"] > len(before)
