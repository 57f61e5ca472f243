"""Any solver that Pyomo knows, by name or as an object. It is handed the Pyomo model itself."""

import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.core import Reals, Suffix
from pyomo.opt import SolverFactory

from ..errors import InputError, Unsupported, unknown
from . import pyomo_interfaces
from .matrices import Matrices
from .pyomo_interfaces import Solver
from .settings import CUT_SHORT, OUT_OF_TIME, Outcome, Settings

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
OPTIMAL = ("optimal", "locallyOptimal", "globallyOptimal", "convergenceCriteriaSatisfied")
INFEASIBLE = ("infeasible", "infeasibleOrUnbounded", "provenInfeasible", "locallyInfeasible")
STATUS = dict.fromkeys(OPTIMAL, "optimal") | dict.fromkeys(INFEASIBLE, "infeasible")
STATUS |= {"unbounded": "unbounded", "maxTimeLimit": OUT_OF_TIME}
LIMITED = ("feasible", "intermediateNonInteger", "maxIterations", "iterationLimit")
OTHERS_GAP = 1e-4  # the gap at which most solvers stop unless they are told otherwise
GAPS = re.compile("gap|ratio", re.IGNORECASE)  # in the names of the options that set one


def _if_available(name: str) -> Solver:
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


def find(solver: object) -> Solver:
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


def name_of(solver: object) -> str:
    """A solver's own name."""
    if isinstance(solver, str | os.PathLike):
        return os.fspath(solver)
    return str(getattr(solver, "name", type(solver).__name__))


def solve(matrices: Matrices, settings: Settings) -> Outcome:
    """Solve the model within the matrices' bounds, and read the answer into an Outcome."""
    solver, model, name = find(settings.solver), matrices.model, name_of(settings.solver)
    started = time.perf_counter()
    with as_the_matrices_say(matrices):
        try:
            ending = pyomo_interfaces.solve(solver, model, settings, not matrices.integer.any())
        except InputError:
            raise
        except Exception as problem:  # each solver has its own kinds of error
            kind = "linear" if matrices.is_linear else "nonlinear"
            raise Unsupported(
                f"{name} could not solve this {kind} problem: {' '.join(str(problem).split())}"
            ) from problem
    outcome = Outcome(STATUS.get(ending.condition, "failed"), ending.condition, name)
    outcome.seconds = time.perf_counter() - started
    if outcome.status == "failed" and (ending.has_point or ending.condition in LIMITED):
        is_late = settings.time_limit is not None and outcome.seconds >= settings.time_limit
        outcome.status = OUT_OF_TIME if is_late else CUT_SHORT
    if ending.has_point:
        outcome.x = matrices.start()
        if ending.duals and outcome.status == "optimal":
            duals = [ending.duals.get(row, 0.0) for row in matrices.members]
            outcome.duals = matrices.sense * np.array(duals)
    gaps = (value for option, value in settings.options.items() if GAPS.search(option))
    if outcome.status == "optimal" and matrices.integer.any() and any(map(_is_wide, gaps)):
        outcome.gap, outcome.stopped = np.inf, CUT_SHORT  # which some solvers call optimal
    return outcome


def _is_wide(gap: object) -> bool:
    return isinstance(gap, int | float) and gap > OTHERS_GAP


@contextmanager
def as_the_matrices_say(matrices: Matrices) -> Iterator[None]:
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
        yield
    finally:
        model.del_component("dual")
        if usual is not None:
            model.dual = usual
        for variable, domain, bounds, _ in eased:
            variable.domain, variable.bounds = domain, bounds
