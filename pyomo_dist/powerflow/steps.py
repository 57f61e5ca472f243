"""The exact power flow at every step of a schedule."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..circuit.assembly import assemble
from ..circuit.circuit import Array, Circuit, Legs
from ..circuit.laws import Law, consumption
from ..circuit.schedule import Schedule
from ..circuit.state import State
from ..errors import NotConverged
from ..tables.table import Table
from .solver import solve_exact


def solve_steps(
    circuit: Circuit, schedule: Schedule, law: Callable[[Legs, Array], Law] = consumption
) -> list[State]:
    """One state for each step. Raises NotConverged, naming the step."""
    states = []
    for step, tapped in enumerate(tapped_circuits(circuit, schedule)):
        drawn = law(circuit.legs, schedule.power[step])
        try:
            states.append(solve_exact(tapped, drawn, schedule.emf(circuit, step)))
        except NotConverged as problem:
            raise NotConverged(f"at step {step}, " * schedule.timed + str(problem)) from None
    return states


def tapped_circuits(circuit: Circuit, schedule: Schedule) -> Iterator[Circuit]:
    """The circuit at each step, with its regulators at that step's taps."""
    tapped: dict[tuple[float, ...], Circuit] = {(): circuit}
    for step in range(len(schedule)):
        taps = tuple(float(tap[step]) for tap in schedule.taps.values())
        if taps not in tapped:
            moved = with_taps(circuit.tables["transformers"], dict(zip(schedule.taps, taps)))
            tapped[taps] = assemble(circuit.tables | {"transformers": moved})
        yield tapped[taps]


def with_taps(transformers: Table, taps: dict[str, float]) -> Table:
    """The table with the regulated windings of the named transformers at these taps."""
    columns = {name: list(column) for name, column in transformers.columns.items()}
    for i, row in enumerate(transformers.rows):
        if row.name in taps:
            columns[f"tap{int(row.regulated_winding)}"][i] = taps[row.name]
    return replace(transformers, columns=columns)
