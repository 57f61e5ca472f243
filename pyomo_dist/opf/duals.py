"""A solver's duals as prices at the nodes, and as a table of the limits that bind."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from pyomo.core.base.component import ComponentData

from ..backends.matrices import Matrices
from ..circuit.circuit import BASE_KVA, Array
from ..circuit.limits import Limits
from ..circuit.state import State
from ..formulations.base import Model
from ..modelling.builder import name_in, own_constraints, own_variables
from ..modelling.limits import in_shares, limits_squares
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
        dual = matrices.sense * found.get(id(row), 0.0) + 0.0
        yield *_label(m, row), dual, "per unit of its right side"


def own_values(m: Model) -> Iterator[tuple[str, str, int, float]]:
    """The name, key, step and value of each variable that the user has added."""
    for variable in own_variables(m):
        yield *_label(m, variable), np.nan if variable.value is None else float(variable.value)


def _label(m: Model, item: ComponentData) -> tuple[str, str, int]:
    """A constraint's or a variable's name, its index less the step, and that step or -1."""
    index, step = item.index(), step_of(m, item)
    parts = [] if index is None else list(index) if isinstance(index, tuple) else [index]
    if step >= 0:
        parts.pop(len(parts) - 1 - parts[::-1].index(step))
    return name_in(m, item.parent_component()), ", ".join(map(str, parts)), step


def limit_duals(m: Model, matrices: Matrices, duals: Array, x: Array) -> Iterator[Dual]:
    """The objective's slope in each limit that binds, as the user gives that limit."""
    problem, rows = m.problem, matrices.rows_at(x)[:-1]
    room = np.minimum(rows - matrices.row_lower, matrices.row_upper - rows)
    binds = (room < BINDING) & (abs(duals) > 1e-9 * abs(duals).max(initial=0))
    by_slack: dict[tuple[str, str, int], float] = defaultdict(float)
    for kind, limit in ((None, m.limits.voltage), *in_shares(m)):
        span = matrices.spans.get(limit, slice(0, 0))
        for k in (span.start + np.flatnonzero(binds[span])).tolist():
            row, dual = matrices.members[k], matrices.sense * float(duals[k])
            place, t, *side = row.index()
            if kind is None:
                name, bound = ("v_max", row.ub) if duals[k] < 0 else ("v_min", -row.lb)
                by_slack[name, place, t] += dual * bound * (2 if limits_squares(problem) else 1)
            else:
                by_slack[kind.name, place, t] += dual * ((row.ub or 1) if side else 2)
    for (name, place, t), slope in by_slack.items():
        if (number := problem.limits.numbers.get((name, place))) is not None:
            yield limit_dual(problem.limits, number, t, slope)


def limit_dual(limits: Limits, number: int, t: int, by_slack: float) -> Dual:
    """A row of the table, from the objective's slope in a share by which the limit gives."""
    kind, i = limits.locate(number)
    label = kind.label(i)
    dual = kind.sign * by_slack / float(label.scale * kind.size[i])
    return f"limits.{kind.constraint}", label.key, t, dual, f"per {label.unit} of {kind.name}"
