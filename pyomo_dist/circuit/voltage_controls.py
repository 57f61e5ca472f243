"""Generators that hold their voltage, as far as their reactive limits allow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from .circuit import BASE_KVA, GROUND, Array, Circuit, Sparse, pair_incidence
from .laws import holds_voltage, reactive_range
from .netlist import columns, sparse


@dataclass(frozen=True)
class VoltageControls:
    """All such units. Each has one reactive output, which all its legs give, in per unit."""

    names: list[str]
    legs: Sparse  # units by legs, with ones
    start: Array  # the pairs of nodes whose voltages they sense
    end: Array
    sensed: Sparse  # those pairs by nodes
    mean: Sparse  # units by pairs: the weights that give the mean magnitude over rated
    target: Array
    low: Array
    high: Array
    leader: Array  # for each unit, the first of those that hold the same voltage at the same target

    @cached_property
    def groups(self) -> list[Array]:
        """The units that hold one voltage together. Most are alone."""
        return [np.flatnonzero(self.leader == first) for first in np.unique(self.leader)]

    def shared(self, outputs: Array) -> Array:
        """Outputs, with a column for each scenario, with each group's total shared out.

        As in MATPOWER, all are at the same point of their ranges. If a range has no end, they give
        equal amounts as far as their limits allow.
        """
        result = outputs.copy()
        for units in (group for group in self.groups if len(group) > 1):
            total, low, high = outputs[units].sum(axis=0), self.low[units], self.high[units]
            ends = np.append(low, high)
            if np.isfinite(ends).all():
                corners = np.array([low, high])
            else:
                far = abs(ends[np.isfinite(ends)]).sum() + np.nan_to_num(abs(total)).max()
                corners = np.unique(ends.clip(-far, far))[:, None].clip(low, high)
            result[units] = [np.interp(total, corners.sum(axis=1), own) for own in corners.T]
        return result

    def voltage(self, nodes: Array) -> Array:
        """What each unit senses, given node voltages with a column for each scenario."""
        return self.mean @ abs(self.sensed @ nodes)

    def slope(self, nodes: Array) -> Sparse:
        """G, such that a change dV in the nodes' voltages changes what is sensed by Re(G dV)."""
        across = self.sensed @ nodes
        return self.mean.multiply(across.conj() / abs(across)) @ self.sensed


def voltage_controls_of(circuit: Circuit) -> VoltageControls:
    """A unit senses the voltages across its legs; a full delta, those to ground if there is one."""
    legs = circuit.legs
    units = {
        name: members
        for name, members in legs.elements("generator").items()
        if holds_voltage(legs.row[members[0]])
    }
    pairs, settings = [], []
    point = _joined_nodes(circuit) if len(units) > 1 else np.zeros(len(circuit.nodes) + 1)
    leaders: dict[frozenset[tuple[float, ...]], int] = {}
    for unit, members in enumerate(units.values()):
        row, count = legs.row[members[0]], len(members)
        earthed = circuit.floating[legs.start[members[0]]] < 0
        to_ground = row.connection == "delta" and count == 3 and earthed
        for leg in members:
            end, rated = (GROUND, 3**-0.5) if to_ground else (legs.end[leg], 1)
            pairs.append((unit, leg, legs.start[leg], end, 1 / (count * rated * legs.rated[leg])))
        per_leg = 1 / BASE_KVA / legs.count[members[0]]
        held = frozenset(
            (point[legs.start[leg]], point[legs.end[leg]], row.vm_pu * legs.rated[leg])
            for leg in members
        )
        low, high = (kvar * per_leg for kvar in reactive_range(row))
        settings.append((row.vm_pu, low, high, leaders.setdefault(held, unit)))
    owner, leg_of, start, end_of, weight = columns(pairs, int, int, int, int, float)
    return VoltageControls(
        list(units),
        sparse(owner, leg_of, np.ones(len(owner)), (len(units), len(legs))),
        start,
        end_of,
        pair_incidence(start, end_of, len(circuit.nodes)),
        sparse(owner, np.arange(len(owner)), weight, (len(units), len(owner))),
        *columns(settings, float, float, float, int),
    )


def _joined_nodes(circuit: Circuit) -> Array:
    """A number for each node and then ground, which is the same across ideal switches."""
    is_switch = np.array([kind == "switch" for kind, _ in circuit.link_owner])
    ideal = abs(circuit.incidence[np.flatnonzero(is_switch & (abs(circuit.impedance).sum(1) == 0))])
    return np.append(connected_components(ideal.T @ ideal, directed=False)[1], GROUND)
