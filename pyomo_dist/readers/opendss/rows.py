"""The table rows of an import, as they are gathered."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...tables.conductors import spell
from ..notes import Notes
from .engine import Element
from .script import Script

DIGITS = 12


def tidy(value: float, digits: int = DIGITS) -> float:
    """A number without the rounding noise that the engine's arithmetic leaves."""
    return float(f"{value:.{digits}g}") + 0.0


def matrix_text(matrix: NDArray[np.float64], noise: float = 0.0) -> str:
    """A matrix as a cell. Entries below `noise` are zero."""
    noise = max(noise, abs(matrix).max() * 10.0**-DIGITS)
    if not noise:
        return "0"
    values = matrix.round(-int(np.floor(np.log10(noise))) - 1).tolist()
    if abs(matrix - matrix.T).max() <= 10 * noise:
        values = [row[: i + 1] for i, row in enumerate(values)]
    return " | ".join(" ".join(f"{x + 0.0:.{DIGITS}g}" for x in row) for row in values)


def impedance_cells(impedance: NDArray[np.complex128], unit: str = "ohm") -> dict[str, str]:
    """The resistance and reactance cells of a row."""
    noise = abs(impedance).max() * 10.0**-DIGITS
    return {
        f"r_{unit}": matrix_text(impedance.real, noise),
        f"x_{unit}": matrix_text(impedance.imag, noise),
    }


class Rows:
    """Rows by table, with what is known of the circuit as a whole."""

    def __init__(self, script: Script, notes: Notes, frequency: float) -> None:
        self.tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.script, self.notes, self.frequency = script, notes, frequency
        self.stubs: dict[str, str] = {}  # the buses behind open terminals, and their real buses
        self.of: dict[str, list[tuple[str, dict[str, Any]]]] = defaultdict(list)  # by element
        self.held_controls: list[str] = []  # those that set the power of devices
        self._taken: set[tuple[str, str]] = set()

    def add(self, table: str, element: Element, suffix: str = "", /, **cells: Any) -> None:
        """Add a row. If two classes share a table and a name, the later gets its class in front."""
        name, group = element.name + suffix, table.replace("storage", "generators")
        if (group, name.lower()) in self._taken:
            name = f"{element.kind}.{name}"
            self.notes.report(str(element), "converted", f"named {name!r}, as its name was taken")
        self._taken.add((group, name.lower()))
        self.tables[table].append({"name": name, **cells})
        self.of[str(element)].append((table, self.tables[table][-1]))

    def rating(self, element: Element, name: str, default: float) -> float | None:
        """A rating, unless it is only the engine's default."""
        owners = str(element), f"linecode.{element.values.get('LineCode')}"
        stated = any(name.lower() in self.script.stated[owner] for owner in owners)
        if element[name] > 0 and (stated or tidy(element[name]) != tidy(default)):
            return tidy(element[name])
        self.notes.report(str(element), "assumed", "unrated, as the file states no rating")
        return None

    def route_open_terminals(self, element: Element) -> None:
        """Move each terminal with an open conductor to a bus of its own, behind switches."""
        for end, (wires, opened) in enumerate(zip(element.wires, element.opened)):
            if not any(opened):
                continue
            bus, stub = element.buses[end], f"{element.kind}_{element.name}_{end + 1}".lower()
            self.stubs[stub], element.buses[end] = bus, stub
            for closed in (False, True):
                chosen = [
                    wire for wire, is_open in zip(wires, opened) if is_open != closed and wire
                ]
                if chosen:
                    suffix = f"_{end + 1}_{'closed' if closed else 'open'}"
                    ends = {"from_bus": stub, "to_bus": bus, "phases": spell(dict.fromkeys(chosen))}
                    self.add("switches", element, suffix, **ends, closed=closed)
            self.notes.report(str(element), "converted", "its open terminal is an open switch")
