"""A dispatch that the regulators and capacitors answer by their own controls.

It is a fixed-point iteration: they are held where they settle, the problem is solved, and they
settle again for that dispatch, until they stay. It starts from the set points and from full output.
If the controls then break a limit, it takes the level of output at which they break least, and
backtracks toward that from the dispatch, by bisection, to the furthest one that does as well.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..circuit.circuit import Array
from ..circuit.schedule import Schedule
from ..errors import InputError, NoSolution, NotConverged
from ..modelling.objectives import sense
from ..modelling.problem import Problem
from ..modelling.registry import EXACT
from ..powerflow.local_controls import with_controls_acting
from ..progress import showing
from ..results.result import Result
from ..results.solution import Solution
from .check import checked
from .infeasibility import broken_limits
from .strategy import Strategy
from .timer import Timer

MOST_PASSES = 5  # from each start
LEVELS, BISECTIONS = 9, 7
UNPROVEN = "with the local controls acting, this is the best dispatch that was found"
DOUBT = "the local controls were tried from a few starts only"


@dataclass(frozen=True)
class _Pass:
    """One solve with the controls held, and how it fares once they have acted."""

    solution: Solution
    violation: float  # infinite if the voltage collapses
    objective: float
    is_consistent: bool = False  # whether the controls stayed, and its own model kept the limits
    failure: NotConverged | None = None  # why the controls did not settle, if so


def solve_with_controls(problem: Problem, solve: Strategy, timer: Timer) -> Solution:
    """The best dispatch found, with the settings that the controls reach for it."""
    if isinstance(problem.options.controls, Result):
        raise InputError("local_controls cannot go with controls that a result holds")
    search, legs, given = (
        _Search(problem, solve, timer),
        problem.real.circuit.legs,
        problem.schedule,
    )
    passes = list(search.passes(given))
    if problem.objective:
        if (full := given.at_full_output(legs)) is not None:
            with suppress(NoSolution):
                passes += search.passes(full)
        least = min(one.violation for one in passes)
        if least and not any(one.is_consistent for one in passes):
            violation, start = search.safest_start()
            with suppress(NoSolution):
                for found in search.backtracked(start) if violation < least else ():
                    passes.append(found)
    best = min(passes, key=lambda one: (round(one.violation, 5), one.objective))
    if best.failure:
        raise best.failure
    return best.solution


class _Search:
    """The settings that have been held so far."""

    def __init__(self, problem: Problem, solve: Strategy, timer: Timer) -> None:
        self._problem, self._solve, self._timer = problem, solve, timer
        kinds = problem.real.circuit.legs.kind
        self._banks = [i for i, kind in enumerate(kinds) if kind == "capacitor"]
        self._tried: list[Schedule] = []

    def passes(self, start: Schedule) -> Iterator[_Pass]:
        """Hold the controls where they settle, solve, and repeat until they stay."""
        held = self._settled(start)
        for _ in range(MOST_PASSES):
            if any(self._are_alike(held, one) for one in self._tried):
                return
            self._tried.append(held)
            yield (found := self._pass(held))
            held = found.solution.schedule

    def safest_start(self) -> tuple[float, Schedule]:
        """The least violation at the set points or at some level of output, and which that is."""
        problem, given = self._problem.real, self._problem.schedule
        full, least = (
            (end or given).power
            for end in (
                given.at_full_output(problem.circuit.legs),
                given.at_least_output(problem.circuit.legs),
            )
        )
        levels = [replace(given, power=power) for power in np.linspace(full, least, LEVELS)]

        def violation(start: Schedule) -> float:
            with suppress(NotConverged), self._timer("check"):
                return problem.limits.total(
                    with_controls_acting(problem.circuit, start, problem.controls)[1]
                )
            return np.inf

        return min(((violation(one), one) for one in (given, *levels)), key=lambda one: one[0])

    def backtracked(self, start: Schedule) -> Iterator[_Pass]:
        """With the start's settings held, solve within ever closer fractions of the way from it."""
        held, legs = self._settled(start), self._problem.real.circuit.legs
        yield (whole_way := self._pass(held))
        if not whole_way.violation:
            return
        near = -start.power[:, legs.passive :]
        far = -whole_way.solution.schedule.power[:, legs.passive : len(legs)]
        yield (at_start := self._pass(held, (near, near)))
        low, high = 0.0, 1.0
        for _ in range(BISECTIONS if at_start.violation < whole_way.violation else 0):
            share = (low + high) / 2
            yield (found := self._pass(held, (near, near + share * (far - near))))
            low, high = (share, high) if found.violation <= at_start.violation else (low, share)

    def _settled(self, schedule: Schedule) -> Schedule:
        with self._timer("check"):
            problem = self._problem
            return with_controls_acting(problem.real.circuit, schedule, problem.controls)[0]

    def _pass(self, held: Schedule, box: tuple[Array, Array] | None = None) -> _Pass:
        """Solve with these settings, and with the generators' outputs within a box, if given."""
        problem, power = self._problem, self._problem.schedule.power.copy()
        power[:, self._banks] = held.power[:, self._banks]
        taps = {} if "taps" in problem.controls else held.taps
        schedule = replace(problem.schedule, power=power, taps=taps)
        if box is not None:
            schedule = replace(schedule, box=np.stack(box, axis=1))
        with showing() as say:
            say(f"pass {len(self._tried)} of the local controls")
            solution = self._solve(replace(problem, schedule=schedule, effort=problem.effort / 2))
        try:
            with self._timer("check"):
                acted, states = with_controls_acting(
                    solution.circuit, solution.schedule, problem.controls
                )
        except NotConverged as failure:
            return _Pass(solution, np.inf, np.inf, failure=failure)
        unproven = UNPROVEN * bool(problem.objective)
        solution = replace(solution, unproven=unproven, infeasibility_doubt=DOUBT, bound=None)
        is_exact = solution.is_exact or solution.formulation == EXACT
        if has_moved := not self._are_alike(acted, solution.schedule):
            solution = replace(solution, schedule=acted)
            if problem.objective and (is_exact or not problem.real.limits.total(states)):
                solution = replace(solution, gave_way=broken_limits(problem.real, states))
            solution = replace(solution, states=states, is_exact=True) if is_exact else solution
        if has_moved or box is not None:
            solution = replace(solution, prices=None, duals=None)
        check = checked(solution, self._timer).check
        if has_moved and is_exact:
            solution = replace(solution, objective=check.objective)
        own = check.violations.query("limit == 'constraint'")["excess"].sum()
        violation = problem.real.limits.total(states) + own if check.converged else np.inf
        is_consistent = not has_moved and solution.gave_way is None
        return _Pass(solution, violation, sense(problem) * (check.objective or 0), is_consistent)

    def _are_alike(self, one: Schedule, other: Schedule) -> bool:
        """Whether two schedules have the same taps and capacitor steps."""
        return np.allclose(one.power[:, self._banks], other.power[:, self._banks]) and all(
            np.allclose(tap, other.taps.get(name, np.nan)) for name, tap in one.taps.items()
        )
