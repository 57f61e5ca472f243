"""The components of an engineering model, its units, and its terminals."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...tables.conductors import GROUND, NEUTRAL, Leg, legs, spell
from ..importing import Import
from ..records import Record, reading

# Julia's enumerations are written by name or by number.
CHOICES = {
    "status": ("DISABLED", "ENABLED"),
    "state": ("OPEN", "CLOSED"),
    "dispatchable": ("NO", "YES"),
    "configuration": ("WYE", "DELTA"),
    "model": ("POWER", "CURRENT", "IMPEDANCE", "EXPONENTIAL", "ZIP"),
    "control_mode": ("FREQUENCYDROOP", "ISOCHRONOUS"),
    "data_model": ("ENGINEERING", "MATHEMATICAL"),
}
CODES = {"linecode": "rs", "xfmrcode": "vm_nom"}  # with a field that shows it has been applied
MOST_TERMINALS = 64
Array = NDArray[np.float64]


class Component(Record):
    """One object of the model."""

    def __init__(self, origin: str, kind: str, name: str, fields: object) -> None:
        super().__init__(origin, f"{kind} {name}", fields)
        self.kind, self.name = kind, name

    def choice(self, name: str, default: str, value: object = None) -> str:
        """The name of an enumerated field, or of one `value` in it."""
        value, names = self.get(name, default) if value is None else value, CHOICES[name]
        if isinstance(value, int) and value in range(len(names)):
            return names[value]
        value = "ZIP" if value == "ZIPV" else value  # as powerio spells it
        if str(value).upper() not in names:
            raise self.fault(name, f"must be one of {', '.join(names)}")
        return str(value).upper()

    def is_enabled(self) -> bool:
        """By its status."""
        return self.choice("status", "ENABLED") == "ENABLED"

    def vector(self, name: str, size: int, default: float, most: int = MOST_TERMINALS) -> Array:
        """The first numbers of up to `most`. A null, which is how Inf is written, is `default`."""
        stated = self.get(name, default)
        length = len(stated) if isinstance(stated, list) else size
        values = self.array(name, (length if size < length <= most else size,), default)[:size]
        return np.where(np.isnan(values), default, values)

    def matrix(self, name: str, size: int) -> Array:
        """The top left of a matrix, which Julia writes by column. A missing one is zero."""
        stated = self.get(name, 0)
        length = max(len(stated), size) if isinstance(stated, list) else size
        shape = (min(length, MOST_TERMINALS),) * 2
        return self.array(name, shape, 0).T[:size, :size]


class Model(Import):
    """An import that knows the model's buses."""

    def __init__(self, data: Mapping[str, Any], origin: str) -> None:
        super().__init__(origin)
        self._data = data
        settings = Record(origin, "settings", data.get("settings", {}))
        self.kw = settings.number("power_scale_factor", 1000) / 1000  # in a unit of its powers
        self.kv = settings.number("voltage_scale_factor", 1000) / 1000
        self.hertz = settings.number("base_frequency", 60)
        self.stated_bases = Record(origin, "vbases_default", settings.get("vbases_default", {}))
        whole = Record(origin, "the model", data)
        self.is_kron_reduced = whole.flag("is_kron_reduced", False)
        self.is_projected = whole.flag("is_projected", False)
        self.series: dict[str, tuple[Array, Array, float]] = {}  # hours, values, the value before
        self.buses = {one.name: one for one in self.components("bus")}
        self.bases: dict[str, float] = {}  # kV to neutral
        self.wired: dict[tuple[str, str], set[int]] = defaultdict(set)  # by bus and kind
        self._ratios: dict[str, list[tuple[str, float]]] = defaultdict(list)
        self._earthed: dict[str, set[int]] = {}
        for name, bus in self.buses.items():
            with reading(bus.place):
                self._earthed[name] = {0} | {wire for wire, ohm in earthings(bus) if not ohm}

    def components(self, kind: str) -> list[Component]:
        """All of a kind, each with the fields of its code beneath its own."""
        found = []
        for name, fields in Record(self.origin, kind, self._data.get(kind, {})).fields.items():
            one = Component(self.origin, kind, name, fields)
            for code in (code for code in CODES if code in one):
                is_applied = CODES[code] in one and not self._has(code, one.get(code))
                if not is_applied:  # Kron reduction applies the codes, and deletes them
                    coded = self.named(one, code, one.get(code)).fields
                    one.fields = _with_code(fields, coded)
            found.append(one)
        return found

    def _has(self, kind: str, name: object) -> bool:
        known = self._data.get(kind, {})
        return isinstance(known, Mapping) and str(name) in known

    def named(self, user: Component, kind: str, name: object) -> Component:
        """A code or time series that a component refers to."""
        if not self._has(kind, name):
            raise InputError(f"{user.place}: there is no {kind} {name!r}")
        return Component(self.origin, kind, str(name), self._data[kind][str(name)])

    def wires(self, component: Component, bus: Any, terminals: Any) -> list[int]:
        """Terminals as conductors, which are noted. One that is solidly earthed is ground."""
        if str(bus) not in self.buses:
            raise InputError(f"{component.place}: there is no bus {bus!r}")
        earthed = self._earthed[str(bus)]
        wires = [GROUND if wire in earthed else wire for wire in _terminals(terminals)]
        self.wired[str(bus), component.kind].update(wires)
        return wires

    def legs(self, wires: list[int], is_delta: bool, stated: Any) -> list[Leg]:
        """The conductors that each part of a device or winding lies across.

        A wye's last terminal is its star point, unless Kron reduction has taken that away. Where
        the last is a phase, the length of `stated`, a field with a value for each part, tells.
        """
        if len(wires) == 1:
            return [(wires[0], GROUND)]
        if is_delta:
            return list(legs(spell(wires), "delta"))
        if not is_phase(wires[-1]):
            has_star = True
        elif isinstance(stated, list):
            has_star = len(stated) < len(wires)
        else:
            has_star = len(wires) != 3 and not self.is_kron_reduced
        *phases, star = wires if has_star else [*wires, GROUND]
        return [(wire, star) for wire in phases]

    def join(self, one: str, other: str, ratio: float = 1.0) -> None:
        """Note that the second bus's nominal voltage is the first's times a ratio."""
        self._ratios[one].append((other, ratio))
        self._ratios[other].append((one, 1 / ratio))

    def spread_bases(self) -> None:
        """Give every bus that a source reaches its nominal voltage."""
        reached = list(self.bases)
        for bus in reached:
            for other, ratio in self._ratios[bus]:
                if other not in self.bases:
                    self.bases[other] = self.bases[bus] * ratio
                    reached.append(other)


