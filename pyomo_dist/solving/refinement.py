"""Repairing a linear optimum, by linearising again at its exact operating point.

Each round solves `taylor` about the exact power flow of the last dispatch, with a limit on how far
each output may move. An output that turns back has its limit cut, and one that keeps pressing on it
has it raised. The steps then shrink, and the linear error shrinks with their square.
"""

from cmath import phase
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.choice import Solver
from ..circuit.circuit import Array
from ..circuit.limits import broken_limits, describe, excesses, three_phase_buses
from ..circuit.schedule import Schedule
from ..circuit.state import State
from ..errors import Infeasible, NotConverged, Unsupported
from ..formulations.base import Model
from ..modelling.builder import build_model
from ..modelling.controls import held
from ..modelling.problem import Problem
from ..modelling.registry import EXACT, find
from ..powerflow.steps import solve_steps
from ..results.result import Result
from ..results.solution import Solution
from .checking import checked
from .infeasibility import elastic, require_within
from .optimiser import Optimiser, ratings_to_watch
from .stopwatch import Stopwatch

MOST_ROUNDS = 80
FREE_ROUNDS = 8  # after these, taps and capacitor steps are held while the limits can be met
GAIN = 2e-6  # the share of the objective that a round must promise
CUT, RAISE = 0.4, 1.3


class _Moves:
    """How far each generating leg's P and Q may move in a round, by step."""

    def __init__(self, problem: Problem, start: Schedule) -> None:
        self._active = slice(problem.circuit.legs.passive, None)
        total = abs(start.power).sum(axis=1).max() or 1.0
        self.limit = np.full(self.outputs(start).shape, total / 3)
        self._last = np.zeros_like(self.limit)

    def outputs(self, schedule: Schedule) -> Array:
        power = -schedule.power[:, self._active]
        return np.stack([power.real, power.imag])

    def impose(self, m: Model, about: Schedule) -> None:
        rows = m.problem.circuit.legs.row[self._active]
        for variable, centres, limits in zip((m.p_gen, m.q_gen), self.outputs(about), self.limit):
            for i, key in enumerate(m.GENERATORS):
                for t in () if variable is m.q_gen and rows[i].volt_var else m.STEPS:
                    one = variable[key, t]
                    low, high = (
                        (-np.inf if one.lb is None else one.lb),
                        (np.inf if one.ub is None else one.ub),
                    )
                    centre = min(max(centres[t, i], low), high)
                    one.bounds = max(low, centre - limits[t, i]), min(high, centre + limits[t, i])

    def adapt(self, before: Schedule, after: Schedule) -> None:
        step = self.outputs(after) - self.outputs(before)
        step[abs(step) < 1e-10] = 0
        turned = step * self._last < 0
        pressed = ~turned & (abs(step) > 0.99 * self.limit)
        span = np.minimum(self.limit, np.maximum(abs(step), abs(self._last)))
        self.limit = np.where(turned, CUT * span, np.where(pressed, RAISE, 1) * self.limit)
        self._last = np.where(step != 0, step, self._last)


def refine(optimiser: Optimiser) -> Result:
    """A model's answer, repaired until it holds in exact AC."""
    problem, watch = optimiser.model.problem, optimiser.watch
    if problem.formulation.name == EXACT:
        return checked(optimiser.solve(), watch)
    try:
        first = optimiser.solve()
    except Infeasible:  # the linear model's verdict, which exact AC may overturn
        first = None
    return _refined(problem, first, optimiser.solver, watch)


