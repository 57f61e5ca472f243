"""A problem's checked answer, by whichever way its options ask for."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from pyomo.common.gc_manager import PauseGC

from ..circuit.islands import formers
from ..errors import Infeasible, some
from ..modelling.problem import Problem
from ..progress import showing
from ..results.result import Result
from .check import checked
from .horizon import solve_horizon
from .infeasibility import require_within
from .kept_model import KeptModel
from .local_controls import answer_with_controls
from .switching.search import answer_with_switches
from .timer import Timer


def answer(problem: Problem, timer: Timer, kept: KeptModel | None = None) -> Result:
    """Raises Infeasible, with the nearest answer, unless the limits are soft."""
    with showing(), _naming_islands(problem):
        if problem.is_switching:
            result = answer_with_switches(problem, lambda switched: answer(switched, timer))
        elif problem.options.local_controls:
            result = answer_with_controls(problem, timer)
        else:  # a snapshot's model lasts until it is checked, so there is no garbage to look for
            with PauseGC() if len(problem.schedule) == 1 else nullcontext():
                result = checked(solve_horizon(problem, timer, kept), timer)
    if not problem.options.soft_limits:
        require_within(
            result, "in exact AC, the problem" if problem.refines else result.formulation
        )
    return result


@contextmanager
def _naming_islands(problem: Problem) -> Iterator[None]:
    """A unit's own limits never give, so an island that is too heavy has no nearest answer."""
    try:
        yield
    except Infeasible as error:
        units = problem.real.circuit.derived(formers)
        if error.nearest is not None or not units or problem.is_switching:
            raise
        raise Infeasible(
            f"the island of {some(map(repr, units))} may need more than that unit's kVA, power or "
            f"energy; with the objective 'shedding', loads may be left out. Otherwise: {error}"
        ) from None
