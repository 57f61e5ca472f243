"""Mixed-integer programs: a good start by rounding, and then HiGHS's search for a limited time."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np

from ..tables.settings import number_setting
from . import highs
from .matrices import Array, Matrices, Outcome

SECONDS_VARIABLE = "PYOMO_DIST_MIP_SECONDS"
SECONDS = 30.0
WINDOWS = (8, 4, 2, 1.2, 0.7, 0.5)  # options on each side of a relaxed choice that a round keeps
FEASIBLE = 2  # HiGHS's primal_solution_status


def solve(program: Matrices) -> Outcome:
    """Solve a MILP. Its integers are then fixed and the LP solved again, which gives duals."""
    started, search = time.perf_counter(), highs.loaded(program)
    whole = np.flatnonzero(program.integer).astype(np.int32)
    relaxed = highs.loaded(program)
    relaxed.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
    relaxed.setOptionValue("solver", "ipm")  # several times quicker than a cold simplex
    bound, gap = -np.inf, None
    if (choices := _choices(program)) and _run(relaxed) == "optimal":
        bound = relaxed.getObjectiveValue()
        if (start := _rounded(relaxed, program, choices)) is not None:
            settled = np.flatnonzero(~program.integer | (abs(start - start.round()) < 1e-9))
            search.setSolution(len(settled), settled.astype(np.int32), start[settled])
    status = searched(search, program.persist)
    if search.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
        info = search.getInfo()
        if info.primal_solution_status != FEASIBLE:
            return Outcome("failed", f"it ran out of time; raise {SECONDS_VARIABLE}", highs.name())
        status, gap = "optimal", info.objective_function_value - max(info.mip_dual_bound, bound)
    if status != "optimal":
        return highs.outcome_of(search, status, started)
    chosen = np.array(search.getSolution().col_value)[whole].round()
    relaxed.changeColsBounds(len(whole), whole, chosen, chosen)
    status = "optimal" if _run(relaxed, persist=True) == "optimal" else "failed"
    outcome = highs.outcome_of(relaxed, status, started)
    outcome.gap = gap
    return outcome


def searched(search: Any, persist: bool = True) -> str:
    """Search for integers, for a limited time."""
    seconds = number_setting(SECONDS_VARIABLE, SECONDS)
    search.setOptionValue("time_limit", search.getRunTime() + max(seconds, 0))
    return _run(search, persist)


def _run(instance: Any, persist: bool = False) -> str:
    """Run HiGHS in a thread of its own, so that Ctrl-C can stop it."""
    instance.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as pool:
        try:
            status = pool.submit(highs.run, instance, persist).result()
        except KeyboardInterrupt:
            instance.cancelSolve()
            raise
    instance.setOptionValue("solver", "choose")  # the next run has a basis to start from
    return status


def _choices(program: Matrices) -> list[Array]:
    """The columns of each row that picks one of several binaries, such as a tap's positions."""
    rows = program.linear[:-1][(program.row_lower == 1) & (program.row_upper == 1)]
    parts = zip(*(np.split(array, rows.indptr[1:-1]) for array in (rows.indices, rows.data)))
    return [
        cols for cols, ones in parts if len(cols) and program.integer[cols].all() and all(ones == 1)
    ]


def _rounded(relaxed: Any, program: Matrices, choices: list[Array]) -> Array | None:
    """Narrow each choice round its relaxed value, until one option is left or none is feasible."""
    picks = np.concatenate(choices).astype(np.int32)
    options = [np.arange(len(columns)) for columns in choices]
    for window in WINDOWS:
        x = np.array(relaxed.getSolution().col_value)
        kept = [abs(k - k @ x[columns] - 1e-6) <= window for k, columns in zip(options, choices)]
        upper = program.upper[picks] * np.concatenate(kept)
        relaxed.changeColsBounds(len(picks), picks, program.lower[picks], upper)
        if _run(relaxed) != "optimal":
            return None
    return np.array(relaxed.getSolution().col_value)
