"""Reading a solved Pyomo model back as a Solution."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Objective, value

from ..backends.matrices import Matrices, Outcome
from ..circuit.circuit import BASE_KVA, GROUND, Array
from ..circuit.schedule import Schedule
from ..circuit.state import State
from ..circuit.transformers import present_tap
from ..formulations.base import Model
from ..modelling.objectives import measure, objective_name
from ..modelling.problem import Problem
from ..powerflow.steps import tapped_circuits
from ..results.solution import Solution


def _by_step(m: Model, real: Any, imaginary: Any) -> Array:
    """Two variables that are indexed by key and step, as a complex array by step and key."""
    parts = [np.array([one.value for one in part.values()], float) for part in (real, imaginary)]
    return np.nan_to_num(parts[0] + 1j * parts[1]).reshape(-1, len(m.STEPS)).T


def read_schedule(m: Model) -> Schedule:
    """The problem's schedule, with the model's decisions in it."""
    problem: Problem = m.problem
    legs, power = problem.circuit.legs, problem.schedule.power.copy()
    power[:, legs.passive :] = -_by_step(m, m.p_gen, m.q_gen)
    if len(m.steps_on):
        for name, members in legs.elements("capacitor").items():
            row, steps = legs.row[members[0]], [m.steps_on[name, t].value for t in m.STEPS]
            kvar = row.q_kvar * np.round(steps, 7)[:, None] / row.steps
            power[:, members] = -1j * kvar / legs.count[members] / BASE_KVA
    taps = {
        name: np.round([present_tap(row) / m.ratio[name, t].value for t in m.STEPS], 9)
        for name, row in problem.regulators.items()
    }
    return replace(problem.schedule, power=power, taps=taps)


def read_states(m: Model, schedule: Schedule) -> list[State]:
    """The voltages, currents and powers as the formulation has them."""
    problem: Problem = m.problem
    formulation, probes = problem.formulation, problem.circuit.probes
    drawn = np.hstack([_by_step(m, m.p_load, m.q_load), -_by_step(m, m.p_gen, m.q_gen)])
    circuits = tapped_circuits(
        problem.circuit, replace(schedule, taps={}) if formulation.lossless else schedule
    )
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
        states.append(
            State(circuit, voltage, current, drawn[t], np.array(delivered), probe_vm, carrier)
        )
    return states


def _reference(m: Model) -> Array:
    return np.array(list(m.reference.values())[: len(m.NODES)])


def _prices(m: Model, program: Matrices, duals: Array, states: list[State]) -> Array | None:
    """From the duals of the nodes' balances."""
    problem: Problem = m.problem
    if m.balance not in program.spans:
        return None
    found = dict(
        zip(map(id, program.members[program.spans[m.balance]]), duals[program.spans[m.balance]])
    )
    if len(found) == 2 * len(m.NODES) * len(m.STEPS):
        parts = np.array(list(found.values()))
    else:
        rows = ((node, t, part) for node in m.NODES for t in m.STEPS for part in ("re", "im"))
        parts = np.array(
            [found.get(id(m.balance[row]), 0) if row in m.balance else 0 for row in rows]
        )
    by_node = np.vstack(
        [parts.astype(float).view(complex).reshape(len(m.NODES), -1), np.zeros(len(states))]
    )
    start, end = problem.real.circuit.probes.start, problem.real.circuit.probes.end
    prices = []
    for t, state in enumerate(states):
        exact = problem.formulation.linear and not problem.formulation.lossless
        voltage = np.append(problem.operating_point[t].voltage if exact else state.carrier, 0)
        slope = problem.formulation.price(
            by_node[start, t], by_node[end, t], voltage[start], voltage[end]
        )
        prices.append(program.sense * slope / BASE_KVA / problem.schedule.duration[t])
    return np.array(prices)


def _proves_bound(m: Model) -> bool:
    """Whether the model is a relaxation of the real problem: no penalty, and nothing simplified."""
    problem: Problem = m.problem
    seen, real = problem.circuit.legs, problem.real.circuit.legs
    same_laws = all(
        np.array_equal(getattr(seen, name), getattr(real, name))
        for name in ("p_share", "p_exponent", "q_share", "q_exponent")
    )
    return (
        bool(problem.formulation.cones)
        and same_laws
        and not (problem.as_published or len(m.charge))
    )


def read_solution(program: Matrices, outcome: Outcome) -> Solution:
    """Everything that a solved model holds."""
    m = program.model
    problem: Problem = m.problem
    schedule = read_schedule(m)
    states = read_states(m, schedule)
    solution = Solution(
        network=problem.network,
        circuit=problem.real.circuit,
        limits=problem.real.limits,
        schedule=schedule,
        states=states,
        formulation=problem.formulation.name,
        solver=outcome.solver,
        simplified=problem.original is not None,
        has_angles=problem.formulation.has_angles,
        iterations=outcome.iterations,
        rank_ratio=outcome.rank_ratio,
        unproven=outcome.gap is not None,
    )
    if not problem.objective:
        return solution
    objective = next(m.component_data_objects(Objective, active=True), None)
    as_built = objective is not None and objective.expr is m.objective_as_built
    sizes = {name: size.value for name, size in m.size.items()}
    names = dict.fromkeys(name for name, _ in m.energy)
    return replace(
        solution,
        objective_name=objective_name(problem.objective) if as_built else "custom",
        objective=0.0 if objective is None else float(value(objective)),
        measure=partial(measure, problem.real, sizes=sizes) if as_built else None,
        prices=None if outcome.duals is None else _prices(m, program, outcome.duals, states),
        sizes=sizes,
        bound=float(value(m.objective)) if as_built and _proves_bound(m) else None,
        energy={n: BASE_KVA * np.array([m.energy[n, t].value for t in m.STEPS]) for n in names},
    )
