"""The prices and duals of a refined answer, from its last convex problem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...backends.routing import fill_duals
from ...circuit.circuit import BASE_KVA, Array
from ...circuit.limits import CONTRACT, three_phase_buses
from ...modelling.limits import limit_key
from ...modelling.problem import Problem
from ...results.solution import Solution
from ..duals import Dual, limit_dual, own_duals
from .space import Point, Space
from .working_set import Watch


def with_prices(
    solution: Solution, space: Space, point: Point, watches: list[Watch], row_weights: Array
) -> Solution:
    """`row_weights` are the Lagrangian's, on the model's rows."""
    m, matrices, jacobian = space.model, space.matrices, space.jacobian(point.x).tocsc()
    factor = matrices.sense / space.scale
    slopes = [
        space.linearised(point, t, jacobian, watch).prices(row_weights)
        for t, watch in enumerate(watches)
    ]
    by_row = -row_weights[: len(matrices.members)] / space.scale
    fill_duals(matrices, by_row)
    return replace(
        solution,
        prices=factor * np.array(slopes) / BASE_KVA / point.schedule.duration[:, None],
        duals=[*_limit_duals(m.problem, point, watches, factor), *own_duals(m, matrices, by_row)],
    )


def _limit_duals(
    problem: Problem, point: Point, watches: list[Watch], factor: float
) -> Iterator[Dual]:
    for t, (watch, excess) in enumerate(zip(watches, point.excess)):
        limits, chosen = watch.limits, watch.chosen
        binds = (watch.duals > 1e-7) & (excess[chosen] > -10 * limits.tolerance[chosen])
        for k, dual in zip(chosen[binds], watch.duals[binds]):
            kind, i = str(limits.kind[k]), int(limits.number[k])
            if kind == CONTRACT:
                kind, key = problem.limits.contracts[i].kind, problem.limits.contracts[i].source
            elif kind == "unbalance":
                key = problem.circuit.derived(three_phase_buses)[i].name
            elif limits.is_voltage[k]:
                key = ".".join(problem.circuit.probe_places[i])
            else:
                key = limit_key(problem, kind, i)
            yield limit_dual(problem.limits, kind, i, key, t, -factor * limits.sign[k] * dual)
