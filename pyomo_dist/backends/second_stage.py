"""Lexicographic optimisation: the least of a second objective among a program's optima.

By complementary slackness, the optima of a linear or convex quadratic program are its feasible
points that keep to every bound and row with a dual (Nocedal and Wright, Numerical Optimization,
section 13.1). That is the optimal face. Integers and nonlinear rows have no such face, so for those
the first objective becomes a constraint.
"""

import copy
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..circuit.circuit import Array, Sparse
from . import convex
from .matrices import Matrices
from .mip import milp, outer_approximation
from .routing import IPOPT_OPTIONS, RESIDUAL_TOLERANCE
from .settings import Outcome, Settings

TIE = 1e-7  # the share of the objective's least factor, below which a dual counts as none
SPARE = 1e-8  # the share of the objective's terms by which it may rise, for rounding
REFINEMENTS = 3
FEW_INTEGERS, FEW_ROWS = 20, 3000  # up to which ties among the integers are searched too
EFFORT = 0.1  # the share of a budget for that search


@dataclass(frozen=True)
class Quadratic:
    """cost x + x hessian x / 2, over variables whose changes are of about one `size`."""

    cost: Array
    hessian: Sparse
    size: float

    def at(self, x: Array) -> float:
        """Its value."""
        return float(self.cost @ x + x @ (self.hessian @ x) / 2)

    def scale(self, x: Array) -> float:
        """A factor that brings what can be gained from x to about 1."""
        return 1 / (min(abs(self.at(x)) or np.inf, abs(self.hessian).max() * self.size**2) or 1)


def least(matrices: Matrices, first: Outcome, second: Quadratic, zeros: Array) -> Array | None:
    """The best optimum with the integers of `first`, and some columns at zero, if one is found."""
    assert first.x is not None
    held = matrices.with_integers_at(first.x[matrices.integer].round())
    held.lower[zeros] = held.upper[zeros] = 0
    if matrices.is_quadratic and first.duals is not None:
        face = _face(held, first.x, first.duals)
        x = _minimum(face, second, first.x)
        for _ in range(REFINEMENTS):  # each is a shorter step, whose errors are smaller too
            if x is not None and face.worst_row(x) > RESIDUAL_TOLERANCE / 2:
                x = _minimum(face, second, x)
        return x
    from . import ipopt_wheel

    found = ipopt_wheel.solve(_capped(held, first.x, second), IPOPT_OPTIONS, tee=False)
    return found.x if found.status == "optimal" else None


def with_best_integers(matrices: Matrices, first: Outcome, second: Quadratic) -> Outcome | None:
    """The optimum whose integers allow the least second objective. None if that is not known."""
    assert first.x is not None
    is_small = matrices.integer.sum() <= FEW_INTEGERS and len(matrices.members) <= FEW_ROWS
    if not is_small or not matrices.is_linear or first.gap is not None:
        return None
    start = first.x

    def continuous(program: Matrices) -> Outcome:
        x = _minimum(program, second, start)
        return Outcome("failed" if x is None else "optimal", "", convex.name(), x)

    found = outer_approximation.solve(
        _capped(matrices, start, second), Settings(effort=EFFORT), continuous
    )
    if found.x is None or found.status != "optimal" or found.gap is not None:
        return None
    choice = found.x[matrices.integer].round()
    if np.array_equal(choice, start[matrices.integer].round()):
        return first
    other = milp.with_integers(matrices, Settings(), choice)
    return other if other.x is not None and is_as_good(matrices, other.x, start) else None


def is_as_good(matrices: Matrices, x: Array, best: Array) -> bool:
    """Whether the program's own objective at x is that at `best`, but for the solvers' errors."""
    return bool(
        matrices.rows_at(x)[-1] <= matrices.rows_at(best)[-1] + 100 * _spare(matrices, best)
    )


def _spare(matrices: Matrices, x: Array) -> float:
    slopes = abs(matrices.jacobian(x)[[-1]])
    return SPARE * float((slopes @ abs(x))[0] + 1e-3 * _least_factor(slopes.data))


def _least_factor(slopes: Array) -> float:
    sizes = abs(slopes)
    return float(sizes[sizes > 1e-9 * sizes.max(initial=0)].min(initial=sizes.max(initial=0)) or 1)


def _face(program: Matrices, x: Array, duals: Array) -> Matrices:
    """The program, with what every optimum shares held as it is at x.

    An interior-point solver leaves both a dual and its slack above zero, so the larger one counts.
    """
    face, slopes = copy.copy(program), program.jacobian(x)
    gradient, rows = slopes[[-1]].toarray()[0], program.rows_at(x)[:-1]
    unit = _least_factor(np.append(program.linear[[-1]].data, program.product_values))

    def held(at: Array, low: Array, high: Array, dual: Array) -> tuple[Array, Array]:
        binds = abs(dual) > unit * np.maximum(TIE, np.minimum(at - low, high - at))
        return np.where(binds, at, low), np.where(binds, at, high)

    face.row_lower, face.row_upper = held(rows, program.row_lower, program.row_upper, duals)
    face.lower, face.upper = held(x, program.lower, program.upper, gradient - duals @ slopes[:-1])
    squared = np.union1d(program.left, program.right)
    face.lower[squared] = face.upper[squared] = x[squared]
    return face


def _minimum(program: Matrices, second: Quadratic, x: Array) -> Array | None:
    """The least of `second` within a program's linear rows, as a scaled change from x."""
    rows, size = program.linear[:-1], second.size

    def changes(at: Array, low: Array, high: Array) -> list[Array]:
        """What a solver's own error has left between x and a bound is no change."""
        ends = [np.where(abs(end - at) < 1e-9, 0, end - at) / size for end in (low, high)]
        return [ends[0], np.where(low == high, ends[0], ends[1])]

    scale = second.scale(x)
    lower, upper = changes(x, program.lower, program.upper)
    low, high = changes(rows @ x, program.row_lower, program.row_upper)
    answer = convex.solve(
        convex.Program(
            scale * size * (second.cost + second.hessian @ x),
            scale * size**2 * second.hessian,
            lower,
            upper,
            rows,
            low,
            high,
        ),
        gap=1e-10,
    )
    return None if answer is None else x + size * answer.x


def _capped(program: Matrices, x: Array, second: Quadratic) -> Matrices:
    """The program with `second` as its objective, and its own kept as low as it is at x."""
    capped, scale = copy.copy(program), second.scale(x)
    capped.linear = sp.vstack([program.linear, sp.csr_array(scale * second.cost[None])], "csr")
    capped.constant = np.append(program.constant, 0)
    capped.row_lower = np.append(program.row_lower, -np.inf)
    capped.row_upper = np.append(program.row_upper, program.rows_at(x)[-1] + _spare(program, x))
    terms = (scale / 2 * second.hessian).tocoo()
    last = np.full(terms.nnz, len(program.constant))
    capped.product_rows = np.append(program.product_rows, last)
    capped.left, capped.right = (
        np.append(program.left, terms.row),
        np.append(program.right, terms.col),
    )
    capped.product_values = np.append(program.product_values, terms.data)
    return capped
