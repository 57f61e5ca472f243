"""Voltage bases that the engine picked from its own list, because the script gave it none."""

from collections import defaultdict, deque
from collections.abc import Iterable
from itertools import permutations

from .engine import Element
from .rows import Rows, tidy

SAME_LEVEL = 0.01  # as are 24.9 and 24.94 kV


def replace_default_bases(rows: Rows, elements: Iterable[Element]) -> None:
    """Give each such bus the level of its sources and transformers, where that is another."""
    if not rows.script.has_default_bases:
        return
    levels = _levels(rows, elements)
    for row in rows.tables["buses"]:
        bus = rows.stubs.get(row["name"], row["name"])
        if not row["kv"] or bus in rows.script.based_buses or bus not in levels:
            continue
        if abs(levels[bus] / row["kv"] - 1) > SAME_LEVEL:
            row["kv"] = tidy(levels[bus], 9)
            rows.notes.report(f"bus {bus}", "assumed", "no base is set, so it is derived")


def _levels(rows: Rows, elements: Iterable[Element]) -> dict[str, float]:
    """Line-to-line kV by bus: from the sources outward, by the transformers' rated ratios."""
    levels: dict[str, float] = {}
    ratios: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for element in elements:
        buses = [rows.stubs.get(bus, bus) for bus in element.buses]
        kv = [1.0] * len(buses)
        if element.kind == "Vsource":
            wires = [*element.wires[0], *element.wires[1]]
            levels.setdefault(buses[0], _line_to_line(element, element["BasekV"], wires))
        elif element.kind in ("Transformer", "AutoTrans"):
            kv = [_line_to_line(element, *one) for one in zip(element["kV"], element.wires)]
        for (bus, own), (other, far) in permutations(zip(buses, kv), 2):
            ratios[bus].append((other, far / own))
    waiting = deque(levels)
    while waiting:
        for other, ratio in ratios[bus := waiting.popleft()]:
            if other not in levels:
                levels[other] = levels[bus] * ratio
                waiting.append(other)
    return levels


def _line_to_line(element: Element, kv: float, wires: list[int]) -> float:
    """The kv of one phase is that across it, which is mostly to ground or a neutral."""
    is_to_neutral = element["Phases"] == 1 and sum(0 < wire < 4 for wire in wires) < 2
    return kv * 3**0.5 if is_to_neutral else kv
