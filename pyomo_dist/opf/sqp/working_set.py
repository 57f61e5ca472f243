"""Which of the network's limits get a row of their own in refine's convex problems.

A feeder has thousands of limits, and few bind. The worst voltages are all neighbours, so only the
local peaks along the feeder are taken. A limit that is far from binding is dropped, but only once,
as to go on dropping it can diverge. The broken limits that are not watched share one row, for
their sum.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ...circuit.circuit import GROUND, Array, Sparse
from ...circuit.contracts import excess_gradients, source_powers
from ...circuit.limits import CONTRACT, TOLERANCE, Limits
from ...circuit.netlist import sparse

NEAR_VOLTAGE, NEAR_OTHER = 0.004, 0.05  # shares of a limit, within which it is worth watching
CROWD = 100  # the watched limits beyond which any that has room to spare is dropped
LEAST_BOUND = 1e-7  # stands for a limit of zero


class AllLimits:
    """Every limit in one list. Each is  sign (|rows x| / |over x| - level) <= 0,  in shares."""

    def __init__(self, limits: Limits) -> None:
        self.circuit, gauges, self._contracts = limits.circuit, limits.gauges, limits.contracts
        counts = {name: len(one.bound) for name, one in gauges.items()}
        signs = [one.sign for one in gauges.values()] + [1]
        counts[CONTRACT] = len(self._contracts)
        self.kind, self.sign = (np.repeat(x, list(counts.values())) for x in (list(counts), signs))
        self.number = np.concatenate([np.arange(count) for count in counts.values()])
        bound = np.maximum(np.concatenate([one.bound for one in gauges.values()]), LEAST_BOUND)
        self.is_voltage = np.isin(self.kind, ("v_min", "v_max"))
        self.is_disc = ~self.is_voltage
        self.is_disc[len(bound) :] = [one.kind == "kva" for one in self._contracts]
        self.tolerance = TOLERANCE / np.append(bound, np.ones(len(self._contracts)))
        rows = sp.vstack([one.rows for one in gauges.values()], format="csr")
        self.rows = sp.csr_array(sp.diags_array(1 / bound) @ rows, dtype=complex)
        overs = [
            sp.csr_array(one.rows.shape) if one.over is None else one.over
            for one in gauges.values()
        ]
        self._over = sp.vstack(overs, format="csr")
        self._lone = 1.0 * (np.diff(self._over.indptr) == 0)
        self._neighbours = _neighbours(limits)

    def values(self, x: Array) -> Array:
        """Each limited quantity over its limit."""
        values = abs(self.rows @ x) / abs(self._over @ x + self._lone)
        if not self._contracts:
            return values
        power = source_powers(self.circuit, x)
        return np.append(values, [1 + one.excess(power) for one in self._contracts])

    def gradients(self, chosen: Array, x: Array) -> tuple[Sparse, Sparse]:
        """G for the chosen quantities' change along their own phasors, and across them."""
        is_gauge = self.kind[chosen] != CONTRACT
        parts = [self._gauge_gradients(chosen[is_gauge], x)]
        for i in self.number[chosen[~is_gauge]]:
            parts.append(excess_gradients(self.circuit, self._contracts[i], x))
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.argsort(~is_gauge, kind="stable"))
        along, across = (sp.vstack(rows, format="csr")[order] for rows in zip(*parts))
        return along, across

    def _gauge_gradients(self, chosen: Array, x: Array) -> tuple[Sparse, Sparse]:
        rows, over = self.rows[chosen], self._over[chosen]
        value, under = rows @ x + 1e-30, over @ x + self._lone[chosen]
        turned = sp.diags_array(value.conj() / abs(value) / abs(under)) @ rows
        if not over.nnz:
            return turned, -1j * turned
        return turned - sp.diags_array(abs(value) / abs(under) / under) @ over, -1j * turned

    def is_peak(self, excess: Array) -> Array:
        """Whether no neighbouring voltage, or rating, is further out."""
        one, other = self._neighbours
        ranked = excess + 1e-13 * np.arange(len(excess))  # so that one of equals is the peak
        peak = np.ones(len(excess), bool)
        peak[one[ranked[other] > ranked[one]]] = False
        return peak


def _neighbours(limits: Limits) -> tuple[Array, Array]:
    """The pairs of voltage limits of one kind that a conductor joins, and of ratings that meet."""
    circuit, probes = limits.circuit, limits.circuit.probes
    count = len(probes.start)
    at = sparse(np.arange(count), probes.start, np.ones(count), (count, len(circuit.nodes)))
    wires = abs(circuit.incidence[np.diff(circuit.incidence.indptr) == 2])
    joined = (at @ wires.T @ wires @ at.T).tocoo()
    alike = (probes.end[joined.row] == GROUND) == (probes.end[joined.col] == GROUND)
    one, other = joined.row[alike], joined.col[alike]
    ends = abs(circuit.incidence[[rating.links[0] for rating in limits.ratings]])
    meeting = (ends @ ends.T).tocoo()
    return (
        np.concatenate([one, one + count, meeting.row + 2 * count]),
        np.concatenate([other, other + count, meeting.col + 2 * count]),
    )


def _nothing() -> Array:
    return np.zeros(0, int)


@dataclass
class Watch:
    """The limits of one step: their levels, and which are watched, with their last duals."""

    limits: AllLimits
    level: Array | float = 1.0
    chosen: Array = field(default_factory=_nothing)
    duals: Array = field(default_factory=lambda: np.zeros(0))
    dropped: Array = field(default_factory=_nothing)
    rest: Array = field(default_factory=_nothing)  # the broken limits that share a row
    rest_dual: float = 0.0

    def excess(self, x: Array) -> Array:
        """How far past each limit the network is, as a share."""
        return self.limits.sign * (self.limits.values(x) - self.level)

    def update(self, excess: Array, most: int, price: float) -> None:
        """Watch up to `most` more of the limits that are near or broken, at a price on each."""
        limits = self.limits
        near = excess > -np.where(limits.is_voltage, NEAR_VOLTAGE, NEAR_OTHER)
        is_crowded = len(self.chosen) > CROWD
        is_slack = excess[self.chosen] < -1e-4 if is_crowded else ~near[self.chosen]
        idle = is_slack & (self.duals < 1e-6 * price) & ~np.isin(self.chosen, self.dropped)
        giving = limits.kind[self.chosen[self.duals > 0.99 * price]]
        self.dropped = np.append(self.dropped, self.chosen[idle])
        self.chosen, self.duals = self.chosen[~idle], self.duals[~idle]
        near[self.chosen] = False
        near[self.dropped] &= (excess[self.dropped] > 0) | (not is_crowded)
        found = np.flatnonzero(near & limits.is_peak(excess))
        new = found[np.argsort(-excess[found])[:most]]
        # Where limits give, the sum is a poor model of one that has just been met, or broken.
        crossed = np.setxor1d(self.rest, np.flatnonzero(near & (excess > 0)))
        crossed = crossed[near[crossed] & np.isin(limits.kind[crossed], giving)]
        new = np.union1d(new, crossed[np.argsort(abs(excess[crossed]))[: min(most, 32)]])
        near[new] = False
        self.chosen, self.duals = np.append(self.chosen, new), np.append(self.duals, 0.0 * new)
        self.rest = np.flatnonzero(near & (excess > 0))
