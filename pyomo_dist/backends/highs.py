"""Linear programs, through highspy."""

import time
from itertools import islice
from typing import Any

import highspy
import numpy as np

from .matrices import Array, Matrices, Outcome

OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 1e-6,
    "small_matrix_value": 1e-12,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights for a given basis cost far more
}
ALL = slice(None)
BASIC, NONBASIC = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kNonbasic
MANY_ROWS = 500  # on decisions alone, from which it pays to solve for those first
FINAL = [
    getattr(highspy.HighsModelStatus, f"k{end}") for end in ("Optimal", "TimeLimit", "Interrupt")
]
STATUS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}


def name() -> str:
    """The solver and its version."""
    return f"HiGHS {highspy.Highs().version()}"


def loaded(program: Matrices, chosen: Any = ALL, columns: Any = ALL, cost: Any = None) -> Any:
    """A HiGHS instance with a program's linear part, or some rows and columns at another cost."""
    cost = program.linear[[-1]].toarray().ravel() if cost is None else cost
    highs = highspy.Highs()
    for option, setting in OPTIONS.items():
        highs.setOptionValue(option, setting)
    rows = program.linear[:-1][chosen][:, columns]
    highs.passModel(
        *rows.shape[::-1],
        rows.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost[columns],
        program.lower[columns],
        program.upper[columns],
        program.row_lower[chosen],
        program.row_upper[chosen],
        rows.indptr.astype(np.int32),
        rows.indices.astype(np.int32),
        rows.data,
        program.integer[columns].astype(np.int32),
    )
    return highs


def solve(program: Matrices) -> Outcome:
    """Solve an LP, from the basis of the last solve if there was one."""
    highs = loaded(program)
    started = time.perf_counter()
    highs.setBasis(_last_basis(program) or _power_flow_basis(highs, program))
    outcome = outcome_of(highs, run(highs, program.persist), started)
    if outcome.status == "optimal":
        sizes = [span.stop - span.start for span in program.spans.values()]
        program.warm_start = sizes, len(program.variables), highs.getBasis()
    return outcome


def outcome_of(highs: Any, status: str, started: float) -> Outcome:
    """What HiGHS has found since a reading of the performance counter."""
    outcome = Outcome(status, highs.modelStatusToString(highs.getModelStatus()), name())
    outcome.seconds = time.perf_counter() - started
    if status == "optimal":
        solution = highs.getSolution()
        outcome.x, outcome.duals = np.array(solution.col_value), np.array(solution.row_dual)
        outcome.iterations = highs.getInfo().simplex_iteration_count
    return outcome


def _last_basis(program: Matrices) -> Any:
    """The basis of the solve before, if the program has at most gained rows since."""
    if program.warm_start is None:
        return None
    before, columns, basis = program.warm_start
    sizes = [span.stop - span.start for span in program.spans.values()]
    if (columns, len(before)) != (len(program.variables), len(sizes)):
        return None
    if sizes == before:
        return basis
    if any(size < earlier for size, earlier in zip(sizes, before)):
        return None
    statuses, rows = iter(basis.row_status), []
    for size, earlier in zip(sizes, before):
        rows += [*islice(statuses, earlier), *[BASIC] * (size - earlier)]
    basis.row_status = rows
    return basis


def _power_flow_basis(highs: Any, program: Matrices) -> Any:
    """The basis in which decisions sit at their limits, and the equations give all the rest.

    The dual simplex then has only the broken limits to mend: on a large feeder, some hundred steps
    in place of one for each variable. HiGHS repairs the basis where the guess is wrong.
    """
    equations, rows = program.row_lower == program.row_upper, abs(program.linear[:-1])
    basic = ~(np.isfinite(program.lower) & np.isfinite(program.upper))
    basic &= equations @ rows > 0
    of_decisions = rows @ basic == 0
    column_status = np.where(basic, BASIC, NONBASIC)
    row_status = np.where(~equations | of_decisions, BASIC, NONBASIC)
    if of_decisions.sum() > MANY_ROWS:
        # Devices' own limits make a small LP, with the costs that the network passes down to them.
        highs.setBasis(_basis(column_status, row_status))
        highs.setOptionValue("simplex_iteration_limit", 0)
        highs.run()
        highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        devices = loaded(program, of_decisions, ~basic, np.array(highs.getSolution().col_dual))
        if run(devices, persist=False) == "optimal":
            best = devices.getBasis()
            column_status[~basic], row_status[of_decisions] = best.col_status, best.row_status
    return _basis(column_status, row_status)


def _basis(column_status: Array, row_status: Array) -> Any:
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = column_status.tolist(), row_status.tolist()
    count = (column_status == BASIC).sum() + (row_status == BASIC).sum()
    basis.valid, basis.alien = True, count != len(row_status)  # an alien one costs a factorisation
    return basis


def run(highs: Any, persist: bool = True) -> str:
    """Run HiGHS. To persist is to try again from nothing, and then without presolve."""
    highs.run()
    for presolve in ("on", "off"):
        if persist and highs.getModelStatus() not in FINAL:
            highs.clearSolver()
            highs.setOptionValue("presolve", presolve)
            highs.run()
    return STATUS.get(highs.getModelStatus(), "failed")
