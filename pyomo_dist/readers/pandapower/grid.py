"""The tables of a pandapower network, and the names that its buses and elements get."""

from collections import Counter
from typing import Any

from ...errors import InputError
from ...tables import cells
from ..importing import Import
from ..records import Record, reading
from .accounting import ACCOUNTS
from .frames import Rows, is_frame, rows_of
from .versions import in_current_terms, major_version, move_old_costs, with_parameters

SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
OLD_TABLES = ("polynomial_cost", "piecewise_linear_cost", "bus_geodata", "dcline")


class Element(Record):
    """A row of one of pandapower's tables. `columns` has the blank ones too."""

    def __init__(self, origin: str, table: str, index: object, fields: Any) -> None:
        super().__init__(origin, f"{table} {index}", fields)
        self.table, self.index, self.name = table, index, cells.text(index)
        self.columns = set(fields)

    def kilo(self, name: str) -> float | None:
        """A limit in MW, Mvar or MVA as thousands, if there is one."""
        value = self.number(name, None)
        return value and 1000 * value


class Grid(Import):
    """An import that knows pandapower's buses and switches."""

    def __init__(self, data: Any, origin: str) -> None:
        super().__init__(origin)
        self.settings = Record(origin, "the network", with_parameters(data))
        self.options = Record(origin, "user_pf_options", self.settings.get("user_pf_options", {}))
        self._elements = self._read_tables()
        if "bus" not in self._elements:
            raise InputError(f"{origin} is not a pandapower network: it has no buses")
        self._buses = {one.index: one for one in self["bus"]}
        self.switches: dict[tuple[object, ...], list[Element]] = {}  # by table, index and bus
        self.listed_costs: dict[tuple[object, ...], list[Element]] = {}  # by table and index
        for one in self["switch"]:
            with reading(one.place):
                key = SWITCHED.get(one.get("et")), one.number("element"), one.number("bus")
                self.switches.setdefault(key, []).append(one)
        for one in self["poly_cost"] + self["pwl_cost"]:
            owner = str(one.get("et")), one.number("element")
            self.listed_costs.setdefault(owner, []).append(one)
        self.is_priced = bool(self.listed_costs)

    def _read_tables(self) -> dict[str, list[Element]]:
        tables: dict[str, Rows] = {}
        for table, value in self.settings.fields.items():
            is_table = is_frame(value) or table in (*ACCOUNTS, *OLD_TABLES)
            if is_table and not str(table).startswith(("res_", "_")):
                with reading(f"{self.origin}, table {table}"):
                    tables[table] = rows_of(value)
        version = major_version(self.settings)
        if version is not None and version < 2:
            self.notes.report("the network", "converted", "from the kW and signs of version 1")
            move_old_costs(tables, self.notes)
        found = {}
        for table, rows in tables.items():
            with reading(f"{self.origin}, table {table}"):
                current = ((index, in_current_terms(table, row, version)) for index, row in rows)
                found[table] = _named([Element(self.origin, table, *row) for row in current])
        return {table: elements for table, elements in found.items() if elements}

    def __getitem__(self, table: str) -> list[Element]:
        return self._elements.get(table, [])

    def names(self) -> list[str]:
        """Of the tables that have rows."""
        return list(self._elements)

    def bus(self, element: Element, column: str = "bus") -> Element:
        """The bus in one of an element's columns."""
        if element.number(column) not in self._buses:
            raise element.fault(column, "must be the index of a bus")
        return self._buses[element.number(column)]

    def kv(self, element: Element, column: str = "bus") -> float:
        """Its nominal voltage."""
        return self.bus(element, column).number("vn_kv")

    def is_live(self, element: Element, column: str = "bus") -> bool:
        """Whether it is in service."""
        return self.bus(element, column).flag("in_service", True)

    def characteristic(self, element: Element, table: str, position: str) -> Element | None:
        """The row of a table of steps that holds for an element's present position."""
        key = element.number("id_characteristic_table", None), element.number(position, None)
        for row in self[table]:
            if (row.number("id_characteristic"), row.number("step")) == key:
                self.notes.report(element.label, "held fixed", f"at its {position} in {table}")
                return row
        self.notes.refuse(element.label, f"{table} has no row for its {position}")
        return None

    def end(self, branch: Element, column: str) -> str:
        """The bus that a branch ends on: one of its own, if that end has a switch or is dead."""
        bus, kv = self.bus(branch, column), self.kv(branch, column)
        own = f"{branch.table}_{branch.name}_{column.removesuffix('_bus')}"
        if not self.is_live(branch, column):
            return self.inner_bus(own, kv)
        outer = bus.name
        for switch in self.switches.pop((branch.table, branch.index, bus.index), ()):
            inner = self.inner_bus(own, kv)
            self.add_switch(switch, outer, inner)
            outer = inner
        return outer

    def add_switch(self, switch: Element, start: str, end: str, ohm: complex = 0j) -> None:
        """A switch of any kind."""
        ends = {"from_bus": start, "to_bus": end, "rating_a": switch.kilo("in_ka") or None}
        closed = switch.flag("closed", True)
        self.add("switches", switch.name, **ends, closed=closed, r_ohm=ohm.real, x_ohm=ohm.imag)


def _named(elements: list[Element]) -> list[Element]:
    """Each element keeps its name if it has one of its own, and else is named by its index."""
    if len({one.index for one in elements}) < len(elements):
        raise ValueError("an index is used twice")
    stated = [cells.text(one.get("name", "")) for one in elements]
    counts = Counter(map(str.lower, stated))
    kept = [name if counts[name.lower()] == 1 else "" for name in stated]
    taken = set(map(str.lower, kept))
    for one, name in zip(elements, kept):
        while one.name.lower() in taken:
            one.name = f"{one.table}_{one.name}"
        one.name = name or one.name
    return elements
