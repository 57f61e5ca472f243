"""One model that serves many snapshots or steps, whose loads, generation and prices differ."""

from ..modelling.builder import build_model, reschedule
from ..modelling.limits import near_limits
from ..modelling.problem import Problem
from .direct import Optimiser
from .models import make_plain
from .timer import Timer


class KeptModel:
    """The model of problems that differ only in their schedules. It is changed where it can be."""

    def __init__(self) -> None:
        self._optimiser: Optimiser | None = None

    def optimiser(self, problem: Problem, timer: Timer) -> Optimiser:
        """The optimiser, ready to solve this problem."""
        kept, self._optimiser = self._optimiser, None  # an error may leave it half changed
        schedule = problem.schedule
        with timer("build"):
            is_alike = kept and len(schedule) == len(kept.model.STEPS) == 1 and not schedule.charge
            changed = reschedule(kept.model, schedule) if kept and is_alike else None
        if kept is None or changed is None:
            with timer("build"):
                lazy = near_limits(problem) if problem.objective else ()
                model = make_plain(build_model(problem, lazy))
            kept = Optimiser(model, problem.options, timer)
        else:
            kept.options = problem.options
            kept.resume(changed, timer)
        self._optimiser = kept
        return kept
