"""What a search may spend: work, which is the same on any machine, or else the user's time."""

import os
import time

from highspy import Highs

from ...tables.settings import number_setting
from .. import highs
from ..settings import CUT_SHORT, OUT_OF_TIME, OUT_OF_WORK, Settings

SECONDS_VARIABLE = "PYOMO_DIST_MIP_SECONDS"
WORK = 3e8  # in simplex iterations times rows
USUAL_SECONDS = 10  # for that much
SEARCH_COST = 5  # of an iteration in HiGHS's search, with its cuts and heuristics
NODE_ITERATIONS = 100
LEAST_ROWS = 500  # below which an iteration gets no cheaper


def seconds(settings: Settings) -> float | None:
    """How long the user lets a search take. Without that, no clock is read."""
    if settings.time_limit is not None or SECONDS_VARIABLE not in os.environ:
        return settings.time_limit
    return max(number_setting(SECONDS_VARIABLE, 0), 0)


class Budget:
    """That of one search, from now on."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._seconds = settings, seconds(settings)
        self._started, self._spent, self._work = time.perf_counter(), 0.0, WORK * settings.effort
        self.ending = OUT_OF_WORK if self._seconds is None else OUT_OF_TIME

    def spend(self, work: float) -> None:
        """Count some work."""
        self._spent += work

    def lasts(self, share: float = 1) -> bool:
        """Whether less than this share has been spent."""
        if self._seconds is None:
            return self._spent < share * self._work
        return time.perf_counter() - self._started < share * self._seconds

    def has_time_for(self, work: float) -> bool:
        """Whether work that cannot be cut short would fit into the user's time, by a rough rate."""
        return self.seconds_left is None or work / WORK * USUAL_SECONDS <= self.seconds_left

    def affords(self, work: float) -> bool:
        """The same, or with no time limit, whether it fits into the work that is left."""
        return (
            self.has_time_for(work)
            if self._seconds is not None
            else self._spent + work <= self._work
        )

    @property
    def seconds_left(self) -> float | None:
        """Of the user's time, if there is a limit on that."""
        if self._seconds is None:
            return None
        return max(self._seconds - time.perf_counter() + self._started, 0.0)

    def search(self, solver: Highs) -> str:
        """Let HiGHS search for integers with what is left, and return its status."""
        rows, options = SEARCH_COST * max(solver.getNumRow(), LEAST_ROWS), self._settings.options
        is_counted = self._seconds is None and not {"time_limit", "mip_max_nodes"} & set(options)
        if is_counted:
            nodes = (self._work - self._spent) / (rows * NODE_ITERATIONS)
            solver.setOptionValue("mip_max_nodes", max(int(nodes), 1))
        elif self.seconds_left is not None and "time_limit" not in options:
            solver.setOptionValue("time_limit", solver.getRunTime() + self.seconds_left)
        status = highs.run(solver, self._settings.persist, may_be_long=True)
        self.spend(rows * solver.getInfo().simplex_iteration_count)
        return OUT_OF_WORK if status == CUT_SHORT and is_counted else status
