"""One round of SQP for many steps: each one's convex program in the changes of its decisions."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...backends import dense
from ...backends.dense import Optima, Rows
from ...circuit.circuit import Array
from ...circuit.limits import Limits
from ...circuit.limits.kind import direction
from ...circuit.netlist import sparse
from ...circuit.state import State, times, unloaded
from ...powerflow.adjoints import Adjoints, transfer
from ...powerflow.equations import TINY, equations_of
from ..sqp.curvature import symmetric_products
from ..sqp.device_model import Readings
from .program import Program, Steps

LEAST_CURVATURE = 1e-6  # over the objective's largest factor; it settles what nothing else does
SPARE = 1e-10  # on each limit, so that rounding does not break one that no decision can move


class Shared:
    """What all steps share. Curvature is taken along the changes that decisions make at no load."""

    def __init__(self, program: Program, readings: Readings, limits: Limits) -> None:
        circuit, idle = limits.circuit, unloaded(limits.circuit).x
        self.program, self.limits, self.outputs = program, limits, program.output_slopes()
        over_x = {name: getattr(readings, name)[:, : len(idle)] for name in ("first", "second")}
        self.readings = readings = replace(readings, **over_x)
        self.transfer, across = circuit.derived(transfer), circuit.derived(equations_of).across
        self.generating = slice(circuit.legs.passive, None)
        self.currents = -(self.outputs / (across @ idle + TINY)[self.generating, None]).conj()
        self.changes = -self.transfer[:, self.generating] @ self.currents
        self.voltages = (across @ self.changes)[self.generating]
        self.moves = np.zeros((len(program.matrices.variables), len(program.free)))  # of columns
        self.moves[program.given[program.free], np.arange(len(program.free))] = program.unit
        self.row_slopes, self.direct = program.rows @ self.moves, self.moves.copy()
        self.moves[readings.columns] = (readings.gradients(idle) @ self.changes).real
        self.hessian = self.moves.T @ (program.hessian @ self.moves)
        by_reading = program.rows[:, readings.columns].toarray()
        self.reading_rows = np.flatnonzero(by_reading.any(axis=1))
        self.by_reading = by_reading[self.reading_rows]


@dataclass(frozen=True)
class Point:
    """Some steps at their exact power flows. Each array has a row for each."""

    given: Array
    power: Array  # that the legs are set to
    block: State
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
        self._point, self._last, readings = point, last, shared.readings
        count, x = len(which), point.block.x
        self._step, self._limit = np.nonzero(last.working)
        along, self._across = shared.limits.gradients(self._limit, x, self._step)
        # By step, the objective and then each row that has readings, as weights on those.
        self._weights = np.empty((count, 1 + len(shared.reading_rows), len(readings.columns)))
        self._weights[:, 0], self._weights[:, 1:] = (
            point.gradient[:, readings.columns],
            shared.by_reading,
        )
        own = sum(
            times(rows.T, np.concatenate(self._weights * factor[:, None]))
            for rows, factor in zip((readings.first, readings.second), readings.factors(x))
        )
        self._gradients = sp.vstack([sp.csr_array(own), along], format="csr")
        self._owner = np.append(np.repeat(np.arange(count), self._weights.shape[1]), self._step)
        self._flows = Adjoints(point.block, point.power)
        self._adjoint = self._flows.by_current(self._gradients @ shared.transfer, self._owner)
        self._has_slopes = ~np.isin(np.arange(count), self._owner[np.isnan(self._adjoint[:, 0])])
        self._adjoint[~self._has_slopes[self._owner]] = 0
        by_power = self._flows.by_power(self._adjoint, self._owner, shared.generating)
        slopes = -(by_power @ shared.outputs.conj()).real
        of_model, self._limit_slopes = np.split(slopes, [len(slopes) - len(self._step)])
        of_model = of_model.reshape(count, self._weights.shape[1], slopes.shape[1])
        self.cost = of_model[:, 0] + point.gradient @ shared.direct
        self._row_slopes = np.tile(shared.row_slopes, (count, 1, 1))
        self._row_slopes[:, shared.reading_rows] += of_model[:, 1:]

    def solve(self) -> tuple[Optima, Multipliers]:
        """Each step's best change, and its multipliers."""
        program, point, count = self._shared.program, self._point, len(self._which)
        room = SPARE - point.excess[self._step, self._limit]
        limits = Rows(self._step, self._limit_slopes, np.full(len(room), -np.inf), room)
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
        new.working[:], new.on_limits[self._step, self._limit] = (
            self._last.working,
            found.on_rows[0],
        )
        new.on_rows[:] = found.on_rows[1].reshape(new.on_rows.shape)
        np.add.at(new.on_circles, (tangents.owner, leg), found.on_rows[2])
        return replace(found, solved=found.solved & self._has_slopes), new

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

    def _lagrangian(self, multipliers: Multipliers) -> sp.csr_array:
        """By step, the weights on the quantities."""
        count, on_rows = len(self._which), multipliers.on_rows[:, self._shared.reading_rows]
        of_model = np.column_stack([np.ones(count), on_rows])
        weights = np.append(of_model, multipliers.on_limits[self._step, self._limit])
        return sparse(self._owner, np.arange(len(weights)), weights, (count, len(weights)))

    def _hessians(self) -> Array:
        """The Lagrangian's, made convex."""
        shared, point, last, limits = self._shared, self._point, self._last, self._shared.limits
        lagrangian, count = self._lagrangian(last), len(self._which)
        # The network is linear but for S = v conj(i) on each leg.
        on_legs = -(lagrangian @ self._adjoint) / self._flows.across.conj()
        hessian = shared.hessian + symmetric_products(
            on_legs[:, shared.generating], shared.voltages.conj(), shared.currents
        )
        on_readings = lagrangian[:, : count * self._weights.shape[1]] @ np.concatenate(
            self._weights
        )
        hessian += shared.readings.curvature(on_readings, shared.changes)
        # A magnitude bends as its phasor turns, and so does an inverter's.
        k = np.flatnonzero(last.on_limits[self._step, self._limit])
        step, limit = self._step[k], self._limit[k]
        bends = last.on_limits[step, limit] * limits.bends(limit, point.excess[step, limit])
        hessian += _squares(step, bends, (self._across[k] @ shared.changes).real, count)
        step, leg = np.nonzero(last.on_circles)
        turn = direction(shared.program.outputs(point.given)[step, leg]).conj()
        bends = last.on_circles[step, leg] / self._steps.ranges.radius[self._which[step], leg]
        hessian += _squares(step, bends, (turn[:, None] * shared.outputs[leg]).imag, count)
        sizes, directions = np.linalg.eigh(hessian)
        largest = abs(np.hstack([self.cost, sizes])).max(axis=1, keepdims=True, initial=0)
        sizes = np.maximum(sizes, LEAST_CURVATURE * np.where(largest > 0, largest, 1))
        return (directions * sizes[:, None]) @ directions.swapaxes(1, 2)

    def prices(self, multipliers: Multipliers, steps: Array) -> Array:
        """At some steps, the Lagrangian's slope in P + jQ drawn at each probe."""
        lagrangian, probes = (
            self._lagrangian(multipliers)[steps],
            self._shared.limits.circuit.probes,
        )
        gradient, adjoint = (lagrangian @ self._gradients).toarray(), lagrangian @ self._adjoint
        by_node, voltage = self._flows.by_node(gradient, adjoint, steps), self._point.block.voltage
        return times(probes.incidence, by_node) / times(probes.incidence, voltage[steps]).conj()


def _squares(step: Array, weights: Array, vectors: Array, count: int) -> Array:
    """By step, the sum of  weight v v^T  over its own vectors. `step` does not fall."""
    place = np.arange(len(step)) - np.searchsorted(step, step)
    padded = np.zeros((2, count, place.max(initial=-1) + 1, vectors.shape[1]))
    padded[:, step, place] = vectors, weights[:, None] * vectors
    return padded[0].swapaxes(1, 2) @ padded[1]
