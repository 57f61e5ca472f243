"""RegControls and CapControls, as the columns of what they control."""

from typing import Any

import numpy as np

from ...tables.conductors import label
from .engine import Element, Engine
from .rows import Rows, tidy

KINDS = {"Current": "current", "Voltage": "voltage", "kvar": "kvar", "Time": "time"}
KINDS |= {"PowerFactor": "power-factor"}
BRANCHES = {"lines": "line", "switches": "switch", "reactors": "reactor"}
BRANCHES |= {"transformers": "transformer"}
BY_PHASOR = [("ldc_r_v", "R", "RevR"), ("ldc_x_v", "X", "RevX")]
BY_SIZE = [("ldc_z_v", "LDC_Z", "Rev_Z")]
Elements = dict[str, Element]  # by 'class.name' in lower case


def add_controls(engine: Engine, rows: Rows, elements: Elements) -> list[Element]:
    """Put each control into the row of what it controls, and return the controls."""
    found = []
    for kind, add in (("RegControl", _add_regulator), ("CapControl", _add_bank)):
        for values in engine.values(kind):
            name = rows.script.spelling.get(f"{kind}.{values['Name']}".lower(), values["Name"])
            control = Element(kind, name, values, [], [], [], np.zeros((0, 0), complex))
            if values["Enabled"]:
                found.append(control)
                if reason := add(rows, control, elements):
                    rows.notes.report(str(control), "not used", f"by local_controls, as {reason}")
    return found


def _row(rows: Rows, element: Element | None, *tables: str) -> tuple[str, dict[str, Any]]:
    """An element's own row, with its table. It comes after any for its open terminals."""
    found = [one for one in rows.of[str(element)] if one[0] in tables]
    return found[-1] if found else ("", {})


def _phase(given: str, wires: list[int]) -> str:
    if not given.isdigit():
        return {"avg": "mean"}.get(given.lower(), given.lower())
    wire = wires[min(int(given), len(wires)) - 1]
    return label(wire) if 0 < wire < 4 and int(given) > 1 else ""


def _add_regulator(rows: Rows, control: Element, elements: Elements) -> str:
    """Returns why it cannot act, if so."""
    element = elements.get(f"transformer.{control['Transformer']}".lower())
    _, row = _row(rows, element, "transformers")
    if not control["MaxTapChange"]:
        return "its tap is locked"
    if element is None or not row:
        return "it controls no Transformer that is in service"
    if "set_point_v" in row or row["regulated_winding"] != control["TapWinding"]:
        return "its transformer has another RegControl"
    row |= {
        "set_point_v": control["VReg"],
        "band_v": control["Band"] or 1e-9,
        "pt_ratio": control["RemotePTRatio" if control["Bus"] else "PTRatio"],
        "sensed_winding": control["Winding"]
        if control["Winding"] != control["TapWinding"]
        else None,
        "sensed_phase": _phase(control["PTPhase"], element.wires[control["Winding"] - 1]),
        "sensed_bus": control["Bus"].partition(".")[0],
        "first_house_v": control["VLimit"] or None,
        "delay_s": control["Delay"],
    }
    if control["Bus"]:  # there the engine senses just the first conductor that is named
        wire = [*control["Bus"].split("."), "1"][1]
        row["sensed_phase"] = {"1": "a", "2": "b", "3": "c"}.get(wire, "")
        return ""  # and it neither compensates nor reverses
    reverses = control["Reversible"] or control["Cogen"]
    if reverses:
        mode = "cogeneration" if control["Cogen"] else "reverse"
        row |= {
            "reverse_mode": "neutral" if control["RevNeutral"] else mode,
            "reverse_set_point_v": control["RevVReg"],
            "reverse_band_v": control["RevBand"] or 1e-9,
            "reverse_threshold_kw": control["RevThreshold"],
            "reverse_delay_s": control["RevDelay"],
        }
    # The forward settings alone decide whether the engine compensates, and in which way.
    if control["R"] or control["X"] or control["LDC_Z"] > 0:
        row["ct_primary_a"] = control["CTPrim"]
        for column, forward, reverse in BY_SIZE if control["LDC_Z"] else BY_PHASOR:
            row[column] = control[forward]
            row[f"reverse_{column}"] = control[reverse] if reverses else None
    return ""


def _add_bank(rows: Rows, control: Element, elements: Elements) -> str:
    """Returns why it cannot act, if so."""
    _, row = _row(rows, elements.get(f"capacitor.{control['Capacitor']}".lower()), "capacitors")
    kind, sensed = KINDS.get(control["Type"]), elements.get(str(control["Element"]).lower())
    table, branch = _row(rows, sensed, *BRANCHES)
    if not row or "control" in row or not kind:
        return "it follows a signal, or its capacitor is no plain bank with one control"
    at_bank = sensed and sensed.buses[0] == row["bus"] and kind == "voltage"
    if not (branch or at_bank or kind == "time"):
        return "it senses no line, transformer or reactor"
    amps = control["CTRatio"] if kind == "current" else 1
    row |= {
        "control": kind,
        "on_setting": tidy(amps * control["OnSetting"]),
        "off_setting": tidy(amps * control["OffSetting"]),
        "pt_ratio": control["PTRatio"],
        "delay_s": control["Delay"],
    }
    if control["VoltOverride"]:
        row |= {"override_min_v": control["VMin"], "override_max_v": control["VMax"]}
        row["sensed_bus"] = control["VBus"].partition(".")[0]
    if sensed and branch:
        given = control["CTPhase" if kind == "current" else "PTPhase"]
        row["sensed_phase"] = _phase(given, sensed.wires[control["Terminal"] - 1])
        row |= {"sensed_branch": f"{BRANCHES[table]}:{branch['name']}"}
        row["sensed_end"] = control["Terminal"]
    return ""
