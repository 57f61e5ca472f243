"""The tables of an import from another tool, as they are gathered."""

from collections import defaultdict
from typing import Any

from ..errors import Unsupported, raise_faults, warn
from ..tables.table import Table, as_table
from .contents import Contents
from .notes import Notes

NO_LIMITS = {"v_min_pu": 0.0, "v_max_pu": 10.0}


class Import:
    """Rows by table, with the notes on them. `origin` names the file in messages."""

    def __init__(self, origin: str) -> None:
        self.origin, self.notes = origin, Notes()
        self.tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.profiles: dict[str, list[float]] = {}
        self._taken: set[tuple[str, str]] = set()

    def add(self, table: str, name: str, /, **cells: object) -> str:
        """Add a row, and return its name, which gets a number after it if it was taken."""
        group, free, count = table.replace("storage", "generators"), name, 1
        while (group, free.lower()) in self._taken:
            count += 1
            free = f"{name}_{count}"
        if free != name:
            self.notes.report(f"{table} {name}", "converted", f"named {free!r}, as that was taken")
        self._taken.add((group, free.lower()))
        self.tables[table].append({"name": free, **cells})
        return free

    def inner_bus(self, name: str, kv: float | None) -> str:
        """Add a bus that is within an element, and so has no voltage limits."""
        return self.add("buses", name, kv=kv, **NO_LIMITS)

    def shunt(self, name: str, bus: str, kv: float, drawn: complex) -> None:
        """Add a balanced admittance to ground, which draws this many kVA at `kv`."""
        if drawn.imag < 0:
            self.add("capacitors", name, bus=bus, kv=kv, q_kvar=-drawn.imag)
            drawn = complex(drawn.real)
        if drawn.real < 0:  # as network equivalents have; a reactor may not make power
            self.add("loads", f"{name}_shunt", bus=bus, kv=kv, p_kw=drawn.real, model="impedance")
            drawn = complex(0, drawn.imag)
        if drawn:
            ohm = 1000 * kv**2 / drawn.conjugate()
            self.add("reactors", name, from_bus=bus, r_ohm=ohm.real, x_ohm=ohm.imag)

    def contents(self, name: str) -> Contents:
        """All that was gathered. Raises Unsupported if anything was refused."""
        raise_faults([f"{self.origin}: {one}" for one in self.notes.refusals], Unsupported)
        for message in self.notes.warnings:
            warn(message)
        tables: dict[str, Table] = {kind: as_table(kind, x) for kind, x in self.tables.items()}
        description = f"Imported from {self.origin}"
        return Contents(name, tables, description, self.profiles, self.notes.rows())
