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

from ...backends.highs import own_part
from ...backends.mip.milp import FEW_CHOICES, LARGE_GAP
from ...circuit.circuit import Array
from ...circuit.limits import broken_limits, describe
from ...circuit.schedule import Schedule
from ...errors import CaseWarning, Infeasible, NoSolution, NotConverged, Unsupported, some
from ...formulations.base import Model
from ...modelling.builder import build_model, name_in
from ...modelling.devices import DEVICES, mend_devices, shedding
from ...modelling.limits import limits_to_watch
from ...modelling.problem import Problem
from ...progress import showing
from ...results.solution import Solution
from ..direct import Optimiser, scratch_block, settings_of
from ..elastic import PRECISION
from ..infeasibility import with_history
from ..models import make_plain
from ..reading import read_schedule, solution_of
from ..screening import screen
from ..timer import Timer
from .device_model import device_model
from .pricing import with_prices
from .space import Point, Space
from .subproblem import Move, Trial, Trust
from .working_set import AllLimits, Watch

MOST_ROUNDS = 80
PATIENT_ROUNDS = 10  # after these, less is asked of the objective if limits must give
FREE_ROUNDS = 8  # after these, the integers are held while the limits can be met
TAP_REACH = (12, 8, 4, 3, 2, 2, 1)  # the steps that a tap may move, by round
GAIN = 2e-6  # the share of the objective that a round must promise
FIRST_PRICE = 30.0  # of a violation; a low one is quicker to solve with
FULL_PRICE = round(1 / PRECISION)
FIRST_WATCH = 8  # the limits that the first round watches at a step; each later one may add more
ROUGH = 0.03  # the unforeseen violation above which a round leaves out slight slopes
SLIGHT = 1e-4  # the share of the least violation that may be left
TIDYING_ROUNDS = 4  # the most that go on limits which only the last move's error has broken
NOTHING = 1e-7  # of a violation
HOPELESS = "in exact AC, the problem is infeasible even without voltage limits and ratings"
SMALL = 1000  # nodes times steps, up to which the linear model is quick enough to start from


def refined(problem: Problem, timer: Timer) -> Solution:
    """An exact operating point that is locally optimal, at the least violation of the limits."""
    start = _linear_answer(problem, timer)
    with timer("build"):
        m = device_model(replace(problem.real, about=None, options=problem.options))
    with scratch_block(m), timer("solve"), showing() as say:
        solution = _Search(m, start).run(say)
    return replace(solution, formulation=problem.formulation.name, is_exact=True)


def _linear_answer(problem: Problem, timer: Timer) -> Schedule | None:
    """The formulation's own dispatch, if it has one and is small, or a solver was named for it."""
    is_small = len(problem.circuit.nodes) * len(problem.schedule) <= SMALL
    is_named = problem.options.solver or set(problem.options.solver_options or ()) - {"mip_rel_gap"}
    if not (is_named or (is_small and "taps" not in problem.controls)):
        return None
    options = replace(problem.options, soft_limits=True)
    with (
        suppress(NoSolution, Unsupported, AttributeError),
        warnings.catch_warnings(action="ignore", category=CaseWarning),
    ):
        with timer("build"):
            model = make_plain(build_model(problem, limits_to_watch(problem)))
        return Optimiser(model, options, timer).solve().schedule
    return None


