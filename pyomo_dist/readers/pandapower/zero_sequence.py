"""A transformer's zero sequence, which pandapower has as a T: two leakages, and the core."""

from typing import NamedTuple

from .grid import Element, Grid

ZIGZAG_FACTOR = 1.1547  # on the admittance of a Yzn, in runpp_3ph


class ZeroSequence(NamedTuple):
    """Impedances in per unit of the transformer. What the windings block is None."""

    high: complex | None = None  # from the high side to the middle, where a delta shorts it
    low: complex | None = None  # likewise from the low side
    core: complex | None = None  # from the middle to earth, between two earthed wyes


def short_circuit(element: Element, size: float, real: float, column: str) -> complex:
    """An impedance in per unit, from the percentages of a test. `column` is that of its size."""
    if abs(real) > abs(size):
        raise element.fault(column.replace("vk", "vkr"), f"must be at most {column}")
    return complex(real, (size**2 - real**2) ** 0.5 * (-1 if size < 0 else 1)) / 100


def zero_sequence(grid: Grid, element: Element, group: list[str], kva: float) -> ZeroSequence:
    """That of a trafo with windings such as ['d', 'yn'], and of `kva` with its parallels."""
    size, real = (
        element.number(f"{name}0_percent", 0) or element.number(f"{name}_percent")
        for name in ("vk", "vkr")
    )
    whole = short_circuit(element, size, real, "vk0_percent")
    first = whole * element.number("si0_hv_partial", 0.5)
    second, core = whole - first, complex(element.number("mag0_rx", 0), 1)
    core *= abs(whole) * element.number("mag0_percent", 0) / 100 / abs(core)

    earthing = complex(element.number("rn_ohm", 0), element.number("xn_ohm", 0))
    side = "hv" if group[0] == "yn" else "lv"
    earthing *= 3 * kva / 1000 / element.number(f"vn_{side}_kv") ** 2
    if earthing:
        grid.notes.report(element.label, "assumed", "three times its earthing is in series")

    def seen(own: complex, other: complex, winding: str) -> complex:
        """From an earthed wye, when the other winding is a delta, or else is open."""
        if not core:
            return whole
        return own + (other * core / (other + core) if winding == "d" else core)

    if group[0] == "zn":
        grid.notes.leave_out(element.label, "the earthing of its high side's zigzag")
    if group == ["yn", "yn"]:
        return ZeroSequence(first + earthing, second, core or None)
    if group[0] == "yn" and group[1] != "zn":
        return ZeroSequence(high=seen(first, second, group[1]) + earthing)
    if group[1] == "yn":
        return ZeroSequence(low=seen(second, first, group[0]) + earthing)
    if group == ["y", "zn"] and core:
        if grid.settings.number("sn_mva", 1) != 1:  # by which runpp_3ph divides it too
            grid.notes.report(element.label, "assumed", "the zero sequence that it has at sn_mva=1")
        return ZeroSequence(low=seen(second, first, "y") / ZIGZAG_FACTOR + earthing)
    return ZeroSequence(low=whole + earthing if group[1] == "zn" else None)
