"""One round of SQP for many steps: each one's convex program in the changes of its decisions."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...backends import dense
from ...backends.dense import Optima, Rows
from ...circuit.circuit import Array
from ...circuit.limits.kind import direction
from ...circuit.state import State, States
from ...modelling.problem import Problem
from ...powerflow.sensitivities import Sensitivities, unknowns
from ..sqp.device_model import Readings
from ..sqp.linearising import Chosen, Linearised, Weights, outer_sums
from .program import Program, Steps

LEAST_CURVATURE = 1e-6  # over the objective's largest factor; it settles what nothing else does
SPARE = 1e-10  # on each limit, so that rounding does not break one that no decision can move


class Shared:
    """What all steps share. Curvature is taken along the decisions' changes in the case itself."""

    def __init__(self, program: Program, readings: Readings, case: Problem) -> None:
        self.program, self._readings, self.limits = program, readings, case.limits
        self.outputs, passive = program.output_slopes(), case.circuit.legs.passive
        response = Sensitivities(case.first_flow[0], case.schedule.power[0]).response
        self.changes = response(np.pad(-self.outputs, ((passive, 0), (0, 0))))
        self.direct = np.zeros((len(program.matrices.variables), len(program.free)))
        self.direct[program.given[program.free], np.arange(len(program.free))] = program.unit
        moves = self.direct.copy()
        moves[readings.columns] = (
            readings.gradients(unknowns(case.first_flow[0])[None]) @ self.changes
        ).real
        self.hessian = moves.T @ (program.hessian @ moves)
        self.columns, by_reading = readings.columns, program.rows[:, readings.columns].toarray()
        self.reading_rows = np.flatnonzero(by_reading.any(axis=1))
        self.by_reading = by_reading[self.reading_rows]

    def readings(self, count: int) -> Readings:
        """Those of the model, at each of some steps."""
        step, rows = np.divmod(np.arange(count * len(self.columns)), len(self.columns) or 1)
        return self._readings.taken(rows, step)


@dataclass(frozen=True)
class Point:
    """Some steps at their exact power flows. Each array has a row for each."""

    given: Array
    power: Array  # that the legs are set to
    block: State
    readings: Readings
    objective: Array
    gradient: Array  # the objective's, by column
    rows: Array
    excess: Array


@dataclass(frozen=True)
class Multipliers:
    """By step: the working set, and the last program's multipliers."""

    working: Array
    on_limits: Array
    on_rows: Array
    on_circles: Array

    @classmethod
    def none(cls, shared: Shared, count: int) -> "Multipliers":
        """Those before the first round."""
        sizes = len(shared.limits), len(shared.program.low), len(shared.outputs)
        return cls(np.zeros((count, sizes[0]), bool), *(np.zeros((count, n)) for n in sizes))

    def __getitem__(self, steps: Array) -> "Multipliers":
        return Multipliers(*(part[steps] for part in vars(self).values()))


