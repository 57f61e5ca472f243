"""Replaying a solution in exact AC, which makes it a Result."""

from dataclasses import replace

from ..circuit.state import projected
from ..errors import NotConverged, warn
from ..modelling.registry import EXACT
from ..powerflow.steps import solve_steps
from ..results.result import Result
from ..results.solution import Solution
from .stopwatch import Stopwatch

AGREEMENT_PU = 1e-4  # far above solver error, and far below the gap to another solution


def checked(solution: Solution, watch: Stopwatch) -> Result:
    """The result with its check. An exact model must agree with the numerical power flow."""
    with watch("check"):
        try:
            exact = solve_steps(solution.circuit, solution.schedule)
        except NotConverged as problem:
            if solution.formulation == EXACT:
                raise NotConverged(
                    f"the solver's answer could not be confirmed: {problem}"
                ) from None
            warn(f"the {solution.formulation} answer does not hold in exact AC: {problem}")
            exact = None
        if solution.simplified:
            states = [projected(state, solution.circuit) for state in solution.states]
            solution = replace(solution, states=states, simplified=False)
        result = Result(solution, exact, watch.seconds)
    if (
        solution.formulation == EXACT
        and (error := result.check.max_vm_error_pu or 0) > AGREEMENT_PU
    ):
        raise NotConverged(
            f"the solver stopped at a low-voltage solution, {error:.2g} pu from the one that the "
            "network would run at; raise v_min"
        )
    return result
