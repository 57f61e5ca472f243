"""The local controls of regulators and capacitors: what each senses, and what it then wants.

The rules are those of OpenDSS's RegControl and CapControl in a steady state.
"""

from math import isnan
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..tables import conductors
from .circuit import BASE_KVA, Array, Circuit

USUAL_DELAY_S = 15.0
CAUTION, MOST_TAPS = 0.7, 16  # a regulator makes this share of the move that it needs, at a time
Weights = list[tuple[int, complex]]  # on places in [V; I]


class Sensor:
    """The voltages across some pairs of conductors, and the currents of terminals on the first."""

    def __init__(
        self, circuit: Circuit, nodes: dict[int, int], legs: Any, terminals: list[int]
    ) -> None:
        self.phases = [conductors.label(first) for first, _ in legs]
        self._volts: list[Weights] = []
        self._amps: list[Weights] = []
        for leg in legs:
            ends = [(nodes[wire], sign) for wire, sign in zip(leg, (1, -1)) if wire in nodes]
            self._volts.append([(node, sign * 1000 * circuit.base_kv[node]) for node, sign in ends])
            on_wire = [
                i for i in terminals if circuit.nodes[circuit.terminals.node[i]][1] == leg[0]
            ]
            self._amps.append([one for i in on_wire for one in _terminal_amps(circuit, i)])

    def volts(self, x: Array) -> Array:
        """By phase, for [V; I] or for each column of those."""
        return _sums(self._volts, x)

    def amps(self, x: Array) -> Array:
        """The same for the currents into the branch."""
        return _sums(self._amps, x)


def _sums(rows: list[Weights], x: Array) -> Array:
    return np.array([sum((weight * x[k] for k, weight in row), 0 * x[0]) for row in rows])


def _terminal_amps(circuit: Circuit, i: int) -> Weights:
    ends, found = circuit.terminals, []
    amps = BASE_KVA / circuit.base_kv[ends.node[i]]
    for matrix, first in ((ends.shunts, 0), (ends.links, len(circuit.nodes))):
        row = slice(*matrix.indptr[i : i + 2])
        found += list(zip(first + matrix.indices[row], amps * matrix.data[row]))
    return found


def _nodes(circuit: Circuit, bus: str, owner: str) -> dict[int, int]:
    """A bus's nodes, by conductor. One that is not there reads as ground."""
    buses = circuit.derived(_nodes_by_bus)
    if bus.lower() not in buses:
        raise InputError(f"{owner}, column sensed_bus: {unknown('bus', bus, buses)}")
    return buses[bus.lower()]


def _nodes_by_bus(circuit: Circuit) -> dict[str, dict[int, int]]:
    found: dict[str, dict[int, int]] = {
        bus.lower(): {} for bus in circuit.tables["buses"].columns["name"]
    }
    for i, (bus, wire) in enumerate(circuit.nodes):
        found[bus.lower()][wire] = i
    return found


def _terminals(circuit: Circuit, owner: tuple[str, str], end: float) -> list[int]:
    ends = circuit.terminals
    return [i for i, one in enumerate(ends.owner) if one == owner and ends.end[i] == end]


def _picked(row: Any, phases: list[str], values: Array) -> Any:
    """The phase that a control heeds, for each column of its sensor's values."""
    wanted = row.sensed_phase.lower()
    if wanted in ("max", "min"):
        return getattr(abs(values), f"arg{wanted}")(axis=0)
    if wanted not in ("", "mean", *phases):
        raise InputError(f"{row.name!r} senses phase {wanted}, but has only {', '.join(phases)}")
    return np.full(values.shape[1:], phases.index(wanted) if wanted in phases else 0)


def _magnitude(row: Any, phases: list[str], values: Array) -> float:
    if row.sensed_phase.lower() == "mean":
        return float(abs(values).mean())
    return float(abs(values[_picked(row, phases, values)]))


def delay(row: Any) -> float:
    """The seconds that a control waits. Those that wait least act first."""
    return USUAL_DELAY_S if isnan(row.delay_s) else row.delay_s


class Regulator:
    """A transformer's control, on a circuit with its present tap."""

    def __init__(self, circuit: Circuit, row: Any) -> None:
        self.row, owner = row, f"transformer {row.name!r}"
        self._k = k = int(
            row.regulated_winding if isnan(row.sensed_winding) else row.sensed_winding
        )
        bus, connection = getattr(row, f"bus{k}"), getattr(row, f"connection{k}")
        phases = getattr(row, f"phases{k}") or row.phases1
        legs = conductors.legs(phases, connection, getattr(row, f"neutral{k}"))
        terminals = _terminals(circuit, ("transformer", row.name), k)
        self._local = self._sensor = Sensor(circuit, _nodes(circuit, bus, owner), legs, terminals)
        if row.sensed_bus:
            far = legs
            if connection == "wye" and row.sensed_phase.lower() in ("a", "b", "c"):
                far = conductors.legs(row.sensed_phase.lower(), "wye", "g")
            self._sensor = Sensor(circuit, _nodes(circuit, row.sensed_bus, owner), far, [])
        self._rated_v = 1000 * conductors.leg_kv(getattr(row, f"kv{k}"), connection, len(legs))

    def shortfall(self, x: Array) -> Array:
        """For each column of [V; I], the volts that it wants more; zero within its band."""
        row, sensor, columns = self.row, self._sensor, np.arange(x.shape[1])
        volts = sensor.volts(x) / row.pt_ratio
        drop = np.nan_to_num(np.array([row.ldc_r_v, row.ldc_x_v]) / row.ct_primary_a) @ [1, 1j]
        compensated = abs(volts + drop * sensor.amps(x))
        sensed = compensated[_picked(row, sensor.phases, volts), columns]
        if row.sensed_phase.lower() == "mean":
            sensed = compensated.mean(axis=0)
        wanted = (row.set_point_v - sensed) * (abs(row.set_point_v - sensed) > row.band_v / 2)
        near = abs(self._local.volts(x))[0] if row.sensed_bus else abs(volts)[0] * row.pt_ratio
        room = row.first_house_v - near / row.pt_ratio
        return np.fmin(wanted, room) * (sensed > 0.1 * row.set_point_v)

    def next_tap(self, x: Array, tap: float) -> float:
        """The tap that it moves to from this one."""
        row = self.row
        needed = self.shortfall(x[:, None]).item() * row.pt_ratio / self._rated_v / row.tap_step
        steps = round(needed) * (1 if self._k == row.regulated_winding else -1)
        if not steps:
            return tap
        move = np.sign(steps) * min(max(int(CAUTION * abs(steps)), 1), MOST_TAPS) * row.tap_step
        return round(float(np.clip(tap + move, min(row.tap_min, tap), max(row.tap_max, tap))), 9)


