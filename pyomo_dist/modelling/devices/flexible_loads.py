"""Flexible loads, such as cars: an energy to deliver within each session.

Their legs are a generator's, with a negative output. The schedule has each one's range of power at
each step, and set points that spread its energy evenly, so those add up to what is due.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...circuit.circuit import Array, Circuit
from ...circuit.schedule import Schedule
from ...formulations.base import Model
from ..problem import Problem
from ..shapes import new_block, rows
from .base import Device, Past


def sessions(circuit: Circuit, schedule: Schedule) -> Iterator[tuple[str, int, Array, list[int]]]:
    """Each load's name and the number of a session, with its steps and the load's legs."""
    elements = circuit.legs.elements("flexible_load")
    for column, name in enumerate(circuit.tables["flexible_loads"].columns["name"]):
        for session in np.unique(schedule.session[:, column]).tolist() if name in elements else ():
            steps = np.flatnonzero(schedule.session[:, column] == session)
            yield name, session, steps, elements[name]


def energy(schedule: Schedule, steps: Array, legs: list[int]) -> float:
    """The MWh that some legs are set to draw in some steps."""
    return float(schedule.duration[steps] @ schedule.power.real[steps][:, legs].sum(axis=1))


def shortfalls(circuit: Circuit, schedule: Schedule) -> Iterator[str]:
    """A message for each load that cannot get its energy, even at full power."""
    legs = circuit.legs
    for name, members in legs.elements("flexible_load").items():
        drawn, most = (
            schedule.power.real[:, members[0]],
            -schedule.p_min[:, members[0] - legs.passive],
        )
        if (drawn > most * (1 + 1e-9)).any():
            kw = -legs.row[members[0]].p_min_kw
            yield (
                f"flexible load {name!r} cannot get its energy within its session: that takes "
                f"{kw * drawn.max() / most.max():.4g} kW, and its p_max_kw is {kw:g}"
            )
        if schedule.timed and legs.power[members[0]] and not most.any():
            yield (f"flexible load {name!r} has its session outside the profiles' hours")


def add(m: Model, problem: Problem) -> None:
    """Add the energy of each session. In a snapshot, a load draws its mean power."""
    block, schedule = new_block(m, "flexible_loads", "the flexible loads' energy"), problem.schedule
    if not (problem.objective and schedule.timed):
        return
    keys = problem.circuit.legs.keys
    for name, session, steps, legs in sessions(problem.circuit, schedule):
        outputs = [(m.p_gen[keys[leg], t], schedule.duration[t]) for t in steps for leg in legs]
        if any(output.lb < 0 for output, _ in outputs):
            drawn = -sum(float(hours) * output for output, hours in outputs)
            due = rows(block, "energy", "the MWh that a load draws in a session")
            due[name, session] = drawn == energy(schedule, steps, legs)


def in_window(problem: Problem, window: Schedule, past: Past) -> Schedule:
    """A window that also delivers what the steps before it have put off."""
    if (before := past.schedule) is None:
        return window
    power, circuit = window.power.copy(), problem.circuit
    owed = {
        (name, session): energy(problem.schedule, steps, legs) - energy(before, steps, legs)
        for name, session, steps, legs in sessions(circuit, before)
    }
    for name, session, steps, legs in sessions(circuit, window):
        if due := energy(window, steps, legs):
            power[steps[:, None], legs] *= max(1 + owed.get((name, session), 0) / due, 0)
    return replace(window, power=power)


DEVICE = Device(
    add,
    couples_steps=lambda problem: "flexible_load" in problem.circuit.legs.kind,
    in_window=in_window,
)
