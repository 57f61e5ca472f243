"""Power flows for many scenarios on one network."""

from dataclasses import replace
from typing import Any

from ..circuit.circuit import Array
from ..circuit.limits import Limits
from ..circuit.state import phase_shifts
from ..errors import NotConverged, Unsupported, warn
from ..formulations.base import Formulation
from ..modelling.from_options import power_flow_problem
from ..modelling.problem import Problem
from ..modelling.registry import EXACT, find
from ..modelling.size import require_room_for_batch
from ..network.network import Network
from ..powerflow.compiled import ExactBatch
from ..powerflow.flows import Flows
from ..powerflow.local_controls import with_controls_acting
from ..progress import on_threads
from ..scenarios.values import Rows, Scenarios, scenarios_of
from .linear import LinearBatch
from .result import BatchResult

BLOCK_VALUES = 300_000  # the legs times the scenarios that a thread takes at once
SMALLEST_BLOCK = 256


def batch_power_flow(
    net: Network,
    formulation: str | Formulation = "ac-d-e",
    *,
    threads: int | None = None,
    as_published: bool = False,
    local_controls: bool = False,
    **scenarios: Any,
) -> BatchResult:
    """The power flow of every scenario. One that fails is marked, and the others go on.

    Args:
        formulation: 'ac-d-e' runs on a compiled kernel. A linear one is checked against it.
        threads: how many to use; by default one for each processor.
        local_controls: let regulators and capacitors act, each time from the case's settings.
        scenarios: any of `load_scale`, `load_kw`, `load_kvar`, `generator_scale`, `generator_kw`,
            `generator_kvar` and `source_vm_pu`. Each is an array of scenarios by elements in their
            table's order, a DataFrame with columns named for some of them, or one value for each
            scenario that all of them take.
    """
    problem = power_flow_problem(
        net, formulation, as_published=as_published, local_controls=local_controls, threads=threads
    )
    return PreparedPowerFlow(problem).run(scenarios, threads)


class PreparedPowerFlow:
    """A power flow problem that is ready for any scenarios."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        for note in problem.reduction_notes:
            warn(note)
        is_exact = problem.formulation.model is find(EXACT).model
        self._solver: Any
        if problem.options.local_controls:
            self._solver = _WithLocalControls(problem)
        else:
            self._solver = problem.circuit.derived(ExactBatch) if is_exact else LinearBatch(problem)

    def run(self, values: dict[str, Any] | Rows, threads: int | None) -> BatchResult:
        """Solve the scenarios that these values describe."""
        problem, circuit = self._problem, self._problem.real.circuit
        scenarios = scenarios_of(circuit, values)
        require_room_for_batch(circuit, scenarios.count)
        flows = exact = _solved(self._solver, problem.real.limits, scenarios, threads)
        if problem.formulation.simplifications:
            flows.voltage *= phase_shifts(problem.limits.circuit, circuit)
        has_angles = problem.formulation.has_angles
        result = BatchResult(circuit, flows, scenarios.index, problem.formulation.name, has_angles)
        if problem.formulation.name != EXACT:
            exact = _solved(circuit.derived(ExactBatch), problem.real.limits, scenarios, threads)
            errors = flows.probe_magnitudes(circuit) - exact.probe_magnitudes(circuit)
            result._columns["max_vm_error_pu"] = abs(errors).max(axis=1)
        result._columns["violations"] = exact.violations
        return result


class _WithLocalControls:
    """Exact power flows one at a time, since each may move the taps."""

    def __init__(self, problem: Problem) -> None:
        if problem.formulation.name != EXACT:
            raise Unsupported(
                f"a batch power flow in {problem.formulation.name} cannot have local_controls; "
                "use ac-d-e"
            )
        self._problem = problem

    def solve(self, power: Array, scales: Array, flows: Flows, limits: Limits) -> None:
        for i in range(len(power)):
            given = replace(self._problem.schedule, power=power[[i]], source_scale=scales[[i]])
            try:
                (state,) = with_controls_acting(self._problem.circuit, given)[1]
            except NotConverged as problem:
                flows.fail(i, str(problem))
            else:
                flows.put(i, state)
                flows.violations[i] = limits.count(state)


def _solved(solver: Any, limits: Limits, scenarios: Scenarios, threads: int | None) -> Flows:
    """Solve the scenarios in blocks, on threads. One with a bad value is marked as failed."""
    circuit = limits.circuit
    flows = Flows.empty(circuit, scenarios.count)
    size = max(SMALLEST_BLOCK, BLOCK_VALUES // max(len(circuit.legs), 100))
    if not isinstance(solver, ExactBatch):
        size, threads = SMALLEST_BLOCK, 1  # SciPy's factors are not shared between threads

    def solve(start: int) -> None:
        rows = slice(start, start + size)
        power, scales, faults = (
            scenarios.power(rows),
            scenarios.source_scale(rows),
            scenarios.faults(rows),
        )
        power[list(faults)], scales[list(faults)] = circuit.legs.power, 1
        solver.solve(power, scales, flows[rows], limits)
        for i, reason in faults.items():
            flows.fail(start + i, reason)

    on_threads("block of scenarios", solve, range(0, scenarios.count, size), threads)
    return flows
