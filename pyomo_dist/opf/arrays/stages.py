"""The two stages of many steps' linear programs: an optimum, and the best of equal optima."""

from dataclasses import dataclass, replace

import numpy as np

from ...backends import dense
from ...backends.dense import Rows
from ...backends.second_stage import TIE
from ...circuit.circuit import Array
from ...circuit.state import times
from ...modelling.devices.generators import SIDES
from ...modelling.shapes import polygon_sides
from .elimination import Eliminated
from .program import Steps

BROKEN = 1e-9  # the excess from which a row joins a step's program
MOST_NEW_ROWS = 48  # for a step, in one round
FLAT = 1e-10  # the share of the largest curvature that counts as none


@dataclass(frozen=True)
class Region:
    """Where each step's decisions may go from their start."""

    lower: Array  # by step and decision
    upper: Array
    low: Array  # by step and row of the model
    high: Array
    working: Array  # the rows that a step's program has; the others are lazy constraints
    more: Rows  # the sides of the inverters' polygons


@dataclass(frozen=True)
class Optimum:
    """The best in a region at each step, with its multipliers."""

    region: Region
    solved: Array
    change: Array
    x: Array
    on_bounds: Array
    on_rows: Array
    on_more: Array
    size: Array  # of the objective's factors


class Stages:
    """The programs of some steps."""

    def __init__(self, steps: Steps, network: Eliminated) -> None:
        self._network, self._program, self._steps = network, network.shared.program, steps
        self.start = network.start
        self._rows_at_start = times(self._program.rows, self.start)

    def region(self) -> Region:
        """That of the model. At first its programs have only the devices' own rows."""
        program, steps, ranges = self._program, self._steps, self._steps.ranges
        step, leg = np.nonzero(np.isfinite(ranges.radius))
        radius = ranges.radius[step, leg]
        spans = (ends[step, leg] / radius for ends in (ranges.p_low, ranges.p_high))
        k, turn, reach = polygon_sides(SIDES, *spans)
        return Region(
            *program.room(steps, np.arange(len(self.start)), steps.start),
            program.low - self._rows_at_start,
            program.high - self._rows_at_start,
            np.tile(program.is_of_devices, (len(self.start), 1)),
            program.half_planes(steps.start, step[k], leg[k], turn, reach * radius[k]),
        )

    def least(self, region: Region, which: Array, cost: Array, hessian: Array | None) -> Optimum:
        """Solve some of the steps, and again with the rows that they then break."""
        count, region = len(self.start), replace(region, working=region.working.copy())
        best = Optimum(
            region,
            np.zeros(count, bool),
            np.zeros_like(cost),
            self.start.copy(),
            np.zeros_like(cost),
            np.zeros(region.low.shape),
            np.zeros(len(region.more.owner)),
            np.ones(count),
        )
        while len(which):
            self._solve(best, which, cost[which], None if hessian is None else hessian[which])
            which = which[best.solved[which]]
            moved = times(self._program.rows, best.x[which]) - self._rows_at_start[which]
            excess = np.maximum(region.low[which] - moved, moved - region.high[which])
            excess[region.working[which]] = 0
            is_broken = excess.max(axis=1, initial=0) > BROKEN
            which, excess = which[is_broken], excess[is_broken]
            worst = np.argsort(-excess, axis=1)[:, :MOST_NEW_ROWS]
            region.working[which[:, None], worst] |= np.take_along_axis(excess, worst, 1) > BROKEN
        return best

    def _solve(self, best: Optimum, which: Array, cost: Array, hessian: Array | None) -> None:
        """One round, whose answers go into `best`."""
        region, network = best.region, self._network
        owner, row = np.nonzero(region.working[which])
        step = which[owner]
        slopes = network.row_slopes(which, owner, row)
        own = Rows(owner, slopes, region.low[step, row], region.high[step, row])
        kept, more = region.more.of(which)
        found = dense.solve_each(
            cost, hessian, region.lower[which], region.upper[which], [own, more]
        )
        best.solved[which], best.change[which], best.size[which] = found.solved, found.x, found.size
        best.x[which], best.on_bounds[which] = network.columns(which, found.x), found.on_bounds
        best.on_rows[step, row], best.on_more[kept] = found.on_rows

    def face(self, first: Optimum, hessian: Array | None) -> tuple[Region, Array]:
        """The optimal face of each step, and the steps at which it may be more than a point.

        It keeps to every bound and row with a multiplier, and to where the objective is flat.
        """
        region, more, least = first.region, first.region.more, TIE * first.size
        at_bound = abs(first.on_bounds) > least[:, None]
        at_row = abs(first.on_rows) * self._network.shared.row_sizes > least[:, None]
        at_more = first.on_more > 0
        sizes = abs(more.matrix[at_more]).max(axis=1, initial=0)
        at_more[at_more] = first.on_more[at_more] * sizes > least[more.owner[at_more]]
        count, decisions = first.change.shape
        held = at_bound.sum(axis=1) + at_row.sum(axis=1) + np.bincount(more.owner, at_more, count)
        is_tied = first.solved & (held < decisions)
        if not is_tied.any():
            return region, np.zeros(0, int)
        moved = times(self._program.rows, first.x) - self._rows_at_start
        parts = [replace(more, low=np.where(at_more, more.high, more.low))]
        if hessian is not None:
            sizes, directions = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
            is_curved = sizes > FLAT * sizes[:, -1:]
            is_tied &= ~is_curved.all(axis=1)
            step, k = np.nonzero(is_curved & is_tied[:, None])
            level = (directions[step, :, k] * first.change[step]).sum(axis=1)
            parts.append(Rows(step, directions[step, :, k], level, level))
        lower, upper = (np.where(at_bound, first.change, x) for x in (region.lower, region.upper))
        low, high = (np.where(at_row, moved, ends) for ends in (region.low, region.high))
        face = Region(lower, upper, low, high, region.working, Rows.joined(parts))
        return face, np.flatnonzero(is_tied)
