"""Waiting for futures in a way that Ctrl-C can break into, which on Windows a plain wait does not allow."""

from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar

GLANCE_SECONDS = 0.2
T = TypeVar("T")


def first_done(futures: Collection[Future[T]], watch: Callable[[], None] = lambda: None) -> set[Future[T]]:
    """Those that are done, once any is. `watch` is called meanwhile, and ends the wait by raising."""
    while not (done := wait(futures, GLANCE_SECONDS, FIRST_COMPLETED).done) and futures:
        watch()
    return done
