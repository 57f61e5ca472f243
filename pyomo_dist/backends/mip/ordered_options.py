"""A search for ordered choices, such as taps, whose option multiplies a squared voltage.

HiGHS branches on one option at a time, which tells it almost nothing. Here a choice is split into
its lower and its upper options instead. The rows that tie each option to its part of the voltage
are left out, as they hold by themselves once a single option is left.
"""

import heapq
import time
from dataclasses import dataclass, replace
from itertools import count, groupby, product
from math import prod

import numpy as np

from ...modelling.context import Context
from .. import highs
from ..matrices import Matrices
from ..settings import Array, Settings
from .budget import Budget

WINDOWS = (8, 3, 1.5)  # the options on each side of a relaxed choice that each round keeps
SETUP = 20  # what starting a solve costs, in simplex iterations
SLACK = 0.02  # in options, on a product's tangent
THRESHOLDS = (0.5, 0.2, 0.8, 0.001, 0.999)  # at which a relaxed choice is rounded up
EASED = {  # HiGHS's own defaults: the answer is solved for again, more precisely
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
    "small_matrix_value": 1e-9,
}
Ranges = Array  # the first and last option that each choice has left


@dataclass(frozen=True)
class Choice:
    """The columns of its binaries, and for each voltage that it scales, of that one's parts."""

    owner: str
    picks: Array
    parts: Array


def choices_of(matrices: Matrices) -> list[Choice]:
    """Those that the model's blocks list, by their owners."""
    found: dict[int, Choice] = {}
    for block in matrices.model.block_data_objects(active=True):
        for picks, parts in getattr(block, "context", Context()).ordered_options:
            own, more = (np.array([matrices.index(one) for one in x]) for x in (picks, parts))
            owner = f"{picks[0].parent_block().name} {picks[0].index()[0]}"
            known = found.get(own[0], Choice(owner, own, np.zeros((0, len(own)), int)))
            found[own[0]] = replace(known, parts=np.vstack([known.parts, more]))
    found = {k: one for k, one in found.items() if matrices.upper[one.picks].any()}
    owners = list(dict.fromkeys(one.owner for one in found.values()))
    return sorted(found.values(), key=lambda one: owners.index(one.owner))


def every_choice(matrices: Matrices, most: int) -> list[Array] | None:
    """All the values of the integers, if they are only such choices, and there are no more."""
    whole, picks = np.flatnonzero(matrices.integer), [one.picks for one in choices_of(matrices)]
    if sum(map(len, picks)) != len(whole) or prod(map(len, picks)) > most:
        return None
    return [1.0 * np.isin(whole, picked) for picked in product(*picks)]


