"""Loads and capacitors: what each leg draws, from the voltage across it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from pyomo.core import Constraint, Param

from ...circuit.machines import Machine
from ...circuit.schedule import Schedule
from ...formulations.algebra import Linear
from ...formulations.base import Expr, Model, across
from ..problem import Problem
from . import shedding
from .base import Device, by_step

Terms = list[tuple[float, float]]


def leg_v_squared(m: Model, problem: Problem, leg: str, t: int) -> Expr:
    """The squared voltage across a leg."""
    formulation, (start, end) = problem.formulation, m.ends[leg]
    return (formulation.leg_v_squared or formulation.v_squared)(m, start, end, t)


def dependence(m: Model, problem: Problem, leg: str, t: int, terms: Terms) -> Expr:
    """sum(share u^exponent), with u the voltage over rated (Byeon, eq. 16).

    A linear model takes the tangent in u^2 (eq. 19), which is exact for exponents 0 and 2.
    """
    constant = sum(share for share, exponent in terms if not exponent)
    varying = [(share, exponent / 2) for share, exponent in terms if share and exponent]
    if not varying:
        return constant
    base = m.rated[leg] ** 2
    v_squared = leg_v_squared(m, problem, leg, t)
    if relaxed := problem.formulation.relaxed_power:
        low, high = (bound**2 / base for bound in _voltage_range(m, problem, leg))
        return constant + sum(
            s * relaxed(m, v_squared / base, power, low, high) for s, power in varying
        )
    if problem.formulation.expansion_point is None:
        return constant + sum(share * (v_squared / base) ** power for share, power in varying)
    at = max(problem.formulation.expansion_point(m, leg, t) / base, 1e-12)
    slope = sum(share * power * at ** (power - 1) for share, power in varying)
    value = constant + sum(share * at**power for share, power in varying)
    return value - slope * at + slope / base * v_squared


def _voltage_range(m: Model, problem: Problem, leg: str) -> tuple[float, float]:
    """What the voltage limits imply for a leg. Limits to ground leave two phases free to meet."""
    ranges, ends = problem.voltage_ranges, m.ends[leg]
    if frozenset(ends) in ranges:
        return ranges[frozenset(ends)]
    highest = (ranges.get(frozenset((node, None)), (0, 2.0))[1] for node in ends if node)
    return 0.0, sum(highest)


def load_terms(problem: Problem) -> list[dict[str, Terms]]:
    """For real and then reactive power, each leg's (share, exponent) pairs."""
    legs = problem.circuit.legs
    return [
        {
            key: list(zip(*terms))
            for key, *terms in zip(legs.keys, shares.tolist(), exponents.tolist())
        }
        for shares, exponents in ((legs.p_share, legs.p_exponent), (legs.q_share, legs.q_exponent))
    ]


def add(m: Model, problem: Problem) -> None:
    """Add each leg's law. The powers at rated voltage are mutable parameters."""
    m.p_rated = Param(m.LOADS, m.STEPS, mutable=True, doc="MW at rated voltage")
    m.q_rated = Param(m.LOADS, m.STEPS, mutable=True, doc="Mvar at rated voltage")
    set_loads(m, problem)
    shedding.add_shares(m, problem)
    if not problem.has_network:
        return
    switched = "capacitors" in problem.controls
    p_terms, q_terms = load_terms(problem)
    legs, loads = problem.circuit.legs, shedding.sheddable(problem).items()
    sheddable = {legs.keys[leg]: (name, leg) for name, members in loads for leg in members}

    def served(key: str, t: int) -> Expr:
        return 1 - m.shed[sheddable[key][0], t] if key in sheddable else 1

    by_angle = _laws_by_angle(m, problem, served)

    def factor(key: str, t: int, terms: Terms) -> Expr:
        """On a rated power. To stay linear, a load that may be shed keeps its first voltage."""
        if key not in sheddable:
            return dependence(m, problem, key, t, terms)
        if not (problem.formulation.linear or problem.formulation.cones):
            return served(key, t) * dependence(m, problem, key, t, terms)
        u = first_voltages(t)[sheddable[key][1]]
        return served(key, t) * sum(share * u**exponent for share, exponent in terms)

    @cache
    def first_voltages(t: int) -> list[float]:
        return (abs(legs.incidence @ problem.operating_point[t].voltage) / legs.rated).tolist()

    def real_power(m: Model, leg: str, t: int) -> Expr:
        if (leg, t) in by_angle:
            return m.p_load[leg, t] == by_angle[leg, t][0]
        return m.p_load[leg, t] == m.p_rated[leg, t] * factor(leg, t, p_terms[leg])

    def reactive_power(m: Model, leg: str, t: int) -> Expr:
        if switched and leg.startswith("capacitor:"):
            return Constraint.Skip
        if (leg, t) in by_angle:
            return m.q_load[leg, t] == by_angle[leg, t][1]
        return m.q_load[leg, t] == m.q_rated[leg, t] * factor(leg, t, q_terms[leg])

    m.load_p = Constraint(m.LOADS, m.STEPS, rule=real_power, doc="a leg's MW follow its voltage")
    m.load_q = Constraint(m.LOADS, m.STEPS, rule=reactive_power, doc="and so do its Mvar")


