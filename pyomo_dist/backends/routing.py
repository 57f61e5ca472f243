"""Choosing a solver for a model, and not taking its word for the answer."""

import os
from dataclasses import replace
from functools import partial

import numpy as np
from pyomo.core import Suffix
from pyomo.opt import Solution, SolverFactory, SolverResults, SolverStatus, TerminationCondition

from ..circuit.circuit import Array
from ..errors import Unsupported
from ..formulations.base import Model
from ..options import Setting
from . import conic, ipopt_executable, other_solvers
from .matrices import Matrices
from .settings import STOPS, Outcome, Settings

RESIDUAL_TOLERANCE = 1e-7
OTHERS_TOLERANCE = 1e-6  # of a row's terms; other solvers are looser, and some write few digits
IPOPT_OPTIONS: dict[str, Setting] = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 1e-10,
    "mu_strategy": "adaptive",
    "max_iter": 500,
}
# Ipopt's tolerance is absolute. It scales a steep objective down to this slope, but none up.
IPOPT_SLOPE = 100
FIRST_TRY: dict[str, Setting] = {"expect_infeasible_problem": "yes", "max_iter": 100}
IPOPTS = ("ipopt", "pyomo_dist.ipopt")


def run(matrices: Matrices, settings: Settings) -> Outcome:
    """Solve, and load the answer into the model. 'optimal' means that its residuals hold too.

    By default linear programs go to HiGHS, and all others to Ipopt. If it stops early at a feasible
    point, that is 'optimal' too, but has a gap.
    """
    outcome = _dispatch(matrices, settings)
    if outcome.status in ("optimal", *STOPS) and outcome.x is not None:
        matrices.load(outcome.x)
        ours = is_direct(settings)
        residual, where = matrices.worst_residual(relative=not ours)
        tolerance = RESIDUAL_TOLERANCE if ours else OTHERS_TOLERANCE
        holds = residual <= (conic.RESIDUAL_TOLERANCE if matrices.cones else tolerance)
        if outcome.status in STOPS and holds:
            stopped = outcome.status
            return replace(outcome, status="optimal", gap=np.inf, stopped=stopped, duals=None)
        if outcome.status == "optimal" and not holds:
            outcome.status = "failed"
            outcome.message = f"it claimed success, but {where} is off by {residual:.1e}"
    return outcome


def is_direct(settings: Settings) -> bool:
    """Whether the solver is one of those that we hand matrices to, and not the Pyomo model."""
    if settings.name is None:
        return settings.solver is None
    return settings.name.lower() in ("highs", "clarabel", *IPOPTS) or bool(
        os.path.dirname(settings.name)
    )


def warm_up() -> None:
    """Load the solvers' libraries, so that a timed solve does not pay for it."""
    from . import highs  # noqa: F401

    if not ipopt_executable.find():
        import casadi

        from . import ipopt_wheel  # noqa: F401

        casadi.has_nlpsol("ipopt")


def _dispatch(matrices: Matrices, settings: Settings) -> Outcome:
    """Hand the program to the solver that was named, or to the one that fits its kind."""
    from . import highs
    from .mip import linearised_search, milp, outer_approximation

    named, has_integers = (settings.name or "").lower(), matrices.integer.any()
    if matrices.cones or named == "clarabel":
        if not matrices.cones or not (settings.solver is None or named == "clarabel"):
            raise Unsupported("only Clarabel takes the conic formulations, and it takes no other")
        return conic.solve(matrices, matrices.cones(matrices.model), settings)
    if not is_direct(settings):
        other = partial(other_solvers.solve, settings=settings)
        if has_integers and "ipopt" in other_solvers.name_of(settings.solver).lower():
            return linearised_search.solve(matrices, replace(settings, options={}), other)
        return _with_duals(matrices, other(matrices))
    may_use_highs = settings.solver is None or named == "highs"
    if matrices.is_linear and may_use_highs:
        return (milp if has_integers else highs).solve(matrices, settings)
    if named == "highs" and not (has_integers and matrices.is_quadratic):
        raise Unsupported(
            "HiGHS cannot solve this problem, which is not linear; use solver 'ipopt'"
        )
    if not has_integers:
        return _ipopt(matrices, settings)
    for_highs = highs.own_part(settings)
    rest = {
        name: value for name, value in settings.options.items() if name not in for_highs.options
    }
    continuous = partial(_ipopt, settings=replace(settings, options=rest, time_limit=None))
    search = outer_approximation if matrices.is_quadratic else linearised_search
    return search.solve(matrices, for_highs, continuous)


