"""Time series, which are factors on a field's value, as profiles."""

import numpy as np

from .element import Element, Reals
from .model import Model

CEILINGS = "p_max", "p_avail"


def load_profiles(model: Model, one: Element) -> dict[str, str]:
    """The cells that make a load's kW and kvar each follow their series."""
    return _cells(model, one, {"p_nom": "profile", "q_nom": "q_profile"})


def unit_profiles(model: Model, one: Element, p_min: Reals) -> dict[str, str]:
    """The cells that make a unit's most kW follow a series. A profile scales its whole range."""
    cells = _cells(model, one, dict.fromkeys(CEILINGS, "profile"))
    if cells:
        followed = one.table("time_series")
        most = {name: np.sum(one.get(name), dtype=float) for name in CEILINGS if name in one}
        moving = min((x for name, x in most.items() if name in followed), default=np.inf)
        highest = moving * max(1, *model.profiles[cells["profile"]])
        is_capped = any(
            highest > x * (1 + 1e-9) for name, x in most.items() if name not in followed
        )
        if p_min.any() or is_capped:
            reason = "a series must be on its lowest ceiling at every step, and its p_min must be 0"
            model.notes.refuse(f"time_series of {one.label}", reason)
    return cells


def _cells(model: Model, one: Element, columns: dict[str, str]) -> dict[str, str]:
    cells: dict[str, str] = {}
    for field, name in one.table("time_series").items():
        if field not in columns:
            model.notes.refuse(f"time_series of {one.label}", f"its {field} cannot follow one")
            continue
        profile = _profile(model, model.named(one, "time_series", name))
        if cells.setdefault(columns[field], profile) != profile:
            model.notes.refuse(f"time_series of {one.label}", "its limits follow different series")
    if len(cells) != 1:
        return cells
    (profile,) = cells.values()
    model.profiles["constant"] = [1.0] * len(model.profiles[profile])
    return {"profile": "constant", "q_profile": "constant"} | cells


def _profile(model: Model, series: Element) -> str:
    """Add a series to the profiles, and return its column's name."""
    name, steps = f"series_{series.name}", series.length("values")
    if name not in model.profiles:
        if not steps:
            raise series.fault("values", "must be a list of numbers")
        fits = all(len(other) == steps for other in model.profiles.values())
        if "time" in series:
            hours = (series.values("time", steps) / 3600).tolist()
            fits &= model.profiles.setdefault("hour", hours) == hours
        if not fits:
            model.notes.refuse(series.label, "its steps are not those of the other series")
        model.profiles[name] = series.values("values", steps).tolist()
    return name
