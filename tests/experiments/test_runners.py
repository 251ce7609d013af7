"""Each way to run, through the lab and real processes, with no numerics."""

import json
import os
import statistics
import sys
import time
from collections import Counter
from itertools import islice

import psutil
import pytest
from support import NORMAL, ON_WINDOWS, is_alive, margin, script, wait_for, write_spec

import sbed
from sbed.experiments.lab import Lab, Resources
from sbed.problem.records import Choice

# A child that ignores SIGTERM, and a grandchild that leaves the session and is orphaned.
FAMILY = """
import signal, subprocess
signal.signal(signal.SIGTERM, signal.SIG_IGN)
generation = len(sys.argv) - 2
if generation < 2:
    subprocess.Popen([sys.executable, "-S", *sys.argv, "child"], start_new_session=True)
if generation != 1:
    (home / f"pid-{os.getpid()}").touch()
    time.sleep(60)
"""
LEAVES_A_CHILD = """
import subprocess
child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(60)"])
open(os.path.join(os.path.dirname(__file__), f"pid-{child.pid}"), "w").close()
"""


def pids(home):
    return {int(path.name[4:]) for path in home.glob("pid-*")}


def lab_for(home, spec, seed=0, **means):
    (home / "run").mkdir(exist_ok=True)
    return Lab(sbed.load(write_spec(home, spec)).problem, seed, home / "run", Resources(**means))


def observe(home, spec, *xs, seed=0, first=1, **means):
    pending = {number: Choice("solve", {} if x is None else {"x": x}) for number, x in enumerate(xs, first)}
    found = []
    with lab_for(home, spec, seed, **means) as lab:
        while pending:
            lab.start(dict(islice(pending.items(), 8)), Counter())
            found.append(lab.collect(block=True)[0])
            del pending[found[-1].id]
    return found


def function(home, body):
    (home / "model.py").write_text(f"import os, sys\ndef g(x):\n    {body}\n")
    return margin({"python": "model.py:g"})


def test_a_command_gets_its_folder_inputs_and_templates(tmp_path):
    home = tmp_path / "a folder; $HOME"
    run = script(home, "print(sys.argv[2], file=sys.stderr); Path('out.json').write_text('{\"a\": {\"g\": %r}}' % x)")
    run["command"].append("$(echo no shell) {other}")
    (home / "deck.inp").write_bytes(b"caf\xe9 {x}\r\n{y}")
    run |= {"templates": ["deck.inp"], "result": {"file": "out.json", "key": "a.g"}}
    [seen] = observe(home, margin(run, {"cost": "1 + x**2", "noise": "x / 2"}), 1 / 3)
    folder = home / "run" / "experiments" / "1"
    assert (seen.values, seen.cost, seen.noise) == ({"g": 1 / 3}, pytest.approx(10 / 9), 1 / 6)
    assert json.loads((folder / "input.json").read_text()) == {"x": 1 / 3}
    assert (folder / "deck.inp").read_bytes() == b"caf\xe9 0.3333333333333333\r\n{y}"
    assert (folder / "stderr.txt").read_text() == "$(echo no shell) {other}\n"


def echoing(path, text):
    """A program that prints the text, in which $1 is its first argument."""
    path.parent.mkdir(exist_ok=True)
    if ON_WINDOWS:
        (path := path.with_suffix(".cmd")).write_text(f"@echo {text.replace('$1', '%1')}\n")
    else:
        path.write_text(f"#!/bin/sh\necho {text}\n")
        path.chmod(0o755)
    return path.name


def test_a_program_is_found_beside_the_spec(tmp_path):
    echoing(tmp_path / "solve", "$1")
    assert observe(tmp_path, margin({"command": ["./solve", "{x}"]}), -2.0)[0].values == {"g": -2}


def test_a_program_on_a_relative_path_entry_starts(here, monkeypatch):
    monkeypatch.setenv("PATH", os.pathsep.join(["my bin", "."]), prepend=os.pathsep)
    echoing(here / "my bin" / "solve", "$1")
    assert observe(here, margin({"command": ["solve", "{x}"]}), -2.0)[0].values == {"g": -2}
    template = echoing(here / "filled", "{x}")  # which the entry "." finds unfilled
    assert observe(here, margin({"command": [template], "templates": [template]}), 3.0)[0].values == {"g": 3}