def _with_duals(matrices: Matrices, outcome: Outcome) -> Outcome:
    """If a solver gave none, those of the same optimum with its integers held, from our own."""
    if outcome.status != "optimal" or outcome.x is None or outcome.duals is not None:
        return outcome
    held = _dispatch(matrices.with_integers_at(outcome.x[matrices.integer].round()), Settings())
    if held.status != "optimal" or held.x is None or matrices.nonlinear:
        return outcome
    theirs, ours = (matrices.rows_at(x)[-1] for x in (outcome.x, held.x))
    agrees = np.isclose(theirs, ours, rtol=1e-5, atol=OTHERS_TOLERANCE)
    return replace(outcome, duals=held.duals) if agrees else outcome


def _ipopt(matrices: Matrices, settings: Settings) -> Outcome:
    if settings.name and os.path.dirname(settings.name):
        path: str | None = ipopt_executable.require(settings.name, "the solver is")
    else:
        path = ipopt_executable.find()
    options = IPOPT_OPTIONS | ({} if settings.persist else FIRST_TRY)
    if 0 < (size := _objective_size(matrices)) < IPOPT_SLOPE:
        options["obj_scaling_factor"] = IPOPT_SLOPE / size
    if settings.time_limit is not None:
        clock = ipopt_executable.time_option(path) if path else "max_wall_time"
        options[clock] = max(float(settings.time_limit), 1e-6)
    options |= settings.options
    if path:
        return ipopt_executable.solve(matrices, path, options, settings.tee)
    from . import ipopt_wheel

    return ipopt_wheel.solve(matrices, options, settings.tee)


def _objective_size(matrices: Matrices) -> float:
    """Its largest factor, or 0 if it has parts that are neither linear nor quadratic."""
    last = len(matrices.constant) - 1
    factors = np.append(
        matrices.linear[[-1]].data, matrices.product_values[matrices.product_rows == last]
    )
    return float(abs(factors).max(initial=0)) * all(row != last for row, _ in matrices.nonlinear)


def fill_duals(matrices: Matrices, duals: Array | None) -> None:
    """Fill in the model's suffix `dual`, if it has one that imports."""
    suffix = matrices.model.component("dual")
    if isinstance(suffix, Suffix) and suffix.import_enabled():
        suffix.clear_all_values()
        if duals is not None:
            suffix.update(zip(matrices.members, (matrices.sense * duals).tolist()))


@SolverFactory.register("pyomo_dist.ipopt", doc="Ipopt, wherever pyomo-dist finds it")
class PyomoIpopt:
    """Ipopt as a Pyomo solver, for any continuous model: SolverFactory('pyomo_dist.ipopt')."""

    name = "pyomo_dist.ipopt"

    def __init__(self, options: dict[str, Setting] | None = None) -> None:
        self.options = dict(options or {})

    def __enter__(self) -> "PyomoIpopt":
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        """Always, as the casadi wheel is a dependency."""
        return True

    def solve(
        self,
        model: Model,
        *,
        tee: bool = False,
        options: dict[str, Setting] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
    ) -> SolverResults:
        """Solve. A solution is loaded, or else is kept for `model.solutions.load_from`."""
        matrices = Matrices(model)
        for k in np.flatnonzero(matrices.integer):
            raise Unsupported(f"Ipopt cannot solve for {matrices.variables[k].name}, an integer")
        before = [variable.value for variable in matrices.variables]
        outcome = run(matrices, Settings("ipopt", self.options | (options or {}), timelimit, tee))
        results, found = SolverResults(), outcome.status == "optimal"
        ending = "error" if outcome.status == "failed" else outcome.status
        ending = "maxTimeLimit" if outcome.stopped or ending in STOPS else ending
        results.solver.termination_condition = TerminationCondition(ending)
        results.solver.status = SolverStatus.ok if ending == "optimal" else SolverStatus.warning
        results.solver.message = outcome.message
        if found and load_solutions:
            fill_duals(matrices, outcome.duals)
            return results
        if found:
            _keep_solution(results, matrices, outcome)
        for variable, value in zip(matrices.variables, before):
            variable.set_value(value, skip_validation=True)
        return results


def _keep_solution(results: SolverResults, matrices: Matrices, outcome: Outcome) -> None:
    """Put the values and duals into the results, by name."""
    solution = Solution()
    solution._cuid = False
    for variable in matrices.variables:
        solution.variable[variable.name] = {"Value": variable.value}
    for row, dual in zip(matrices.members, () if outcome.duals is None else outcome.duals.tolist()):
        solution.constraint[row.name] = {"Dual": matrices.sense * dual}
    results.solution.insert(solution)