class _Search:
    """The rounds on one device model."""

    def __init__(self, m: Model, start: Schedule | None) -> None:
        self._model, self._started = m, time.perf_counter()
        self._settings = own_part(settings_of(m.problem.options))
        self._problem = problem = replace(m.problem, schedule=self._put(m.problem.schedule))
        limits, screening = AllLimits(problem.limits), screen(problem, voltages=False)
        self._watches = [Watch(limits) for _ in m.STEPS]
        self._allowed = limits.tolerance / 2  # the excess at which a limit still holds
        first_rating = int(np.argmax(limits.kind == "rating"))
        for (i, t), loading in screening.beyond_help.items():
            watch = self._watches[t]
            watch.level = np.broadcast_to(watch.level, limits.sign.shape).copy()
            watch.level[first_rating + i] = loading
        self._beyond_help = sum(loading - 1 for loading in screening.beyond_help.values())
        self._space = Space(m)
        self._point = self._first_point(start)
        self._weights = np.append(np.zeros(len(self._space.row_lower)), self._space.scale)
        self._trust, self._rounds = Trust(FIRST_PRICE), 0
        self._priced, self._promised = FIRST_PRICE, np.inf  # the last round's price and violation
        self._choice: Array | None = None
        self._bound = np.inf  # the objective before any device's rules were added
        self._choosing, self._unproven, self._gives_way = FREE_ROUNDS, "", False
        self._tidying = TIDYING_ROUNDS
        many_taps = len(m.ratio) > FEW_CHOICES and "taps" in problem.controls
        gap = self._settings.options.get("mip_rel_gap", LARGE_GAP if many_taps else 0)
        self._leeway = max(gap / GAIN, 1)  # on the tolerance, in a search for integers
        if gap > GAIN:
            self._unproven = "the whole steps are the best that were found, and are not proven"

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
        shedding.start_at(m, schedule)
        return read_schedule(m)

    def _first_point(self, start: Schedule | None) -> Point:
        """The linear answer; if that lies beyond collapse, the set points; or else no output."""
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

    def run(self, say: Callable[[str], None]) -> Solution:
        """Raises NotConverged if the rounds do not settle."""
        time_limit, best = self._settings.time_limit, None
        while self._rounds < MOST_ROUNDS:
            self._rounds += 1
            say(f"round {self._rounds}")
            move = self._propose()
            self._log(move)
            if self._is_settled(move):
                if self._gives_way and self._trust.price < self._full_price(move):
                    self._trust.price = self._full_price(move)
                    continue
                if self._mend_devices():
                    continue
                if not self._needs_tidying(move):
                    return self._solution(move)
                self._tidying -= 1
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

    def _propose(self) -> Move:
        most = FIRST_WATCH * 2 ** min(self._rounds - 1, 5)
        for watch, excess in zip(self._watches, self._point.excess):
            watch.update(excess, most, self._priced)
        for radius in (self._trust.radius, 1e3):  # the devices' own limits may lie beyond the first
            steps = TAP_REACH[min(self._rounds, len(TAP_REACH)) - 1] if radius < 1e3 else np.inf
            trust = replace(self._trust, radius=radius, tap_steps=steps)
            trial = Trial(self._space, self._point, self._watches, self._weights, trust)
            if move := self._best_move(trial):
                for watch, found in zip(self._watches, move.limit_duals):
                    watch.duals, watch.rest_dual = found[:-1], found[-1]
                self._weights, self._priced = move.row_weights, trust.price
                self._gives_way = move.violation + move.row_violation > NOTHING
                return move
        raise Infeasible(f"{HOPELESS}: a device's limits or an added constraint conflict")

    def _best_move(self, trial: Trial) -> Move | None:
        """With the integers as they are, or as a search finds them if that is better."""
        if not self._space.matrices.integer.any():
            return trial.move(np.zeros(0))
        held = None if self._choice is None else trial.move(self._choice)
        stuck = held is None or (
            held.violation + held.row_violation > NOTHING and self._choosing > -FREE_ROUNDS
        )
        if not (stuck or self._choosing > 0):
            return held
        choice, in_time = trial.choose(self._settings, self._tolerance() * self._leeway)
        self._choosing = self._choosing - 1 if in_time else -FREE_ROUNDS
        if not in_time:
            self._unproven = "the search for integers ran out of time; time_limit gives it longer"
        if choice is None or (self._choice is not None and np.array_equal(choice, self._choice)):
            return held
        other = trial.move(choice)
        if other and (held is None or other.value < held.value - self._tolerance()):
            self._choice = choice
            return other
        return held

    def _tolerance(self) -> float:
        space = self._space
        size = abs(space.scale * (self._point.rows[-1] + space.matrices.constant[-1]))
        # An objective whose terms cancel is no measure of what a round should still gain.
        return GAIN * size + 1e-8 * 2 ** np.clip(self._rounds - 2 * PATIENT_ROUNDS, 0, 6)

    def _slight_gain(self) -> float:
        impatience = 2 ** min(max(self._rounds - PATIENT_ROUNDS, 0) // 2, 6)
        return 10 * self._tolerance() * (impatience if self._gives_way else 1)

    def _full_price(self, move: Move) -> float:
        """The whole objective is worth a thousandth of the violation, or of one limit if less."""
        violation = max(move.violation + self._beyond_help, NOTHING)
        return float(np.clip(10 ** np.ceil(np.log10(1000 / violation)), 1000, FULL_PRICE))

    def _rows_hold(self) -> bool:
        space, x = self._space, self._point.x
        whole = x[space.matrices.integer]
        settled = np.allclose(whole, whole.round(), rtol=0, atol=1e-9)
        return settled and space.row_excess(self._point).max(initial=0) <= 2e-7

    def _holds(self) -> bool:
        return self._rows_hold() and all((one <= self._allowed).all() for one in self._point.excess)

    def _needs_tidying(self, move: Move) -> bool:
        """Whether there are rounds to spare for limits that would be blamed for a mere trifle."""
        is_pressed = self._settings.time_limit is not None or self._rounds > MOST_ROUNDS / 2
        if is_pressed or not self._tidying:
            return False
        slight = min(_slight(move.violation), SLIGHT)
        return any(((one > self._allowed) & (one < slight)).any() for one in self._point.excess)

    def _is_settled(self, move: Move) -> bool:
        """Whether the point is as good, and breaks as little, as the convex problem says it can."""
        is_stuck = self._trust.radius < 1e-7
        if not self._gives_way:
            return (abs(move.objective) <= self._tolerance() or is_stuck) and self._holds()
        if move.row_violation > NOTHING:
            broken = self._space.row_excess(self._point).clip(0).sum()
            return abs(broken - move.row_violation) <= 1e-4 * broken
        is_least = abs(self._point.violation - move.violation) <= _slight(move.violation)
        no_gain = move.objective >= -self._slight_gain() or is_stuck
        return self._rows_hold() and is_least and no_gain

    def _take(self, move: Move) -> None:
        """Go to the new point, and set how far the next round may move."""
        before = self._point
        for share in 0.5 ** np.arange(12):
            with suppress(NotConverged):
                self._point = self._space.point(before.x + share * move.change, self._watches)
                break
        if self._gives_way and self._rounds >= 3:
            self._trust.price = self._full_price(move)
        lagrangian = self._lagrangian(move)
        self._trust.learn(move, lagrangian(self._point) - lagrangian(before), share)
        if abs(move.objective) <= self._slight_gain() and self._promised <= move.violation + 5e-7:
            self._trust.radius = max(0.3 * move.reach, 1e-3)  # more would only drift, with errors
        self._promised = move.violation
        self._trust.is_rough &= self._point.violation - move.violation > ROUGH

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
        self._bound = min(self._bound, self._point.rows[-1])
        space = self._space = Space(m)
        weight_of = dict(zip(map(id, old.matrices.members), self._weights))
        weights = [weight_of.get(id(row), 0.0) for row in space.matrices.members]
        self._weights = np.append(weights, self._weights[len(old.matrices.members) :])
        self._point = space.point(space.matrices.start(), self._watches)
        self._choice = self._point.x[space.matrices.integer].round()
        self._choosing, self._trust.radius = FREE_ROUNDS, 1.0
        return True

    def _log(self, move: Move) -> None:
        if self._settings.tee:
            space, point = self._space, self._point
            objective = space.matrices.sense * (point.rows[-1] + space.matrices.constant[-1])
            print(
                f"round {self._rounds:2}: objective {objective:.9g}, violation "
                f"{point.violation:.6g}, {sum(len(one.chosen) for one in self._watches)} limits "
                f"watched; next, a move of {move.reach:.1e} to gain "
                f"{-move.objective / space.scale:.2g} at violation {move.violation:.6g}"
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

    def _solution(self, move: Move) -> Solution:
        space, problem = self._space, self._problem
        if move.row_violation > NOTHING:
            excess = space.row_excess(self._point)[: len(space.matrices.members)]
            rows = [space.matrices.members[k] for k in np.flatnonzero(excess > NOTHING)]
            names = some(name_in(self._model, row) for row in rows) or "a bound on a variable"
            raise Infeasible(f"{HOPELESS}: an added constraint cannot be met ({names})")
        if self._point.rows[-1] - self._bound > 10 * self._tolerance() / space.scale:
            self._unproven = "the directions of storage are the best found, and are not proven"
        solution = self._exact()
        broken = broken_limits(problem.limits, self._point.states, problem.schedule.timed)
        if len(broken):
            return replace(solution, gave_way=with_history(broken, problem))
        return with_prices(solution, space, self._point, self._watches, move.row_weights)


def _slight(violation: float) -> float:
    """The last trifle of a violation can cost much of the objective, and is not worth rounds."""
    return max(SLIGHT * violation, 5e-7)
