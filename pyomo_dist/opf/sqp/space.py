"""The space that refine works in: a device model's columns and rows, sorted by what they are."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pyomo.core.expr import identify_variables

from ...backends.mip.outer_approximation import square_roots
from ...circuit.circuit import Array, Sparse
from ...circuit.laws import consumption, volt_watt_curves
from ...circuit.netlist import sparse
from ...circuit.schedule import Schedule
from ...circuit.state import State, block_size, by_step
from ...circuit.transformers import present_tap
from ...errors import NotConverged, Unsupported
from ...formulations.base import Model
from ...powerflow.sensitivities import unknowns
from ...powerflow.steps import solve_steps
from ..elastic import objective_range
from ..reading import read_schedule
from .curvature import patterns_of
from .decisions import decisions_at
from .device_model import Readings, matrices_of, readings_of

USUAL_ROUNDS = 10
OWN_ROWS = 10  # the penalty on the model's own rows, over that on the network's limits
ROW_TOLERANCE = 2e-7
HALVINGS = 6  # of a step that leads beyond voltage collapse


@dataclass(frozen=True)
class Point:
    """Values of the model's columns, with the exact power flows that they give."""

    x: Array
    schedule: Schedule
    states: Sequence[State]
    rows: Array  # the model's rows, without their constants; the objective is the last
    excess: Array  # of every limit, by step

    @property
    def violation(self) -> float:
        """The sum of the shares by which limits are broken."""
        return float(self.excess.clip(0).sum())


