"""Regulator taps as decisions: whole steps in linear models, and smooth in exact ones."""

from dataclasses import replace
from math import ceil

import numpy as np
from pyomo.core import Integers

from ...circuit.schedule import Schedule
from ...circuit.transformers import present_tap, tap_positions
from ...errors import InputError, Unsupported
from ...formulations.base import Expr, Model
from ...tables.table import Row
from ..problem import Problem
from ..shapes import new_block, one_of, picked_times, rows, variables
from .base import V_SQUARED_RANGE, Device, Past


def add(m: Model, problem: Problem) -> None:
    """Let each regulator's `ratio` range over its taps, or hold it at the schedule's."""
    new_block(m, "taps", "the regulators' taps")
    if problem.regulators and (problem.formulation.cones or not problem.formulation.moves_taps):
        raise Unsupported(
            f"{problem.formulation.name} cannot move taps; use taylor or lindist3flow"
        )
    if "taps" in problem.controls and not problem.regulators:
        raise InputError("the case has no taps to move; set regulated_winding on a transformer")
    for t in m.STEPS:
        for name in problem.regulators:
            _add_tap(m, problem, name, t)
    for name in problem.regulators if problem.options.max_tap_moves is not None else ():
        _limit_moves(m, problem, name)


def position_of(row: Row, tap: Expr) -> Expr:
    """A tap, in steps up from the lowest."""
    return (tap - row.tap_min) / row.tap_step


def _limit_moves(m: Model, problem: Problem, name: str) -> None:
    """Every step that a tap goes up or down counts, from the position nearest the case's tap."""
    row, count = problem.regulators[name], len(tap_positions(problem.regulators[name]))
    tap, most = problem.schedule.moves.get(name, (present_tap(row), problem.options.max_tap_moves))
    moved = variables(m.taps, "moved", "the steps that a tap moves", bounds=(0, None), initialize=0)
    counted = rows(m.taps, "moved_at_least", "a tap moves at least as far as its position changes")
    before: Expr = min(max(position_of(row, tap), 0), count - 1)
    before = round(before) if problem.whole_steps else before
    for (owner, _, k), pick in (m.taps.component("picked") or {}).items():
        if owner == name and abs(k - before) > (most or 0):
            pick.ub = 0
    for t in m.STEPS:
        now = position_of(row, present_tap(row) / m.ratio[name, t])
        if not problem.has_network:
            now = m.taps.position[name, t] if count > 1 else 0
        elif problem.whole_steps:
            now = sum(k * m.taps.picked[name, t, k] for k in range(1, count))
        counted[name, t, "up"] = moved[name, t] >= now - before
        counted[name, t, "down"] = moved[name, t] >= before - now
        before = now
    wear = rows(m.taps, "max_tap_moves", "the steps that a tap moves in all")
    wear[name] = sum(moved[name, t] for t in m.STEPS) <= (most or 0)


def in_window(problem: Problem, window: Schedule, past: Past) -> Schedule:
    """With each regulator's last tap, and its share of the moves so far, less those made."""
    if (most := problem.options.max_tap_moves) is None:
        return window
    hours, before, found = problem.schedule.duration, past.schedule, {}
    far = window.first + len(window)
    share = ceil(most * hours[:far].sum() / hours.sum() - 1e-9)
    for name, row in problem.regulators.items():
        taps = np.append(present_tap(row), before.taps[name] if before else [])
        made = abs(np.diff(position_of(row, taps))).sum()
        left = share - (round(made) if problem.whole_steps or problem.refines else made)
        found[name] = float(taps[-1]), max(left, 0)
    return replace(window, moves=found)


def _add_tap(m: Model, problem: Problem, name: str, t: int) -> None:
    """One tap at one step: a whole number in refine, one of its options if linear, or smooth."""
    row, ratio, formulation = problem.regulators[name], m.ratio[name, t], problem.formulation
    present, held = present_tap(row), problem.schedule.taps.get(name)
    start = present if held is None else float(held[t])
    ratios = [
        present / tap for tap in (tap_positions(row) if "taps" in problem.controls else [start])
    ]
    ratio.bounds = min(ratios), max(ratios)
    ratio.value = min(max(present / start, ratio.lb), ratio.ub)
    picks = []
    if not problem.has_network and len(ratios) > 1:  # refine takes the law's tangent
        position = variables(m.taps, "position", "a tap, in steps", within=Integers)[name, t]
        position.bounds = 0, len(ratios) - 1
        position.value = int(np.argmin(abs(np.array(ratios) - ratio.value)))
        ratio.value, ratio.bounds = ratios[position.value], (None, None)
        law = rows(m.taps, "setting", "the ratio is the case's tap over the chosen tap")
        law[name, t] = ratio * (row.tap_min + row.tap_step * position) == present
    elif problem.whole_steps and len(ratios) > 1:
        picks = one_of(m.taps, (name, t), ratio, ratios)
    for link in m.TAPPED if formulation.lossless else ():
        regulator, first, second, weight = m.winding[link]
        if regulator == name:
            v_squared = formulation.v_squared(m, first, second, t)
            gains = [option**2 - 1 for option in ratios]
            span = [bound / (weight * present) ** 2 for bound in V_SQUARED_RANGE]
            gain = (
                picked_times(m.taps, (link, t), picks, gains, v_squared, span)
                if picks
                else gains[0] * v_squared
            )
            law = rows(m.taps, "gain", "a tap adds (ratio^2 - 1) |v|^2 to the squared voltage")
            law[link, t] = m.tap_gain[link, t] == gain


def decide(m: Model, schedule: Schedule) -> Schedule:
    """The schedule with the chosen taps."""
    taps = {
        name: np.round([present_tap(row) / m.ratio[name, t].value for t in m.STEPS], 9)
        for name, row in m.problem.regulators.items()
    }
    for (name, t), position in (m.taps.component("position") or {}).items():
        taps[name][t] = round(tap_positions(m.problem.regulators[name])[round(position.value)], 9)
    return replace(schedule, taps=taps)


DEVICE = Device(
    add,
    decide,
    laws=("taps.gain",),
    couples_steps=lambda problem: problem.options.max_tap_moves is not None,
    in_window=in_window,
)