def is_phase(wire: int) -> bool:
    """Whether a conductor is a, b or c."""
    return GROUND < wire < NEUTRAL


def _with_code(own: Mapping[str, object], coded: Mapping[str, object]) -> dict[str, object]:
    """A null is the code's value, for a field or one winding of it. In a bound it is no limit."""
    fields = dict(coded)
    for name, value in own.items():
        beneath = coded.get(name)
        if name.endswith(("_lb", "_ub")):
            fields[name] = value
        elif isinstance(value, list) and isinstance(beneath, list) and len(value) == len(beneath):
            fields[name] = [theirs if x is None else x for x, theirs in zip(value, beneath)]
        elif value is not None:
            fields[name] = value
    return {name: value for name, value in fields.items() if value is not None}


def _terminals(values: Any) -> list[int]:
    if len(values) > MOST_TERMINALS or not all(isinstance(x, int) and x >= 0 for x in values):
        raise ValueError(f"terminals must be up to {MOST_TERMINALS} whole numbers")
    return list(values)


def earthings(bus: Component) -> list[tuple[int, complex]]:
    """A bus's earthed terminals, with their ohms."""
    wires = _terminals(bus.get("grounded", []))
    r, x = (bus.array(name, (len(wires),), 0) for name in ("rg", "xg"))
    return list(zip(wires, (r + 1j * x).tolist()))
