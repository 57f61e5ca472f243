"""The tables of a pandapower network, and the names that its buses and elements get."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...errors import InputError
from ...tables import cells
from ..importing import Import
from ..records import Record, reading

SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class Element(Record):
    """A row of one of pandapower's tables."""

    def __init__(self, origin: str, table: str, index: Any, fields: Any) -> None:
        super().__init__(origin, f"{table} {index}", fields)
        self.table, self.index, self.name = table, index, cells.text(index)

    def kilo(self, name: str) -> float | None:
        """A limit in MW, Mvar or MVA as thousands, if there is one."""
        value = self.number(name, None)
        return value and 1000 * value


def _rows(table: Any) -> list[tuple[Any, Any]] | None:
    """A table's index and rows. The module and class that a file names are only text here."""
    if isinstance(table, pd.DataFrame):
        return list(zip(table.index.tolist(), table.to_dict("records")))
    if not isinstance(table, Mapping) or table.get("_class") not in ("DataFrame", "GeoDataFrame"):
        return None
    split = dict(json.loads(table["_object"]))
    if "columns" not in split:
        return [(i, {}) for i, _ in enumerate(split.get("features", ()))]
    rows = (dict(zip(split["columns"], row, strict=True)) for row in split["data"])
    return list(zip(split["index"], rows, strict=True))


class Grid(Import):
    """An import that knows pandapower's buses and switches."""

    def __init__(self, data: Any, origin: str) -> None:
        super().__init__(origin)
        self.settings = Record(origin, "the network", data)
        self._elements: dict[str, list[Element]] = {}
        for table, value in data.items():
            with reading(f"{origin}, table {table}"):
                if not table.startswith(("res_", "_")) and (rows := _rows(value)):
                    self._elements[table] = _named([Element(origin, table, *row) for row in rows])
        if "bus" not in self._elements:
            raise InputError(f"{origin} is not a pandapower network: it has no buses")
        self._buses = {one.index: one for one in self["bus"]}
        self.switches: dict[tuple[Any, ...], list[Element]] = {}  # by table, index and bus
        self.listed_costs: dict[tuple[Any, ...], Element] = {}  # by table and index
        for one in self["switch"]:
            with reading(one.place):
                key = SWITCHED.get(one.get("et")), one.number("element"), one.number("bus")
                self.switches.setdefault(key, []).append(one)
        for one in self["poly_cost"] + self["pwl_cost"]:
            self.listed_costs[str(one.get("et")), one.number("element")] = one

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

    def cost(self, element: Element, is_source: bool = False) -> dict[str, float]:
        """The cells for an element's cost, if it has one."""
        cost = self.listed_costs.pop((element.table, element.index), None)
        if cost is None:
            return {}
        if cost.table == "poly_cost":
            terms = [
                cost.number(term, 0) for term in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
            ]
            others = "cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"
            return self.costs(
                element.label, terms, any(cost.number(term, 0) for term in others), is_source
            )
        slopes = [slope for _, _, slope in cost.get("points")]
        is_real = cost.get("power_type", "p") == "p"
        has_more = len(set(slopes)) > 1 or not is_real
        return self.costs(element.label, [slopes[0] * is_real, 0], has_more, is_source)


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
