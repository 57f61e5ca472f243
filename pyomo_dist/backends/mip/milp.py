"""Mixed-integer programs: our own search for taps, and then HiGHS's, for a limited time."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ...tables.settings import number_setting
from .. import highs
from ..matrices import Matrices
from ..settings import OUT_OF_TIME, Array, Outcome, Settings
from .ordered_options import Relaxation, choices_of

SECONDS_VARIABLE = "PYOMO_DIST_MIP_SECONDS"
SECONDS = 30.0
GAP, LARGE_GAP = 1e-6, 1e-3  # of the objective, within which a search may stop
FEW_CHOICES, MANY_CHOICES = (
    16,
    100,
)  # up to which they are branched on; beyond which the gap is large
FEASIBLE = 2  # HiGHS's primal_solution_status


def solve(matrices: Matrices, settings: Settings) -> Outcome:
    """Solve a MILP. Its integers are then fixed and the LP solved again, which gives duals."""
    started, whole = time.perf_counter(), np.flatnonzero(matrices.integer).astype(np.int32)
    choices, constant = choices_of(matrices), matrices.constant[-1]
    usual = LARGE_GAP if len(choices) > MANY_CHOICES else GAP
    gap = float(settings.options.get("mip_rel_gap", usual))
    are_all = np.isin(whole, [pick for one in choices for pick in one.picks]).all()
    x, value, bound = None, np.inf, -np.inf
    if choices:
        relaxation = Relaxation(matrices, settings, choices)
        if are_all and len(choices) <= FEW_CHOICES:
            x, value, bound = relaxation.branch(gap, seconds(settings) / 2)
        else:
            x, value, bound = relaxation.dive()
        bound = bound if relaxation.is_sure and bound < np.inf else -np.inf
    status = "optimal"
    if not (are_all and x is not None and value - bound <= gap * abs(value + constant) + 1e-9):
        search = highs.loaded(matrices, settings)
        if x is not None:
            settled = np.array([pick for one in choices for pick in one.picks], np.int32)
            search.setSolution(len(settled), settled, x[settled].round())
        status = searched(search, settings, spent=time.perf_counter() - started)
        info = search.getInfo()
        if has_point(search) and not (are_all and value < info.objective_function_value):
            x, value = np.array(search.getSolution().col_value), info.objective_function_value
        elif x is None or not are_all:
            return replace(highs.outcome_of(search, status, started), x=None)
        bound = max(bound, info.mip_dual_bound)
    is_proven = status == "optimal" and (gap <= GAP or value - bound <= GAP * abs(value + constant))
    assert x is not None
    outcome = _with_integers(matrices, settings, x[whole].round())
    outcome.seconds, outcome.stopped = time.perf_counter() - started, status == OUT_OF_TIME
    return replace(outcome, gap=None if is_proven else value - bound)


def _with_integers(matrices: Matrices, settings: Settings, chosen: Array) -> Outcome:
    started, whole = time.perf_counter(), np.flatnonzero(matrices.integer).astype(np.int32)
    fixed = highs.loaded(matrices, replace(settings, tee=False))
    fixed.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
    fixed.changeColsBounds(len(whole), whole, chosen, chosen)
    return highs.outcome_of(
        fixed, "optimal" if highs.run(fixed) == "optimal" else "failed", started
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
    return highs.run(search, settings.persist, may_be_long=True)


def has_point(search: Any) -> bool:
    """Whether a search has found a feasible point."""
    return search.getInfo().primal_solution_status == FEASIBLE
