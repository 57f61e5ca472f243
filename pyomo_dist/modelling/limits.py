"""The network's limits as constraints, each kind by its shape.

All but the voltages have a bound of 1, so that a row's excess is a share of its limit. Lazy limits
seldom bind, and a solve leaves them out until they come near.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import singledispatch
from itertools import product

import numpy as np
from pyomo.core import Constraint

from ..circuit.circuit import Sparse
from ..circuit.limits.kind import Kind, Powers, Ratios
from ..circuit.limits.neutral_voltage import NeutralVoltages
from ..circuit.limits.ratings import Ratings
from ..circuit.limits.source_power import SourcePowers
from ..circuit.state import State
from ..formulations.algebra import Linear, dot, variable
from ..formulations.base import Expr, Model, across, consumed
from .context import context_of
from .problem import Problem
from .quantities import current_product
from .registry import require_quantity
from .shapes import Key, new_block, rows, sides, variables, within_disc

LimitSteps = Collection[tuple[int, int]]  # each limit's number, and a step
NEAR = 0.2  # the share of a lazy limit that is left when it joins a model
RATING_SIDES, OTHER_SIDES = 48, 32


def lazy_limits(problem: Problem) -> LimitSteps:
    """All the limits that can stay out of a model until they are needed."""
    numbers = np.flatnonzero(problem.limits.is_lazy).tolist()
    return set(product(numbers, range(len(problem.schedule))))


def near_limits(
    problem: Problem, states: Sequence[State] | None = None, room: float = NEAR
) -> LimitSteps:
    """Those of them with less room than that, in these states or else at the first flows."""
    limits = problem.limits
    if not limits.is_lazy.any():
        return ()
    flows = [*enumerate(states or problem.first_flow)]
    if states is None and not problem.formulation.linear:  # for Ipopt, a second solve is dear
        flows += enumerate(problem.flow_at_full_output)
    least = -room - problem.margins
    return {
        (k, t)
        for t, state in flows
        for k in np.flatnonzero(limits.is_lazy & (limits.excess(state) > least[t])).tolist()
    }


def add_limits(m: Model, problem: Problem, lazy: LimitSteps | None) -> None:
    """Add `m.limits`, with these of the lazy limits, or else with all."""
    block, limits = new_block(m, "limits", "the network's limits"), problem.limits
    _add_voltage_limits(m, problem)
    for always in (Ratings, NeutralVoltages):  # which a user's code may expect to find
        rows(block, always.constraint, always.doc)
    for kind in limits.kinds.values():
        if kind.constraint != "voltage":
            rows(block, kind.constraint, kind.doc)
            for i, t in () if kind.is_lazy else product(range(len(kind)), m.STEPS):
                _add(kind, i, m, (kind.label(i).key, t))
    add_lazy_limits(m, lazy_limits(problem) if lazy is None else lazy)


def add_lazy_limits(m: Model, wanted: Iterable[tuple[int, int]]) -> bool:
    """Add these. True if the model did not have them all."""
    present = context_of(m).lazy_limits
    new = sorted(set(wanted) - present)
    for number, t in new:
        kind, i = m.problem.limits.locate(number)
        if m.limits.component(kind.constraint).active:
            _add(kind, i, m, (kind.label(i).key, t))
    present.update(new)
    return bool(new)


def in_shares(m: Model) -> Iterator[tuple[Kind, Constraint]]:
    """The kinds of limit whose rows have a bound of 1, each with its constraint."""
    for kind in m.problem.limits.kinds.values():
        limit = m.limits.component(kind.constraint)
        if kind.constraint != "voltage" and limit is not None:
            yield kind, limit


def _add_voltage_limits(m: Model, problem: Problem) -> None:
    """On |v|^2, or for a model whose voltage is a linear phasor, on that phasor."""
    probes, limits = problem.circuit.probes, problem.limits
    bounds = zip(*((limit * probes.nominal).tolist() for limit in (limits.v_min, limits.v_max)))
    ends = zip(map(problem.key, probes.start.tolist()), map(problem.key, probes.end.tolist()))
    places = dict(zip(map(".".join, limits.circuit.probe_places), zip(ends, bounds)))

    def voltage(block: Model, place: str, t: int) -> Expr:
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

    doc = limits.kinds["v_max"].doc
    m.limits.voltage = Constraint(list(places), m.STEPS, rule=voltage, doc=doc)


def limits_squares(problem: Problem) -> bool:
    """Whether the voltage limits are on |v|^2. One model is linear in |v| itself."""
    return problem.formulation.reported_voltage is None or problem.formulation.angle is not None


@singledispatch
def _add(kind: Kind, i: int, m: Model, key: Key) -> None:
    """|row x| <= bound. A model with only the squares of currents can still have a rating."""
    formulation, limit = m.problem.formulation, m.limits.component(kind.constraint)
    if formulation.current or kind.currents is None:
        polygon = (OTHER_SIDES if kind.currents is None else RATING_SIDES) * formulation.linear
        within_disc(limit, key, _phasor(m, kind.rows, i, key) / float(kind.size[i]), 1, polygon)
        return
    links, t = _terms(m.problem, kind.rows, i)[1], key[1]
    products = (
        (a * b).real * current_product(m, formulation, k, j, t) for k, a in links for j, b in links
    )
    limit[key] = sum(products) <= 1


@_add.register
def _add_ratio(kind: Ratios, i: int, m: Model, key: Key) -> None:
    """A linear model takes the divisor as its part along the direction that it starts in."""
    problem, limit = m.problem, m.limits.component(kind.constraint)
    require_quantity(problem.formulation, "voltage", f"a limit on {kind.name}")
    above = _phasor(m, kind.above, i, key) / float(kind.size[i])
    below = _phasor(m, kind.below, i, key)
    if problem.formulation.linear:
        start = _at_start(problem, kind.below, i, key[1])
        within_disc(limit, key, above, (below * abs(start) / start).real, OTHER_SIDES)
    else:
        limit[key] = above.real**2 + above.imag**2 <= below.real**2 + below.imag**2


@_add.register
def _add_power(kind: Powers, i: int, m: Model, key: Key) -> None:
    """|V|^2 |I|^2 <= 1; in a linear model, S = V0 conj(I) + (V - V0) conj(I0) is in a polygon."""
    problem, limit = m.problem, m.limits.component(kind.constraint)
    formulation, t = problem.formulation, key[1]
    require_quantity(formulation, "current", "a limit on a branch's kVA")
    if _terms(problem, kind.volts, i)[0][0][0] not in m.NODES:
        return  # a neutral that is reduced away has no voltage, and so no power
    amps, start = _phasor(m, kind.amps, i, key), _at_start(problem, kind.volts, i, t)
    weight = float(kind.weights[i, i])
    if not formulation.linear:
        volts = _phasor(m, kind.volts, i, key) * weight
        limit[key] = (volts.real**2 + volts.imag**2) * (amps.real**2 + amps.imag**2) <= 1
        return
    power = start * amps.conjugate()
    if not formulation.lossless:
        change = _phasor(m, kind.volts, i, key) - start
        power += change * _at_start(problem, kind.amps, i, t).conjugate()
    within_disc(limit, key, weight * power, 1, RATING_SIDES)


@_add.register
def _add_source_power(kind: SourcePowers, i: int, m: Model, key: Key) -> None:
    """A limit on kW or kvar is like a polygon with one side."""
    formulation, limit, t = m.problem.formulation, m.limits.component(kind.constraint), key[1]
    links = list(m.SOURCES)
    powers = [
        (weight, m.p_source[links[k], t], m.q_source[links[k], t])
        for k, weight in _entries(kind.weights, i)
    ]
    real = sum(c.real * p - c.imag * q for c, p, q in powers)
    imag = sum(c.real * q + c.imag * p for c, p, q in powers)
    if not kind.is_magnitude:
        limit[*key, 0] = 1 + kind.sign * (real - float(kind.bound[i])) <= 1
    elif not (formulation.linear or formulation.cones):
        limit[key] = real**2 + imag**2 <= 1
    else:
        for side, (turn, reach) in enumerate(sides(RATING_SIDES)):
            limit[*key, side] = turn.real * real - turn.imag * imag <= reach


def _entries(matrix: Sparse, i: int) -> list[tuple[int, complex]]:
    span = slice(*matrix.indptr[i : i + 2])
    return list(zip(matrix.indices[span].tolist(), matrix.data[span].tolist()))


def _terms(problem: Problem, matrix: Sparse, i: int) -> tuple[list[tuple[str, complex]], ...]:
    """A row over x = [V; I], as its factors on nodes and its factors on links."""
    circuit, entries = problem.limits.circuit, _entries(matrix, i)
    count = len(circuit.nodes)
    return (
        [(circuit.node_keys[k], factor) for k, factor in entries if k < count],
        [(circuit.link_keys[k - count], factor) for k, factor in entries if k >= count],
    )


def _at_start(problem: Problem, matrix: Sparse, i: int, t: int) -> complex:
    """A row over x where the model is linearised: at no load, or at the operating point."""
    circuit = problem.limits.circuit
    if problem.formulation.lossless:
        x = np.append(circuit.reference, 0 * circuit.emf)
    else:
        x = problem.first_flow[t].x
    return complex(sum(factor * x[k] for k, factor in _entries(matrix, i)))


def _phasor(m: Model, matrix: Sparse, i: int, key: Key) -> Linear:
    """A row over x, in the model's variables. One without phasors has the voltages of no load."""
    formulation, t = m.problem.formulation, key[1]
    nodes, links = _terms(m.problem, matrix, i)
    live = [(node, factor) for node, factor in nodes if node in m.NODES]
    if any(link not in m.LINKS for link, _ in links) or not (live or links):
        return _reduced_away(m, key, matrix[[i]])
    series = dot(links, formulation.current, m, t)
    if formulation.voltage:
        return series + dot(live, formulation.voltage, m, t)
    return series + sum(factor * m.reference[node] for node, factor in live)


def _reduced_away(m: Model, key: Key, row: Sparse) -> Linear:
    """A neutral's voltage or current, which a reduced model lacks, from the powers of the legs."""
    weights = m.problem.reduction.by_leg_power(row).conj()
    used = np.flatnonzero(abs(weights) > 1e-9 * abs(weights).max(initial=0)).tolist()
    terms = [(m.problem.circuit.legs.keys[leg], complex(weights[leg])) for leg in used]
    total = dot(terms, consumed, m, key[1]).conjugate()
    value = variables(m.limits, "neutral", "a neutral's voltage, or its current over its rating")
    law = rows(m.limits, "neutral_law", "what the legs' currents make it, at no-load voltages")
    law[*key, "re"] = value[*key, "re"] == total.real
    law[*key, "im"] = value[*key, "im"] == total.imag
    return variable(value[*key, "re"], value[*key, "im"])
