"""The command as a process: its streams, its exit codes, and signals."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from support import (
    CURVE,
    NORMAL,
    SBED,
    cli,
    curved,
    is_alive,
    journal,
    launch,
    margin,
    press_ctrl_c,
    process,
    script,
    wait_for,
    write_spec,
)

import sbed

# Logs each start, and holds experiment N for as long as there is a file holdN.
LOGGED = f"""
with open(home / "started", "a") as file:
    print(Path.cwd().name, os.getpid(), file=file)
hold = home / ("hold" + Path.cwd().name)
while hold.exists():
    time.sleep(0.01)
y = __import__("json").loads(Path("input.json").read_text())["y"]
print({CURVE})
"""


def started(home):
    lines = (home / "started").read_text().splitlines() if (home / "started").exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def kill(running):
    running.kill()
    running.communicate()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    home = tmp_path_factory.mktemp("unbroken")
    return sbed.run(write_spec(home, curved(script(home, LOGGED))), home / "run", reports=False)


@pytest.fixture
def spec(tmp_path):
    yield write_spec(tmp_path, curved(script(tmp_path, LOGGED)))
    for hold in tmp_path.glob("hold*"):
        hold.unlink()


def test_kills_at_random_moments_lose_nothing_and_change_nothing(tmp_path, spec, unbroken):
    generator, out = random.Random(0), tmp_path / "run"
    for _ in range(3):
        goal = min(len(started(tmp_path)) + generator.randint(2, 4), len(unbroken.observations))
        running = launch("run", spec, "--out", out)
        wait_for(lambda goal=goal: len(started(tmp_path)) >= goal)
        time.sleep(generator.uniform(0, 0.1))
        kill(running)
    run = sbed.run(spec, out, reports=False)
    assert (run.result, run.observations) == (unbroken.result, unbroken.observations)
    assert sorted(number for number, _ in started(tmp_path)) == [seen["id"] for seen in run.observations]


def test_a_solver_that_outlives_sbed_is_waited_for(tmp_path, spec, unbroken):
    out = tmp_path / "run"
    (tmp_path / "hold2").touch()
    running = launch("run", spec, "--out", out)
    wait_for(lambda: len(started(tmp_path)) == 2)
    assert sbed.read(out).status == "running" and cli("ask", out).exit_code == cli("report", out).exit_code == 0
    assert cli("run", spec, "--out", out).exit_code == 2
    kill(running)
    assert sbed.read(out).status == "interrupted"

    running = launch("run", spec, "--out", out, "--json")
    assert "still running from before" in running.stderr.readline()
    (tmp_path / "hold2").unlink()
    assert json.loads(running.communicate()[0]) == unbroken.result
    assert len(started(tmp_path)) == len(unbroken.observations)


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.posix)])
def test_an_interrupt_ends_the_solver_and_is_no_failed_experiment(tmp_path, spec, unbroken, number):
    (tmp_path / "hold2").touch()
    running = launch("run", spec, "--out", tmp_path / "run")
    wait_for(lambda: len(started(tmp_path)) == 2)
    press_ctrl_c(running) if number == signal.SIGINT else running.send_signal(number)
    _, stderr = running.communicate(timeout=30)
    assert running.returncode == 128 + number and "Traceback" not in stderr
    assert not is_alive(started(tmp_path)[1][1])
    assert json.loads((tmp_path / "run" / "result.json").read_text())["status"] == "interrupted"
    (tmp_path / "hold2").unlink()
    assert sbed.resume(tmp_path / "run", reports=False).result == unbroken.result


@pytest.mark.posix
def test_a_hangup_leaves_the_solver_running_and_the_status_true(tmp_path, spec, unbroken):
    (tmp_path / "hold2").touch()
    running = launch("run", spec, "--out", tmp_path / "run")
    wait_for(lambda: len(started(tmp_path)) == 2)
    running.stderr.close()  # as the terminal does
    os.killpg(running.pid, signal.SIGHUP)
    assert running.wait(30) == 128 + signal.SIGHUP and is_alive(started(tmp_path)[1][1])
    assert json.loads((tmp_path / "run" / "result.json").read_text())["status"] == "interrupted"
    (tmp_path / "hold2").unlink()
    assert sbed.resume(tmp_path / "run", reports=False).result == unbroken.result
    assert len(started(tmp_path)) == len(unbroken.observations)


@pytest.mark.posix
@pytest.mark.parametrize("second", ["SIGINT", "SIGKILL"])
def test_a_second_blow_while_a_solver_is_slow_to_end_leaves_nothing_behind(tmp_path, second):
    body = """
import signal
if not (home / "pids").exists():
    signal.signal(signal.SIGTERM, lambda *_: (home / "asked").touch())
    (home / "pids").write_text(f"{os.getpid()} {os.getppid()}")
    time.sleep(60)