@pytest.mark.skipif(not ON_WINDOWS, reason="needs cmd.exe")
def test_the_arguments_of_a_batch_file_stay_text(tmp_path):
    home = tmp_path / "R&D (new)"
    script(home, "import json; (home / 'seen.json').write_text(json.dumps(sys.argv[2:])); print(x)")
    (home / "solve.bat").write_text(f'@"{sys.executable}" -S "%~dp0solver.py" %*\n')
    texts = ["a b", "a&echo 7", "a|b", ">out", "a^b", "!PATH!", "", "a,b=c", "é", "C:\\a b\\"]
    texts.append('say "a&b"')
    assert observe(home, margin({"command": ["solve.bat", "{x}", *texts]}), -1e-20)[0].values == {"g": -1e-20}
    assert json.loads((home / "seen.json").read_text()) == texts
    for text in ("a\necho 7", "%PATH%"):
        with pytest.raises(sbed.SolverError, match="a % or a line break"):
            observe(home, margin({"command": ["solve.bat", text]}), 0.0)


def test_a_missing_program_is_no_experiment(tmp_path):
    with pytest.raises(sbed.SolverError, match="cannot start 'no-such-solver'"):
        observe(tmp_path, margin({"command": ["no-such-solver"]}), 0.0)


def test_a_script_named_without_its_folder_gets_a_hint(tmp_path):
    script(tmp_path, "print(1)")
    [seen] = observe(tmp_path, margin({"command": [sys.executable, "solver.py"]}), 0.0)
    assert '"{spec_dir}/solver.py"' in seen.error


def test_a_number_printed_before_a_crash_is_no_result(tmp_path):
    [seen] = observe(tmp_path, margin(script(tmp_path, "print(1.0); sys.exit('diverged')"), {"cost": 3}), 0.0)
    assert (seen.values, seen.cost) == ({}, 3)
    assert "exit code 1" in seen.error and "diverged" in seen.error


@pytest.mark.parametrize(("retries", "works"), [(1, False), (2, True)])
def test_retries_start_afresh_and_keep_what_was_printed(tmp_path, retries, works):
    body = (
        "assert not Path('mess').exists(); Path('mess').touch()\nn = len(os.listdir('..')); print(n); sys.exit(n < 3)"
    )
    [seen] = observe(tmp_path, margin(script(tmp_path, body) | {"retries": retries}), 0.0)
    assert seen.values == ({"g": 3} if works else {})
    assert (tmp_path / "run" / "experiments" / "1.attempt-1" / "stdout.txt").read_text() == "1\n"


def test_a_timeout_ends_the_whole_tree(tmp_path):
    [seen] = observe(tmp_path, margin(script(tmp_path, FAMILY) | {"timeout": 3}), 0.0)
    assert "timed out after 3 s" in seen.error
    assert len(pids(tmp_path)) == 2 and not any(map(is_alive, pids(tmp_path)))


def test_a_failed_command_takes_its_children_along_and_spares_an_earlier_server(tmp_path):
    spec = margin(script(tmp_path, LEAVES_A_CHILD + "print(child.pid); sys.exit(x > 0)"))
    good, bad = observe(tmp_path, spec, 0.0, 1.0)
    alive = set(filter(is_alive, pids(tmp_path)))
    for pid in alive:
        psutil.Process(pid).kill()
    assert bad.failed and len(pids(tmp_path)) == 2 and alive == {good.values["g"]}


@pytest.mark.parametrize("fault", ["1 / 0", "os._exit(3)"])
def test_a_failed_function_takes_its_children_along(tmp_path, fault):
    spec = function(tmp_path, f"if x: return x\n{LEAVES_A_CHILD}{fault}".replace("\n", "\n    "))
    bad, good = observe(tmp_path, spec, 0.0, 2.0)
    assert bad.failed and good.values == {"g": 2} and len(pids(tmp_path)) == 1
    wait_for(lambda: not any(map(is_alive, pids(tmp_path))), 10)


