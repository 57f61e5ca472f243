"""Limits on the apparent power in each conductor of a branch, at each of its ends."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...tables import cells, conductors
from ...tables.schema import BRANCH_TABLES, SINGULAR
from ..circuit import BASE_KVA, Array, Circuit
from ..state import State
from .kind import Kind, Label, Overrides, Powers, rows_from


class BranchPowers(Powers):
    """|S| into some terminals, as a share of their ratings."""

    name = constraint = "rating_kva"
    doc, is_lazy = "the apparent power at a branch's end, over its rating, is at most 1", True

    def __init__(self, circuit: Circuit, kva: dict[int, float]) -> None:
        self.terminals, self._kva, ends = list(kva), list(kva.values()), circuit.terminals
        volts = rows_from(circuit, [[(ends.node[k], 1)] for k in kva])
        self.currents = sp.hstack([ends.shunts, ends.links], format="csr")[self.terminals]
        weights = sp.diags_array(BASE_KVA / np.array(self._kva), format="csr")
        super().__init__(circuit, volts, self.currents, weights, np.ones(len(kva)))

    def label(self, i: int) -> Label:
        ends, k = self.circuit.terminals, self.terminals[i]
        (kind, name), (bus, phase) = ends.owner[k], self.circuit.place(ends.node[k])
        key = f"{kind}:{name}.{phase}@{ends.end[k]}"
        return Label(f"{kind} {name} at {bus}", phase, key, self._kva[i], "kVA")

    def powers(self, state: State) -> Array:
        return state.terminal_power()[..., self.terminals]


def kinds(circuit: Circuit, given: Overrides) -> Iterator[Kind]:
    """`rating_kva`."""
    rated = {
        (SINGULAR[table], row.name): row
        for table in BRANCH_TABLES
        if given.ratings and any(circuit.tables[table].columns["conductor_ratings_kva"])
        for row in circuit.tables[table].rows
        if row.conductor_ratings_kva
    }
    ends, kva = circuit.terminals, {}
    for k, owner in enumerate(ends.owner if rated else ()):
        if row := rated.get(owner):
            if owner[0] == "transformer":
                phases = getattr(row, f"phases{ends.end[k]}") or row.phases1
            else:
                phases = row.phases if ends.end[k] == 1 else row.to_phases or row.phases
            ratings = [value for part in cells.rows(row.conductor_ratings_kva) for value in part]
            by_wire = dict(zip(conductors.parse(phases), ratings + ratings[-1:]))
            if (most := by_wire.get(circuit.nodes[ends.node[k]][1], np.inf)) < np.inf:
                kva[k] = most
    if kva:
        yield BranchPowers(circuit, kva)
