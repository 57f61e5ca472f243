"""An OPF for many scenarios, from one model whose parameters differ between them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..circuit.assembly import assemble
from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.islands import real_source_links
from ..circuit.legs import INJECTIONS
from ..circuit.state import State, States, blocks, projected
from ..errors import InputError, NoSolution, Unsupported, quietly, unknown, warn
from ..formulations.base import Formulation
from ..modelling.devices.output_ranges import OverRating
from ..modelling.from_options import make_problem
from ..modelling.objectives import measure_each
from ..modelling.problem import Problem
from ..modelling.quantities import Numbers
from ..modelling.size import require_room_for_batch
from ..network.network import Network
from ..opf.arrays.answers import Answers
from ..opf.arrays.route import Arrays
from ..opf.kept_model import KeptModel
from ..opf.solve import answer
from ..opf.timer import Timer
from ..options import SNAPSHOT_OPTIONS, ObjectiveLike, Options
from ..powerflow.flows import Flows
from ..powerflow.steps import kernel_pays, try_steps
from ..progress import counted
from ..results.check import errors_by_step
from ..results.result import Result
from ..results.solution import ARRAYS, GENERAL
from ..scenarios.values import QUANTITIES, Scenarios
from .result import BatchResult

FIGURES = ("objective", "exact_objective", "max_vm_error_pu", "violations")


def batch_solve(
    net: Network,
    formulation: str | Formulation = "ac-d-e",
    objective: ObjectiveLike = "import",
    *,
    refine: bool = False,
    solver: object = None,
    **options: Any,
) -> BatchResult:
    """The OPF of every scenario, each checked in exact AC.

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
    if not refine:
        for note in problem.reduction_notes:
            warn(note)
    return solved_batch(problem, Scenarios(problem.real.circuit, values))


def solved_batch(problem: Problem, scenarios: Scenarios) -> BatchResult:
    """The answers as arrays if they can be had so, and the rest one at a time."""
    if "generator_kvar" in scenarios.given:
        raise InputError("generator_kvar is a set point, which an OPF decides for itself")
    require_room_for_batch(problem.real.circuit, scenarios.count)
    problem = _about_the_case(problem)
    found, faults = _Gathered(problem, scenarios.count), scenarios.faults(slice(None))
    with suppress(Unsupported):
        whole = replace(problem, schedule=scenarios.snapshots(problem.schedule, slice(None)))
        Arrays(whole).each(found.put_block)
    kept, left = KeptModel(), np.flatnonzero(found.route != ARRAYS).tolist()
    for i in counted("scenario", [i for i in left if i not in faults]):
        schedule = scenarios.snapshots(problem.schedule, slice(i, i + 1))
        try:
            with quietly():
                result = answer(replace(problem, schedule=schedule), Timer(), kept)
        except (NoSolution, OverRating) as error:
            found.fail(i, " ".join(str(error).split()))
        else:
            found.put(i, result)
    for i, fault in faults.items():
        found.fail(i, fault)
    return found.result(scenarios.index)


def _about_the_case(problem: Problem) -> Problem:
    """A model that is linearised at an operating point keeps the case's own in every scenario."""
    formulation = problem.formulation
    if formulation.linear and not (formulation.lossless or problem.refines or problem.is_switching):
        return replace(problem, about=problem.operating_point)
    return problem


def suits_arrays(problem: Problem) -> bool:
    """Whether a batch of this problem can go as arrays."""
    with suppress(Unsupported):
        return bool(Arrays(_about_the_case(problem)))
    return False


class _Gathered:
    """The answers so far, with a row for each scenario."""

    def __init__(self, problem: Problem, count: int) -> None:
        self._problem, self._circuit = problem, problem.real.circuit
        self._flows = Flows.empty(self._circuit, count)
        self._figures = np.full((count, len(FIGURES)), np.nan)
        self._outputs: list[tuple[Array | int, Array]] = []
        self._status, self._switching = np.full((2, count), "", object)
        self._shed_kw, self.route = np.full(count, np.nan), np.full(count, GENERAL, object)
        self._uses_kernel = kernel_pays(self._circuit, count, 1)

    def put_block(self, rows: slice, answers: Answers) -> None:
        """Check a block's answers in exact AC, and store those that have a power flow there."""
        solution, real = answers.solution, self._problem.real
        (block,) = blocks(solution.states)
        block = projected(block, real.circuit) if solution.simplified else block
        exact, has_flow = block, answers.solved
        if not solution.is_exact:
            exact, has_flow = try_steps(real.circuit, solution.schedule, self._uses_kernel)
        good = np.flatnonzero(answers.solved & has_flow)
        replay = States([exact])
        with np.errstate(all="ignore"):
            figures = (
                solution.objective_by_step,
                measure_each(Numbers(replace(real, schedule=solution.schedule), replay, {})),
                errors_by_step(States([block]), replay)[:, 0],
                real.limits.count(exact),
            )
        places = rows.start + good
        self._figures[places] = np.column_stack(figures)[good]
        self._status[places], self.route[places] = "optimal", ARRAYS
        self._put_states(places, block[good])

    def put(self, i: int, found: Result) -> None:
        """Store one scenario's result."""
        (state,), check, own = found._solution.states, found.check, found._solution.circuit
        if not check.converged:
            self.fail(i, str(check))
            return
        if not self._problem.is_switching:
            self._circuit = own  # with the legs of any devices that `extend` injects
        else:
            if INJECTIONS in own.tables and INJECTIONS not in self._circuit.tables:
                tables = self._circuit.tables | {INJECTIONS: own.tables[INJECTIONS]}
                self._circuit = replace(assemble(tables), stated=self._circuit.stated)
            state = _on_whole_circuit(state, self._circuit)
        self._put_states(i, state)
        self._status[i], self._shed_kw[i] = found.status, found.shed["p_kw"].sum()
        self._switching[i] = ", ".join(found.switching["action"] + " " + found.switching["name"])
        broken = np.nan if check.edited else len(check.violations)
        self._figures[i] = found.objective, check.objective, check.max_vm_error_pu, broken

    def _put_states(self, places: Array | int, state: State) -> None:
        self._flows.put(places, state)
        output = -BASE_KVA * state.leg_power[..., self._circuit.legs.passive :]
        self._outputs.append((places, output))

    def fail(self, i: int, reason: str) -> None:
        """Mark one scenario as failed."""
        self._flows.fail(i, reason)
        self._figures[i], self._status[i], self.route[i] = np.nan, "", GENERAL

    def result(self, index: pd.Index) -> BatchResult:
        """Them all."""
        problem, legs, nothing = self._problem, self._circuit.legs, complex(np.nan, np.nan)
        name, has_angles = problem.formulation.name, problem.formulation.has_angles
        result = BatchResult(self._circuit, self._flows, index, name, has_angles)
        output = np.full((len(index), len(legs) - legs.passive), nothing)
        for places, values in self._outputs:
            output[places] = values
        output[~result.converged] = nothing
        result.p_kw, result.q_kvar = output.real, output.imag
        result._columns = dict(zip(FIGURES, self._figures.T))
        result._columns |= {"status": self._status}
        if problem.is_switching or "loads" in problem.controls:
            result._columns |= {"shed_kw": self._shed_kw, "switching": self._switching}
        result._columns["route"] = self.route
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
