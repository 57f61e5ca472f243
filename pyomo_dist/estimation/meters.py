"""Where each reading is taken, and what it would be in a state of the circuit."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, GROUND, Array, Circuit, nominal_across, pair_incidence
from ..circuit.netlist import columns, from_entries
from ..circuit.state import State, times
from ..errors import InputError, raise_faults, unknown
from ..online.places import Places
from ..tables import conductors

Pair = tuple[int, int]  # of nodes; the second may be ground
MOST_VM_PU = 3


class Meters:
    """Some readings on a circuit.

    Attributes:
        metered: the quantity and the place of each power that a reading gives by itself.
        buses: those at which a voltage's magnitude is read.
    """

    def __init__(self, circuit: Circuit, readings: pd.DataFrame) -> None:
        self._circuit, self._places = circuit, circuit.derived(Places)
        self._nodes: dict[str, dict[int, int]] = defaultdict(dict)
        for node, (bus, wire) in enumerate(circuit.nodes):
            self._nodes[bus.lower()][wire] = node
        self._quantity = readings["quantity"].to_numpy()
        rows = list(readings.itertuples(index=False))
        self._named = {(row.bus.lower(), row.phase.lower()) for row in rows if not row.branch}
        self.metered: set[tuple[str, int]] = set()
        self.buses = {row.bus.lower() for row in rows if row.quantity == "vm_pu"}
        self._pairs: list[Pair] = []
        self._terms: dict[str, list[tuple[int, int, complex]]] = defaultdict(list)
        faults = []
        for number, row in enumerate(rows):
            try:
                self._add(number, row.bus, row.phase, row.branch, row.quantity, row.measured)
            except InputError as fault:
                faults.append(f"measurements: {fault}")
        raise_faults(list(dict.fromkeys(faults)))
        start, end = columns(self._pairs, int, int)
        self._across = pair_incidence(start, end, len(circuit.nodes))
        self._nominal = nominal_across(circuit.reference, start, end)
        probes = zip(circuit.probes.start.tolist(), circuit.probes.end.tolist())
        probe = {frozenset(pair): k for k, pair in enumerate(probes)}
        self._probe = np.array([probe.get(frozenset(pair), -1) for pair in self._pairs], int)
        legs, ends = len(circuit.legs), len(circuit.terminals.node)
        sizes = {"legs": legs, "starts": legs, "ends": legs, "terminals": ends}
        self._sums = {
            name: from_entries(terms, (len(rows), sizes[name]))
            for name, terms in self._terms.items()
        }

    def _add(
        self, number: int, bus: str, phase: str, branch: str, quantity: str, value: float
    ) -> None:
        nodes, is_power = self._nodes_of(bus, phase), quantity in ("p_kw", "q_kvar")
        if branch and is_power:
            self._add_flow(number, branch, nodes)
        elif is_power:
            self._add_injection(number, quantity, nodes)
        elif len(nodes) > 2:
            raise InputError(f"{quantity} at bus {bus!r} is of one phase or two, and not {phase!r}")
        elif quantity == "vm_pu" and not -MOST_VM_PU < value < MOST_VM_PU:
            raise InputError(
                f"vm_pu at bus {bus!r} is {value:g}; is it in volts, and not per unit?"
            )
        else:
            self._pairs.append(
                (nodes[0], nodes[1] if len(nodes) > 1 else self._return_of(nodes[0]))
            )

    def _nodes_of(self, bus: str, phase: str) -> list[int]:
        if (nodes := self._nodes.get(bus.lower())) is None:
            every = self._circuit.tables["buses"].columns["name"]
            is_dead = bus.lower() in map(str.lower, every)
            raise InputError(
                f"bus {bus!r} has no supply" if is_dead else unknown("bus", bus, every)
            )
        try:
            wires = conductors.parse(phase)
        except ValueError:
            wires = ()
        if not wires or not set(wires) <= set(nodes):
            raise InputError(
                f"bus {bus!r} has {conductors.spell(sorted(nodes))}, and not {phase!r}"
            )
        return [nodes[wire] for wire in wires]

    def _return_of(self, node: int) -> int:
        """A lone phase is read to its neutral, as a meter does, unless that has rows of its own."""
        circuit = self._circuit
        if (neutral := int(circuit.neutral_of[node])) in (GROUND, node):
            return GROUND
        bus, wire = circuit.place(neutral)
        phases = (
            wire,
            *(circuit.place(own, neutral)[1] for own in self._nodes[bus.lower()].values()),
        )
        return GROUND if any((bus.lower(), one) in self._named for one in phases) else neutral

    def _add_flow(self, number: int, branch: str, nodes: list[int]) -> None:
        ends = self._circuit.terminals
        here = np.flatnonzero(np.isin(ends.node, nodes)).tolist()
        own = [k for k in here if branch.lower() in _spellings(*ends.owner[k])]
        bus, _ = self._circuit.place(nodes[0])
        if not own:
            known = (ends.owner[k][1] for k in here)
            raise InputError(f"at bus {bus!r}, {unknown('branch', branch, known)}")
        if len(owners := {" ".join(ends.owner[k]) for k in own}) > 1:
            raise InputError(f"at bus {bus!r}, name the branch as one of {sorted(owners)}")
        self._terms["terminals"] += [(number, k, 1) for k in own]

    def _add_injection(self, number: int, quantity: str, nodes: list[int]) -> None:
        """The devices across two conductors; or else all that draw from some phases."""
        circuit, legs, places = self._circuit, self._circuit.legs, self._places
        bus, phase = circuit.place(*nodes[:2])
        pair = places.number.get((bus.lower(), phase)) if len(nodes) == 2 else None
        touches = np.isin(legs.start, nodes) | np.isin(legs.end, nodes)
        whole: list[int] = []
        partly: list[int] = []
        for leg in np.flatnonzero(touches).tolist():
            place, ends = int(places.of_leg[leg]), {int(legs.start[leg]), int(legs.end[leg])}
            others = ends - {*nodes, GROUND}
            has_own_row = len(nodes) == 1 and others and self._is_named(place)
            if legs.kind[leg] == "capacitor" or has_own_row or pair not in (None, place):
                continue
            (partly if others - {int(circuit.neutral_of[nodes[0]])} else whole).append(leg)
        self._terms["legs"] += [(number, leg, 1) for leg in whole]
        for leg in partly:  # of a delta, the share that this phase supplies
            self._terms["starts" if legs.start[leg] in nodes else "ends"].append((number, leg, 1))
        if len(own := set(places.of_leg[whole].tolist())) == 1 and not partly:
            self.metered.add((quantity, own.pop()))

    def _is_named(self, place: int) -> bool:
        bus, phase = self._places.names[place]
        return any((bus.lower(), spelling) in self._named for spelling in (phase, phase[::-1]))

    def values(self, block: State) -> Array:
        """By step and reading, in the readings' own units."""
        quantity, found = self._quantity, np.zeros((len(block.voltage), len(self._quantity)))
        across = times(self._across, block.voltage)
        vm = np.where(self._probe < 0, abs(across) / self._nominal, block.probe_vm[:, self._probe])
        is_voltage = np.isin(quantity, ("vm_pu", "va_deg"))
        found[:, is_voltage] = np.where(
            quantity[is_voltage] == "vm_pu", vm, np.angle(across, deg=True)
        )
        power = np.zeros(found.shape, complex)
        for name, sums in self._sums.items():
            power += BASE_KVA * times(sums, _powers(block, name))
        return np.where(is_voltage, found, np.where(quantity == "p_kw", power.real, power.imag))

    def difference(self, one: Array, other: Array) -> Array:
        """one - other, with angles the short way round."""
        apart = one - other
        return np.where(self._quantity == "va_deg", (apart + 180) % 360 - 180, apart)


def _spellings(kind: str, name: str) -> tuple[str, ...]:
    return tuple(text.lower() for text in (name, f"{kind} {name}", f"{kind}.{name}"))


def _powers(block: State, where: str) -> Array:
    """Those into the terminals, into the legs, or into the legs from their starts or their ends."""
    if where in ("terminals", "legs"):
        return block.terminal_power() if where == "terminals" else block.leg_power
    legs = block.circuit.legs
    at_start = block.voltage[:, legs.start] / times(legs.incidence, block.voltage) * block.leg_power
    return at_start if where == "starts" else block.leg_power - at_start
