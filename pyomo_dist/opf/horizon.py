"""Solving a horizon whole, a step at a time where nothing couples its steps, or in windows."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..backends.mip.milp import MANY_CHOICES
from ..circuit.circuit import Array
from ..circuit.limits import TOLERANCE
from ..circuit.schedule import Schedule, joined_schedules
from ..circuit.state import States, blocks
from ..errors import Infeasible, NoSolution, Unsupported
from ..modelling.devices import DEVICES
from ..modelling.devices.base import Past
from ..modelling.objectives import measure, over_all_steps
from ..modelling.problem import Problem
from ..modelling.quantities import Numbers
from ..modelling.terms import OVER_ALL_STEPS
from ..progress import counted
from ..results.solution import ARRAYS, GENERAL, Judgement, Solution, Source, Ties
from .arrays.route import Arrays
from .infeasibility import broken_limits
from .strategy import Strategy
from .timer import Timer

REFINED_NODES, REFINED_STEPS = 80_000, 24  # the most that refine takes at once, if it may choose
LEAST_STEPS = 8  # from which it pays to make arrays
STEP_GAP = 3e-4  # less than for a whole horizon, as the steps' objectives may cancel
LEAST_EFFORT = 0.1  # the parts share one budget for integers, but none gets less than this
DOUBT = "each window sees only a part of the horizon; try a longer window_hours or lookahead_hours"
Window = tuple[int, int, int]  # its first step, the end of those that it keeps, and its end


def solve_in_parts(problem: Problem, solve: Strategy, timer: Timer) -> Solution:
    """The solution of a horizon, as arrays if it can be, and given how to solve a part of it."""
    if _is_coupled(problem):
        return replace(_in_windows(problem, solve), route=route(problem, "its steps are coupled"))
    if len(problem.schedule) < LEAST_STEPS:
        return replace(_in_windows(problem, solve), route=route(problem, "it has few steps"))
    try:
        with timer("build"):
            arrays = Arrays(problem)
    except Unsupported as obstacle:
        return replace(_in_windows(problem, solve), route=route(problem, str(obstacle)))
    with timer("solve"):
        found = arrays.each(lambda steps, answers: answers)
    solved = np.concatenate([answers.solved for answers in found])
    parts = [_steps_of(one.solution, run) for one in found for run in _runs(one.solved)]
    size = _part_size(problem)
    left = [
        (start, min(start + size, run.stop), min(start + size, run.stop))
        for run in _runs(~solved)
        for start in range(run.start, run.stop, size)
    ]
    parts += _planned(problem, left, solve)
    whole = _joined(problem, sorted(parts, key=lambda part: part.schedule.first))
    others = f", but for {(~solved).sum()} of {len(solved)} steps" * bool(left)
    return replace(whole, route=ARRAYS + others, threads=problem.options.threads)


def route(problem: Problem, reason: str) -> str:
    """The general route, and if there are several steps, why."""
    return GENERAL + f", since {reason}" * (len(problem.schedule) > 1)


def _runs(marks: Array) -> list[slice]:
    """The runs of steps that are marked."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def _in_windows(problem: Problem, solve: Strategy) -> Solution:
    windows = list(_windows(problem))
    return (
        solve(problem) if len(windows) == 1 else _joined(problem, _planned(problem, windows, solve))
    )


def _planned(problem: Problem, windows: list[Window], solve: Strategy) -> list[Solution]:
    plan = _Plan(_with_gap_for_taps(problem), windows, solve)
    for number in counted("window" if _is_coupled(problem) else "part", range(len(windows))):
        plan.add(number)
    return plan.parts


