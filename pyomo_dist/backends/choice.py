"""Choosing a solver for a program, and not taking its word for the answer."""

import os
from typing import Any

from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from ..errors import InputError, Unsupported, unknown
from . import conic, ipopt_executable
from .matrices import Matrices, Outcome

RESIDUAL_TOLERANCE = 1e-7
IPOPT_OPTIONS = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 1e-10,
    "mu_strategy": "adaptive",
    "max_iter": 500,
}
Solver = str | os.PathLike[str] | None


def run(program: Matrices, solver: Solver = None) -> Outcome:
    """Solve, and load the answer into the model. 'optimal' means that its residuals hold too.

    By default linear programs go to HiGHS, and all others to Ipopt.
    """
    outcome = _dispatch(program, None if solver is None else os.fspath(solver))
    if outcome.status == "optimal" and outcome.x is not None:
        program.load(outcome.x)
        residual, where = program.worst_residual()
        if not residual <= (conic.RESIDUAL_TOLERANCE if program.cones else RESIDUAL_TOLERANCE):
            outcome.status = "failed"
            outcome.message = f"it claimed success, but {where} is off by {residual:.1e}"
    return outcome


def warm_up() -> None:
    """Load the solvers' libraries, so that a timed solve does not pay for it."""
    from . import highs  # noqa: F401

    if not ipopt_executable.find():
        import casadi

        from . import ipopt_wheel  # noqa: F401

        casadi.has_nlpsol("ipopt")


def _dispatch(program: Matrices, solver: str | None) -> Outcome:
    named = solver and solver.lower()
    if program.cones:
        if named not in (None, "clarabel"):
            raise Unsupported(f"{solver} has no cones; leave the solver out, for Clarabel")
        return conic.solve(program, program.cones(program.model))
    if named == "highs" or (solver is None and (program.is_linear or program.integer.any())):
        from . import highs, integers

        if program.is_linear:
            return (integers if program.integer.any() else highs).solve(program)
        if program.is_quadratic and program.integer.any():
            from . import outer_approximation

            return outer_approximation.solve(program, lambda fixed: _ipopt(fixed, None))
        if program.integer.any():
            raise Unsupported(
                "taps, capacitor steps and volt-var curves are integers in a linear model, and "
                "this one has limits that are not linear; use lindist3flow, taylor or ac-d-e"
            )
        raise Unsupported(
            "HiGHS cannot solve this problem, which is not linear; use solver 'ipopt'"
        )
    if solver is None or named == "ipopt":
        path = ipopt_executable.find()
    elif os.path.dirname(solver):
        path = ipopt_executable.require(solver, "the solver is")
    else:
        raise InputError(unknown("solver", solver, ["highs", "ipopt"]) + " (or Ipopt's path)")
    if program.integer.any():
        raise Unsupported("Ipopt cannot solve this problem, which has integers; use solver 'highs'")
    return _ipopt(program, path)


def _ipopt(program: Matrices, path: str | None) -> Outcome:
    if path:
        return ipopt_executable.solve(program, path, IPOPT_OPTIONS)
    from . import ipopt_wheel

    return ipopt_wheel.solve(program, IPOPT_OPTIONS)


@SolverFactory.register("pyomo_dist.ipopt", doc="Ipopt, wherever pyomo-dist finds it")
class PyomoIpopt:
    """Ipopt as a Pyomo solver, for any continuous model: SolverFactory('pyomo_dist.ipopt')."""

    def available(self, exception_flag: bool = False) -> bool:
        """Always, as the casadi wheel is a dependency."""
        return True

    def solve(self, model: Any) -> SolverResults:
        """Solve, and load the solution if there is one."""
        outcome = run(Matrices(model), "ipopt")
        results = SolverResults()
        ending = {"failed": "error"}.get(outcome.status, outcome.status)
        results.solver.termination_condition = TerminationCondition(ending)
        results.solver.status = SolverStatus.ok if ending == "optimal" else SolverStatus.warning
        results.solver.message = outcome.message
        return results
