"""One line that shows how far long work has come, in a terminal or a notebook. A pipe gets none."""

import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")
QUIET_SECONDS, REFRESH_SECONDS = 2.0, 0.2


class _Line:
    """What each piece of work in hand says of itself, the outermost first."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.started, self.due, self.width = 0.0, 0.0, 0

    def draw(self) -> None:
        if time.monotonic() >= self.due:
            seconds = f"{time.monotonic() - self.started:.0f} s"
            text = ", ".join(filter(None, [*self.parts, seconds]))
            print(f"\r{text:{self.width}}\r{text}", end="", file=sys.stderr, flush=True)
            self.due, self.width = time.monotonic() + REFRESH_SECONDS, len(text)

    def clear(self) -> None:
        if self.width:
            print(f"\r{'':{self.width}}\r", end="", file=sys.stderr, flush=True)
        self.width = 0


LINE = _Line()


def _is_watched() -> bool:
    if threading.current_thread() is not threading.main_thread() or sys.stderr is None:
        return False
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


@contextmanager
def showing(text: str = "") -> Iterator[Callable[[str], None]]:
    """Yield a function that sets this work's part of the line. A `text` shows at once."""
    if not _is_watched():
        yield lambda text: None
        return
    place = len(LINE.parts)
    LINE.parts.append("")

    def say(text: str) -> None:
        LINE.parts[place:] = [text]
        LINE.draw()

    if not place:
        LINE.started = time.monotonic()
        LINE.due = LINE.started + (0 if text else QUIET_SECONDS)
    try:
        say(text)
        yield say
    finally:
        del LINE.parts[place:]
        if not place:
            LINE.clear()


def counted(name: str, items: Collection[T]) -> Iterator[T]:
    """The items, while the line says such as 'window 3 of 365'."""
    with showing() as say:
        for number, item in enumerate(items, 1):
            say(f"{name} {number} of {len(items)}" * (len(items) > 1))
            yield item


def on_threads(
    name: str, function: Callable[[T], U], items: Sequence[T], threads: int | None
) -> list[U]:
    """The function of each item, counted as it goes. By default each processor gets a thread.

    Ctrl-C drops those that have not begun.
    """
    count = min(threads or processors(), len(items))
    with without_blas_threads():
        if count < 2:
            return [function(item) for item in counted(name, items)]
        pool = ThreadPoolExecutor(count)
        try:
            return [found for _, found in zip(counted(name, items), pool.map(function, items))]
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def without_blas_threads() -> Iterator[None]:
    """For work on small matrices, on which NumPy's own threads only spin."""
    with _libraries().limit(limits=1):
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def processors() -> int:
    """How many this process may use."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1
