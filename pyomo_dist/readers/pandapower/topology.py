"""How a network's buses hang together, as far as the import of its elements depends on that."""

from collections import defaultdict, deque
from collections.abc import Iterable
from math import inf
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from .grid import Element, Grid

Pair = tuple[Any, Any]


class Topology:
    """Buses go by their indices. A zone is all that lines and switches join, open or closed."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        couplers = [one for one in grid["switch"] if one.get("et") == "b"]
        ideal = [
            one
            for one in couplers
            if one.flag("closed", True) and not one.number("z_ohm", 0)
            if grid.is_live(one) and grid.is_live(one, "element")
        ]
        self._fused = self._joined(self._ends(ideal, "bus", "element"))
        self.holders: dict[object, Element] = {}  # by fused bus, the first to set its voltage

        wires = self._ends(couplers, "bus", "element")
        wires += self._ends(grid["line"] + grid["impedance"], "from_bus", "to_bus")
        self._zones = self._joined(wires)
        units = self._in_service("trafo", "trafo3w")
        banks = self._ends(units, "hv_bus", "lv_bus")
        banks += self._ends(self._in_service("trafo3w"), "hv_bus", "mv_bus")
        self._depths = self._from_sources(banks)

        earthed = [one for one in units if str(one.get("vector_group", "")).lower()[:2] == "yn"]
        passing = [one for one in earthed if "yn" in str(one.get("vector_group")).lower()[2:]]
        self._earths = self._joined(wires + self._ends(passing, "hv_bus", "lv_bus"))
        self._unbalanced = {
            self._earths[grid.bus(one).index]
            for one in self._in_service("asymmetric_load", "asymmetric_sgen")
        }

    def _in_service(self, *tables: str) -> list[Element]:
        every = (one for table in tables for one in self._grid[table])
        return [one for one in every if one.flag("in_service", True)]

    def _ends(self, branches: Iterable[Element], start: str, end: str) -> list[Pair]:
        bus = self._grid.bus
        return [(bus(one, start).index, bus(one, end).index) for one in branches]

    def _joined(self, pairs: list[Pair]) -> DisjointSet:
        joined = DisjointSet(bus.index for bus in self._grid["bus"])
        for pair in pairs:
            joined.merge(*pair)
        return joined

    def _from_sources(self, banks: list[Pair]) -> dict[object, int]:
        """For each zone that is fed, the fewest transformers between it and a source."""
        beside = defaultdict(list)
        for one, other in banks:
            beside[self._zones[one]].append(self._zones[other])
            beside[self._zones[other]].append(self._zones[one])
        slacks = [one for one in self._in_service("gen") if one.flag("slack", False)]
        depths = {self._zone(one, "bus"): 0 for one in self._in_service("ext_grid") + slacks}
        queue = deque(depths)
        while queue:
            here = queue.popleft()
            for there in beside[here]:
                if there not in depths:
                    depths[there] = depths[here] + 1
                    queue.append(there)
        return depths

    def _zone(self, element: Element, column: str) -> Any:
        return self._zones[self._grid.bus(element, column).index]

    def holder(self, element: Element) -> Element:
        """What sets the voltage of an element's bus: itself, if it is the first to ask."""
        return self.holders.setdefault(self._fused[self._grid.bus(element).index], element)

    def steps_up(self, transformer: Element, column: str) -> bool:
        """Whether a transformer is fed from the bus in this column, and not from its high side."""
        high, low = (self._zone(transformer, name) for name in ("hv_bus", column))
        return self._depths.get(low, inf) < self._depths.get(high, inf)

    def is_unbalanced(self, transformer: Element, column: str) -> bool:
        """Whether zero-sequence current can reach its high side, or the bus in this column."""
        buses = (self._grid.bus(transformer, name).index for name in ("hv_bus", column))
        return any(self._earths[bus] in self._unbalanced for bus in buses)
