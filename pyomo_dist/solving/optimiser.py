"""Solving one model until nothing more needs adding to it."""

from typing import Any

import numpy as np

from ..backends.choice import Solver, run
from ..backends.matrices import Matrices, Outcome
from ..circuit.limits import TOLERANCE, loading
from ..circuit.state import State
from ..errors import NoSolution, NotConverged, warn
from ..formulations.base import Model
from ..modelling.limits import Watched, add_ratings
from ..modelling.problem import Problem
from ..modelling.storage import forbid_overlap
from ..results.solution import Solution
from .infeasibility import explain
from .reading import read_solution
from .stopwatch import Stopwatch

WATCH_ABOVE = 0.8  # of a rating


def ratings_to_watch(problem: Problem, states: list[State], share: float = WATCH_ABOVE) -> Watched:
    """The ratings that are loaded beyond a share. Most never bind, and stay out of the model."""
    return {
        (i, t)
        for t, state in enumerate(states)
        for i in np.flatnonzero(loading(problem.limits.ratings, state) > share).tolist()
    }


class Optimiser:
    """A model, and the matrices that are kept between its solves."""

    def __init__(self, model: Model, solver: Solver, watch: Stopwatch) -> None:
        self.model, self.solver, self.watch = model, solver, watch
        with watch("hand-over"):
            self.program = Matrices(model)

    def resume(self, changed: list[Any], watch: Stopwatch) -> None:
        """Get ready to solve again, after these constraints have changed."""
        self.watch = watch
        with watch("hand-over"):
            self.program.refresh(changed)

    def solve(self) -> Solution:
        """The optimum. Raises Infeasible, with the limits to blame, or NotConverged."""
        self.program.persist = (
            not self.model.problem.objective
        )  # infeasibility is quicker to rule out
        outcome, solution = self.attempt()
        self.program.persist = True
        if solution is None and self.model.problem.objective and outcome.status != "unbounded":
            explain(self.model, self.solver, outcome)  # returns only from a feasible point
            outcome, solution = self.attempt()
        if solution is not None:
            if outcome.gap is not None:
                warn(
                    f"the search for integers ran out of time, with the objective within "
                    f"{outcome.gap:.3g} of the best; PYOMO_DIST_MIP_SECONDS gives it longer"
                )
            return solution
        name = self.model.problem.formulation.name
        if outcome.status == "unbounded":
            raise NoSolution("the objective is unbounded: give the generators limits or ratings")
        if not self.model.problem.objective:
            raise NotConverged(
                f"the {name} power flow found no solution; the loads may be beyond voltage "
                f"collapse ({outcome.solver}: {outcome.message})"
            )
        raise NotConverged(f"{name} did not converge ({outcome.solver}: {outcome.message})")

    def attempt(self) -> tuple[Outcome, Solution | None]:
        """Solve, adding each rating that turns out to bind, and keeping storage one-way."""
        m, iterations = self.model, 0
        while True:
            with self.watch("hand-over"):
                outcome = run(self.program, self.solver)
            self.watch.move("hand-over", "solve", outcome.seconds)
            if outcome.iterations is not None:
                iterations = outcome.iterations = iterations + outcome.iterations
            if outcome.status == "unbounded" and self._watch(self._every_rating()):
                continue
            if outcome.status != "optimal":
                return outcome, None
            linear = m.problem.formulation.linear and self.program.is_quadratic
            if forbid_overlap(m, with_integers=linear and self.solver is None):
                self.program.refresh([m.storage.rules])
                continue
            with self.watch("read"):
                solution = read_solution(self.program, outcome)
            broken = ratings_to_watch(m.problem, solution.states, 1 + TOLERANCE / 10)
            if not (m.problem.objective and broken and not set(broken) <= m.limits.watched):
                return outcome, solution
            self._watch(ratings_to_watch(m.problem, solution.states))

    def _every_rating(self) -> Watched:
        m = self.model
        return {(i, t) for i in range(len(m.problem.limits.ratings)) for t in m.STEPS}

    def _watch(self, ratings: Watched) -> bool:
        m = self.model
        if not m.problem.objective or not (new := set(ratings) - m.limits.watched):
            return False
        with self.watch("build"):
            add_ratings(m, m.problem, m.limits, new)
            self.program.refresh([m.limits.rules])
        return True
