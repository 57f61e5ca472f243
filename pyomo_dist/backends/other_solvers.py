"""Any solver that Pyomo knows, by name or as an object. It is handed the Pyomo model itself."""

import logging
import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.core import Reals, Suffix
from pyomo.opt import SolverFactory

from ..errors import InputError, Unsupported, unknown
from .matrices import Matrices
from .settings import OUT_OF_TIME, Outcome, Settings

WELL_KNOWN = (
    "glpk",
    "cbc",
    "scip",
    "scip_direct",
    "gurobi",
    "cplex",
    "xpress",
    "mosek",
    "knitroampl",
    "baron",
)
STATUS = dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), "optimal")
STATUS |= dict.fromkeys(("maxTimeLimit", "feasible", "intermediateNonInteger"), OUT_OF_TIME)
STATUS |= dict.fromkeys(("infeasible", "infeasibleOrUnbounded"), "infeasible")
STATUS |= {"unbounded": "unbounded"}


def _if_available(name: str) -> Any:
    import pyomo.environ  # noqa: F401  (it registers the solvers)

    with LoggingIntercept(level=logging.CRITICAL):
        solver = SolverFactory(name)
        try:
            return solver if solver.available(exception_flag=False) else None
        except (ApplicationError, PyomoException, RuntimeError):
            return None


def installed() -> list[str]:
    """Those of the well-known solvers that Pyomo finds."""
    return [name for name in WELL_KNOWN if _if_available(name)]


def find(solver: Any) -> Any:
    """The solver object for a name, or the object that was given."""
    if not isinstance(solver, str):
        if not hasattr(solver, "solve"):
            raise InputError(f"solver must be a name, a path or a Pyomo solver, not {solver!r}")
        return solver
    if found := _if_available(solver) or _if_available(solver.lower()):
        return found
    if solver.lower() in SolverFactory:
        raise InputError(
            f"solver {solver!r} is not installed; 'pyomo-dist doctor' lists those that are"
        )
    choices = ["highs", "ipopt", *installed()]
    raise InputError(unknown("solver", solver, choices) + " (or Ipopt's path)")


def name_of(solver: Any) -> str:
    """A solver's own name."""
    if isinstance(solver, str | os.PathLike):
        return os.fspath(solver)
    return str(getattr(solver, "name", type(solver).__name__))


def solve(matrices: Matrices, settings: Settings) -> Outcome:
    """Solve the model within the matrices' bounds, and read the answer into an Outcome."""
    solver, model, name = find(settings.solver), matrices.model, name_of(settings.solver)
    keywords: dict[str, Any] = {"tee": settings.tee, "load_solutions": False}
    if settings.options:
        keywords["options"] = dict(settings.options)
    if settings.time_limit is not None:
        keywords["timelimit"] = max(math.ceil(settings.time_limit), 1)
    started = time.perf_counter()
    with as_the_matrices_say(matrices) as duals:
        try:
            if hasattr(solver, "set_instance") and "persistent" in name:
                solver.set_instance(model)
            results = solver.solve(model, **keywords)
        except Exception as problem:  # each solver has its own kinds of error
            kind = "linear" if matrices.is_linear else "nonlinear"
            raise Unsupported(
                f"{name} could not solve this {kind} problem: {' '.join(str(problem).split())}"
            ) from problem
        ending = str(results.solver.termination_condition)
        outcome = Outcome(STATUS.get(ending, "failed"), ending, name)
        outcome.seconds = time.perf_counter() - started
        if outcome.status in ("optimal", OUT_OF_TIME) and len(results.solution):
            with LoggingIntercept(level=logging.CRITICAL):
                model.solutions.load_from(results)
            model.solutions.clear()
            outcome.x = matrices.start()
            if len(duals) and outcome.status == "optimal":
                outcome.duals = np.array([duals.get(row, 0.0) for row in matrices.members])
                outcome.duals *= matrices.sense
    return outcome


@contextmanager
def as_the_matrices_say(matrices: Matrices) -> Iterator[Any]:
    """For a while, give the model a suffix for duals, and the integers that the matrices have."""
    model, usual = matrices.model, matrices.model.component("dual")
    eased = [
        (variable, variable.domain, variable.bounds, k)
        for k, variable in enumerate(matrices.variables)
        if not (matrices.integer[k] or variable.fixed or variable.is_continuous())
    ]
    for variable, _, _, k in eased:
        variable.domain, variable.bounds = Reals, (matrices.lower[k], matrices.upper[k])
    if usual is not None:
        model.del_component(usual)
    model.dual = Suffix(direction=Suffix.LOCAL if matrices.integer.any() else Suffix.IMPORT)
    try:
        yield model.dual
    finally:
        model.del_component("dual")
        if usual is not None:
            model.dual = usual
        for variable, domain, bounds, _ in eased:
            variable.domain, variable.bounds = domain, bounds