class Bank:
    """A capacitor's control."""

    def __init__(self, circuit: Circuit, row: Any) -> None:
        self.row, owner = row, f"capacitor {row.name!r}"
        bus, terminals, wires = row.bus, [], conductors.parse(row.phases)
        if row.sensed_branch:
            end = 1 if isnan(row.sensed_end) else row.sensed_end
            terminals = _terminals(circuit, _branch(circuit, row, owner), end)
            places = [circuit.nodes[node] for node in circuit.terminals.node[terminals]]
            bus = places[0][0] if places else bus
            wires = tuple(wire for _, wire in places if wire < conductors.NEUTRAL) or wires
        to_ground = [(wire, conductors.GROUND) for wire in wires]
        self._branch = Sensor(circuit, _nodes(circuit, bus, owner), to_ground, terminals)
        is_delta = row.connection == "delta" and len(wires) > 1
        legs = list(zip(wires, (*wires[1:], wires[0]))) if is_delta else to_ground
        self._sensor = Sensor(circuit, _nodes(circuit, bus, owner), legs, [])
        self._override = self._sensor
        if row.sensed_bus:
            self._override = Sensor(circuit, _nodes(circuit, row.sensed_bus, owner), legs, [])

    def _volts(self, sensor: Sensor, x: Array) -> float:
        return _magnitude(self.row, sensor.phases, sensor.volts(x)) / self.row.pt_ratio

    def next_steps(self, x: Array, steps_on: float, hour: float) -> float:
        """The steps that it wants in service, at an hour of the day."""
        row, volts = self.row, self._volts(self._override, x)
        if volts > row.override_max_v and steps_on:
            return steps_on - 1
        if volts < row.override_min_v and not steps_on:
            return 1
        more, fewer = self._wishes(x, hour)
        return steps_on - 1 if fewer and steps_on else min(steps_on + more, row.steps)

    def _wishes(self, x: Array, hour: float) -> tuple[bool, bool]:
        """Whether what it senses is past its on_setting, and whether past its off_setting."""
        row, on, off = self.row, self.row.on_setting, self.row.off_setting
        if row.control == "time":
            is_due = bool((hour - on) % 24 < (off - on) % 24)
            return is_due, not is_due
        if row.control == "voltage":
            volts = self._volts(self._sensor, x)
            return volts < on, volts > off
        amps = self._branch.amps(x)
        kva = complex(self._branch.volts(x) @ amps.conj()) / 1000
        if row.control == "power-factor":  # on a scale from 0 to 2, where above 1 is leading
            factor = abs(kva.real) / abs(kva) if kva else 1.0
            factor = 2 - factor if kva.imag < 0 else factor
            return factor < on % 2 and kva.imag > row.q_kvar / 2, factor > off % 2
        sensed = kva.imag if row.control == "kvar" else _magnitude(row, self._branch.phases, amps)
        return sensed > on, sensed < off


def _branch(circuit: Circuit, row: Any, owner: str) -> tuple[str, str]:
    """The kind and name of the branch that is sensed, such as 'line:l1' or just 'l1'."""
    tables = {"transformer": "transformers", "reactor": "reactors", "switch": "switches"}
    known = {}
    for kind, table in (tables | {"line": "lines"}).items():
        for name in circuit.tables[table].columns["name"]:
            known[name.lower()] = known[f"{kind}:{name}".lower()] = kind, name
    if row.sensed_branch.lower() not in known:
        fault = unknown("branch", row.sensed_branch, known)
        raise InputError(f"{owner}, column sensed_branch: {fault}")
    return known[row.sensed_branch.lower()]


def regulators_of(circuit: Circuit) -> list[Regulator]:
    """The live transformers that have a control."""
    rows = {winding.transformer.name: winding.transformer for winding in circuit.windings}
    return [Regulator(circuit, row) for row in rows.values() if not isnan(row.set_point_v)]


def banks_of(circuit: Circuit) -> list[Bank]:
    """The live capacitors that have a control."""
    rows = [circuit.legs.row[legs[0]] for legs in circuit.legs.elements("capacitor").values()]
    return [Bank(circuit, row) for row in rows if row.control]
