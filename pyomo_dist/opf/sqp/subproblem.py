"""One round's subproblem: a convex model of the problem at an exact point, in the changes from it.

The objective is taken over its range, so that a penalty on a violation is a pure number. Every
limit has a slack, and so has each of the model's rows that is only linearised.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends.convex import Answer
from ...backends.mip.budget import Budget
from ...backends.settings import Settings
from ...circuit.circuit import Array, Sparse
from .block_model import block_models
from .program import ProgramBuilder, widened
from .space import OWN_ROWS, Point, Space
from .working_set import WorkingSet

NOTHING = 1e-7  # of a violation
PROXIMAL = 1e-7  # a pull toward the present point, which settles decisions that nothing else does
# A rating depends on the devices behind it, and slightly on all others, through the voltage. With
# many ratings those slight sensitivities make the program dense, so they wait for later rounds.
MANY_DISCS, SLIGHT_SLOPE = 30, 0.01


class TrustRegion(NamedTuple):
    """How far a subproblem is trusted."""

    radius: float = 1.0  # the largest change of an output, over its range
    tap_steps: float = np.inf  # the largest move of a tap
    is_rough: bool = False  # whether slight sensitivities may be left out


@dataclass(frozen=True)
class Step:
    """What the subproblem proposes, and what it expects of that."""

    change: Array  # by the model's columns
    length: float  # the largest change of an output, over its range
    gain: float  # in the merit function
    objective: float  # the change in the scaled objective
    lagrangian: float  # the change in that and in the weighted rows and limits
    guessed: float  # the part of that from the diagonal of the curvature, which is an estimate
    violation: float  # the total that the limits give
    row_violation: float
    cures_a_limit: bool
    row_weights: Array  # the Lagrangian's weights on the model's rows, the objective last
    limit_duals: list[Array]  # by step: on the working set, and last on the rest

    @property
    def gives_way(self) -> bool:
        """Whether it leaves any slack."""
        return self.violation + self.row_violation > NOTHING


def _placed(parts: list[Array], where: list[Array], size: int) -> Sparse:
    """Each step's dense rows over its own columns, as sparse rows over all."""
    entries = [np.nonzero(dense) for dense in parts]
    values = np.concatenate([dense[places] for dense, places in zip(parts, entries)])
    columns = np.concatenate([own[places[1]] for own, places in zip(where, entries)])
    counts = np.concatenate([np.count_nonzero(dense, axis=1) for dense in parts])
    return sp.csr_array((values, columns, np.append(0, counts.cumsum())), (len(counts), size))


def _split(rows: Sparse, group: Array) -> Sparse:
    """Each row as several, with the entries of one group of columns in each."""
    entries = rows.tocoo()
    parts, part = np.unique(group[entries.col] * rows.shape[0] + entries.row, return_inverse=True)
    return sp.csr_array((entries.data, (part, entries.col)), (len(parts), len(group)))


def _thinned(rows: Array, share: Array | float) -> Array:
    """Rows without their entries that are below a share of their largest."""
    return rows * (abs(rows) >= share * abs(rows).max(axis=1, initial=0, keepdims=True))


def _picks(where: Array, size: int) -> Sparse:
    """Rows that each pick one column."""
    return sp.csr_array((np.ones(len(where)), where, np.arange(len(where) + 1)), (len(where), size))


