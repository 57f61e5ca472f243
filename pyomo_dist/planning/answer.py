"""A problem's checked answer. With local controls, it is solved again until they leave it be."""

from dataclasses import replace

import numpy as np

from ..circuit.circuit import Circuit
from ..circuit.schedule import Schedule
from ..circuit.state import State
from ..errors import InputError
from ..modelling.problem import Problem
from ..powerflow.local_controls import with_controls_acting
from ..progress import showing
from ..results.result import Result
from ..solving.blame import require_within, with_history
from ..solving.checking import checked
from ..solving.kept_model import KeptModel
from ..solving.stopwatch import Stopwatch
from .horizon import solve_horizon

MOST_PASSES = 8


def answer(problem: Problem, watch: Stopwatch, kept: KeptModel | None = None) -> Result:
    """Raises Infeasible, with the nearest answer, unless the limits are soft."""
    with showing():
        if problem.options.local_controls:
            result = _with_local_controls(problem, watch)
        else:
            result = checked(solve_horizon(problem, watch, kept), watch)
    if not problem.options.soft_limits:
        require_within(
            result, "in exact AC, the problem" if problem.refines else result.formulation
        )
    return result


def _with_local_controls(problem: Problem, watch: Stopwatch) -> Result:
    """Hold the controls where they settle, solve, and see where they settle for that dispatch."""
    if isinstance(problem.options.controls, Result):
        raise InputError("local_controls cannot go with controls that a result holds")

    def acting(schedule: Schedule, circuit: Circuit) -> tuple[Schedule, list[State]]:
        with watch("check"):
            return with_controls_acting(circuit, schedule, problem.controls)

    given, banks = problem.schedule, _banks(problem)
    held, tried, results = acting(given, problem.real.circuit)[0], [], []
    with showing() as say:
        while len(tried) < MOST_PASSES and not any(_same(held, one, banks) for one in tried):
            say(f"pass {len(tried) + 1} of the local controls")
            tried.append(held)
            power = given.power.copy()
            power[:, banks] = held.power[:, banks]
            taps = {} if "taps" in problem.controls else held.taps
            solution = solve_horizon(
                replace(problem, schedule=replace(given, power=power, taps=taps)), watch
            )
            held, states = acting(solution.schedule, solution.circuit)
            if _same(held, solution.schedule, banks):
                return checked(solution, watch)
            solution = replace(solution, schedule=held, prices=None, duals=None, bound=None)
            solution = replace(solution, states=states) if solution.is_exact else solution
            unproven = "the local controls move in answer to each dispatch; this was the best found"
            results.append(checked(replace(solution, unproven=unproven, is_moved=True), watch))
    best = min(results, key=_merit)
    if best._solution.is_exact:  # then what is broken is what the check finds
        broken = best.check.violations.query("limit != 'constraint'")
        gave_way = with_history(broken, problem.real) if len(broken) else None
        best._solution = replace(best._solution, gave_way=gave_way)
        best.objective = best.check.objective
    return best


def _banks(problem: Problem) -> list[int]:
    return [i for i, kind in enumerate(problem.real.circuit.legs.kind) if kind == "capacitor"]


def _same(one: Schedule, other: Schedule, banks: list[int]) -> bool:
    """Whether two schedules have the same taps and capacitor steps."""
    return np.allclose(one.power[:, banks], other.power[:, banks]) and all(
        np.allclose(tap, other.taps.get(name, np.nan)) for name, tap in one.taps.items()
    )


def _merit(result: Result) -> tuple[float, float]:
    broken = result.check.violations
    sense = -1 if result.objective_name == "hosting-capacity" else 1
    return float((broken["excess"] / broken["bound"]).sum()), sense * (result.check.objective or 0)
