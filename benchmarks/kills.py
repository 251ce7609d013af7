"""Kill `sbed run` at random moments, repeat the command, and compare with an unbroken run.

    python benchmarks/kills.py --kills 50

Two kills in three hit sbed alone, and then no solver may start twice. The third takes the solver along, as a lost
machine would, and then only the experiment that it caught may run again. Kills during start-up hit a fresh
interpreter. The others hit a fork of one that has loaded the libraries, which saves seconds each.
"""

import argparse
import json
import multiprocessing
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

SPEC = """
variables:
  x1: {dist: normal, mean: 0, std: 1}
  x2: {dist: normal, mean: 0, std: 1}
nodes:
  g: {inputs: [x1, x2]}
limit_state: g
decisions:
  simulate: {evaluate: g, run: {command: ["{python}", -S, "{spec_dir}/solver.py", "{x1}", "{x2}"]}}
"""
SOLVER = """
import os, sys, time
with open("../../../starts", "a") as log:
    print(os.path.basename(os.getcwd()), file=log)
x1, x2 = map(float, sys.argv[1:])
time.sleep(0.1)
print(2.5 - (x1 + x2) / 2**0.5 + 0.1 * (x1 - x2) ** 2)
"""


PROCESSES = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
PRELOADED = [
    "sbed.algorithm.analysis",
    "sbed.lifecycle.drive",
    "sbed.report.write",
    "sbed.cli.run_commands",
    "filelock",
]


def arguments(home: Path) -> list[str]:
    return ["run", str(home.parent / "spec.yaml"), "--out", str(home / "run"), "--json"]


def command(home: Path) -> None:
    from sbed.cli.main import main

    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        with (home / name).open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    sys.argv[1:] = arguments(home)
    main()


def launch(home: Path) -> multiprocessing.Process:
    home.mkdir(exist_ok=True)
    (home / "stderr").write_bytes(b"")
    running = PROCESSES.Process(target=command, args=(home,))
    running.start()
    return running


def finish(home: Path) -> dict:
    running = launch(home)
    running.join()
    assert running.exitcode == 0, (home / "stderr").read_text()
    return json.loads((home / "stdout").read_text())


def outcomes(home: Path) -> list[tuple]:
    lines = (home / "run" / "journal.jsonl").read_text().split("\n")[:-1]
    records = [record for record in map(json.loads, lines) if record["type"] == "outcome"]
    return [(record["id"], record["inputs"], record["values"], record["error"]) for record in records]


def starts(home: Path) -> Counter:
    return Counter(map(int, (home / "starts").read_text().split())) if (home / "starts").exists() else Counter()


def kill(pid: int, with_solver: bool) -> None:
    """All are stopped first. A solver that was started after the listing would escape, and log its start too late."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        stopped, found = [], [parent]
        while found:
            for process in found:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            stopped += found
            time.sleep(0.02)  # for the signals to arrive
            tree = parent.children(recursive=True) if with_solver else []
            found = [process for process in tree if process not in stopped]
        for process in [*stopped[1:], parent]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def broken_run(home: Path, generator: random.Random, most: int) -> tuple[dict, int, Counter]:
    """Returns the result, the number of kills, and how often each experiment was caught unfinished by a full kill."""
    kills, caught = 0, Counter()
    home.mkdir()
    while kills < most:
        if generator.random() < 0.15:  # during start-up
            silent = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
            running = subprocess.Popen([sys.executable, "-m", "sbed", *arguments(home)], **silent)
            time.sleep(generator.uniform(0, 2))
        else:  # once the loop is going
            running = launch(home)
            while running.is_alive() and not (home / "stderr").stat().st_size:
                time.sleep(0.005)
            time.sleep(generator.uniform(0, 0.6))
        with_solver = generator.random() < 1 / 3
        kill(running.pid, with_solver)
        code = running.wait() if isinstance(running, subprocess.Popen) else running.join() or running.exitcode
        if code == 0:
            break
        assert code in (-9, 15), f"exit code {code}"  # as a kill gives on POSIX and on Windows
        kills += 1
        if with_solver and starts(home) and max(starts(home)) not in [outcome[0] for outcome in outcomes(home)]:
            caught[max(starts(home))] += 1
    return finish(home), kills, caught


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if sys.platform != "win32":
        PROCESSES.set_forkserver_preload(PRELOADED)
    generator, total = random.Random(options.seed), Counter()
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        (root / "spec.yaml").write_text(SPEC)
        (root / "solver.py").write_text(SOLVER)
        expected = finish(root / "unbroken")
        while total["kills"] < options.kills:
            home = root / f"broken-{total['runs']}"
            result, kills, caught = broken_run(home, generator, min(10, options.kills - total["kills"]))
            repeats = starts(home) - Counter(set(starts(home)))
            has_changed = result != expected or outcomes(home) != outcomes(root / "unbroken")
            if has_changed or repeats - caught:
                kept = shutil.copytree(home, Path(tempfile.mkdtemp(prefix="sbed-kills-")) / home.name)
                print(f"Repeated {dict(repeats)}, caught {dict(caught)}; see {kept}")
            total.update(
                {
                    "runs": 1,
                    "kills": kills,
                    "changed answers": int(has_changed),
                    "finished experiments repeated": (repeats - caught).total(),
                    "killed experiments repeated": (repeats & caught).total(),
                }
            )
            print(", ".join(f"{name} {count}" for name, count in total.items()), flush=True)
    return int(bool(total["changed answers"] or total["finished experiments repeated"]))


if __name__ == "__main__":
    sys.exit(main())
