"""Regulator taps and capacitor steps as decisions: whole in linear models, smooth in exact ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil, floor

from pyomo.core import Var

from ..circuit.circuit import BASE_KVA
from ..circuit.transformers import present_tap
from ..errors import InputError, Unsupported
from ..formulations.base import Model
from .loads import leg_v_squared
from .problem import Problem
from .shapes import new_block, one_of, picked_times

# Squared voltages, over rated, between which the products with a whole choice are exact.
V_SQUARED_RANGE = (0.6**2, 1.35**2)


def add_controls(m: Model, problem: Problem) -> None:
    """Add the taps and capacitor steps that the problem may move."""
    new_block(m, "controls").starts = []
    banks = problem.circuit.legs.elements("capacitor") if "capacitors" in problem.controls else {}
    m.steps_on = Var(list(banks), m.STEPS, doc="capacitor steps in service")
    if problem.regulators and (problem.formulation.cones or not problem.formulation.moves_taps):
        raise Unsupported(
            f"{problem.formulation.name} cannot move taps; use taylor or lindist3flow"
        )
    if "taps" in problem.controls and not problem.regulators:
        raise InputError("the case has no taps to move; set regulated_winding on a transformer")
    if "capacitors" in problem.controls and not banks:
        raise InputError("the case has no capacitors to switch")
    for t in m.STEPS:
        for name in problem.regulators:
            _add_tap(m, problem, name, t)
        for name, members in banks.items():
            _add_bank(m, problem, name, members, t)


@contextmanager
def held(m: Model) -> Iterator[None]:
    """For a while, keep taps and capacitor steps where they are at the operating point."""
    bounds = [setting.bounds for setting, _ in m.controls.starts]
    for setting, start in m.controls.starts:
        setting.bounds = start - 1e-6, start + 1e-6
    try:
        yield
    finally:
        for (setting, _), free in zip(m.controls.starts, bounds):
            setting.bounds = free


def _add_tap(m: Model, problem: Problem, name: str, t: int) -> None:
    row, block, ratio = problem.regulators[name], m.controls, m.ratio[name, t]
    present, formulation = present_tap(row), problem.formulation
    if "taps" in problem.controls:
        lowest, highest = (row.tap_min - 1) / row.tap_step, (row.tap_max - 1) / row.tap_step
        positions = range(ceil(lowest - 1e-6), floor(highest + 1e-6) + 1)
        ratios = [present / (1 + position * row.tap_step) for position in positions]
    else:
        ratios = [present / float(problem.schedule.taps[name][t])]
    ratio.bounds = min(ratios), max(ratios)
    start = problem.operating_schedule.taps.get(name)
    ratio.value = min(max(1.0 if start is None else present / float(start[t]), ratio.lb), ratio.ub)
    block.starts.append((ratio, ratio.value))
    picks = one_of(block, len(ratios)) if formulation.linear and len(ratios) > 1 else []
    if picks:
        block.rules.add(ratio == sum(option * pick for option, pick in zip(ratios, picks)))
    for link in m.TAPPED if formulation.lossless else ():
        regulator, start, end, weight = m.winding[link]
        if regulator == name:
            v_squared = formulation.v_squared(m, start, end, t)
            gains = [option**2 - 1 for option in ratios]
            low, high = (bound / (weight * present) ** 2 for bound in V_SQUARED_RANGE)
            gain = (
                picked_times(block, picks, gains, v_squared, low, high)
                if picks
                else gains[0] * v_squared
            )
            block.rules.add(m.tap_gain[link, t] == gain)


def _add_bank(m: Model, problem: Problem, name: str, members: list[int], t: int) -> None:
    """q = -steps (kvar of a step) u^2."""
    legs, block, steps = problem.circuit.legs, m.controls, m.steps_on[name, t]
    row = legs.row[members[0]]
    options = range(int(row.steps) + 1)
    step_size = row.q_kvar / row.steps / len(members) / BASE_KVA
    steps.bounds = 0, row.steps
    steps.value = min(
        -problem.operating_schedule.power[t, members[0]].imag / (step_size or 1), row.steps
    )
    block.starts.append((steps, steps.value))
    picks = one_of(block, len(options)) if problem.formulation.linear else []
    if picks:
        block.rules.add(steps == sum(option * pick for option, pick in zip(options, picks)))
    for leg in members:
        key = legs.keys[leg]
        u_squared = leg_v_squared(m, problem, key, t) / m.rated[key] ** 2
        on = (
            picked_times(block, picks, options, u_squared, *V_SQUARED_RANGE)
            if picks
            else steps * u_squared
        )
        block.rules.add(m.q_load[key, t] == -step_size * on)
