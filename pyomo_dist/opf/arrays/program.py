"""What one step's model says of its decisions: their bounds, its rows and its objective."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...backends.dense import Rows
from ...backends.matrices import Matrices
from ...backends.parametric import Changes, Data
from ...circuit.circuit import Array, Sparse
from ...circuit.netlist import sparse
from ...circuit.schedule import Schedule, snapshot
from ...circuit.state import times
from ...errors import Unsupported
from ...modelling.devices.output_ranges import InverterRanges, inverter_ranges
from ...modelling.parametric import parameter_values
from ...modelling.problem import Problem

MOST_DECISIONS = 250  # beyond which a sparse solver is the quicker
MOST_VALUES = 2e7  # of one dense matrix


@dataclass(frozen=True)
class Steps:
    """Some steps' data for a program. Each array has a row for each step."""

    problem: Problem
    parameters: Data
    ranges: InverterRanges
    lower: Array  # by given column
    upper: Array
    start: Array  # the set points, within those
    cost: Array  # the objective's factors, by column
    constant: Array  # and its constant


class Program:
    """A parametric model, whose columns are either given or follow from the network.

    Attributes:
        given: the columns that are not the network's. The generating legs' P and then Q come first.
        free: the places among those of the decisions, whose changes are measured in `unit`s.
        rows, low, high: the model's rows, but for the network's equations.
        is_of_devices: whether each of those has a given column in it.
        hessian: the objective's.
    """

    def __init__(self, matrices: Matrices, problem: Problem, follows: Array, rows: Array) -> None:
        """`follows` marks the network's columns, and `rows` numbers the rows that are left."""
        if not matrices.is_quadratic or matrices.integer.any():
            raise Unsupported("it has integers, or rows that are not linear")
        self.matrices, outputs = matrices, output_columns(matrices)
        self.given = np.append(outputs, np.setdiff1d(np.flatnonzero(~follows), outputs))
        self._objective, self._legs = Changes.of_objective(matrices), len(outputs) // 2
        lower, upper = self._bounds(problem.derived(inverter_ranges))
        self.free = np.flatnonzero((lower < upper).any(axis=0))
        if len(self.free) > MOST_DECISIONS:
            raise Unsupported(f"it has more than {MOST_DECISIONS} decisions a step")
        # The units come from the tables, so that no step's answer depends on the other steps.
        case = replace(problem, schedule=snapshot(problem.circuit))
        lower, upper = self._bounds(inverter_ranges(case))
        span = (upper - lower)[0, self.free]
        megawatts = abs(problem.circuit.legs.power).sum() or 1.0
        self.unit = np.where(np.isfinite(span) & (span > 0), span, megawatts)
        self.numbers, self.rows = rows, matrices.linear[rows]
        self.low, self.high = matrices.row_lower[rows], matrices.row_upper[rows]
        self.is_of_devices = abs(self.rows[:, self.given]).sum(axis=1) > 0
        shape = (len(follows),) * 2
        half = sparse(matrices.left, matrices.right, matrices.product_values, shape)
        self.hessian: Sparse = half + half.T

    def _bounds(self, ranges: InverterRanges) -> tuple[Array, Array]:
        others, count = self.given[2 * self._legs :], len(ranges.radius)
        lower = [ranges.p_low, ranges.q_low, np.tile(self.matrices.lower[others], (count, 1))]
        upper = [ranges.p_high, ranges.q_high, np.tile(self.matrices.upper[others], (count, 1))]
        return np.hstack(lower), np.hstack(upper)

    def steps(self, problem: Problem) -> Steps:
        """The data of all a problem's steps."""
        matrices, count = self.matrices, len(problem.schedule)
        parameters = parameter_values(matrices.model, problem)
        ranges = problem.derived(inverter_ranges)
        lower, upper = self._bounds(ranges)
        output = -problem.schedule.power[:, problem.circuit.legs.passive :]
        start = np.zeros_like(lower)
        start[:, : 2 * self._legs] = np.hstack([output.real, output.imag])
        factors, constants = self._objective.at(parameters, count)
        cost = np.tile(matrices.linear[[-1]].toarray(), (count, 1))
        cost[:, self._objective.columns] += factors
        constant = matrices.constant[-1] + constants.sum(axis=1)
        start = start.clip(lower, upper)
        return Steps(problem, parameters, ranges, lower, upper, start, cost, constant)

    def objective(self, steps: Steps, which: Array, x: Array) -> tuple[Array, Array]:
        """Its value for an hour of some of the steps, and its gradient."""
        cost = steps.cost[which]
        curved = times(self.hessian, x) if self.hessian.nnz else 0
        return steps.constant[which] + ((cost + curved / 2) * x).sum(axis=1), cost + curved

    def room(self, steps: Steps, which: Array, given: Array) -> tuple[Array, Array]:
        """The least and the most that each decision may change, in its unit."""
        lower, upper = ((ends[which] - given)[:, self.free] for ends in (steps.lower, steps.upper))
        return lower / self.unit, upper / self.unit

    def moved(self, given: Array, change: Array) -> Array:
        """The given columns after a change of the decisions."""
        given = given.copy()
        given[:, self.free] += change * self.unit
        return given

    def outputs(self, given: Array) -> Array:
        """P + jQ of each generating leg."""
        return given[:, : self._legs] + 1j * given[:, self._legs : 2 * self._legs]

    def schedule(self, schedule: Schedule, given: Array) -> Schedule:
        """A schedule with these outputs."""
        power = schedule.power.copy()
        power[:, power.shape[1] - self._legs :] = -self.outputs(given)
        return replace(schedule, power=power)

    def output_slopes(self) -> Array:
        """By generating leg and decision, the change in P + jQ."""
        changes = np.zeros((len(self.free), len(self.given)))
        return self.outputs(self.moved(changes, np.eye(len(self.free)))).T

    def half_planes(self, given: Array, step: Array, leg: Array, turn: Array, reach: Array) -> Rows:
        """Re((P + jQ) turn) <= reach, for some generating legs at some steps."""
        slopes = sp.csr_array(self.output_slopes())[leg].tocoo()
        matrix = np.zeros((len(leg), len(self.free)))
        matrix[slopes.row, slopes.col] = (slopes.data * turn[slopes.row]).real
        room = reach - (self.outputs(given)[step, leg] * turn).real
        return Rows(step, matrix, np.full(len(leg), -np.inf), room)

    def within_circles(self, steps: Steps, which: Array, given: Array, share: float) -> Array:
        """Whether each step's outputs are within their kVA, and a share more."""
        is_within = abs(self.outputs(given)) <= steps.ranges.radius[which] * (1 + share)
        return np.asarray(is_within.all(axis=1))


def output_columns(matrices: Matrices) -> Array:
    """Those of every generating leg's P, and then of their Q."""
    m = matrices.model
    return np.array([matrices.index(x) for part in (m.p_gen, m.q_gen) for x in part.values()], int)


def require_small(rows: int, columns: int) -> None:
    """Raise Unsupported if a dense matrix of this shape is too large."""
    if rows * columns > MOST_VALUES:
        raise Unsupported("the feeder is too large for dense sensitivities")
