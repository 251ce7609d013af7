"""Whether a full disk or a limit on file size has cut a solver's files short. Many solvers do not notice."""

import errno
import os
import shutil
import tempfile
from pathlib import Path

from sbed.system import this_system

FULL_DISK = 2**16  # free bytes under which what a solver wrote cannot be trusted


def check_room(folder: Path) -> None:
    if shutil.disk_usage(folder).free < FULL_DISK or _is_over_quota(folder):
        raise OSError("no space left on the disk, so the solver's output may be cut off and is not used")


def _is_over_quota(folder: Path) -> bool:
    """A quota does not show in the free space."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"x")
            os.fsync(probe.fileno())
    except OSError as fault:
        return fault.errno in (errno.EDQUOT, errno.ENOSPC)
    return False


def files_at_size_limit(folder: Path) -> list[Path]:
    """Under the limit that solvers inherit from this process."""
    limit = this_system.file_size_limit()
    if limit is None:
        return []
    return sorted(path for path in folder.rglob("*") if path.is_file() and path.stat().st_size == limit)
