"""The dispatcher: it picks the strategy that a problem's options ask for, and checks the answer.

Every strategy takes a Problem and returns a Solution. That is the optimum, or if the limits cannot
be met, the best at their least violation, and it says what has not been proven. The strategies nest
in one order: the risk, the switches, the local controls, the parts of a horizon, and then one
model, which is solved directly or refined.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ..circuit.islands import grid_forming
from ..circuit.schedule import Schedule
from ..errors import Infeasible, NoSolution, some
from ..modelling.objectives import sense
from ..modelling.problem import Problem
from ..progress import showing
from ..results.result import Result
from ..results.solution import Solution
from .check import checked
from .horizon import solve_in_parts
from .infeasibility import require_within
from .kept_model import KeptModel
from .local_controls import solve_with_controls
from .risk import solve_at_risk
from .screening import allowances
from .sqp.refine import polished, refined
from .switching.search import solve_with_switches
from .timer import Timer

BINDS = 0.005  # the room within which a limit may be what holds the objective back
LARGE = 5000  # nodes times steps


def answer(
    problem: Problem, timer: Timer, kept: KeptModel | None = None, explains: bool = False
) -> Result:
    """Raises Infeasible, with the nearest answer, unless the limits are soft.

    If it `explains`, the result says what it cost to ease the limits that were broken before.
    """
    # A snapshot's one model lasts until it is checked, so there is no garbage to look for.
    is_one_model = len(problem.schedule) == 1 and not problem.is_switching
    with showing(), _naming_islands(problem), PauseGC() if is_one_model else nullcontext():
        solution = solved(problem, timer, kept)
        if problem.options.soft_limits and problem.objective and not problem.is_switching:
            remarks = _on_old_violations(
                problem, solution, timer if explains and not solution.risk else None
            )
            solution = replace(solution, remarks=tuple(remarks))
        result = checked(solution, timer)
    if not problem.options.soft_limits:
        subject = "in exact AC, the problem" if problem.refines else result.formulation
        require_within(result, subject)
    return result


def solved(
    problem: Problem, timer: Timer, kept: KeptModel | None = None, start: Schedule | None = None
) -> Solution:
    """A problem's solution, by the outermost strategy that it needs. Refine may use a `start`."""
    if problem.options.scenarios is not None:
        models = KeptModel()
        return solve_at_risk(problem, lambda tightened: _over_time(tightened, timer, models))
    if problem.is_switching:
        return solve_with_switches(problem, lambda switched: solved(switched, timer))
    if problem.options.local_controls:
        return solve_with_controls(problem, lambda held: _over_time(held, timer), timer)
    return _over_time(problem, timer, kept, start)


def _over_time(
    problem: Problem, timer: Timer, kept: KeptModel | None = None, start: Schedule | None = None
) -> Solution:
    models = kept or KeptModel()

    def one_model(part: Problem) -> Solution:
        with PauseGC():  # a model is many small objects, and none is garbage until the end
            if part.refines or _is_beyond_ipopt(part):
                return refined(part, timer, start if part is problem else None)
            solution = models.optimiser(part, timer).solve()
            return polished(part, solution, timer) if solution.is_rough else solution

    return solve_in_parts(problem, one_model, timer)


def _is_beyond_ipopt(problem: Problem) -> bool:
    """Whether it is the exact problem of a large feeder whose limits give, with no solver named.

    Ipopt takes minutes over those slacks and stops short, and SQP solves the same problem.
    """
    options, size = problem.options, len(problem.circuit.nodes) * len(problem.schedule)
    if options.solver or options.solver_options or problem.has_own_parts or size < LARGE:
        return False
    is_elastic = options.soft_limits and (problem.first_excess > problem.limits.tolerance).any()
    return bool(problem.objective and is_elastic and problem.is_same_as_refined)


def _on_old_violations(problem: Problem, solution: Solution, timer: Timer | None) -> Iterator[str]:
    """Which limits were not the plan's to cure, and with a timer, what curing the others cost."""
    limits, allowed = problem.limits, allowances(problem)
    if exempt := [
        limits.violation(k, 0).element for k in np.flatnonzero(allowed.any(axis=0)).tolist()
    ]:
        yield (
            "overloaded before the study, with no decision's current in them, and so not the "
            f"plan's to cure: {some(dict.fromkeys(exempt), 3)}"
        )
    if timer is None:
        return
    counted = (problem.first_excess > limits.tolerance) & (allowed == 0)
    now = np.array(
        [
            (problem.real if solution.is_exact else problem).limits.excess(state)
            for state in solution.states
        ]
    )
    if solution.objective is None or not (now[counted] > -BINDS).any():
        return
    with suppress(NoSolution):
        original = problem.original and replace(problem.original, tolerates=True)
        start = solution.schedule if solution.is_exact else None
        eased = replace(problem, tolerates=True, original=original)
        left = solved(eased, timer, start=start).objective or 0
        cost = max(sense(problem) * (solution.objective - left), 0)
        count = int(counted.any(axis=0).sum())
        yield (
            f"easing the {count} limit{'s' * (count > 1)} broken before the study costs "
            f"{cost:.6g} in the objective, which would be {left:z.6g} if they only got no worse"
        )


@contextmanager
def _naming_islands(problem: Problem) -> Iterator[None]:
    """A unit's own limits never give, so an island that is too heavy has no nearest answer."""
    try:
        yield
    except Infeasible as error:
        units = problem.real.circuit.derived(grid_forming)
        if error.nearest is not None or not units or problem.is_switching:
            raise
        raise Infeasible(
            f"the island of {some(map(repr, units))} may need more than that unit's kVA, power or "
            f"energy; with the objective 'shedding', loads may be left out. Otherwise: {error}",
            proven=error.proven,
        ) from None
