"""Pyomo's three interfaces to solvers: the classic one, APPSI, and `contrib.solver`.

Each function solves a model, loads the solver's point if it has one, and says how it ended.
"""

import logging
import math
from collections.abc import Mapping
from typing import NamedTuple

from pyomo.common.log import LoggingIntercept
from pyomo.core.base.constraint import ConstraintData

from ..errors import InputError
from ..formulations.base import Model
from .settings import Settings

Solver = Model  # Pyomo's solvers share no base class


class Ending(NamedTuple):
    """Pyomo's termination condition, whether a point was loaded, and the duals if there are any."""

    condition: str
    has_point: bool
    duals: Mapping[ConstraintData, float]


def solve(solver: Solver, model: Model, settings: Settings, wants_duals: bool) -> Ending:
    """By whichever interface the solver has."""
    bases = {f"{base.__module__}.{base.__name__}" for base in type(solver).__mro__}
    if not any("Legacy" in name for name in bases):
        if "pyomo.contrib.appsi.base.Solver" in bases:
            return _appsi(solver, model, settings, wants_duals)
        if any(name.startswith("pyomo.contrib.solver.") for name in bases):
            return _contrib(solver, model, settings, wants_duals)
    return _classic(solver, model, settings)


def _classic(solver: Solver, model: Model, settings: Settings) -> Ending:
    keywords: dict[str, object] = {"tee": settings.tee, "load_solutions": False}
    if settings.options:
        keywords["options"] = dict(settings.options)
    if settings.time_limit is not None:
        keywords["timelimit"] = max(math.ceil(settings.time_limit), 1)
    if hasattr(solver, "set_instance") and "persistent" in str(getattr(solver, "name", "")):
        solver.set_instance(model)
    results = solver.solve(model, **keywords)
    condition = str(results.solver.termination_condition)
    has_point = len(results.solution) > 0 and str(results.solver.status) != "error"
    if has_point := has_point and not any(word in condition for word in ("nfeasible", "nbounded")):
        with LoggingIntercept(level=logging.CRITICAL):
            model.solutions.load_from(results)
        model.solutions.clear()
    return Ending(condition, has_point, dict(model.dual.items()))


def _appsi(solver: Solver, model: Model, settings: Settings, wants_duals: bool) -> Ending:
    own = f"{type(solver).__name__.lower()}_options"
    if settings.options and not hasattr(solver, own):
        raise InputError(f"solver_options: set them on the {type(solver).__name__} object itself")
    config, options = solver.config, getattr(solver, own, {})
    before = dict(options)
    solver.config = config(config.value() | {"load_solution": False})
    solver.config.stream_solver |= settings.tee
    if settings.time_limit is not None:
        solver.config.time_limit = settings.time_limit
    options.update(settings.options)
    try:
        results = solver.solve(model)
    finally:
        solver.config = config
        options.clear()
        options.update(before)
    return _loaded(results, results.best_feasible_objective is not None, wants_duals)


def _contrib(solver: Solver, model: Model, settings: Settings, wants_duals: bool) -> Ending:
    keywords: dict[str, object] = {"tee": settings.tee}
    if settings.options:
        keywords["solver_options"] = dict(settings.options)
    if settings.time_limit is not None:
        keywords["time_limit"] = settings.time_limit
    results = solver.solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **keywords
    )
    return _loaded(results, results.solution_status.name in ("optimal", "feasible"), wants_duals)


def _loaded(results: Solver, has_point: bool, wants_duals: bool) -> Ending:
    condition, duals = results.termination_condition.name, {}
    if has_point:
        results.solution_loader.load_vars()
        if wants_duals and condition in ("optimal", "convergenceCriteriaSatisfied"):
            try:
                duals = results.solution_loader.get_duals()
            except NotImplementedError:
                duals = {}
    return Ending(condition, has_point, duals)
