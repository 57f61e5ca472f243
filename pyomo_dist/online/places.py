"""Where power is measured: each node to ground, and each pair of phases with a device across it."""

import numpy as np

from ..circuit.circuit import GROUND, Array, Circuit, pair_incidence
from ..circuit.netlist import columns, sparse


class Places:
    """The places of a circuit. The first ones are its nodes, in their order."""

    def __init__(self, circuit: Circuit) -> None:
        legs = circuit.legs
        pairs = [(node, GROUND) for node in range(len(circuit.nodes))]
        ends = [
            (max(pair), GROUND) if GROUND in pair else pair
            for pair in zip(legs.start.tolist(), legs.end.tolist())
        ]
        number: dict[frozenset[int], int] = {}
        for pair in pairs + ends:
            if number.setdefault(frozenset(pair), len(number)) == len(pairs):
                pairs.append(pair)
        self.of_leg = np.array([number[frozenset(pair)] for pair in ends], int)
        self.names = [circuit.place(*pair) for pair in pairs]
        start, end = columns(pairs, int, int)
        self.incidence = pair_incidence(start, end, len(circuit.nodes))
        self.at_nodes = self.incidence.T.tocsr()
        self.number = {
            (bus.lower(), spelling): i
            for i, (bus, phase) in enumerate(self.names)
            for spelling in (phase, phase[::-1])
        }
        metered = np.flatnonzero([kind != "capacitor" for kind in legs.kind])
        self._sums = sparse(
            self.of_leg[metered], metered, np.ones(len(metered)), (len(pairs), len(legs))
        )

    def __len__(self) -> int:
        return len(self.names)

    def drawn(self, leg_power: Array) -> Array:
        """The net power at each place. Capacitors are left out: the model holds them as shunts."""
        return self._sums @ leg_power

    def withdrawn(self, voltage: Array, power: Array) -> Array:
        """What each node supplies. A delta takes V_p / (V_p - V_q) of its power from p (eq. 13)."""
        return voltage * (self.at_nodes @ (power / (self.incidence @ voltage)))