def _laws_by_angle(
    m: Model, problem: Problem, served: Callable[[str, int], Expr]
) -> dict[tuple[str, int], tuple[Expr, Expr]]:
    """P and Q of machines and fixed currents, in a model with exact phasors.

    Any other model takes a machine as a constant power, and a fixed current at its no-load angle.
    """
    legs, phasor = problem.circuit.legs, problem.formulation.voltage
    if problem.formulation.linear or phasor is None:
        return {}

    def voltage(key: str, t: int) -> Linear:
        return across(lambda node: phasor(m, node, t), *m.ends[key])

    laws = {}
    for t in m.STEPS:
        for leg, rated in legs.fixed_currents.items():
            key = legs.keys[leg]
            u = voltage(key, t) / rated
            p, q = (served(key, t) * part[key, t] for part in (m.p_rated, m.q_rated))
            laws[key, t] = p * u.real - q * u.imag, p * u.imag + q * u.real
        for machine in legs.machines:
            keys = [legs.keys[leg] for leg in machine.legs]
            power = sum(served(key, t) * m.p_rated[key, t] for key in keys) / 3
            drawn = _machine_powers(machine, [voltage(key, t) for key in keys], power)
            laws |= {(key, t): one for key, one in zip(keys, drawn)}
    return laws


def _machine_powers(machine: Machine, voltages: list[Linear], power: Expr) -> list[Expr]:
    """S = v conj(i) on each leg, where i = (G + jB) v1 + Y2 v2, and G |v1|^2 is the real power."""
    turns = machine.forward.tolist()
    positive: Any = sum(v * (turn.conjugate() / 3) for v, turn in zip(voltages, turns))
    negative: Any = sum(v * (turn / 3) for v, turn in zip(voltages, turns))
    g = power / (positive.real**2 + positive.imag**2)
    b, drawn = machine.susceptance(g), []
    for v, turn in zip(voltages, turns):
        v1, i2 = positive * turn, negative * (machine.negative * turn.conjugate())
        i_re, i_im = g * v1.real - b * v1.imag + i2.real, g * v1.imag + b * v1.real + i2.imag
        drawn.append((v.real * i_re + v.imag * i_im, v.imag * i_re - v.real * i_im))
    return drawn


def set_loads(m: Model, problem: Problem) -> None:
    """Put the schedule's powers into the parameters."""
    keys = problem.circuit.legs.keys[: problem.circuit.legs.passive]
    powers = {
        (key, t): power
        for t, row in enumerate(problem.schedule.power.tolist())
        for key, power in zip(keys, row)
    }
    m.p_rated.store_values({index: power.real for index, power in powers.items()}, check=False)
    m.q_rated.store_values({index: power.imag for index, power in powers.items()}, check=False)


def decide(m: Model, schedule: Schedule) -> Schedule:
    """The schedule with the parameters as they are now, since the user may have changed them."""
    power = schedule.power.copy()
    if m.context.handed_out:
        power[:, : len(m.LOADS)] = by_step(m, m.p_rated, m.q_rated)
    return shedding.decide(m, replace(schedule, power=power))


DEVICE = Device(add, decide, laws=("load_p", "load_q"))
