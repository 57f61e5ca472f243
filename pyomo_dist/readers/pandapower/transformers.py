"""Transformers, as runpp has them: a T of two half impedances, with the core between."""

import re
from dataclasses import dataclass, field
from math import copysign, sqrt
from typing import Any

from ..banks import DELTA, WYE, Coils, add_bank, clock_hours, clock_legs
from .branches import phase_matrix
from .grid import Element, Grid

SIDES = ("hv", "mv", "lv")


@dataclass
class _Unit:
    """A two-winding transformer. Impedances and the core's admittance are in per unit of it."""

    name: str
    buses: list[str]
    kvs: list[float]
    kva: float
    series: complex
    zero: complex
    degrees: float
    group: list[str]  # such as ['d', 'yn'], or empty
    low_kv: float  # of the bus on its second side
    rating_kva: float
    core: complex = 0j
    taps: list[float] = field(default_factory=lambda: [1.0, 1.0])
    changer: dict[str, Any] = field(default_factory=dict)


def _impedance(element: Element, middle: str) -> complex:
    size, real = (element.number(f"{name}{middle}_percent") / 100 for name in ("vk", "vkr"))
    if abs(real) > abs(size):
        raise element.fault(f"vkr{middle}_percent", f"must be at most vk{middle}_percent")
    return complex(real, copysign(sqrt(size**2 - real**2), size))


def _zero_sequence(element: Element, positive: complex, kva: float) -> complex:
    """As the low side sees it. Behind a delta, the core is in parallel with the high side."""
    zero = _impedance(element, "0") if element.number("vk0_percent", 0) else positive
    if _group(element) == ["d", "yn"] and element.number("mag0_percent", 0):
        core = complex(element.number("mag0_rx", 0), 1)
        core *= abs(zero) * element.number("mag0_percent") / 100 / abs(core)
        high = zero * element.number("si0_hv_partial", 0.5)
        zero += high * core / (high + core) - high
    if _group(element)[1:] in (["yn"], ["zn"]):
        earthing = complex(element.number("rn_ohm", 0), element.number("xn_ohm", 0))
        zero += 3 * earthing * kva / 1000 / element.number("vn_lv_kv") ** 2
    return zero


def _core(element: Element, kva: float) -> complex:
    loss, size = element.number("pfe_kw", 0) / kva, element.number("i0_percent", 0) / 100
    return complex(loss, sqrt(max(size**2 - loss**2, 0)))


def _group(element: Element) -> list[str]:
    return re.findall(r"[yz]n?|d", str(element.get("vector_group", "")).lower())


def _tap(grid: Grid, element: Element, prefix: str = "tap") -> tuple[str, float, dict[str, Any]]:
    """A tap changer's side, its ratio, and the cells of its range."""
    side, step = (
        element.get(f"{prefix}_side", ""),
        element.number(f"{prefix}_step_percent", 0) / 100,
    )
    neutral = element.number(f"{prefix}_neutral", 0)
    moved = element.number(f"{prefix}_pos", neutral) - neutral
    is_old = any(f"{prefix}_phase_shifter" in one for one in grid[element.table][:1])
    kind = element.get(f"{prefix}_changer_type", "Ratio" if is_old else "")
    shifts = kind == "Ideal" or element.flag(f"{prefix}_phase_shifter", False)
    shifts = shifts or bool(element.number(f"{prefix}_step_degree", 0))
    if element.flag("tap_dependency_table", False) or element.flag(
        "tap_dependent_impedance", False
    ):
        grid.notes.refuse(element.label, "its ratio or impedance comes from a table")
    if shifts and moved and kind:
        grid.notes.refuse(element.label, "its tap changer shifts the phase")
    if not (side and step and kind) or shifts:
        if side and (step or shifts):
            grid.notes.report(element.label, "held fixed", "its tap is at neutral, as in runpp")
        return "", 1.0, {}
    ends = (element.number(f"{prefix}_{end}", neutral + moved) for end in ("min", "max"))
    low, high = sorted(1 + step * (position - neutral) for position in ends)
    return side, 1 + step * moved, {"tap_min": low, "tap_max": high, "tap_step": abs(step)}


