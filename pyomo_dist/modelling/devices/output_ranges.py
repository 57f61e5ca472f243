"""The ranges within which generating legs may run, at every step of a problem."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ...circuit.circuit import BASE_KVA, Array
from ...circuit.islands import grid_forming
from ...circuit.laws import Range, holds_voltage, keeps_its_kvar, reactive_range
from ...errors import InputError
from ...tables.table import Row
from ..problem import Problem

OVER_TIME = ("storage", "flexible_load")  # the kinds that keep their set points in a snapshot


class OverRating(InputError):
    """A unit's least output is more than its inverter can carry."""


@dataclass(frozen=True)
class Ranges:
    """The real and reactive ranges in per unit, by step and generating leg."""

    p_low: Array
    p_high: Array
    q_low: Array
    q_high: Array

    def at(self, t: int, unit: int) -> tuple[Range, Range]:
        """One leg's, at one step."""
        real = self.p_low.item(t, unit), self.p_high.item(t, unit)
        return real, (self.q_low.item(t, unit), self.q_high.item(t, unit))


@dataclass(frozen=True)
class InverterRanges(Ranges):
    """The same, cut to each leg's share of its unit's kVA."""

    radius: Array  # of its circle where that can still bind, and elsewhere inf
    is_over: Array  # whether even its least output is outside the circle


def follows_voltage(row: Row) -> bool:
    """Whether a unit's reactive power is set by its voltage, and so is no decision."""
    return bool(row.volt_var) or holds_voltage(row)


def is_planned(problem: Problem, name: str) -> bool:
    """Whether a unit's energy is planned. One moment gives it no worth, but in an island."""
    return problem.schedule.timed or name in problem.circuit.derived(grid_forming)


def stated_ranges(problem: Problem) -> Ranges:
    """Those that the tables and the schedule give. In a power flow they are the set points."""
    legs, schedule = problem.circuit.legs, problem.schedule
    setting = -schedule.power[:, legs.passive :]
    p_low, p_high = schedule.p_min.copy(), schedule.p_max.copy()
    q_low, q_high = setting.imag.copy(), setting.imag.copy()
    for unit, leg in enumerate(range(legs.passive, len(legs))):
        row, per_kvar = legs.row[leg], 1 / BASE_KVA / int(legs.count[leg])
        is_held = legs.kind[leg] in OVER_TIME and not is_planned(problem, row.name)
        if is_held or not problem.objective:
            p_low[:, unit] = p_high[:, unit] = setting.real[:, unit]
        if follows_voltage(row):
            q_low[:, unit], q_high[:, unit] = -inf, inf
        elif problem.objective and not keeps_its_kvar(row):
            q_low[:, unit], q_high[:, unit] = (per_kvar * kvar for kvar in reactive_range(row))
    return Ranges(p_low, p_high, q_low, q_high)


def inverter_ranges(problem: Problem) -> InverterRanges:
    """Those that are left within the inverters' circles."""
    legs, stated = problem.circuit.legs, problem.derived(stated_ranges)
    kva = [
        row.kva if problem.objective and row.kva < inf else inf for row in legs.row[legs.passive :]
    ]
    radius = np.array(kva) / BASE_KVA / legs.count[legs.passive :]
    p_low, p_high, q_low, q_high = stated.p_low, stated.p_high, stated.q_low, stated.q_high
    least = np.hypot(np.maximum(p_low, -p_high).clip(0), np.maximum(q_low, -q_high).clip(0))
    p_low, p_high = p_low.clip(-radius, radius), p_high.clip(-radius, radius)
    most = np.hypot(np.maximum(-p_low, p_high), np.maximum(-q_low, q_high))
    is_fixed = p_low == p_high  # then the disc is just a range of q, and exactly so
    spare = np.sqrt((radius**2 - np.where(is_fixed, p_low, 0) ** 2).clip(0))
    q_low = np.minimum(np.maximum(q_low, -spare), q_high)
    q_high = np.maximum(np.minimum(q_high, spare), q_low)
    may_bind = ~is_fixed & (most > radius)
    return InverterRanges(
        p_low, p_high, q_low, q_high, np.where(may_bind, radius, inf), least > radius * (1 + 5e-10)
    )


def leg_ranges(problem: Problem, leg: int, t: int) -> tuple[Range, Range]:
    """A leg's stated real and reactive ranges at a step."""
    return problem.derived(stated_ranges).at(t, leg - problem.circuit.legs.passive)


def inverter_limits(problem: Problem, leg: int, t: int) -> tuple[Range, Range, float | None]:
    """A leg's ranges, cut to its kVA, and the radius of its circle if that can still bind."""
    legs, ranges = problem.circuit.legs, problem.derived(inverter_ranges)
    row, unit = legs.row[leg], leg - legs.passive
    if ranges.is_over[t, unit]:
        raise OverRating(f"{legs.kind[leg]} {row.name!r} must run above its {row.kva:g} kVA")
    radius = ranges.radius.item(t, unit)
    return *ranges.at(t, unit), radius if radius < inf else None
