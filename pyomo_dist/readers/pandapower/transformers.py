"""Transformers, as runpp has them: a T of two half impedances, with the core between."""

import re
from dataclasses import dataclass, field
from math import sqrt
from typing import Any

from ..banks import DELTA, WYE, Coils, add_bank, clock_hours, clock_legs
from .branches import loading_limit, phase_matrix
from .grid import Element, Grid
from .taps import at_its_tap, tap_changer
from .topology import Topology
from .zero_sequence import ZeroSequence, short_circuit, zero_sequence

SIDES = ("hv", "mv", "lv")
OPEN_PU = 1e7j  # stands for an open circuit, in the sequences that a shunt does not carry


@dataclass
class _Unit:
    """A two-winding transformer. Impedances and the core's admittance are in per unit of it."""

    name: str
    buses: list[str]
    kvs: list[float]
    kva: float
    series: complex
    degrees: float
    group: list[str]  # such as ['d', 'yn'], or empty
    steps_up: bool
    bus_kvs: list[float]
    rating_kva: float
    core: complex = 0j
    zero: ZeroSequence = field(default_factory=ZeroSequence)
    taps: list[float] = field(default_factory=lambda: [1.0, 1.0])
    changer: dict[str, Any] = field(default_factory=dict)


def _impedance(element: Element, middle: str) -> complex:
    size, real = (element.number(f"{name}{middle}_percent") for name in ("vk", "vkr"))
    return short_circuit(element, size, real, f"vk{middle}_percent")


def _core(element: Element, kva: float) -> complex:
    loss, size = element.number("pfe_kw", 0) / kva, element.number("i0_percent", 0) / 100
    return complex(loss, sqrt(max(size**2 - loss**2, 0)))


def _group(element: Element) -> list[str]:
    return re.findall(r"[yz]n?|d", str(element.get("vector_group", "")).lower())


def _group_in_use(
    grid: Grid, topology: Topology, element: Element, group: list[str], column: str
) -> list[str]:
    """The windings of the high side and of another, or none if they are better left out.

    Where all is balanced they change no voltage, and the side that is fed is then earthed, so that
    its loads may be in wye and every formulation takes them.
    """
    if len(group) != 2:
        return []
    is_earthed = group[0] == "yn" if topology.steps_up(element, column) else "n" in group[1]
    if is_earthed or topology.is_unbalanced(element, column):
        return group
    detail = "an earthed wye on the side that it feeds, as all is balanced there"
    grid.notes.report(element.label, "assumed", detail)
    return []


def two_windings(grid: Grid, topology: Topology, element: Element) -> None:
    """A trafo."""
    tested, side, ratio, limits = at_its_tap(grid, element)
    kva, series = 1000 * element.number("sn_mva"), _impedance(tested, "")
    size = kva * element.number("parallel", 1)
    unit = _Unit(
        element.name,
        [grid.end(element, "hv_bus"), grid.end(element, "lv_bus")],
        [element.number("vn_hv_kv"), element.number("vn_lv_kv")],
        size,
        series,
        element.number("shift_degree", 0),
        _group_in_use(grid, topology, element, _group(element), "lv_bus"),
        topology.steps_up(element, "lv_bus"),
        [grid.kv(element, "hv_bus"), grid.kv(element, "lv_bus")],
        size * element.number("df", 1) * loading_limit(grid, element),
        _core(element, kva),
    )
    if unit.group:
        unit.zero = zero_sequence(grid, element, unit.group, size)
    if side:
        unit.taps[side == "lv"] = ratio
        unit.changer = limits and limits | {"regulated_winding": 1 + (side == "lv")}
    side, ratio, _ = tap_changer(grid, element, "tap2")
    if side:
        unit.kvs[side == "lv"] *= ratio
        grid.notes.report(element.label, "held fixed", "its second tap changer")
    _add(grid, element, unit)


def three_windings(grid: Grid, topology: Topology, element: Element) -> None:
    """A trafo3w, as three transformers around a star point."""
    sizes = [1000 * element.number(f"sn_{side}_mva") for side in SIDES]
    kvs = [element.number(f"vn_{side}_kv") for side in SIDES]
    tested, tapped, ratio, limits = at_its_tap(grid, element)
    # Between high and medium, medium and low, and low and high, for each kVA.
    pairs = [_impedance(tested, f"_{SIDES[i]}") / min(sizes[i], sizes[i - 2]) for i in range(3)]
    star_kv = grid.kv(element, "hv_bus")
    star = grid.inner_bus(f"trafo3w_{element.name}_star", star_kv)
    grid.notes.report(element.label, "converted", "is three transformers around a star point")
    loss_side = element.get("loss_side", grid.options.get("trafo3w_losses", "hv"))
    group = _group(element)
    for i, side in enumerate(SIDES):
        series = sizes[i] * (pairs[i] + pairs[i - 1] - pairs[i - 2]) / 2
        column, is_low = f"{side}_bus", i > 0
        bus, windings = (
            grid.end(element, column),
            ["yn", group[i]] if is_low and len(group) == 3 else [],
        )
        unit = _Unit(
            f"{element.name}_{side}",
            [star, bus] if is_low else [bus, star],
            [kvs[0], kvs[i]],
            sizes[i],
            series,
            element.number(f"shift_{side}_degree", 0),
            _group_in_use(grid, topology, element, windings, column),
            topology.steps_up(element, column),
            [star_kv, grid.kv(element, column)],
            sizes[i] * loading_limit(grid, element),
            _core(element, sizes[i]) if loss_side == side else 0j,
        )
        if side == tapped and element.flag("tap_at_star_point", False):
            unit.taps[not is_low] = 1 / ratio
            grid.notes.report(element.label, "held fixed", "its tap at the star point")
        elif side == tapped:
            unit.taps[is_low] = ratio
            unit.changer = limits and limits | {"regulated_winding": 1 + is_low}
        _add(grid, element, unit)


