"""What a solver's process inherits, and how it is ended together with everything that it started."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

GRACE = 1.0  # seconds between SIGTERM and SIGKILL, for a solver to hand back its licence
OWN_VARIABLES = "SBED_OWN_VARIABLES"


def tune_this_process() -> None:
    """For a process that is sbed's own, before numpy loads. Solvers keep the user's environment."""
    if added := [name for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS") if name not in os.environ]:
        os.environ |= dict.fromkeys(added, "1") | {OWN_VARIABLES: " ".join(added)}
    if sys.platform == "linux":
        import ctypes

        # glibc hands each large array back to the system when it is freed, and the next one then pays for page faults.
        trim_threshold, mmap_threshold = -1, -3
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(trim_threshold, 256 * 2**20)
            ctypes.CDLL(None).mallopt(mmap_threshold, 32 * 2**20)


def solver_environment() -> dict[str, str]:
    own = {OWN_VARIABLES, *os.environ.get(OWN_VARIABLES, "").split()}
    return {name: value for name, value in os.environ.items() if name not in own}


def adopt_orphans() -> None:
    """On Linux, keep every descendant in this process's tree, even one that daemonises."""
    if sys.platform == "linux":
        import ctypes

        set_child_subreaper = 36
        ctypes.CDLL(None).prctl(set_child_subreaper, 1, 0, 0, 0)


def end_descendants(pid: int) -> None:
    import psutil

    def living() -> list[Any]:
        with suppress(psutil.Error):
            found.update(psutil.Process(pid).children(recursive=True))
        return [process for process in found if _is_alive(process)]

    found: set[Any] = set()
    _signal_all(living(), signal.SIGTERM)
    _wait_until(lambda: not living())
    _wait_until(lambda: not _signal_all(living(), signal.SIGKILL))  # again and again, as they may be forking


def end_tree(pid: int) -> None:
    """The root is held still first, so that it neither starts more nor takes its children's end for their failure."""
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGSTOP)
        end_descendants(pid)
        os.kill(pid, signal.SIGKILL)


def end_stray(pid: int, folder: Path) -> None:
    """End a solver that nobody waits for any more, if this number still belongs to a process in its folder."""
    import psutil

    with suppress(psutil.Error, OSError):
        if Path(psutil.Process(pid).cwd()).is_relative_to(folder.resolve()):
            end_tree(pid)


def flush_c_streams() -> None:
    """What compiled code has printed would otherwise come out during a later experiment."""
    import ctypes

    ctypes.CDLL(None).fflush(None)


def files_open_nearby() -> set[Path]:
    """Those that sbed's output may be going to: held by the processes above this one, or piped to by them."""
    import psutil

    paths: set[Path] = set()
    with suppress(psutil.Error):
        this = psutil.Process()
        above = this.parents()[:2]  # a worker's sbed and its shell
        for process in (this, *above, *(child for parent in above for child in parent.children())):
            with suppress(psutil.Error):
                is_tee = process.name() == "tee"
                paths |= {Path(file.path) for file in process.open_files() if is_tee or file.fd in (1, 2)}
    return paths


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exit code {code}"
    return f"killed by signal {-code} ({signal.strsignal(-code)})"


def _is_alive(process: Any) -> bool:
    import psutil

    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _signal_all(processes: Iterable[Any], number: int) -> int:
    import psutil

    reached = 0
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)
            reached += 1
    return reached


def _wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + GRACE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
