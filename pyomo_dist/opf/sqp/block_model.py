"""A block of steps at a point: the network's slopes and curvature, for a subproblem."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...backends.mip.outer_approximation import square_roots
from ...circuit.circuit import Array, Sparse
from ...circuit.netlist import sparse
from ...circuit.transformers import present_tap
from ...errors import Unsupported
from .curvature import PATTERNS, convex_part
from .linearising import Chosen, Linearised, Weights
from .space import Point, Space
from .working_set import WorkingSet


@dataclass(frozen=True)
class StepModel:
    """One step's part. All are dense rows over its decisions."""

    rows: Array  # which of the model's rows use its readings
    row_slopes: Array
    outward: Array  # the slopes of the working set's excesses, and last of the sum of the rest
    discs: Array  # the places in that set of the limits that are discs
    sideways: Array  # their slopes across their phasors
    roots: Array  # the curvature is  roots^T roots + diag(diagonal)
    diagonal: Array


class BlockModel:
    """`jacobian` has the slopes of the model's rows in its columns. `sets` has every step's."""

    def __init__(
        self, space: Space, point: Point, steps: slice, jacobian: Sparse, sets: list[WorkingSet]
    ) -> None:
        self._space, self._point, self._steps, self._sets = space, point, steps, sets[steps]
        self._readings = readings = space.readings_in(steps)
        self._by_reading = jacobian[:, readings.columns].tocoo()
        every = [np.append(one.chosen, one.rest) for one in self._sets]
        self._starts = np.cumsum([0, *map(len, every)])
        step = np.repeat(np.arange(len(every)), np.diff(self._starts))
        self._chosen = Chosen(step, np.concatenate(every))
        states, power = point.states[steps], point.schedule.power[steps]
        self._linearised = Linearised(states, power, readings, space.limits, self._chosen)

    def _weights(self, row_weights: Array) -> Weights:
        duals = [np.append(one.duals, np.full(len(one.rest), one.rest_dual)) for one in self._sets]
        return Weights(row_weights @ self._by_reading, np.concatenate(duals))

    def prices(self, row_weights: Array) -> Array:
        """By step, the Lagrangian's slope in P + jQ drawn at each probe."""
        return self._linearised.prices(self._weights(row_weights))

    def each(self, row_weights: Array, products: Sparse) -> Iterator[StepModel]:
        """Each step's model. `products` is the Lagrangian's Hessian in the model's own columns."""
        space, linearised, count = self._space, self._linearised, len(self._sets)
        rows, row_step, of_rows = self._model_rows()
        limit_step, of_limits = self._limit_rows()
        discs = [np.flatnonzero(space.limits.is_disc[one.chosen]) for one in self._sets]
        in_discs = np.concatenate([start + one for start, one in zip(self._starts, discs)])
        squares, products = self._squares(products)
        square_step = self._readings.step[squares.indices[squares.indptr[:-1]]]
        step = np.concatenate([row_step, limit_step, self._chosen.step[in_discs], square_step])
        gradients = sp.vstack(
            [of_rows, of_limits, linearised.across[in_discs], squares @ linearised.of_readings],
            "csr",
        )
        taps = {name: present_tap(row) for name, row in space.model.problem.regulators.items()}
        is_moved = any(one.regulators for one in space.decisions[self._steps])
        by_power, by_ratio = linearised.flows.slopes(gradients, step, taps if is_moved else {})
        weights = self._weights(row_weights)
        prices = linearised.leg_prices(weights)
        hessians = self._hessians(weights, prices, products, in_discs)
        order = np.argsort(step, kind="stable")
        by_step = np.split(order, np.searchsorted(step[order], np.arange(1, count)))
        for t, (decisions, own) in enumerate(zip(space.decisions[self._steps], by_step)):
            slopes, moved = decisions.slopes(by_power[own]), decisions.regulators
            slopes[:, slopes.shape[1] - len(moved) :] = by_ratio[own][
                :, [*map(list(taps).index, moved)]
            ]
            used = rows[own[own < len(rows)]]
            splits = np.cumsum([len(used), len(self._sets[t].chosen) + 1, len(discs[t])])
            row_slopes, outward, sideways, squared = np.split(slopes, splits)
            roots, diagonal = convex_part(hessians[t], space.patterns, prices[t])
            roots, diagonal = decisions.slopes(roots.T), decisions.squares @ diagonal
            roots[:, decisions.outputs :] = diagonal[decisions.outputs :] = 0
            roots = np.vstack([roots, squared])
            yield StepModel(used, row_slopes, outward, discs[t], sideways, roots, diagonal)

    def _squares(self, products: Sparse) -> tuple[Sparse, Sparse]:
        """The products of one step's readings, as the roots of squares, or else as they are.

        Few squares, such as a source's quadratic cost, are worth exact slopes in every decision.
        """
        readings = self._readings
        own = products[readings.columns][:, readings.columns].tocoo()
        own.data *= readings.step[own.row] == readings.step[own.col]
        own.eliminate_zeros()
        if 0 < len(np.unique(own.row)) <= 2 * PATTERNS * len(self._sets):
            with suppress(Unsupported):  # if they are not convex
                roots = square_roots(own.row, own.col, own.data, own.shape[0])
                return roots, sp.csr_array(own.shape)
        return sp.csr_array((0, own.shape[0])), own.tocsr()

    def _model_rows(self) -> tuple[Array, Array, Sparse]:
        """A row's number, step and gradient, for each step whose readings it uses."""
        entries, count = self._by_reading, self._by_reading.shape[0]
        keys = self._readings.step[entries.col] * count + entries.row
        pairs, place = np.unique(keys, return_inverse=True)
        by_reading = sparse(place, entries.col, entries.data, (len(pairs), entries.shape[1]))
        return pairs % count, pairs // count, by_reading @ self._linearised.of_readings

    def _limit_rows(self) -> tuple[Array, Sparse]:
        """The step and gradient of each limit in a set, and after them of the sum of the rest."""
        step, sizes = self._chosen.step, np.array([len(one.chosen) + 1 for one in self._sets])
        within = np.minimum(np.arange(len(step)) - self._starts[step], sizes[step] - 1)
        place = (np.cumsum(sizes) - sizes)[step] + within
        sums = sparse(place, np.arange(len(step)), np.ones(len(step)), (sizes.sum(), len(step)))
        return np.repeat(np.arange(len(sizes)), sizes), sums @ self._linearised.along

    def _hessians(
        self, weights: Weights, prices: Array, products: Sparse, in_discs: Array
    ) -> Array:
        """Along the patterns, which move each step nearly as they move the block's middle one."""
        step, number = self._chosen
        excess = self._point.excess[self._steps][step, number]
        bends = weights.on_limits * self._space.limits.bends(number, excess)
        bends[in_discs] = 0  # which have that from their cones
        middle = self._linearised.flows.at(len(self._sets) // 2)
        changes = middle.response(self._space.patterns.directions)
        return self._linearised.curvature(weights, prices, bends, changes, products)


def block_models(
    space: Space, point: Point, jacobian: Sparse, sets: list[WorkingSet]
) -> Iterator[BlockModel]:
    """Those of all the steps, one at a time, as they are large."""
    by_column = jacobian.tocsc()
    return (BlockModel(space, point, steps, by_column, sets) for steps in space.blocks)
