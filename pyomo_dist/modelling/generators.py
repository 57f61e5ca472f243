"""Generators and inverters: ranges, apparent power, power factor, equal phases and volt-var."""

from math import acos, inf, isnan, sqrt, tan
from typing import Any

from pyomo.core import NonNegativeReals, Var

from ..circuit.circuit import BASE_KVA, Array
from ..circuit.legs import volt_var_curves
from ..errors import InputError, Unsupported
from ..formulations.algebra import variable
from ..formulations.base import Model
from .loads import dependence
from .problem import Problem
from .shapes import new_block, on_curve, within_disc

Range = tuple[float, float]


class OverRating(InputError):
    """A unit's least output is more than its inverter can carry."""


def real_range(row: Any) -> Range:
    """The kW that an OPF may choose between. With no limits, a generator stays at its set point."""
    if hasattr(row, "kwh"):
        return -row.p_max_kw if isnan(row.p_min_kw) else row.p_min_kw, row.p_max_kw
    if isnan(row.p_max_kw):
        low = row.p_kw if isnan(row.p_min_kw) else row.p_min_kw
        return low, max(low, row.p_kw)
    return min(0, row.p_max_kw) if isnan(row.p_min_kw) else row.p_min_kw, row.p_max_kw


def reactive_range(row: Any) -> Range:
    """The kvar that an OPF may choose between. One limit stands for both signs."""
    low, high = row.q_min_kvar, row.q_max_kvar
    if isnan(low) and isnan(high):
        return (row.q_kvar,) * 2 if isnan(row.kva) and isnan(row.pf_min) else (-inf, inf)
    return -abs(high) if isnan(low) else low, abs(low) if isnan(high) else high


def sized(problem: Problem) -> dict[str, Any]:
    """The generators whose size hosting capacity decides: those whose real power may vary."""
    legs = problem.circuit.legs
    rows = [legs.row[i] for i, *_ in legs.elements("generator").values()]
    return {
        row.name: row
        for row in rows
        if problem.sizes_generators and max(real_range(row)[0], 0) < real_range(row)[1]
    }


def leg_ranges(problem: Problem, leg: int, t: int) -> tuple[Range, Range]:
    """A leg's real and reactive ranges in per unit. In a power flow both are its set point."""
    legs, schedule = problem.circuit.legs, problem.schedule
    row, setting = legs.row[leg], -complex(schedule.power[t, leg])
    if not problem.objective:
        return (setting.real,) * 2, (-inf, inf) if row.volt_var else (setting.imag,) * 2
    per_leg = 1 / BASE_KVA / int(legs.count[leg])
    available = float(schedule.available[t, leg - legs.passive])
    p_low, p_high = sorted(limit * available * per_leg for limit in real_range(row))
    if legs.kind[leg] == "storage" and not schedule.timed:
        p_low = p_high = setting.real  # one moment gives no worth to stored energy
    q_low, q_high = (limit * per_leg for limit in reactive_range(row))
    return (p_low, p_high), (-inf, inf) if row.volt_var else (q_low, q_high)


def add_generators(m: Model, problem: Problem) -> None:
    """Add the limits of every generator and storage inverter."""
    legs, scalable = problem.circuit.legs, sized(problem)
    new_block(m, "generators")
    m.size = Var(list(scalable), within=NonNegativeReals, initialize=1, doc="times the case's size")
    curves = volt_var_curves(legs)
    for t in m.STEPS:
        for name, members in legs.elements("generator", "storage").items():
            for leg in members:
                if name in scalable:
                    _add_sized_leg(m, problem, leg, t)
                else:
                    _add_leg(m, problem, leg, t)
                if leg in curves:
                    _add_volt_var(m, problem, legs.keys[leg], t, *curves[leg])
            if problem.objective and legs.row[members[0]].equal_phases:
                _add_equal_phases(m, problem, members, t, is_sized=name in scalable)


def _add_volt_var(
    m: Model, problem: Problem, key: str, t: int, voltages: Array, outputs: Array
) -> None:
    """A model in squared voltages takes the curve through the same corners, in u^2."""
    exponent = 2 if problem.formulation.lossless else 1
    u = dependence(m, problem, key, t, [(1, exponent)])
    m.generators.rules.add(
        m.q_gen[key, t] == on_curve(m.generators, problem, u, voltages**exponent, outputs)
    )


