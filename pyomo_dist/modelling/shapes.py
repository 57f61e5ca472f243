"""Discs, curves and discrete choices, each in a form for linear and for nonlinear models."""

from collections.abc import Sequence
from functools import lru_cache
from math import pi
from typing import Any

import numpy as np
from pyomo.core import Binary, Block, ConstraintList, VarList, sqrt

from ..circuit.circuit import Array
from ..formulations.algebra import Linear
from .problem import Problem

FOCUSED_SIDES = 16  # enough when corners crowd round the answer
CORNER_PU = 1e-4  # the width over which a nonlinear model rounds a curve's corners


def new_block(parent: Any, name: str) -> Any:
    """A block with lists for rules and for helper variables."""
    block = Block(concrete=True)
    parent.add_component(name, block)
    block.rules, block.helpers = ConstraintList(), VarList(initialize=0)
    block.switches = VarList(within=Binary)
    return block


def within_disc(
    block: Any,
    problem: Problem,
    label: Any,
    z: Linear,
    radius: Any,
    span: tuple[float, float] = (-1, 1),
    sides: int = 32,
) -> None:
    """|z| <= radius, or in a linear model the polygon inscribed in that circle.

    `span` has the bounds that Re(z) keeps anyway, over the radius. The polygon touches the circle
    there, so a unit at full output has all its spare kvar, and it has no sides beyond them.
    If the problem has a focus for this label, corners crowd round that angle.
    """
    if not problem.formulation.linear:
        block.rules.add(z.real**2 + z.imag**2 <= radius**2)
        return
    sides = FOCUSED_SIDES if problem.focus else sides
    for turn, reach in _sides(sides, problem.focus.get(label), *span):
        block.rules.add((z * turn).real <= reach * radius)


@lru_cache(maxsize=256)
def _sides(count: int, focus: float | None, low: float, high: float) -> list[tuple[complex, float]]:
    """The sides  Re(z turn) <= reach  of a polygon in the unit circle."""
    ends = np.arccos([low, high])
    corners = np.concatenate([np.linspace(0, 2 * pi, count, endpoint=False), ends, -ends])
    if focus is not None:
        offsets = 2 * pi / count / 2.0 ** np.arange(1, 7)
        corners = np.append(corners, focus + np.concatenate([-offsets, [0], offsets]))
    corners = np.sort(corners % (2 * pi))
    half = np.diff(corners, append=2 * pi) / 2
    turns = np.exp(-1j * (corners + half))
    needed = (low <= turns.real) & (turns.real <= high) & (half > 1e-9)
    return list(zip(turns[needed].tolist(), np.cos(half[needed]).tolist()))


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
