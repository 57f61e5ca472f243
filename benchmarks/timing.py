"""Timing, memory and reporting for the benchmarks."""

import gc
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from math import inf, nan
from pathlib import Path
from statistics import median
from typing import Any

from pyomo_dist import CaseWarning

warnings.simplefilter("ignore", CaseWarning)


@dataclass(frozen=True)
class Target:
    """A measured figure, and the range that it should lie in."""

    name: str
    value: float
    least: float = -inf
    most: float = inf

    @property
    def met(self) -> bool:
        """Whether the figure is in its range."""
        return self.least <= self.value <= self.most

    def row(self) -> dict[str, Any]:
        """The target as a row of a table."""
        wanted = f"at least {self.least:g}" if self.most == inf else f"at most {self.most:g}"
        met = "yes" if self.met else "NO"
        return {"figure": self.name, "measured": self.value, "target": wanted, "met": met}


def seconds(work: Callable[[], object]) -> float:
    """The time of one call, with no earlier call's garbage left to collect."""
    gc.collect()
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each call's median time, after one call to warm up. They take turns, to share any noise."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [median(times) for times in zip(*rounds[1:])]


def peak_mb() -> float:
    """The most memory that this process has held. It is not measured on Windows."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss would include the parent's
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    if sys.platform == "win32":
        return nan
    import resource

    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """work(*arguments), in a process whose peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def show(title: str, rows: list[dict[str, Any]]) -> None:
    """Print a Markdown table."""

    def cell(value: Any) -> str:
        return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
