"""The local controls of regulators and capacitors: what each senses, and what it then wants.

The rules are those of OpenDSS's RegControl and CapControl in a steady state.
"""

from math import isnan
from typing import NamedTuple

import numpy as np

from ..errors import InputError, unknown
from ..tables import conductors
from ..tables.table import Row
from .circuit import Array, Circuit
from .sensors import Sensor, bus_nodes, picked_phase, sensed_size, terminals_at

USUAL_DELAY_S, REVERSE_DELAY_S, TO_NEUTRAL_DELAY_S = 15.0, 60.0, 2.0
REVERSE_THRESHOLD_KW = 100.0
CAUTION, MOST_TAPS = 0.7, 16  # a regulator makes this share of the move that it needs, at a time


class TimeOfDay(NamedTuple):
    """The hour that clocks read in a step, and whether it is the time of an OpenDSS solution."""

    hour: float
    is_opendss: bool = False


def delay(row: Row) -> float:
    """The seconds that a control waits. Those that wait least act first."""
    return _stated(row.delay_s, USUAL_DELAY_S)


def _stated(value: float, usual: float) -> float:
    return usual if isnan(value) else value


class _Settings(NamedTuple):
    """A regulator's settings for one direction of the power, in volts."""

    set_point: float
    band: float
    drop: complex  # at the current transformer's rated current
    drop_size: float


def _forward_settings(row: Row) -> _Settings:
    r, x, z = np.nan_to_num([row.ldc_r_v, row.ldc_x_v, row.ldc_z_v])
    return _Settings(row.set_point_v, row.band_v, complex(r, x), z)


def _reverse_settings(row: Row) -> _Settings:
    r, x, z = np.nan_to_num([row.reverse_ldc_r_v, row.reverse_ldc_x_v, row.reverse_ldc_z_v])
    set_point = _stated(row.reverse_set_point_v, row.set_point_v)
    return _Settings(set_point, _stated(row.reverse_band_v, row.band_v), complex(r, x), z)


class Regulator:
    """A transformer's control, on a circuit with its present tap."""

    def __init__(self, circuit: Circuit, row: Row) -> None:
        self.row, owner = row, f"transformer {row.name!r}"
        self._k = k = int(
            row.regulated_winding if isnan(row.sensed_winding) else row.sensed_winding
        )
        bus, connection = getattr(row, f"bus{k}"), getattr(row, f"connection{k}")
        phases = getattr(row, f"phases{k}") or row.phases1
        legs = conductors.legs(phases, connection, getattr(row, f"neutral{k}"))
        terminals = terminals_at(circuit, ("transformer", row.name), k)
        self._local = self._sensor = Sensor(
            circuit, bus_nodes(circuit, bus, owner), legs, terminals
        )
        if row.sensed_bus:
            far = legs
            if connection == "wye" and row.sensed_phase.lower() in ("a", "b", "c"):
                far = conductors.legs(row.sensed_phase.lower(), "wye", "g")
            self._sensor = Sensor(circuit, bus_nodes(circuit, row.sensed_bus, owner), far, [])
        self._rated_v = 1000 * conductors.leg_kv(getattr(row, f"kv{k}"), connection, len(legs))
        wires = sorted({circuit.nodes[node][1] for node in circuit.terminals.node[terminals]})
        to_ground = [(wire, conductors.GROUND) for wire in wires]
        self._winding = Sensor(circuit, bus_nodes(circuit, bus, owner), to_ground, terminals)
        self._settings = _forward_settings(row), _reverse_settings(row)
        if isnan(row.ct_primary_a) and any(one.drop or one.drop_size for one in self._settings):
            raise InputError(f"{owner}, column ct_primary_a: is needed for line-drop compensation")
        if row.reverse_mode and row.sensed_bus:
            raise InputError(f"{owner}, column reverse_mode: cannot go with sensed_bus")
        self.reverse_delay = _stated(row.reverse_delay_s, REVERSE_DELAY_S)

    def is_reversed(self, x: Array, was_reversed: bool = False) -> Array:
        """For [V; I] or each column of those, whether it takes the power to flow in reverse."""
        if not self.row.reverse_mode:
            return np.zeros(x.shape[1:], bool)
        threshold = _stated(self.row.reverse_threshold_kw, REVERSE_THRESHOLD_KW)
        backward = self._winding.kva(x).real
        return backward >= -threshold if was_reversed else backward > threshold

    def tap_delay(self, reverse: bool) -> float:
        """The seconds that it waits before it moves its tap."""
        to_neutral = reverse and self.row.reverse_mode == "neutral"
        return TO_NEUTRAL_DELAY_S if to_neutral else delay(self.row)

    def steps_needed(self, x: Array, tap: float, reverse: bool) -> Array:
        """For each column of [V; I], the tap steps that it wants more; zero within its band."""
        row = self.row
        if reverse and row.reverse_mode == "neutral":
            return np.full(x.shape[1], round((1 - tap) / row.tap_step))
        looks_back = reverse and row.reverse_mode == "reverse"
        volts = self._shortfall(x, self._settings[reverse], tap if looks_back else 1)
        sign = -1 if looks_back or self._k != row.regulated_winding else 1
        return sign * np.round(volts * row.pt_ratio / self._rated_v / row.tap_step)

    def _shortfall(self, x: Array, settings: _Settings, ratio: float) -> Array:
        """The volts that it wants more. `ratio` refers what it senses to its other side."""
        row, sensor, columns = self.row, self._sensor, np.arange(x.shape[1])
        volts, load = sensor.volts(x) / row.pt_ratio, sensor.amps(x) / _stated(row.ct_primary_a, 1)
        compensated = (abs(volts + settings.drop * load) - settings.drop_size * abs(load)) / ratio
        sensed = compensated[picked_phase(row, sensor.phases, volts), columns]
        if row.sensed_phase.lower() == "mean":
            sensed = compensated.mean(axis=0)
        error = settings.set_point - sensed
        near = abs(self._local.volts(x))[0] if row.sensed_bus else abs(volts)[0] * row.pt_ratio
        room = row.first_house_v - near / row.pt_ratio
        wanted = np.fmin(error * (abs(error) > settings.band / 2), room)
        return wanted * (sensed > 0.1 * settings.set_point)

    def next_tap(self, x: Array, tap: float, reverse: bool) -> float:
        """The tap that it moves to from this one."""
        row = self.row
        if not (steps := self.steps_needed(x[:, None], tap, reverse).item()):
            return tap
        move = np.sign(steps) * min(max(int(CAUTION * abs(steps)), 1), MOST_TAPS) * row.tap_step
        return round(float(np.clip(tap + move, min(row.tap_min, tap), max(row.tap_max, tap))), 9)


