"""Linear and mixed-integer programs, through highspy."""

import time
from typing import Any

import highspy
import numpy as np

from .program import Array, Outcome, Program

OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 1e-6,
    "small_matrix_value": 1e-12,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights for a given basis cost far more
}
STATUS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}


def name() -> str:
    """The solver and its version."""
    return f"HiGHS {highspy.Highs().version()}"


def loaded(program: Program, cost: Array) -> Any:
    """A HiGHS instance that holds a program's linear rows, with this cost on its variables."""
    highs = highspy.Highs()
    for option, setting in OPTIONS.items():
        highs.setOptionValue(option, setting)
    rows = program.linear[:-1]
    highs.passModel(
        *rows.shape[::-1],
        rows.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        rows.indptr.astype(np.int32),
        rows.indices.astype(np.int32),
        rows.data,
        program.integer.astype(np.int32),
    )
    return highs


def solve(program: Program) -> Outcome:
    """Solve an LP or MILP. Integers are then fixed and the LP solved again, which gives duals."""
    highs = loaded(program, program.linear[[-1]].toarray().ravel())
    started = time.perf_counter()
    shape, basis = program.warm_start or (None, None)
    if not program.integer.any():
        highs.setBasis(basis if shape == program.linear.shape else _power_flow_basis(program))
    status = run(highs, program.persist)
    if status == "optimal" and program.integer.any():
        whole = np.flatnonzero(program.integer).astype(np.int32)
        chosen = np.array(highs.getSolution().col_value)[whole].round()
        highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
        highs.changeColsBounds(len(whole), whole, chosen, chosen)
        status = "optimal" if run(highs) == "optimal" else "failed"
    outcome = Outcome(status, highs.modelStatusToString(highs.getModelStatus()), name())
    outcome.seconds = time.perf_counter() - started
    if status == "optimal":
        solution = highs.getSolution()
        outcome.x, outcome.duals = np.array(solution.col_value), np.array(solution.row_dual)
        outcome.iterations = highs.getInfo().simplex_iteration_count
        program.warm_start = program.linear.shape, highs.getBasis()
    return outcome


def _power_flow_basis(program: Program) -> Any:
    """The basis in which decisions sit at their bounds, and the equations give all the rest.

    The dual simplex then has only the broken limits to mend: on a large feeder, some hundred steps
    in place of one for each variable. HiGHS repairs the basis where the guess is wrong.
    """
    equations = program.row_lower == program.row_upper
    rows = program.linear[:-1][equations]
    basic = ~(np.isfinite(program.lower) & np.isfinite(program.upper))
    basic &= np.bincount(rows.indices, minlength=len(basic)) > 0
    slack = ~equations
    slack[equations] = abs(rows) @ basic == 0
    statuses = highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic
    basis = highspy.HighsBasis()
    basis.col_status = [statuses[flag] for flag in basic.tolist()]
    basis.row_status = [statuses[flag] for flag in slack.tolist()]
    basis.valid = basis.alien = True
    return basis


def run(highs: Any, persist: bool = True) -> str:
    """Run HiGHS. To persist is to try again from nothing, and then without presolve."""
    highs.run()
    for presolve in ("on", "off"):
        if persist and highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.setOptionValue("presolve", presolve)
            highs.run()
    return STATUS.get(highs.getModelStatus(), "failed")
