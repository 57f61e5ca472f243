"""Programs with semidefinite and power cones, through CVXPY and Clarabel."""

import warnings
from importlib.util import find_spec
from math import isqrt

import numpy as np
import scipy.sparse as sp
from clarabel import DefaultSolution

from ..circuit.circuit import Array, Sparse
from ..errors import InputError, Unsupported
from ..formulations.algebra import Linear
from ..formulations.base import Cones, Expr
from ..options import Setting
from . import convex
from .matrices import Matrices
from .settings import CUT_SHORT, OUT_OF_TIME, Outcome, Settings

# Tolerance and regularisation. With no penalty the optimum is degenerate, and may need the last.
ATTEMPTS = ((1e-7, 1e-8), (1e-6, 1e-7), (1e-6, 1e-6))
RESIDUAL_TOLERANCE = 2e-5
STATUS = {
    "Solved": "optimal",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxTime": OUT_OF_TIME,
    "MaxIterations": CUT_SHORT,
}
Affine = tuple[Sparse, Array]  # rows and constants


def _real_form(matrix: list[list[Linear]]) -> list[Expr]:
    """A + jB as the entries of [[A, -B], [B, A]], which is semidefinite when it is."""
    a, b = (
        [[getattr(entry, part) for entry in row] for row in matrix] for part in ("real", "imag")
    )
    minus_b = [[(-entry).imag for entry in row] for row in matrix]
    return [entry for left, right in zip(a + b, minus_b + a) for entry in left + right]


def solve(matrices: Matrices, cones: Cones, settings: Settings) -> Outcome:
    """Solve, and check the cones as well, since the program's own rows do not show them."""
    if find_spec("cvxpy") is None:
        raise InputError('the conic formulations need the extra: pip install ".[conic]"')
    program, name = _Program(matrices, cones), convex.name()
    for tolerance, regularisation in ATTEMPTS:
        found = program.run(tolerance, regularisation, settings)
        if (status := STATUS.get(str(found.status).removeprefix("Almost"))) is not None:
            break
    else:
        return Outcome("failed", "it made too little progress; try ac-d-e, or tighter limits", name)
    outcome = Outcome(
        status, str(found.status), name, None, None, found.iterations, found.solve_time
    )
    if status == "optimal":
        outcome.x, outcome.duals, outcome.bound = program.read(found)
        _check_cones(outcome, cones, program.blocks, program.powers)
    return outcome