@pytest.mark.posix
def test_a_crash_shows_while_a_forked_child_lives(tmp_path):
    start = time.monotonic()
    [seen] = observe(tmp_path, function(tmp_path, "os._exit(3) if os.fork() else __import__('time').sleep(60)"), 0.0)
    assert "exit code 3" in seen.error and time.monotonic() - start < 30


def test_a_function_that_never_yields_is_ended_too(tmp_path):
    body = "open(f'{os.path.dirname(__file__)}/pid-{os.getpid()}', 'w').close(); return sum(range(10**11))"
    with lab_for(tmp_path, function(tmp_path, body)) as lab:
        lab.start({1: Choice("solve", {"x": 0.0})}, Counter())
        [pid] = wait_for(lambda: pids(tmp_path))
    wait_for(lambda: not is_alive(pid), 10)


def test_a_function_may_spawn_processes_whatever_its_file_is_called(tmp_path):
    (tmp_path / "code.py").write_text(  # as a module of the standard library is
        "import multiprocessing\nfrom concurrent.futures import ProcessPoolExecutor\n"
        "def half(x):\n    return x / 2\n"
        "def g(x):\n    with ProcessPoolExecutor(1, multiprocessing.get_context('spawn')) as pool:\n"
        "        print('\\u03c3')\n        return pool.submit(half, x).result()\n"
    )
    assert observe(tmp_path, margin({"python": "code.py:g"}), 3.0)[0].values == {"g": 1.5}
    assert (tmp_path / "run" / "experiments" / "1" / "stdout.txt").read_text(encoding="utf-8") == "σ\n"


def test_a_pattern_matches_output_in_a_windows_code_page(tmp_path):
    run = script(tmp_path, "sys.stdout.buffer.write('Größe 7.5 N/mm²\\r\\n'.encode('cp1252'))")
    assert observe(tmp_path, margin(run | {"result": {"pattern": r"Größe (\S+) N/mm²$"}}), 0.0)[0].values == {"g": 7.5}


def test_leaving_the_lab_ends_the_whole_tree_and_records_no_failure(tmp_path):
    with lab_for(tmp_path, margin(script(tmp_path, FAMILY))) as lab:
        lab.start({1: Choice("solve", {"x": 0.0})}, Counter())
        wait_for(lambda: len(pids(tmp_path)) == 2)
    assert not any(map(is_alive, pids(tmp_path)))
    assert observe(tmp_path, margin(script(tmp_path, "print(5)")), 0.0)[0].values == {"g": 5}


@pytest.mark.parametrize("then", ["adopt", "interrupt"])
def test_a_fault_of_sbed_leaves_the_solver_running(tmp_path, then):
    body = """
with open(home / "pids", "a") as file:
    print(os.getpid(), file=file)
for _ in range(6000):
    time.sleep(0 if (home / "go").exists() else 0.01)
print(5)"""
    spec, pending = margin(script(tmp_path, body)), {1: Choice("solve", {"x": 0.0})}
    with pytest.raises(OSError, match="disk"), lab_for(tmp_path, spec) as lab:
        lab.start(pending, Counter())
        pid = wait_for(lambda: (tmp_path / "pids").exists() and (tmp_path / "pids").read_text())
        raise OSError("disk")
    assert is_alive(pid)
    with lab_for(tmp_path, spec) as lab:
        lab.start(pending, Counter())
        if then == "adopt":
            (tmp_path / "go").touch()
            assert lab.collect(block=True)[0].values == {"g": 5}
    wait_for(lambda: not is_alive(pid), 20)
    assert (tmp_path / "pids").read_text() == pid


def test_a_kept_outcome_is_adopted_only_for_the_same_request(tmp_path):
    spec = margin(script(tmp_path, "print(time.time())"))
    first, again, other = (observe(tmp_path, spec, x)[0] for x in (1.0, 1.0, 2.0))
    assert first.values == again.values != other.values


def test_a_worker_that_is_killed_is_replaced_and_its_solver_ended(tmp_path):
    body = """
if not (home / "pid").exists():
    (home / "pid").write_text(str(os.getpid()))
    time.sleep(0.2); os.kill(os.getppid(), 15); time.sleep(60)
print(4)"""
    assert observe(tmp_path, margin(script(tmp_path, body)), 0.0)[0].values == {"g": 4}
    assert not is_alive((tmp_path / "pid").read_text())


