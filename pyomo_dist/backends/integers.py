"""Mixed-integer programs: a good start by rounding, and then HiGHS's search for a limited time."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..tables.settings import number_setting
from . import highs
from .matrices import Matrices
from .settings import OUT_OF_TIME, Array, Outcome, Settings

SECONDS_VARIABLE = "PYOMO_DIST_MIP_SECONDS"
SECONDS = 30.0
WINDOWS = (8, 4, 2, 1.2, 0.7, 0.5)  # options on each side of a relaxed choice that a round keeps
FEASIBLE = 2  # HiGHS's primal_solution_status


def solve(matrices: Matrices, settings: Settings) -> Outcome:
    """Solve a MILP. Its integers are then fixed and the LP solved again, which gives duals."""
    started, search = time.perf_counter(), highs.loaded(matrices, settings)
    whole = np.flatnonzero(matrices.integer).astype(np.int32)
    relaxed = highs.loaded(matrices, replace(settings, tee=False))
    relaxed.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
    relaxed.setOptionValue("solver", "ipm")  # several times quicker than a cold simplex
    bound, gap = -np.inf, None
    if (choices := _choices(matrices)) and _run(relaxed) == "optimal":
        bound = relaxed.getObjectiveValue()
        if (start := _rounded(relaxed, matrices, choices)) is not None:
            settled = np.flatnonzero(~matrices.integer | (abs(start - start.round()) < 1e-9))
            search.setSolution(len(settled), settled.astype(np.int32), start[settled])
    status = searched(search, settings, spent=time.perf_counter() - started)
    if status != "optimal" and not has_point(search):
        return replace(highs.outcome_of(search, status, started), x=None)
    if status != "optimal":
        info = search.getInfo()
        gap = info.objective_function_value - max(info.mip_dual_bound, bound)
    chosen = np.array(search.getSolution().col_value)[whole].round()
    relaxed.changeColsBounds(len(whole), whole, chosen, chosen)
    ending = "optimal" if _run(relaxed, persist=True) == "optimal" else "failed"
    return replace(
        highs.outcome_of(relaxed, ending, started), gap=gap, stopped=status == OUT_OF_TIME
    )


def seconds(settings: Settings) -> float:
    """How long a search for integers may take."""
    if settings.time_limit is not None:
        return settings.time_limit
    return max(number_setting(SECONDS_VARIABLE, SECONDS), 0)


def searched(search: Any, settings: Settings, spent: float = 0.0) -> str:
    """Search for integers, for what is left of the time."""
    if "time_limit" not in settings.options:
        search.setOptionValue(
            "time_limit", search.getRunTime() + max(seconds(settings) - spent, 0.0)
        )
    return _run(search, settings.persist)


def has_point(search: Any) -> bool:
    """Whether a search has found a feasible point."""
    return search.getInfo().primal_solution_status == FEASIBLE


def _run(instance: Any, persist: bool = False) -> str:
    status = highs.run(instance, persist, may_be_long=True)
    instance.setOptionValue("solver", "choose")  # the next run has a basis to start from
    return status


def _choices(matrices: Matrices) -> list[Array]:
    """The columns of each row that picks one of several binaries, such as a tap's positions."""
    rows = matrices.linear[:-1][(matrices.row_lower == 1) & (matrices.row_upper == 1)]
    parts = zip(*(np.split(array, rows.indptr[1:-1]) for array in (rows.indices, rows.data)))
    return [
        cols
        for cols, ones in parts
        if len(cols) and matrices.integer[cols].all() and all(ones == 1)
    ]


def _rounded(relaxed: Any, matrices: Matrices, choices: list[Array]) -> Array | None:
    """Narrow each choice round its relaxed value, until one option is left or none is feasible."""
    picks = np.concatenate(choices).astype(np.int32)
    options = [np.arange(len(columns)) for columns in choices]
    for window in WINDOWS:
        x = np.array(relaxed.getSolution().col_value)
        kept = [abs(k - k @ x[columns] - 1e-6) <= window for k, columns in zip(options, choices)]
        upper = matrices.upper[picks] * np.concatenate(kept)
        relaxed.changeColsBounds(len(picks), picks, matrices.lower[picks], upper)
        if _run(relaxed) != "optimal":
            return None
    return np.array(relaxed.getSolution().col_value)