print(2 - x)"""
    spec = write_spec(tmp_path, margin(script(tmp_path, body)))
    running = launch("run", spec, "--out", tmp_path / "run")
    pids = wait_for(lambda: (tmp_path / "pids").exists() and (tmp_path / "pids").read_text().split())
    press_ctrl_c(running)
    wait_for((tmp_path / "asked").exists)
    running.send_signal(getattr(signal, second))
    assert "Traceback" not in running.communicate(timeout=30)[1]
    wait_for(lambda: not any(map(is_alive, pids)), 20)
    run = sbed.run(spec, tmp_path / "run", reports=False)
    assert (run.status, run.result["experiments"]["failed"]) == ("converged", 0)


def test_a_solver_gets_the_users_environment_and_a_narrow_console_gets_its_answer(tmp_path):
    body = "import json; (home / 'seen.json').write_text(json.dumps(dict(os.environ))); print(2 - x)"
    home = tmp_path / "σ modèle"
    spec = write_spec(home, margin(script(home, body), name="σ ≤ 235 N/mm², 梁"))
    ours = ("OMP_", "OPENBLAS_", "KMP_DUP", "KMP_INIT", "SBED_", "TORCH")
    given = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    given |= {"PYTHONIOENCODING": "cp437", "MKL_NUM_THREADS": "3"}
    done = process("run", spec, "--out", home / "run", env=given, encoding="cp437")
    assert done.returncode == 0 and "σ ≤ 235 N/mm²" in done.stdout, done.stderr
    seen = json.loads((home / "seen.json").read_text())
    assert seen.keys() - given.keys() <= {"LC_CTYPE"} and seen["MKL_NUM_THREADS"] == "3"  # Python may set the first


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_a_sample_that_cannot_fit_in_memory_is_refused_before_any_experiment(tmp_path):
    def cap():
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)  # with room for the libraries of a CUDA build

    spec = write_spec(tmp_path, margin(design={"samples": 10**7}))
    done = process("run", spec, "--out", tmp_path / "run", preexec_fn=cap)
    assert done.returncode == 2 and "design.samples: 10,000,000 samples need" in done.stderr, done.stderr
    assert not journal(tmp_path / "run", "requests")
    assert sbed.run(spec, tmp_path / "run", overrides={"design.samples": 4000}, reports=False).status == "converged"


def test_an_allocation_that_fails_is_a_message(tmp_path, monkeypatch):
    import torch

    monkeypatch.setattr("sbed.algorithm.analysis.Analysis.iterate", lambda *_: torch.empty(2**55))
    done = cli("run", write_spec(tmp_path, margin()), "--out", tmp_path / "run")
    assert done.exit_code == 2 and "not enough memory" in done.stderr and "Traceback" not in done.stderr


def test_json_is_alone_on_standard_output_whatever_the_users_code_prints(tmp_path):
    (tmp_path / "model.py").write_text(
        "import ctypes, os\nprint('loading')\nc = ctypes.CDLL('ucrtbase' if os.name == 'nt' else None)\n"
        "def noisy(x):\n    print('py'); os.write(1, b'fd'); c.puts(b'C')\n    return x / 2\n"
    )
    nodes = {"g": {"inputs": ["x"]}, "half": {"python": "model.py:noisy", "inputs": ["x"]}}
    spec = write_spec(tmp_path, margin({"python": "model.py:noisy"}, nodes=nodes, limit_state="2 - g - half"))
    done = process("run", spec, "--out", tmp_path / "run", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == json.loads((tmp_path / "run" / "result.json").read_text())
    assert "iteration 1 " in done.stderr and "\x1b" not in done.stderr
    assert (tmp_path / "run" / "report.html").exists()

    again = process("run", spec, "--out", tmp_path / "run", "--json", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert again.stdout == done.stdout and "torch" not in again.stderr  # a finished run is only read


@pytest.mark.posix
def test_a_terminal_gets_a_live_line_and_no_color_is_obeyed(tmp_path):
    ours, theirs = os.openpty()
    command = [*SBED, "run", write_spec(tmp_path, margin(script(tmp_path, "time.sleep(0.1); print(2 - x)")))]
    environment = os.environ | {"NO_COLOR": "1", "TERM": "xterm"}
    running = subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment, cwd=tmp_path)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    assert running.wait() == 0
    assert b"iteration" in shown and b"\x1b[2K" in shown and b"\x1b[0m" not in shown


@pytest.mark.parametrize(
    ("stop", "status", "code"),
    [
        ({}, "converged", 0),
        ({"target": 0.1}, "target_met", 0),
        ({"target": 1e-3}, "target_exceeded", 3),
        ({"max_experiments": 1}, "budget_spent", 4),
    ],
)
def test_the_exit_code_follows_the_status(tmp_path, stop, status, code):
    done = cli("run", write_spec(tmp_path, margin(stop=stop)), "--out", tmp_path / "run", "--json", "--quiet")
    assert (json.loads(done.stdout)["status"], done.exit_code) == (status, code)
    assert all(line.startswith("Warning: ") for line in done.stderr.splitlines())


def test_convergence_without_a_verdict_is_undecided():
    from sbed.cli.run_commands import exit_code

    assert exit_code({"status": "converged", "stop": {"target": 1e-3}}) == 4


def test_a_bad_spec_exits_2_and_writes_nothing(here):
    done = cli("run", write_spec(here, margin(variables={"x": NORMAL | {"std": -1}})), "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "spec.yaml:5: variables.x.std" in done.stderr and not (here / "runs").exists()


def test_version():
    assert process("--version").stdout == f"sbed {sbed.__version__}\n"
