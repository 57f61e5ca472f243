"""A solver's duals as prices at the nodes, and as a table of the limits that bind."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from pyomo.core.base.component import ComponentData

from ..backends.matrices import Matrices
from ..circuit.circuit import BASE_KVA, Array
from ..circuit.limits import Limits
from ..circuit.state import State, by_step
from ..formulations.base import Model
from ..modelling.builder import name_in, own_constraints, own_variables
from ..modelling.limits import in_shares, limits_squares
from .exact_point import step_of

BINDING = 1e-6  # the room that a limit may have left
Dual = tuple[str, str, int, float, str]  # constraint, key, step, dual, unit


def prices(matrices: Matrices, duals: Array, states: Sequence[State], hours: Array) -> Array | None:
    """By step and probe, per kWh + j per kvarh, from the duals of the nodes' balances.

    `duals` has a row for each time that the model was solved, and their steps follow each other.
    """
    m, problem = matrices.model, matrices.model.problem
    if m.component("balance") not in matrices.spans:
        return None
    span, shape = matrices.spans[m.balance], (len(duals), len(m.NODES), len(m.STEPS), 2)
    parts = duals[:, span]
    if parts.size < np.prod(shape):  # some balances were left out
        place = {row.index(): k for k, row in enumerate(matrices.members[span])}
        wanted = product(m.NODES, m.STEPS, ("re", "im"))
        parts = np.pad(parts, ((0, 0), (0, 1)))[:, [place.get(index, -1) for index in wanted]]
    by_node = (parts.reshape(shape) @ np.array([1, 1j])).swapaxes(1, 2).reshape(len(hours), -1)
    kept = problem.reduction.nodes if problem.reduction else slice(None)
    if problem.formulation.linear and not problem.formulation.lossless:
        voltage = by_step(problem.operating_point, lambda block: block.voltage)
    else:
        voltage = by_step(states, lambda block: block.carrier[:, kept])
    probes = (problem if problem.reduction else problem.real).circuit.probes
    at_ends = (
        np.pad(values, ((0, 0), (0, 1)))[:, nodes]  # the last is ground
        for values in (by_node, voltage)
        for nodes in (probes.start, probes.end)
    )
    return problem.formulation.price(*at_ends) * (matrices.sense / BASE_KVA / hours[:, None])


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


def limit_duals(matrices: Matrices, duals: Array, room: Array) -> Iterator[Dual]:
    """The objective's slope in each limit that binds, as the user gives that limit.

    `duals` are as for `prices`, and `room` is how far each of those rows is from its bounds.
    """
    m, problem = matrices.model, matrices.model.problem
    binds = (room < BINDING) & (abs(duals) > 1e-9 * abs(duals).max(1, keepdims=True, initial=0))
    by_slack: dict[tuple[str, str, int], float] = defaultdict(float)
    for kind, limit in ((None, m.limits.voltage), *in_shares(m)):
        span = matrices.spans.get(limit, slice(0, 0))
        for solve, k in (np.argwhere(binds[:, span]) + np.array([0, span.start])).tolist():
            row, dual = matrices.members[k], matrices.sense * duals.item(solve, k)
            place, t, *side = row.index()
            t += solve * len(m.STEPS)
            if kind is None:
                name, bound = ("v_max", row.ub) if duals[solve, k] < 0 else ("v_min", -row.lb)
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