class Bank:
    """A capacitor's control."""

    def __init__(self, circuit: Circuit, row: Row) -> None:
        self.row, owner = row, f"capacitor {row.name!r}"
        bus, terminals, wires = row.bus, [], conductors.parse(row.phases)
        if row.sensed_branch:
            end = 1 if isnan(row.sensed_end) else row.sensed_end
            terminals = terminals_at(circuit, _branch(circuit, row, owner), end)
            places = [circuit.nodes[node] for node in circuit.terminals.node[terminals]]
            bus = places[0][0] if places else bus
            wires = tuple(wire for _, wire in places if wire < conductors.NEUTRAL) or wires
        to_ground = [(wire, conductors.GROUND) for wire in wires]
        self._branch = Sensor(circuit, bus_nodes(circuit, bus, owner), to_ground, terminals)
        is_delta = row.connection == "delta" and len(wires) > 1
        legs = list(zip(wires, (*wires[1:], wires[0]))) if is_delta else to_ground
        self._sensor = Sensor(circuit, bus_nodes(circuit, bus, owner), legs, [])
        self._override = self._sensor
        if row.sensed_bus:
            self._override = Sensor(circuit, bus_nodes(circuit, row.sensed_bus, owner), legs, [])

    def _volts(self, sensor: Sensor, x: Array) -> float:
        return sensed_size(self.row, sensor.phases, sensor.volts(x)) / self.row.pt_ratio

    def next_steps(self, x: Array, steps_on: float, time: TimeOfDay) -> float:
        """The steps that it wants in service, at a time of day."""
        row, volts = self.row, self._volts(self._override, x)
        if volts > row.override_max_v and steps_on:
            return steps_on - 1
        if volts < row.override_min_v and not steps_on:
            return 1
        more, fewer = self._wishes(x, time)
        return steps_on - 1 if fewer and steps_on else min(steps_on + more, row.steps)

    def _wishes(self, x: Array, time: TimeOfDay) -> tuple[bool, bool]:
        """Whether what it senses is past its on_setting, and whether past its off_setting."""
        row, on, off = self.row, self.row.on_setting, self.row.off_setting
        if row.control == "time":
            on, off = (on, off) if time.is_opendss else (on % 24, off % 24 or 24)
            if time.is_opendss and on > off:  # it does not close a bank that midnight finds open
                return on <= time.hour < 24, off <= time.hour < on
            is_due = on <= time.hour < off if on <= off else not off <= time.hour < on
            return is_due, not is_due
        if row.control == "voltage":
            volts = self._volts(self._sensor, x)
            return volts < on, volts > off
        amps = self._branch.amps(x)
        kva = complex(self._branch.kva(x))
        if row.control == "power-factor":  # on a scale from 0 to 2, where above 1 is leading
            factor = abs(kva.real) / abs(kva) if kva else 1.0
            factor = 2 - factor if kva.imag < 0 else factor
            return factor < on % 2 and kva.imag > row.q_kvar / 2, factor > off % 2
        sensed = kva.imag if row.control == "kvar" else sensed_size(row, self._branch.phases, amps)
        return sensed > on, sensed < off


def _branch(circuit: Circuit, row: Row, owner: str) -> tuple[str, str]:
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
