"""Branch and bound for a few integers in a large LP, each node from the basis of the one before.

HiGHS's own search solves its first LP from nothing, which on a large feeder takes a hundred times
as many iterations as the start from a power flow's basis.
"""

import time
from dataclasses import replace

import numpy as np

from .. import highs
from ..matrices import Matrices
from ..settings import Outcome, Settings
from .budget import Budget

FEW = 8
WHOLE = 1e-7  # the distance from a whole number that counts as none


def suits(matrices: Matrices) -> bool:
    """Whether a program is such an LP."""
    is_large = matrices.is_linear and len(matrices.members) >= highs.LONG_FROM
    return is_large and matrices.integer.sum() <= FEW


def solve(matrices: Matrices, settings: Settings) -> Outcome:
    """Depth first, and with no gap, so that the answer is as precise as an LP's."""
    started, budget, whole = time.perf_counter(), Budget(settings), matrices.integer
    relaxed = matrices.with_integers_at(None)
    waiting = [(-np.inf, matrices.lower[whole], matrices.upper[whole])]
    best, least, last = None, np.inf, None

    def may_gain(value: float) -> bool:
        return best is None or value < least - 1e-9

    while waiting and (best is None or budget.lasts()):
        bound, low, high = waiting.pop()
        if not may_gain(bound):
            continue
        relaxed.lower[whole], relaxed.upper[whole] = low, high
        last = highs.solve(relaxed, replace(settings, time_limit=budget.seconds_left))
        budget.spend(len(relaxed.row_lower) * (last.iterations or 0))
        if last.status == "infeasible":
            continue
        if last.status != "optimal" or last.x is None:
            waiting.append((bound, low, high))
            break
        value, x = relaxed.rows_at(last.x)[-1], last.x[whole]
        k = int(abs(x - x.round()).argmax())
        if may_gain(value) and abs(x[k] - round(x[k])) <= WHOLE:
            best, least = last, value
        elif may_gain(value):
            below, above = high.copy(), low.copy()
            below[k], above[k] = np.floor(x[k]), np.ceil(x[k])
            children = [(value, low, below), (value, above, high)]
            waiting += children if x[k] % 1 > 0.5 else children[::-1]
    matrices.warm_start = relaxed.warm_start
    outcome = best or last
    assert outcome is not None
    outcome = replace(outcome, seconds=time.perf_counter() - started, is_unique=False)
    if best and (bounds := [bound for bound, *_ in waiting if may_gain(bound)]):
        return replace(outcome, gap=least - min(bounds), stopped=budget.ending)
    return outcome
