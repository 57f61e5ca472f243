"""An OPF for many scenarios: one model, whose parameters change from one to the next."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..circuit.assembly import assemble
from ..circuit.circuit import BASE_KVA, Circuit
from ..circuit.islands import real_source_links
from ..circuit.legs import INJECTIONS
from ..circuit.state import State
from ..errors import CaseWarning, InputError, NoSolution, unknown, warn
from ..formulations.base import Formulation
from ..modelling.devices.generators import OverRating
from ..modelling.from_options import make_problem
from ..modelling.problem import Problem
from ..modelling.size import require_room_for_batch
from ..network.network import Network
from ..opf.kept_model import KeptModel
from ..opf.solve import answer
from ..opf.timer import Timer
from ..options import SNAPSHOT_OPTIONS, Options
from ..powerflow.flows import Flows
from ..progress import counted
from ..results.result import Result
from .result import BatchResult
from .scenarios import QUANTITIES, Scenarios

FIGURES = ("objective", "exact_objective", "max_vm_error_pu", "violations")


def batch_solve(
    net: Network,
    formulation: str | Formulation = "ac-d-e",
    objective: Any = "import",
    *,
    refine: bool = False,
    solver: Any = None,
    **options: Any,
) -> BatchResult:
    """The OPF of every scenario, each started from the one before and checked in exact AC.

    Args:
        refine: repair each linear answer until it holds in exact AC, which takes several solves.
        options: the scenarios, as for `batch_power_flow`, and the options of `solve` that suit a
            snapshot. `generator_scale` and `generator_kw` set the real power that is available.
    """
    for name in set(options) - {*SNAPSHOT_OPTIONS, *QUANTITIES}:
        raise InputError(unknown("option", name, [*QUANTITIES, *SNAPSHOT_OPTIONS]))
    values = {name: options.pop(name) for name in QUANTITIES if name in options}
    problem = make_problem(
        net, formulation, Options(objective, refine=refine, solver=solver, **options)
    )
    if problem.reduction and not refine:
        warn(f"{problem.formulation.name}: {problem.reduction}")
    return solved_batch(problem, Scenarios(problem.real.circuit, values))


def solved_batch(problem: Problem, scenarios: Scenarios) -> BatchResult:
    """Gather the answers of `solve_each` into arrays."""
    circuit, count = problem.real.circuit, scenarios.count
    require_room_for_batch(circuit, count)
    flows, figures = Flows.empty(circuit, count), np.full((count, len(FIGURES)), np.nan)
    outputs, status = {}, np.full(count, "", object)
    extras = {"shed_kw": np.full(count, np.nan), "switching": np.full(count, "", object)}
    for i, found in enumerate(solve_each(problem, scenarios)):
        if isinstance(found, str):
            flows.fail(i, found)
            continue
        (state,), check = found._solution.states, found.check
        if not problem.is_switching:
            circuit = found._solution.circuit  # with the legs of any devices that `extend` injects
        elif (
            INJECTIONS in (own := found._solution.circuit.tables)
            and INJECTIONS not in circuit.tables
        ):
            circuit = replace(
                assemble(circuit.tables | {INJECTIONS: own[INJECTIONS]}), stated=circuit.stated
            )
        state = _on_whole_circuit(state, circuit) if problem.is_switching else state
        flows.put(i, state)
        outputs[i], status[i] = -BASE_KVA * state.leg_power[circuit.legs.passive :], found.status
        extras["shed_kw"][i] = found.shed["p_kw"].sum()
        extras["switching"][i] = ", ".join(
            found.switching["action"] + " " + found.switching["name"]
        )
        broken = np.nan if check.edited else len(check.violations)
        figures[i] = found.objective, check.objective, check.max_vm_error_pu, broken
    output = np.full((count, len(circuit.legs) - circuit.legs.passive), complex(np.nan, np.nan))
    for i, values in outputs.items():
        output[i] = values
    formulation = problem.formulation
    result = BatchResult(circuit, flows, scenarios.index, formulation.name, formulation.has_angles)
    result._columns = dict(zip(FIGURES, figures.T)) | {"status": status}
    if problem.is_switching or "loads" in problem.controls:
        result._columns |= extras
    result.p_kw, result.q_kvar = output.real, output.imag
    return result


def _on_whole_circuit(state: State, whole: Circuit) -> State:
    """A state with some switches open, by the nodes and legs of all. Dead nodes are NaN."""
    own = state.circuit
    voltages, powers = (
        dict(zip(own.nodes, state.voltage)),
        dict(zip(own.legs.keys, state.leg_power)),
    )
    drawn = np.array([powers.pop(key, 0) for key in whole.legs.keys], complex)
    for key, power in powers.items():  # of a delta unit that forms a wye island
        units = whole.legs.elements("generator", "storage")[key.rpartition(".")[0]]
        drawn[units] += power / len(units)
    supplied = np.zeros(len(whole.source_links), complex)
    real = len(real_source_links(own))
    supplied[:real] = state.source_power[:real]
    voltage = np.array([voltages.get(node, np.nan) for node in whole.nodes], complex)
    return replace(state, circuit=whole, voltage=voltage, leg_power=drawn, source_power=supplied)


def solve_each(problem: Problem, scenarios: Scenarios) -> Iterator[Result | str]:
    """Each scenario's checked result, or the reason that it has none."""
    if "generator_kvar" in scenarios.given:
        raise InputError("generator_kvar is a set point, which an OPF decides for itself")
    if problem.formulation.linear and not (
        problem.formulation.lossless or problem.refines or problem.is_switching
    ):
        problem = replace(problem, about=problem.operating_point)
    kept = KeptModel()
    for i in counted("scenario", range(scenarios.count)):
        rows, timer = slice(i, i + 1), Timer()
        if faults := scenarios.faults(rows):
            yield faults[0]
            continue
        schedule = scenarios.snapshot(problem.schedule, i)
        try:
            with warnings.catch_warnings(action="ignore", category=CaseWarning):
                result = answer(replace(problem, schedule=schedule), timer, kept)
            yield result if result.check.converged else str(result.check)
        except (NoSolution, OverRating) as error:
            yield " ".join(str(error).split())
