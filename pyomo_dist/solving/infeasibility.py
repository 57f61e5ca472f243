"""Finding which limits stand in the way, by letting them all give and minimising how far."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Objective, quicksum

from ..backends.choice import Solver, run
from ..backends.matrices import Matrices, Outcome
from ..circuit.limits import Limits, broken_limits, describe
from ..circuit.state import State
from ..errors import Infeasible, NotConverged
from ..formulations.base import Model
from ..modelling.limits import add_limits
from .reading import read_schedule, read_states

SCALE = 100  # to percent, so that the solvers' tolerances are small beside what gives


@contextmanager
def elastic(m: Model) -> Iterator[None]:
    """For a while, make the model's limits elastic, and its objective their total give."""
    paused: list[Any] = list(m.component_data_objects(Objective, active=True))
    paused += [m.limits] * m.limits.active
    for component in paused:
        component.deactivate()
    block = add_limits(m, m.problem, m.limits.watched, "elastic_limits", elastic=True)
    block.objective = Objective(expr=SCALE * quicksum(block.helpers.values()))
    try:
        yield
    finally:
        m.del_component(block)
        for component in paused:
            component.activate()


def explain(m: Model, solver: Solver, first: Outcome) -> None:
    """Raise the reason that a solve failed, or return with the model at a feasible point."""
    formulation = m.problem.formulation
    with elastic(m):
        outcome = run(Matrices(m), solver)
    # A search for integers that was cut short does not show that the limits cannot be met.
    if outcome.status == "optimal" and (outcome.gap is None or first.status == "infeasible"):
        require_within(
            m.problem.limits,
            read_states(m, read_schedule(m)),
            m.problem.schedule.timed,
            formulation.name,
        )
    elif outcome.status == "infeasible":
        raise Infeasible(
            f"{formulation.name} is infeasible even without voltage limits and ratings: the loads "
            "may be beyond voltage collapse, or a device's limits or an added constraint conflict"
        )
    else:
        raise NotConverged(f"{formulation.name} did not converge ({first.solver}: {first.message})")


def require_within(limits: Limits, states: list[State], timed: bool, subject: str) -> None:
    """Raise Infeasible if the states that come nearest to the limits still break them."""
    broken = broken_limits(limits, states, timed)
    if len(broken):
        count = f"{len(broken)} limits" if len(broken) > 1 else "this limit"
        lines = [f"{subject} is infeasible; at the nearest dispatch, {count} would have to give:"]
        raise Infeasible("\n  ".join(lines + describe(broken)), broken)
