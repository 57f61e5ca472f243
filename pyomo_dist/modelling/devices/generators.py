"""Generators and inverters: ranges, apparent power, power factor, and control of the voltage."""

from dataclasses import replace
from math import acos, inf, isnan, sqrt, tan
from typing import Any

import numpy as np
from pyomo.core import Block, NonNegativeReals, Param, Var

from ...circuit.circuit import BASE_KVA
from ...circuit.laws import (
    kvar_per_kw,
    real_range,
    volt_watt_curves,
)
from ...circuit.schedule import Schedule
from ...errors import InputError, Unsupported
from ...formulations.algebra import variable
from ...formulations.base import Expr, Model
from ...tables.table import Row
from ..problem import Problem
from ..shapes import Key, new_block, rows, within_disc
from .base import Device, by_step
from .output_ranges import OVER_TIME, follows_voltage, inverter_limits, leg_ranges
from .voltage_control import add_volt_watt, add_voltage_control

SIDES = 32  # of the polygon that a linear model takes for an inverter's circle


def sized(problem: Problem) -> dict[str, Row]:
    """The generators whose size hosting capacity decides: those whose real power may vary."""
    if not problem.sizes_generators:
        return {}
    legs = problem.circuit.legs
    units = [legs.row[i] for i, *_ in legs.elements("generator").values()]
    return {row.name: row for row in units if max(real_range(row)[0], 0) < real_range(row)[1]}


def add(m: Model, problem: Problem) -> None:
    """Add the generators' sizes, what they have available, and their limits."""
    scalable = sized(problem)
    m.size = Var(list(scalable), within=NonNegativeReals, initialize=1, doc="times the case's size")
    m.available = Param(m.GENERATORS, m.STEPS, mutable=True, doc="the most MW that a leg may give")
    add_limits(m, problem)


def add_limits(m: Model, problem: Problem) -> None:
    """Add the limits of every generator and storage inverter, for the problem's schedule."""
    legs, scalable = problem.circuit.legs, sized(problem)
    new_block(m, "generators", "the limits of generators, and of the storage units' inverters")
    units = legs.elements("generator", *OVER_TIME)
    for t in m.STEPS:
        for name, members in units.items():
            for leg in members:
                (_add_sized_leg if name in scalable else _add_leg)(m, problem, leg, t)
                m.available[legs.keys[leg], t] = leg_ranges(problem, leg, t)[0][1]
            if problem.objective and legs.row[members[0]].equal_phases:
                _add_equal_phases(m, problem, members, t, is_sized=name in scalable)
    if problem.has_network:
        add_voltage_control(m, problem)
    add_volt_watt(m, problem)


def _add_equal_phases(
    m: Model, problem: Problem, members: list[int], t: int, is_sized: bool
) -> None:
    """Tie the outputs that are free. A needless equation would leave Ipopt short of freedom."""
    legs = problem.circuit.legs
    _, (q_low, q_high) = leg_ranges(problem, members[0], t)
    outputs = {} if is_sized else {"p": m.p_gen}
    row = legs.row[members[0]]
    if isnan(kvar_per_kw(row)) and not (follows_voltage(row) or q_low == q_high):
        outputs["q"] = m.q_gen
    first, *others = (legs.keys[leg] for leg in members)
    for part, output in outputs.items():
        low, high = output[first, t].bounds
        for key in others if low is None or low != high else ():
            tie = rows(m.generators, "equal_phases", "a leg gives what its unit's first leg does")
            tie[key, t, part] = output[key, t] == output[first, t]


