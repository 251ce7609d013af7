"""A sample that cannot fit in memory is refused before any experiment is paid for."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from sbed.problem.types import Problem
from sbed.store.errors import Refused
from sbed.system import this_system

# Bytes for each importance sample at an iteration's peak. They are the least that was measured, so that no run which
# fits is refused.
BYTES_OF_VARIABLE = 32
BYTES_OF_POINT = 140
BYTES_OF_POINT_IN_ENSEMBLE = 800  # the limit state is then held once for each epistemic sample
HEADROOM = 4  # advice leaves this factor to spare, as larger graphs need that much more
_TORCH_SAYS = ("can't allocate memory", "not enough memory", "bad_alloc")


def check_memory(problem: Problem) -> None:
    if not (samples := problem.design.samples):
        return
    has_ensemble = bool(problem.parameters or (problem.unknown_nodes and problem.design.has_ensembles))
    each = BYTES_OF_VARIABLE * len(problem.variables) + (BYTES_OF_POINT_IN_ENSEMBLE if has_ensemble else BYTES_OF_POINT)
    if samples * each > (room := _room()):
        raise Refused(
            f"design.samples: {samples:,} samples need over {samples * each / 1e9:.1f} GB of memory, and there is room"
            f" for {room / 1e9:.1f} GB\n  Fix: give about {float(f'{room / each / HEADROOM:.0e}'):.0f} or fewer, or"
            " leave it out; the final sample grows by itself as far as `stop.cov` needs"
        )


@contextmanager
def naming_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as fault:
        if not isinstance(fault, MemoryError) and not any(words in str(fault) for words in _TORCH_SAYS):
            raise
        raise Refused(
            "there is not enough memory for the estimate. Finished experiments are kept.\n"
            "  Fix: allow more, or go on with fewer `design.samples`, `design.kept` or `design.candidates`, as in"
            " `sbed resume DIR --set design.samples=10000`"
        ) from None


def _room() -> int:
    room = psutil.virtual_memory().total
    with suppress(OSError, RuntimeError):  # Windows tells it through counters that may be turned off
        room += psutil.swap_memory().total
    if limit := this_system.address_space_limit():
        room = min(room, max(0, limit - psutil.Process().memory_info().vms))
    return room
