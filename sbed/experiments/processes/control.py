"""How a process is ended together with everything that it started."""

import os
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from sbed.system import this_system

GRACE = 1.0  # seconds between SIGTERM and SIGKILL, for a solver to hand back its licence
KILL_SECONDS = 1.0  # after which a process that SIGKILL has not ended is given up on
Processes = Collection[psutil.Process]


def own_descendants(besides: Processes = ()) -> list[psutil.Process]:
    """Those that live, other than `besides` and what these have started."""
    spared = {*besides, *(child for process in besides for child in this_system.descendants(process.pid))}
    return [process for process in this_system.descendants(os.getpid()) if process not in spared and _lives(process)]


def end_descendants(besides: Processes = ()) -> None:
    _end(lambda: own_descendants(besides), GRACE)


def end_trees(pids: Iterable[int], grace: float = GRACE) -> None:
    """The roots are killed first, so that they neither start more nor take their children's end for a failure.

    None is ever merely stopped: if this process died then, it would stay so and keep its locks.
    """
    roots = list(pids)
    found: dict[psutil.Process, None] = {}  # in order

    def living() -> list[psutil.Process]:
        searched: set[int] = set()
        for pid in [*roots, *(process.pid for process in found if _lives(process))]:
            if pid not in searched:
                children = this_system.descendants(pid)
                found.update(dict.fromkeys(children))
                searched.update(child.pid for child in children)
        return [process for process in found if _lives(process)]

    living()
    for pid in roots:
        with suppress(psutil.Error):
            psutil.Process(pid).kill()
    _end(living, grace)


def end_stray(pid: int, folder: Path) -> None:
    """End a solver that nobody waits for any more, if this number still belongs to a process in its folder."""
    with suppress(psutil.Error, OSError):
        if Path(psutil.Process(pid).cwd()).is_relative_to(folder.resolve()):
            end_trees([pid])


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline, pause = time.monotonic() + seconds, 0.001
    while not (is_met := condition()) and time.monotonic() < deadline:
        time.sleep(pause := min(2 * pause, 0.05))
    return is_met


def _end(living: Callable[[], Processes], grace: float) -> None:
    """An interrupt cuts the grace short."""
    if not (asked := living()):
        return
    try:
        _send(asked, psutil.Process.terminate)
        wait_until(lambda: not living(), grace)
    finally:
        wait_until(lambda: not _send(living(), psutil.Process.kill), KILL_SECONDS)  # again, as they may be forking


def _send(processes: Processes, signal: Callable[[psutil.Process], None]) -> int:
    reached = 0
    for process in processes:
        with suppress(psutil.Error):
            signal(process)
            reached += 1
    return reached


def _lives(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
