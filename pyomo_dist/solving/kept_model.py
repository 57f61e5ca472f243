"""One model that serves many snapshots, whose loads, generation and prices differ."""

from dataclasses import replace

from ..circuit.schedule import Schedule
from ..modelling.builder import build_model, reschedule
from ..modelling.problem import Problem
from .models import make_plain
from .optimiser import Optimiser
from .stopwatch import Stopwatch


class KeptModel:
    """A problem's model, which is built again only where it cannot be changed."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._optimiser: Optimiser | None = None

    def optimiser(self, schedule: Schedule, watch: Stopwatch) -> Optimiser:
        """The optimiser, ready to solve for this schedule."""
        kept, self._optimiser = self._optimiser, None  # an error may leave it half changed
        with watch("build"):
            changed = reschedule(kept.model, schedule) if kept else None
        if kept is None or changed is None:
            with watch("build"):
                model = make_plain(build_model(replace(self._problem, schedule=schedule), ()))
            kept = Optimiser(model, self._problem.options, watch)
        else:
            kept.resume(changed, watch)
        self._optimiser = kept
        return kept
