"""Integer decisions in a nonlinear program, which neither HiGHS nor Ipopt takes alone.

HiGHS chooses the integers in the program's tangent at the last point, and Ipopt finds the best
point for that choice. This proves nothing, unless the answer is as good as the one in which the
integers may take any value.
"""

import time
from collections.abc import Callable

import numpy as np

from .. import highs
from ..matrices import Matrices
from ..settings import Array, Outcome, Settings
from . import milp
from .budget import Budget

GAP = 1e-6
MOST_ROUNDS = 10


def solve(
    matrices: Matrices, settings: Settings, continuous: Callable[[Matrices], Outcome]
) -> Outcome:
    """The best point found. Its `gap` is None if it is as good as any."""
    started, whole, budget = time.perf_counter(), matrices.integer, Budget(settings)
    guess = np.array([variable.value for variable in matrices.variables], float)[whole]
    relaxed = continuous(matrices.with_integers_at(None))
    if relaxed.status != "optimal" or relaxed.x is None:
        return relaxed
    bound = _value(matrices, relaxed.x)
    close = GAP * max(abs(bound + matrices.constant[-1]), 1e-3)
    best, best_value, about = None, np.inf, relaxed.x
    refused: list[Array] = []
    choice, tried = (None if np.isnan(guess).any() else guess.round()), set()
    for _ in range(MOST_ROUNDS):
        choice = _choose(matrices, settings, budget, about, refused) if choice is None else choice
        if choice is None or tuple(choice) in tried:
            break
        trial = continuous(matrices.with_integers_at(choice))
        if trial.status != "optimal" or trial.x is None:
            refused.append(choice)
        elif (value := _value(matrices, trial.x)) < best_value:
            best, best_value, about = trial, value, trial.x
        tried.add(tuple(choice))
        choice = None
        if best_value - bound <= close or not budget.lasts():
            break
    if best is None:
        message = "no choice of the integers that it tried was feasible"
        ending = "failed" if budget.lasts() else budget.ending
        return Outcome(ending, message, relaxed.solver)
    best.gap = None if best_value - bound <= close else best_value - bound
    best.solver, best.seconds = f"{highs.name()} and {best.solver}", time.perf_counter() - started
    return best


def _value(matrices: Matrices, x: Array) -> float:
    for variable, number in zip(matrices.variables, x.tolist()) if matrices.nonlinear else ():
        if not variable.fixed:
            variable.set_value(number, skip_validation=True)
    return float(matrices.rows_at(x)[-1])


def _choose(
    matrices: Matrices, settings: Settings, budget: Budget, about: Array, refused: list[Array]
) -> Array | None:
    """The best integers in the tangent at a point, but for the choices of binaries that failed."""
    _value(matrices, about)
    tangent, whole = matrices.tangent(about), np.flatnonzero(matrices.integer).astype(np.int32)
    reach = 10 * max(abs(about).max(), 1)  # a tangent may be unbounded where the program is not
    tangent.lower = np.maximum(tangent.lower, about - reach)
    tangent.upper = np.minimum(tangent.upper, about + reach)
    search = highs.loaded(tangent, highs.own_part(settings))
    search.setOptionValue("mip_feasibility_tolerance", 1e-7)
    binary = (matrices.lower[whole] >= 0).all() and (matrices.upper[whole] <= 1).all()
    for choice in refused if binary else ():
        search.addRow(1 - choice.sum(), np.inf, len(whole), whole, 1 - 2 * choice)
    budget.search(search)
    if not milp.has_point(search):
        return None
    return np.array(search.getSolution().col_value)[whole].round()
