"""The tap changers of transformers."""

from .grid import Element, Grid


def at_its_tap(grid: Grid, element: Element) -> tuple[Element, str, float, dict[str, object]]:
    """The row that has a transformer's impedances, and then what `tap_changer` gives."""
    if element.flag("tap_dependent_impedance", False):
        grid.notes.refuse(element.label, "its impedance comes from a spline")
    if not element.flag("tap_dependency_table", False):
        return element, *tap_changer(grid, element)
    row = grid.characteristic(element, "trafo_characteristic_table", "tap_pos")
    if row is None:
        return element, "", 1.0, {}
    if row.number("angle_deg", 0):
        grid.notes.refuse(element.label, "its tap changer shifts the phase")
    return row, element.get("tap_side", ""), row.number("voltage_ratio"), {}


def tap_changer(
    grid: Grid, element: Element, prefix: str = "tap"
) -> tuple[str, float, dict[str, object]]:
    """A tap changer's side, its ratio, and the cells of its range."""
    side, step = (
        element.get(f"{prefix}_side", ""),
        element.number(f"{prefix}_step_percent", 0) / 100,
    )
    neutral = element.number(f"{prefix}_neutral", 0)
    moved = element.number(f"{prefix}_pos", neutral) - neutral
    kind = element.get(f"{prefix}_changer_type", "")
    if f"{prefix}_neutral" not in element or kind not in ("Ratio", "Symmetrical", "Ideal"):
        kind = ""  # runpp then leaves the ratio alone
    shifts = kind == "Ideal" or element.flag(f"{prefix}_phase_shifter", False)
    shifts = shifts or bool(element.number(f"{prefix}_step_degree", 0))
    if shifts and moved and kind:
        grid.notes.refuse(element.label, "its tap changer shifts the phase")
    if not (side and step and kind) or shifts:
        if side and (step or shifts):
            grid.notes.report(element.label, "held fixed", "its tap is at neutral, as in runpp")
        return "", 1.0, {}
    ends = (element.number(f"{prefix}_{end}", neutral + moved) for end in ("min", "max"))
    low, high = sorted(1 + step * (position - neutral) for position in ends)
    return side, 1 + step * moved, {"tap_min": low, "tap_max": high, "tap_step": abs(step)}
