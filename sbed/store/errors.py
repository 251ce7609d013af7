"""What can go wrong with a run directory."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class StoreError(Exception):
    """The run directory cannot be read or written. The message names the cause and the fix."""

    exit_code = 1


class Denied(StoreError):
    """For lack of permission, or on Windows because another program has the file open."""


class Refused(StoreError):
    """What was asked does not fit the run directory, which is left as it was."""

    exit_code = 2


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a fault of the disk into a message."""
    try:
        yield
    except OSError as fault:
        is_denied = isinstance(fault, PermissionError)
        fix = "close any program that has it open" if is_denied else "make room on the disk"
        raise (Denied if is_denied else StoreError)(
            f"cannot write {path}: {fault.strerror or fault}\n"
            f"  Fix: {fix} or allow writing there, then repeat the command. The run goes on from its journal."
        ) from fault
