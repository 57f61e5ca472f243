"""The branch flow equations of a radial circuit, linearised as Cheng, Wang and Guo do.

A link takes in S = P + jQ at its sending voltage V. With V held, I = conj(S / V), and

    |V - Z I|^2 - |V|^2 = Mp P + Mq Q + u_v        (eq. 7a)
    (Z I) conj(I) = Lp P + Lq Q + u_s              (eqs. 7b and 7c, where L = G + jH)

A winding's power is shared between its two nodes at their measured voltages, as a delta load's is.
The unknowns are x = [w; P; Q], where w holds |V|^2 of the nodes and then of the slack nodes.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .circuit import Array, Circuit, Sparse
from .feeds import find_feeds, with_slack
from .netlist import columns
from .pattern import Pattern

SWEEPS = 6
Entries = tuple[Array, Array, Array]  # rows, columns and values


def _entries(matrix: Sparse) -> Entries:
    matrix = matrix.tocoo()
    return matrix.row, matrix.col, matrix.data


def _summed(rows: Array, values: Array, size: int) -> Array:
    return np.bincount(rows, values.real, size) + 1j * np.bincount(rows, values.imag, size)


def joined(parts: list[Entries]) -> Entries:
    """Several lists of entries as one."""
    rows, cols, values = map(np.concatenate, zip(*parts))
    return rows, cols, values


@dataclass(frozen=True)
class Coefficients:
    """Block-diagonal matrices, as their values at the entries (rows, cols), and the offsets."""

    rows: Array
    cols: Array
    mp: Array
    mq: Array
    lp: Array
    lq: Array
    u_v: Array
    u_s: Array


@dataclass(frozen=True)
class Law:
    """Affine rows over x."""

    entries: Entries
    offset: Array

    def at(self, x: Array) -> Array:
        """The rows' values."""
        rows, cols, values = self.entries
        return _summed(rows, values * x[cols], len(self.offset)) + self.offset


