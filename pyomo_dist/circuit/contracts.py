"""The limits on what a source may deliver: its import, its export and its kVA."""

from dataclasses import dataclass
from math import isfinite

import numpy as np
import scipy.sparse as sp

from .circuit import BASE_KVA, Array, Circuit, Sparse

KINDS = {"p_max": "p_max_kw", "p_min": "p_min_kw", "kva": "kva"}  # and their columns


@dataclass(frozen=True)
class Contract:
    """One limit on the power S of all of a source's phases, in per unit.

    Its excess is a share of `size`: of the limit itself, or of the whole load if the limit is zero.
    """

    kind: str
    source: str
    links: Array  # its places among the source links
    limit: float
    size: float

    @property
    def sign(self) -> int:
        """-1 for a floor."""
        return -1 if self.kind == "p_min" else 1

    def excess(self, source_power: Array) -> float:
        """How far past the limit the sources' powers are."""
        power = source_power[self.links].sum()
        return (
            self.sign
            * ((abs(power) if self.kind == "kva" else power.real) - self.limit)
            / self.size
        )


def contracts_of(circuit: Circuit) -> list[Contract]:
    """Those that the sources table states."""
    whole_load = max(float(abs(circuit.legs.power).sum()), 1 / BASE_KVA)
    found = []
    for kind, column in KINDS.items():
        for number, row in enumerate(circuit.tables["sources"].rows):
            if isfinite(limit := getattr(row, column) / BASE_KVA):
                links = np.flatnonzero(circuit.source_of == number)
                found.append(Contract(kind, row.name, links, limit, abs(limit) or whole_load))
    return found


def source_powers(circuit: Circuit, x: Array) -> Array:
    """What each source link delivers at x = [V; I]: S = -(A V) conj(I)."""
    links, nodes = circuit.source_links, len(circuit.nodes)
    return -(circuit.incidence[links] @ x[:nodes]) * x[nodes + links].conj()


def excess_gradients(circuit: Circuit, contract: Contract, x: Array) -> tuple[Sparse, Sparse]:
    """Rows G such that the excess changes by Re(G dx); and for kVA, the same across S."""
    links, nodes = circuit.source_links[contract.links], len(circuit.nodes)
    terminals = circuit.incidence[links]
    power = source_powers(circuit, x)[contract.links].sum() + 1e-30

    def real_part_of(factor: complex) -> Sparse:
        """The gradient of Re(factor S)."""
        row = np.zeros(len(x), complex)
        row[:nodes] = -(factor * x[nodes + links].conj()) @ terminals
        row[nodes + links] = -(factor * (terminals @ x[:nodes])).conj()
        return sp.csr_array(row[None] / contract.size)

    if contract.kind != "kva":
        return real_part_of(contract.sign), real_part_of(0)
    along = power.conjugate() / abs(power)
    return real_part_of(along), real_part_of(-1j * along)
