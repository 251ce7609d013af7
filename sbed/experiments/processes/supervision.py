"""What a worker process does for one experiment, so that it is run once whatever happens to sbed.

The worker holds the experiment's lock and keeps the outcome on disk itself. If sbed is killed the worker finishes;
its successor waits for the lock and takes the outcome that it finds.
"""

import fcntl
import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import count
from typing import Any

from sbed.experiments.job import Failed, Job, Killed, Outcome
from sbed.experiments.processes.control import end_descendants, end_stray
from sbed.experiments.runners.command import run_command
from sbed.experiments.runners.function import run_function
from sbed.experiments.runners.readout import last_words
from sbed.problem.runners import CommandRun, PythonFunction
from sbed.store.errors import StoreError, writing
from sbed.store.files import read_json, to_json, write_json

FULL_DISK = 2**16  # free bytes under which a failure is blamed on the disk, not on the solver
_ending = threading.Lock()  # held for good by a cancellation, so that it is never kept as the solver's failure


def perform(job: Job) -> Outcome:
    with writing(job.folder), _watching_for_cancel(job), _claimed(job):
        kept = read_json(job.state("json"))
        if kept and kept.get("request") == _request(job):
            return Outcome(**kept["outcome"])
        outcome, was_killed = _attempts(job)
        with _ending, suppress(StoreError):  # the reply still carries it
            if not was_killed:  # that counts as a failure only if sbed lives to hear of it
                write_json(job.state("json"), {"request": _request(job), "outcome": asdict(outcome)}, sync=True)
        return outcome


def is_running(job: Job) -> bool:
    """Whether some worker holds the experiment's lock."""
    with suppress(OSError), job.state("lock").open("r+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def cancel(job: Job) -> None:
    """Ask whichever worker runs the job, on whichever machine, to end it."""
    with suppress(OSError):
        job.state("cancel").touch()


def _request(job: Job) -> dict[str, Any]:
    return {"decision": job.decision, "inputs": dict(job.inputs), "retried": job.retried}


def _attempts(job: Job) -> tuple[Outcome, bool]:
    run = job.runner
    assert isinstance(run, CommandRun | PythonFunction)
    start = time.perf_counter()
    for _ in range(1 + (run.retries if isinstance(run, CommandRun) else 0)):
        with _ending:
            _fresh_folder(job)
        try:
            values = run_command(job, run) if isinstance(run, CommandRun) else run_function(job, run)
            return Outcome(values, seconds=time.perf_counter() - start), False
        except Failed as failure:
            if shutil.disk_usage(job.run_folder).free < FULL_DISK:
                raise OSError("no space left on the disk, which may be why the solver failed") from None
            error, was_killed = f"{failure}{last_words(job.folder)}", isinstance(failure, Killed)
    return Outcome(error=error, seconds=time.perf_counter() - start), was_killed


def _fresh_folder(job: Job) -> None:
    """An earlier attempt's files are kept under another name."""
    with suppress(FileNotFoundError, ValueError):
        end_stray(int(job.state("pid").read_text()), job.folder)
    if job.folder.exists():
        names = (job.folder.with_name(f"{job.id}.attempt-{number}") for number in count(1))
        job.folder.rename(next(name for name in names if not name.exists()))
    job.folder.mkdir(parents=True)
    (job.folder / "input.json").write_text(to_json(dict(job.inputs)) + "\n")


@contextmanager
def _claimed(job: Job) -> Iterator[None]:
    with job.state("lock").open("a") as file:
        with suppress(OSError):  # a file system without locks
            fcntl.flock(file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            with suppress(OSError):  # by hand, as a function's forked children share the descriptor
                fcntl.flock(file, fcntl.LOCK_UN)


@contextmanager
def _watching_for_cancel(job: Job) -> Iterator[None]:
    def watch() -> None:
        while not over.wait(0.2):
            if job.state("cancel").exists():
                _ending.acquire()
                end_descendants(os.getpid())
                os._exit(0)

    over = threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()
