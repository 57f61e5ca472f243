"""Limits on the voltage that a customer sees."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ..circuit import GROUND, Array, Circuit
from ..netlist import sparse
from ..state import State
from .kind import Kind, Label, Overrides, over_x


class Voltages(Kind):
    """The floor or the ceiling of each probe, in per unit."""

    constraint, doc, is_disc = "voltage", "v_min^2 <= |v|^2 <= v_max^2", False

    def __init__(self, circuit: Circuit, bound: Array, sign: int) -> None:
        rows = sp.diags_array(1 / circuit.probes.nominal) @ circuit.probes.incidence
        super().__init__(circuit, over_x(circuit, sp.csr_array(rows)), bound)
        self.name, self.sign = "v_min" if sign < 0 else "v_max", sign
        self.size[np.isinf(bound) | (bound == 0)] = 1

    def label(self, i: int) -> Label:
        bus, phase = self.circuit.probe_places[i]
        return Label(f"bus {bus}", phase, f"{bus}.{phase}", 1, "pu")

    def values(self, state: State) -> Array:
        return state.probe_vm

    def neighbours(self) -> tuple[Array, Array]:
        """Those that a conductor joins."""
        circuit, probes, count = self.circuit, self.circuit.probes, len(self)
        at = sparse(np.arange(count), probes.start, np.ones(count), (count, len(circuit.nodes)))
        wires = abs(circuit.incidence[np.diff(circuit.incidence.indptr) == 2])
        joined = (at @ wires.T @ wires @ at.T).tocoo()
        alike = (probes.end[joined.row] == GROUND) == (probes.end[joined.col] == GROUND)
        return joined.row[alike], joined.col[alike]


def kinds(circuit: Circuit, given: Overrides) -> Iterator[Kind]:
    """`v_min` and `v_max`."""
    buses = {row.name: row for row in circuit.tables["buses"].rows}
    rows = [buses[circuit.nodes[node][0]] for node in circuit.probes.start.tolist()]
    low = np.array([row.v_min_pu for row in rows]).clip(0)
    high = np.array([row.v_max_pu for row in rows])
    if given.v_min is not None:
        low[:] = given.number("v_min", 2)
    if given.v_max is not None:
        high[:] = given.number("v_max", 10)
    for i in np.flatnonzero(low > high):
        raise InputError(f"v_min, {low[i]:g}, is above v_max, {high[i]:g}, at bus {rows[i].name!r}")
    yield Voltages(circuit, low, sign=-1)
    yield Voltages(circuit, high, sign=1)