class _Plan:
    """The parts that are planned so far, one for each window."""

    def __init__(self, problem: Problem, windows: list[Window], solve: Strategy) -> None:
        self._problem, self._windows, self._solve = problem, windows, solve
        self._started = time.perf_counter()
        self.parts: list[Solution] = []
        self._violation: list[float] = []  # in each of them

    def add(self, number: int) -> None:
        """Plan a window. If a limit gives, the windows before it may have left it too little.

        So it is planned again with those and the ones after it, ever more of them while that helps.
        """
        try:
            self._keep(number, self._planned(number, number, number))
        except Infeasible:
            if not _is_coupled(self._problem):
                raise
            self._keep(*self._widened(number, 1))
        reach, last = 1, len(self._windows) - 1
        while self._violation[-1] and _is_coupled(self._problem):
            first, parts = self._widened(number, reach)
            before = sum(self._violation[first:])
            if sum(map(self._violation_of, parts)) > (1 - 1e-3) * before - TOLERANCE:
                return
            self._keep(first, parts)
            if first == 0 and number + reach >= last:
                return
            reach *= 2

    def _widened(self, number: int, reach: int) -> tuple[int, list[Solution]]:
        first = max(number - reach, 0)
        return first, self._planned(first, number, min(number + reach, len(self._windows) - 1))

    def _keep(self, first: int, parts: list[Solution]) -> None:
        self.parts[first:], self._violation[first:] = parts, map(self._violation_of, parts)

    def _violation_of(self, part: Solution) -> float:
        return 0 if part.gave_way is None else self._problem.limits.total(part.states)

    def _planned(self, first: int, last: int, seen: int) -> list[Solution]:
        """The windows from first to last, planned as one that sees to the end of another."""
        problem, start, far = self._problem, self._windows[first][0], self._windows[seen][2]
        part = replace(problem, schedule=_schedule(problem, start, far, self.parts[:first]))
        part = replace(part, effort=problem.effort * max(1 / len(self._windows), LEAST_EFFORT))
        if (limit := problem.options.time_limit) is not None:
            left = max(limit - time.perf_counter() + self._started, 0.0)
            if set(problem.controls) - {"loads"}:  # a search would use up all that it is given
                left /= len(self._windows) - last
            part = replace(part, options=replace(problem.options, time_limit=left))
        try:
            solution = self._solve(part)
        except NoSolution as error:
            steps = f"step {start}" if far == start + 1 else f"steps {start} to {far - 1}"
            if not str(error).startswith("at step"):
                error.args = (f"at {steps}, {error}",)
            if isinstance(error, Infeasible) and _is_coupled(problem):
                error.args, error.proven = (f"{error}. That is not proven, since {DOUBT}",), False
            raise
        kept = self._windows[first : last + 1]
        return [_steps_of(solution, slice(a - start, b - start)) for a, b, _ in kept]


def _with_gap_for_taps(problem: Problem) -> Problem:
    """Where there are many taps to choose, each step may stop a little short of its proof."""
    options, count = problem.options, len(problem.regulators) * len(problem.schedule)
    is_search = "taps" in problem.controls and (problem.formulation.linear or problem.refines)
    if not is_search or count <= MANY_CHOICES or options.solver or _is_coupled(problem):
        return problem
    given = {"mip_rel_gap": STEP_GAP, **(options.solver_options or {})}
    return replace(problem, options=replace(options, solver_options=given))


def _is_coupled(problem: Problem) -> bool:
    """Whether energy, the wear of taps or a peak ties one step to another."""
    has_peak = any(part.term in OVER_ALL_STEPS for part in problem.objective)
    by_devices = any(device.couples_steps(problem) for device in DEVICES)
    return bool(problem.objective) and (has_peak or by_devices)


def _windows(problem: Problem) -> Iterator[Window]:
    """The parts to solve: the whole, steps that nothing ties, or the user's windows."""
    count, options = len(problem.schedule), problem.options
    if problem.has_own_parts or problem.sizes_generators:
        if options.window_hours:
            cause = "hosting-capacity" if problem.sizes_generators else "extend, or your objective,"
            raise Unsupported(
                f"{cause} may tie any steps together, so it cannot go with window_hours; "
                "solve each window yourself, with its own profiles"
            )
        yield 0, count, count
    elif not _is_coupled(problem):
        size = _part_size(problem)
        for start in range(0, count, size):
            yield start, min(start + size, count), min(start + size, count)
    else:
        hours, start = problem.schedule.start, 0
        keep, more = options.window_hours or np.inf, options.lookahead_hours or 0
        while start < count:
            ends = np.searchsorted(hours, hours[start] + np.array([keep, keep + more]) - 1e-9)
            end, far = np.maximum(ends, start + 1).tolist()
            yield start, count if far == count else end, far
            start = count if far == count else end


