"""A linear formulation's optima at many steps, with their ties broken."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...backends.matrices import Matrices
from ...backends.parametric import Changes
from ...backends.routing import RESIDUAL_TOLERANCE
from ...circuit.circuit import Array
from ...circuit.state import times
from ...errors import Unsupported
from ...modelling.builder import build_model
from ...modelling.parametric import changing_rows, make_parametric, widest_step
from ...modelling.problem import Problem
from ...results.solution import Solution, Ties
from .. import duals, tie_break
from ..linear_states import LinearStates
from ..reading import read_states
from .answers import Answers, solution_of
from .elimination import Eliminated, Elimination
from .program import Program, Steps, output_columns
from .stages import BROKEN, Optimum, Stages


class LinearArrays:
    """A problem's model, ready for any of its steps. Raises Unsupported if it does not suit."""

    def __init__(self, problem: Problem, lazy: Collection[int] = ()) -> None:
        """Of the limits that seldom bind, the model has only those that `lazy` numbers."""
        m = build_model(widest_step(problem), [(number, 0) for number in lazy])
        make_parametric(m)
        matrices = Matrices(m)
        if not matrices.is_quadratic:
            raise Unsupported("it has rows that are not linear")
        changes, outputs = (
            Changes.of_equations(matrices, changing_rows(m)),
            output_columns(matrices),
        )
        self._states = LinearStates(matrices)
        matrices.refresh()
        # The network's equations are those that have more than outputs in them.
        uses, follows = abs(matrices.linear[:-1]), np.ones(len(matrices.variables), bool)
        follows[outputs] = False
        is_equation = (matrices.row_lower == matrices.row_upper) & (uses @ follows > 0)
        follows &= is_equation @ uses > 0
        self.program = program = Program(matrices, problem, follows, np.flatnonzero(~is_equation))
        self.network = network = Elimination(program, np.flatnonzero(is_equation), changes)
        self._hessian = network.over_basis(program.hessian) if program.hessian.nnz else None
        if self._hessian is not None and not _is_convex(self._hessian):
            raise Unsupported("its objective is not convex")
        self._untied = self._losses = self._losses_hessian = None
        if problem.objective:
            self._untied = tie_break.without_a_second_stage(problem, problem.options.tie_break)
        if problem.objective and not self._untied:
            self._losses = tie_break.losses(matrices)
            self._losses_hessian = network.over_basis(self._losses.hessian)
        self._require_same_reading(widest_step(problem))

    def _require_same_reading(self, step: Problem) -> None:
        """A formulation of the user's may read its states in a way that only its `read` knows."""
        matrices, x = (
            self.program.matrices,
            Eliminated(self.network, self.program.steps(step)).start,
        )
        matrices.load(x[0])
        ours, theirs = self._states.block(x)[0], read_states(matrices.model, step.schedule)[0]
        if (abs(ours.x - theirs.x) > 1e-9).any():
            raise Unsupported("the formulation has its own way to read voltages")

    def solve(self, problem: Problem) -> Answers:
        """The answers at all of a problem's steps."""
        program, steps = self.program, self.program.steps(problem)
        network, every = Eliminated(self.network, steps), np.arange(len(problem.schedule))
        stages = Stages(steps, network)
        cost = network.gradients(program.objective(steps, every, network.start)[1])
        hessian = None if self._hessian is None else network.hessians(self._hessian)
        first = stages.least(stages.region(), every, cost, hessian)
        x, solved, ties = self._with_ties_broken(stages, network, first, hessian)
        values, block = times(program.rows, x), self._states.block(x)
        solved &= self._holds(steps, network, x, values) & np.isfinite(block.probe_vm).all(axis=1)
        hourly, gradient = program.objective(steps, every, x)
        schedule = program.schedule(problem.schedule, x[:, program.given])
        solution = replace(
            solution_of(problem, schedule, block, hourly),
            simplified=bool(problem.formulation.simplifications),
            has_angles=problem.formulation.has_angles,
            notes=problem.reduction_notes,
            ties=ties,
        )
        if problem.objective:
            binds = abs(first.on_rows) * self.network.row_sizes > BROKEN * first.size[:, None]
            on_rows = first.on_rows * binds * solved[:, None]
            on_equations = network.duals(gradient + times(program.rows.T, on_rows))
            solution = self._with_duals(solution, on_equations, on_rows, values, solved)
        return Answers(solution, solved)

    def _with_ties_broken(
        self, stages: Stages, network: Eliminated, first: Optimum, hessian: Array | None
    ) -> tuple[Array, Array, Ties | None]:
        """The columns at the optima that lose least, which steps have one, and what was done."""
        if self._losses is None or self._losses_hessian is None:
            return first.x, first.solved, self._untied
        face, tied = stages.face(first, hessian)
        if not len(tied):
            return first.x, first.solved, Ties.NONE
        cost = network.gradients(self._losses.cost + times(self._losses.hessian, network.start))
        second = stages.least(face, tied, cost, network.hessians(self._losses_hessian))
        x, solved = first.x.copy(), first.solved.copy()
        x[tied], solved[tied] = second.x[tied], second.solved[tied]
        has_moved = abs(x - first.x)[solved].max(initial=0) > tie_break.MOVED * self._losses.size
        return x, solved, Ties.BROKEN if has_moved else Ties.NONE

    def _holds(self, steps: Steps, network: Eliminated, x: Array, values: Array) -> Array:
        """By step, whether x meets the whole model. The solver saw only a part of it."""
        program, matrices = self.program, self.program.matrices
        beyond = np.maximum(matrices.lower - x, x - matrices.upper)
        beyond[:, program.given] = 0  # whose bounds are each step's own
        worst = np.maximum(beyond.max(axis=1), network.worst_residuals(x))
        excess = np.maximum(program.low - values, values - program.high).max(axis=1, initial=0)
        within = program.within_circles(steps, np.arange(len(x)), x[:, program.given], 1e-7)
        return within & (np.maximum(worst, excess) <= RESIDUAL_TOLERANCE)

    def _with_duals(
        self, solution: Solution, on_equations: Array, on_rows: Array, values: Array, solved: Array
    ) -> Solution:
        """With the prices, and the duals of the limits that bind."""
        program, matrices, hours = self.program, self.program.matrices, solution.schedule.duration
        by_row, room = np.zeros((2, len(hours), len(matrices.members)))
        by_row[:, self.network.equations], by_row[:, program.numbers] = on_equations, -on_rows
        by_row *= hours[:, None]
        room[:, program.numbers] = left = np.minimum(values - program.low, program.high - values)
        # A limit that is just met and has no multiplier could take a share of another's.
        is_idle = (left < BROKEN) & (on_rows == 0) & (self.network.row_sizes > BROKEN)
        return replace(
            solution,
            prices=duals.prices(matrices, by_row, solution.states, hours),
            duals=list(duals.limit_duals(matrices, by_row, room)),
            degenerate=bool((is_idle & ~program.is_of_devices)[solved].any()),
        )


def _is_convex(hessian: Array) -> bool:
    sizes = np.linalg.eigvalsh(hessian)
    return bool(sizes.min(initial=0) >= -1e-9 * abs(sizes).max(initial=0))
