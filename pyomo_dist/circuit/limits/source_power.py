"""Limits on what a source delivers: its kW, kvar and kVA, in all or on each phase."""

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple

import numpy as np

from ...tables import cells, conductors
from ..circuit import BASE_KVA, Array, Circuit
from ..netlist import from_entries
from ..state import State
from .kind import Kind, Label, Overrides, Powers, over_x, rows_from

COLUMNS = {
    "p_max": ("p_max_kw", "kW"),
    "p_min": ("p_min_kw", "kW"),
    "q_max": ("q_max_kvar", "kvar"),
    "q_min": ("q_min_kvar", "kvar"),
    "kva": ("kva", "kVA"),
}


class Contract(NamedTuple):
    """One limit, on all of a source's phases or on one."""

    source: str
    phase: str
    links: list[int]  # its places among the source links
    limit: float  # in kW, kvar or kVA


class SourcePowers(Powers):
    """Each as a share of its limit, or of the whole load if that limit is zero."""

    def __init__(self, circuit: Circuit, name: str, contracts: list[Contract]) -> None:
        self.name = self.constraint = name
        self.doc = f"a source's {COLUMNS[name][0]}, as a share"
        self.sign = -1 if name.endswith("min") else 1
        self.is_magnitude = self.is_disc = name == "kva"
        whole_load = max(BASE_KVA * float(abs(circuit.legs.power).sum()), 1)
        self._contracts, self._sizes = contracts, [abs(c.limit) or whole_load for c in contracts]
        turn, links = -1j if name.startswith("q") else 1, circuit.source_links
        weights = [
            (i, link, turn * BASE_KVA / size)
            for i, (one, size) in enumerate(zip(contracts, self._sizes))
            for link in one.links
        ]
        super().__init__(
            circuit,
            volts=over_x(circuit, -circuit.incidence[links]),
            amps=rows_from(circuit, [[(len(circuit.nodes) + k, 1)] for k in links]),
            weights=from_entries(weights, (len(contracts), len(links))),
            bound=np.sign([one.limit for one in contracts]).astype(float),
        )

    def label(self, i: int) -> Label:
        source, phase, *_ = self._contracts[i]
        key = f"{source}.{phase}" if phase else source
        return Label(f"source {source}", phase, key, self._sizes[i], COLUMNS[self.name][1])

    def powers(self, state: State) -> Array:
        return state.source_power


def _contracts(circuit: Circuit, column: str) -> Iterator[Contract]:
    for number, row in enumerate(circuit.tables["sources"].rows):
        links = np.flatnonzero(circuit.source_of == number).tolist()
        yield Contract(row.name, "", links, getattr(row, column))
        if by_phase := getattr(row, f"phase_{column}", ""):
            phases = map(conductors.label, conductors.parse(row.phases))
            for phase, link, limit in zip(phases, links, cells.vector(by_phase, len(links))):
                yield Contract(row.name, phase, [link], limit)


def kinds(circuit: Circuit, given: Overrides) -> Iterator[Kind]:
    """`p_max`, `p_min`, `q_max`, `q_min` and `kva`."""
    for name, (column, _) in COLUMNS.items():
        if contracts := [one for one in _contracts(circuit, column) if isfinite(one.limit)]:
            yield SourcePowers(circuit, name, contracts)
