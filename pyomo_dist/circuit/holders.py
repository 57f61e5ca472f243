"""Generators that hold their voltage, as far as their reactive limits allow."""

from dataclasses import dataclass

import numpy as np

from .circuit import BASE_KVA, GROUND, Array, Circuit, Sparse, pair_incidence
from .laws import holds_voltage, reactive_range
from .netlist import columns, sparse


@dataclass(frozen=True)
class Holders:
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

    def voltage(self, nodes: Array) -> Array:
        """What each unit senses, given node voltages with a column for each scenario."""
        return self.mean @ abs(self.sensed @ nodes)

    def slope(self, nodes: Array) -> Sparse:
        """G, such that a change dV in the nodes' voltages changes what is sensed by Re(G dV)."""
        across = self.sensed @ nodes
        return self.mean.multiply(across.conj() / abs(across)) @ self.sensed


def holders_of(circuit: Circuit) -> Holders:
    """A unit senses the voltages across its legs; a full delta, those to ground if there is one."""
    legs = circuit.legs
    units = {
        name: members
        for name, members in legs.elements("generator").items()
        if holds_voltage(legs.row[members[0]])
    }
    pairs, settings = [], []
    for unit, members in enumerate(units.values()):
        row, count = legs.row[members[0]], len(members)
        earthed = circuit.floating[legs.start[members[0]]] < 0
        to_ground = row.connection == "delta" and count == 3 and earthed
        for leg in members:
            end, rated = (GROUND, 3**-0.5) if to_ground else (legs.end[leg], 1)
            pairs.append((unit, leg, legs.start[leg], end, 1 / (count * rated * legs.rated[leg])))
        per_leg = 1 / BASE_KVA / legs.count[members[0]]
        settings.append((row.vm_pu, *(kvar * per_leg for kvar in reactive_range(row))))
    owner, leg_of, start, end_of, weight = columns(pairs, int, int, int, int, float)
    return Holders(
        list(units),
        sparse(owner, leg_of, np.ones(len(owner)), (len(units), len(legs))),
        start,
        end_of,
        pair_incidence(start, end_of, len(circuit.nodes)),
        sparse(owner, np.arange(len(owner)), weight, (len(units), len(owner))),
        *columns(settings, float, float, float),
    )