class Relaxation:
    """The linear program in which each choice may mix a range of its options."""

    def __init__(
        self, matrices: Matrices, settings: Settings, choices: list[Choice], budget: Budget
    ) -> None:
        self._matrices, self._choices, self._budget = matrices, choices, budget
        limit = settings.time_limit
        self._ends = None if limit is None else time.perf_counter() + limit
        kept = np.ones(len(matrices.row_lower), bool)
        for component, span in matrices.spans.items():
            kept[span] = component.local_name != "part_if_picked"
        self._lp = lp = highs.loaded(matrices, replace(settings, tee=False, options=EASED), kept)
        whole = np.flatnonzero(matrices.integer).astype(np.int32)
        lp.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
        columns = [np.vstack([one.picks, one.parts]) for one in choices]
        self._columns = np.concatenate([one.ravel() for one in columns]).astype(np.int32)
        self._option = np.concatenate([np.indices(one.shape)[1].ravel() for one in columns])
        self._choice = np.repeat(np.arange(len(choices)), [one.size for one in columns])
        self.every = np.array(
            [np.flatnonzero(matrices.upper[one.picks])[[0, -1]] for one in choices]
        )
        rows_of_pick = np.diff(matrices.linear[:-1][kept][:, choices[0].picks].tocsc().indptr)
        self._is_tied = rows_of_pick.max() > 2  # whether more than its own two rows limit a choice
        self.x, self.is_sure = np.zeros(0), True  # whether every solve has ended as it should

    def solve(self, ranges: Ranges) -> float:
        """The least objective within some ranges, which is infinite if there is no point."""
        first, last = ranges[self._choice].T
        lower, upper = self._matrices.lower[self._columns], self._matrices.upper[self._columns]
        upper = upper * ((first <= self._option) & (self._option <= last))
        self._lp.changeColsBounds(len(upper), self._columns, lower, upper)
        if self._ends is not None:
            left = max(self._ends - time.perf_counter(), 0.0)
            self._lp.setOptionValue("time_limit", self._lp.getRunTime() + left)
        status = highs.run(self._lp, persist=False)
        if status == "failed":
            status = highs.run(self._lp)
        iterations = self._lp.getInfo().simplex_iteration_count + SETUP
        self._budget.spend(iterations * self._lp.getNumRow())
        if status != "optimal":
            self.is_sure &= status == "infeasible"
            return np.inf
        self.x = np.array(self._lp.getSolution().col_value)
        return self._lp.getObjectiveValue()

    def _mean_option(self, columns: Array) -> float:
        weights = np.atleast_2d(self.x[columns]).sum(axis=0)
        return float(weights @ np.arange(len(weights)) / max(weights.sum(), 1e-12))

    def _mixed(self) -> int | None:
        """The first choice that has not settled on one option."""
        for i, one in enumerate(self._choices):
            weights = self.x[one.picks] + self.x[one.parts].sum(axis=0)
            if weights.sum() - weights.max() > 1e-6:
                return i
        return None

    def branch(self, gap: float) -> tuple[Array | None, float, float]:
        """The best point, its objective, and a bound: within `gap`, if half the budget allows."""
        order = count()
        best, least, waiting = None, np.inf, [(-np.inf, next(order), self.every)]
        if self._is_tied:
            best, least, _ = self.dive()
        bound, constant = np.inf, self._matrices.constant[-1]

        def may_gain(value: float) -> bool:
            return value < least - (gap * abs(least + constant) + 1e-9 if best is not None else 0)

        while waiting and may_gain(waiting[0][0]):
            if not self._budget.lasts(0.5) and waiting[0][0] > -np.inf:
                break
            ranges = heapq.heappop(waiting)[2]
            while may_gain(value := self.solve(ranges)):
                if (i := self._mixed()) is None:
                    best, least = self.x, value
                    break
                mean, (first, last) = self._mean_option(self._choices[i].parts), ranges[i]
                if self._is_tied:  # then the picks may lie far from the parts, so go between
                    mean = (mean + self._mean_option(self._choices[i].picks)) / 2
                split, lower, upper = (
                    min(max(int(mean), first), last - 1),
                    ranges.copy(),
                    ranges.copy(),
                )
                lower[i, 1], upper[i, 0] = split, split + 1
                ranges, other = (upper, lower) if mean - split > 0.5 else (lower, upper)
                heapq.heappush(waiting, (value, next(order), other))
            bound = min(bound, value)
        return best, least, min([bound, *(one[0] for one in waiting)])

    def dive(self) -> tuple[Array | None, float, float]:
        """The same for many choices: narrow them all, and then round each owner's in turn."""
        ranges = self.every.copy()
        bound = value = self.solve(ranges)
        ties: dict[int, int] = {}
        for window in WINDOWS if bound < np.inf else ():
            ties = self._tie_parts_to_picks(ties)
            if (value := self.solve(ranges)) == np.inf:
                break
            means = np.array([self._mean_option(one.picks) for one in self._choices])
            ranges[:, 0] = np.maximum(ranges[:, 0], np.ceil(means - window))
            ranges[:, 1] = np.minimum(ranges[:, 1], np.floor(means + window))
        for _, group in groupby(range(len(ranges)), lambda i: self._choices[i].owner):
            if value == np.inf:
                break
            own = list(group)
            means = np.array([self._mean_option(self._choices[i].picks) for i in own])
            self._release(ties, own)
            for threshold in THRESHOLDS:
                ranges[own] = np.floor(means + 1 - threshold)[:, None]
                if (value := self.solve(ranges)) < np.inf:
                    break
        self._release(ties, list(ties))
        return self.x if value < np.inf else None, value, bound

    def _tie_parts_to_picks(self, old: dict[int, int]) -> dict[int, int]:
        """Add each product's tangent, so that a limit on the options binds. Returns their rows."""
        self._release(old, list(old))
        rows = {}
        for i, one in enumerate(self._choices):
            offsets = np.arange(len(one.picks)) - self._mean_option(one.parts)
            columns = np.append(one.parts.ravel(), one.picks).astype(np.int32)
            factors = np.append(
                np.tile(offsets, len(one.parts)), -self.x[one.parts].sum() * offsets
            )
            rows[i] = self._lp.getNumRow()
            self._lp.addRow(-SLACK, SLACK, len(columns), columns, factors)
        return rows

    def _release(self, ties: dict[int, int], numbers: list[int]) -> None:
        for i in numbers:
            self._lp.changeRowBounds(ties[i], -np.inf, np.inf)
