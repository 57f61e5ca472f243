"""Convex quadratic programs with second-order cones, through Clarabel."""

from dataclasses import dataclass
from importlib.metadata import version

import clarabel
import numpy as np
import scipy.sparse as sp

from ..circuit.circuit import Array, Sparse

SOLVED = ("Solved", "AlmostSolved")
LARGEST_COST = 1000
# Whether to scale the program and refine each linear solve, which is slow; and the regularisation.
ATTEMPTS = ((False, 1e-9), (True, 1e-9), (True, 1e-7))


@dataclass(frozen=True)
class Program:
    """Minimise  cost x + x hessian x / 2,  within bounds, rows, and cones |(a, b)| <= r."""

    cost: Array
    hessian: Sparse
    lower: Array
    upper: Array
    rows: Sparse
    low: Array
    high: Array
    cones: tuple[tuple[Sparse, Array], ...] = ()  # r, a and b, each as rows and constants


@dataclass(frozen=True)
class Answer:
    """A solution. Duals are the objective's slopes in the rows' bounds, and in the cones' radii."""

    x: Array
    value: float
    duals: Array
    cone_duals: Array


def name() -> str:
    """The solver and its version."""
    return f"Clarabel {version('clarabel')}"


def solve(p: Program, gap: float = 1e-8) -> Answer | None:
    """The optimum within a gap, or None if none was found. Fixed variables are taken out first."""
    free = p.upper - p.lower > 1e-12
    x, rows = np.where(free, 0, p.lower), p.rows[:, free]
    used, given = np.diff(rows.indptr) > 0, p.rows @ x
    if np.maximum(p.low - given, given - p.high)[~used].max(initial=0) > 1e-7:
        return None
    every = sp.vstack([rows[used], sp.eye_array(free.sum())], format="csr")
    low = np.append((p.low - given)[used], p.lower[free])
    high = np.append((p.high - given)[used], p.upper[free])
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    cone_rows, cone_sides = _by_cone(p)
    matrix = sp.vstack([every[equal], every[below], -every[above], -cone_rows[:, free]], "csc")
    side = np.concatenate([high[equal], high[below], -low[above], cone_sides + cone_rows @ x])
    counts = [int(part.sum()) for part in (equal, below, above)]
    cones = [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(counts[1] + counts[2])]
    cones += [clarabel.SecondOrderConeT(3)] * (len(cone_sides) // 3)
    cost = (p.cost + p.hessian @ x)[free]
    scale = max(abs(cost).max(initial=0) / LARGEST_COST, 1)
    hessian = sp.triu(sp.csr_array(p.hessian)[free][:, free]) / scale
    if (found := _run(hessian, cost / scale, matrix, side, cones, gap)) is None:
        return None
    x[free] = np.clip(found[0], p.lower[free], p.upper[free])
    on_equal, on_below, on_above, on_cones = np.split(scale * found[1], np.cumsum(counts))
    slopes, duals = np.zeros(len(low)), np.zeros(len(used))
    slopes[equal], slopes[below] = -on_equal, -on_below
    slopes[above] += on_above
    duals[used] = slopes[: used.sum()]
    return Answer(x, p.cost @ x + x @ (p.hessian @ x) / 2, duals, -on_cones[::3])


def _by_cone(p: Program) -> tuple[Sparse, Array]:
    """The rows and constants of r, a and b of the first cone, then of the second, and so on."""
    if not p.cones:
        return sp.csr_array((0, len(p.cost))), np.zeros(0)
    matrices, constants = zip(*p.cones)
    order = np.arange(3 * len(constants[0])).reshape(3, -1).T.ravel()
    return sp.vstack(matrices, format="csr")[order], np.concatenate(constants)[order]


def _run(
    hessian: Sparse, cost: Array, matrix: Sparse, side: Array, cones: list[object], gap: float
) -> tuple[Array, Array] | None:
    """The primal and the dual solution: quickly, and if that fails, more carefully."""
    if not len(cost):
        return cost, np.zeros(len(side))
    for careful, regularisation in ATTEMPTS:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
        settings.tol_gap_abs = settings.tol_gap_rel = gap
        settings.tol_feas = 1e-9
        settings.reduced_tol_feas = 1e-5 if careful else 1e-7
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 5e-5 if careful else 1e-6
        settings.iterative_refinement_enable = settings.equilibrate_enable = careful
        settings.static_regularization_constant = regularisation
        found = clarabel.DefaultSolver(
            sp.csc_matrix(hessian), cost, sp.csc_matrix(matrix), side, cones, settings
        ).solve()
        if str(found.status) in SOLVED:
            return np.array(found.x), np.array(found.z)
    return None
