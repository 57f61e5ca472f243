"""One round of refine: the problem at an exact point as a convex one, in the changes from there.

The objective is taken over its range, so that a price on a violation is a pure number. Every limit
may give, and so may each of the model's rows that is only linearised, so there is always an answer.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends.settings import Settings
from ...circuit.circuit import Array, Sparse
from .convex import Answer, Convex, widened
from .space import Point, Space
from .working_set import Watch

OWN_ROWS = 10  # the price on the model's own rows, over that on the network's limits
STAY = 1e-7  # a pull toward the present point, which settles decisions that nothing else does
# A rating depends on the devices behind it, and slightly on all others, through the voltage. With
# many ratings those slight slopes make the problem dense, so they wait until the last rounds.
MANY_DISCS, SLIGHT_SLOPE = 30, 0.01


@dataclass
class Trust:
    """How a round is to take its model of the network. Each round's outcome adjusts it."""

    price: float  # of a violation
    radius: float = 1.0  # the largest change of an output, over its range
    stiffness: float = 1.0  # a factor on the diagonal of the curvature
    is_rough: bool = True
    tap_steps: float = np.inf  # the largest move of a tap

    def learn(self, move: "Move", outcome: float, share: float) -> None:
        """From the true change of the Lagrangian, when a share of a move was taken."""
        foreseen = outcome / min(move.lagrangian, -1e-14)
        if share < 1:
            self.radius = share * move.reach
            return
        if foreseen < 0.25 and move.reach > 0:
            self.radius = 0.4 * move.reach
        elif foreseen > 0.6 and move.reach > 0.9 * self.radius:
            self.radius *= 2
        if move.guessed_bend > 0.05 * abs(move.lagrangian):
            change = np.clip(1 + (outcome - move.lagrangian) / move.guessed_bend, 0.5, 2)
            self.stiffness = float(np.clip(self.stiffness * change, 0.1, 10))


@dataclass(frozen=True)
class Move:
    """What the convex problem proposes, and what it expects of that."""

    change: Array  # by the model's columns
    value: float  # of the convex problem
    objective: float  # the change in the scaled objective
    violation: float  # the total that the limits give
    row_violation: float
    row_weights: Array  # the Lagrangian's weights on the model's rows, the objective last
    limit_duals: list[Array]  # by step: on the watched limits, and last on the rest
    lagrangian: float  # the change in the scaled objective and the weighted rows and limits
    guessed_bend: float  # the part of that from the diagonal of the curvature, which is a guess
    reach: float  # the largest change of an output, over its range


def _placed(dense: Array, where: Array, size: int) -> Sparse:
    """Dense rows over some columns, as sparse rows over all."""
    rows, cols = np.nonzero(dense)
    return sp.csr_array((dense[rows, cols], (rows, where[cols])), (len(dense), size))


def _thinned(rows: Array, share: Any) -> Array:
    """Rows without their entries that are below a share of their largest."""
    return rows * (abs(rows) >= share * abs(rows).max(axis=1, initial=0, keepdims=True))


def _picks(where: Array, size: int) -> Sparse:
    """Rows that each pick one column."""
    return sp.csr_array((np.ones(len(where)), where, np.arange(len(where) + 1)), (len(where), size))


