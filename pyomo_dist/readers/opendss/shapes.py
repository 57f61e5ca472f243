"""Load shapes as profiles on one grid of times."""

from typing import Any

import numpy as np

from .engine import Element, Engine
from .notes import Notes

MAX_CELLS = 5_000_000


class Shapes:
    """The shapes that devices follow: each one's daily shape, else its yearly, else its duty."""

    def __init__(self, engine: Engine, notes: Notes, taken: set[str]) -> None:
        self._engine, self._notes, self._taken = engine, notes, taken
        self._read: dict[str, dict[str, Any]] = {}
        self._columns: dict[str, tuple[Any, Any]] = {}  # the hour each point ends at, and values

    def _shape(self, name: str) -> dict[str, Any]:
        if name not in self._read:
            shape = self._engine.circuit.LoadShapes
            shape.Name = name
            p, q, step = shape.Pmult, shape.Qmult, shape.HrInterval
            hours = step * np.arange(1, len(p) + 1) if step else shape.TimeArray
            has_q = len(q) == len(p) and (len(q) > 1 or q.any())
            self._read[name] = {"hours": hours, "p": p, "q": q if has_q else None}
            self._read[name] |= {"actual": shape.UseActual, "points": shape.Npts}
        return self._read[name]

    def of(self, element: Element, p_kw: float, q_kvar: float | None = None) -> dict[str, str]:
        """The profile cells of an element. A shape in kW and kvar is divided by the given ones."""
        name = element["Daily"] or element["Yearly"] or element["Duty"]
        if not name or not (shape := self._shape(name))["points"]:
            return {}
        cells = {}
        for cell, values, base in (
            ("profile", shape["p"], p_kw),
            ("q_profile", shape["q"], q_kvar),
        ):
            if values is not None and base is not None:
                scale = (base or 1) if shape["actual"] else 1
                column = name + "_q" * (cell == "q_profile") + f"_{scale:g}" * shape["actual"]
                cells[cell] = column = f"shape_{column}" if column in self._taken else column
                self._columns.setdefault(column, (shape["hours"], values / scale))
        return cells

    def profiles(self) -> dict[str, list[float]] | None:
        """A column for each shape, on the finest step and the longest span. Short shapes repeat."""
        if not self._columns:
            return {}
        gaps = np.concatenate([np.diff([0, *hours]) for hours, _ in self._columns.values()])
        step = gaps[gaps > 0].min(initial=np.inf)
        span = max(hours[-1] for hours, _ in self._columns.values())
        if not 0 < span / step * len(self._columns) <= MAX_CELLS:
            self._notes.warn(f"the load shapes are left out: they exceed {MAX_CELLS} values in all")
            return None
        starts = step * np.arange(round(span / step))
        table = {"hour": starts.round(9).tolist()}
        for name, (hours, values) in self._columns.items():
            within = (starts + step / 2) % (hours[-1] or span)
            if np.ptp(np.diff([0, *hours])) < 1e-9:
                table[name] = values[
                    np.searchsorted(hours, within).clip(max=len(values) - 1)
                ].tolist()
            else:
                table[name] = np.interp(within + step / 2, hours, values).tolist()
        return table
