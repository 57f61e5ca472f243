"""Linear programs, through highspy."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import islice

import highspy
import numpy as np
from highspy import Highs, HighsBasis

from ..errors import InputError
from .matrices import Matrices
from .settings import CUT_SHORT, OUT_OF_TIME, STOPS, Array, Outcome, Settings

OPTIONS = {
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
    getattr(highspy.HighsModelStatus, f"k{end}")
    for end in ("Optimal", "TimeLimit", "Interrupt", "IterationLimit", "SolutionLimit")
]
STATUS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: OUT_OF_TIME,
    highspy.HighsModelStatus.kSolutionLimit: CUT_SHORT,
    highspy.HighsModelStatus.kIterationLimit: CUT_SHORT,
}
PRIMAL = 4
DRIFT = 5e-8
CLEARLY_WORSE = 1e-7  # a reduced cost, over the largest cost
LONG_FROM = 5000  # the rows from which a run may take long enough to need interrupting


@cache
def name() -> str:
    """The solver and its version."""
    return f"HiGHS {highspy.Highs().version()}"


def own_part(settings: Settings) -> Settings:
    """The settings with only the options that HiGHS knows, for when Ipopt works beside it."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    known = {
        option: value
        for option, value in settings.options.items()
        if highs.getOptionType(option)[0] == highspy.HighsStatus.kOk
    }
    return replace(settings, options=known)


def loaded(
    matrices: Matrices,
    settings: Settings,
    chosen: Array | slice = ALL,
    columns: Array | slice = ALL,
    cost: Array | None = None,
) -> Highs:
    """A HiGHS instance with a program's linear part, or some rows and columns at another cost."""
    cost = matrices.linear[[-1]].toarray().ravel() if cost is None else cost
    highs = highspy.Highs()
    for option, setting in {
        "output_flag": bool(settings.tee),
        **OPTIONS,
        **settings.options,
    }.items():
        if highs.setOptionValue(option, setting) == highspy.HighsStatus.kError:
            raise InputError(f"solver_options: HiGHS does not take {option}={setting!r}")
    rows = matrices.linear[:-1][chosen][:, columns]
    highs.passModel(
        *rows.shape[::-1],
        rows.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost[columns],
        matrices.lower[columns],
        matrices.upper[columns],
        matrices.row_lower[chosen],
        matrices.row_upper[chosen],
        rows.indptr.astype(np.int32),
        rows.indices.astype(np.int32),
        rows.data,
        matrices.integer[columns].astype(np.int32),
    )
    return highs


def solve(matrices: Matrices, settings: Settings) -> Outcome:
    """Solve an LP, from the basis of the last solve if there was one."""
    highs = loaded(matrices, settings)
    started = time.perf_counter()
    basis = _last_basis(matrices)
    highs.setBasis(basis or _power_flow_basis(highs, matrices))
    if settings.is_soft and not basis:  # high prices make the dual simplex stray far
        highs.setOptionValue("simplex_strategy", PRIMAL)
    for option, setting in settings.options.items():  # finding that basis may have changed one
        highs.setOptionValue(option, setting)
    if settings.time_limit is not None:
        highs.setOptionValue("time_limit", float(settings.time_limit))
    outcome = outcome_of(highs, run(highs, settings.persist), started)
    # Rounding can carry x off its rows. Its basis is then factorised anew, and last, given up.
    for keeps_basis in (True, False):
        if (
            outcome.status == "optimal"
            and outcome.x is not None
            and matrices.worst_row(outcome.x) > DRIFT
        ):
            basis = highs.getBasis()
            highs.clearSolver()
            if keeps_basis:
                highs.setBasis(basis)
            outcome = outcome_of(highs, run(highs, settings.persist), started)
    if outcome.status == "optimal" and outcome.x is not None:
        sizes = [span.stop - span.start for span in matrices.spans.values()]
        matrices.warm_start = sizes, len(matrices.variables), highs.getBasis()
        outcome.degenerate = is_degenerate(highs, matrices, outcome.x)
        outcome.is_unique = _is_unique(highs, matrices)
    return outcome


def _is_unique(highs: Highs, matrices: Matrices) -> bool:
    """Whether every variable and row that could leave its bound would make the objective worse."""
    solution, costs = highs.getSolution(), abs(matrices.linear[[-1]].data)
    duals = np.append(solution.col_dual, solution.row_dual)
    may_move = np.append(matrices.lower < matrices.upper, matrices.row_lower < matrices.row_upper)
    may_move[_basic(highs)] = False
    return bool((abs(duals[may_move]) > CLEARLY_WORSE * costs.max(initial=0)).all())