class Trial:
    """The convex problem. Its first variables are the changes of the model's, over their units."""

    def __init__(
        self,
        space: Space,
        point: Point,
        watches: list[Watch],
        row_weights: Array,
        trust: Trust,
    ) -> None:
        self._space, self._point, self._watches = space, point, watches
        self._price = trust.price
        self._convex, unit = Convex(space.leader), space.unit
        jacobian, products = space.jacobian(point.x), space.hessian(row_weights)
        by_column = jacobian.tocsc()
        weight = np.where(space.is_reading, 0, products.diagonal().clip(0))
        guessed = np.zeros(len(unit))
        entries, rows, self._roots, self._of_limits = [], [], [], []
        for t, decisions in enumerate(space.decisions):
            step = space.linearised(
                point, t, by_column, watches[t]
            )  # one at a time, as it is large
            roots, diagonal = step.curvature(space.patterns, row_weights, products)
            where, scale = decisions.columns, unit[decisions.columns]
            guessed[where] = trust.stiffness * diagonal
            self._roots.append(_placed(roots * scale, where, len(unit)))
            entries.append(_placed(step.row_slopes, where, len(unit)))
            rows.append(step.rows)
            slight = SLIGHT_SLOPE * (len(step.discs) > MANY_DISCS)
            is_minor = np.append(watches[t].duals < trust.price / 100, False)[:, None]
            outward = _thinned(step.outward * scale, slight * is_minor * trust.is_rough)
            sideways = _thinned(step.sideways * scale, slight)
            slopes = (_placed(part, where, len(unit)) for part in (outward, sideways))
            self._of_limits.append((*slopes, step.discs))
        through = _picks(np.concatenate(rows), jacobian.shape[0]).T @ sp.vstack(
            entries, format="csr"
        )
        direct = jacobian @ sp.diags_array(1.0 * ~space.is_reading)
        self._slopes = sp.csr_array((direct + through) @ sp.diags_array(unit))
        self._guessed = guessed * unit**2
        self._weight = (
            self._guessed
            + weight * unit**2
            + STAY * space.is_output / max(space.is_output.sum(), 1)
        )
        self._add_columns(trust.radius, trust.tap_steps)
        self._add_model_rows(OWN_ROWS * trust.price)
        self._add_limits(trust.price)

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
        roots = self._roots_rows = sp.vstack(
            [space.coupled_roots @ sp.diags_array(space.unit), *self._roots], format="csr"
        )
        squares = convex.add_columns(np.zeros(roots.shape[0]), -np.inf, np.inf, 1)
        convex.add_rows(sp.hstack([roots, -sp.eye_array(len(squares))], format="csr"), 0, 0)

    def _gives(self, excess: Array, price: float) -> tuple[Array, Sparse, Array]:
        """Variables for what some rows give, as changes from what they give now.

        Returns their numbers, the rows that pick them, and what they give now.
        """
        now = excess.clip(0)
        numbers = self._convex.add_columns(price, -now, np.inf)
        return numbers, _picks(numbers, self._convex.size), now

    def _add_model_rows(self, price: float) -> None:
        """Linear rows as they are, discs as cones, and the rest as tangents that may give."""
        space, point, convex = self._space, self._point, self._convex
        low, high = space.row_lower - point.rows[:-1], space.row_upper - point.rows[:-1]
        exact = np.flatnonzero(space.is_linear)
        self._exact_rows = convex.add_rows(self._slopes[exact], low[exact], high[exact])
        self._tangents = tangents = np.flatnonzero(~space.is_linear & ~space.is_disc)
        self._row_gives, self._tangent_rows = [], []
        size = space.row_size[tangents]
        for sign, room in ((1, high), (-1, -low)):
            used = np.isfinite(room[tangents])
            excess = -(room[tangents] / size)[used]
            numbers, give, now = self._gives(excess, price)
            slopes = sp.csr_array(sp.diags_array(sign / size[used]) @ self._slopes[tangents[used]])
            added = convex.add_rows(widened(slopes, convex.size) - give, -np.inf, now - excess)
            self._row_gives.append((numbers, now))
            self._tangent_rows.append((tangents[used], added, sign / size[used]))
        radius, *parts = space.discs
        nothing = sp.csr_array((len(radius), len(point.x)))
        scaled = [(part @ sp.diags_array(space.unit), part @ point.x) for part in parts]
        convex.add_cones((nothing, radius), *scaled)

    def _add_limits(self, price: float) -> None:
        """The watched limits of every step, which may give at a price: flat ones, and cones."""
        convex, (outward, sideways, step_discs) = self._convex, zip(*self._of_limits)
        excess, discs, level, self._starts = [], [], [], [0]
        for own_discs, watch, now in zip(step_discs, self._watches, self._point.excess):
            excess.append(
                np.append(now[watch.chosen], now[watch.rest].sum() if len(watch.rest) else -1)
            )
            discs.append(self._starts[-1] + own_discs)
            level.append(np.broadcast_to(watch.level, now.shape)[watch.chosen[own_discs]])
            self._starts.append(self._starts[-1] + len(excess[-1]))
        self._excess, self._discs, self._level = map(np.concatenate, (excess, discs, level))
        self._outward, self._sideways = (
            sp.vstack(part, format="csr") for part in (outward, sideways)
        )
        self._limit_gives, give, self._given = self._gives(self._excess, price)
        self._flat = flat = np.setdiff1d(np.arange(len(self._excess)), self._discs)
        rows = widened(self._outward, convex.size)
        self._limit_rows = convex.add_rows(
            (rows - give)[flat], -np.inf, (self._given - self._excess)[flat]
        )
        self._limit_cones = convex.add_cones(
            (give[self._discs], self._level + self._given[self._discs]),
            (rows[self._discs], self._level + self._excess[self._discs]),
            (self._sideways, np.zeros(len(self._discs))),
        )

    def choose(self, settings: Settings, gap: float) -> tuple[Array | None, bool]:
        """The best integers, and whether the search ended in time."""
        whole = np.flatnonzero(self._space.matrices.integer)
        return self._convex.choose(whole, self._point.x[whole], settings, gap)

    def move(self, choice: Array) -> Move | None:
        """The best move with the integers at a choice, or None if none was found."""
        whole = np.flatnonzero(self._space.matrices.integer)
        answer = self._convex.solve(whole, choice - self._point.x[whole])
        return None if answer is None else self._move(answer)

    def _move(self, answer: Answer) -> Move:
        """Read the convex problem's answer as a change, with its duals and what it foretells."""
        space = self._space
        change = answer.x[: len(space.unit)]
        weights = np.append(np.zeros(len(space.row_lower)), space.scale)
        weights[:-1][space.is_linear] = -answer.duals[self._exact_rows]
        for rows, added, factor in self._tangent_rows:
            weights[rows] -= factor * answer.duals[added]
        duals, expected = np.zeros(len(self._excess)), self._outward @ change
        duals[self._flat] = -answer.duals[self._limit_rows]
        duals[self._discs] = -answer.cone_duals[self._limit_cones]
        before = self._level + self._excess[self._discs]
        expected[self._discs] = (
            np.hypot(before + expected[self._discs], self._sideways @ change) - before
        )
        bend = (self._weight @ change**2 + ((self._roots_rows @ change) ** 2).sum()) / 2
        rows = self._slopes[self._tangents] @ change
        # Unless a dual is at the price, what the solver lets a limit give is only its rounding.
        gives = (self._given + answer.x[self._limit_gives]) * (duals > self._price / 2)
        return Move(
            change=change * space.unit,
            value=answer.value,
            objective=self._cost @ change,
            violation=float(gives.sum()),
            row_violation=float(
                sum((now + answer.x[numbers]).sum() for numbers, now in self._row_gives)
            ),
            row_weights=weights,
            limit_duals=np.split(duals, self._starts[1:-1]),
            lagrangian=self._cost @ change
            + bend
            + duals @ expected
            + weights[self._tangents] @ rows,
            guessed_bend=self._guessed @ change**2 / 2,
            reach=float(abs(change[space.is_output | space.is_curved]).max(initial=0)),
        )
