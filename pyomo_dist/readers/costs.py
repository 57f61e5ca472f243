"""Costs of an hour against MW, as MATPOWER and pandapower state them, as the cells of a row."""

from collections.abc import Sequence
from itertools import pairwise
from math import isclose

from .notes import Notes

Point = tuple[float, float]
Cells = dict[str, float | list[Point]]
FREE: Cells = {"cost_per_kwh": 0.0}


def polynomial_cost(notes: Notes, element: str, terms: Sequence[float]) -> Cells:
    """The cells for a polynomial, with its highest coefficient first."""
    *higher, square, linear, constant = [0, 0, 0, *terms]
    cells: Cells = {"cost_per_kwh": linear / 1000}
    if square > 0:
        cells["cost_per_kw2h"] = square / 1e6
    if constant:
        cells["cost_curve"] = [(0, constant)]
    if any(higher) or square < 0:
        notes.leave_out(element, "the terms of its cost that are concave or above the square")
    return cells


def piecewise_cost(notes: Notes, element: str, points: Sequence[Point], is_source: bool) -> Cells:
    """The cells for a polyline. Both tools take it as the highest of its segments' lines."""
    if len(points) < 2 or not all(a[0] < b[0] for a, b in pairwise(points)):
        raise ValueError("a piecewise cost needs two or more points, with rising MW")
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]

    def cost(mw: float) -> float:
        return max(y + slope * (mw - x) for (x, y), slope in zip(points, slopes))

    bends = [(x, a, b) for (x, _), a, b in zip(points[1:], slopes, slopes[1:]) if not isclose(a, b)]
    if any(after < before for _, before, after in bends):
        what = "its cost is not convex, so at each of its points the highest segment counts"
        notes.report(element, "converted", what)
        notes.warn(f"{element}: {what}")
        points = [(x, cost(x)) for x, _ in points]
    elif not bends:
        return polynomial_cost(notes, element, [slopes[0], cost(0)])
    elif is_source and [x for x, _, _ in bends] == [0]:
        cells = polynomial_cost(notes, element, [slopes[-1], cost(0)])
        return cells | {"export_price_per_kwh": slopes[0] / 1000}
    return FREE | {"cost_curve": [(1000 * mw, money) for mw, money in points]}
