"""A subproblem's convex program, gathered piece by piece, for Clarabel or for HiGHS."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import cast

import numpy as np
import scipy.sparse as sp

from ...backends import convex, highs
from ...backends.convex import Answer, Program
from ...backends.matrices import Matrices
from ...backends.mip import milp
from ...backends.mip.budget import Budget
from ...backends.settings import STOPS, Settings
from ...circuit.circuit import Array, Sparse
from ...modelling.shapes import sides

SIDES = 24  # of the polygon round a cone, for HiGHS
Values = Array | float


def widened(rows: Sparse, size: int) -> Sparse:
    """The same rows over more variables."""
    return sp.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], size))


class ProgramBuilder:
    """Minimise  cost x + sum(weight x^2) / 2,  within bounds, rows, and cones |(a, b)| <= r."""

    def __init__(self, leader: Array) -> None:
        """`leader` gives, for each of the first variables, one that it must equal."""
        self._leader = leader
        self._columns: list[list[Array]] = []
        self._rows: list[tuple[Sparse, Array, Array]] = []
        self._cones: list[list[tuple[Sparse, Array]]] = []
        self.size = self._row_count = self._cone_count = 0

    def add_columns(
        self, cost: Values, lower: Values, upper: Values, weight: Values = 0.0
    ) -> Array:
        """Add variables, and return their numbers. One of the arguments must be an array."""
        self._columns.append(list(np.broadcast_arrays(cost, lower, upper, weight)))
        self.size += len(self._columns[-1][0])
        return np.arange(self.size - len(self._columns[-1][0]), self.size)

    def add_rows(self, matrix: Sparse, lower: Values, upper: Values) -> Array:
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

    @cached_property
    def _gathered(self) -> tuple[Program, Array]:
        """The program in the leaders alone, with the others held at zero; and each one's leader."""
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
        program = Program(
            cost @ follows,
            sp.diags_array(weight @ follows, format="csr"),
            lower,
            upper,
            stacked(matrices),
            np.concatenate(low),
            np.concatenate(high),
            tuple(cones),
        )
        return program, leader

    def solve(self, fixed: Array, values: Array) -> Answer | None:
        """The optimum with some variables at these values, or None if none was found."""
        program, leader = self._gathered
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[fixed] = upper[fixed] = values
        answer = convex.solve(replace(program, lower=lower, upper=upper))
        return answer and replace(answer, x=answer.x[leader])

    def choose(
        self, whole: Array, offset: Array, settings: Settings, budget: Budget, gap: float
    ) -> tuple[Array | None, str]:
        """The best of some variables that are whole once `offset` is added; and any early stop.

        The curvature is left out, and each cone is taken as a polygon round it. The search may
        stop within `gap` of the best.
        """
        p, _ = self._gathered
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
        program = SimpleNamespace(
            linear=matrix,
            lower=p.lower + shift,
            upper=p.upper + shift,
            integer=is_whole,
            row_lower=np.concatenate(low) + moved,
            row_upper=np.concatenate(high) + moved,
        )
        search = highs.loaded(cast(Matrices, program), settings)
        for option in (
            "primal_feasibility_tolerance",
            "dual_feasibility_tolerance",
            "mip_feasibility_tolerance",
        ):
            search.setOptionValue(option, 1e-7)
        search.setOptionValue("mip_abs_gap", 1e3 * gap)
        search.setSolution(len(whole), whole.astype(np.int32), offset.round())
        status = budget.search(search)
        found = np.array(search.getSolution().col_value)[whole].round()
        return found if milp.has_point(search) else None, status * (status in STOPS)
