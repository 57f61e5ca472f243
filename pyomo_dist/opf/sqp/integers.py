"""Integer decisions, in a loop round the continuous method.

A mixed-integer linear program, on the linearisation at the best point, proposes the next choice,
and a descent finds what that choice is worth in exact AC. A choice that is no better halves how far
the taps may move. Last, the settings that the case has and each next step up and down are tried.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...backends.mip.budget import Budget
from ...backends.mip.milp import FEW_CHOICES, LARGE_GAP
from ...backends.settings import STOPS
from ...circuit.circuit import Array
from ...errors import NotConverged
from .sl1qp import FAR, FIRST_PENALTY, GAIN, SLIGHT, Iterate, Sl1QP
from .subproblem import Subproblem

FIRST_REACH = 12  # the steps that a tap may move in the first proposal
MOST_PROPOSALS = 12
ROUND_WORK, LEAST_NODES = 1000, 300  # for each node and step; and what a step costs beside those
CLOSE = 1e-3  # the share of the objective by which a neighbour may look worse, and still be tried
UNPROVEN = "the whole steps are the best that were found, and are not proven"


class IntegerSearch:
    """The choices that have been tried, and the best of them."""

    def __init__(self, method: Sl1QP) -> None:
        self._method, self._space = method, method.space
        self._whole = np.flatnonzero(self._space.matrices.integer)
        self._settings = np.flatnonzero(self._space.is_setting[self._whole])  # places in a choice
        problem = self._space.model.problem
        self._round_work = (
            ROUND_WORK * len(problem.schedule) * (len(problem.circuit.nodes) + LEAST_NODES)
        )
        self._tried: set[tuple[float, ...]] = set()
        self._best: Iterate | None = None
        self._budget, self._stopped = Budget(method.settings), ""

    def run(self, start: Iterate, has_choice: bool) -> Iterate | None:
        """The best found. Unless the start `has_choice`, its integers are not yet meaningful."""
        if has_choice:
            self._try(start)
        if self._best is None:
            self._try(self._first_choice(start))
        self._follow_proposals()
        if len(self._settings):
            self._try_settings([start.point.x[self._whole[self._settings]].round()], sure=True)
            while self._try_settings(list(self._neighbours())):
                self._follow_proposals()
        return self._best

    def doubt(self) -> str:
        """Why a better choice may exist, if so."""
        if self._stopped:
            return "the search for integers " + "; ".join(STOPS[self._stopped])
        matrices, columns = self._space.matrices, self._whole[self._settings]
        count = np.prod(matrices.upper[columns] - matrices.lower[columns] + 1)
        tried = {tuple(np.array(choice)[self._settings]) for choice in self._tried}
        return UNPROVEN * bool(len(tried) < count)

    def _choice(self, at: Iterate) -> Array:
        return at.point.x[self._whole].round()

    def _proposed(self, at: Iterate, reach: float, radius: float = 1.0) -> Iterate | None:
        """Where the step leads that the best integers of the linearisation give."""
        method, subproblem = self._method, self._method.subproblem(at, radius, reach)
        usual = LARGE_GAP if len(self._settings) > FEW_CHOICES else 0
        leeway = max(float(method.settings.options.get("mip_rel_gap", usual)) / GAIN, 1)
        gap = leeway * method.tolerance(at.point)
        choice, stopped = subproblem.choose(method.settings, self._budget, gap)
        self._stopped = stopped or self._stopped
        return None if choice is None else self._stepped(at, subproblem, choice)

    def _stepped(self, at: Iterate, subproblem: Subproblem, choice: Array) -> Iterate | None:
        if tuple(choice) in self._tried or (step := subproblem.step(choice)) is None:
            return None
        with suppress(NotConverged):
            point = self._space.toward(at.point, step.change)
            return replace(at.with_duals(step), point=point)
        return None

    def _first_choice(self, start: Iterate) -> Iterate | None:
        """Step from one proposal to the next, with ever less reach, until two agree."""
        here, reach = None, FIRST_REACH
        while reach and not (here and (self._stopped or self._method.is_late)):
            at = (here or start).updated()
            there = self._proposed(at, reach) or (None if here else self._proposed(at, np.inf, FAR))
            if there is None or (here and np.array_equal(self._choice(there), self._choice(here))):
                return there or here
            here, reach = there, reach // 2
        return here

    def _follow_proposals(self) -> None:
        reach, last = FIRST_REACH, self._best
        for _ in range(MOST_PROPOSALS):
            best = self._best
            if (
                best is None
                or last is None
                or self._stopped
                or best.stopped
                or self._method.is_late
            ):
                return
            sets = [one.including(other.chosen) for one, other in zip(best.sets, last.sets)]
            if not self._budget.lasts():
                self._stopped = self._budget.ending
                return
            if (proposed := self._proposed(replace(best, sets=sets), reach)) is None:
                return
            last = self._try(proposed) or last
            if self._best is best:
                moves = abs(self._choice(proposed) - self._choice(best))
                if not (reach := moves.max() // 2):
                    return

    def _neighbours(self) -> Iterator[Array]:
        """The settings with one a step up or down, if they are few."""
        if self._best is not None and len(self._settings) <= FEW_CHOICES:
            present = self._choice(self._best)[self._settings]
            for move in np.eye(len(present)):
                yield from (present + move, present - move)

    def _try_settings(self, candidates: list[Array], sure: bool = False) -> bool:
        """Try those that the subproblem does not rule out, or if `sure`, all. True if one wins."""
        best, matrices, columns = self._best, self._space.matrices, self._whole[self._settings]
        if best is None or not candidates or (best.stopped and not sure):
            return False
        subproblem = self._method.subproblem(best)
        close = np.inf if sure else CLOSE * self._method.tolerance(best.point) / GAIN
        for settings in candidates:
            choice = self._choice(best)
            choice[self._settings] = settings.clip(matrices.lower[columns], matrices.upper[columns])
            if (
                tuple(choice) in self._tried
                or self._method.is_late
                or not (sure or self._budget.lasts())
            ):
                continue
            if (step := subproblem.step(choice)) is not None and step.gain > -close:
                self._try(self._stepped(best, subproblem, choice))
        return self._best is not best

    def _try(self, start: Iterate | None) -> Iterate | None:
        """Descend from a start, and keep what that finds if it is the best."""
        if start is None:
            return None
        self._tried.add(tuple(self._choice(start)))
        before = self._method.rounds
        try:
            found = self._method.descend(replace(start, penalty=FIRST_PENALTY))
        except NotConverged:
            if self._best is None:
                raise
            return None
        finally:
            self._budget.spend((self._method.rounds - before) * self._round_work)
        if found is not None and (self._best is None or self._is_better(found, self._best)):
            self._best = found
        return found

    def _is_better(self, one: Iterate, other: Iterate) -> bool:
        """The least violation wins, and then the objective."""
        ours, theirs = (self._space.infeasibility(at.point) for at in (one, other))
        if abs(ours - theirs) > 10 * SLIGHT * min(ours, theirs):
            return ours < theirs
        gain = self._space.scale * (other.point.rows[-1] - one.point.rows[-1])
        return gain > self._method.tolerance(other.point)
