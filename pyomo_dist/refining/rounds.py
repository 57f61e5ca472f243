"""Refine: rounds of exact power flows and convex problems, until the dispatch is a true optimum.

Each round solves the network exactly at the present dispatch, takes the slopes and the curvature
of the objective and of the limits that are near, and solves one convex problem in the decisions
alone. How far a round may move depends on how well the round before was foreseen.
"""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ..backends.choice import fill_duals
from ..backends.highs import own_part
from ..circuit.circuit import BASE_KVA, Array
from ..circuit.limits import broken_limits, describe, three_phase_buses
from ..circuit.schedule import Schedule
from ..errors import CaseWarning, Infeasible, NoSolution, NotConverged, Unsupported, some
from ..formulations.base import Model
from ..modelling.builder import build_model, name_in
from ..modelling.devices import DEVICES, mend_devices
from ..modelling.limits import limit_key, limits_to_watch
from ..modelling.problem import Problem
from ..options import SOLVER_OPTIONS
from ..results.result import Result
from ..results.solution import Solution
from ..solving import duals
from ..solving.blame import require_within, with_history
from ..solving.models import make_plain
from ..solving.optimiser import Optimiser, scratch_block, settings_of
from ..solving.reading import read_schedule, solution_of
from ..solving.screening import screen
from ..solving.soft_limits import PRECISION
from ..solving.stopwatch import Stopwatch
from .device_model import device_model
from .space import Point, Space
from .trial import Move, Trial
from .watching import AllLimits, Watch

MOST_ROUNDS = 80
FREE_ROUNDS = 8  # after these, the integers are held while the limits can be met
GAIN = 2e-6  # the share of the objective that a round must promise
FIRST_PRICE, FULL_PRICE = 30.0, 1 / PRECISION  # of a violation; a low one is quicker to solve with
FIRST_WATCH = 8  # the limits that the first round watches at a step; each later one may add more
SMALL = 1000  # nodes times steps, up to which the linear model is quick enough to start from


def refine(problem: Problem, watch: Stopwatch) -> Result:
    """An exact operating point that keeps every limit and is locally optimal."""
    with PauseGC():
        solution = refined(problem, watch)
    with watch("check"):
        result = Result(solution, solution.states, watch.seconds)
    if not problem.options.soft_limits:
        require_within(result, "in exact AC, the problem")
    return result


def refined(problem: Problem, watch: Stopwatch) -> Solution:
    """That point, or if the limits cannot be met, the best at their least violation."""
    start = _linear_answer(problem, watch)
    with watch("build"):
        m = device_model(replace(problem.real, about=None))
    with scratch_block(m), watch("solve"):
        solution = _Search(m, start).run()
    return replace(solution, formulation=problem.formulation.name)


def _linear_answer(problem: Problem, watch: Stopwatch) -> Schedule | None:
    """The formulation's own dispatch, if it has one and is small, or a solver was named for it."""
    is_small = len(problem.circuit.nodes) * len(problem.schedule) <= SMALL
    if not (is_small or set(problem.options.changed()) & set(SOLVER_OPTIONS[:2])):
        return None
    options = replace(problem.options, soft_limits=True)
    with (
        suppress(NoSolution, Unsupported, AttributeError),
        warnings.catch_warnings(action="ignore", category=CaseWarning),
    ):
        with watch("build"):
            model = make_plain(build_model(problem, limits_to_watch(problem)))
        return Optimiser(model, options, watch).solve().schedule
    return None


