"""Helpers that tests share: small specs, and the command line in this process or in one of its own."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import yaml
from click.testing import CliRunner

from sbed.cli.main import cli as commands

ROOT = Path(__file__).parent.parent
PROBLEMS = ROOT / "problems"
SBED = [sys.executable, "-m", "sbed"]
ON_WINDOWS = sys.platform == "win32"
NORMAL = {"dist": "normal", "mean": 0, "std": 1}
MARGIN_PF = 2.2750e-2  # of 2 - x
CURVE = "2.5 - (x + y) / 2**0.5 + 0.1 * (x - y)**2"


def margin(run=None, decision=None, **sections):
    """One standard normal and one unknown node, which is 2 - x unless `run` says otherwise."""
    return {
        "variables": {"x": NORMAL},
        "nodes": {"g": {"inputs": ["x"]}},
        "limit_state": "g",
        "decisions": {"solve": {"evaluate": "g", "run": run or {"expression": "2 - x"}, **(decision or {})}},
        **sections,
    }


def curved(run=None, **sections):
    """Two inputs and a bent boundary, which no starting design settles: a run of several iterations."""
    nodes = {"g": {"inputs": ["x", "y"]}}
    return margin(run or {"expression": CURVE}, variables={"x": NORMAL, "y": NORMAL}, nodes=nodes, **sections)


def write_spec(folder, spec, name="spec.yaml"):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(yaml.safe_dump(spec, sort_keys=False, allow_unicode=True).encode())
    return folder / name


def script(folder, body, name="solver.py"):
    """A command that runs `body` with the input `x` and the spec's folder `home` at hand."""
    folder.mkdir(parents=True, exist_ok=True)
    head = "import os, sys, time\nfrom pathlib import Path\nx, home = float(sys.argv[1]), Path(__file__).parent\n"
    (folder / name).write_text(head + body, encoding="utf-8")
    return {"command": [sys.executable, "-S", f"{{spec_dir}}/{name}", "{x}"]}


def cli(*arguments):
    """Run a command in this process, which saves importing torch. Has exit_code, stdout and stderr."""
    return CliRunner().invoke(commands, [str(argument) for argument in arguments], catch_exceptions=False)


def process(*arguments, **options):
    return subprocess.run([*SBED, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def launch(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    if ON_WINDOWS:
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW}
    else:  # a shell that runs the tests in the background has them ignore SIGINT, and nohup SIGHUP
        apart = {"start_new_session": True, "preexec_fn": _heed_signals}
    return subprocess.Popen([*SBED, *map(str, arguments)], **pipes, **apart | options)


def _heed_signals():
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def press_ctrl_c(running):
    """To all that shares the terminal or console of a launched command."""
    if not ON_WINDOWS:
        return os.killpg(running.pid, signal.SIGINT)
    presser = (
        "from ctypes import windll; k = windll.kernel32; k.FreeConsole();"
        f" assert k.AttachConsole({running.pid}) and k.SetConsoleCtrlHandler(None, True);"
        " assert k.GenerateConsoleCtrlEvent(0, 0)"
    )
    subprocess.run([sys.executable, "-c", presser], check=True)


def typed(command):
    """The arguments that this system's shell makes of a line of advice."""
    return shlex.split(command.replace("\\", "\\\\") if ON_WINDOWS else command)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return found


def is_alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def journal(folder, kind=None):
    records = [json.loads(line) for line in (folder / "journal.jsonl").read_text().splitlines()]
    return [record for record in records if kind in (None, record["type"])]


def answer(result):
    """What two runs that took the same path agree on exactly."""
    return {key: result[key] for key in ("status", "pf", "beta", "cost", "experiments", "iterations")}
