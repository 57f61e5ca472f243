"""A dispatch that the regulators and capacitors answer by their own controls.

They are held where they settle, the problem is solved, and they settle again for that dispatch,
until they stay. That is done from the set points and from full output, and the best is kept.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..circuit.limits import shares
from ..circuit.schedule import Schedule
from ..circuit.state import State
from ..errors import InputError, NoSolution
from ..modelling.objectives import sense
from ..modelling.problem import Problem
from ..modelling.registry import EXACT
from ..powerflow.local_controls import with_controls_acting
from ..progress import showing
from ..results.result import Result
from ..results.solution import Solution
from .check import checked
from .horizon import solve_horizon
from .infeasibility import with_history
from .timer import Timer

MOST_PASSES = 5  # from each start
UNPROVEN = "with the local controls acting, this is the best dispatch that was found"


def answer_with_controls(problem: Problem, timer: Timer) -> Result:
    """The best answer found, checked with the controls acting."""
    if isinstance(problem.options.controls, Result):
        raise InputError("local_controls cannot go with controls that a result holds")
    tried: list[Schedule] = []
    results = list(_passes(problem, problem.schedule, tried, timer))
    full = problem.schedule.at_full_output(problem.circuit.legs)
    if problem.objective and full is not None:
        with suppress(NoSolution):
            results += _passes(problem, full, tried, timer)

    def merit(result: Result) -> tuple[bool, float, float]:
        check = result.check
        excess = shares(check.violations).sum()
        return not check.converged, round(excess, 5), sense(problem) * (check.objective or 0)

    return min(results, key=merit)


def _passes(
    problem: Problem, start: Schedule, tried: list[Schedule], timer: Timer
) -> Iterator[Result]:
    """Hold the controls where they settle, solve, and repeat until they stay. Yield each try."""
    legs, given = problem.real.circuit.legs, problem.schedule
    banks = [i for i, kind in enumerate(legs.kind) if kind == "capacitor"]
    with timer("check"):
        held, _ = with_controls_acting(problem.real.circuit, start, problem.controls)
    for _ in range(MOST_PASSES):
        if any(_same_settings(held, one, banks) for one in tried):
            return
        tried.append(held)
        power = given.power.copy()
        power[:, banks] = held.power[:, banks]
        taps = {} if "taps" in problem.controls else held.taps
        with showing() as say:
            say(f"pass {len(tried)} of the local controls")
            solution = solve_horizon(
                replace(problem, schedule=replace(given, power=power, taps=taps)), timer
            )
        with timer("check"):
            held, states = with_controls_acting(
                solution.circuit, solution.schedule, problem.controls
            )
        solution = replace(solution, unproven=UNPROVEN * bool(problem.objective), bound=None)
        if _same_settings(held, solution.schedule, banks):
            yield checked(solution, timer)
            return
        yield _moved(problem, replace(solution, schedule=held), states, timer)


def _moved(problem: Problem, solution: Solution, states: list[State], timer: Timer) -> Result:
    """The result of a dispatch for which the controls have left where its model had them."""
    is_exact = solution.is_exact or solution.formulation == EXACT
    solution = replace(solution, prices=None, duals=None)
    if is_exact:
        solution = replace(solution, states=states, is_exact=True)
    result = checked(solution, timer)
    broken = result.check.violations.query("limit != 'constraint'")
    if is_exact or broken.empty:  # then the check alone says which limits have given
        gave_way = with_history(broken, problem.real) if len(broken) else None
        objective = result.check.objective if is_exact else solution.objective
        result = checked(replace(solution, gave_way=gave_way, objective=objective), timer)
    return result


def _same_settings(one: Schedule, other: Schedule, banks: list[int]) -> bool:
    """Whether two schedules have the same taps and capacitor steps."""
    return np.allclose(one.power[:, banks], other.power[:, banks]) and all(
        np.allclose(tap, other.taps.get(name, np.nan)) for name, tap in one.taps.items()
    )
