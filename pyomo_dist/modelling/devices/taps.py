"""Regulator taps as decisions: whole steps in linear models, and smooth in exact ones."""

from dataclasses import replace

import numpy as np

from ...circuit.schedule import Schedule
from ...circuit.transformers import present_tap, tap_positions
from ...errors import InputError, Unsupported
from ...formulations.base import Model
from ..problem import Problem
from ..shapes import new_block, one_of, picked_times, rows
from .base import V_SQUARED_RANGE, Device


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


def _add_tap(m: Model, problem: Problem, name: str, t: int) -> None:
    row, ratio, formulation = problem.regulators[name], m.ratio[name, t], problem.formulation
    present, held = present_tap(row), problem.schedule.taps.get(name)
    start = present if held is None else float(held[t])
    ratios = [
        present / tap for tap in (tap_positions(row) if "taps" in problem.controls else [start])
    ]
    ratio.bounds = min(ratios), max(ratios)
    ratio.value = min(max(present / start, ratio.lb), ratio.ub)
    picks = []
    if problem.whole_steps and len(ratios) > 1:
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
    return replace(schedule, taps=taps)


DEVICE = Device(add, decide, laws=("taps.gain",))
