"""Discs, curves and discrete choices, each in a form for linear and for nonlinear models.

Each adds to components whose names and docs its caller gives, under a key such as (unit, step).
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from math import pi
from typing import Any

import numpy as np
from pyomo.core import Any as AnyKey
from pyomo.core import Binary, Block, Constraint, Var, sqrt
from pyomo.core.base.var import VarData

from ..circuit.circuit import Array
from ..formulations.algebra import Linear
from ..formulations.base import Expr
from .context import context_of

CORNER_PU = 1e-4  # the width over which a nonlinear model rounds a curve's corners
Key = tuple[Any, ...]


def new_block(parent: Block, name: str, doc: str) -> Block:
    """An empty block."""
    parent.add_component(name, Block(concrete=True, doc=doc))
    return parent.component(name)


def rows(block: Block, name: str, doc: str) -> Constraint:
    """A block's indexed constraint, which is made when it is first asked for."""
    if block.component(name) is None:
        block.add_component(name, Constraint(AnyKey, doc=doc))
    return block.component(name)


def variables(block: Block, name: str, doc: str, **settings: Any) -> Var:
    """The same for an indexed variable. Each of its members is made when it is first used."""
    if block.component(name) is None:
        block.add_component(name, Var(AnyKey, dense=False, doc=doc, **settings))
    return block.component(name)


def within_disc(
    limit: Constraint,
    key: Key,
    z: Linear,
    radius: Expr,
    polygon: int = 0,
    span: tuple[float, float] = (-1, 1),
) -> None:
    """|z| <= radius; or the polygon of that many sides inside the circle, with a row for each.

    `span` has the bounds that Re(z) keeps anyway, over the radius. The polygon touches the circle
    there, so a unit at full output has all its spare kvar, and it has no sides beyond them.
    """
    if not polygon:
        limit[key] = z.real**2 + z.imag**2 <= radius**2
    for side, (turn, reach) in enumerate(sides(polygon, *span) if polygon else ()):
        if (row := (z * turn).real <= reach * radius) is not True:
            limit[*key, side] = row


@lru_cache(maxsize=256)
def sides(count: int, low: float = -1, high: float = 1) -> list[tuple[complex, float]]:
    """The sides  Re(z turn) <= reach  of a polygon in the unit circle."""
    _, turns, reaches = polygon_sides(count, np.array([low]), np.array([high]))
    return list(zip(turns.tolist(), reaches.tolist()))


def polygon_sides(count: int, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The same for many spans: each side's polygon, turn and reach. The `count` is even."""
    upper = np.linspace(0, pi, count // 2 + 1).clip(
        np.arccos(high)[:, None], np.arccos(low)[:, None]
    )
    corners = np.hstack([upper, 2 * pi - upper[:, ::-1]])
    half = np.diff(corners) / 2
    half[:, count // 2] = 0  # the way across, from the upper corners to the lower, is no side
    needed = half > 1e-9
    middle = (corners[:, :-1] + half)[needed]
    return np.nonzero(needed)[0], np.cos(middle) - 1j * np.sin(middle), np.cos(half[needed])


def _smooth_abs(x: Expr) -> Expr:
    """|x|, rounded and still convex. Its error falls with the cube of the distance from 0."""
    return (x**2 + CORNER_PU**2 / 2) / sqrt(x**2 + CORNER_PU**2)


def on_smooth_curve(x: Expr, xs: Array, ys: Array) -> Expr:
    """The polyline through (xs, ys) at x, with rounded corners. It is flat beyond its ends."""
    slopes = np.concatenate([[0], np.diff(ys) / np.diff(xs), [0]])
    return float(ys[0] + ys[-1]) / 2 + sum(
        bend / 2 * _smooth_abs(x - corner)
        for corner, bend in zip(xs.tolist(), np.diff(slopes).tolist())
    )


def smoothly_within(x: Expr, low: Expr, high: Expr) -> Expr:
    """x, cut to a range, with rounded corners. The range's ends may be variables."""
    above, below = (_smooth_abs(x - end) for end in (low, high))
    return (low + high + above - below) / 2


def on_polyline(block: Block, key: Key, x: Expr, xs: Array, ys: Array) -> Expr:
    """The same with binary variables, for x from the first of xs to the last."""
    filled = variables(block, "curve_filled", "how much of a segment x passes", bounds=(0, 1))
    passed = variables(block, "curve_passed", "whether x passes all of a segment", within=Binary)
    order = rows(block, "curve_order", "each segment fills before the next one starts")
    shares = [filled[*key, segment] for segment in range(len(xs) - 1)]
    for segment, (before, after) in enumerate(pairwise(shares)):
        order[*key, segment, "full"] = passed[*key, segment] <= before
        order[*key, segment, "next"] = after <= passed[*key, segment]

    def along(values: Array) -> Expr:
        return float(values[0]) + sum(a * b for a, b in zip(np.diff(values).tolist(), shares))

    rows(block, "curve_input", "x is the sum of what it passes")[key] = x == along(xs)
    return along(ys)


def one_of(block: Block, key: Key, setting: Expr, options: Sequence[float]) -> list[VarData]:
    """Make a setting one of some options, and return the binary variable of each."""
    picked = variables(block, "picked", "whether an option is the one chosen", within=Binary)
    picks = [picked[*key, i] for i in range(len(options))]
    rows(block, "one_option", "exactly one option is chosen")[key] = sum(picks) == 1
    chosen = sum(option * pick for option, pick in zip(options, picks))
    rows(block, "setting", "the setting is that of the chosen option")[key] = setting == chosen
    return picks


def picked_times(
    block: Block,
    key: Key,
    picks: list[VarData],
    factors: Sequence[float],
    x: Expr,
    span: Sequence[float],
) -> Expr:
    """x times the factor that is picked: linear, and exact for x within the span."""
    lower, upper = span
    part = variables(block, "part", "a squared voltage if its option is chosen, and else 0")
    limits = rows(block, "part_if_picked", "only the chosen option has a part")
    parts = [part[*key, i] for i in range(len(picks))]
    rows(block, "parts_add_up", "the parts make the squared voltage")[key] = x == sum(parts)
    context_of(block.parent_block()).ordered_options.append((picks, parts))
    for i, (one, pick) in enumerate(zip(parts, picks)):
        one.bounds = 0, upper
        limits[*key, i, "most"] = one <= upper * pick
        limits[*key, i, "least"] = one >= lower * pick
    return sum(factor * one for factor, one in zip(factors, parts))