class _Program:
    """The matrices and the cones in CVXPY, with each variable, row and block scaled to about 1."""

    def __init__(self, matrices: Matrices, cones: Cones) -> None:
        import cvxpy as cp

        blocks = [matrices.affine(_real_form(matrix)) for matrix, _ in cones.blocks]
        powers = [matrices.affine([cone[i] for cone in cones.powers]) for i in range(3)]
        penalty = matrices.affine([cones.penalty])
        matrices.refresh()
        _require_convex(matrices)
        for rows, _ in (*blocks, *powers, penalty):
            rows.resize(rows.shape[0], len(matrices.variables))
        self.blocks, self.powers, self._matrices = blocks, powers, matrices
        size_of = {id(component): size for component, size in cones.sizes}
        self._size = np.array(
            [size_of.get(id(x.parent_component()), 1) for x in matrices.variables], float
        )
        self._scaled = cp.Variable(len(self._size))
        x = cp.multiply(self._size, self._scaled)

        largest = (abs(matrices.linear) @ sp.diags_array(self._size)).max(axis=1).toarray().ravel()
        self._row_size = np.where(largest > 0, largest, 1).clip(max=1)[:-1]
        self._cost_size = largest[-1] or 1000 * self._size.min()
        count = len(matrices.left)
        entries = matrices.product_values, (matrices.product_rows, np.arange(count))
        weights = sp.csr_array(entries, (len(largest), count))
        shrink = sp.diags_array(1 / np.append(self._row_size, self._cost_size))
        rows, weights = sp.csr_array(shrink @ matrices.linear), sp.csr_array(shrink @ weights)
        if count:
            weights = weights @ sp.diags_array(self._size[matrices.left] ** 2)

        def convex_part(chosen: Array | list[int]) -> "cp.Expression":
            squares = weights[chosen] @ cp.square(self._scaled[matrices.left]) if count else 0
            return rows[chosen] @ x + squares

        low, high = matrices.row_lower / self._row_size, matrices.row_upper / self._row_size
        equal = low == high
        self._sides = [
            np.flatnonzero(one)
            for one in (equal, (low > -np.inf) & ~equal, (high < np.inf) & ~equal)
        ]
        equal, above, below = self._sides
        self._rules = [rows[equal] @ x == low[equal], rows[above] @ x >= low[above]]
        self._rules.append(convex_part(below) <= high[below])
        lower, upper = matrices.lower / self._size, matrices.upper / self._size
        fixed = lower == upper
        floor, ceiling = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
        rules = [*self._rules, self._scaled[fixed] == lower[fixed]]
        rules += [self._scaled[floor] >= lower[floor], self._scaled[ceiling] <= upper[ceiling]]
        for matrix, constant in blocks:
            order = isqrt(len(constant))
            root = np.sqrt((abs(matrix) @ self._size)[:: order + 1])
            factors = 1 / np.outer(root, root).ravel()
            entries = sp.diags_array(factors) @ matrix @ x + factors * constant
            rules.append(cp.reshape(entries, (order, order), order="C") >> 0)
        if cones.powers:
            parts = (matrix @ x + constant for matrix, constant in powers)
            rules.append(cp.PowCone3D(*parts, [cone[3] for cone in cones.powers]))
        goal = convex_part([-1])[0] + (penalty[0] @ x + penalty[1])[0] / self._cost_size
        self._problem = cp.Problem(cp.Minimize(goal), [rule for rule in rules if rule.size])

    def run(self, tolerance: float, regularisation: float, settings: Settings) -> DefaultSolution:
        """Clarabel's own answer."""
        options: dict[str, Setting] = dict.fromkeys(
            ("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance
        )
        options["static_regularization_constant"] = regularisation
        if settings.time_limit is not None:
            options["time_limit"] = settings.time_limit
        options |= settings.options
        self._data, self._chain, self._inverse = self._problem.get_problem_data(
            "CLARABEL", solver_opts=options
        )
        try:
            return self._chain.solve_via_data(
                self._problem, self._data, False, settings.tee, options
            )
        except TypeError as refusal:
            raise InputError(f"solver_options: {refusal}") from None

    def read(self, found: DefaultSolution) -> tuple[Array, Array, float]:
        """The point, the rows' duals, and the bound that the dual solution proves.

        The dual's objective is a bound only where its residual r is zero. So |r| |x| is taken off
        (Jansson, Chaykin and Keil, 2007), with each scaled variable taken as at least 1.
        """
        with warnings.catch_warnings(action="ignore"):  # 'almost solved' is judged by its residuals
            self._problem.unpack_results(found, self._chain, self._inverse)
        duals = np.zeros(len(self._row_size))
        for rows, rule, sign in zip(self._sides, self._rules, (-1, 1, -1)):
            duals[rows] += sign * np.ravel(rule.dual_value) if len(rows) else 0
        data, x = self._data, np.array(found.x)
        residual = (
            data["c"] + data["A"].T @ np.array(found.z) + (data["P"] @ x if "P" in data else 0)
        )
        doubt = found.obj_val - found.obj_val_dual + abs(residual) @ np.maximum(abs(x), 1)
        bound = (
            self._cost_size * (self._problem.value - max(doubt, 0)) + self._matrices.constant[-1]
        )
        return (
            self._size * self._scaled.value,
            duals * self._cost_size / self._row_size,
            float(bound),
        )


def _require_convex(matrices: Matrices) -> None:
    quadratic = np.isin(np.arange(len(matrices.row_lower)), matrices.product_rows)
    has_floor = np.isfinite(matrices.row_lower[quadratic]).any()
    if matrices.nonlinear or matrices.integer.any() or has_floor:
        raise Unsupported("a conic formulation takes only convex devices, limits and objectives")
    if (matrices.left != matrices.right).any() or (matrices.product_values < 0).any():
        raise Unsupported("a conic formulation takes no products but sums of squares")


def _check_cones(
    outcome: Outcome, cones: Cones, blocks: list[Affine], powers: list[Affine]
) -> None:
    """Find the rank ratio, and refuse an answer that lies outside a cone."""
    ratios, worst = [0.0], 0.0
    for (rows, constant), (matrix, ranked) in zip(blocks, cones.blocks):
        size = 2 * len(matrix)
        values = np.linalg.eigvalsh((rows @ outcome.x + constant).reshape(size, size))  # each twice
        ratios += [values[-3] / values[-1]] * ranked
        worst = max(worst, -values[0] / values[-1])
    if cones.powers:
        a, b, c = (np.maximum(rows @ outcome.x + constant, 0) for rows, constant in powers)
        alpha = np.array([cone[3] for cone in cones.powers])
        worst = max(worst, (c - a**alpha * b ** (1 - alpha)).max())
    outcome.rank_ratio = float(max(ratios))
    if worst > RESIDUAL_TOLERANCE:
        outcome.status, outcome.message = "failed", f"its answer lies {worst:.1e} outside a cone"