class Subproblems:
    """The programs at a point. Its quantities are the objective, some rows, and the working set."""

    def __init__(
        self, shared: Shared, steps: Steps, which: Array, point: Point, last: Multipliers
    ) -> None:
        self._shared, self._steps, self._which = shared, steps, which
        self._point, self._last, count = point, last, len(which)
        self._chosen = Chosen(*np.nonzero(last.working))
        self._linearised = linearised = Linearised(
            States([point.block]), point.power, point.readings, shared.limits, self._chosen
        )
        # By step, the objective and then each row that has readings, as weights on those.
        self._by_reading = np.empty((count, 1 + len(shared.reading_rows), len(shared.columns)))
        self._by_reading[:, 0] = point.gradient[:, shared.columns]
        self._by_reading[:, 1:] = shared.by_reading
        of_model = sp.csr_array(sp.block_diag(self._by_reading)) @ linearised.of_readings
        step = np.append(np.repeat(np.arange(count), self._by_reading.shape[1]), self._chosen.step)
        by_power, _ = linearised.flows.slopes(sp.vstack([of_model, linearised.along], "csr"), step)
        slopes = -(by_power[:, shared.limits.circuit.legs.passive :] @ shared.outputs.conj()).real
        of_model, self._limit_slopes = np.split(slopes, [of_model.shape[0]])
        of_model = of_model.reshape(*self._by_reading.shape[:2], slopes.shape[1])
        self.cost = of_model[:, 0] + point.gradient @ shared.direct
        self._row_slopes = np.tile(shared.program.rows @ shared.direct, (count, 1, 1))
        self._row_slopes[:, shared.reading_rows] += of_model[:, 1:]

    def solve(self) -> tuple[Optima, Multipliers]:
        """Each step's best change, and its multipliers."""
        program, point, count = self._shared.program, self._point, len(self._which)
        room = SPARE - point.excess[self._chosen]
        limits = Rows(self._chosen.step, self._limit_slopes, np.full(len(room), -np.inf), room)
        rows = Rows(
            np.repeat(np.arange(count), len(program.low)),
            np.concatenate(self._row_slopes),
            (program.low - point.rows).ravel(),
            (program.high - point.rows).ravel(),
        )
        leg, tangents = self._tangents()
        bounds = program.room(self._steps, self._which, point.given)
        found = dense.solve_each(self.cost, self._hessians(), *bounds, [limits, rows, tangents])
        new = Multipliers.none(self._shared, count)
        new.working[:], new.on_limits[self._chosen] = self._last.working, found.on_rows[0]
        new.on_rows[:] = found.on_rows[1].reshape(new.on_rows.shape)
        np.add.at(new.on_circles, (tangents.owner, leg), found.on_rows[2])
        return found, new

    def _tangents(self) -> tuple[Array, Rows]:
        """Each inverter's circle, by tangents that face its output and the ends of its range."""
        program, ranges, given = self._shared.program, self._steps.ranges, self._point.given
        step, leg = np.nonzero(np.isfinite(ranges.radius[self._which]))
        radius, low, high = (
            part[self._which[step], leg] for part in (ranges.radius, ranges.p_low, ranges.p_high)
        )
        ends = np.exp(1j * np.arccos(np.array([low, high]) / radius))
        turns = np.vstack([direction(program.outputs(given)[step, leg]).conj(), ends, ends.conj()])
        step, leg, radius = (np.tile(part, len(turns)) for part in (step, leg, radius))
        return leg, program.half_planes(given, step, leg, turns.ravel(), radius)

    def _weights(self, multipliers: Multipliers) -> Weights:
        on_rows = multipliers.on_rows[:, self._shared.reading_rows]
        on_readings = self._by_reading[:, 0] + on_rows @ self._shared.by_reading
        return Weights(on_readings.ravel(), multipliers.on_limits[self._chosen])

    def _hessians(self) -> Array:
        """The Lagrangian's, made convex."""
        shared, point, last = self._shared, self._point, self._last
        weights = self._weights(last)
        bends = weights.on_limits * shared.limits.bends(
            self._chosen.number, point.excess[self._chosen]
        )
        prices = self._linearised.leg_prices(weights)
        hessian = shared.hessian + self._linearised.curvature(
            weights, prices, bends, shared.changes
        )
        step, leg = np.nonzero(last.on_circles)
        turn = direction(shared.program.outputs(point.given)[step, leg]).conj()
        bends = last.on_circles[step, leg] / self._steps.ranges.radius[self._which[step], leg]
        turns = (turn[:, None] * shared.outputs[leg]).imag
        hessian += outer_sums(step, turns, bends[:, None] * turns, len(hessian))
        sizes, directions = np.linalg.eigh(hessian)
        largest = abs(np.hstack([self.cost, sizes])).max(axis=1, keepdims=True, initial=0)
        sizes = np.maximum(sizes, LEAST_CURVATURE * np.where(largest > 0, largest, 1))
        return (directions * sizes[:, None]) @ directions.swapaxes(1, 2)

    def prices(self, multipliers: Multipliers) -> Array:
        """By step, the Lagrangian's slope in P + jQ drawn at each probe."""
        return self._linearised.prices(self._weights(multipliers))
