"""Reading a solved Pyomo model back as a Solution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import value

from ..backends.matrices import Matrices
from ..backends.settings import STOPS, Outcome
from ..circuit.circuit import GROUND, Array
from ..circuit.schedule import Schedule
from ..circuit.state import State, stacked
from ..formulations.base import Model
from ..modelling.devices import DEVICES
from ..modelling.devices.base import by_step
from ..modelling.objectives import objective_name
from ..modelling.problem import CUSTOM, Problem
from ..powerflow.steps import tapped_circuits
from ..results.solution import Solution, Source
from . import duals
from .exact_point import ExactPoint, active_objective


def read_schedule(m: Model) -> Schedule:
    """The schedule as the model has it now: its decisions, its loads and its source voltages."""
    problem: Problem = m.problem
    scales = problem.schedule.source_scale.copy()
    for slack, source in zip(m.SLACK, problem.circuit.source_of):
        scales[:, source] = [m.source_scale[slack, t].value for t in m.STEPS]
    schedule = replace(problem.schedule, source_scale=scales)
    for device in DEVICES:
        schedule = device.decide(m, schedule)
    return schedule


def read_states(m: Model, schedule: Schedule) -> Sequence[State]:
    """The voltages, currents and powers as the formulation has them, with any neutrals put back."""
    problem: Problem = m.problem
    formulation, probes = problem.formulation, problem.circuit.probes
    drawn = np.hstack([by_step(m, m.p_load, m.q_load), -by_step(m, m.p_gen, m.q_gen)])
    tapped = replace(schedule, taps={}) if formulation.lossless else schedule
    circuits = tapped_circuits(problem.circuit, tapped)
    states = []
    for t, circuit in enumerate(circuits):
        voltage, current = map(np.array, formulation.read(m, t))
        delivered = [complex(value(m.p_source[k, t]), value(m.q_source[k, t])) for k in m.SOURCES]
        probe_vm = abs(probes.incidence @ voltage)
        for i in (
            () if formulation.reported_voltage else np.flatnonzero(probes.end != GROUND).tolist()
        ):
            ends = problem.key(probes.start[i]), problem.key(probes.end[i])
            probe_vm[i] = max(value(formulation.v_squared(m, *ends, t)), 0) ** 0.5
        carrier = _reference(m) if formulation.lossless else voltage
        probe_vm /= probes.nominal
        state = State(circuit, voltage, current, drawn[t], np.array(delivered), probe_vm, carrier)
        states.append(
            problem.reduction.restore(stacked([state]))[0] if problem.reduction else state
        )
    return states


def _reference(m: Model) -> Array:
    return np.array(list(m.reference.values())[: len(m.NODES)])


def _proves_bound(m: Model) -> bool:
    """Whether the model is a relaxation of the real problem: no penalty, and nothing simplified."""
    problem: Problem = m.problem
    seen, real = problem.circuit.legs, problem.real.circuit.legs
    same_laws = not real.follow_angles and all(
        np.array_equal(getattr(seen, name), getattr(real, name))
        for name in ("p_share", "p_exponent", "q_share", "q_exponent")
    )
    return (
        bool(problem.objective)
        and same_laws
        and not (problem.options.as_published or len(m.charge) or len(m.shed))
    )


def solution_of(m: Model, schedule: Schedule, states: Sequence[State], solver: str) -> Solution:
    """What a model holds, whoever solved it, with these as its schedule and its states."""
    problem: Problem = m.problem
    reported: dict[str, Any] = {}
    if problem.objective:
        objective = active_objective(m)
        as_built = objective is not None and objective.expr is m.context.objective
        reported["objective_name"] = objective_name(problem.objective) if as_built else CUSTOM
        reported["objective"] = 0.0 if objective is None else value(objective, exception=False)
        steps = m.objective_parts.by_step.values()
        reported["objective_by_step"] = [value(part, exception=False) for part in steps]
        for device in DEVICES:
            reported |= device.report(m)
    return Solution(
        network=problem.network,
        circuit=problem.real.circuit,
        limits=problem.real.limits,
        schedule=schedule,
        states=states,
        formulation=problem.formulation.name,
        solver=solver,
        simplified=bool(problem.formulation.simplifications),
        has_angles=problem.formulation.has_angles,
        judge=lambda exact: ExactPoint(m, schedule, exact).verdict(),
        notes=problem.reduction_notes,
        source=Source(problem),
        variables=tuple(duals.own_values(m)),
        **reported,
    )


def read_solution(matrices: Matrices, outcome: Outcome) -> Solution:
    """Everything that a solved model holds, and what its solver adds."""
    m = matrices.model
    schedule = read_schedule(m)
    solution = solution_of(m, schedule, read_states(m, schedule), outcome.solver)
    solution = replace(solution, iterations=outcome.iterations, rank_ratio=outcome.rank_ratio)
    if outcome.bound is not None and solution.objective_name != CUSTOM and _proves_bound(m):
        solution = replace(solution, bound=matrices.sense * outcome.bound)
    if outcome.gap is not None and m.problem.objective:
        solution = replace(solution, unproven=unproven(outcome), bound=None, gap=outcome.gap)
    if not m.problem.objective or outcome.duals is None:
        return solution
    rows, hours = matrices.rows_at(matrices.start())[:-1], m.problem.schedule.duration
    room = np.minimum(rows - matrices.row_lower, matrices.row_upper - rows)
    binding = duals.limit_duals(matrices, outcome.duals[None], room[None])
    return replace(
        solution,
        prices=duals.prices(matrices, outcome.duals[None], solution.states, hours),
        duals=[*binding, *duals.own_duals(m, matrices, outcome.duals)],
        degenerate=outcome.degenerate,
    )


def unproven(outcome: Outcome) -> str:
    """Why an answer with a gap is only feasible."""
    if outcome.stopped:
        return "the solver " + "; ".join(STOPS[outcome.stopped])
    return "the answer is the best that was found, and is not proven optimal"
