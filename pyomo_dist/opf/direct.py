"""Solving one model until nothing more needs adding to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var

from ..backends.matrices import Matrices
from ..backends.routing import fill_duals, is_direct, run
from ..backends.settings import OUT_OF_TIME, Outcome, Settings
from ..circuit.limits import TOLERANCE, broken_limits
from ..errors import Infeasible, NoSolution, NotConverged
from ..formulations.base import Model
from ..modelling.devices import mend_devices
from ..modelling.limits import Watched, every_limit, limits_to_watch, watch
from ..modelling.shapes import new_block
from ..options import Options
from ..results.solution import Solution
from .elastic import PRECISION, SoftLimits
from .infeasibility import with_history
from .reading import read_schedule, read_solution, read_states
from .screening import Screening, screen
from .timer import Timer

CONIC_SPARE = 1e-5


def settings_of(options: Options) -> Settings:
    """What the options tell the solver."""
    return Settings(options.solver, options.solver_options or {}, options.time_limit, options.tee)


@contextmanager
def scratch_block(m: Model) -> Iterator[Any]:
    """`m.while_solving`, for what a solve adds and then takes away again."""
    try:
        yield new_block(m, "while_solving", "what the solve in hand has added")
    finally:
        m.del_component("while_solving")


class Optimiser:
    """A model, and the matrices that are kept between its solves."""

    def __init__(self, model: Model, options: Options, timer: Timer) -> None:
        self.model, self.options, self.timer = model, options, timer
        with timer("hand-over"):
            self.matrices = Matrices(model)
        self._stale: list[Any] = []  # constraints that have changed since the matrices read them
        self._iterations, self._rounded, self._has_added = 0, False, False

    def resume(self, changed: list[Any], timer: Timer) -> None:
        """Get ready to solve again, after these constraints have changed."""
        self.timer = timer
        if self._has_added:  # the matrices have columns for variables that are gone
            with timer("hand-over"):
                self.matrices, self._stale, self._has_added = Matrices(self.model), [], False
        else:
            self._refresh(changed, [*self.model.p_gen.values(), *self.model.q_gen.values()])

    def _refresh(self, changed: list[Any], rebounded: list[Any] | None = None) -> None:
        with self.timer("hand-over"):
            self.matrices.refresh(self._stale + changed, rebounded)
        self._stale = []

    def solve(self) -> Solution:
        """The optimum, or if the limits cannot be met, the best at their least violation."""
        problem = self.model.problem
        self._iterations, self._rounded = 0, False
        with scratch_block(self.model):
            if not problem.objective:
                return self._power_flow()
            with self.timer("check"):
                screening = screen(problem, voltages=not self.matrices.is_linear)
            first = None
            if not screening.hopeless:
                first = self._attempt(persist=False)
                if first.status == "optimal":
                    return self._read(first)
                if first.status in ("unbounded", OUT_OF_TIME):
                    raise self._failure(first)
            return self._least_violation(screening, first)

    def _power_flow(self) -> Solution:
        outcome = self._attempt()
        if outcome.status != "optimal":
            raise NotConverged(
                f"the {self.model.problem.formulation.name} power flow found no solution; the "
                f"loads may be beyond voltage collapse ({outcome.solver}: {outcome.message})"
            )
        return self._read(outcome)

    def _least_violation(self, screening: Screening, first: Outcome | None) -> Solution:
        """Solve with limits that may give. `first` is the try with hard limits, if any."""
        problem, soft = self.model.problem, SoftLimits(self.matrices, screening.beyond_help)
        sense, self._has_added = self.matrices.sense, True
        try:
            self._refresh(soft.soften())
            outcome = self._attempt(soft)
            if outcome.status == "infeasible":
                raise Infeasible(
                    f"{problem.formulation.name} is infeasible even without voltage limits and "
                    "ratings: the loads may be beyond voltage collapse, or a device's limits or an "
                    "added constraint conflict"
                )
            if outcome.status != "optimal":
                raise self._failure(outcome)
            outcome, total = self._polished(outcome, soft), soft.total
        finally:
            self._stale += soft.restore()
        self.matrices.sense = sense
        states = read_states(self.model, read_schedule(self.model))
        broken = broken_limits(problem.limits, states, problem.schedule.timed)
        if broken.empty:
            return self._read(outcome)
        # A search that was cut short does not show that the limits cannot be met.
        ruled_out = screening.beyond_help or (first and first.status == "infeasible")
        if (
            outcome.gap is not None
            and outcome.stopped
            and not (ruled_out or self.options.soft_limits)
        ):
            raise self._failure(replace(outcome, status=OUT_OF_TIME))
        solution = self._read(replace(outcome, duals=None))
        if first is None and not screening.beyond_help and total < 10 * PRECISION:
            self._refresh([])  # so slight a violation may be only the price's doing
            if (exact := self._attempt(persist=False)).status == "optimal":
                return self._read(exact)
            assert outcome.x is not None
            self.matrices.load(np.append(outcome.x, self.matrices.start()[len(outcome.x) :]))
        return replace(solution, gave_way=with_history(broken, problem))

    def _polished(self, priced: Outcome, soft: SoftLimits) -> Outcome:
        """The best for the model's own objective at that violation.

        Ipopt and our HiGHS are precise enough to have found it already, but a search is not.
        """
        is_precise = is_direct(settings_of(self.options)) or "ipopt" in priced.solver.lower()
        if is_precise and not (self.matrices.cones or self.matrices.integer.any()):
            duals = None if priced.duals is None else priced.duals / soft.scale
            return replace(priced, duals=duals)
        soft.hold(*[CONIC_SPARE] * bool(self.matrices.cones))
        self._refresh([])
        outcome = self._attempt()
        if outcome.status == "unbounded":
            raise self._failure(outcome)
        if outcome.status == "optimal":
            if priced.gap is None:
                return outcome
            return replace(outcome, gap=outcome.gap or np.inf, stopped=priced.stopped)
        assert priced.x is not None
        self.matrices.load(priced.x)
        return replace(priced, duals=None, gap=np.inf)

    def _attempt(self, soft: SoftLimits | None = None, persist: bool = True) -> Outcome:
        """Solve, adding each limit that turns out to bind, and each rule that a device breaks."""
        m, settings = (
            self.model,
            replace(settings_of(self.options), persist=persist, is_soft=bool(soft)),
        )
        while True:
            with self.timer("hand-over"):
                outcome = run(self.matrices, settings)
            self.timer.move("hand-over", "solve", outcome.seconds)
            if outcome.iterations is not None:
                self._iterations = outcome.iterations = self._iterations + outcome.iterations
            if not m.problem.objective:
                return outcome
            if outcome.status == "unbounded" and self._watch(every_limit(m.problem), soft):
                continue
            if outcome.status != "optimal":
                return outcome
            if not (self._mend_devices() or self._watch_broken(soft)):
                return outcome

    def _mend_devices(self) -> bool:
        if not mend_devices(self.model):
            return False
        block, self._has_added = self.model.while_solving, True
        if self.matrices.cones:  # which take no integers, so the choices stay as they start
            for variable in block.component_data_objects(Var):
                if variable.is_binary():
                    variable.fix()
            self._rounded = True
        self._refresh(list(block.component_objects(Constraint)))
        return True

    def _watch_broken(self, soft: SoftLimits | None) -> bool:
        m, problem = self.model, self.model.problem
        if not (problem.limits.ratings or problem.limits.vn_max):
            return False
        with self.timer("read"):
            states = read_states(m, read_schedule(m))
        if set(limits_to_watch(problem, states, 1 + TOLERANCE / 10)) <= m.limits.watched:
            return False
        return self._watch(limits_to_watch(problem, states), soft)

    def _watch(self, limits: Watched, soft: SoftLimits | None) -> bool:
        with self.timer("build"):
            if not watch(self.model, limits):
                return False
            changed = list(self.model.limits.component_objects(Constraint))
            changed.remove(self.model.limits.voltage)
            if soft:
                soft.soften()
        self._refresh(changed)
        return True

    def _read(self, outcome: Outcome) -> Solution:
        if self._rounded:
            outcome = replace(outcome, gap=np.inf)
        with self.timer("read"):
            fill_duals(self.matrices, outcome.duals)
            return read_solution(self.matrices, outcome)

    def _failure(self, outcome: Outcome) -> NoSolution:
        name = self.model.problem.formulation.name
        if outcome.status == "unbounded":
            return NoSolution("the objective is unbounded: give the generators limits or ratings")
        if outcome.status == OUT_OF_TIME:
            return NotConverged(
                f"{name} ran out of time before it had a feasible point ({outcome.solver}); "
                "raise time_limit"
            )
        if self._rounded:
            return NotConverged(f"{name} cannot choose the directions of storage; use ac-d-e")
        return NotConverged(f"{name} did not converge ({outcome.solver}: {outcome.message})")
