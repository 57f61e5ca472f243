"""Costs. Whatever the scale factors, they are for an hour, in the MW of a whole unit."""

from typing import Any

import numpy as np

from ..costs import Cells, piecewise_cost, polynomial_cost
from .model import Array, Component, Model

DEFAULT = [1.0, 0.0]  # one for each MWh
PIECEWISE, POLYNOMIAL = 1, 2


def cost_of(model: Model, one: Component) -> Cells:
    """The cells for the cost of a source or a generator."""
    kind = one.number("cost_pg_model", POLYNOMIAL)
    if kind not in (PIECEWISE, POLYNOMIAL):
        raise one.fault("cost_pg_model", "must be 1 or 2")
    if "cost_pg_parameters" not in one:
        model.notes.report(one.label, "assumed", "the format's default cost of 1 for each MWh")
    count = len(one.get("cost_pg_parameters", DEFAULT))
    values = one.array("cost_pg_parameters", (count,), DEFAULT)
    if not np.isfinite(values).all():
        raise one.fault("cost_pg_parameters", "must be numbers")
    if kind == POLYNOMIAL:
        return polynomial_cost(model.notes, one.label, values.tolist())
    mw, money = values[::2], values[1::2]
    if count < 4 or count % 2 or not (np.diff(mw) > 0).all():
        raise one.fault("cost_pg_parameters", "must be pairs of rising MW and cost")
    slopes = np.diff(money) / np.diff(mw)
    if (np.diff(slopes) < -1e-9 * abs(slopes[1:])).any():
        model.notes.refuse(one.label, "its cost_pg_parameters are not convex")
    points = list(zip(mw.tolist(), money.tolist()))
    return piecewise_cost(model.notes, one.label, points, one.kind == "voltage_source")


def shared_costs(model: Model, one: Component, most_kw: Array) -> list[Cells]:
    """The cost of each row of a unit, given their upper limits. They share its curve by those."""
    whole: dict[str, Any] = cost_of(model, one)
    is_sized = np.isfinite(most_kw).all() and most_kw.min() >= 0 < most_kw.max()
    sizes = most_kw if is_sized else np.ones_like(most_kw)
    if len(sizes) > 1 and ("cost_per_kw2h" in whole or len(whole.get("cost_curve", ())) > 2):
        what = "its cost is exact while its phases run in proportion to their pg_ub, else too high"
        model.notes.report(one.label, "converted", what)
        model.notes.warn(f"{one.label}: {what}")
    return [_part(whole, share) for share in (sizes / sizes.sum()).tolist()]


def _part(whole: dict[str, Any], share: float) -> Cells:
    cells = {"cost_per_kwh": whole["cost_per_kwh"]}
    if share and "cost_per_kw2h" in whole:
        cells["cost_per_kw2h"] = whole["cost_per_kw2h"] / share
    if share and "cost_curve" in whole:
        cells["cost_curve"] = [(share * kw, share * money) for kw, money in whole["cost_curve"]]
    return cells