def _add_equal_phases(
    m: Model, problem: Problem, members: list[int], t: int, is_sized: bool
) -> None:
    """Tie the outputs that are free. A needless equation would leave Ipopt short of freedom."""
    legs = problem.circuit.legs
    _, (q_low, q_high) = leg_ranges(problem, members[0], t)
    outputs = [] if is_sized else [m.p_gen]
    outputs += [] if legs.row[members[0]].volt_var or q_low == q_high else [m.q_gen]
    for output in outputs:
        first, *others = (output[legs.keys[leg], t] for leg in members)
        for other in others if first.lb is None or first.lb != first.ub else ():
            m.generators.rules.add(other == first)


def _add_leg(m: Model, problem: Problem, leg: int, t: int) -> None:
    legs = problem.circuit.legs
    row, key = legs.row[leg], legs.keys[leg]
    p, q = m.p_gen[key, t], m.q_gen[key, t]
    (p_low, p_high), (q_low, q_high) = leg_ranges(problem, leg, t)
    if problem.objective and not isnan(row.kva):
        radius = row.kva / BASE_KVA / int(legs.count[leg])
        if max(p_low, -p_high, 0) ** 2 + max(q_low, -q_high, 0) ** 2 > radius**2 * (1 + 1e-9):
            raise OverRating(f"{legs.kind[leg]} {row.name!r} must run above its {row.kva:g} kVA")
        p_low, p_high = (min(max(bound, -radius), radius) for bound in (p_low, p_high))
        if p_low == p_high:  # then the disc is just a range of q, and exactly so
            spare = sqrt(max(radius**2 - p_low**2, 0))
            q_low, q_high = min(max(q_low, -spare), q_high), max(min(q_high, spare), q_low)
        elif max(-p_low, p_high) ** 2 + max(-q_low, q_high) ** 2 > radius**2:
            q_low, q_high = max(q_low, -radius), min(q_high, radius)
            span = p_low / radius, p_high / radius
            within_disc(m.generators, problem, (key, t), variable(p, q), radius, span)
    p.bounds, q.bounds = (p_low, p_high), (q_low, q_high)
    if problem.objective and legs.kind[leg] == "generator":
        if p_low < 0 < p_high and not isnan(row.pf_min):
            raise Unsupported(f"generator {row.name!r}: pf_min needs real power of one sign")
        limit_power_factor(m.generators, row, p if p_high > 0 else -p, q)


def _add_sized_leg(m: Model, problem: Problem, leg: int, t: int) -> None:
    """The leg gives all that is available, and each of its limits grows with its size."""
    legs, rules = problem.circuit.legs, m.generators.rules
    row, key = legs.row[leg], legs.keys[leg]
    if row.volt_var:
        raise Unsupported(
            f"hosting-capacity cannot size generator {row.name!r}, which has volt_var"
        )
    p, q, size = m.p_gen[key, t], m.q_gen[key, t], m.size[row.name]
    (_, p_high), (q_low, q_high) = leg_ranges(problem, leg, t)
    if not isnan(row.kva):
        radius = row.kva / BASE_KVA / int(legs.count[leg])
        p_high = min(p_high, radius)
        spare = sqrt(radius**2 - p_high**2)
        q_low, q_high = max(q_low, -spare), min(q_high, spare)
    rules.add(p == p_high * size)
    if q_low == q_high == 0:
        q.bounds = 0, 0
    elif q_low == q_high:
        rules.add(q == q_low * size)
    elif q_high < inf:
        rules.add(q >= q_low * size)
        rules.add(q <= q_high * size)
    limit_power_factor(m.generators, row, p, q)


def limit_power_factor(block: Any, row: Any, p_magnitude: Any, q: Any) -> None:
    """|q| <= |p| tan(acos(pf_min))."""
    if not isnan(row.pf_min):
        block.rules.add(q <= tan(acos(row.pf_min)) * p_magnitude)
        block.rules.add(q >= -tan(acos(row.pf_min)) * p_magnitude)