class _Search:
    """The rounds on one device model."""

    def __init__(self, m: Model, start: Schedule | None) -> None:
        self._model, self._started = m, time.perf_counter()
        self._settings = own_part(settings_of(m.problem.options))
        self._problem = problem = replace(m.problem, schedule=self._put(m.problem.schedule))
        limits, screening = AllLimits(problem.limits), screen(problem, voltages=False)
        self._watches = [Watch(limits) for _ in m.STEPS]
        first_rating = int(np.argmax(limits.kind == "rating"))
        for (i, t), loading in screening.beyond_help.items():
            watch = self._watches[t]
            watch.level = np.broadcast_to(watch.level, limits.sign.shape).copy()
            watch.level[first_rating + i] = loading
        self._space = Space(m)
        self._point = self._first_point(start)
        self._weights = np.append(np.zeros(len(self._space.row_lower)), self._space.scale)
        self._price, self._radius, self._rounds = FIRST_PRICE, 1.0, 0
        self._choice: Array | None = None
        self._choosing, self._unproven, self._gives_way = FREE_ROUNDS, "", False

    def _put(self, schedule: Schedule) -> Schedule:
        """Put a schedule's outputs into the model, and return the schedule that it then has."""
        m, legs = self._model, self._model.problem.circuit.legs
        for key, outputs in zip(legs.keys[legs.passive :], -schedule.power[:, legs.passive :].T):
            for t, output in enumerate(outputs.tolist()):
                for variable, value in (
                    (m.p_gen[key, t], output.real),
                    (m.q_gen[key, t], output.imag),
                ):
                    if not variable.fixed:
                        variable.set_value(value, skip_validation=True)
        return read_schedule(m)

    def _first_point(self, start: Schedule | None) -> Point:
        """The linear answer; if that lies beyond collapse, the set points; and then no generation."""
        matrices, given = self._space.matrices, self._problem.schedule
        *others, last = filter(None, [start, given, replace(given, power=0 * given.power)])

        def point(schedule: Schedule) -> Point:
            self._put(schedule)
            return self._space.point(
                matrices.start().clip(matrices.lower, matrices.upper), self._watches
            )

        for schedule in others:
            with suppress(NotConverged):
                return point(schedule)
        return point(last)

    def run(self) -> Solution:
        """Raises NotConverged if the rounds do not settle."""
        time_limit, best, relaxed = self._settings.time_limit, None, None
        while self._rounds < MOST_ROUNDS:
            self._rounds += 1
            trial, move = self._propose()
            self._log(move)
            if self._is_settled(move):
                if self._gives_way and self._price < FULL_PRICE:
                    self._price = FULL_PRICE
                elif self._mend_devices():
                    relaxed = self._point.rows[-1] if relaxed is None else relaxed
                    continue
                else:
                    if (
                        relaxed is not None
                        and self._point.rows[-1] - relaxed
                        > 10 * self._tolerance() / self._space.scale
                    ):
                        self._unproven = (
                            self._unproven
                            or "the directions of storage are the best that were found, and are not proven"
                        )
                    return self._solution(trial, move)
            if self._holds() and (best is None or self._point.rows[-1] < best.rows[-1]):
                best = None if any(one.faults(self._model) for one in DEVICES) else self._point
            if time_limit is not None and time.perf_counter() - self._started > time_limit:
                return self._out_of_time(best)
            self._take(move)
        broken = broken_limits(
            self._problem.limits, self._point.states, self._problem.schedule.timed
        )
        left = describe(broken) or ["the objective still moves"]
        raise NotConverged("\n  ".join([f"refine did not settle in {MOST_ROUNDS} rounds:", *left]))

    def _propose(self) -> tuple[Trial, Move]:
        most = FIRST_WATCH * min(self._rounds, 8)
        for watch, excess in zip(self._watches, self._point.excess):
            watch.update(excess, most, self._gives_way)
        for radius in (self._radius, 1e3):  # the devices' own limits may lie beyond the first
            trial = Trial(
                self._space, self._point, self._watches, self._weights, self._price, radius
            )
            if move := self._best_move(trial):
                for watch, found in zip(self._watches, move.limit_duals):
                    watch.duals, watch.rest_dual = found[:-1], found[-1]
                self._weights = move.row_weights
                self._gives_way = move.violation + move.row_violation > 1e-7
                return trial, move
        raise Infeasible(
            "in exact AC, the problem is infeasible even without voltage limits and ratings: a "
            "device's limits or an added constraint conflict"
        )

    def _best_move(self, trial: Trial) -> Move | None:
        """With the integers as they are, or as a search finds them if that is better."""
        if not self._space.matrices.integer.any():
            return trial.move(np.zeros(0))
        held = None if self._choice is None else trial.move(self._choice)
        stuck = held is None or (
            held.violation + held.row_violation > 1e-7 and self._choosing > -FREE_ROUNDS
        )
        if not (stuck or self._choosing > 0):
            return held
        choice, in_time = trial.choose(self._settings)
        self._choosing = self._choosing - 1 if in_time else -FREE_ROUNDS
        if not in_time:
            self._unproven = "the search for integers ran out of time; time_limit gives it longer"
        same = choice is None or np.array_equal(choice, self._choice)
        other = None if same else trial.move(choice)  # type: ignore[arg-type]
        if other and (held is None or other.value < held.value - self._tolerance()):
            self._choice = choice
            return other
        return held

    def _tolerance(self) -> float:
        space = self._space
        return GAIN * abs(space.scale * (self._point.rows[-1] + space.matrices.constant[-1])) + 1e-8

    def _rows_hold(self) -> bool:
        space, x = self._space, self._point.x
        whole = x[space.matrices.integer]
        settled = np.allclose(whole, whole.round(), rtol=0, atol=1e-9)
        return settled and space.row_excess(self._point).max(initial=0) <= 2e-7

    def _holds(self) -> bool:
        tolerance = self._watches[0].limits.tolerance / 2
        return self._rows_hold() and all((one <= tolerance).all() for one in self._point.excess)

    def _is_settled(self, move: Move) -> bool:
        """Whether the point is as good, and breaks as little, as the convex problem says it can."""
        if (
            abs(move.objective) > self._tolerance() * (10 if self._gives_way else 1)
            and self._radius > 1e-7
        ):
            return False
        if not self._gives_way:
            return self._holds()
        if move.row_violation > 1e-7:
            broken = self._space.row_excess(self._point).clip(0).sum()
            return abs(broken - move.row_violation) <= 1e-4 * broken
        total = sum(excess.clip(0).sum() for excess in self._point.excess)
        return self._rows_hold() and abs(total - move.violation) <= 5e-7 * max(total, 1)

    def _take(self, move: Move) -> None:
        """Go to the new point, and set how far the next round may move."""
        before = self._point
        for share in 0.5 ** np.arange(12):
            with suppress(NotConverged):
                self._point = self._space.point(before.x + share * move.change, self._watches)
                break
        if self._gives_way and self._rounds >= 3:
            self._price = FULL_PRICE
        lagrangian = self._lagrangian(move)
        foreseen = (lagrangian(self._point) - lagrangian(before)) / min(move.lagrangian, -1e-14)
        if share < 1:
            self._radius = share * move.reach
        elif foreseen < 0.25 and move.reach > 0:
            self._radius = 0.4 * move.reach
        elif foreseen > 0.6 and move.reach > 0.9 * self._radius:
            self._radius *= 2

    def _lagrangian(self, move: Move) -> Callable[[Point], float]:
        space = self._space
        weights = move.row_weights * np.append(~space.is_linear, True)

        def value(point: Point) -> float:
            return weights @ point.rows + sum(
                watch.duals @ excess[watch.chosen] + watch.rest_dual * excess[watch.rest].sum()
                for watch, excess in zip(self._watches, point.excess)
            )

        return value

    def _mend_devices(self) -> bool:
        """Add the rules that a device breaks, and carry on with the larger model."""
        m, old = self._model, self._space
        if not mend_devices(m):
            return False
        space = self._space = Space(m)
        weight_of = dict(zip(map(id, old.matrices.members), self._weights))
        weights = [weight_of.get(id(row), 0.0) for row in space.matrices.members]
        self._weights = np.append(weights, self._weights[len(old.matrices.members) :])
        self._point = space.point(space.matrices.start(), self._watches)
        self._choice = self._point.x[space.matrices.integer].round()
        self._choosing, self._radius = FREE_ROUNDS, 1.0
        return True

    def _log(self, move: Move) -> None:
        if self._settings.tee:
            matrices, point = self._space.matrices, self._point
            print(
                f"round {self._rounds:2}: objective {matrices.sense * (point.rows[-1] + matrices.constant[-1]):.9g}, "
                f"violation {sum(one.clip(0).sum() for one in point.excess):.3g}, "
                f"{sum(len(watch.chosen) for watch in self._watches)} limits watched; next, a move of "
                f"{move.reach:.1e} to gain {-move.objective / self._space.scale:.2g} at violation {move.violation:.3g}"
            )

    def _exact(self) -> Solution:
        point = self._point
        solver = f"Clarabel {version('clarabel')}"
        solution = solution_of(self._model, point.schedule, point.states, solver)
        return replace(solution, refinements=self._rounds, unproven=self._unproven)

    def _out_of_time(self, best: Point | None) -> Solution:
        if best is None or len(best.x) != len(self._point.x):
            raise NotConverged(
                "refine ran out of time before it had a feasible point; raise time_limit"
            )
        self._point = self._space.point(best.x, self._watches)
        self._unproven = "refine ran out of time; time_limit gives it longer"
        return self._exact()

    def _solution(self, trial: Trial, move: Move) -> Solution:
        m, space, problem = self._model, self._space, self._problem
        if move.row_violation > 1e-7:
            excess = space.row_excess(self._point)[: len(space.matrices.members)]
            names = [name_in(m, space.matrices.members[k]) for k in np.flatnonzero(excess > 1e-7)]
            raise Infeasible(
                "in exact AC, the problem is infeasible even without voltage limits and ratings: "
                f"an added constraint cannot be met ({some(names) or 'a bound on a variable'})"
            )
        solution = self._exact()
        broken = broken_limits(problem.limits, self._point.states, problem.schedule.timed)
        if len(broken):
            return replace(solution, gave_way=with_history(broken, problem))
        factor = space.matrices.sense / space.scale
        prices = np.array([step.prices(move.row_weights) for step in trial.steps])
        by_row = -move.row_weights[: len(space.matrices.members)] / space.scale
        fill_duals(space.matrices, by_row)
        return replace(
            solution,
            prices=factor * prices / BASE_KVA / problem.schedule.duration[:, None],
            duals=[*self._limit_duals(factor), *duals.own_duals(m, space.matrices, by_row)],
        )

    def _limit_duals(self, factor: float) -> list[duals.Dual]:
        problem, found = self._problem, []
        circuit = problem.circuit
        for t, (watch, excess) in enumerate(zip(self._watches, self._point.excess)):
            binds = (watch.duals > 1e-7) & (
                excess[watch.chosen] > -10 * watch.limits.tolerance[watch.chosen]
            )
            for k, dual in zip(watch.chosen[binds], watch.duals[binds]):
                kind, i = str(watch.limits.kind[k]), int(watch.limits.number[k])
                if kind == "unbalance":
                    key = circuit.derived(three_phase_buses)[i].name
                elif watch.limits.is_voltage[k]:
                    key = ".".join(circuit.probe_places[i])
                else:
                    key = limit_key(problem, kind, i)
                slope = -factor * watch.limits.sign[k] * dual
                found.append(duals.limit_dual(problem.limits, kind, i, key, t, slope))
        return found
