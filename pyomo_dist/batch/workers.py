"""Where chunks are solved: in this process, in local ones, or on a Dask cluster."""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    ProcessPoolExecutor,
    wait,
)
from contextlib import ExitStack
from itertools import islice
from typing import Any

from ..errors import InputError, NotConverged
from .job import run_chunk

Task = tuple[Any, ...]  # the arguments of run_chunk
Done = Generator[tuple[int, Any], None, None]
CONNECT_SECONDS, POLL_SECONDS = 15, 2
WINDOWS_JOBS = 61  # the most that a pool may have there


def in_process(tasks: Iterable[Task]) -> Done:
    """Each chunk's first scenario and files, one after another."""
    return ((task[1], run_chunk(*task)) for task in tasks)


def on_local_workers(tasks: Iterable[Task], jobs: int) -> Done:
    """The same from a pool of processes, in the order that they finish."""
    if sys.platform == "win32":
        jobs = min(jobs, WINDOWS_JOBS)
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield from _completed(pool, tasks, lambda: 2 * jobs, run_chunk)
    except BrokenExecutor:
        raise NotConverged(
            "a worker process died; what was finished is kept, so run again. A script with "
            'jobs above 1 must start them under `if __name__ == "__main__":`'
        ) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_cluster(tasks: Iterable[Task], scheduler: Any, work: Callable[..., Any] = run_chunk) -> Done:
    """The same from a Dask scheduler's address or a Client. Dask redoes a lost worker's part."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('a Dask cluster needs the extra: pip install ".[cluster]"') from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(
                    Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as problem:
                raise InputError(
                    f"cannot reach a Dask scheduler at {scheduler}: {problem}"
                ) from None
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)

        def room() -> int:
            if client.status != "running":
                raise ConnectionError
            return 2 * max(sum(client.nthreads().values()), 1)

        try:
            yield from _completed(executor, tasks, room, work)
        except (OSError, CancelledError, asyncio.CancelledError, KilledWorker) as problem:
            lost = (
                "workers kept dying" if isinstance(problem, KilledWorker) else "scheduler was lost"
            )
            raise NotConverged(
                f"the Dask {lost}; what was finished is kept, so run again"
            ) from None


def _completed(
    executor: Any, tasks: Iterable[Task], room: Callable[[], int], work: Callable[..., Any]
) -> Done:
    """Keep only a few chunks in flight, so that memory does not grow with the study."""
    waiting = iter(tasks)
    running: dict[Any, int] = {}
    while True:
        for task in islice(waiting, max(room() - len(running), 0)):
            running[executor.submit(work, *task)] = task[1]
        if not running:
            return
        for future in wait(running, POLL_SECONDS, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()
