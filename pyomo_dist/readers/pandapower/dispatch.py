"""What runopp may do with an element, and what that costs. Powers are those that it generates."""

from math import inf

import numpy as np

from ..costs import FREE, Cells, piecewise_cost, polynomial_cost
from ..records import reading
from .accounting import IDLE
from .grid import Element, Grid

Limits = dict[str, float | None]
RANGES = {"p_{}_kw": "{}_p_mw", "q_{}_kvar": "{}_q_mvar"}
CONSUMING = ("load", "storage")
WITHOUT_COSTS: Cells = {"cost_per_kwh": 0.001}  # runopp then minimises the MW that are generated


def is_for_opf(element: Element) -> bool:
    """Whether its table has the four columns of limits, without which runopp does not run."""
    names = {name.format(end) for name in RANGES.values() for end in ("min", "max")}
    return names <= element.columns


def stated_limits(grid: Grid, element: Element) -> Limits:
    """The limits in its row, or for kvar, on its capability curve at its set point."""
    stated = {
        (ours, end): element.kilo(theirs.format(end))
        for ours, theirs in RANGES.items()
        for end in ("min", "max")
    }
    if element.flag("reactive_capability_curve", False) and grid["q_capability_characteristic"]:
        stated["q_{}_kvar", "min"], stated["q_{}_kvar", "max"] = _capability(grid, element)
    if element.table not in CONSUMING:
        return {name.format(end): limit for (name, end), limit in stated.items()}
    other = {"min": "max", "max": "min"}
    return {name.format(other[end]): x and -x for (name, end), x in stated.items()}


def _capability(grid: Grid, element: Element) -> list[float]:
    curve = element.number("id_q_capability_characteristic")
    mw, *mvar = np.transpose(
        [
            [point.number(name) for name in ("p_mw", "q_min_mvar", "q_max_mvar")]
            for point in grid["q_capability_curve_table"]
            if point.number("id_q_capability_curve") == curve
        ]
    )
    grid.notes.report(element.label, "held fixed", "its capability curve, at its set point")
    return [1000 * float(np.interp(element.number("p_mw"), mw, limit)) for limit in mvar]


def ranges(grid: Grid, element: Element, is_free: bool) -> Limits:
    """A unit's limits. If it `is_free`, one that is blank is none, as in runopp.

    Otherwise the blanks keep their usual meanings, but a limit on kvar is still on one side only.
    """
    limits = stated_limits(grid, element)
    has_kvar = limits["q_min_kvar"] is not None or limits["q_max_kvar"] is not None
    for name, limit in limits.items():
        if limit is None and (is_free or (has_kvar and name.startswith("q"))):
            limits[name] = -inf if "min" in name else inf
    return limits


def has_cost(grid: Grid, element: Element) -> bool:
    """Whether a table of costs names it."""
    return (element.table, element.index) in grid.listed_costs


def cost_of(grid: Grid, element: Element, is_source: bool = False) -> Cells:
    """The cells for the cost of an element that runopp dispatches."""
    if not grid.is_priced:
        grid.notes.report(element.label, "assumed", "1 for each MWh, as runopp has with no costs")
        return WITHOUT_COSTS
    found = []
    for cost in grid.listed_costs.pop((element.table, element.index), ()):
        with reading(cost.place):
            found += _real_cost(grid, element, cost, is_source)
        cost.report_unread(grid.notes, IDLE[cost.table])
    if len(found) > 1:
        raise ValueError("it has more than one cost of real power")
    return found[0] if found else FREE


def _real_cost(grid: Grid, element: Element, cost: Element, is_source: bool) -> list[Cells]:
    """For what consumes, runopp negates each coefficient and slope, and takes the MW generated."""
    sign, notes = -1 if element.table in CONSUMING else 1, grid.notes
    if cost.table == "poly_cost":
        if any(cost.number(x, 0) for x in ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")):
            notes.leave_out(element.label, "its cost of reactive power")
        terms = [sign * cost.number(x, 0) for x in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")]
        return [polynomial_cost(notes, element.label, terms)]
    segments = np.array(cost.get("points"), float)
    if cost.get("power_type", "p") != "p":
        notes.leave_out(element.label, "its cost of reactive power")
        return []
    starts, ends, slopes = segments.T
    if not np.isfinite(segments).all() or not np.array_equal(starts[1:], ends[:-1]):
        raise cost.fault("points", "must be segments of from, to and price that follow each other")
    mw = np.append(starts[0], ends)
    money = sign * np.cumsum([starts[0] * slopes[0], *(slopes * (ends - starts))])
    if sign < 0 and len(set(slopes)) > 1:
        what = "the segments of its cost are in MW generated, as runopp takes them"
        notes.report(element.label, "assumed", what)
        notes.warn(f"{element.label}: {what}")
    return [piecewise_cost(notes, element.label, [*zip(mw.tolist(), money.tolist())], is_source)]
