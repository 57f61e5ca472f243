"""Loads and capacitors: what each leg draws, from the voltage across it."""

from typing import Any

from pyomo.core import Constraint, Param

from ..formulations.base import Expr, Model
from .problem import Problem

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


def add_loads(m: Model, problem: Problem) -> None:
    """Add each leg's law. The powers at rated voltage are mutable parameters."""
    switched = "capacitors" in problem.controls
    p_terms, q_terms = load_terms(problem)

    def real_power(m: Model, leg: str, t: int) -> Any:
        return m.p_load[leg, t] == m.p_rated[leg, t] * dependence(m, problem, leg, t, p_terms[leg])

    def reactive_power(m: Model, leg: str, t: int) -> Any:
        if switched and leg.startswith("capacitor:"):
            return Constraint.Skip
        return m.q_load[leg, t] == m.q_rated[leg, t] * dependence(m, problem, leg, t, q_terms[leg])

    m.p_rated = Param(m.LOADS, m.STEPS, mutable=True, doc="MW at rated voltage")
    m.q_rated = Param(m.LOADS, m.STEPS, mutable=True, doc="Mvar at rated voltage")
    set_loads(m, problem)
    m.load_p = Constraint(m.LOADS, m.STEPS, rule=real_power)
    m.load_q = Constraint(m.LOADS, m.STEPS, rule=reactive_power)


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