def test_workers_stay_busy_when_run_times_differ(tmp_path):
    body = """
(home / f"started{x}").touch()
while x == 0 and not (home / "started3.0").exists():
    time.sleep(0.01)
print(x)"""
    found = observe(tmp_path, margin(script(tmp_path, body) | {"timeout": 30}), 0.0, 1.0, 2.0, 3.0, workers=2)
    assert [seen.values for seen in found[:2]] == [{"g": 1}, {"g": 2}]
    assert not any(seen.failed for seen in found)


def test_a_function_is_loaded_once_and_what_it_prints_is_kept(tmp_path, capfd):
    first, second = observe(tmp_path, function(tmp_path, "print(x); os.system('echo C'); return os.getpid()"), 1.0, 2.0)
    assert first.values == second.values != {"g": os.getpid()}
    assert sorted((tmp_path / "run" / "experiments" / "2" / "stdout.txt").read_text().split()) == ["2.0", "C"]
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("sys.exit('no mesh')", "no mesh"),
        ("os.abort()", "the Python process ended" if ON_WINDOWS else "signal 6"),
        ("float('nan')", "NaN"),
        ("None", "not a number"),
        ("{'h': 1}", "has no g"),
    ],
)
def test_a_function_that_fails_spoils_only_its_own_experiment(tmp_path, fault, says):
    bad, good = observe(tmp_path, function(tmp_path, f"return x or {fault}"), 0.0, 2.0)
    assert says in bad.error and good.values == {"g": 2}


def test_a_function_that_cannot_be_imported_is_a_fault_of_the_spec(tmp_path):
    with pytest.raises(sbed.SpecError, match="model.py:3"):
        observe(tmp_path, function(tmp_path, "return ("), 0.0)


def test_solvers_do_not_inherit_the_thread_limit_of_sbed(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.setenv("SBED_OWN_VARIABLES", '{"OPENBLAS_NUM_THREADS": "1"}')
    spec = margin(script(tmp_path, "print(os.environ.get('OPENBLAS_NUM_THREADS', 0))"))
    assert observe(tmp_path, spec, 0.0)[0].values == {"g": 0}


def test_noise_depends_on_the_seed_and_the_id_alone(tmp_path):
    spec = margin(decision={"noise": 0.5})
    values = [seen.values["g"] for seen in observe(tmp_path, spec, *[1.0] * 2000)]
    assert statistics.fmean(values) == pytest.approx(1, abs=4 * 0.5 / 2000**0.5)
    assert statistics.stdev(values) == pytest.approx(0.5, rel=4 / 4000**0.5)
    assert observe(tmp_path, spec, 1.0, first=7)[0].values["g"] == values[6]
    assert observe(tmp_path, spec, 1.0, first=7, seed=1)[0].values["g"] != values[6]


def test_a_simulated_draw_follows_the_true_values_and_the_copula(tmp_path):
    spec = {
        "parameters": {"m": NORMAL | {"true_value": 3}},
        "variables": {"a": {"dist": "normal", "mean": "m", "std": 2}, "b": NORMAL},
        "correlation": [{"between": ["a", "b"], "normal": 0.75}],
        "nodes": {"total": "a + b"},
        "limit_state": "total",
        "decisions": {"solve": {"measure": "total", "noise": 1, "run": "simulated"}},
    }
    values = [seen.values["total"] for seen in observe(tmp_path, spec, *[None] * 2000)]
    assert statistics.fmean(values) == pytest.approx(3, abs=4 * 3 / 2000**0.5)
    assert statistics.stdev(values) == pytest.approx(3, rel=4 / 4000**0.5)  # 4 + 1 + 2 * 0.75 * 2 + 1 = 9


def test_a_cost_that_is_no_price_is_refused_before_the_solver_runs(tmp_path):
    start = time.monotonic()
    with pytest.raises(sbed.StoreError, match="decisions.solve.cost"):
        observe(tmp_path, margin(script(tmp_path, "time.sleep(60)"), {"cost": "1 + x"}), -2.0)
    assert time.monotonic() - start < 30 and not (tmp_path / "run" / "experiments").exists()
