"""Solving one model, with lazy constraints added until it needs no more."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from pyomo.core import Block, Constraint, Var
from pyomo.core.base.var import VarData

from ..backends.matrices import Matrices
from ..backends.mip import branching
from ..backends.routing import fill_duals, is_direct, run
from ..backends.settings import STOPS, Outcome, settings_of
from ..circuit.circuit import Array
from ..circuit.limits import TOLERANCE
from ..errors import Infeasible, NoSolution, NotConverged
from ..formulations.base import Model
from ..modelling.context import context_of
from ..modelling.devices import add_cuts, generators
from ..modelling.limits import LimitSteps, add_lazy_limits, lazy_limits, near_limits
from ..modelling.registry import EXACT
from ..modelling.shapes import new_block
from ..options import Options
from ..powerflow.steps import solve_steps
from ..results.solution import LOCAL_SEARCH, Solution, Ties
from .elastic import PRECISION, Elastic
from .infeasibility import broken_limits
from .reading import read_schedule, read_solution, read_states
from .screening import allowances, is_hopeless
from .tie_break import break_ties
from .timer import Timer

CONIC_SPARE = 1e-5
BACK_OFFS = 3
FEW_LIMITS = 150  # lazy ones, which cost a search for integers less than a second search would
ROUNDING = 0.01  # the largest excess that a curve's rounded corners could explain


@contextmanager
def scratch_block(m: Model) -> Iterator[Block]:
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
        self._stale: list[Constraint] = []  # those that have changed since the matrices read them
        self._iterations, self._rounded, self._has_added = 0, False, False
        self._ties: Ties | None = None

    def resume(self, changed: list[Constraint], timer: Timer) -> None:
        """Get ready to solve again, after these constraints have changed."""
        self.timer = timer
        if self._has_added:  # the matrices have columns for variables that are gone
            with timer("hand-over"):
                self.matrices, self._stale, self._has_added = Matrices(self.model), [], False
        else:
            self._refresh(changed, [*self.model.p_gen.values(), *self.model.q_gen.values()])

    def _refresh(self, changed: list[Constraint], rebounded: list[VarData] | None = None) -> None:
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
                allowed = allowances(problem)
            if self.options.soft_limits and allowed.any():
                return self._least_violation(allowed, None)
            if (hard := self._hard_attempt()) and hard.status == "optimal":
                return self._backed_off(hard)
            return self._least_violation(allowed, hard)

    def _backed_off(self, outcome: Outcome) -> Solution:
        """An exact model rounds the corners of curves, so the real flow may just break a limit.

        Such limits are then tightened by twice that, and the model is solved again.
        """
        m, solution = self.model, self._read(outcome)
        problem, laws = m.problem, (m.find_component(name) for name in generators.DEVICE.laws)
        if problem.formulation.name != EXACT or all(law is None for law in laws):
            return solution
        margin = np.zeros_like(problem.first_excess)
        for _ in range(BACK_OFFS):
            with self.timer("check"), suppress(NotConverged):
                flows = solve_steps(solution.circuit, solution.schedule)
                excess = np.array([problem.limits.excess(state) for state in flows])
                if not (excess > problem.limits.tolerance).any() or excess.max() > ROUNDING:
                    break
                margin += 2 * excess.clip(0)
            tighter = self._tightened(margin)
            if tighter.status != "optimal":
                assert outcome.x is not None
                self.matrices.load(outcome.x)
                break
            outcome, solution = tighter, self._read(tighter)
        return solution

    def _tightened(self, more: Array | float, persist: bool = True) -> Outcome:
        """A try with the limits tightened by the problem's margins, and by more."""
        elastic, self._has_added = Elastic(self.matrices, -more), True
        try:
            self._refresh(elastic.relax())
            return self._attempt(elastic, persist)
        finally:
            self._stale += elastic.restore()

    def _power_flow(self) -> Solution:
        outcome = self._attempt()
        if outcome.status != "optimal":
            raise NotConverged(
                f"the {self.model.problem.formulation.name} power flow found no solution; the "
                f"loads may be beyond voltage collapse ({outcome.solver}: {outcome.message})"
            )
        return self._read(outcome)

    def _hard_attempt(self) -> Outcome | None:
        """A try without slacks, unless it looks hopeless, which solvers are slow to see.

        An LP with limits on voltages alone sees it sooner than a power flow could.
        """
        problem = self.model.problem
        with self.timer("check"):
            is_quick = self.matrices.is_linear and not problem.limits.is_rating.any()
            if not is_quick and is_hopeless(problem):
                return None
        outcome = (
            self._tightened(0, persist=False)
            if problem.margins.any()
            else self._attempt(persist=False)
        )
        if outcome.status == "unbounded" or outcome.status in STOPS:
            raise self._failure(outcome)
        return outcome

    @property
    def _proves_infeasibility(self) -> bool:
        """Whether a solver's word that there is no point is more than a local one."""
        return not self._rounded and (self.matrices.is_quadratic or bool(self.matrices.cones))

    def _least_violation(self, allowed: Array, hard: Outcome | None) -> Solution:
        """Solve with limits that may give. `hard` is the try without slacks, if there was one."""
        problem, elastic = self.model.problem, Elastic(self.matrices, allowed)
        sense, self._has_added = self.matrices.sense, True
        try:
            eased = None
            if problem.tolerates and self.matrices.integer.any():  # slacks would take two searches
                self._refresh(elastic.relax())
                eased = self._attempt(elastic, persist=False)
            outcome = eased if eased and eased.status == "optimal" else self._penalised(elastic)
            total = elastic.total
        finally:
            self._stale += elastic.restore()
        self.matrices.sense = sense
        broken = broken_limits(problem, read_states(self.model, read_schedule(self.model)))
        if broken is None:
            return replace(self._read(outcome), is_rough=True)
        is_proven = self._proves_infeasibility and (hard.status == "infeasible" if hard else False)
        if outcome.stopped and not (is_proven or allowed.any() or self.options.soft_limits):
            raise self._failure(replace(outcome, status=outcome.stopped))
        is_proven |= self._proves_infeasibility and outcome.gap is None and total > PRECISION
        solution = self._read(replace(outcome, duals=None, bound=None))
        if hard is None and not allowed.any() and total < 10 * PRECISION:
            self._refresh([])  # so slight a violation may be only the penalty's doing
            if (
                not problem.margins.any()
                and (exact := self._attempt(persist=False)).status == "optimal"
            ):
                return self._read(exact)
            assert outcome.x is not None
            self.matrices.load(np.append(outcome.x, self.matrices.start()[len(outcome.x) :]))
        doubt = "" if is_proven else LOCAL_SEARCH
        return replace(solution, gave_way=broken, infeasibility_doubt=doubt, is_rough=True)

    def _penalised(self, elastic: Elastic) -> Outcome:
        """The best for the model's own objective, at the least violation.

        Ipopt and our HiGHS are precise enough to find both at once, but a search is not.
        """
        self._refresh(elastic.penalise())
        first = self._attempt(elastic)
        if first.status == "infeasible":
            raise Infeasible(
                f"{self.model.problem.formulation.name} is infeasible even without voltage limits "
                "and ratings: the loads may be beyond voltage collapse, or a device's limits or an "
                "added constraint conflict",
                proven=self._proves_infeasibility,
            )
        if first.status != "optimal":
            raise self._failure(first)
        is_precise = is_direct(settings_of(self.options)) or "ipopt" in first.solver.lower()
        is_search = self.matrices.integer.any() and not branching.suits(self.matrices)
        if is_precise and not (self.matrices.cones or is_search):
            duals = None if first.duals is None else first.duals / elastic.scale
            return replace(first, duals=duals, gap=first.gap and np.inf)
        found, ties = self.matrices.start(), self._ties
        elastic.hold(*[CONIC_SPARE] * bool(self.matrices.cones))
        self._refresh([])
        outcome = self._attempt()
        if outcome.status == "unbounded":
            raise self._failure(outcome)
        if outcome.status != "optimal":
            self.matrices.load(found)
            self._ties = ties
            return replace(first, duals=None, gap=np.inf)
        if first.gap is None:
            return outcome
        return replace(outcome, gap=outcome.gap or np.inf, stopped=first.stopped)

    def _attempt(self, elastic: Elastic | None = None, persist: bool = True) -> Outcome:
        """Solve, adding each limit that turns out to bind, and each rule that a device breaks."""
        problem, is_soft = self.model.problem, bool(elastic and elastic.is_penalised)
        settings = replace(
            settings_of(self.options), persist=persist, is_soft=is_soft, effort=problem.effort
        )
        is_search = problem.objective and self.matrices.integer.any()
        if is_search and len(every := lazy_limits(problem)) <= FEW_LIMITS:
            self._add_limits(every, elastic)
        while True:
            with self.timer("hand-over"):
                outcome = run(self.matrices, settings)
            self.timer.move("hand-over", "solve", outcome.seconds)
            if outcome.iterations is not None:
                self._iterations = outcome.iterations = self._iterations + outcome.iterations
            if not problem.objective:
                return outcome
            if outcome.status == "unbounded" and self._add_limits(lazy_limits(problem), elastic):
                continue
            if outcome.status != "optimal":
                return outcome
            assert outcome.x is not None
            bound = float(self.matrices.rows_at(outcome.x)[-1]) if outcome.gap is None else None
            settings = replace(settings, bound=bound)
            if self._add_cuts():
                continue
            with self.timer("solve"):
                self._ties = break_ties(self.matrices, outcome, self.options.tie_break)
            if not self._add_limits(self._limits_to_add(), elastic):
                return outcome

    def _add_cuts(self) -> bool:
        if not add_cuts(self.model):
            return False
        block, self._has_added = self.model.while_solving, True
        if self.matrices.cones:  # which take no integers, so the choices stay as they start
            for variable in block.component_data_objects(Var):
                if variable.is_binary():
                    variable.fix()
            self._rounded = True
        self._refresh(list(block.component_objects(Constraint)))
        return True

    def _limits_to_add(self) -> LimitSteps:
        """If the answer breaks a lazy limit that the model lacks, all those that are near."""
        m, problem = self.model, self.model.problem
        if not problem.limits.is_lazy.any():
            return ()
        with self.timer("read"):
            states = read_states(m, read_schedule(m))
        broken = near_limits(problem, states, room=-TOLERANCE / 10)
        return () if context_of(m).lazy_limits.issuperset(broken) else near_limits(problem, states)

    def _add_limits(self, wanted: LimitSteps, elastic: Elastic | None) -> bool:
        with self.timer("build"):
            if not add_lazy_limits(self.model, wanted):
                return False
            changed = list(self.model.limits.component_objects(Constraint))
            changed.remove(self.model.limits.voltage)
            if elastic:
                elastic.relax()
        self._refresh(changed)
        return True

    def _read(self, outcome: Outcome) -> Solution:
        if self._rounded:
            outcome = replace(outcome, gap=np.inf)
        with self.timer("read"):
            fill_duals(self.matrices, outcome.duals)
            return replace(read_solution(self.matrices, outcome), ties=self._ties)

    def _failure(self, outcome: Outcome) -> NoSolution:
        name = self.model.problem.formulation.name
        if outcome.status == "unbounded":
            return NoSolution("the objective is unbounded: give the generators limits or ratings")
        if outcome.status in STOPS:
            event, remedy = STOPS[outcome.status]
            return NotConverged(
                f"{name} {event} before it had a feasible point ({outcome.solver}); {remedy}"
            )
        if self._rounded:
            return NotConverged(f"{name} cannot choose the directions of storage; use ac-d-e")
        return NotConverged(f"{name} did not converge ({outcome.solver}: {outcome.message})")
