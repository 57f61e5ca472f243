"""Mixed-integer programs: our own search for taps, and then HiGHS's, within a budget of work."""

import time
from dataclasses import replace

import numpy as np
from highspy import Highs

from .. import highs
from ..matrices import Matrices
from ..settings import STOPS, Array, Outcome, Settings
from . import branching
from .budget import Budget
from .ordered_options import Relaxation, choices_of

GAP, LARGE_GAP = 1e-6, 1e-3  # of the objective, within which a search may stop
FEW_CHOICES = 16  # up to which they are branched on
MANY_CHOICES = 100  # beyond which the gap is large
FEASIBLE = 2  # HiGHS's primal_solution_status


def solve(matrices: Matrices, settings: Settings) -> Outcome:
    """Solve a MILP. Its integers are then fixed and the LP solved again, which gives duals."""
    started, whole = time.perf_counter(), np.flatnonzero(matrices.integer).astype(np.int32)
    choices, constant = choices_of(matrices), matrices.constant[-1]
    usual = LARGE_GAP if len(choices) > MANY_CHOICES else GAP
    gap = float(settings.options.get("mip_rel_gap", usual))
    if settings.bound is not None:  # the integers at hand may still be the best
        fixed = matrices.with_integers_at(matrices.start()[whole].round())
        held = highs.solve(fixed, replace(settings, persist=False))
        matrices.warm_start = fixed.warm_start
        rise = np.inf if held.x is None else matrices.rows_at(held.x)[-1] - settings.bound
        if held.status == "optimal" and rise <= GAP * abs(settings.bound + constant):
            return replace(held, is_unique=False)
    if not choices and branching.suits(matrices):
        return branching.solve(matrices, settings)
    are_all = np.isin(whole, [pick for one in choices for pick in one.picks]).all()
    x, value, bound, budget = None, np.inf, -np.inf, Budget(settings)
    if choices:
        relaxation = Relaxation(matrices, settings, choices, budget)
        if are_all and len(choices) <= FEW_CHOICES:
            x, value, bound = relaxation.branch(gap)
        else:
            x, value, bound = relaxation.dive()
        bound = bound if relaxation.is_sure and bound < np.inf else -np.inf
    status = "optimal"
    if not (are_all and x is not None and value - bound <= gap * abs(value + constant) + 1e-9):
        search = highs.loaded(matrices, settings)
        if x is not None:
            settled = np.array([pick for one in choices for pick in one.picks], np.int32)
            search.setSolution(len(settled), settled, x[settled].round())
        status = budget.search(search)
        info = search.getInfo()
        if has_point(search) and not (are_all and value < info.objective_function_value):
            x, value = np.array(search.getSolution().col_value), info.objective_function_value
        elif x is None or not are_all:
            return replace(highs.outcome_of(search, status, started), x=None)
        bound = max(bound, info.mip_dual_bound)
    is_proven = status == "optimal" and (gap <= GAP or value - bound <= GAP * abs(value + constant))
    assert x is not None
    outcome = with_integers(matrices, settings, x[whole].round())
    outcome.seconds, outcome.stopped = time.perf_counter() - started, status * (status in STOPS)
    return replace(outcome, gap=None if is_proven else value - bound)


def with_integers(matrices: Matrices, settings: Settings, chosen: Array) -> Outcome:
    """The LP that is left with the integers at a choice."""
    started, whole = time.perf_counter(), np.flatnonzero(matrices.integer).astype(np.int32)
    fixed = highs.loaded(matrices, replace(settings, tee=False))
    fixed.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
    fixed.changeColsBounds(len(whole), whole, chosen, chosen)
    return highs.outcome_of(
        fixed, "optimal" if highs.run(fixed) == "optimal" else "failed", started
    )


def has_point(search: Highs) -> bool:
    """Whether a search has found a feasible point."""
    return search.getInfo().primal_solution_status == FEASIBLE
