"""Voltage limits, ratings, unbalance, neutrals' voltages and sources' powers as constraints.

All but the first have a bound of 1, so that a row's excess is a share of its limit.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
from pyomo.core import Constraint

from ..circuit.contracts import KINDS
from ..circuit.limits import excesses, three_phase_buses
from ..circuit.state import State
from ..formulations.algebra import Linear, dot, variable
from ..formulations.base import Model, across, consumed
from .problem import Problem
from .quantities import current_product
from .registry import require_quantity
from .shapes import Key, new_block, rows, sides, variables, within_disc

Watched = Collection[tuple[str, int, int]]  # each limit's kind and number, and a step
ON_DEMAND = ("rating", "vn_max")  # the kinds that mostly do not bind, and can stay out until then
WATCH_ABOVE = 0.8  # of a limit
RATING_SIDES, OTHER_SIDES = 48, 32
LEAST_RADIUS = 1e-7  # stands for a limit of zero


def every_limit(problem: Problem) -> Watched:
    """All the limits that can stay out of a model until they are needed."""
    return {
        (kind, i, t)
        for kind in ON_DEMAND
        for i in range(len(problem.limits.gauges[kind].bound))
        for t in range(len(problem.schedule))
    }


def limits_to_watch(
    problem: Problem, states: list[State] | None = None, share: float = WATCH_ABOVE
) -> Watched:
    """Those of them that are used beyond a share, in these states or else at the first flows."""
    limits, found = problem.limits, set()
    if not (limits.ratings or limits.vn_max):
        return ()
    flows = [*enumerate(states or problem.first_flow)]
    if states is None and not problem.formulation.linear:  # for Ipopt, a second solve is dear
        flows += enumerate(problem.flow_at_full_output)
    for t, state in flows:
        excess = excesses(limits, state)
        for kind in ON_DEMAND:
            used = excess[kind] > (share - 1) * limits.gauges[kind].bound
            found |= {(kind, i, t) for i in np.flatnonzero(used).tolist()}
    return found


def add_limits(m: Model, problem: Problem, watched: Watched | None) -> None:
    """Add `m.limits`. Of the ratings and neutrals it has only the `watched`, if those are given."""
    block = new_block(m, "limits", "the network's limits")
    block.watched = set()
    _add_voltage_limits(m, problem)
    rows(block, "rating", "a branch's series current, over its rating, is at most 1")
    rows(block, "neutral_voltage", "a neutral's voltage to ground, over its limit, is at most 1")
    watch(m, every_limit(problem) if watched is None else watched)
    _add_contracts(m, problem)
    if problem.limits.unbalance is not None:
        _add_unbalance_limits(m, problem, max(problem.limits.unbalance, LEAST_RADIUS))


def _add_voltage_limits(m: Model, problem: Problem) -> None:
    """On |v|^2, or for a model whose voltage is a linear phasor, on that phasor."""
    probes, limits = problem.circuit.probes, problem.limits
    bounds = zip(*((limit * probes.nominal).tolist() for limit in (limits.v_min, limits.v_max)))
    ends = zip(map(problem.key, probes.start.tolist()), map(problem.key, probes.end.tolist()))
    places = dict(zip(map(".".join, limits.circuit.probe_places), zip(ends, bounds)))

    def voltage(block: Any, place: str, t: int) -> Any:
        (start, end), (low, high) = places[place]
        formulation = problem.formulation
        if formulation.reported_voltage is None:
            return low**2, formulation.v_squared(m, start, end, t), high**2
        u = across(m.reference.__getitem__, start, end)
        phasor = formulation.reported_voltage
        v = across(lambda node: phasor(m, node, t), start, end) * (abs(u) / u)
        if limits_squares(problem):
            return low**2, v.real**2 + v.imag**2, high**2
        return low, v.real, high

    m.limits.voltage = Constraint(
        list(places), m.STEPS, rule=voltage, doc="v_min^2 <= |v|^2 <= v_max^2"
    )


def limits_squares(problem: Problem) -> bool:
    """Whether the voltage limits are on |v|^2. One model is linear in |v| itself."""
    return problem.formulation.reported_voltage is None or problem.formulation.angle is not None


def limit_key(problem: Problem, kind: str, i: int) -> str:
    """The name of a rating or a neutral in the model: 'line:650632.a', or 'house.n'."""
    circuit = problem.limits.circuit
    if kind == "rating":
        return circuit.link_keys[problem.limits.ratings[i].links[0]]
    return circuit.node_keys[problem.limits.gauges[kind].rows.indices[i]]


def watch(m: Model, wanted: Iterable[tuple[str, int, int]]) -> bool:
    """Add these ratings and limits on neutrals. True if the model did not have them all."""
    problem, new = m.problem, sorted(set(wanted) - m.limits.watched)
    for kind, i, t in new:
        limit = m.limits.rating if kind == "rating" else m.limits.neutral_voltage
        if limit.active:
            add = _add_rating if kind == "rating" else _add_neutral_limit
            add(m, problem, i, (limit_key(problem, kind, i), t))
    m.limits.watched.update(new)
    return bool(new)


def _add_rating(m: Model, problem: Problem, i: int, key: Key) -> None:
    rating, formulation, t = problem.limits.ratings[i], problem.formulation, key[1]
    links = [problem.limits.circuit.link_keys[k] for k in rating.links]
    if not formulation.current:
        squared = sum(current_product(m, formulation, k, j, t) for k in links for j in links)
        m.limits.rating[key] = squared / rating.current**2 <= 1
        return
    if links[0] in m.LINKS:
        share = dot([(link, 1 / rating.current) for link in links], formulation.current, m, t)
    else:
        share = _reduced_away(m, problem, key, problem.limits.gauges["rating"].rows[[i]])
    within_disc(m.limits.rating, key, share, 1, RATING_SIDES * formulation.linear)


def _add_neutral_limit(m: Model, problem: Problem, i: int, key: Key) -> None:
    gauge, formulation = problem.limits.gauges["vn_max"], problem.formulation
    radius = max(float(gauge.bound[i]), LEAST_RADIUS)
    if problem.reduction:
        share = _reduced_away(m, problem, key, gauge.rows[[i]] / radius)
    else:
        assert formulation.voltage
        share = formulation.voltage(m, *key) / radius
    within_disc(m.limits.neutral_voltage, key, share, 1, OTHER_SIDES * formulation.linear)


def _reduced_away(m: Model, problem: Problem, key: Key, row: Any) -> Linear:
    """A neutral's voltage or current, which a reduced model lacks, from the powers of the legs."""
    assert problem.reduction
    weights = problem.reduction.by_leg_power(row).conj()
    used = np.flatnonzero(abs(weights) > 1e-9 * abs(weights).max(initial=0)).tolist()
    terms = [(problem.circuit.legs.keys[leg], complex(weights[leg])) for leg in used]
    total = dot(terms, consumed, m, key[1]).conjugate()
    value = variables(m.limits, "neutral", "a neutral's voltage or current, over its limit")
    law = rows(m.limits, "neutral_law", "what the legs' currents make it, at no-load voltages")
    law[*key, "re"], law[*key, "im"] = (
        value[*key, "re"] == total.real,
        value[*key, "im"] == total.imag,
    )
    return variable(value[*key, "re"], value[*key, "im"])


