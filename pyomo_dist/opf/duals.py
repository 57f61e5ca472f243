"""A solver's duals as prices at the nodes, and as a table of the limits that bind."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..backends.matrices import Matrices
from ..circuit.circuit import BASE_KVA, Array
from ..circuit.limits import Limits, rating_units
from ..circuit.state import State
from ..formulations.base import Model
from ..modelling.builder import name_in, own_constraints
from ..modelling.limits import discs, limit_key, limits_squares
from .exact_point import step_of

BINDING = 1e-6  # the room that a limit may have left
Dual = tuple[str, str, int, float, str]  # constraint, key, step, dual, unit


def prices(m: Model, matrices: Matrices, duals: Array, states: list[State]) -> Array | None:
    """By step and probe, per kWh + j per kvarh, from the duals of the nodes' balances."""
    problem = m.problem
    if m.component("balance") not in matrices.spans:
        return None
    span = matrices.spans[m.balance]
    found = dict(zip(map(id, matrices.members[span]), duals[span]))
    if len(found) == 2 * len(m.NODES) * len(m.STEPS):
        parts = np.array(list(found.values()))
    else:
        rows = ((node, t, part) for node in m.NODES for t in m.STEPS for part in ("re", "im"))
        parts = np.array(
            [found.get(id(m.balance[row]), 0) if row in m.balance else 0 for row in rows]
        )
    by_node = np.vstack(
        [parts.astype(float).view(complex).reshape(len(m.NODES), -1), np.zeros(len(states))]
    )
    probes = (problem if problem.reduction else problem.real).circuit.probes
    kept = problem.reduction.nodes if problem.reduction else slice(None)
    by_step = []
    for t, state in enumerate(states):
        exact = problem.formulation.linear and not problem.formulation.lossless
        voltage = np.append(problem.operating_point[t].voltage if exact else state.carrier[kept], 0)
        ends = probes.start, probes.end
        slope = problem.formulation.price(
            *(by_node[k, t] for k in ends), *(voltage[k] for k in ends)
        )
        by_step.append(matrices.sense * slope / BASE_KVA / problem.schedule.duration[t])
    return np.array(by_step)


def own_duals(m: Model, matrices: Matrices, duals: Array) -> Iterator[Dual]:
    """The objective's slope in the right-hand side of each of the user's constraints."""
    rows = list(own_constraints(m))
    found = dict(zip(map(id, matrices.members), duals.tolist())) if rows else {}
    for row in rows:
        index, step = row.index(), step_of(m, row)
        parts = [] if index is None else list(index) if isinstance(index, tuple) else [index]
        if step >= 0:
            parts.pop(len(parts) - 1 - parts[::-1].index(step))
        key, dual = ", ".join(map(str, parts)), matrices.sense * found.get(id(row), 0.0) + 0.0
        yield name_in(m, row.parent_component()), key, step, dual, "per unit of its right side"


def limit_duals(m: Model, matrices: Matrices, duals: Array, x: Array) -> Iterator[Dual]:
    """The objective's slope in each limit that binds, as the user gives that limit."""
    problem, rows = m.problem, matrices.rows_at(x)[:-1]
    room = np.minimum(rows - matrices.row_lower, matrices.row_upper - rows)
    binds = (room < BINDING) & (abs(duals) > 1e-9 * abs(duals).max(initial=0))
    slopes: dict[tuple[str, str, int], float] = defaultdict(float)
    for limit in (m.limits.voltage, *discs(m)):
        span = matrices.spans.get(limit, slice(0, 0))
        for k in (span.start + np.flatnonzero(binds[span])).tolist():
            row, dual = matrices.members[k], matrices.sense * float(duals[k])
            place, t, *side = row.index()
            if limit is m.limits.voltage:  # to a slope in the limit's logarithm, as for the discs
                kind, bound = ("v_max", row.ub) if duals[k] < 0 else ("v_min", row.lb)
                slopes[kind, place, t] += dual * bound * (2 if limits_squares(problem) else 1)
            else:
                kind = {"neutral_voltage": "vn_max"}.get(limit.local_name, limit.local_name)
                slopes[kind, place, t] += dual * ((row.ub or 1) if side else 2)
    numbers = _numbers(problem) if slopes else {}
    for (kind, place, t), slope in slopes.items():
        yield limit_dual(problem.limits, kind, numbers.get((kind, place), 0), place, t, slope)


def _numbers(problem: Any) -> dict[tuple[str, str], int]:
    """Each limit's number, by its kind and its key in the model."""
    places = [".".join(place) for place in problem.limits.circuit.probe_places]
    numbers = {(kind, place): i for kind in ("v_min", "v_max") for i, place in enumerate(places)}
    for kind in ("rating", "vn_max"):
        count = len(problem.limits.gauges[kind].bound)
        numbers |= {(kind, limit_key(problem, kind, i)): i for i in range(count)}
    return numbers


def limit_dual(limits: Limits, kind: str, i: int, key: str, t: int, by_share: float) -> Dual:
    """A row of the table, from the objective's slope in a share of the limit."""
    for one in limits.contracts:
        if (one.kind, one.source) == (kind, key):
            unit = f"per {'kVA' if kind == 'kva' else 'kW'} of {kind}"
            return f"limits.{kind}", key, t, one.sign * by_share / one.size / BASE_KVA, unit
    size, unit = float(limits.gauges[kind].bound[i]), "pu"
    if kind == "rating":
        scale, unit = rating_units(limits.circuit, limits.ratings[i])
        size = scale * limits.ratings[i].current
    elif kind == "unbalance":
        size, unit = 100 * size, "%"
    name = {"v_min": "voltage", "v_max": "voltage", "vn_max": "neutral_voltage"}.get(kind, kind)
    return f"limits.{name}", key, t, by_share / (size or 1), f"per {unit} of {kind}"
