"""Loads that may be reduced. Each loses one share of its real and reactive power on all legs."""

from dataclasses import replace

import numpy as np
from pyomo.core import Var

from ...circuit.schedule import Schedule
from ...errors import InputError
from ...formulations.base import Model
from ..problem import Problem


def sheddable(problem: Problem) -> dict[str, list[int]]:
    """The legs of each load that may be shed."""
    return problem.circuit.legs.elements("load") if "loads" in problem.controls else {}


def add_shares(m: Model, problem: Problem) -> None:
    """Add `shed`, for the loads' laws to use. A load that produces power cannot be shed."""
    loads = sheddable(problem)
    if "loads" in problem.controls and not len(problem.circuit.tables["loads"]):
        raise InputError("the case has no loads to shed")
    m.shed = Var(list(loads), m.STEPS, initialize=0, doc="the share of a load that is not served")
    for (name, t), share in m.shed.items():
        share.bounds = 0, int(problem.schedule.power[t, loads[name][0]].real > 0)


def start_at(m: Model, schedule: Schedule) -> None:
    """Start each share at what a schedule leaves out of the problem's own loads."""
    given, loads = m.problem.schedule.power.real, sheddable(m.problem)
    for (name, t), share in m.shed.items():
        if share.ub and not share.fixed:
            leg = loads[name][0]
            share.value = float(np.clip(1 - schedule.power[t, leg].real / given[t, leg], 0, 1))


def decide(m: Model, schedule: Schedule) -> Schedule:
    """The schedule with the loads that are left, and with what was shed."""
    if not len(m.shed):
        return schedule
    power, shed, loads = schedule.power.copy(), schedule.shed.copy(), sheddable(m.problem)
    for column, name in enumerate(m.problem.circuit.tables["loads"].columns["name"]):
        if members := loads.get(name):
            shares = np.clip([m.shed[name, t].value for t in m.STEPS], 0, 1)
            shed[:, column] += shares * power.real[:, members].sum(axis=1)
            power[:, members] *= 1 - shares[:, None]
    return replace(schedule, power=power, shed=shed)
