"""The Ipopt inside the casadi wheel, driven from a Matrices.

Nearly every row is linear or quadratic, and those go over as sparse matrices with their derivatives
written out. Only what is left, such as exponential loads, is differentiated by casadi.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

import casadi
import numpy as np
import scipy.sparse as sp
from pyomo.core.expr.visitor import identify_variables

from ..circuit.circuit import Sparse
from ..errors import InputError, Unsupported
from ..formulations.base import Expr
from ..options import Setting
from .expressions import substituted
from .matrices import Matrices
from .settings import OUT_OF_TIME, Array, Outcome

STATUS = {
    "Solve_Succeeded": "optimal",
    "Solved_To_Acceptable_Level": "optimal",
    "Feasible_Point_Found": "optimal",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Maximum_WallTime_Exceeded": OUT_OF_TIME,
    "Maximum_CpuTime_Exceeded": OUT_OF_TIME,
}


def name() -> str:
    """The solver and where it comes from."""
    return f"Ipopt (casadi {casadi.__version__})"


def solve(matrices: Matrices, options: dict[str, Setting], tee: bool) -> Outcome:
    """Solve a continuous program from the model's present values."""
    problem, derivatives = _functions(matrices)
    quiet = {"print_level": 5 if tee else 0, "sb": "yes"}
    settings = {"print_time": False, "record_time": True, "show_eval_warnings": False}
    unused = {"no_nlp_grad": True, "calc_lam_p": False, "inputs_check": False}
    bounds = {"lbx": matrices.lower, "ubx": matrices.upper}
    bounds |= {"lbg": matrices.row_lower, "ubg": matrices.row_upper}
    with _heeding_ctrl_c():
        try:
            solver = casadi.nlpsol(
                "opf",
                "ipopt",
                problem,
                {"ipopt": quiet | options, **settings, **unused, **derivatives},
            )
            answer = solver(x0=matrices.start(), **bounds)
        except RuntimeError as problem:
            if "option" not in str(problem).lower():
                raise
            reason = str(problem).strip().splitlines()[-1].partition(": ")[2]
            raise InputError(f"solver_options: {reason}") from None
    stats = solver.stats()
    return Outcome(
        status=STATUS.get(stats["return_status"], "failed"),
        message=stats["return_status"].replace("_", " ").lower(),
        solver=name(),
        x=answer["x"].full().ravel(),
        duals=-answer["lam_g"].full().ravel(),
        iterations=stats["iter_count"],
        seconds=stats["t_wall_total"],
    )


@contextmanager
def _heeding_ctrl_c() -> Iterator[None]:
    """casadi stops at Ctrl-C but swallows it, and would have it look like a failed solve."""
    usual, pressed = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def noted(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            pressed.append(number)
            raise

    signal.signal(signal.SIGINT, noted)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            raise KeyboardInterrupt from None


def _functions(matrices: Matrices) -> tuple[dict[str, casadi.MX], dict[str, casadi.Function]]:
    """The rows, their Jacobian and the Hessian of the Lagrangian, as casadi functions."""
    m, n = matrices.linear.shape
    x, weights = casadi.MX.sym("x", n), casadi.MX.sym("weights", m)
    rest, rest_rows, rest_columns = _nonlinear_parts(matrices)
    rest_x = x[rest_columns.tolist(), 0]
    values, slopes = rest["value"](rest_x), rest["jacobian"](rest_x)
    curvature = rest["hessian"](rest_x, weights[rest_rows.tolist(), 0])

    linear = matrices.linear.tocoo()
    rows, i, j, c = matrices.product_rows, matrices.left, matrices.right, matrices.product_values
    products = x[i.tolist(), 0] * x[j.tolist(), 0]
    all_rows = (
        _times(linear, x)
        + _times(sp.coo_array((c, (rows, np.arange(len(c)))), shape=(m, len(c))), products)
        + _times(_selection(rest_rows, m), values)
    )
    slope_rows, slope_columns = (np.array(k, int) for k in slopes.sparsity().get_triplet())
    jacobian = [
        (linear.row, linear.col, linear.data, 0 * linear.row, casadi.MX(1)),
        (rows, i, c, j, x),
        (rows, j, c, i, x),
        (rest_rows[slope_rows], rest_columns[slope_columns], *_nonzeros(slopes)),
    ]
    bent_rows, bent_columns = (
        rest_columns[k] for k in map(list, curvature.sparsity().get_triplet())
    )
    hessian = [
        (np.minimum(i, j), np.maximum(i, j), c * (1 + (i == j)), rows, weights),
        (bent_rows, bent_columns, *_nonzeros(curvature)),
    ]

    p, on_f, on_g = casadi.MX.sym("p", 0), casadi.MX.sym("on_f"), casadi.MX.sym("on_g", m - 1)
    f, g = casadi.densify(all_rows[-1]), casadi.densify(all_rows[:-1])
    gradient = casadi.densify(_assembled(jacobian, range(m - 1, m), n).T)
    lagrangian = casadi.Function("lagrangian", [x, weights], [_assembled(hessian, range(n), n)])
    return {"x": x, "f": f, "g": g}, {
        "grad_f": casadi.Function("grad_f", [x, p], [f, gradient]),
        "jac_g": casadi.Function("jac_g", [x, p], [g, _assembled(jacobian, range(m - 1), n)]),
        "hess_lag": casadi.Function(
            "hess_lag", [x, p, on_f, on_g], [lagrangian(x, casadi.vertcat(on_g, on_f))]
        ),
    }


def _selection(rows: Array, size: int) -> Sparse:
    return sp.coo_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(size, len(rows)))


