"""The electrical state of a circuit at one step or many, however it was found."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, groupby, pairwise
from typing import Any, overload

import numpy as np

from .circuit import Array, Circuit, Sparse

BLOCK_VALUES = 40_000  # the nodes times the steps in a block, whose arrays then stay in the cache


def times(matrix: Sparse, values: Array) -> Array:
    """matrix @ values, for one vector or for a row at each step."""
    return (matrix @ values.T).T


def each_at(rows: Sparse, x: Array, steps: Array) -> Array:
    """Each row of a matrix times the row of x that `steps` gives it."""
    owner = np.repeat(np.arange(len(steps)), np.diff(rows.indptr))
    values = np.zeros(len(steps), complex)
    np.add.at(values, owner, rows.data * x[steps[owner], rows.indices])
    return values


@dataclass(frozen=True)
class State:
    """Complex per-unit arrays. A model without angles lends `voltage` those of no load.

    In a block of steps, each array has a row for each step.
    """

    circuit: Circuit
    voltage: Array  # by node
    current: Array  # by link
    leg_power: Array  # consumed
    source_power: Array  # delivered, by source link
    probe_vm: Array  # magnitudes over nominal
    carrier: Array  # the node voltages that turn link currents into powers: lossless models differ

    def __getitem__(self, steps: int | slice | Array) -> "State":
        """One step of a block, or some."""
        circuit, *parts = vars(self).values()
        return type(self)(circuit, *(part[steps] for part in parts))

    def __setitem__(self, steps: Array, other: "State") -> None:
        for ours, theirs in zip([*vars(self).values()][1:], [*vars(other).values()][1:]):
            ours[steps] = theirs

    @property
    def x(self) -> Array:
        """[V; I]."""
        return np.concatenate([self.voltage, self.current], axis=-1)

    def terminal_current(self) -> Array:
        """The current that flows into each branch terminal."""
        ends = self.circuit.terminals
        return times(ends.links, self.current) + times(ends.shunts, self.voltage)

    def terminal_power(self) -> Array:
        """The power that flows into each branch terminal."""
        ends = self.circuit.terminals
        series = self.carrier[..., ends.node] * times(ends.links, self.current).conj()
        return series + self.voltage[..., ends.node] * times(ends.shunts, self.voltage).conj()


class States(Sequence[State]):
    """The states of many steps, kept as blocks."""

    def __init__(self, blocks: Iterable[State]) -> None:
        self.blocks = list(blocks)
        self.starts = [0, *accumulate(len(block.voltage) for block in self.blocks)]

    def __len__(self) -> int:
        return self.starts[-1]

    @overload
    def __getitem__(self, step: int) -> State: ...

    @overload
    def __getitem__(self, step: slice) -> "States": ...

    def __getitem__(self, step: int | slice) -> "State | States":
        wanted = range(len(self))[step]
        if isinstance(wanted, int):
            number = bisect_right(self.starts, wanted) - 1
            return self.blocks[number][wanted - self.starts[number]]
        first, last = (bisect_right(self.starts, t) - 1 for t in (wanted.start, wanted.stop - 1))
        return States(
            self.blocks[k][max(wanted.start - self.starts[k], 0) : wanted.stop - self.starts[k]]
            for k in range(first, last + 1)
            if wanted
        )


def block_size(circuit: Circuit) -> int:
    """How many steps make a block."""
    return max(BLOCK_VALUES // len(circuit.nodes), 1)


def blocks(states: Sequence[State]) -> Iterator[State]:
    """The states in blocks, each of which has one circuit."""
    if isinstance(states, States):
        yield from states.blocks
        return
    for _, group in groupby(states, lambda state: id(state.circuit)):
        run = list(group)
        size = block_size(run[0].circuit)
        for start in range(0, len(run), size):
            yield stacked(run[start : start + size])


def paired_blocks(one: Sequence[State], other: Sequence[State]) -> Iterator[tuple[State, State]]:
    """Two sequences of the same steps, in blocks that start and end together."""
    ours, theirs = States(blocks(one)), States(blocks(other))
    for start, end in pairwise(sorted({*ours.starts, *theirs.starts})):
        yield ours[start:end].blocks[0], theirs[start:end].blocks[0]


def stacked(states: Sequence[State]) -> State:
    """Single states of one circuit, as a block."""
    circuits, *parts = zip(*(vars(state).values() for state in states))
    return type(states[0])(circuits[0], *map(_joined, parts))


def _joined(parts: Sequence[Any]) -> Any:
    return stacked(parts) if isinstance(parts[0], State) else np.array(parts)


def by_step(states: Sequence[State], measure: Callable[[State], Array]) -> Array:
    """What a function gives for each block, as one array with a row for each step."""
    parts = map(measure, blocks(states))
    first = next(parts)
    found, start = np.empty((len(states), *first.shape[1:]), first.dtype), 0
    for part in chain([first], parts):
        found[start : start + len(part)] = part
        start += len(part)
    return found


def exact_state(circuit: Circuit, voltage: Array, current: Array, leg_power: Array) -> State:
    """The state, or the block, that true voltages and currents give."""
    at_sources = times(circuit.derived(_source_rows), voltage)
    delivered = -at_sources * current[..., circuit.source_links].conj()
    probe_vm = abs(times(circuit.probes.incidence, voltage)) / circuit.probes.nominal
    return State(circuit, voltage, current, leg_power, delivered, probe_vm, voltage)


def unloaded(circuit: Circuit) -> State:
    """The state with no loads and no shunts, which stands in where a power flow has no solution."""
    current, power = (np.zeros(len(part), complex) for part in (circuit.emf, circuit.legs))
    return exact_state(circuit, circuit.reference, current, power)


def _source_rows(circuit: Circuit) -> Sparse:
    return circuit.incidence[circuit.source_links]


@dataclass(frozen=True)
class Projected(State):
    """A simplified circuit's state, as the real circuit's probes and phase shifts would show it."""

    simplified: State

    def terminal_current(self) -> Array:
        return self.simplified.terminal_current()

    def terminal_power(self) -> Array:
        return self.simplified.terminal_power()


def phase_shifts(simplified: Circuit, real: Circuit) -> Array:
    """The rotation of each node that a simplified circuit has lost."""
    return np.exp(1j * np.angle(real.reference * simplified.reference.conj()))


def projected(state: State, real: Circuit) -> State:
    """Carry a state over to the real circuit, which has the same nodes and legs."""
    voltage = state.voltage * phase_shifts(state.circuit, real)
    same_probes = np.array_equal(real.probes.end, state.circuit.probes.end)
    probe_vm = (
        state.probe_vm
        if same_probes
        else abs(times(real.probes.incidence, voltage)) / real.probes.nominal
    )
    return Projected(
        real,
        voltage,
        state.current,
        state.leg_power,
        state.source_power,
        probe_vm,
        state.carrier,
        state,
    )
