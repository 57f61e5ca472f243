"""The circuit's LU factors, as lists of row operations for the kernel to play.

The iteration needs only the voltages across the legs. So link currents, and the nodes of buses that
neither feed a leg nor fork, are eliminated first, and their rows then drop out of its tape.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import SuperLU, splu

from ..circuit.circuit import GROUND, Array, Circuit, Sparse
from ..circuit.netlist import sparse
from .equations import Equations

ACCURACY = 2e-9  # per unit, that the quick factors must reach


class Tape(NamedTuple):
    """Row operations, and how many rows of work they need. The outputs are the last rows."""

    steps: tuple[Array, Array, Array, Array]
    rows: int
    outputs: int


def _order(circuit: Circuit) -> Array:
    """Links, then passed-through nodes, then the rest; each from the ends toward the source."""
    bus_of = np.unique([bus for bus, _ in circuit.nodes], return_inverse=True)[1]
    n, count = len(bus_of), bus_of.max() + 1
    touches = abs(circuit.incidence) @ sparse(np.arange(n), bus_of, np.ones(n), (n, count))
    root = bus_of[circuit.incidence[circuit.source_links].indices[0]]
    reached, parent = breadth_first_order(touches.T @ touches, root, directed=False)
    ends = np.concatenate([circuit.legs.start, circuit.legs.end])
    ends = ends[ends != GROUND]
    feeds_a_leg, branches = np.isin(np.arange(count), bus_of[ends]), np.zeros(count, int)
    for bus in reached[:0:-1].tolist():
        branches[parent[bus]] += feeds_a_leg[bus] or branches[bus] > 0
    depth = np.zeros(count)
    depth[reached] = np.arange(len(reached))
    kept = (branches > 1)[bus_of]
    kept[ends] = True
    return np.concatenate([n + np.arange(len(circuit.emf)), np.lexsort((-depth[bus_of], kept))])


def factorise(circuit: Circuit, equations: Equations) -> tuple[SuperLU, Array]:
    """LU factors, and the order of the variables in them. The quick order must prove accurate."""
    order = _order(circuit)
    trial = equations.injection @ (0.1 + abs(circuit.legs.power)).astype(complex)
    trial /= max(1.0, abs(trial).sum())
    wanted = equations.factors.solve(trial)[: equations.nodes]
    for threshold in (1e-7, 1e-3):  # small pivots keep the order; larger ones keep the digits
        factors = splu(
            equations.loaded[order][:, order].tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=threshold,
            options={"SymmetricMode": True},
        )
        found = factors.solve(trial[order])[np.argsort(order)][: equations.nodes]
        if abs(found - wanted).max() < ACCURACY:
            return factors, order
    return equations.factors, np.arange(len(order))


def record(factors: SuperLU, order: Array, injection: Sparse, outputs: Sparse, idle: Array) -> Tape:
    """The tape for  outputs @ (idle @ scales - solve(injection @ currents))."""
    size, legs = injection.shape
    inputs = legs + idle.shape[1]
    right = -injection[order][np.argsort(factors.perm_r)]
    inverse = sp.diags_array(1 / factors.U.diagonal())
    lower, upper = -sp.tril(factors.L, -1), -inverse @ sp.triu(factors.U, 1)
    solved = outputs[:, order][:, np.argsort(factors.perm_c)]
    back, nothing = slice(None, None, -1), sp.csr_array((size, idle.shape[1]))
    # One lower triangular graph: the inputs, the forward pass, the backward pass, the outputs.
    graph = sp.block_array(
        [
            [sp.csr_array((inputs, legs)), None, None, None],
            [right, nothing, lower, None],
            [None, None, inverse.tocsr()[back], upper.tocsr()[back][:, back]],
            [None, sp.csr_array(outputs @ idle), None, solved.tocsr()[:, back]],
        ],
        format="csr",
    )
    total = graph.shape[0]
    graph.resize(total, total)
    graph.eliminate_zeros()
    results = np.arange(total - outputs.shape[0], total)
    keep = _reached(graph.T, np.arange(inputs)) & _reached(graph, results)
    keep[:inputs] = keep[results] = True

    # The backward pass overwrites the forward pass's row.
    place = np.arange(total)
    place[inputs + size : inputs + 2 * size] = place[inputs : inputs + size][back]
    used, slot = np.unique(place[keep], return_inverse=True)
    graph = graph[keep][:, keep].tocsr()[inputs:]
    whole = (slot[inputs:], graph.indptr, slot[graph.indices])
    targets, starts, sources = (numbers.astype(np.uint32) for numbers in whole)
    return Tape((targets, starts, sources, graph.data.astype(complex)), len(used), outputs.shape[0])


def _reached(graph: Sparse, starts: Array) -> Array:
    size = graph.shape[0]
    root = sparse(0 * starts, starts, np.ones(len(starts)), (1, size))
    joined = sp.vstack([abs(graph), root], format="csr")
    joined.resize(size + 1, size + 1)
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(joined, size, return_predecessors=False)] = True
    return found[:-1]
