"""The components of an engineering model, its units, and its terminals."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ...errors import InputError
from ..importing import Import
from ..records import Record, reading

# Julia's enumerations are written by name or by number.
CHOICES = {
    "status": ("DISABLED", "ENABLED"),
    "state": ("OPEN", "CLOSED"),
    "configuration": ("WYE", "DELTA"),
    "model": ("POWER", "CURRENT", "IMPEDANCE", "EXPONENTIAL", "ZIP"),
    "control_mode": ("FREQUENCYDROOP", "ISOCHRONOUS"),
    "data_model": ("ENGINEERING", "MATHEMATICAL"),
}
CODES = ("linecode", "xfmrcode")
MOST_TERMINALS = 64


class Component(Record):
    """One object of the model."""

    def __init__(self, origin: str, kind: str, name: str, fields: Any) -> None:
        super().__init__(origin, f"{kind} {name}", fields)
        self.kind, self.name = kind, name

    def choice(self, name: str, default: str, value: Any = None) -> str:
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
        self.buses = {one.name: one for one in self.components("bus")}
        self.bases: dict[str, float] = {}  # kV to neutral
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
                one.fields = self.named(one, code, one.get(code)).fields | one.fields
            found.append(one)
        return found

    def named(self, user: Component, kind: str, name: Any) -> Component:
        """A code or time series that a component refers to."""
        known = self._data.get(kind, {})
        if not isinstance(known, Mapping) or str(name) not in known:
            raise InputError(f"{user.place}: there is no {kind} {name!r}")
        return Component(self.origin, kind, str(name), known[str(name)])

    def wires(self, component: Component, bus: Any, terminals: Any) -> list[int]:
        """Terminals as conductors. One that is solidly earthed is ground."""
        if str(bus) not in self.buses:
            raise InputError(f"{component.place}: there is no bus {bus!r}")
        return [0 if wire in self._earthed[str(bus)] else wire for wire in _terminals(terminals)]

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


def _terminals(values: Any) -> list[int]:
    if len(values) > MOST_TERMINALS or not all(isinstance(x, int) and x >= 0 for x in values):
        raise ValueError(f"terminals must be up to {MOST_TERMINALS} whole numbers")
    return list(values)


def earthings(bus: Component) -> list[tuple[int, complex]]:
    """A bus's earthed terminals, with their ohms."""
    wires = _terminals(bus.get("grounded", []))
    r, x = (bus.array(name, (len(wires),), 0) for name in ("rg", "xg"))
    return list(zip(wires, (r + 1j * x).tolist()))
