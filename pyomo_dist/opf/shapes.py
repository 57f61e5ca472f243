"""Discs, curves and discrete choices, each in a form for linear and for nonlinear models."""

from collections.abc import Sequence
from math import cos, pi, sin
from typing import Any

import numpy as np
from pyomo.core import Binary, Block, ConstraintList, VarList, sqrt

from ..circuit.circuit import Array
from .problem import Problem

CORNER_PU = 1e-4  # the width over which a nonlinear model rounds a curve's corners


def new_block(parent: Any, name: str) -> Any:
    """A block with lists for rules and for helper variables."""
    block = Block(concrete=True)
    parent.add_component(name, block)
    block.rules, block.helpers = ConstraintList(), VarList(initialize=0)
    block.switches = VarList(within=Binary)
    return block


def within_disc(block: Any, problem: Problem, label: Any, x: Any, y: Any, radius: Any) -> None:
    """x^2 + y^2 <= radius^2, or in a linear model the polygon inscribed in that circle.

    If the problem has a focus for this label, corners crowd round that angle.
    """
    if not problem.formulation.linear:
        block.rules.add(x**2 + y**2 <= radius**2)
        return
    corners = np.linspace(0, 2 * pi, problem.polygon_sides, endpoint=False)
    if label in problem.focus:
        offsets = corners[1] / 2.0 ** np.arange(1, 7)
        corners = np.append(
            corners, problem.focus[label] + np.concatenate([-offsets, [0], offsets])
        )
        corners = np.unique((corners % (2 * pi)).round(9))
    corners = np.append(corners, 2 * pi)
    for middle, half in zip(
        ((corners[1:] + corners[:-1]) / 2).tolist(), (np.diff(corners) / 2).tolist()
    ):
        block.rules.add(cos(middle) * x + sin(middle) * y - cos(half) * radius <= 0)


def on_curve(block: Any, problem: Problem, x: Any, xs: Array, ys: Array) -> Any:
    """The value at x of the polyline through (xs, ys), which is flat beyond its ends."""
    if not problem.formulation.linear:
        slopes = np.concatenate([[0], np.diff(ys) / np.diff(xs), [0]])
        return float(ys[0] + ys[-1]) / 2 + sum(
            bend / 2 * sqrt((x - corner) ** 2 + CORNER_PU**2)
            for corner, bend in zip(xs.tolist(), np.diff(slopes).tolist())
        )
    # Each segment fills before the next one starts.
    widths, rises = np.diff([0, *xs, xs[-1] + 1]).tolist(), np.diff([ys[0], *ys, ys[-1]]).tolist()
    filled = [bounded(block, 0, 1) for _ in widths]
    for before, after in zip(filled, filled[1:]):  # noqa: RUF007
        full = block.switches.add()
        block.rules.add(after <= full)
        block.rules.add(full <= before)
    block.rules.add(x == sum(width * share for width, share in zip(widths, filled)))
    return float(ys[0]) + sum(rise * share for rise, share in zip(rises, filled))


def bounded(block: Any, lower: float | None, upper: float | None, start: float = 0) -> Any:
    """A new continuous variable."""
    helper = block.helpers.add()
    helper.bounds = lower, upper
    helper.set_value(start, skip_validation=True)
    return helper


def one_of(block: Any, count: int) -> list[Any]:
    """Binary variables, exactly one of which is 1."""
    picks = [block.switches.add() for _ in range(count)]
    block.rules.add(sum(picks) == 1)
    return picks


def picked_times(
    block: Any, picks: list[Any], factors: Sequence[float], x: Any, lower: float, upper: float
) -> Any:
    """x times the factor that is picked: linear, and exact for x between the bounds."""
    parts = [bounded(block, 0, upper) for _ in picks]
    block.rules.add(x == sum(parts))
    for part, pick in zip(parts, picks):
        block.rules.add(part <= upper * pick)
        block.rules.add(part >= lower * pick)
    return sum(factor * part for factor, part in zip(factors, parts))