def _windings(grid: Grid, element: Element, unit: _Unit, hours: int) -> tuple[bool, bool]:
    """Whether each side is a delta. With the shift, that decides where zero sequence can flow."""
    if len(unit.group) != 2:
        grid.notes.report(
            element.label, "assumed", "earthed wyes, or a delta if its shift needs one"
        )
        return bool(hours % 2) and not unit.steps_up, bool(hours % 2) and unit.steps_up
    high, low = unit.group
    blocks = high != "yn" or low.startswith("z"), not low.endswith("n")
    if {high, low} - {"yn", "d"}:
        detail = "an unearthed wye is a delta, and an earthed zigzag an earthed wye behind a delta"
        grid.notes.report(element.label, "converted", detail)
    return blocks


def _add(grid: Grid, element: Element, unit: _Unit) -> None:
    """A bank that has the core, and reactors for the impedances that it cannot have."""
    hours = clock_hours(unit.degrees)
    if hours is None:
        grid.notes.refuse(element.label, "its shift is not a multiple of 30 degrees")
        return
    is_delta = _windings(grid, element, unit, hours)
    first, second = (DELTA if one else WYE for one in is_delta)
    start, end, own = _add_reactors(grid, element, unit)
    if (hours + sum(is_delta)) % 2:  # no such windings give this shift
        if any(is_delta):
            start, end = _add_shifter(grid, element, unit, (start, end), is_delta[0])
            hours -= 1
        else:
            grid.notes.report(element.label, "converted", "is wound Dyn, as its shift needs that")
            first = DELTA
    windings = [
        Coils(start, first, first == DELTA, unit.kvs[0], [unit.taps[0]] * 3),
        Coils(end, clock_legs(first, second, hours), is_delta[1], unit.kvs[1], [unit.taps[1]] * 3),
    ]
    cells = {"r1_pct": 50 * own.real, "r2_pct": 50 * own.real, "x12_pct": 100 * own.imag}
    cells |= {"no_load_loss_pct": 100 * unit.core.real, "magnetising_pct": 100 * unit.core.imag}
    size = {"kva": unit.kva, "rating_kva": unit.rating_kva or None}
    add_bank(grid, unit.name, windings, **size, **cells, **unit.changer)


def _add_reactors(grid: Grid, element: Element, unit: _Unit) -> tuple[str, str, complex]:
    """Add the legs of the T that lie outside the bank. Returns its buses, and its own impedance."""
    (start, end), series, (high, low, core) = unit.buses, unit.series, unit.zero
    is_plain = (high or 0) + (low or 0) in (0, series) and not core
    if is_plain and not unit.core and series.real >= 0:
        return start, end, series
    shares = (element.number(f"leakage_{x}_ratio_hv", 0.5) for x in ("resistance", "reactance"))
    own = complex(max(series.real, 0) * next(shares), series.imag * next(shares))
    rest = series - own

    def add(name: str, side: int, buses: tuple[str, str], positive: complex, zero: complex) -> None:
        ohm = (
            phase_matrix(positive, zero) * 1000 * (unit.kvs[side] * unit.taps[side]) ** 2 / unit.kva
        )
        ends = dict(zip(("from_bus", "to_bus"), buses))
        grid.add("reactors", f"{unit.name}_{name}", **ends, r_ohm=ohm.real, x_ohm=ohm.imag)

    if high is not None and (low is None or core):
        start = grid.inner_bus(f"{element.table}_{unit.name}_high", unit.bus_kvs[0])
        own /= 2
        add("hv", 0, (unit.buses[0], start), own, high - own)
    elif low is not None:
        low += (high or 0) - own
    end = grid.inner_bus(f"{element.table}_{unit.name}_core", unit.bus_kvs[1])
    add("lv", 1, (end, unit.buses[1]), rest, rest if low is None else low)
    if core:
        add("zero", 1, (end, ""), OPEN_PU, core)
    grid.notes.report(element.label, "converted", "a part of its impedance is in reactors")
    return start, end, own


def _add_shifter(
    grid: Grid, element: Element, unit: _Unit, buses: tuple[str, str], on_high_side: bool
) -> tuple[str, str]:
    """Put an ideal lag of 30 degrees beside a delta, and return the buses of the bank itself."""
    grid.notes.report(element.label, "converted", "has an ideal stage more, to give its shift")
    kv = unit.kvs[not on_high_side]
    inner = grid.inner_bus(f"{element.table}_{unit.name}_shift", kv)
    ends = (buses[0], inner) if on_high_side else (inner, buses[1])
    first, second = (DELTA, WYE) if on_high_side else (WYE, DELTA)
    windings = [
        Coils(ends[0], first, on_high_side, kv, [1.0] * 3),
        Coils(ends[1], clock_legs(first, second, 1), not on_high_side, kv, [1.0] * 3),
    ]
    add_bank(grid, f"{unit.name}_shift", windings, kva=unit.kva, x12_pct=0)
    return (inner, buses[1]) if on_high_side else (buses[0], inner)