class Space:
    """A device model as matrices. Its rows are the model's, then one for each bounded reading."""

    def __init__(self, m: Model, allowed: Array) -> None:
        """`allowed` has, by step, the excess of each limit that is not the plan's to cure."""
        self.model, self.matrices, self._allowed = m, matrices_of(m), allowed
        self.limits, self.constant = m.problem.limits, float(self.matrices.constant[-1])
        matrices, circuit = self.matrices, m.problem.circuit
        schedule, size = read_schedule(m), len(matrices.variables)
        emf = [schedule.emf(circuit, t)[circuit.source_links] for t in m.STEPS]
        self.readings = readings_of(m, matrices, emf)
        self.blocks = [
            slice(t, t + block_size(circuit)) for t in list(m.STEPS)[:: block_size(circuit)]
        ]
        self.decisions = [decisions_at(m, matrices, t) for t in m.STEPS]
        self.is_reading = _marks([self.readings.columns], size)
        self.is_output = _marks([one.columns[: one.outputs] for one in self.decisions], size)
        taps = (m.taps.component("position") or {}).values()
        self.is_tap = _marks([np.array([matrices.index(tap) for tap in taps], int)], size)
        banks = np.array([matrices.index(steps) for steps in m.steps_on.values()], int)
        self.is_setting = self.is_tap | _marks([banks], size)
        free = np.unique(
            np.concatenate([one.power[: one.outputs].indices for one in self.decisions])
        )
        multiplies_readings = self.is_reading[[matrices.left, matrices.right]].any()
        is_plain = not (matrices.nonlinear or multiplies_readings)
        self.patterns = patterns_of(circuit, free, is_plain)
        self.feeder = np.zeros(size, int)  # by column
        for one in self.decisions:
            first_legs = one.power.indices[one.power.indptr[: one.outputs]]
            self.feeder[one.columns[: one.outputs]] = self.patterns.feeder[first_legs]
        # The model has the volt-watt curves as rows, since a unit that they hold has no slope.
        has_curves = bool(volt_watt_curves(circuit.legs))
        self._law = partial(consumption, volt_watt=False) if has_curves else consumption

        span = matrices.upper - matrices.lower
        megawatts = abs(schedule.power).sum(axis=1).max() or 1.0
        usual = np.where(self.is_output, megawatts, 1)
        self.unit = np.where(np.isfinite(span) & (span > 0) & ~matrices.integer, span, usual)
        self._bounded = np.flatnonzero(
            self.is_reading & (np.isfinite(matrices.lower) | np.isfinite(matrices.upper))
        )
        self.row_lower = np.append(matrices.row_lower, matrices.lower[self._bounded])
        self.row_upper = np.append(matrices.row_upper, matrices.upper[self._bounded])
        self.leader = self._leaders()
        self._sort_rows()
        in_objective = matrices.product_rows == len(matrices.members)
        slopes = np.append(matrices.linear[[-1]].data, matrices.product_values[in_objective])
        self.scale = 1 / objective_range(slopes, schedule)
        self.coupled_roots = self._coupled_roots(in_objective)

    def _leaders(self) -> Array:
        """For each column, the one that it equals because its unit has equal phases, or itself."""
        matrices, leader = self.matrices, np.arange(len(self.matrices.variables))
        span = matrices.spans.get(self.model.generators.component("equal_phases"), slice(0, 0))
        ties = matrices.linear[span]
        is_plain = np.diff(ties.indptr) == 2
        is_plain &= (ties.sum(axis=1) == 0) & (matrices.row_upper[span] == 0)
        ties = ties[is_plain]
        leader[ties.indices[ties.data > 0]] = ties.indices[ties.data < 0]
        return leader

    def _sort_rows(self) -> None:
        """Rows are linear in the decisions, discs of two of them, or known by their tangents."""
        matrices, count = self.matrices, len(self.matrices.members)
        rows, left, right, factors = (
            matrices.product_rows,
            matrices.left,
            matrices.right,
            matrices.product_values,
        )
        linear = abs(matrices.linear[:-1])
        products = np.bincount(rows, minlength=count + 1)[:-1]
        curved = _marks([np.array([row for row, _ in matrices.nonlinear], int)], count + 1)[:-1]
        is_square = (left == right) & (factors > 0) & ~self.is_reading[left]
        is_disc = (products == 2) & (np.bincount(rows, is_square, count + 1)[:-1] == 2) & ~curved
        is_disc &= (
            (linear.sum(axis=1) == 0) & np.isinf(matrices.row_lower) & (matrices.row_upper > 0)
        )
        is_linear = (products == 0) & ~curved & (linear @ self.is_reading == 0)
        # A tap's law needs no slack, since each point is put exactly on it.
        is_linear[matrices.spans.get(self.model.taps.component("setting"), slice(0, 0))] = True
        more = np.zeros(len(self._bounded), bool)
        self.is_linear, self.is_disc = np.append(is_linear, more), np.append(is_disc, more)
        largest = linear.max(axis=1).toarray().ravel() if linear.nnz else np.zeros(count)
        self.row_size = np.append(np.maximum(largest, 1), 1.0 + more)

        in_disc = np.append(is_disc, False)[rows]
        self._set_discs(np.flatnonzero(in_disc).reshape(-1, 2))
        used = [
            matrices.column[id(one)]
            for _, body in matrices.nonlinear
            for one in identify_variables(body)
        ]
        self.is_curved = _marks(
            [left[~in_disc], right[~in_disc], np.array(used, int)], len(self.unit)
        )
        self.is_curved &= ~self.is_reading & ~matrices.integer
        self.is_curved[[matrices.index(ratio) for ratio in self.model.ratio.values()]] = False

    def _set_discs(self, terms: Array) -> None:
        """From each disc's two squares. Legs that move together need only one between them."""
        matrices = self.matrices
        columns = self.leader[matrices.left[terms]]
        factors = matrices.product_values[terms] / matrices.row_upper[matrices.product_rows[terms]]
        _, kept = np.unique(np.hstack([columns, factors]), axis=0, return_index=True)
        columns, factors, count = columns[kept], np.sqrt(factors[kept]), len(kept)
        self.discs = [np.ones(count)] + [
            sparse(np.arange(count), columns[:, k], factors[:, k], (count, len(self.unit)))
            for k in (0, 1)
        ]
        within = np.full(len(self.unit), np.inf)
        within[columns] = (1 - 1e-12) / factors
        within = within[self.leader]
        # The bounds that the discs do not already imply.
        self.lower = np.where(matrices.lower <= -within, -np.inf, matrices.lower)
        self.upper = np.where(matrices.upper >= within, np.inf, matrices.upper)

    def _coupled_roots(self, in_objective: Array) -> Sparse:
        """R, if the scaled objective has convex products of different decisions, as |R x|^2 / 2."""
        matrices = self.matrices
        left, right = matrices.left, matrices.right
        own = in_objective & ~self.is_reading[left] & ~self.is_reading[right]
        coupled = _marks(
            [left[own & (left != right)], right[own & (left != right)]], len(self.unit)
        )
        terms = own & coupled[left]
        self._in_roots = np.zeros_like(terms)
        with suppress(Unsupported):
            if terms.any():
                values = 2 * self.scale * matrices.product_values[terms]
                roots = square_roots(left[terms], right[terms], values, len(self.unit))
                self._in_roots = terms
                return roots
        return sp.csr_array((0, len(self.unit)))

    def jacobian(self, x: Array) -> Sparse:
        """The slopes of every row, the objective last, in every column."""
        own, count = self.matrices.jacobian(x), len(self._bounded)
        bounded = sparse(np.arange(count), self._bounded, np.ones(count), (count, len(x)))
        return sp.vstack([own[:-1], bounded, own[[-1]]], format="csr")

    def hessian(self, row_weights: Array) -> Sparse:
        """That of the weighted rows' products, but for those that are in discs or in roots."""
        matrices = self.matrices
        weights = np.append(row_weights[: len(matrices.members)], row_weights[-1])
        values = weights[matrices.product_rows] * matrices.product_values * ~self._in_roots
        half = sparse(matrices.left, matrices.right, values, (len(self.unit),) * 2)
        return half + half.T

    def toward(self, start: Point, change: Array) -> Point:
        """The point after a change, whose continuous part is cut short of any collapse."""
        for share in 0.5 ** np.arange(HALVINGS - 1):
            with suppress(NotConverged):
                return self.point(start.x + np.where(self.matrices.integer, 1, share) * change)
        return self.point(start.x + self.matrices.integer * change)

    def point(self, x: Array) -> Point:
        """Put decisions into the model, and solve the network there. Raises NotConverged."""
        m, x = self.model, x[self.leader]
        self.load(x, np.flatnonzero(~self.is_reading))
        schedule = read_schedule(m)
        states = solve_steps(m.problem.circuit, schedule, self._law, USUAL_ROUNDS)
        for (name, t), ratio in m.ratio.items():  # which a step has only to first order
            ratio.value = present_tap(m.problem.regulators[name]) / schedule.taps[name][t]
            x[self.matrices.index(ratio)] = ratio.value
        x[self.readings.columns] = self.readings.values(by_step(states, unknowns))
        self.load(x, np.flatnonzero(self.is_reading))
        rows = self.matrices.rows_at(x)
        rows = np.concatenate([rows[:-1], x[self._bounded], rows[-1:]])
        excess = by_step(states, self.limits.excess) - self._allowed
        return Point(x, schedule, states, rows, excess)

    def readings_in(self, steps: slice) -> Readings:
        """Those of some steps, which are numbered from the first of them."""
        rows = np.arange(*np.searchsorted(self.readings.step, [steps.start, steps.stop]))
        return self.readings.taken(rows, self.readings.step[rows] - steps.start)

    def load(self, x: Array, columns: Array | None = None) -> None:
        """Put values into the model: all, or those of some columns."""
        numbers = np.arange(len(x)) if columns is None else columns
        for k, value in zip(numbers.tolist(), x[numbers].tolist()):
            if not (variable := self.matrices.variables[k]).fixed:
                variable.set_value(value, skip_validation=True)

    def row_excess(self, point: Point) -> Array:
        """How far each of the model's rows is from holding, over the size of its factors."""
        rows = point.rows[:-1]
        return np.maximum(self.row_lower - rows, rows - self.row_upper) / self.row_size

    def row_violation(self, point: Point) -> float:
        """The total excess of the rows that a subproblem has only as tangents."""
        return float(self.row_excess(point)[~self.is_linear & ~self.is_disc].clip(0).sum())

    def is_inside(self, point: Point) -> bool:
        """Whether the other rows hold, which have no slack."""
        excess = self.row_excess(point)[self.is_linear | self.is_disc]
        return bool(excess.max(initial=0) <= ROW_TOLERANCE)

    def rows_hold(self, point: Point) -> bool:
        """Whether all of the model's rows do."""
        return bool(self.row_excess(point).max(initial=0) <= ROW_TOLERANCE)

    def holds(self, point: Point) -> bool:
        """Whether the limits do too, with half of the check's tolerance to spare."""
        most = self.limits.tolerance / 2
        return self.rows_hold(point) and bool((point.excess <= most).all())

    def infeasibility(self, point: Point) -> float:
        """The total violation, which is nothing if the point holds."""
        return 0 if self.holds(point) else point.violation + OWN_ROWS * self.row_violation(point)

    def broken(self, point: Point) -> pd.DataFrame:
        """The table of the limits that are broken."""
        return self.limits.broken(point.states, point.schedule.timed)


def _marks(numbers: list[Array], size: int) -> Array:
    marks = np.zeros(size, bool)
    marks[np.concatenate(numbers)] = True
    return marks
