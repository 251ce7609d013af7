"""A process of its own for solvers, so that neither a solver's crash nor sbed's takes the other along."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from concurrent.futures import Future
from contextlib import suppress

from sbed.experiments.job import Job, Outcome, SolverError
from sbed.experiments.processes.control import adopt_orphans, describe_exit, end_tree, solver_environment
from sbed.experiments.processes.supervision import perform
from sbed.experiments.runners.output import last_words
from sbed.problem.errors import SpecError
from sbed.problem.runners import PythonFunction
from sbed.store.errors import StoreError

_BOOT = f"import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; from {__name__} import serve; serve()"


class Worker:
    """Runs one job at a time. The process starts with the first job and is kept, with the modules it has loaded."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._guard = threading.Lock()
        self._ended = False

    def submit(self, job: Job) -> Future[Outcome]:
        """On a thread that does not hold up Python's exit, as an executor's would."""

        def wait() -> None:
            try:
                future.set_result(self.run(job))
            except Exception as fault:
                future.set_exception(fault)

        future: Future[Outcome] = Future()
        threading.Thread(target=wait, daemon=True).start()
        return future

    def run(self, job: Job) -> Outcome:
        reply = self._ask(job)
        if reply in (-signal.SIGKILL, -signal.SIGTERM):  # from outside, so perhaps not the solver's fault
            reply = self._ask(job)
        if isinstance(reply, Exception):
            raise reply
        if isinstance(reply, Outcome):
            return reply
        if isinstance(job.runner, PythonFunction) and job.folder.exists() and not job.state("cancel").exists():
            return Outcome(error=f"the Python process ended: {describe_exit(reply)}{last_words(job.folder)}")
        raise SolverError(f"the process that ran experiment {job.id} ended: {describe_exit(reply)}")

    def close(self, *, busy: bool = False) -> None:
        with self._guard:
            self._ended = True
            process = self._process
        if process is None:
            return
        if busy and process.poll() is None:
            end_tree(process.pid)
        _dismiss(process)

    def _ask(self, job: Job) -> Outcome | Exception | int:
        """The reply, or the exit code if the process ends without one."""
        with self._guard:
            if self._ended:
                return SolverError(f"experiment {job.id} was cancelled")
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _BOOT, *map(os.path.abspath, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=solver_environment(),
                    start_new_session=True,
                )
            process = self._process
        assert process.stdin and process.stdout
        try:
            process.stdin.write(pickle.dumps(job))
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            return _dismiss(process)


def _dismiss(process: subprocess.Popen[bytes]) -> int:
    """A worker ends when its input does, unless the user's code has left a thread behind."""
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            assert pipe
            pipe.close()
    try:
        return process.wait(5)
    except subprocess.TimeoutExpired:
        end_tree(process.pid)
        return process.wait()


def run_once(job: Job) -> Outcome:
    """A cluster's task. If the cluster's worker dies the experiment goes on, and the task's next try adopts it."""
    if not job.state("lock").parent.is_dir():
        raise SolverError(
            f"a worker of the cluster cannot see {job.run_folder}\n"
            "  Fix: put the run directory and the spec's folder on a file system that all machines share"
        )
    worker = Worker()
    try:
        return worker.run(job)
    finally:
        worker.close()


def serve() -> None:
    """The worker's side. Its pipes move off descriptors 0 and 1, which belong to the user's code."""
    jobs, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    adopt_orphans()
    with suppress(EOFError, BrokenPipeError):
        while True:
            replies.write(pickle.dumps(_reply(pickle.load(jobs))))
            replies.flush()


def _reply(job: Job) -> Outcome | Exception:
    try:
        return perform(job)
    except (SolverError, SpecError, StoreError) as fault:
        return fault
    except Exception:
        return SolverError(f"experiment {job.id} could not be run:\n{traceback.format_exc()}")
