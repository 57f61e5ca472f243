"""What a local control measures: voltages, currents and power, on the phases that it heeds."""

from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..tables import conductors
from ..tables.table import Row
from .circuit import BASE_KVA, Array, Circuit

Weights = list[tuple[int, complex]]  # on places in [V; I]


class Sensor:
    """The voltages across some pairs of conductors, and the currents of terminals on the first."""

    def __init__(
        self, circuit: Circuit, nodes: dict[int, int], legs: Any, terminals: list[int]
    ) -> None:
        self.phases = [conductors.label(first) for first, _ in legs]
        self._volts: list[Weights] = []
        self._amps: list[Weights] = []
        for leg in legs:
            ends = [(nodes[wire], sign) for wire, sign in zip(leg, (1, -1)) if wire in nodes]
            self._volts.append([(node, sign * 1000 * circuit.base_kv[node]) for node, sign in ends])
            on_wire = [
                i for i in terminals if circuit.nodes[circuit.terminals.node[i]][1] == leg[0]
            ]
            self._amps.append([one for i in on_wire for one in _terminal_amps(circuit, i)])

    def volts(self, x: Array) -> Array:
        """By phase, for [V; I] or for each column of those."""
        return _sums(self._volts, x)

    def amps(self, x: Array) -> Array:
        """The same for the currents into the branch."""
        return _sums(self._amps, x)

    def kva(self, x: Array) -> Array:
        """The complex power into the branch, over all phases."""
        return (self.volts(x) * self.amps(x).conj()).sum(axis=0) / 1000


def _sums(rows: list[Weights], x: Array) -> Array:
    return np.array([sum((weight * x[k] for k, weight in row), 0 * x[0]) for row in rows])


def _terminal_amps(circuit: Circuit, i: int) -> Weights:
    ends, found = circuit.terminals, []
    amps = BASE_KVA / circuit.base_kv[ends.node[i]]
    for matrix, first in ((ends.shunts, 0), (ends.links, len(circuit.nodes))):
        row = slice(*matrix.indptr[i : i + 2])
        found += list(zip(first + matrix.indices[row], amps * matrix.data[row]))
    return found


def bus_nodes(circuit: Circuit, bus: str, owner: str) -> dict[int, int]:
    """A bus's nodes, by conductor. One that is not there reads as ground."""
    buses = circuit.derived(_nodes_by_bus)
    if bus.lower() not in buses:
        raise InputError(f"{owner}, column sensed_bus: {unknown('bus', bus, buses)}")
    return buses[bus.lower()]


def _nodes_by_bus(circuit: Circuit) -> dict[str, dict[int, int]]:
    found: dict[str, dict[int, int]] = {
        bus.lower(): {} for bus in circuit.tables["buses"].columns["name"]
    }
    for i, (bus, wire) in enumerate(circuit.nodes):
        found[bus.lower()][wire] = i
    return found


def terminals_at(circuit: Circuit, owner: tuple[str, str], end: float) -> list[int]:
    """The terminals at one end of a branch."""
    ends = circuit.terminals
    return [i for i, one in enumerate(ends.owner) if one == owner and ends.end[i] == end]


def picked_phase(row: Row, phases: list[str], values: Array) -> Any:
    """The phase that a control heeds, for each column of its sensor's values."""
    wanted = row.sensed_phase.lower()
    if wanted in ("max", "min"):
        return getattr(abs(values), f"arg{wanted}")(axis=0)
    if wanted not in ("", "mean", *phases):
        raise InputError(f"{row.name!r} senses phase {wanted}, but has only {', '.join(phases)}")
    return np.full(values.shape[1:], phases.index(wanted) if wanted in phases else 0)


def sensed_size(row: Row, phases: list[str], values: Array) -> float:
    """The size of what a control senses, on the phase that it heeds."""
    if row.sensed_phase.lower() == "mean":
        return float(abs(values).mean())
    return float(abs(values[picked_phase(row, phases, values)]))