def _basic(highs: Highs) -> Array:
    """The places of the basic variables, among the columns and then the rows."""
    basic = np.array(highs.getBasicVariables()[1])
    return np.where(basic < 0, highs.getNumCol() - 1 - basic, basic)


def outcome_of(highs: Highs, status: str, started: float) -> Outcome:
    """What HiGHS has found since a reading of the performance counter."""
    outcome = Outcome(status, highs.modelStatusToString(highs.getModelStatus()), name())
    outcome.seconds = time.perf_counter() - started
    if status in ("optimal", *STOPS) and (solution := highs.getSolution()).value_valid:
        outcome.x, outcome.duals = np.array(solution.col_value), np.array(solution.row_dual)
        outcome.iterations = highs.getInfo().simplex_iteration_count
    return outcome


def is_degenerate(highs: Highs, matrices: Matrices, x: Array) -> bool:
    """Whether the least change of load could change the basis, and with it the prices.

    That is so if a basic variable sits at a bound, and moves with the nodes' balances.
    """
    if (span := matrices.spans.get(matrices.model.component("balance"))) is None:
        return False
    values = np.append(x, (matrices.linear @ x)[:-1])
    lower, upper = (
        np.append(matrices.lower, matrices.row_lower),
        np.append(matrices.upper, matrices.row_upper),
    )
    at_bound = np.minimum(values - lower, upper - values)[_basic(highs)] < 1e-9
    if not at_bound.any():
        return False
    push = np.zeros(len(matrices.row_lower))
    push[span] = 1 + np.cos(np.arange(span.stop - span.start)) / 2
    return bool((abs(np.array(highs.getBasisSolve(push)[1]))[at_bound] > 1e-6).any())


def _last_basis(matrices: Matrices) -> HighsBasis | None:
    """The basis of the solve before, if the program has at most gained rows and columns since."""
    if matrices.warm_start is None:
        return None
    before, columns, basis = matrices.warm_start
    sizes = [span.stop - span.start for span in matrices.spans.values()]
    new_columns = len(matrices.variables) - columns
    if sizes == before and not new_columns:
        return basis
    if len(before) != len(sizes) or any(size < earlier for size, earlier in zip(sizes, before)):
        return None
    statuses, rows = iter(basis.row_status), []
    for size, earlier in zip(sizes, before):
        rows += [*islice(statuses, earlier), *[BASIC] * (size - earlier)]
    grown = highspy.HighsBasis()  # a new one, since copies of the matrices share the last
    grown.col_status, grown.row_status = [*basis.col_status, *[NONBASIC] * new_columns], rows
    grown.valid, grown.alien = True, False
    return grown


def _power_flow_basis(highs: Highs, matrices: Matrices) -> HighsBasis:
    """The basis in which decisions sit at their limits, and the equations give all the rest.

    The dual simplex then has only the broken limits to mend: on a large feeder, some hundred steps
    in place of one for each variable. HiGHS repairs the basis where the guess is wrong.
    """
    equations, rows = matrices.row_lower == matrices.row_upper, abs(matrices.linear[:-1])
    basic = ~(np.isfinite(matrices.lower) & np.isfinite(matrices.upper))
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
        devices = loaded(
            matrices, Settings(), of_decisions, ~basic, np.array(highs.getSolution().col_dual)
        )
        if run(devices, persist=False) == "optimal":
            best = devices.getBasis()
            column_status[~basic], row_status[of_decisions] = best.col_status, best.row_status
    return _basis(column_status, row_status)


def _basis(column_status: Array, row_status: Array) -> HighsBasis:
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = column_status.tolist(), row_status.tolist()
    count = (column_status == BASIC).sum() + (row_status == BASIC).sum()
    basis.valid, basis.alien = True, count != len(row_status)  # an alien one costs a factorisation
    return basis


def run(highs: Highs, persist: bool = True, may_be_long: bool = False) -> str:
    """Run HiGHS. A long run goes in a thread of its own, so that Ctrl-C can stop it."""
    if not may_be_long and highs.getNumRow() < LONG_FROM:
        return _run(highs, persist)
    if not highs.HandleUserInterrupt:
        highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(_run, highs, persist).result()
        except KeyboardInterrupt:
            highs.cancelSolve()
            raise


def _run(highs: Highs, persist: bool) -> str:
    """To persist is to try again from nothing, without presolve, and by interior points."""
    highs.run()
    for presolve, method in (("on", "choose"), ("off", "choose"), ("on", "ipm")):
        if persist and highs.getModelStatus() not in FINAL:
            highs.clearSolver()
            highs.setOptionValue("presolve", presolve)
            highs.setOptionValue("solver", method)
            highs.run()
            highs.setOptionValue("solver", "choose")
    return STATUS.get(highs.getModelStatus(), "failed")