def _refined(problem: Problem, first: Solution | None, solver: Solver, watch: Stopwatch) -> Result:
    """An exact operating point that keeps every limit and is locally optimal.

    It starts from a linear answer, or from the set points if there is none.
    """
    base = replace(problem.real, formulation=find("taylor"), as_published=False)
    point, exact = _start(base, first)
    best = first if first and point is first.schedule and not problem.extend else None
    moves, worst = _Moves(base, point), np.inf
    slow = bool(first and first.unproven)  # then more searches for integers would take as long
    for rounds in range(1, MOST_ROUNDS + 1):
        holds = broken_limits(base.limits, exact).empty
        with watch("build"):
            m = _model(base, point, exact, moves)
        trial, gave_way = _step(m, solver, watch, hold_integers=slow or rounds > FREE_ROUNDS)
        slow |= trial.unproven
        if best and holds and not gave_way and _gain(best, exact, trial, m) <= 0:
            measured = best.measure(exact) if best.measure else None
            real = best.objective if measured is None else measured
            done = replace(best, states=exact, objective=real, prices=None, has_angles=True)
            done = replace(
                done,
                formulation=problem.formulation.name,
                refinements=rounds,
                simplified=False,
                rank_ratio=None,
            )
            return Result(done, exact, watch.seconds)
        before, worst = worst, _total_excess(base, exact) if gave_way else np.inf
        if gave_way and abs(before - worst) <= 1e-4 * worst:
            require_within(base.limits, exact, point.timed, "in exact AC, the problem")
        try:
            with watch("check"):
                exact = solve_steps(base.circuit, trial.schedule)
        except NotConverged:
            moves.limit *= CUT**2
            continue
        moves.adapt(point, trial.schedule)
        best, point = trial, trial.schedule
    left = describe(broken_limits(base.limits, exact, point.timed)) or ["the objective still moves"]
    raise NotConverged("\n  ".join([f"refine did not settle in {MOST_ROUNDS} rounds:", *left]))


def _start(problem: Problem, first: Solution | None) -> tuple[Schedule, list[State]]:
    """The linear answer; if that lies beyond collapse, the set points; and then no generation."""
    for point in [first.schedule, problem.schedule] if first else [problem.schedule]:
        with suppress(NotConverged):
            return point, solve_steps(problem.circuit, point)
    idle = replace(problem.schedule, power=problem.schedule.power.copy())
    idle.power[:, problem.circuit.legs.passive :] = 0
    return idle, solve_steps(problem.circuit, idle)


def _model(base: Problem, point: Schedule, exact: list[State], moves: _Moves) -> Model:
    problem = replace(base, about=(point, exact), focus=_directions(base, exact))
    try:
        m = build_model(problem, ratings_to_watch(problem, exact))
    except AttributeError as missing:
        raise Unsupported(
            f"refine solves the taylor model, and your function failed on it: {missing}"
        ) from missing
    moves.impose(m, point)
    return m


def _directions(problem: Problem, exact: list[State]) -> dict[Any, float]:
    """Where each polygon should touch its circle: at the present operating point."""
    legs = problem.circuit.legs
    found: dict[Any, float] = {}
    for t, state in enumerate(exact):
        for i in range(legs.passive, len(legs)):
            found[legs.keys[i], t] = phase(-state.leg_power[i])
        for i, rating in enumerate(problem.limits.ratings):
            found["rating", i, t] = phase(sum(state.current[k] for k in rating.links))
        if problem.limits.unbalance is not None:
            for i, bus in enumerate(problem.circuit.derived(three_phase_buses)):
                found["unbalance", i, t] = phase(bus.negative @ state.voltage[bus.nodes])
    return found


def _step(m: Model, solver: Solver, watch: Stopwatch, hold_integers: bool) -> tuple[Solution, bool]:
    """The next point, and whether the limits had to give way to find one."""
    if hold_integers and m.problem.controls:
        with held(m):
            _, trial = Optimiser(m, solver, watch).attempt()
        if trial:
            return trial, False
    _, trial = Optimiser(m, solver, watch).attempt()
    if trial:
        return trial, False
    with elastic(m):
        outcome, trial = Optimiser(m, solver, watch).attempt()
    if not trial:
        raise NotConverged(
            f"refine could not solve its linear model ({outcome.solver}: {outcome.message})"
        )
    return replace(trial, objective=None), True


def _gain(best: Solution, exact: list[State], trial: Solution, m: Model) -> float:
    """How much more the trial promises than is worth another round."""
    if best.objective is None or trial.objective is None:
        return np.inf
    now = best.measure(exact) if best.measure else None
    if now is None:  # an objective of the user's own: wait until the model agrees with itself
        return abs(best.objective - trial.objective) - GAIN * abs(trial.objective) - 1e-9
    gain = int(m.objective.sense) * (now - trial.objective)
    return (abs(gain) if m.problem.extend else gain) - GAIN * abs(now) - 1e-9


def _total_excess(problem: Problem, exact: list[State]) -> float:
    parts = (excess for state in exact for excess in excesses(problem.limits, state).values())
    return float(sum(np.maximum(excess, 0).sum() for excess in parts))
