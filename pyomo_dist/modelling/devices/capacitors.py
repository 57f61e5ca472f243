"""Capacitor steps as decisions: whole in linear models, and smooth in exact ones.

A bank that is not switched is a load of constant impedance, and `loads` gives it its law.
"""

from dataclasses import replace

import numpy as np
from pyomo.core import Integers, Var

from ...circuit.circuit import BASE_KVA, Legs
from ...circuit.schedule import Schedule
from ...errors import InputError
from ...formulations.base import Model
from ..problem import Problem
from ..shapes import new_block, one_of, picked_times, rows
from .base import V_SQUARED_RANGE, Device
from .loads import leg_v_squared


def banks(problem: Problem) -> dict[str, list[int]]:
    """The legs of each bank that may be switched."""
    return problem.circuit.legs.elements("capacitor") if "capacitors" in problem.controls else {}


def step_size(legs: Legs, leg: int) -> float:
    """The Mvar that one step gives on a leg, at rated voltage."""
    return legs.row[leg].q_kvar / legs.row[leg].steps / int(legs.count[leg]) / BASE_KVA


def add(m: Model, problem: Problem) -> None:
    """Add `steps_on`, and the reactive power that follows from it."""
    new_block(m, "capacitors", "the capacitor banks that are switched")
    switched = banks(problem)
    m.steps_on = Var(list(switched), m.STEPS, doc="capacitor steps in service")
    if "capacitors" in problem.controls and not switched:
        raise InputError("the case has no capacitors to switch")
    for t in m.STEPS:
        for name, members in switched.items():
            _add_bank(m, problem, name, members, t)


def _add_bank(m: Model, problem: Problem, name: str, members: list[int], t: int) -> None:
    legs, block, steps = problem.circuit.legs, m.capacitors, m.steps_on[name, t]
    most, size = legs.row[members[0]].steps, step_size(legs, members[0])
    options = range(int(most) + 1)
    steps.bounds = 0, most
    steps.value = min(-problem.schedule.power[t, members[0]].imag / (size or 1), most)
    if not problem.has_network:  # then the power flow has the law
        steps.value, steps.domain = round(steps.value), Integers
        return
    picks = one_of(block, (name, t), steps, options) if problem.whole_steps else []
    for key in (legs.keys[leg] for leg in members):
        u_squared = leg_v_squared(m, problem, key, t) / m.rated[key] ** 2
        on = (
            picked_times(block, (key, t), picks, options, u_squared, V_SQUARED_RANGE)
            if picks
            else steps * u_squared
        )
        law = rows(block, "output", "q = -steps (Mvar of a step) u^2")
        law[key, t] = m.q_load[key, t] == -size * on


def decide(m: Model, schedule: Schedule) -> Schedule:
    """The schedule with the chosen steps."""
    if not len(m.steps_on):
        return schedule
    power = schedule.power.copy()
    for name, members in banks(m.problem).items():
        steps = np.round([m.steps_on[name, t].value for t in m.STEPS], 7)
        power[:, members] = -1j * step_size(m.problem.circuit.legs, members[0]) * steps[:, None]
    return replace(schedule, power=power)


DEVICE = Device(add, decide, laws=("capacitors.output",))
