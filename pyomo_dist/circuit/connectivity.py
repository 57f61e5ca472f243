"""What a source reaches, and which sections of it have no path to ground."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .circuit import GROUND, Array, Sparse
from .legs import Wired
from .netlist import Wiring, columns, sparse


def distances(wiring: Wiring, legs: list[Wired]) -> Array:
    """Over nodes and then links: each one's rank in distance from a source, or -1 if it is dead."""
    n, root = wiring.nodes, wiring.nodes + wiring.links
    start, end = columns([leg[4:] for leg in legs], int, int)
    ends = np.concatenate([wiring.node, wiring.node, start, end])
    attached = np.bincount(ends % (n + 1), minlength=n + 1)
    carries = (attached[start] > 1) & (attached[end] > 1)  # a leg to nowhere carries nothing
    edges = [
        (n + wiring.link, wiring.node),
        (n + wiring.impedance[0], n + wiring.impedance[1]),
        (wiring.node_of[wiring.shunt[0]], wiring.node_of[wiring.shunt[1]]),
        (start[carries], end[carries]),
        (np.full(len(wiring.sources), root), n + wiring.sources),
    ]
    one, other = map(np.concatenate, zip(*edges))
    graph = sparse(one, other, np.ones(len(one)), (root + 1, root + 1))
    order = breadth_first_order(graph, root, directed=False, return_predecessors=False)
    rank = np.full(root + 1, -1)
    rank[order] = np.arange(len(order))
    return rank[:-1]


def floating_sections(wiring: Wiring, renumber: Array, live: Array) -> Array:
    """Number the sets of nodes that conductors and windings join together but not to ground."""
    n = renumber.max() + 1
    plus, minus = renumber[wiring.node].reshape(2, -1, 2) % (n + 1)
    unit = (abs(wiring.weight.reshape(2, -1, 2)[0]) == 1).all(axis=1)
    is_conductor = unit & (minus == n).all(axis=1)
    wires, windings = live & is_conductor, live & ~is_conductor
    starts = np.concatenate([plus[wires, 0], plus[windings].ravel()])
    ends = np.concatenate([plus[wires, 1], minus[windings].ravel()])
    graph = sparse(starts, ends, np.ones(len(starts)), (n + 1, n + 1))
    section = connected_components(graph, directed=False)[1]
    floats = section[:n] != section[GROUND]
    numbers = np.full(n, -1)
    numbers[floats] = np.unique(section[:n][floats], return_inverse=True)[1]
    return numbers


def earthed_nodes(floating: Array, bus_of: Array, distance: Array) -> Array:
    """Each floating section's nodes at its bus nearest the source. Its earthing link sums them."""
    nodes = np.flatnonzero(floating >= 0)
    nodes = nodes[np.argsort(distance[nodes])]
    entry = bus_of[nodes[np.unique(floating[nodes], return_index=True)[1]]]
    return nodes[bus_of[nodes] == entry[floating[nodes]]]


def leakage(
    floating: Array, base_kv: Array, admittance: Sparse, legs: Sparse, incidence: Sparse
) -> tuple[Sparse, Sparse]:
    """The sum of each floating section's current balances, scaled so its largest term is 1."""
    nodes = np.flatnonzero(floating >= 0)
    count, n = floating.max() + 1, len(floating)
    if not count:
        return sp.csr_array((0, n)), sp.csr_array((0, legs.shape[0]))
    total = sparse(floating[nodes], nodes, 1 / base_kv[nodes], (count, n))
    terms = sp.hstack([admittance, legs.T.tocsr()])
    rows = total @ terms
    rows = rows.multiply(abs(rows) > 1e-13 * (total @ abs(terms))).tocsr()  # what cancels, drop
    largest = np.zeros(count)
    section = np.repeat(np.arange(count), np.diff(rows.indptr))
    np.maximum.at(largest, section, abs(rows.data))
    rows.data /= largest[section]
    by_node = rows[:, :n]
    if not largest.all():  # with no leak there is no voltage to ground; centre it instead
        by_node += sp.diags_array(1.0 * (largest == 0)) @ incidence[-count:]
    return by_node, rows[:, n:].real
