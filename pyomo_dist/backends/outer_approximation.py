"""Integer decisions with a convex quadratic objective, which neither solver takes alone.

HiGHS chooses the integers under tangents to the objective, and Ipopt finds the best point for each
choice, which gives the next tangents (Duran and Grossmann's outer approximation). The objective is
split into squares, each with its own tangents, so that few rounds are needed.
"""

import copy
import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..errors import Unsupported
from . import highs, integers
from .matrices import Array, Matrices, Outcome

GAP = 1e-5
MOST_ROUNDS = 60


def solve(program: Matrices, continuous: Callable[[Matrices], Outcome]) -> Outcome:
    """Solve a mixed-integer quadratic program to a relative gap of GAP."""
    started = time.perf_counter()
    roots = _square_roots(program)
    count, n = roots.shape
    master = highs.loaded(program)
    master.addCols(count, np.ones(count), np.zeros(count), np.full(count, np.inf), 0, [], [], [])

    def add_tangents(x: Array) -> None:
        """square >= 2 r0 r - r0^2."""
        at = roots @ x
        rows = sp.hstack([sp.diags_array(-2 * at) @ roots, sp.eye_array(count)], format="csr")
        upper = np.full(count, np.inf)
        master.addRows(count, -(at**2), upper, rows.nnz, rows.indptr, rows.indices, rows.data)

    fixed = copy.copy(program)
    best, best_value, trial = None, np.inf, continuous(fixed)
    tried = set()
    for _ in range(MOST_ROUNDS):
        if trial.x is None or trial.status != "optimal":
            return trial
        add_tangents(trial.x)
        if (status := integers.searched(master)) != "optimal":
            return highs.outcome_of(master, status, started)
        x, bound = np.array(master.getSolution().col_value)[:n], master.getObjectiveValue()
        choice = x[program.integer].round()
        gap = GAP * abs(best_value + program.constant[-1])
        if best and (best_value - bound <= gap or tuple(choice) in tried):
            best.solver = f"{highs.name()} and {best.solver}"
            best.seconds = time.perf_counter() - started
            return best
        tried.add(tuple(choice))
        add_tangents(x)
        fixed.lower, fixed.upper = program.lower.copy(), program.upper.copy()
        fixed.lower[program.integer] = fixed.upper[program.integer] = choice
        trial = continuous(fixed)
        if trial.x is not None and (value := program.rows_at(trial.x)[-1]) < best_value:
            best, best_value = trial, value
    return Outcome("failed", f"the gap was still open after {MOST_ROUNDS} rounds", highs.name())


def _square_roots(program: Matrices) -> sp.csr_array:
    """R, such that the objective's quadratic part is |R x|^2."""
    n = len(program.variables)
    half = sp.csr_array((program.product_values / 2, (program.left, program.right)), shape=(n, n))
    matrix = half + half.T
    group = connected_components(matrix, directed=False)[1]
    rows = []
    for label in np.unique(group[program.left]):
        members = np.flatnonzero(group == label)
        sizes, directions = np.linalg.eigh(matrix[members][:, members].toarray())
        if sizes[0] < -1e-9 * abs(sizes).max():
            raise Unsupported("integer decisions need a linear or convex quadratic objective")
        for size, direction in zip(sizes, directions.T):
            if size > 1e-12 * sizes[-1]:
                rows.append(sp.csr_array((size**0.5 * direction, (0 * members, members)), (1, n)))
    return sp.vstack(rows, format="csr")
