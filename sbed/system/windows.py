"""Windows. It has no signal that asks a program to end, so solvers are ended at once."""

import ctypes
import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from ctypes import wintypes
from typing import TYPE_CHECKING, Any

assert sys.platform == "win32"

if TYPE_CHECKING:
    import psutil

STOP_SIGNALS = (signal.SIGTERM, signal.SIGBREAK)
HANGUP_SIGNALS: tuple[signal.Signals, ...] = ()
PROGRAM_SUFFIXES = (".exe", ".com", ".bat", ".cmd", "")
MOST_POOLED = 61
REPLACE_SECONDS = 2.0  # a reader, an indexer or a virus scanner blocks a file's replacement while it has it open

# By psutil, Ctrl-C and a shutdown. Stop-Process gives -1, but so does a solver's own `exit(-1)`, which is commoner.
_KILLED = (15, 0xC000013A, 0x40010004)
_PLAIN = re.compile(r"[\w+\-./:\\]+")
_MOST_MEMBERS = 4096
_MEMBERS, _LIMITS, _KILL_ON_CLOSE = 3, 9, 0x2000
_BREAKAWAY_OK = 0x800  # without it, starting a licence daemon with CREATE_BREAKAWAY_FROM_JOB is denied
_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = wintypes.HANDLE
_job: wintypes.HANDLE | None = None


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION"""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
        ("io", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _Members(ctypes.Structure):
    """JOBOBJECT_BASIC_PROCESS_ID_LIST"""

    _fields_ = (("assigned", wintypes.DWORD), ("listed", wintypes.DWORD), ("pids", ctypes.c_size_t * _MOST_MEMBERS))


def quote(argument: str) -> str:
    """As a person would type it into cmd.exe or PowerShell."""
    if _PLAIN.fullmatch(argument):
        return argument
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", argument) + '"'


def start_worker(arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """With a hidden console of its own, out of reach of the user's Ctrl-C. Solvers share it, and open no window."""
    return subprocess.Popen(arguments, creationflags=subprocess.CREATE_NO_WINDOW, **options)


def start_solver(arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Windows hands a batch file's arguments to cmd.exe, which would act on their & | < > ^ and %."""
    if not arguments[0].rstrip(". ").lower().endswith((".bat", ".cmd")):
        return subprocess.Popen(arguments, **options)
    if any(re.search(r"[%\r\n]", argument) for argument in arguments):  # quotes disarm all the rest
        raise OSError(0, "cmd.exe would act on a % or a line break in a batch file's path or arguments")
    shell = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    return subprocess.Popen(f'{quote(shell)} /d /v:off /s /c "{" ".join(map(quote, arguments))}"', **options)


@contextmanager
def holding_descendants() -> Iterator[None]:
    """For a worker. A job object holds all that it starts, and ends that if the worker dies within this block."""
    global _job
    fail_critical_errors, no_crash_dialog = 1, 2  # a dialog would hold a crashed solver until someone clicks
    _kernel.SetErrorMode(fail_critical_errors | no_crash_dialog)
    job, this_process = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None)), wintypes.HANDLE(-1)
    if job and _set_flags(job, _KILL_ON_CLOSE) and _kernel.AssignProcessToJobObject(job, this_process):
        _job = job
    yield
    if _job:
        _set_flags(_job, 0)


def descendants(pid: int) -> "list[psutil.Process]":
    """Parents first. A worker finds its own in its job object, which also holds those whose parent has ended."""
    import psutil

    members, found = _Members(), []
    size = ctypes.sizeof(members)
    if (
        _job
        and pid == os.getpid()
        and _kernel.QueryInformationJobObject(_job, _MEMBERS, ctypes.byref(members), size, None)
    ):
        for other in set(members.pids[: members.listed]) - {pid}:
            with suppress(psutil.Error):
                process = psutil.Process(other)
                found.append((process.create_time(), other, process))
        return [process for _, _, process in sorted(found)]
    with suppress(psutil.Error):
        return psutil.Process(pid).children(recursive=True)
    return []


def after_fork(action: Callable[[], None]) -> None:
    """Windows never forks."""


def was_killed(code: int) -> bool:
    return code in _KILLED


def describe_exit(code: int) -> str:
    is_exception = 0xC0000000 <= code < 0xF0000000
    signed = code - 2**32 if code >= 2**31 else code  # Windows reports `exit(-1)` as 4294967295
    return f"crashed with status 0x{code:08X}" if is_exception else f"exit code {signed}"


def starting_environment(pid: int) -> dict[str, str]:
    """Windows keeps only the present one."""
    return {}


def file_size_limit() -> int | None:
    return None


def address_space_limit() -> int | None:
    return None


def flush_c_streams() -> None:
    for runtime in ("ucrtbase", "msvcrt"):  # of Microsoft's compilers, and of MinGW's
        ctypes.CDLL(runtime).fflush(None)


def keep_freed_memory() -> None:
    """The heap has no such setting."""


def release_freed_memory() -> None:
    """The heap does so by itself."""


def _set_flags(job: wintypes.HANDLE, flags: int) -> bool:
    limits = _Limits(flags=flags | _BREAKAWAY_OK)
    return bool(_kernel.SetInformationJobObject(job, _LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)))
