"""InvControls, as the volt-var and volt-watt curves of the PV systems that they control."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import InputError
from .engine import Element, Engine
from .rows import Rows, tidy

Values = dict[str, Any]
Points = list[tuple[float, float]]
MODES = {"voltvar": ("volt_var",), "voltwatt": ("volt_watt",), "vv_vw": ("volt_var", "volt_watt")}
CURVES = {"volt_var": "VVC_Curve1", "volt_watt": "VoltWatt_Curve"}
SPAN = 0.5, 1.5  # per unit: the engine carries a curve's end segments on, and so far is enough


class Inverters:
    """The controls that can be had as curves. The others stay as they settled in a snapshot."""

    def __init__(self, engine: Engine, rows: Rows, elements: dict[str, Element]) -> None:
        self._rows = rows
        self._curves = {one["Name"].lower(): one for one in engine.values("XYCurve")}
        self._units: list[tuple[Values, Element]] = []
        self.converted: set[str] = set()
        controls = [one for one in engine.values("InvControl") if one["Enabled"]]
        listed = [name.lower() for one in controls for name in one["DERList"]]
        for control in controls:
            units = [
                elements[name.lower()] for name in control["DERList"] if name.lower() in elements
            ]
            label = f"InvControl.{control['Name']}"
            label = f"InvControl.{rows.script.spelling.get(label.lower(), control['Name'])}"
            shared = any(listed.count(str(unit).lower()) > 1 for unit in units)
            if reason := "another controls its units too" * shared or self._obstacle(
                control, units
            ):
                rows.notes.report(label, "held fixed", f"settled once in a snapshot, as {reason}")
                continue
            rows.notes.report(
                label, "converted", "is the curves of its PV systems, which are met exactly"
            )
            self.converted.add(label.lower())
            self._units += [(control, unit) for unit in units]

    def _obstacle(self, control: Values, units: list[Element]) -> str:
        if not (columns := _columns(control)):
            return "its mode is neither volt-var nor volt-watt"
        for curve in (self._curves.get(str(control[CURVES[one]]).lower()) for one in columns):
            if not (curve and curve["XArray"] and curve["YArray"]):
                return "it has no curve"
            if None in curve["XArray"] + curve["YArray"]:
                raise InputError(f"XYCurve.{curve['Name']} has a point that is not finite")
        is_plain = control["Voltage_CurveX_Ref"] == "Rated" and control["MonVoltageCalc"] == "avg"
        if not is_plain or control["MonBus"] or control["Hysteresis_Offset"]:
            return "it does not follow just the mean of a unit's own voltages"
        for unit in units:
            if unit.kind != "PVSystem" or self._rows.of[str(unit)][-1][0] != "generators":
                return f"{unit} is no PV system of constant power"
            if unit["Phases"] < 3 and (unit["Conn"] != "wye" or unit.wires[0][-1]):
                return f"{unit} is not connected to ground"
        return ""

    def add_curves(self) -> None:
        """Put the curves into the rows, which must by now have their panels' power as p_max_kw."""
        for control, unit in self._units:
            row, kva = self._rows.of[str(unit)][-1][1], unit["kVA"]
            row |= {"p_kw": row["p_max_kw"], "sensed_phase": "mean" if unit["Phases"] > 1 else None}
            if "volt_watt" in _columns(control):
                axis = control["VoltWattYAxis"].upper()
                base = {
                    "KVARATINGPU": kva,
                    "PAVAILABLEPU": row["p_kw"],
                    "PCTPMPPPU": unit["Pmpp"] * unit["pctPmpp"] / 100,
                }.get(axis, unit["Pmpp"])
                row["volt_watt"] = self._shares(control, "volt_watt", (base, base), (0, kva), kva)
                if axis == "PAVAILABLEPU":
                    self._assume(
                        unit,
                        "its volt-watt curve is a share of the power that it has in a snapshot",
                    )
            if "volt_var" in _columns(control):
                self._add_volt_var(control, unit, row)

    def _add_volt_var(self, control: Values, unit: Element, row: Values) -> None:
        kva, limits = unit["kVA"], (row["q_min_kvar"], row["q_max_kvar"])
        mode, bases = "watt-priority", (-limits[0], limits[1])
        if control["RefReactivePower"] == "VARAVAL":
            mode, bases, limits = "spare-kvar", (kva, kva), (-kva, kva)
        elif not unit["WattPriority"]:
            mode = "var-priority"
        curve = self._shares(control, "volt_var", bases, limits, kva)
        row |= {"volt_var": curve, "volt_var_mode": mode, "q_kvar": 0}

    def _assume(self, unit: Element, detail: str) -> None:
        self._rows.notes.report(str(unit), "assumed", detail)

    def _shares(
        self,
        control: Values,
        column: str,
        bases: tuple[float, float],
        limits: tuple[float, float],
        kva: float,
    ) -> str:
        """A curve in shares of kva. `bases` are its units below and above zero."""
        curve = self._curves[control[CURVES[column]].lower()]
        xs, ys = _carried_on(curve["XArray"], curve["YArray"])
        levels = 0.0, *(limit / (base or 1) for limit, base in zip(limits, bases))
        corners = np.union1d(xs, [x for level in levels for x in _crossings(xs, ys, level)])
        ys = np.interp(corners, xs, ys)
        shares = np.clip(ys * np.where(ys < 0, *bases), *limits) / kva
        is_flat = np.diff(shares, prepend=shares[0], append=shares[-1]) == 0
        needed = ~(is_flat[:-1] & is_flat[1:])
        needed[[0, -1]] |= not needed.any()
        points = {tidy(x, 9): tidy(y) for x, y in zip(corners[needed], shares[needed])}
        return " | ".join(f"{x} {y}" for x, y in points.items())


def _columns(control: Values) -> tuple[str, ...]:
    return MODES.get((control["CombiMode"] or control["Mode"]).lower(), ())


def _carried_on(xs: list[float], ys: list[float]) -> tuple[Any, Any]:
    """A curve over all of SPAN."""
    if len(xs) < 2:
        return np.array(SPAN), np.array([ys[0]] * 2)
    points: Points = [(x, y) for x, y in zip(xs, ys) if SPAN[0] < x < SPAN[1]]
    for end in SPAN:
        i = int(np.clip(np.searchsorted(xs, end), 1, len(xs) - 1))
        slope = (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1] or np.inf)
        points.append((end, ys[i - 1] + slope * (end - xs[i - 1])))
    spaced = np.array(sorted(points, key=lambda point: point[0]))
    return spaced[:, 0] + 1e-7 * (np.diff(spaced[:, 0], prepend=0) == 0), spaced[:, 1]


def _crossings(xs: Any, ys: Any, level: float) -> list[float]:
    return [
        x0 + (level - y0) / (y1 - y0) * (x1 - x0)
        for (x0, y0), (x1, y1) in pairwise(zip(xs, ys))
        if (y0 - level) * (y1 - level) < 0
    ]
