"""One round's convex problem, gathered piece by piece, for Clarabel or for HiGHS."""

from collections.abc import Iterable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from ...backends import highs
from ...backends.mip import milp
from ...backends.settings import Settings
from ...circuit.circuit import Array, Sparse
from ...modelling.shapes import sides

SOLVED = ("Solved", "AlmostSolved")
LARGEST_COST = 1000
SIDES = 24  # of the polygon round a cone, for HiGHS


@dataclass(frozen=True)
class Answer:
    """A solution. Duals are the objective's slopes in the rows' bounds, and in the cones' radii."""

    x: Array
    value: float
    duals: Array
    cone_duals: Array


@dataclass(frozen=True)
class _Program:
    leader: Array
    cost: Array
    weight: Array
    lower: Array
    upper: Array
    rows: Sparse
    low: Array
    high: Array
    cones: list[tuple[Sparse, Array]]  # r, a and b


def widened(rows: Sparse, size: int) -> Sparse:
    """The same rows over more variables."""
    return sp.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], size))


class Convex:
    """Minimise  cost x + sum(weight x^2) / 2,  within bounds, rows, and cones |(a, b)| <= r."""

    def __init__(self, leader: Array) -> None:
        """`leader` gives, for each of the first variables, one that it must equal."""
        self._leader = leader
        self._columns: list[list[Array]] = []
        self._rows: list[tuple[Sparse, Array, Array]] = []
        self._cones: list[list[tuple[Sparse, Array]]] = []
        self.size = self._row_count = self._cone_count = 0

    def add_columns(self, cost: Any, lower: Any, upper: Any, weight: Any = 0.0) -> Array:
        """Add variables, and return their numbers. One of the arguments must be an array."""
        self._columns.append(list(np.broadcast_arrays(cost, lower, upper, weight)))
        self.size += len(self._columns[-1][0])
        return np.arange(self.size - len(self._columns[-1][0]), self.size)

    def add_rows(self, matrix: Sparse, lower: Any, upper: Any) -> Array:
        """Add rows over the variables so far, and return their numbers."""
        count = matrix.shape[0]
        self._rows.append((matrix, np.broadcast_to(lower, count), np.broadcast_to(upper, count)))
        self._row_count += count
        return np.arange(self._row_count - count, self._row_count)

    def add_cones(self, *parts: tuple[Sparse, Array]) -> Array:
        """Add cones, given r, a and b, each as rows and constants, and return their numbers."""
        self._cones.append(list(parts))
        self._cone_count += len(parts[0][1])
        return np.arange(self._cone_count - len(parts[0][1]), self._cone_count)

    def _gathered(self) -> "_Program":
        """The problem in the leaders alone. The others are held at zero, and have no entries."""
        leader = np.append(self._leader, np.arange(len(self._leader), self.size))
        follows = sp.csr_array((np.ones(self.size), leader, np.arange(self.size + 1)))
        follows.resize(self.size, self.size)

        def stacked(matrices: Iterable[Sparse]) -> Sparse:
            rows = sp.vstack([widened(sp.csr_array(one), self.size) for one in matrices]) @ follows
            rows.eliminate_zeros()
            return rows

        cost, lower, upper, weight = (
            np.concatenate(part, dtype=float) for part in zip(*self._columns)
        )
        np.maximum.at(lower, leader, lower.copy())
        np.minimum.at(upper, leader, upper.copy())
        is_follower = leader != np.arange(self.size)
        lower[is_follower] = upper[is_follower] = 0
        matrices, low, high = zip(*self._rows)
        cones = [
            (stacked(matrix for matrix, _ in part), np.concatenate([c for _, c in part]))
            for part in zip(*self._cones)
        ]
        bounds = np.concatenate(low), np.concatenate(high)
        return _Program(
            leader,
            cost @ follows,
            weight @ follows,
            lower,
            upper,
            stacked(matrices),
            *bounds,
            cones,
        )

    def solve(self, fixed: Array, values: Array) -> Answer | None:
        """The optimum with some variables at these values, or None if none was found."""
        p = self._gathered()
        p.lower[fixed] = p.upper[fixed] = values
        free = p.upper - p.lower > 1e-12
        x = np.where(free, 0, p.lower)
        used = np.diff(p.rows[:, free].indptr) > 0
        rows, given = p.rows[:, free][used], p.rows @ x
        if np.maximum(p.low - given, given - p.high)[~used].max(initial=0) > 1e-7:
            return None
        every = sp.vstack([rows, sp.eye_array(free.sum())], format="csr")
        low = np.append((p.low - given)[used], p.lower[free])
        high = np.append((p.high - given)[used], p.upper[free])
        equal = low == high
        above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        order = np.arange(3 * self._cone_count).reshape(3, -1).T.ravel()
        cone_rows = sp.vstack([matrix for matrix, _ in p.cones], format="csr")[order]
        cone_sides = np.concatenate([constant for _, constant in p.cones])[order] + cone_rows @ x
        matrix = sp.vstack([every[equal], every[below], -every[above], -cone_rows[:, free]], "csc")
        side = np.concatenate([high[equal], high[below], -low[above], cone_sides])
        counts = [int(part.sum()) for part in (equal, below, above)]
        cones = [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(counts[1] + counts[2])]
        cones += [clarabel.SecondOrderConeT(3)] * self._cone_count
        scale = max(abs(p.cost[free]).max(initial=0) / LARGEST_COST, 1)
        found = _clarabel(p.weight[free] / scale, p.cost[free] / scale, matrix, side, cones)
        if found is None:
            return None
        x[free] = np.clip(found.x, p.lower[free], p.upper[free])
        on_equal, on_below, on_above, on_cones = np.split(
            scale * np.array(found.z), np.cumsum(counts)
        )
        slopes, duals = np.zeros(len(low)), np.zeros(len(used))
        slopes[equal], slopes[below] = -on_equal, -on_below
        slopes[above] += on_above
        duals[used] = slopes[: used.sum()]
        return Answer(x[p.leader], p.cost @ x + p.weight @ x**2 / 2, duals, -on_cones[::3])

    def choose(
        self, whole: Array, offset: Array, settings: Settings, gap: float
    ) -> tuple[Array | None, bool]:
        """The best of some variables that are whole once `offset` is added; and whether in time.

        The curvature is left out, and each cone is taken as a polygon round it. The search may
        stop within `gap` of the best.
        """
        p = self._gathered()
        (radius, r0), (a, a0), (b, b0) = p.cones
        rows, low, high = [p.rows], [p.low], [p.high]
        present = np.exp(-1j * np.arctan2(b0, a0))
        for turn, _ in sides(SIDES):
            turned = turn * present / sides(SIDES)[0][0]
            cut = sp.diags_array(turned.real) @ a - sp.diags_array(turned.imag) @ b - radius
            rows.append(cut)
            low.append(np.full(len(r0), -np.inf))
            high.append(r0 - turned.real * a0 + turned.imag * b0)
        shift, is_whole = np.zeros(self.size), np.zeros(self.size, bool)
        shift[whole], is_whole[whole] = offset, True
        matrix = sp.vstack([*rows, sp.csr_array(p.cost[None] * 1e3)], format="csr")
        moved = (matrix @ shift)[:-1]
        program: Any = SimpleNamespace(
            linear=matrix,
            lower=p.lower + shift,
            upper=p.upper + shift,
            integer=is_whole,
            row_lower=np.concatenate(low) + moved,
            row_upper=np.concatenate(high) + moved,
        )
        search = highs.loaded(program, settings)
        for option in (
            "primal_feasibility_tolerance",
            "dual_feasibility_tolerance",
            "mip_feasibility_tolerance",
        ):
            search.setOptionValue(option, 1e-7)
        search.setOptionValue("mip_abs_gap", 1e3 * gap)
        search.setSolution(len(whole), whole.astype(np.int32), offset.round())
        in_time = milp.searched(search, settings) != milp.OUT_OF_TIME
        if not milp.has_point(search):
            return None, in_time
        return np.array(search.getSolution().col_value)[whole].round(), in_time


def _clarabel(weight: Array, cost: Array, matrix: Sparse, side: Array, cones: list[Any]) -> Any:
    """Solve quickly, and if that fails, more carefully. None if nothing works."""
    if not len(cost):
        return SimpleNamespace(x=cost, z=np.zeros(len(side)))
    for careful, regularisation in ((False, 1e-9), (True, 1e-9), (True, 1e-7)):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-8
        settings.tol_feas = 1e-9
        settings.reduced_tol_feas = 1e-5 if careful else 1e-7
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 5e-5 if careful else 1e-6
        settings.iterative_refinement_enable = careful  # which takes most of the time
        settings.static_regularization_constant = regularisation
        hessian = sp.csc_matrix(sp.diags_array(weight))
        found = clarabel.DefaultSolver(
            hessian, cost, sp.csc_matrix(matrix), side, cones, settings
        ).solve()
        if str(found.status) in SOLVED:
            return found
    return None
