"""Linux, macOS and their kin."""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

assert sys.platform != "win32"

if TYPE_CHECKING:
    import psutil

STOP_SIGNALS = (signal.SIGTERM,)  # besides Ctrl-C
HANGUP_SIGNALS = (signal.SIGHUP,)
PROGRAM_SUFFIXES = ("",)
MOST_POOLED = 1024  # processes in one pool
REPLACE_SECONDS = 0.0  # an open file can be replaced, so there is nothing to wait for


def quote(argument: str) -> str:
    """As a person would type it into a shell."""
    return shlex.quote(argument)


def start_worker(arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Out of reach of the terminal's Ctrl-C and hangup."""
    return subprocess.Popen(arguments, start_new_session=True, **options)


def start_solver(arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """In a group of its own, so that a script's `kill 0` spares the worker."""
    return subprocess.Popen(arguments, process_group=0, **options)


@contextmanager
def holding_descendants() -> Iterator[None]:
    """For a worker. On Linux even a descendant that daemonises stays in its tree."""
    if sys.platform == "linux":
        set_child_subreaper = 36
        _c_library().prctl(set_child_subreaper, 1, 0, 0, 0)
    yield


def descendants(pid: int) -> "list[psutil.Process]":
    """Parents first. The members of a worker's session count too, as they can be found after it has died."""
    import psutil

    found = []
    with suppress(psutil.Error):
        found = psutil.Process(pid).children(recursive=True)
    known = {pid, *(process.pid for process in found)}
    for other in psutil.pids():
        with suppress(psutil.Error, OSError):
            if other and other not in known and os.getsid(other) == pid:
                found.append(psutil.Process(other))
    return found


def after_fork(action: Callable[[], None]) -> None:
    os.register_at_fork(after_in_child=action)


def was_killed(code: int) -> bool:
    """Whether this exit code tells of an end from outside, be it as a shell passes that on."""
    return any(code in (-number, 128 + number) for number in (signal.SIGKILL, signal.SIGTERM))


def describe_exit(code: int) -> str:
    return f"exit code {code}" if code >= 0 else f"killed by signal {-code} ({signal.strsignal(-code)})"


def starting_environment(pid: int) -> dict[str, str]:
    """What the process was given, without what it has set since. Empty if that cannot be told."""
    import psutil

    with suppress(psutil.Error):
        return psutil.Process(pid).environ()
    return {}


def file_size_limit() -> int | None:
    return _limit("RLIMIT_FSIZE")


def address_space_limit() -> int | None:
    return _limit("RLIMIT_AS")


def flush_c_streams() -> None:
    _c_library().fflush(None)


def keep_freed_memory() -> None:
    """glibc hands each large array back to the system when it is freed, and the next one then pays for page faults."""
    if sys.platform == "linux":
        trim_threshold, mmap_threshold = -1, -3
        with suppress(AttributeError):  # another C library
            _c_library().mallopt(trim_threshold, 256 * 2**20)
            _c_library().mallopt(mmap_threshold, 32 * 2**20)


def release_freed_memory() -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):
            _c_library().malloc_trim(0)


def _limit(name: str) -> int | None:
    import resource

    limit = resource.getrlimit(getattr(resource, name))[0]
    return None if limit == resource.RLIM_INFINITY else limit


def _c_library() -> Any:
    import ctypes

    return ctypes.CDLL(None)
