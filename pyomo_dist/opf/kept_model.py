"""One model that serves many snapshots or steps, whose loads, generation and prices differ."""

from dataclasses import replace

from ..circuit.schedule import Schedule
from ..modelling.builder import build_model, reschedule
from ..modelling.limits import limits_to_watch
from ..modelling.problem import Problem
from .direct import Optimiser
from .models import make_plain
from .timer import Timer


class KeptModel:
    """A problem's model, which is built again only where it cannot be changed."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._optimiser: Optimiser | None = None

    def optimiser(self, schedule: Schedule, timer: Timer) -> Optimiser:
        """The optimiser, ready to solve for this schedule."""
        kept, self._optimiser = self._optimiser, None  # an error may leave it half changed
        with timer("build"):
            is_alike = kept and len(schedule) == len(kept.model.STEPS) == 1 and not schedule.charge
            changed = reschedule(kept.model, schedule) if kept and is_alike else None
        if kept is None or changed is None:
            with timer("build"):
                problem = replace(self._problem, schedule=schedule)
                watched = limits_to_watch(problem) if problem.objective else ()
                model = make_plain(build_model(problem, watched))
            kept = Optimiser(model, self._problem.options, timer)
        else:
            kept.resume(changed, timer)
        self._optimiser = kept
        return kept
