"""Programs with semidefinite and power cones, through CVXPY and Clarabel."""

import warnings
from importlib.metadata import version
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, Unsupported
from .matrices import Matrices
from .settings import OUT_OF_TIME, Array, Outcome, Settings

# Tolerance and regularisation. With no penalty the optimum is degenerate, and may need the last.
ATTEMPTS = ((1e-7, 1e-8), (1e-6, 1e-7), (1e-6, 1e-6))
RESIDUAL_TOLERANCE = 2e-5
STATUS = {"optimal": "optimal", "infeasible": "infeasible", "unbounded": "unbounded"}
STATUS["user_limit"] = OUT_OF_TIME


def _real_form(matrix: list[list[Any]]) -> list[Any]:
    """A + jB as the entries of [[A, -B], [B, A]], which is semidefinite when it is."""
    a, b = (
        [[getattr(entry, part) for entry in row] for row in matrix] for part in ("real", "imag")
    )
    minus_b = [[(-entry).imag for entry in row] for row in matrix]
    return [entry for left, right in zip(a + b, minus_b + a) for entry in left + right]


def solve(matrices: Matrices, cones: Any, settings: Settings) -> Outcome:
    """Solve, and check the cones as well, since the program's own rows do not show them."""
    try:
        import cvxpy as cp
    except ImportError:
        raise InputError('the conic formulations need the extra: pip install ".[conic]"') from None
    blocks = [matrices.affine(_real_form(matrix)) for matrix, _ in cones.blocks]
    powers = [matrices.affine([cone[i] for cone in cones.powers]) for i in range(3)]
    penalty = matrices.affine([cones.penalty])
    matrices.refresh()
    x = cp.Variable(len(matrices.variables))

    def of_x(affine: tuple[Any, Array]) -> Any:
        affine[0].resize(affine[0].shape[0], x.size)
        return affine[0] @ x + affine[1]

    equal, low, high = (
        matrices.row_lower == matrices.row_upper,
        matrices.row_lower,
        matrices.row_upper,
    )
    quadratic = np.isin(np.arange(len(low)), matrices.product_rows)
    if matrices.nonlinear or matrices.integer.any() or np.isfinite(low[quadratic]).any():
        raise Unsupported("a conic formulation takes only convex devices, limits and objectives")
    if (matrices.left != matrices.right).any() or (matrices.product_values < 0).any():
        raise Unsupported("a conic formulation takes no products but sums of squares")
    rows = matrices.linear[:-1]
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    upper_rows, goal = rows[below] @ x, (matrices.linear[[-1]] @ x + of_x(penalty))[0]
    if count := len(matrices.left):
        entries = matrices.product_values, (matrices.product_rows, np.arange(count))
        weights, squares = sp.csr_array(entries, (len(low) + 1, count)), cp.square(x[matrices.left])
        upper_rows, goal = (
            upper_rows + weights[:-1][below] @ squares,
            goal + (weights[[-1]] @ squares)[0],
        )
    fixed = matrices.lower == matrices.upper
    floor, ceiling = np.isfinite(matrices.lower) & ~fixed, np.isfinite(matrices.upper) & ~fixed
    rules = [
        rows[equal] @ x == low[equal],
        rows[above] @ x >= low[above],
        upper_rows <= high[below],
    ]
    rules += [
        x[fixed] == matrices.lower[fixed],
        x[floor] >= matrices.lower[floor],
        x[ceiling] <= matrices.upper[ceiling],
    ]
    sizes = [2 * len(matrix) for matrix, _ in cones.blocks]
    rules += [
        cp.reshape(of_x(block), (size, size), order="C") >> 0 for block, size in zip(blocks, sizes)
    ]
    if cones.powers:
        rules.append(cp.PowCone3D(*map(of_x, powers), [cone[3] for cone in cones.powers]))

    scale = abs(matrices.linear[[-1]].data).max(initial=0) or 1000.0
    problem = cp.Problem(cp.Minimize(goal / scale), [rule for rule in rules if rule.size])
    name = f"Clarabel {version('clarabel')}"
    if not any(
        _attempt(problem, tolerance, regularisation, settings)
        for tolerance, regularisation in ATTEMPTS
    ):
        return Outcome("failed", "it made too little progress; try ac-d-e, or tighter limits", name)
    stats = problem.solver_stats
    outcome = Outcome(
        STATUS.get(problem.status.removesuffix("_inaccurate"), "failed"), problem.status, name
    )
    outcome.iterations, outcome.seconds = stats.num_iters, stats.solve_time
    if outcome.status == "optimal":
        outcome.x, outcome.duals = np.asarray(x.value), np.zeros(len(low))
        outcome.duals[equal] = -scale * rules[0].dual_value
        outcome.duals[above] += scale * np.ravel(rules[1].dual_value) if above.any() else 0
        outcome.duals[below] -= scale * np.ravel(rules[2].dual_value) if below.any() else 0
        _check_cones(outcome, cones, blocks, powers)
    return outcome


def _attempt(problem: Any, tolerance: float, regularisation: float, settings: Settings) -> bool:
    import cvxpy as cp

    options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    options["static_regularization_constant"] = regularisation
    if settings.time_limit is not None:
        options["time_limit"] = settings.time_limit
    try:
        with warnings.catch_warnings(action="ignore"):  # 'almost solved' is judged by its residuals
            problem.solve(cp.CLARABEL, verbose=settings.tee, **options | dict(settings.options))
    except TypeError as refusal:
        raise InputError(f"solver_options: {refusal}") from None
    except cp.SolverError:
        return False
    return True


def _check_cones(outcome: Outcome, cones: Any, blocks: list[Any], powers: list[Any]) -> None:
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
