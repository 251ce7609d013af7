"""One writer to a run directory, and one worker to an experiment. The system frees a lock when its holder dies."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sbed.store.errors import Refused, StoreError, writing

LOCK = ".lock"
PATIENCE = 1.0  # seconds; a reader holds the lock for an instant to see whether the run is live
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK)
    with writing(folder / LOCK):
        try:
            lock.acquire(timeout=PATIENCE)
        except Timeout:
            raise Refused(
                f"{folder} is in use by another sbed process, which holds its lock\n"
                "  Fix: wait for that process or stop it. `sbed report` and `sbed ask` work meanwhile."
            ) from None
        except OSError as fault:
            if fault.errno not in NO_LOCKS:
                raise
            raise StoreError(
                f"{folder} is on a file system without locks ({fault.strerror}), where two runs could spoil a journal\n"
                "  Fix: put the run directory on a local disk, or have this one mounted with locks"
                " (NFS: without `nolock`; Lustre: with `flock`)"
            ) from None
    try:
        yield
    finally:
        lock.release()


def is_live(folder: Path) -> bool:
    return is_held(folder / LOCK)


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Wait for the lock. Where there are none, go on without: a file in its place would outlast a lost machine."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(FileLock(path, fallback_to_soft=False))
        yield


def is_held(path: Path) -> bool:
    if not path.exists():
        return False
    from filelock import FileLock, Timeout

    try:
        with FileLock(path, timeout=0.05, poll_interval=0.01, fallback_to_soft=path.name == LOCK):
            return False
    except Timeout:
        return True
    except OSError:  # a directory that we may only read
        return False
