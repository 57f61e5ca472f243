"""Integer decisions with a convex quadratic objective, which neither solver takes alone.

HiGHS chooses the integers under tangents to the objective, and Ipopt finds the best point for each
choice, which gives the next tangents (Duran and Grossmann's outer approximation). The objective is
split into squares, each with its own tangents, so that few rounds are needed.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...errors import Unsupported
from .. import highs
from ..matrices import Matrices
from ..settings import STOPS, Array, Outcome, Settings
from . import milp
from .budget import Budget
from .ordered_options import every_choice

GAP = 1e-5
MOST_ROUNDS = 60
FEW_TO_TRY = 12


def solve(
    matrices: Matrices, settings: Settings, continuous: Callable[[Matrices], Outcome]
) -> Outcome:
    """Solve a mixed-integer quadratic program to a relative gap of GAP."""
    started, budget = time.perf_counter(), Budget(settings)
    if (every := every_choice(matrices, FEW_TO_TRY)) is not None:
        return _best_of(every, matrices, continuous, budget)
    roots = square_roots(
        matrices.left, matrices.right, matrices.product_values, len(matrices.variables)
    )
    count, n = roots.shape
    options = {"mip_allow_restart": False, **settings.options}  # each round is a restart already
    master = highs.loaded(matrices, replace(settings, options=options))
    master.addCols(count, np.ones(count), np.zeros(count), np.full(count, np.inf), 0, [], [], [])

    def add_tangents(x: Array) -> None:
        """square >= 2 r0 r - r0^2."""
        at = roots @ x
        rows = sp.hstack([sp.diags_array(-2 * at) @ roots, sp.eye_array(count)], format="csr")
        upper = np.full(count, np.inf)
        master.addRows(count, -(at**2), upper, rows.nnz, rows.indptr, rows.indices, rows.data)

    trial = continuous(matrices.with_integers_at(None))
    if trial.x is None or trial.status != "optimal":
        return trial
    add_tangents(trial.x)
    rounded = trial.x[matrices.integer].round()
    best, best_value, bound, tried = None, np.inf, matrices.rows_at(trial.x)[-1], set()
    for _ in range(MOST_ROUNDS):
        status = budget.search(master)
        if milp.has_point(master):
            x = np.array(master.getSolution().col_value)[:n]
            bound, choice = max(bound, master.getInfo().mip_dual_bound), x[matrices.integer].round()
            add_tangents(x)
        elif status in STOPS:
            choice = rounded
        else:
            return replace(highs.outcome_of(master, status, started), x=None)
        is_repeat = best is not None and status == "optimal" and tuple(choice) in tried
        if not is_repeat:
            tried.add(tuple(choice))
            trial = continuous(matrices.with_integers_at(choice))
            if trial.x is not None and trial.status == "optimal":
                add_tangents(trial.x)
                if (value := matrices.rows_at(trial.x)[-1]) < best_value:
                    best, best_value = trial, value
        is_closed = best_value - bound <= GAP * abs(best_value + matrices.constant[-1])
        if best and (is_repeat or is_closed):
            bound = best_value
            break
        if best and status == "optimal" and not budget.lasts():
            status = budget.ending
        if status != "optimal":
            break
    if best is None:
        ending = status if status in STOPS else "failed"
        return Outcome(ending, "no choice of the integers was feasible", highs.name())
    best.gap = best_value - bound or None
    best.stopped = status if status in STOPS and bound < best_value else ""
    best.solver, best.seconds = f"{highs.name()} and {best.solver}", time.perf_counter() - started
    return best


def _best_of(
    choices: list[Array],
    matrices: Matrices,
    continuous: Callable[[Matrices], Outcome],
    budget: Budget,
) -> Outcome:
    """Enumeration, which for a few taps or steps is quicker than any search."""
    started, tried = time.perf_counter(), []
    for choice in choices:
        tried.append(continuous(matrices.with_integers_at(choice)))
        if not budget.lasts():
            break
    found = [(one, one.x) for one in tried if one.status == "optimal" and one.x is not None]
    if not found:
        ending = "infeasible" if all(one.status == "infeasible" for one in tried) else "failed"
        ending = ending if len(tried) == len(choices) else budget.ending
        return Outcome(ending, "no choice of the integers was feasible", tried[0].solver)
    best, _ = min(found, key=lambda pair: matrices.rows_at(pair[1])[-1])
    best.seconds = time.perf_counter() - started
    return best if len(tried) == len(choices) else replace(best, gap=np.inf, stopped=budget.ending)


def square_roots(left: Array, right: Array, factors: Array, n: int) -> sp.csr_array:
    """R, such that sum(factor x_left x_right) is |R x|^2. Raises Unsupported if not convex."""
    half = sp.csr_array((factors / 2, (left, right)), shape=(n, n))
    matrix = half + half.T
    group = connected_components(matrix, directed=False)[1]
    rows = []
    for label in np.unique(group[left]):
        members = np.flatnonzero(group == label)
        sizes, directions = np.linalg.eigh(matrix[members][:, members].toarray())
        if sizes[0] < -1e-9 * abs(sizes).max():
            raise Unsupported("integer decisions need a linear or convex quadratic objective")
        for size, direction in zip(sizes, directions.T):
            if size > 1e-12 * sizes[-1]:
                rows.append(sp.csr_array((size**0.5 * direction, (0 * members, members)), (1, n)))
    return sp.vstack(rows, format="csr")
