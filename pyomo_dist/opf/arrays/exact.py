"""Local optima in exact AC at many steps, by the full steps of SQP.

Where the devices have room, Sl1QP accepts every step that its subproblem proposes, and its trust
region and penalty play no part. Those steps are taken here for all at once, and end by the same
test. A step that meets a collapse or limits that must give, or does not settle, is left to Sl1QP.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...circuit.circuit import BASE_KVA, Array
from ...circuit.schedule import snapshot
from ...circuit.state import State, stacked, times, unloaded
from ...errors import Unsupported
from ...modelling.devices.output_ranges import follows_voltage
from ...modelling.parametric import make_parametric, widest_step
from ...modelling.problem import Problem
from ...powerflow.sensitivities import unknowns
from ...powerflow.steps import kernel_pays, try_steps
from ..duals import limit_dual
from ..sqp.device_model import device_model, matrices_of, readings_of
from ..sqp.sl1qp import least_gain
from ..sqp.space import ROW_TOLERANCE, USUAL_ROUNDS
from ..sqp.working_set import is_near, is_peak
from .answers import Answers, solution_of
from .program import Program, Steps
from .subproblems import Multipliers, Point, Shared, Subproblems

MOST_ROUNDS = 20


class ExactArrays:
    """A problem's devices, ready for any of its steps. Raises Unsupported if they do not suit."""

    def __init__(self, problem: Problem) -> None:
        real = replace(problem.real, about=None, options=problem.options)
        circuit, legs = real.circuit, real.circuit.legs
        units = legs.row[legs.passive :]
        if any(follows_voltage(unit) or getattr(unit, "volt_watt", "") for unit in units):
            raise Unsupported("it has units that follow their voltage")
        m = device_model(widest_step(real))
        make_parametric(m)
        matrices = matrices_of(m)
        readings = readings_of(m, matrices, [circuit.emf[circuit.source_links]])
        follows = np.isin(np.arange(len(matrices.variables)), readings.columns)
        self.program = Program(matrices, real, follows, np.arange(len(matrices.members)))
        self._shared = Shared(self.program, readings, replace(real, schedule=snapshot(circuit)))
        self._uses_kernel = kernel_pays(circuit, len(problem.schedule), USUAL_ROUNDS)

    def solve(self, problem: Problem) -> Answers:
        """The answers at all of a problem's steps."""
        program, limits = self.program, self._shared.limits
        steps, count = program.steps(problem.real), len(problem.schedule)
        found = _Found.empty(problem, steps.start.copy())
        which, given, size = np.arange(count), steps.start, np.zeros(count)
        multipliers = Multipliers.none(self._shared, count)
        for rounds in range(1, MOST_ROUNDS + 1):
            point, has_flow = self._point(steps, which, given)
            multipliers.working[:] |= is_near(limits, point.excess) & is_peak(limits, point.excess)
            subproblems = Subproblems(self._shared, steps, which, point, multipliers)
            step, multipliers = subproblems.solve()
            size = np.maximum(size, step.size)
            gain = abs((subproblems.cost * step.x).sum(axis=1))
            is_sound = has_flow & step.solved
            is_settled = is_sound & self._holds(steps, which, point)
            is_settled &= gain <= size * least_gain(point.objective / size)
            if is_settled.any():
                found.keep(which, point, subproblems, multipliers, np.flatnonzero(is_settled))
                found.rounds = rounds
            goes_on = np.flatnonzero(is_sound & ~is_settled)
            if not len(goes_on):
                break
            which, size, multipliers = which[goes_on], size[goes_on], multipliers[goes_on]
            given = program.moved(given, step.x)[goes_on]
        return self._answers(problem, found)

    def _point(self, steps: Steps, which: Array, given: Array) -> tuple[Point, Array]:
        """Some steps with their given columns at these values, and which have a power flow."""
        program, shared = self.program, self._shared
        schedule = program.schedule(steps.problem.schedule.taken(which), given)
        block, has_flow = try_steps(shared.limits.circuit, schedule, self._uses_kernel)
        if not has_flow.all():  # so that no NaN reaches a solver
            idle = unloaded(block.circuit)
            block = stacked([block[t] if good else idle for t, good in enumerate(has_flow)])
        x = np.zeros((len(which), len(program.matrices.variables)))
        readings = shared.readings(len(which))
        x[:, program.given] = given
        x[:, shared.columns] = readings.values(unknowns(block)).reshape(len(which), -1)
        objective, gradient = program.objective(steps, which, x)
        rows, excess = times(program.rows, x), shared.limits.excess(block)
        return Point(
            given, schedule.power, block, readings, objective, gradient, rows, excess
        ), has_flow

    def _holds(self, steps: Steps, which: Array, point: Point) -> Array:
        """Whether the devices' rules hold, and the limits with half their tolerance to spare."""
        program, limits = self.program, self._shared.limits
        beyond = np.maximum(program.low - point.rows, point.rows - program.high)
        return (
            (point.excess <= limits.tolerance / 2).all(axis=1)
            & (beyond <= ROW_TOLERANCE).all(axis=1)
            & program.within_circles(steps, which, point.given, ROW_TOLERANCE / 2)
        )

    def _answers(self, problem: Problem, found: "_Found") -> Answers:
        limits, hours = self._shared.limits, problem.schedule.duration
        schedule = self.program.schedule(problem.schedule, found.given)
        solution = replace(
            solution_of(problem, schedule, found.block, found.objective),
            refinements=found.rounds if problem.refines else None,
            iterations=None if problem.refines else found.rounds,
            is_exact=True,
            prices=found.prices / BASE_KVA,
            duals=[
                limit_dual(limits, number, t, -hours[t] * found.on_limits[t, number])
                for t, number in np.argwhere(found.on_limits > 0).tolist()
            ],
        )
        return Answers(solution, found.solved)


@dataclass
class _Found:
    """The steps that have settled so far, in their places among all."""

    solved: Array
    given: Array
    block: State
    objective: Array
    prices: Array
    on_limits: Array
    rounds: int = 0

    @classmethod
    def empty(cls, problem: Problem, start: Array) -> "_Found":
        real, count = problem.real, len(start)
        return cls(
            np.zeros(count, bool),
            start,
            stacked([unloaded(real.circuit)])[np.zeros(count, int)],
            np.zeros(count),
            np.zeros((count, len(real.circuit.probes.start)), complex),
            np.zeros((count, len(real.limits))),
        )

    def keep(
        self,
        which: Array,
        point: Point,
        subproblems: Subproblems,
        multipliers: Multipliers,
        settled: Array,
    ) -> None:
        """Store those of a round's steps that have settled."""
        steps = which[settled]
        self.solved[steps], self.given[steps] = True, point.given[settled]
        self.block[steps], self.objective[steps] = point.block[settled], point.objective[settled]
        self.prices[steps] = subproblems.prices(multipliers)[settled]
        self.on_limits[steps] = multipliers.on_limits[settled]
