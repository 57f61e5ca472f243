"""The exact power flow at every step of a schedule."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..circuit.assembly import assemble
from ..circuit.circuit import Array, Circuit, Legs
from ..circuit.laws import Law, consumption
from ..circuit.schedule import Schedule
from ..circuit.state import State, States, block_size, stacked, unloaded
from ..circuit.transformers import present_tap
from ..errors import NotConverged
from ..progress import counted, on_threads
from ..tables.table import Table
from .solver import solve_exact

# The kernel pays from this many power flows, once it is loaded. Compiling it costs about as much
# as solving so many nodes one step at a time, where a step also costs as much as 150 nodes.
KERNEL_STEPS, COMPILING_NODES, STEP_NODES = 100, 800_000, 150
LEAST_BLOCK = 32  # the steps that fill the kernel's lanes
KEPT_NODES = 300_000  # of all the circuits that are kept for their taps


def solve_steps(
    circuit: Circuit,
    schedule: Schedule,
    law: Callable[[Legs, Array], Law] = consumption,
    repeats: int = 1,
    threads: int | None = 1,
) -> Sequence[State]:
    """One state for each step. Raises NotConverged, naming the step.

    `repeats` is how often such a schedule will be solved, which may make the kernel worth its cost.
    """
    steps = range(len(schedule))
    if law is not consumption or schedule.taps or not kernel_pays(circuit, len(steps), repeats):
        circuits = zip(counted("step", steps), tapped_circuits(circuit, schedule))
        return [solve_step(tapped, schedule, step, law) for step, tapped in circuits]
    size = max(block_size(circuit), LEAST_BLOCK)
    parts = [schedule.part(slice(start, start + size)) for start in steps[::size]]
    return States(on_threads("block of steps", partial(_on_kernel, circuit), parts, threads))


def solve_step(
    circuit: Circuit, schedule: Schedule, step: int, law: Callable[[Legs, Array], Law] = consumption
) -> State:
    """One step, on a circuit that has its taps."""
    drawn = law(circuit.legs, schedule.power[step])
    try:
        return solve_exact(circuit, drawn, schedule.emf(circuit, step))
    except NotConverged as problem:
        raise type(problem)(schedule.when(step) + str(problem)) from None


def kernel_pays(circuit: Circuit, steps: int, repeats: int) -> bool:
    """Whether the compiled kernel is the quicker way to solve so many steps, so many times."""
    if steps < 8 or steps * repeats < KERNEL_STEPS or not len(circuit.legs):
        return False
    kernel = sys.modules.get(f"{__package__}.kernel")
    is_loaded = kernel is not None and bool(kernel.iterate.signatures)
    return is_loaded or steps * repeats * (len(circuit.nodes) + STEP_NODES) > COMPILING_NODES


def _on_kernel(circuit: Circuit, schedule: Schedule) -> State:
    """A block of steps. One that the kernel does not settle gets the more careful methods."""
    block, holds = try_steps(circuit, schedule, uses_kernel=True)
    if holds.all():
        return block
    return stacked(
        [block[t] if good else solve_step(circuit, schedule, t) for t, good in enumerate(holds)]
    )


def try_steps(circuit: Circuit, schedule: Schedule, uses_kernel: bool) -> tuple[State, Array]:
    """A block of steps without taps, and which of them were solved. The others mean nothing."""
    if uses_kernel:
        from .compiled import ExactBatch

        return circuit.derived(ExactBatch).states(schedule.power.copy(), schedule.source_scale)
    states, solved = [unloaded(circuit)] * len(schedule), np.zeros(len(schedule), bool)
    for step in range(len(schedule)):
        with suppress(NotConverged):
            states[step], solved[step] = solve_step(circuit, schedule, step), True
    return stacked(states), solved


def tapped_circuits(circuit: Circuit, schedule: Schedule) -> Iterator[Circuit]:
    """The circuit at each step, with its regulators at that step's taps."""
    for step in range(len(schedule)):
        yield at_taps(circuit, {name: float(tap[step]) for name, tap in schedule.taps.items()})


def at_taps(circuit: Circuit, taps: dict[str, float]) -> Circuit:
    """The circuit with some regulators at other taps. The latest of these are kept."""
    if not taps:
        return circuit
    present = {w.transformer.name: present_tap(w.transformer) for w in circuit.windings}
    moved = frozenset((name, tap) for name, tap in taps.items() if tap != present.get(name))
    return circuit.derived(_assembler)(moved) if moved else circuit


def _assembler(circuit: Circuit) -> Callable[[frozenset[tuple[str, float]]], Circuit]:
    @lru_cache(maxsize=max(KEPT_NODES // len(circuit.nodes), 1))
    def assembled(taps: frozenset[tuple[str, float]]) -> Circuit:
        moved = with_taps(circuit.tables["transformers"], dict(taps))
        return assemble(circuit.tables | {"transformers": moved})

    return assembled


def with_taps(transformers: Table, taps: dict[str, float]) -> Table:
    """The table with the regulated windings of the named transformers at these taps."""
    columns = {name: list(column) for name, column in transformers.columns.items()}
    for i, row in enumerate(transformers.rows):
        if row.name in taps:
            columns[f"tap{int(row.regulated_winding)}"][i] = taps[row.name]
    return replace(transformers, columns=columns)