class BranchFlow:
    """A circuit's structure, ready to be linearised at any voltages."""

    def __init__(self, circuit: Circuit, shunts: Sparse = None) -> None:
        self.circuit, feeds = circuit, circuit.derived(find_feeds)
        self.links, self.nodes = circuit.incidence.shape
        self.points = self.nodes + len(circuit.source_links)
        self.tree_links = np.array(feeds.tree_links)
        receiving = circuit.sending - circuit.incidence
        receiving = (
            sp.diags_array(~np.isin(np.arange(self.links), circuit.earthings) * 1.0) @ receiving
        ).tocsr()
        receiving.eliminate_zeros()
        receiving.resize(self.links, self.points)
        self._sides = (circuit.derived(with_slack) + receiving).tocsr(), receiving
        self._ends = [_entries(side) for side in self._sides]
        self._shunts = _entries(circuit.admittance if shunts is None else shunts)
        pattern = (abs(circuit.impedance) + sp.eye_array(self.links)).tocoo()
        self._z = pattern.row, pattern.col, np.asarray(circuit.impedance[pattern.row, pattern.col])
        # Each entry of a link's loss reaches each node at the link's second end.
        reach = receiving[pattern.row].tocoo()
        self._reach = reach.row, reach.col, reach.data
        entries = [(i, k, c) for i, (_, links) in enumerate(feeds.loops) for k, c in links]
        loop, link, c = columns(entries, int, int, float)
        self._tree: Pattern | None = None
        self.loops = len(feeds.loops)
        self._loops = _entries(
            sp.csr_array((c, (loop, link)), (self.loops, self.links)) @ circuit.impedance
        )

    def at_ends(self, voltage: Array) -> tuple[Array, Array]:
        """Each link's sending and receiving voltage, given those of the nodes and slack nodes."""
        sending, receiving = (side @ voltage for side in self._sides)
        sending[self.circuit.earthings] = receiving[self.circuit.earthings] = 1
        return sending, receiving

    def coefficients(self, sending: Array, power: Array) -> Coefficients:
        """Eqs. 9 to 11, at these sending voltages and powers, with offsets from the equations."""
        rows, cols, z = self._z
        current = (power / sending).conj()
        drop = self.circuit.impedance @ current
        by_power = z / sending[cols].conj()  # Z I = by_power @ conj(S)
        slope = 2 * (drop - sending).conj()[rows] * by_power
        own, mutual = (drop / sending)[rows] * (rows == cols), current.conj()[rows] * by_power
        offsets = -(abs(drop) ** 2), -drop * current.conj()
        return Coefficients(
            rows, cols, slope.real, slope.imag, own + mutual, 1j * (own - mutual), *offsets
        )

    def _shares(self, voltage: Array) -> list[Entries]:
        """For each end, (node, link, the share of that end's power that is the node's)."""
        return [
            (node, link, a * voltage[node] / end[link])
            for (link, node, a), end in zip(self._ends, self.at_ends(voltage))
        ]

    def _through(self, voltage: Array) -> Entries:
        """What leaves each node for each unit of S, if nothing is lost."""
        sent, (node, link, share) = self._shares(voltage)
        node, link, share = joined([sent, (node, link, -share)])
        return node[node < self.nodes], link[node < self.nodes], share[node < self.nodes]

    def _circulation(self, sending: Array) -> Entries:
        """conj(sum(c Z I)) round each loop, as rows over S."""
        loop, link, cz = self._loops
        return loop, link, cz.conj() / sending[link]

    def shunt_power(self, voltage: Array) -> Entries:
        """(node, other node, the part of the shunts' power at the first that the other causes)."""
        p, q, y = self._shunts
        return p, q, voltage[p] * (y * voltage[q]).conj()

    def sweep(self, voltage: Array, withdrawn: Array, lossless: Array) -> Array:
        """The links' powers that feed these nodal withdrawals and the losses, by backward sweeps.

        The `lossless` links are those whose power is wanted at their second end.
        """
        sending, _ = self.at_ends(voltage)
        loop, link, values = self._circulation(sending)
        rows, cols, values = joined([self._through(voltage), (self.nodes + loop, link, values)])
        self._tree = self._tree or Pattern(rows, cols, values, self.links)
        solve = self._tree.solver(values)
        node, link, share = self._shares(voltage)[1]
        p, _, shunted = self.shunt_power(voltage)
        drawn = np.append(withdrawn, np.zeros(self.loops)) + _summed(p, shunted, self.links)
        power = solve(-drawn)
        for _ in range(SWEEPS):
            current = (power / sending).conj()
            loss = (self.circuit.impedance @ current) * current.conj()
            loss[lossless] = 0
            power = solve(-drawn - _summed(node, share * loss[link], self.links))
        return power

    def laws(self, voltage: Array, c: Coefficients) -> dict[str, Law]:
        """The rows that are zero ('drop', 'loop', and 'balance' but for legs), and 'delivered'."""
        sending, receiving = self.at_ends(voltage)
        p, q, w = self.points, self.points + self.links, abs(voltage) ** 2

        def over_power(
            rows: Array, links: Array, by_p: Array, by_q: Array | None = None
        ) -> list[Entries]:
            return [(rows, p + links, by_p), (rows, q + links, 1j * by_p if by_q is None else by_q)]

        sent, received = self._shares(voltage)
        magnitudes = [
            (link, node, sign * share.real * abs(end[link]) ** 2 / w[node])
            for (node, link, share), end, sign in ((sent, sending, 1), (received, receiving, -1))
        ]
        entry, node, a = self._reach
        share = a * voltage[node] / receiving[c.rows[entry]]
        one, other, shunted = self.shunt_power(voltage)
        balance = [
            *over_power(*self._through(voltage)),
            *over_power(node, c.cols[entry], share * c.lp[entry], share * c.lq[entry]),
            (one, one, shunted / 2 / w[one]),
            (one, other, shunted / 2 / w[other]),
        ]
        lost = _summed(received[0], received[2] * c.u_s[received[1]], self.nodes)
        every = np.arange(self.links)
        delivered = [
            *over_power(every, every, np.ones(self.links)),
            *over_power(c.rows, c.cols, -c.lp, -c.lq),
        ]
        return {
            "drop": Law(joined([*magnitudes, *over_power(c.rows, c.cols, c.mp, c.mq)]), c.u_v),
            "balance": Law(joined(balance), lost),
            "loop": Law(joined(over_power(*self._circulation(sending))), np.zeros(self.loops)),
            "delivered": Law(joined(delivered), -c.u_s),
        }
