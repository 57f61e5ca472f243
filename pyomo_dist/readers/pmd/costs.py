"""Costs. Whatever the scale factors, they are for an hour, in the MW of a whole unit."""

from math import inf

import numpy as np

from .model import Array, Component, Model

DEFAULT = [1.0, 0.0]  # one for each MWh
PIECEWISE, POLYNOMIAL = 1, 2
ByLeg = dict[str, Array]


def source_prices(model: Model, one: Component) -> dict[str, float]:
    """The cells for a source's cost. Two slopes that meet at zero price export and import."""
    if not _is_piecewise(one):
        return _polynomial(model, one)
    slopes, corners = _slopes(one)
    if corners.any():
        model.notes.refuse(one.label, "its cost_pg_parameters change slope away from 0 MW")
    exported = {"export_price_per_kwh": slopes[0]} if len(corners) else {}
    return {"cost_per_kwh": slopes[-1]} | exported


def priced_parts(model: Model, one: Component, by_leg: ByLeg) -> list[tuple[ByLeg, float, float]]:
    """A generator as one part for each slope of its cost, with its prices per kWh and per kW2h."""
    if not _is_piecewise(one):
        cells = _polynomial(model, one)
        return [(by_leg, cells["cost_per_kwh"], cells.get("cost_per_kw2h", 0))]
    slopes, corners = _slopes(one)
    low, high, set_point = (by_leg[name] for name in ("p_min_kw", "p_max_kw", "p_kw"))
    first = int((corners <= low.sum()).sum())
    corners = corners[(low.sum() < corners) & (corners < high.sum())]
    slopes = slopes[first : first + len(corners) + 1]
    if not len(corners):
        return [(by_leg, slopes[0], 0)]
    if (np.diff(slopes) < 0).any() or "time_series" in one:
        model.notes.refuse(one.label, "its cost has several slopes, and falls or has a time_series")
    model.notes.report(one.label, "converted", "has rows for each slope of its cost")
    if len(low) > 1:
        report_sharing(model, one)
    edges = [np.clip(corner * shares(by_leg), low, high) for corner in corners]
    lowest = by_leg | {"p_max_kw": edges[0], "p_kw": np.minimum(set_point, edges[0])}
    parts = [(lowest, slopes[0], 0.0)]
    for start, end, slope in zip(edges, [*edges[1:], np.full_like(high, inf)], slopes[1:]):
        part = {name: np.zeros_like(low) for name in by_leg}
        part["p_max_kw"] = np.minimum(end, high) - start
        part["p_kw"] = np.clip(set_point, start, end) - start
        parts.append((part, slope, 0.0))
    return parts


def shares(by_leg: ByLeg) -> Array:
    """The part of a unit's cost curve that each leg takes, by its size."""
    most = by_leg["p_max_kw"]
    sizes = most if np.isfinite(most).all() and most.min() >= 0 < most.max() else np.ones_like(most)
    return sizes / sizes.sum()


def report_sharing(model: Model, one: Component) -> None:
    """Tell the user that a curve on a unit's total has been spread over its phases."""
    what = "its cost is exact while its phases run in proportion to their pg_ub, and else higher"
    model.notes.report(one.label, "converted", what)
    model.notes.warn(f"{one.label}: {what}")


def _is_piecewise(one: Component) -> bool:
    kind = one.number("cost_pg_model", POLYNOMIAL)
    if kind not in (PIECEWISE, POLYNOMIAL):
        raise one.fault("cost_pg_model", "must be 1 or 2")
    return bool(kind == PIECEWISE)


def _polynomial(model: Model, one: Component) -> dict[str, float]:
    if "cost_pg_parameters" not in one:
        model.notes.report(one.label, "assumed", "the format's default cost of 1 for each MWh")
    count = len(one.get("cost_pg_parameters", DEFAULT))
    terms = one.array("cost_pg_parameters", (count,), DEFAULT).tolist()
    return model.costs(one.label, terms, False, one.kind == "voltage_source")


def _slopes(one: Component) -> tuple[Array, Array]:
    """A piecewise cost's prices per kWh, and the kW at which they change."""
    count = len(one.get("cost_pg_parameters"))
    points = one.array("cost_pg_parameters", (count,))
    kw, cost = 1000 * points[::2], points[1::2]
    if count < 4 or count % 2 or not (np.diff(kw) > 0).all() or not np.isfinite(points).all():
        raise one.fault("cost_pg_parameters", "must be pairs of rising MW and cost")
    slopes = np.diff(cost) / np.diff(kw)
    changes = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-9, atol=0)
    return slopes[np.append(True, changes)], kw[1:-1][changes]
