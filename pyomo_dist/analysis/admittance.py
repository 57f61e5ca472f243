"""The bus admittance matrix, Ybus."""

from itertools import groupby

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..circuit.assembly import BASE_VA, circuit_of
from ..circuit.circuit import Array, Circuit, Sparse
from ..circuit.netlist import from_entries, sparse
from ..errors import Unsupported
from ..network.network import Network
from ..results.tables import node_columns


def admittance(net: Network) -> tuple[sp.csr_array, pd.DataFrame]:
    """The sparse bus admittance matrix in siemens, and a table of bus, phase and row.

    It has the lines with their charging, closed switches, transformers at their taps, reactors,
    capacitors with the steps that are in service, and each source's own impedance. It has no
    loads, generators or storage, and nothing of an ideal source. Nodes that a switch without
    impedance joins share a row. One that is solidly earthed has none, and its row is -1.
    """
    circuit = circuit_of(net)
    legs = circuit.legs
    is_capacitor = np.array([kind == "capacitor" for kind in legs.kind], bool)
    banks = sp.diags_array(is_capacitor * legs.power.conj() / legs.rated**2)
    series, ideal = _series_admittance(circuit)
    per_unit = circuit.admittance + circuit.incidence.T @ series @ circuit.incidence
    per_unit += legs.incidence.T @ banks @ legs.incidence
    rows = _rows(circuit, ideal)
    count = len(circuit.nodes)
    merged = sparse(rows, np.arange(count), 1 / (1000 * circuit.base_kv), (rows.max() + 1, count))
    matrix = sp.csr_array(BASE_VA * merged @ per_unit @ merged.T)
    matrix.eliminate_zeros()
    return matrix, pd.DataFrame(node_columns(circuit)).assign(row=rows)


def _series_admittance(circuit: Circuit) -> tuple[Sparse, list[int]]:
    """The inverse of each branch's impedance, and the links of conductors that have none."""
    entries, ideal = [], []
    for (kind, name), group in groupby(range(len(circuit.emf)), circuit.link_owner.__getitem__):
        links = np.array(list(group))
        block = circuit.impedance[links[0] : links[-1] + 1, links[0] : links[-1] + 1].toarray()
        has_impedance = block.any(axis=1)
        links, others = links[has_impedance], links[~has_impedance]
        block = block[has_impedance][:, has_impedance]
        is_singular = len(links) and np.linalg.matrix_rank(block) < len(links)
        if is_singular or (kind == "transformer" and len(others)):
            raise Unsupported(f"{kind} {name!r} has no admittance, as its impedance is singular")
        ideal += others.tolist() * (kind not in ("source", "earthing"))
        inverse = np.linalg.inv(block)
        entries += [(i, j, y) for i, row in zip(links, inverse) for j, y in zip(links, row)]
    return from_entries(entries, circuit.impedance.shape), ideal


def _rows(circuit: Circuit, ideal: list[int]) -> Array:
    """Each node's row, once the ends of ideal conductors are one node. Ground is -1."""
    ends = abs(circuit.incidence[ideal]).sign()
    to_ground = sp.csr_array(1.0 * (np.diff(ends.indptr) == 1)[:, None])
    joined = sp.hstack([to_ground, ends], format="csr")
    return connected_components(joined.T @ joined, directed=False)[1][1:] - 1
