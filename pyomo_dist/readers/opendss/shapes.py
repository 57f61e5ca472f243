"""Load shapes: which ones a run over time follows, and their values on one grid of times."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from .engine import Element, Engine

Series = NDArray[Any]
MODES = ("Daily", "Yearly", "Duty")


def shape_name(element: Element, mode: str, prefix: str = "") -> str:
    """The shape that an element follows in a mode. With the prefix 'T', that of its temperature."""
    if element.values.get("Status") == "Fixed":
        return ""
    falls_back = mode == "Duty" or element.kind in ("PVSystem", "Storage")
    daily = element.values.get(f"{prefix}Daily") if falls_back else None
    return element.values.get(prefix + mode) or daily or ""


def mode_of(elements: list[Element], asked: str) -> str:
    """The mode that the script asked for, or else the first in which most elements have shapes."""
    counts = {
        mode: sum(bool(shape_name(one, mode) or shape_name(one, mode, "T")) for one in elements)
        for mode in MODES
    }
    return asked if counts.get(asked) else max(counts, key=counts.__getitem__)


@dataclass(frozen=True)
class Shape:
    """A shape's points, each at the hour at which its interval ends."""

    hours: Series
    p: Series
    q: Series | None
    is_even: bool
    is_actual: bool  # in kW and kvar, and not factors
    holds: bool  # whether it keeps each value until the next point

    def at(self, values: Series, hours: Series) -> Series:
        """Its `p` or `q` at some times, as the engine looks them up. A short shape repeats."""
        if self.is_even:
            places = (hours / self.hours[0]).round(9)
            places = np.floor(places) if self.holds else places.round()
            return values[(places.astype(int) - 1) % len(values)]
        last = self.hours[-1] or np.inf
        hours = np.where(hours > last + 1e-9, hours % last, hours)
        if self.holds:
            return np.append(0, values)[np.searchsorted(self.hours, hours + 1e-5)]
        return np.interp(hours, self.hours, values)


def read_shape(engine: Engine, name: str) -> Shape | None:
    """A LoadShape, unless it has no points."""
    shape = engine.circuit.LoadShapes
    shape.Name = name
    if not shape.Npts:
        return None
    p, q, step = shape.Pmult, shape.Qmult, shape.HrInterval
    hours = step * np.arange(1, len(p) + 1) if step else shape.TimeArray
    if len(hours) != len(p) or not np.isfinite([hours, p]).all() or not hours.max() > 0:
        raise InputError(f"LoadShape.{name} needs a finite mult and a later hour for each point")
    return Shape(
        hours=hours,
        p=p,
        q=q if len(q) == len(p) and (len(q) > 1 or q.any()) else None,
        is_even=bool(step),
        is_actual=shape.UseActual,
        holds=engine.circuit.ActiveDSSElement.Properties("interpolation").Val.lower() == "edge",
    )


def temperature_hours(engine: Engine) -> dict[str, Series]:
    """The times of each TShape's points."""
    return {
        one["Name"]: one["Interval"] * np.arange(1, len(one["Temp"]) + 1)
        if one["Interval"]
        else np.array(one["Hour"])
        for one in engine.values("TShape")
        if one["Temp"]
    }


def grid(times: list[Series]) -> tuple[float, int]:
    """The finest step in hours, and how many of them the longest shape takes."""
    gaps = np.concatenate([np.diff(hours, prepend=0) for hours in times])
    step = gaps[gaps > 0].min(initial=np.inf)
    return float(step), round(max(hours[-1] for hours in times) / step)


def growth_factors(engine: Engine) -> dict[str | None, float]:
    """What loads have grown by in the circuit's year, by growth shape, and with none."""
    solution = engine.circuit.Solution
    year, factors = solution.Year, {}
    for shape in engine.values("GrowthShape"):
        years, rates = shape["Year"] or [year], np.array(shape["Mult"] or [1.0])
        each_year = np.searchsorted(years, np.arange(years[0], year), side="right") - 1
        factors[shape["Name"]] = float(rates[each_year].prod()) if year else 1.0
    return factors | {None: (1 + solution.pctGrowth / 100) ** (year - 1) if year else 1.0}