class Subproblem:
    """Its first variables are the changes of the model's, over their units."""

    def __init__(
        self,
        space: Space,
        point: Point,
        sets: list[WorkingSet],
        row_weights: Array,
        penalty: float,
        stiffness: float,
        region: TrustRegion,
    ) -> None:
        self._space, self._point, self._sets, self._penalty = space, point, sets, penalty
        self._convex, unit = ProgramBuilder(space.leader), space.unit
        jacobian, products = space.jacobian(point.x), space.hessian(row_weights)
        weight = np.where(space.is_reading, 0, products.diagonal().clip(0))
        blocks = block_models(space, point, jacobian, sets)
        steps = [step for block in blocks for step in block.each(row_weights, products)]
        where, size = [one.columns for one in space.decisions], len(unit)
        self._guessed, outward, sideways = np.zeros(size), [], []
        for step, own, working in zip(steps, where, sets):
            self._guessed[own] = stiffness * step.diagonal * unit[own] ** 2
            slight = SLIGHT_SLOPE * (len(step.discs) > MANY_DISCS)
            is_minor = np.append(working.duals < penalty / 100, False)[:, None] & region.is_rough
            outward.append(_thinned(step.outward * unit[own], slight * is_minor))
            sideways.append(_thinned(step.sideways * unit[own], slight))
        self._outward, self._sideways = (
            _placed(outward, where, size),
            _placed(sideways, where, size),
        )
        self._roots = _split(_placed([step.roots for step in steps], where, size), space.feeder)
        rows = np.concatenate([step.rows for step in steps])
        through = _picks(rows, jacobian.shape[0]).T @ _placed(
            [step.row_slopes for step in steps], where, size
        )
        direct = jacobian @ sp.diags_array(1.0 * ~space.is_reading)
        self._slopes = sp.csr_array((direct + through) @ sp.diags_array(unit))
        self._weight = (
            self._guessed
            + weight * unit**2
            + PROXIMAL * space.is_output / max(space.is_output.sum(), 1)
        )
        self._add_columns(region.radius, region.tap_steps)
        self._add_model_rows(OWN_ROWS * penalty)
        self._add_limits(penalty, [step.discs for step in steps])

    def _add_columns(self, radius: float, tap_steps: float) -> None:
        space, x, convex = self._space, self._point.x, self._convex
        lower, upper = ((bound - x) / space.unit for bound in (space.lower, space.upper))
        centre = np.clip(0, lower, upper)
        has_range = np.isfinite(space.matrices.upper - space.matrices.lower)
        is_held = (space.is_output | space.is_curved) & ~(has_range & (radius >= 1))
        reach = np.where(space.is_tap, tap_steps, np.where(is_held, radius, np.inf))
        lower, upper = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        lower[space.is_reading] = upper[space.is_reading] = 0
        self._cost = space.scale * self._slopes[[-1]].toarray()[0]
        convex.add_columns(self._cost, lower, upper, self._weight)
        roots = sp.vstack([space.coupled_roots, self._roots]) @ sp.diags_array(space.unit)
        self._roots_rows = roots
        squares = convex.add_columns(np.zeros(roots.shape[0]), -np.inf, np.inf, 1)
        convex.add_rows(sp.hstack([roots, -sp.eye_array(len(squares))], format="csr"), 0, 0)

    def _slacks(self, excess: Array, penalty: float) -> tuple[Array, Sparse, Array]:
        """Variables for what some rows give, as changes from what they give now.

        Returns their numbers, the rows that pick them, and what they give now.
        """
        now = excess.clip(0)
        numbers = self._convex.add_columns(penalty, -now, np.inf)
        return numbers, _picks(numbers, self._convex.size), now

    def _add_model_rows(self, penalty: float) -> None:
        """Linear rows as they are, discs as cones, and the rest as tangents that may give."""
        space, point, convex = self._space, self._point, self._convex
        low, high = space.row_lower - point.rows[:-1], space.row_upper - point.rows[:-1]
        exact = np.flatnonzero(space.is_linear)
        self._exact_rows = convex.add_rows(self._slopes[exact], low[exact], high[exact])
        self._tangents = tangents = np.flatnonzero(~space.is_linear & ~space.is_disc)
        self._row_slacks, self._tangent_rows = [], []
        size = space.row_size[tangents]
        for sign, room in ((1, high), (-1, -low)):
            used = np.isfinite(room[tangents])
            excess = -(room[tangents] / size)[used]
            numbers, slack, now = self._slacks(excess, penalty)
            slopes = sp.csr_array(sp.diags_array(sign / size[used]) @ self._slopes[tangents[used]])
            added = convex.add_rows(widened(slopes, convex.size) - slack, -np.inf, now - excess)
            self._row_slacks.append((numbers, now))
            self._tangent_rows.append((tangents[used], added, sign / size[used]))
        radius, *parts = space.discs
        nothing = sp.csr_array((len(radius), len(point.x)))
        scaled = [(part @ sp.diags_array(space.unit), part @ point.x) for part in parts]
        convex.add_cones((nothing, radius), *scaled)

    def _add_limits(self, penalty: float, step_discs: list[Array]) -> None:
        """The working set of every step, which may give at a penalty: flat ones, and cones."""
        convex = self._convex
        excess, discs, level, self._starts = [], [], [], [0]
        for own_discs, working, now in zip(step_discs, self._sets, self._point.excess):
            excess.append(
                np.append(now[working.chosen], now[working.rest].sum() if len(working.rest) else -1)
            )
            discs.append(self._starts[-1] + own_discs)
            level.append(1 + working.allowed[working.chosen[own_discs]])
            self._starts.append(self._starts[-1] + len(excess[-1]))
        self._excess, self._discs, self._level = map(np.concatenate, (excess, discs, level))
        self._limit_slacks, slack, self._given = self._slacks(self._excess, penalty)
        self._flat = flat = np.setdiff1d(np.arange(len(self._excess)), self._discs)
        rows = widened(self._outward, convex.size)
        self._limit_rows = convex.add_rows(
            (rows - slack)[flat], -np.inf, (self._given - self._excess)[flat]
        )
        self._limit_cones = convex.add_cones(
            (slack[self._discs], self._level + self._given[self._discs]),
            (rows[self._discs], self._level + self._excess[self._discs]),
            (self._sideways, np.zeros(len(self._discs))),
        )

    def choose(self, settings: Settings, budget: Budget, gap: float) -> tuple[Array | None, str]:
        """The best integers, and why the search for them stopped early, if it did."""
        whole = np.flatnonzero(self._space.matrices.integer)
        return self._convex.choose(whole, self._point.x[whole], settings, budget, gap)

    def step(self, choice: Array) -> Step | None:
        """The best step with the integers at a choice, or None if none was found."""
        whole = np.flatnonzero(self._space.matrices.integer)
        answer = self._convex.solve(whole, choice - self._point.x[whole])
        return None if answer is None else self._step(answer)

    def _step(self, answer: Answer) -> Step:
        """Read the convex problem's answer as a change, with its duals and what it foretells."""
        space = self._space
        change = answer.x[: len(space.unit)]
        weights = np.append(np.zeros(len(space.row_lower)), space.scale)
        weights[:-1][space.is_linear] = -answer.duals[self._exact_rows]
        row_violation = 0.0
        for (rows, added, factor), (slacks, now) in zip(self._tangent_rows, self._row_slacks):
            weights[rows] -= factor * answer.duals[added]
            is_giving = -answer.duals[added] > OWN_ROWS * self._penalty / 2
            row_violation += float((now + answer.x[slacks]) @ is_giving)
        duals, expected = np.zeros(len(self._excess)), self._outward @ change
        duals[self._flat] = -answer.duals[self._limit_rows]
        duals[self._discs] = -answer.cone_duals[self._limit_cones]
        before = self._level + self._excess[self._discs]
        expected[self._discs] = (
            np.hypot(before + expected[self._discs], self._sideways @ change) - before
        )
        curved = (self._weight @ change**2 + ((self._roots_rows @ change) ** 2).sum()) / 2
        rows = self._slopes[self._tangents] @ change
        # Unless a dual is at the penalty, what the solver lets a limit give is only its rounding.
        gives = (self._given + answer.x[self._limit_slacks]) * (duals > self._penalty / 2)
        is_cured = (self._excess > 10 * NOTHING) & (duals < self._penalty / 2)
        return Step(
            change=change * space.unit,
            length=float(abs(change[space.is_output | space.is_curved]).max(initial=0)),
            gain=-answer.value,
            objective=self._cost @ change,
            lagrangian=self._cost @ change
            + curved
            + duals @ expected
            + weights[self._tangents] @ rows,
            guessed=self._guessed @ change**2 / 2,
            violation=float(gives.sum()),
            row_violation=row_violation,
            cures_a_limit=bool(is_cured.any()),
            row_weights=weights,
            limit_duals=np.split(duals, self._starts[1:-1]),
        )