def _add_contracts(m: Model, problem: Problem) -> None:
    """A limit on real power is like a polygon with one side."""
    links = list(m.SOURCES)
    for contract, t in product(problem.limits.contracts, m.STEPS):
        limit = rows(m.limits, contract.kind, f"a source's {KINDS[contract.kind]}, as a share")
        p, q = (
            sum(part[links[i], t] for i in contract.links) / contract.size
            for part in (m.p_source, m.q_source)
        )
        if contract.kind != "kva":
            limit[contract.source, t, 0] = (
                1 + contract.sign * (p - contract.limit / contract.size) <= 1
            )
        elif not (problem.formulation.linear or problem.formulation.cones):
            limit[contract.source, t] = p**2 + q**2 <= 1
        else:
            for side, (turn, reach) in enumerate(sides(RATING_SIDES)):
                limit[contract.source, t, side] = turn.real * p - turn.imag * q <= reach


def _add_unbalance_limits(m: Model, problem: Problem, most: float) -> None:
    """A linear model takes |V1| as V1's part along the direction that it starts in."""
    formulation, circuit = problem.formulation, problem.circuit
    require_quantity(formulation, "voltage", "a limit on unbalance")
    assert formulation.voltage
    limit = rows(m.limits, "unbalance", "|V2|, over the share that is allowed, is at most |V1|")
    for t in m.STEPS:
        start = circuit.reference if formulation.lossless else problem.operating_point[t].voltage
        for bus in circuit.derived(three_phase_buses):
            keys = [problem.key(node) for node in bus.nodes]
            v1, v2 = (
                dot(zip(keys, weights.tolist()), formulation.voltage, m, t)
                for weights in (bus.positive, bus.negative / most)
            )
            if formulation.linear:
                along = complex(bus.positive @ start[bus.nodes])
                within_disc(limit, (bus.name, t), v2, (v1 * abs(along) / along).real, OTHER_SIDES)
            else:
                limit[bus.name, t] = v2.real**2 + v2.imag**2 <= v1.real**2 + v1.imag**2


def discs(m: Model) -> Iterator[Any]:
    """The constraints of the limits whose bound is 1."""
    for name in ("rating", "neutral_voltage", "unbalance", *KINDS):
        if (limit := m.limits.component(name)) is not None:
            yield limit