def _nonzeros(matrix: casadi.MX) -> tuple[Array, Array, casadi.MX]:
    return np.ones(matrix.nnz()), np.arange(matrix.nnz()), casadi.vec(matrix.nz[:])


def _pattern(matrix: Sparse) -> casadi.Sparsity:
    return casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())


def _times(matrix: Sparse, vector: casadi.MX) -> casadi.MX:
    """A SciPy matrix times a casadi vector, as a dense vector."""
    matrix = matrix.tocsc()
    if not matrix.nnz:
        return casadi.MX.zeros(matrix.shape[0])
    return casadi.densify(casadi.mtimes(casadi.DM(_pattern(matrix), matrix.data.tolist()), vector))


def _assembled(
    parts: list[tuple[Array, Array, Array, Array, casadi.MX]], rows: range, n: int
) -> casadi.MX:
    """Some rows of the sparse matrix in which each part adds  c vector[k]  at (row, column)."""
    inside = [(part[0] >= rows.start) & (part[0] < rows.stop) for part in parts]
    keys = [
        part[1][keep].astype(np.int64) * len(rows) + part[0][keep] - rows.start
        for part, keep in zip(parts, inside)
    ]
    places = np.unique(np.concatenate(keys))
    nonzeros = casadi.MX.zeros(len(places))
    for (_, _, c, k, vector), keep, key in zip(parts, inside, keys):
        entries = c[keep], (np.searchsorted(places, key), k[keep])
        nonzeros += _times(sp.coo_array(entries, shape=(len(places), vector.numel())), vector)
    layout = np.ones(len(places)), (places % len(rows), places // len(rows))
    return casadi.MX(_pattern(sp.csc_array(layout, shape=(len(rows), n))), nonzeros)


def _nonlinear_parts(matrices: Matrices) -> tuple[dict[str, casadi.Function], Array, Array]:
    """Functions for what is neither linear nor quadratic, with the rows and columns they touch."""
    used = {id(x): x for _, body in matrices.nonlinear for x in identify_variables(body)}
    columns = sorted(matrices.column[key] for key in used)
    x = casadi.SX.sym("x", len(columns))
    symbols = {id(matrices.variables[k]): symbol for k, symbol in zip(columns, x.elements())}
    values = casadi.vertcat(
        casadi.SX(0, 1), *(_symbolic(e, symbols) for _, e in matrices.nonlinear)
    )
    weights = casadi.SX.sym("weights", values.numel())
    curvature = casadi.triu(casadi.hessian(casadi.dot(weights, values), x)[0])
    functions = {
        "value": casadi.Function("rest", [x], [values]),
        "jacobian": casadi.Function("rest_jacobian", [x], [casadi.jacobian(values, x)]),
        "hessian": casadi.Function("rest_hessian", [x, weights], [curvature]),
    }
    return functions, np.array([row for row, _ in matrices.nonlinear], int), np.array(columns, int)


def _symbolic(expression: Expr, symbols: dict[int, casadi.SX]) -> casadi.SX:
    try:
        return substituted(expression, symbols, casadi)
    except Unsupported as problem:
        raise Unsupported(f"the Ipopt in {problem}; use an Ipopt executable") from None