def two_windings(grid: Grid, element: Element) -> None:
    """A trafo."""
    kva, series = 1000 * element.number("sn_mva"), _impedance(element, "")
    size = kva * element.number("parallel", 1)
    unit = _Unit(
        element.name,
        [grid.end(element, "hv_bus"), grid.end(element, "lv_bus")],
        [element.number("vn_hv_kv"), element.number("vn_lv_kv")],
        size,
        series,
        _zero_sequence(element, series, size),
        element.number("shift_degree", 0),
        _group(element),
        grid.kv(element, "lv_bus"),
        size * element.number("df", 1) * element.number("max_loading_percent", 100) / 100,
        _core(element, kva),
    )
    side, ratio, limits = _tap(grid, element)
    if side:
        unit.taps[side == "lv"] = ratio
        unit.changer = limits | {"regulated_winding": 1 + (side == "lv")}
    side, ratio, _ = _tap(grid, element, "tap2")
    if side:
        unit.kvs[side == "lv"] *= ratio
        grid.notes.report(element.label, "held fixed", "its second tap changer")
    _add(grid, element, unit)


def three_windings(grid: Grid, element: Element) -> None:
    """A trafo3w, as three transformers around a star point."""
    sizes = [1000 * element.number(f"sn_{side}_mva") for side in SIDES]
    kvs = [element.number(f"vn_{side}_kv") for side in SIDES]
    # Between high and medium, medium and low, and low and high, for each kVA.
    pairs = [_impedance(element, f"_{SIDES[i]}") / min(sizes[i], sizes[i - 2]) for i in range(3)]
    star_kv = grid.kv(element, "hv_bus")
    star = grid.inner_bus(f"trafo3w_{element.name}_star", star_kv)
    grid.notes.report(element.label, "converted", "is three transformers around a star point")
    tapped, ratio, limits = _tap(grid, element)
    group = _group(element)
    for i, side in enumerate(SIDES):
        series = sizes[i] * (pairs[i] + pairs[i - 1] - pairs[i - 2]) / 2
        bus, is_low = grid.end(element, f"{side}_bus"), i > 0
        unit = _Unit(
            f"{element.name}_{side}",
            [star, bus] if is_low else [bus, star],
            [kvs[0], kvs[i]],
            sizes[i],
            series,
            series,
            element.number(f"shift_{side}_degree", 0),
            ["yn", group[i]] if is_low and len(group) == 3 else [],
            grid.kv(element, f"{side}_bus") if is_low else star_kv,
            sizes[i] * element.number("max_loading_percent", 100) / 100,
            _core(element, sizes[i]) if element.get("loss_side", "hv") == side else 0j,
        )
        if side == tapped and element.flag("tap_at_star_point", False):
            unit.taps[not is_low] = 1 / ratio
            grid.notes.report(element.label, "held fixed", "its tap at the star point")
        elif side == tapped:
            unit.taps[is_low] = ratio
            unit.changer = limits | {"regulated_winding": 1 + is_low}
        _add(grid, element, unit)


def _windings(grid: Grid, element: Element, unit: _Unit, hours: int) -> tuple[bool, bool]:
    """Whether each side is a delta. With the shift, that decides where zero sequence can flow."""
    if len(unit.group) != 2:
        grid.notes.report(
            element.label, "assumed", "earthed wyes, or a delta if its shift needs one"
        )
        steps_up = any(source["bus"] == unit.buses[1] for source in grid.tables["sources"])
        return bool(hours % 2) and not steps_up, bool(hours % 2) and steps_up
    high, low = unit.group
    blocks = high != "yn" or low.startswith("z"), not low.endswith("n")
    if {high, low} - {"yn", "d"}:
        detail = "an unearthed wye is a delta, and an earthed zigzag an earthed wye behind a delta"
        grid.notes.report(element.label, "converted", detail)
    return blocks


def _add(grid: Grid, element: Element, unit: _Unit) -> None:
    """The bank has the high side's share of the impedance and the core, and a reactor the rest."""
    hours = clock_hours(unit.degrees)
    if hours is None:
        grid.notes.refuse(element.label, "its shift is not a multiple of 30 degrees")
        return
    is_delta, (start, end) = _windings(grid, element, unit, hours), unit.buses
    first, second = (DELTA if one else WYE for one in is_delta)
    own = unit.series
    if unit.core or unit.zero != unit.series or own.real < 0:
        shares = (element.number(f"leakage_{x}_ratio_hv", 0.5) for x in ("resistance", "reactance"))
        own = complex(max(own.real, 0) * next(shares), own.imag * next(shares))
        end = grid.inner_bus(f"{element.table}_{unit.name}_core", unit.low_kv)
        base_ohm = 1000 * (unit.kvs[1] * unit.taps[1]) ** 2 / unit.kva
        ohm = base_ohm * phase_matrix(unit.series - own, unit.zero - own)
        ends = {"from_bus": end, "to_bus": unit.buses[1]}
        grid.add("reactors", f"{unit.name}_lv", **ends, r_ohm=ohm.real, x_ohm=ohm.imag)
        grid.notes.report(element.label, "converted", "its low side's impedance is a reactor")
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