def _add_leg(m: Model, problem: Problem, leg: int, t: int) -> None:
    legs = problem.circuit.legs
    row, key = legs.row[leg], (legs.keys[leg], t)
    p, q = m.p_gen[key], m.q_gen[key]
    (p_low, p_high), q.bounds, radius = inverter_limits(problem, leg, t)
    p.bounds = p_low, p_high
    if radius:
        limit = rows(m.generators, "apparent_power", "p^2 + q^2 is within the leg's share of kva")
        span = p_low / radius, p_high / radius
        within_disc(limit, key, variable(p, q), radius, SIDES * problem.formulation.linear, span)
    if problem.objective and legs.kind[leg] == "generator":
        if p_low < 0 < p_high and not isnan(row.pf_min):
            raise Unsupported(f"generator {row.name!r}: pf_min needs real power of one sign")
        limit_power_factor(m.generators, key, row, p if p_high > 0 else -p, q)
        _fix_power_factor(m, key, row)


def _add_sized_leg(m: Model, problem: Problem, leg: int, t: int) -> None:
    """The leg gives all that is available, and each of its limits grows with its size."""
    legs = problem.circuit.legs
    row, key = legs.row[leg], (legs.keys[leg], t)
    if follows_voltage(row) or row.volt_watt:
        column = "volt_watt" if row.volt_watt else "volt_var" if row.volt_var else "vm_pu"
        raise Unsupported(
            f"hosting-capacity cannot size generator {row.name!r}, which has {column}"
        )
    p, q, size = m.p_gen[key], m.q_gen[key], m.size[row.name]
    (_, p_high), (q_low, q_high) = leg_ranges(problem, leg, t)
    if real_range(row)[1] == inf:
        raise InputError(f"hosting-capacity needs a finite p_max_kw to size generator {row.name!r}")
    if row.kva < inf:
        radius = row.kva / BASE_KVA / int(legs.count[leg])
        p_high = min(p_high, radius)
        spare = sqrt(radius**2 - p_high**2)
        q_low, q_high = max(q_low, -spare), min(q_high, spare)
    scaled = rows(m.generators, "sized_output", "a leg's output and limits grow with its size")
    scaled[*key, "p"] = p == p_high * size
    if q_low == q_high == 0:
        q.bounds = 0, 0
    elif q_low == q_high:
        scaled[*key, "q"] = q == q_low * size
    if -inf < q_low < q_high:
        scaled[*key, "least q"] = q >= q_low * size
    if q_low < q_high < inf:
        scaled[*key, "most q"] = q <= q_high * size
    limit_power_factor(m.generators, key, row, p, q)
    _fix_power_factor(m, key, row)


def _fix_power_factor(m: Model, key: Key, row: Row) -> None:
    if not isnan(ratio := kvar_per_kw(row)):
        law = rows(m.generators, "fixed_power_factor", "q = kvar_per_kw p")
        law[key] = m.q_gen[key] == ratio * m.p_gen[key]


def limit_power_factor(block: Block, key: Key, row: Row, p_magnitude: Expr, q: Expr) -> None:
    """Keep a leg within its unit's pf_min, if it has one."""
    if not isnan(row.pf_min):
        limit = rows(block, "power_factor", "|q| <= |p| tan(acos(pf_min))")
        limit[*key, "most"] = q <= tan(acos(row.pf_min)) * p_magnitude
        limit[*key, "least"] = q >= -tan(acos(row.pf_min)) * p_magnitude


def decide(m: Model, schedule: Schedule) -> Schedule:
    """The schedule with the outputs of every generating leg, the user's injections among them."""
    power = np.hstack([schedule.power[:, : len(m.LOADS)], -by_step(m, m.p_gen, m.q_gen)])
    # A unit that only its curve holds down keeps its set point, and the replay follows the curve.
    for leg in volt_watt_curves(m.problem.circuit.legs) if m.problem.has_network else ():
        least = [leg_ranges(m.problem, leg, t)[0][0] for t in m.STEPS]
        power.real[:, leg] = np.minimum(power.real[:, leg], np.negative(least))
    return replace(schedule, power=power)


def report(m: Model) -> dict[str, Any]:
    """The sizes that hosting capacity chose."""
    return {"sizes": {name: size.value for name, size in m.size.items()}}


DEVICE = Device(
    add,
    decide,
    laws=("generators.volt_var", "generators.volt_watt", "generators.holds_voltage"),
    report=report,
)
