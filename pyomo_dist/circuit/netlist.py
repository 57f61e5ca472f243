"""A circuit in volts, ohms and siemens, as its elements are added one by one."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..tables import conductors
from ..tables.table import Row
from .circuit import GROUND, Array, Sparse

Owner = tuple[str, str]
# One end of a link: its two terminals, its weight in the link's row of A, and its tap.
Port = tuple[int, int, float, float]


class Netlist:
    """Nodes, terminals, links and shunts. A terminal is one conductor at one end of a branch."""

    def __init__(self) -> None:
        self.nodes: dict[tuple[str, int], int] = {}
        self.terminals: list[tuple[Owner, int, int]] = []  # owner, end, node
        self.links: list[tuple[Owner, str]] = []  # owner, label
        self.ports: list[tuple[int, bool, int, int, float, float]] = []  # link, is first, *Port
        self.impedances: list[tuple[int, int, complex]] = []
        self.shunts: list[tuple[int, int, complex]] = []  # between terminals
        self.sources: list[tuple[int, int, complex, complex]] = []  # link, row, emf, nominal emf
        self.ratings: list[tuple[str, tuple[int, ...], float]] = []  # label, links, current
        self.nameplates: list[tuple[str, tuple[int, ...], float]] = []  # the same
        self.tapped: list[tuple[Row, int, Port]] = []  # transformer, link, winding
        self.star_points: list[int] = []

    def node(self, bus: str, wire: int) -> int:
        """The number of a bus's conductor."""
        if wire == conductors.GROUND:
            return GROUND
        return self.nodes.setdefault((bus, wire), len(self.nodes))

    def connect(self, owner: Owner, end: int, bus: str, wires: Iterable[int]) -> list[int]:
        """Add terminals on a bus's conductors. A grounded one is just GROUND."""
        numbers = []
        for wire in wires:
            if wire == conductors.GROUND:
                numbers.append(GROUND)
            else:
                numbers.append(len(self.terminals))
                self.terminals.append((owner, end, self.node(bus, wire)))
        return numbers

    def link(self, owner: Owner, label: str, first: Port, second: Port) -> int:
        """Add a link between two ports."""
        number = len(self.links)
        self.links.append((owner, label))
        self.ports += [(number, True, *first), (number, False, *second)]
        return number

    def couple(self, links: Sequence[int], impedance: Array) -> None:
        """Give links their impedance matrix."""
        self.impedances += _entries(links, impedance)

    def shunt(self, terminals: Sequence[int], admittance: Array) -> None:
        """Put an admittance matrix on terminals."""
        self.shunts += _entries(terminals, admittance)


class Wiring:
    """A finished netlist as arrays. A has two entries for each port: its start, and its end."""

    def __init__(self, net: Netlist) -> None:
        self.nodes, self.links = len(net.nodes), len(net.links)
        self.node_of = np.array([node for _, _, node in net.terminals] + [GROUND])
        link, first, start, end, weight, tap = columns(net.ports, int, bool, int, int, float, float)
        self.link, self.is_first, self.tap = (np.tile(array, 2) for array in (link, first, tap))
        self.terminal, self.weight = np.append(start, end), np.append(weight, -weight)
        self.node = self.node_of[self.terminal]
        self.impedance = columns(net.impedances, int, int, complex)
        self.shunt = columns(net.shunts, int, int, complex)
        sources = columns(net.sources, int, int, complex, complex)
        self.sources, self.source_of, self.emf, self.nominal_emf = sources


def _entries(numbers: Sequence[int], matrix: Array) -> list[tuple[int, int, complex]]:
    return [
        (i, j, value)
        for i, row in zip(numbers, matrix.tolist())
        for j, value in zip(numbers, row)
        if value and i != GROUND and j != GROUND
    ]


def columns(records: Sequence[Sequence[Any]], *types: type) -> list[Array]:
    """A list of tuples as one array for each position."""
    found = list(zip(*records)) or [()] * len(types)
    return [np.array(column, dtype=kind) for column, kind in zip(found, types)]


def sparse(rows: Array, cols: Array, values: Array, shape: tuple[int, int]) -> Sparse:
    """A matrix from triplets. Those on ground are left out, and repeats add up."""
    real = (rows != GROUND) & (cols != GROUND)
    matrix = sp.csr_array((values[real], (rows[real], cols[real])), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def from_entries(entries: Sequence[Sequence[Any]], shape: tuple[int, int]) -> Sparse:
    """A complex matrix from a list of (row, column, value)."""
    rows, cols, values = columns(entries, int, int, complex)
    return sparse(rows, cols, values, shape)


def renumbering(kept: Array, size: int) -> Array:
    """New numbers by old. The extra last entry takes GROUND to itself."""
    numbers = np.full(size + 1, GROUND)
    numbers[kept] = np.arange(len(kept))
    return numbers
