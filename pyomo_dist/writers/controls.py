"""Local controls as RegControls and CapControls, which the script leaves switched off."""

from math import isnan
from typing import Any

from ..tables import conductors
from ..tables.table import Row
from .script import Script

TYPES = {"power-factor": "pf"}
REVERSE_MODES: dict[str, dict[str, Any]] = {
    "reverse": {"reversible": "yes"},
    "cogeneration": {"cogen": "yes"},
    "neutral": {"reversible": "yes", "revneutral": "yes"},
}


def _phase(sensed: str, phases: str) -> Any:
    """A phase by its place among the element's."""
    word, wires = sensed.lower(), conductors.parse(phases)
    if word in ("a", "b", "c") and conductors.parse(word)[0] in wires:
        return wires.index(conductors.parse(word)[0]) + 1
    return {"max": "max", "min": "min", "mean": "avg"}.get(word, 1)


def regulator(script: Script, row: Row, full_name: str) -> None:
    """The RegControl of a transformer that has a set point."""
    winding = int(row.regulated_winding if isnan(row.sensed_winding) else row.sensed_winding)
    phase = _phase(row.sensed_phase, getattr(row, f"phases{winding}") or row.phases1)
    if phase == "avg":
        script.notes.report(f"transformer {row.name}", "not written", "a control of the mean")
        return
    values = {"transformer": full_name.partition(".")[2], "winding": winding}
    values |= {"tapwinding": row.regulated_winding, "vreg": row.set_point_v, "band": row.band_v}
    values |= {"ptratio": row.pt_ratio, "ctprim": row.ct_primary_a, "ptphase": phase}
    values |= {"r": row.ldc_r_v, "x": row.ldc_x_v, "vlimit": row.first_house_v}
    if row.sensed_bus:
        wire = row.sensed_phase if row.sensed_phase in ("a", "b", "c") else "a"
        values["bus"] = script.at(_bus(script, row.sensed_bus), conductors.parse(wire))
    rest = {"ldc_z": row.ldc_z_v, "delay": row.delay_s}
    script.new("RegControl", row.name, values, rest, _reverse(row) if row.reverse_mode else {})
    for column in _idle_compensation(row):
        script.notes.report(f"transformer {row.name}", "not used", f"its {column}")


def _idle_compensation(row: Row) -> list[str]:
    """The engine compensates in just one way, which the forward settings choose."""
    forward = ("ldc_r_v", "ldc_x_v", "ldc_z_v")
    columns = (*forward, *(f"reverse_{column}" for column in forward))
    stated = [column for column in columns if abs(getattr(row, column)) > 0]
    if not set(forward) & set(stated):
        return stated
    return [column for column in stated if column.endswith("z_v") != ("ldc_z_v" in stated)]


def _reverse(row: Row) -> dict[str, object]:
    return REVERSE_MODES[row.reverse_mode] | {
        "revvreg": row.set_point_v if isnan(row.reverse_set_point_v) else row.reverse_set_point_v,
        "revband": row.band_v if isnan(row.reverse_band_v) else row.reverse_band_v,
        "revr": row.reverse_ldc_r_v,
        "revx": row.reverse_ldc_x_v,
        "rev_z": row.reverse_ldc_z_v,
        "revthreshold": row.reverse_threshold_kw,
        "revdelay": row.reverse_delay_s,
    }


def _bus(script: Script, name: str) -> str:
    return next((bus for bus in script.buses if bus.lower() == name.lower()), "")


def bank(script: Script, row: Row, full_name: str, branches: dict[str, tuple[str, str]]) -> None:
    """The CapControl of a capacitor. `branches` gives each one's full name and phases."""
    element, phases = branches.get(row.sensed_branch.lower(), (full_name, row.phases))
    phase = _phase(row.sensed_phase, phases)
    values: dict[str, object] = {"capacitor": full_name.partition(".")[2], "element": element}
    values |= {"terminal": row.sensed_end, "type": TYPES.get(row.control, row.control)}
    values |= {"ptratio": row.pt_ratio, "ctratio": 1, "ptphase": phase, "ctphase": phase}
    values |= {"onsetting": row.on_setting, "offsetting": row.off_setting, "delay": row.delay_s}
    if row.override_min_v > 0 or row.override_max_v > 0:
        values |= {"voltoverride": "yes", "vmin": max(0, row.override_min_v)}
        values |= {"vmax": min(1e9, row.override_max_v)}
        values["vbus"] = script.buses.get(_bus(script, row.sensed_bus), "")
    script.new("CapControl", row.name, values)
