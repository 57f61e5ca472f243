"""Time series as profiles. One multiplies a field, or replaces it on each phase."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np

from .accounting import account_for
from .model import Array, Component, Model

# For each field: its cell, the cell that names its factors, and the column for its values.
FIELDS = {
    "pd_nom": ("p_kw", "profile", "load_kw"),
    "qd_nom": ("q_kvar", "q_profile", "load_kvar"),
    "pg": ("p_kw", "profile", "generator_kw"),
    "qg": ("q_kvar", "q_profile", "generator_kvar"),
}
CONSTANT = "constant"
Row = dict[str, Any]


def follow(model: Model, one: Component, row: Row, legs: int) -> None:
    """Make the row of a load or generator, which has this many legs, follow its time series."""
    names = one.get("time_series", {})
    if not isinstance(names, Mapping):
        raise one.fault("time_series", "must name a series for each field")
    followed = {field: model.named(one, "time_series", name) for field, name in names.items()}
    known = ("pd_nom", "qd_nom") if one.kind == "load" else ("pg", "qg", "pg_ub", "qg_lb", "qg_ub")
    for field, series in followed.items():
        account_for(model.notes, series)
        if field not in known:
            model.notes.refuse(one.label, f"its {field} has a time_series")
        elif field in ("qg_lb", "qg_ub"):
            model.notes.report(one.label, "not used", f"the time_series of its {field}")
        elif field in FIELDS:
            cell, factors, values = FIELDS[field]
            if _replaces(series):
                model.series[f"{values}:{row['name']}"] = _values(model, series, row[cell], legs)
            else:
                row.setdefault("profile", CONSTANT), row.setdefault("q_profile", CONSTANT)
                row[factors] = f"series_{series.name}"
                model.series[row[factors]] = _values(model, series, 1, legs)
    if "pg" in followed or "pg_ub" in followed:
        _follow_availability(model, one, row, legs, followed)


def _follow_availability(
    model: Model, one: Component, row: Row, legs: int, followed: dict[str, Component]
) -> None:
    """A generator's profile scales its range too. Where the file's does not, state the range."""
    column, most, series = f"available_kw:{row['name']}", row["p_max_kw"], followed.get("pg_ub")
    if series and row.get("profile") == f"series_{series.name}" and not row["p_min_kw"]:
        return
    if not isfinite(most):
        model.notes.report(one.label, "assumed", "with no pg_ub, its range follows its pg")
    elif series:
        model.series[column] = _values(model, series, most, legs)
    else:
        model.series[column] = np.zeros(0), np.zeros(0), most


def _replaces(series: Component) -> bool:
    return series.flag("replace", True)


def _values(
    model: Model, series: Component, nominal: float, legs: int
) -> tuple[Array, Array, float]:
    """Its hours, and what it makes of a row's total at those hours and before them."""
    shape = (len(series.get("values")),)
    hours = series.array("time", shape) + series.number("offset", 0)
    if not shape[0] or not np.isfinite(hours).all() or not (np.diff(hours) > 0).all():
        raise series.fault("time", "must be rising hours")
    scale = model.kw * legs if _replaces(series) else nominal
    return hours, scale * series.array("values", shape), nominal


def profiles(model: Model) -> dict[str, list[float]]:
    """All the series at every time that any has. Each keeps its value until its next."""
    steps = np.unique([hour for hours, _, _ in model.series.values() for hour in hours])
    if not len(steps):
        return {}
    columns = {"hour": steps.tolist()}
    for name, (hours, values, before) in model.series.items():
        columns[name] = np.append(before, values)[hours.searchsorted(steps, "right")].tolist()
    rows = model.tables.get("loads", []) + model.tables.get("generators", [])
    if any(CONSTANT in (row.get("profile"), row.get("q_profile")) for row in rows):
        columns[CONSTANT] = [1.0] * len(steps)
    return columns
