"""Many small linear or convex quadratic programs, through DAQP.

That is a dual active-set method for dense problems: D. Arnstrom, A. Bemporad and D. Axehill,
"A Dual Active-Set Solver for Embedded Quadratic Programming Using Recursive LDL^T Updates", IEEE
Transactions on Automatic Control 67(8), 2022.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from itertools import pairwise

import daqp
import numpy as np

from ..circuit.netlist import sparse
from .settings import Array

NO_BOUND = 1e30
SETTINGS = {"primal_tol": 1e-10, "eta_prox": 1e-10}
STATIONARY = 1e-7  # the slope that the Lagrangian may keep, over the objective's largest
AT_BOUND = 1e-7


@dataclass(frozen=True)
class Rows:
    """low <= matrix x <= high, where each row belongs to one of the programs."""

    owner: Array
    matrix: Array
    low: Array
    high: Array

    def of(self, programs: Array) -> tuple[Array | slice, "Rows"]:
        """Which rows belong to some programs, and those rows, with the programs numbered anew."""
        is_kept = np.isin(self.owner, programs)
        kept = slice(None) if is_kept.all() else np.flatnonzero(is_kept)
        owner = np.searchsorted(programs, self.owner[kept])
        return kept, Rows(owner, self.matrix[kept], self.low[kept], self.high[kept])

    @staticmethod
    def joined(parts: Iterable["Rows"]) -> "Rows":
        """All their rows, in order."""
        return Rows(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))


@dataclass(frozen=True)
class Optima:
    """A row for each program. A multiplier is positive at an upper bound, negative at a lower."""

    solved: Array
    x: Array
    on_bounds: Array
    on_rows: list[Array]  # for each of the Rows that were given
    size: Array  # the objective's largest factor


@cache
def name() -> str:
    """The solver and its version."""
    return f"DAQP {version('daqp')}"


def solve_each(
    cost: Array, hessian: Array | None, lower: Array, upper: Array, parts: list[Rows]
) -> Optima:
    """Minimise  cost x + x hessian x / 2  in each program, whose variables should be of size 1.

    The answers are held to the conditions on their multipliers. The caller checks their rows.
    """
    size = abs(cost).max(axis=1, initial=0)
    if hessian is not None:
        size = np.maximum(size, abs(hessian).max(axis=(1, 2), initial=0))
    size[size == 0] = 1
    cost = np.ascontiguousarray(cost / size[:, None])
    hessian = None if hessian is None else np.ascontiguousarray(hessian / size[:, None, None])
    solved, x, on_bounds, on_rows = _run(cost, hessian, lower, upper, parts)

    slope = cost + on_bounds + (0 if hessian is None else (hessian @ x[..., None])[..., 0])
    solved &= (_room(on_bounds, x, lower, upper) <= AT_BOUND).all(axis=1)
    for rows, multipliers in zip(parts, on_rows):
        k = np.flatnonzero(multipliers)
        owner, matrix = rows.owner[k], rows.matrix[k]
        slope += sparse(owner, np.arange(len(k)), multipliers[k], (len(x), len(k))) @ matrix
        values = np.einsum("ij,ij->i", matrix, x[owner])
        solved[owner[_room(multipliers[k], values, rows.low[k], rows.high[k]) > AT_BOUND]] = False
        multipliers *= size[rows.owner]
    solved &= abs(slope).max(axis=1, initial=0) <= STATIONARY
    return Optima(solved, x.clip(lower, upper), on_bounds * size[:, None], on_rows, size)


def _room(multipliers: Array, values: Array, low: Array, high: Array) -> Array:
    """How far values are from the bounds that their multipliers say they are at."""
    return np.where(multipliers > 0, high - values, np.where(multipliers < 0, values - low, 0))


def _run(
    cost: Array, hessian: Array | None, lower: Array, upper: Array, parts: list[Rows]
) -> tuple[Array, Array, Array, list[Array]]:
    """DAQP takes each program's bounds first, and then its rows, so they are sorted that way."""
    count, n = cost.shape
    owner = np.concatenate([np.repeat(np.arange(count), n), *(rows.owner for rows in parts)])
    order = np.argsort(owner, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    of_bounds, *places = np.split(
        place, np.cumsum([cost.size, *(len(x.owner) for x in parts[:-1])])
    )
    matrix, (low, high) = np.empty((len(order), n)), np.empty((2, len(order)))
    low[of_bounds], high[of_bounds] = lower.ravel(), upper.ravel()
    for rows, where in zip(parts, places):
        matrix[where], low[where], high[where] = rows.matrix, rows.low, rows.high
    low, high = low.clip(-NO_BOUND), high.clip(max=NO_BOUND)
    starts = np.searchsorted(owner[order], np.arange(count + 1)).tolist()
    x, multipliers, flags = np.zeros((count, n)), np.zeros(len(order)), np.ones(count, int)
    for k, (start, end) in enumerate(pairwise(starts) if n else ()):
        x[k], _, flags[k], found = daqp.solve(
            None if hessian is None else hessian[k],
            cost[k],
            matrix[start + n : end],
            high[start:end],
            low[start:end],
            **SETTINGS,
        )
        multipliers[start:end] = found["lam"]
    solved = (flags == 1) & np.isfinite(x).all(axis=1)
    x[~solved], multipliers[~solved[owner[order]]] = 0, 0
    return solved, x, multipliers[of_bounds].reshape(count, n), [multipliers[k] for k in places]