def _part_size(problem: Problem) -> int:
    """How many steps go in one model, if nothing couples them."""
    if not problem.refines or not {"taps", "capacitors"}.isdisjoint(problem.controls):
        return 1
    return int(np.clip(REFINED_NODES // len(problem.circuit.nodes), 1, REFINED_STEPS))


def _schedule(problem: Problem, start: int, far: int, before: list[Solution]) -> Schedule:
    """Some steps, with what the windows before have left: charge, energy due, taps and peak."""
    window = problem.schedule.part(slice(start, far))
    if not _is_coupled(problem):
        return window
    past = Past(None, {})
    if before:
        energy = {name: float(kwh[-1]) for name, kwh in before[-1].energy.items()}
        past = Past(joined_schedules([part.schedule for part in before]), energy)
    for device in DEVICES:
        window = device.in_window(problem, window, past)
    imports = [state.source_power.real.sum() for part in before for state in part.states]
    return replace(window, peak=float(max([0, *imports])))


def _steps_of(solution: Solution, steps: slice) -> Solution:
    """Some steps of a solution, numbered as in the whole horizon, and free of their model."""
    first, broken, duals = solution.schedule.first, solution.gave_way, solution.duals
    kept = range(steps.start, steps.stop)
    return replace(
        solution,
        schedule=solution.schedule.part(steps),
        states=solution.states[steps],
        objective_by_step=solution.objective_by_step[steps],
        prices=None if solution.prices is None else solution.prices[steps],
        energy={name: kwh[steps] for name, kwh in solution.energy.items()},
        gave_way=broken if broken is not None and broken["step"].isin(kept).any() else None,
        duals=duals and [(*row[:2], row[2] + first, *row[3:]) for row in duals if row[2] in kept],
        judge=None,
    )


def _joined(problem: Problem, parts: list[Solution]) -> Solution:
    """The parts as one solution over the whole horizon."""

    def every(name: str) -> list:
        """One field of all the parts, or nothing if any lacks it."""
        values = [getattr(part, name) for part in parts]
        return [] if any(value is None for value in values) else values

    schedule, real = joined_schedules([part.schedule for part in parts]), problem.real
    whole = replace(
        parts[0],
        source=Source(problem),
        schedule=schedule,
        states=States(block for part in parts for block in blocks(part.states)),
        solver=" and ".join(dict.fromkeys(one for x in parts for one in x.solver.split(" and "))),
        is_exact=all(part.is_exact for part in parts),
        iterations=sum(every("iterations")) or None,
        refinements=max(every("refinements"), default=None),
        rank_ratio=max(every("rank_ratio"), default=None),
    )
    if not problem.objective:
        return whole
    doubts = [part.infeasibility_doubt for part in parts if part.gave_way is not None]
    unproven = next((part.unproven for part in parts if part.unproven), "")
    return replace(
        whole,
        objective=sum(sum(part.objective_by_step) for part in parts)
        + float(over_all_steps(Numbers(real, whole.states, {}), real, len(schedule))),
        judge=lambda exact: Judgement(measure(replace(real, schedule=schedule), exact, {})),
        prices=np.concatenate(every("prices")) if every("prices") else None,
        duals=[row for rows in every("duals") for row in rows] if every("duals") else None,
        degenerate=any(every("degenerate")),
        energy={name: np.concatenate([one.energy[name] for one in parts]) for name in whole.energy},
        gave_way=broken_limits(real if whole.is_exact else problem, whole.states)
        if doubts
        else None,
        infeasibility_doubt=DOUBT if _is_coupled(problem) else min(doubts, default=""),
        ties=max(every("ties"), key=list(Ties).index, default=None),
        unproven=unproven and f"in some of the steps, {unproven}",
        gap=sum(every("gap")),
        bound=sum(every("bound")) if every("bound") and not _is_coupled(problem) else None,
        in_windows=_is_coupled(problem),
    )
