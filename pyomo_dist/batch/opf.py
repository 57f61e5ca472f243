"""An OPF for many scenarios: one model, whose parameters change from one to the next."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.choice import Solver
from ..circuit.circuit import BASE_KVA
from ..errors import CaseWarning, InputError, NoSolution, unknown
from ..formulations.base import Formulation
from ..modelling.builder import build_model, reschedule
from ..modelling.from_options import pose
from ..modelling.generators import OverRating, real_range
from ..modelling.problem import Problem
from ..network.network import Network
from ..results.result import Result
from ..solving.checking import checked
from ..solving.optimiser import Optimiser
from ..solving.refinement import refine as refined
from ..solving.stopwatch import Stopwatch
from .flows import Flows
from .result import BatchResult
from .scenarios import QUANTITIES, Scenarios

OPTIONS = ("v_min", "v_max", "ratings", "unbalance_max_pct", "controls", "extend", "as_published")


def batch_solve(
    net: Network,
    formulation: str | Formulation = "ac-d-e",
    objective: Any = "import",
    *,
    refine: bool = False,
    solver: Solver = None,
    **options: Any,
) -> BatchResult:
    """The OPF of every scenario, each started from the one before and checked in exact AC.

    Args:
        refine: repair each linear answer until it holds in exact AC, which takes several solves.
        options: the scenarios, as for `batch_power_flow`, and the limits and controls of `solve`.
            `generator_scale` and `generator_kw` set the real power that is available.
    """
    for name in set(options) - {*OPTIONS, *QUANTITIES}:
        raise InputError(unknown("option", name, [*QUANTITIES, *OPTIONS, "refine", "solver"]))
    posing = {name: options.pop(name) for name in OPTIONS if name in options}
    problem = pose(net, formulation, objective, **posing)
    return solved_batch(problem, Scenarios(problem.real.circuit, options), solver, refine)


def solved_batch(
    problem: Problem, scenarios: Scenarios, solver: Solver, refine: bool
) -> BatchResult:
    """Gather the answers of `solve_each` into arrays."""
    circuit, count = problem.real.circuit, scenarios.count
    flows, active = Flows.empty(circuit, count), slice(circuit.legs.passive, None)
    output = np.full((count, len(circuit.legs.power[active])), complex(np.nan, np.nan))
    names = ("objective", "exact_objective", "max_vm_error_pu", "violations")
    figures = np.full((count, len(names)), np.nan)
    for i, answer in enumerate(solve_each(problem, scenarios, solver, refine)):
        if isinstance(answer, str):
            flows.fail(i, answer)
            continue
        (state,), check = answer._solution.states, answer.check
        flows.put(i, state)
        output[i] = -BASE_KVA * state.leg_power[active]
        figures[i] = answer.objective, check.objective, check.max_vm_error_pu, len(check.violations)
    formulation = problem.formulation
    result = BatchResult(circuit, flows, scenarios.index, formulation.name, formulation.has_angles)
    result._columns, result.p_kw, result.q_kvar = (
        dict(zip(names, figures.T)),
        output.real,
        output.imag,
    )
    return result


def solve_each(
    problem: Problem, scenarios: Scenarios, solver: Solver, refine: bool
) -> Iterator[Result | str]:
    """Each scenario's checked result, or the reason that it has none."""
    if "generator_kvar" in scenarios.given:
        raise InputError("generator_kvar is a set point, which an OPF decides for itself")
    legs = problem.circuit.legs
    most_kw = np.array([real_range(row)[1] for row in legs.row[legs.passive :]])
    if problem.formulation.linear and not problem.formulation.lossless:
        problem = replace(problem, about=(problem.schedule, problem.operating_point))
    optimiser = None
    for i in range(scenarios.count):
        rows, watch = slice(i, i + 1), Stopwatch()
        if faults := scenarios.faults(rows):
            yield faults[0]
            continue
        schedule = replace(
            problem.schedule,
            power=scenarios.power(rows),
            source_scale=scenarios.source_scale(rows),
            available=scenarios.available(rows, most_kw),
        )
        try:
            with watch("build"):
                changed = reschedule(optimiser.model, schedule) if optimiser else None
                if optimiser is None or changed is None:
                    model = build_model(replace(problem, schedule=schedule), watched=())
            if optimiser is None or changed is None:
                optimiser = Optimiser(model, solver, watch)
            else:
                optimiser.resume(changed, watch)
            with warnings.catch_warnings(action="ignore", category=CaseWarning):
                result = refined(optimiser) if refine else checked(optimiser.solve(), watch)
            yield result if result.check.converged else str(result.check)
        except (NoSolution, OverRating) as error:
            optimiser = None if isinstance(error, OverRating) else optimiser
            yield " ".join(str(error).split())
