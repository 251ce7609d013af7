"""Which files change in the working directory while a function runs there beside others."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import psutil

from sbed.experiments.job import Job, Notes

MOST_WATCHED = 2_000  # entries, so that a crowded folder costs each call only milliseconds
MOST_NOTED = 3
UNNUMBERED = -1  # the descriptor of every open file on Windows
TEMPORARY = "."  # stands for files that were made and removed again


@contextmanager
def watching_shared_folder(job: Job, notes: Notes) -> Iterator[None]:
    """By modification times, which also show what compiled code and child processes write."""
    if not job.has_company:
        yield
        return
    folder = Path.cwd()
    before = _stamps(folder, job.run_folder)
    try:
        yield
    finally:
        after = _stamps(folder, job.run_folder)
        changed = [name for name, stamp in after.items() if before.get(name) != stamp]
        logs = _files_open_nearby() if changed else set()
        files = sorted(name for name in changed if name != TEMPORARY and folder / name not in logs)
        names = files[:MOST_NOTED] or [name for name in changed if name == TEMPORARY]
        notes.shared_writes.update({name: after[name] for name in names})


def _files_open_nearby() -> set[Path]:
    """Those that sbed's output may be going to: held by the processes above this one, or piped to by them."""
    paths: set[Path] = set()
    with suppress(psutil.Error):
        this = psutil.Process()
        above = this.parents()[:3]  # a worker's sbed and its shell, and on Windows a launcher between them
        for process in (this, *above, *(child for parent in above for child in parent.children())):
            with suppress(psutil.Error, OSError):
                is_tee = process.name() == "tee"
                paths |= {Path(file.path) for file in process.open_files() if is_tee or file.fd in (1, 2, UNNUMBERED)}
    return paths


def _stamps(folder: Path, run_folder: Path) -> dict[str, int]:
    stamps = {}
    if folder != run_folder:
        with suppress(OSError):
            stamps[TEMPORARY] = folder.stat().st_mtime_ns
        for entry in islice(_entries(folder, run_folder), MOST_WATCHED):
            with suppress(OSError):
                if entry.is_file():
                    stamps[os.path.relpath(entry, folder)] = entry.stat().st_mtime_ns
    return stamps


def _entries(folder: Path, run_folder: Path) -> Iterator[os.DirEntry[str]]:
    """Those of the folder, then those of its subfolders other than sbed's own."""
    top = _listing(folder)
    yield from top
    for entry in top:
        if os.path.isdir(entry) and not run_folder.is_relative_to(entry):
            yield from _listing(Path(entry))


def _listing(folder: Path) -> list[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as entries:
        return [entry for entry in islice(entries, MOST_WATCHED) if not entry.name.startswith((".", "__pycache__"))]
    return []
