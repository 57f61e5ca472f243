"""Refusing at once what would not fit in the machine's memory."""

import os
from contextlib import suppress
from math import inf
from pathlib import Path

from ..circuit.circuit import Circuit
from ..errors import InputError
from .problem import Problem

# Bytes for each step, measured on the bundled feeders with their solvers at work.
MODEL_NODE, REFINED_NODE, REFINED_LEG, RESULT_NODE = 15_000, 1_000, 60_000, 100
BATCH_NODE = 32
CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory() -> float:
    """The bytes that this process may have: the machine's, its container's, or its own limit."""
    found = [inf]
    with suppress(AttributeError, ValueError, OSError, ImportError):
        import resource

        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        found.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            found.append(int(Path(file).read_text()))
    return min(size for size in found if size > 0)


def _require(size: float, subject: str, remedy: str) -> None:
    if size > 1e8 and size > (most := memory()):
        raise InputError(
            f"{subject} would need about {size / 1e9:.3g} GB, and there are {most / 1e9:.3g} GB; "
            + remedy
        )


def require_room(problem: Problem) -> None:
    """Raise InputError if a problem's model is too large."""
    circuit, steps = problem.circuit, len(problem.schedule)
    size = MODEL_NODE * len(circuit.nodes)
    if not problem.has_network:
        size = REFINED_LEG * (len(circuit.legs) - circuit.legs.passive)
        size += REFINED_NODE * len(circuit.nodes) * (4 if problem.has_own_parts else 1)
    remedy = "solve it in windows, as with window_hours=24 and lookahead_hours=24"
    if problem.has_own_parts or problem.sizes_generators or steps == 1:
        remedy = "use fewer steps, or refine=True; window_hours takes no extend or sizing"
    _require(size * steps, f"one model of {steps:,} steps", remedy)


def require_room_for_result(problem: Problem) -> None:
    """The same for its result."""
    steps = len(problem.schedule)
    size = RESULT_NODE * len(problem.real.circuit.nodes) * steps
    _require(size, f"the result of {steps:,} steps", "a batch study writes it to disk in pieces")


def require_room_for_batch(circuit: Circuit, count: int) -> None:
    """The same for the voltages of many scenarios."""
    remedy = "a batch study writes them to disk, in chunks as small as you choose"
    _require(BATCH_NODE * len(circuit.nodes) * count, f"{count:,} scenarios at once", remedy)
