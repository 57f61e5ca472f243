"""A linear model's error in one voltage, split by equation.

Put the exact power flow into the model's equations A x = b, and take their residuals r. The model's
error is then -A^-1 r. So one solve with the transpose of A gives every equation's share of it.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse.linalg import lsmr

from ..circuit.circuit import Array, Circuit
from ..circuit.state import State
from ..errors import InputError, Unsupported, unknown
from ..modelling.problem import Problem
from ..modelling.registry import EXACT
from ..opf.exact_point import ExactValues
from ..results.solution import Solution
from .linear_system import LinearSystem

NOTHING = 1e-12  # per unit
READING = "the formula for the voltage"


def explain(
    solution: Solution, replay: Solution, bus: object, phase: str | None, step: int | None
) -> pd.DataFrame:
    """As `Result.explain`."""
    problem = _problem_of(solution)
    t, probe = _place(solution, replay, bus, phase, step)
    state, exact, schedule = solution.states[t], replay.states[t], solution.schedule.at(t)
    system = LinearSystem(_flow_of(problem, solution, t))
    x = system.solved(state.leg_power)
    true = _exact_values(system, exact, schedule.emf(exact.circuit, 0))
    weights = system.v_squared[[probe]].toarray()[0]
    adjoint = system.factors.solve(weights[system.unknown], "T")
    nominal = problem.circuit.probes.nominal[probe]
    to_magnitude = 1 / (nominal**2 * (state.probe_vm[probe] + exact.probe_vm[probe]))

    shares: dict[tuple[str, str], float] = defaultdict(float)
    elements = _elements(problem.circuit)
    residuals = system.matrix @ true - system.matrices.row_lower
    for row, share in zip(system.matrices.members, -adjoint * residuals * to_magnitude):
        shares[row.parent_component().local_name, _element(row.index(), elements)] += share
    by_given = (weights - adjoint @ system.matrix)[system.given] * (x - true)[system.given]
    for column, share in zip(system.given, by_given * to_magnitude):
        element = _element(system.matrices.variables[column].index(), elements)
        shares["an output that follows the voltage", element] += share
    bus, phase = solution.circuit.probe_places[probe]
    error = state.probe_vm[probe] - exact.probe_vm[probe]
    in_flow = (weights @ x + system.v_constant[probe]) ** 0.5 / nominal
    if problem.objective and problem.formulation.reported_voltage is None:
        shares["how the OPF models its controls", ""] = state.probe_vm[probe] - in_flow
    shares[READING, f"bus {bus}"] = error - sum(shares.values())

    rows = [(*key, share) for key, share in shares.items() if abs(share) > NOTHING]
    table = pd.DataFrame(
        sorted(rows, key=lambda row: -abs(row[2])), columns=["equation", "element", "vm_pu"]
    )
    table.attrs = {"bus": bus, "phase": phase, "step": t}
    return table


def _problem_of(solution: Solution) -> Problem:
    problem = solution.source.problem
    if solution.is_exact or solution.formulation == EXACT:
        raise Unsupported("this answer is exact, so it has no error to explain")
    if not isinstance(problem, Problem):
        raise Unsupported(
            f"this {solution.formulation} result has no linear model behind it to explain"
        )
    if not problem.formulation.linear:
        raise Unsupported(
            f"{problem.formulation.name} is not linear, so its error is no sum over its equations"
        )
    return problem


def _place(
    solution: Solution, replay: Solution, bus: object, phase: str | None, step: int | None
) -> tuple[int, int]:
    """The step and the probe with the worst error, among those that were asked for."""
    places, count = solution.circuit.probe_places, len(solution.states)
    if step is not None and step not in range(count):
        raise InputError(f"step must be from 0 to {count - 1}, not {step}")
    at_bus = [
        i for i, one in enumerate(places) if bus is None or one[0].lower() == str(bus).lower()
    ]
    if not at_bus:
        raise InputError(unknown("bus", str(bus), [name for name, _ in places]))
    probes = [i for i in at_bus if phase is None or places[i][1] == str(phase).lower()]
    if not probes:
        raise InputError(unknown("phase", phase, [places[i][1] for i in at_bus]))
    steps = range(count) if step is None else [step]
    errors = np.array(
        [(solution.states[t].probe_vm - replay.states[t].probe_vm)[probes] for t in steps]
    )
    worst = np.unravel_index(abs(errors).argmax(), errors.shape)
    return steps[int(worst[0])], probes[int(worst[1])]


def _flow_of(problem: Problem, solution: Solution, t: int) -> Problem:
    """The power flow of one step's decisions, linearised where the problem was."""
    options = replace(problem.options, extend=None, max_tap_moves=None)
    about = None if problem.formulation.lossless else [problem.first_flow[t]]
    schedule = replace(solution.schedule.at(t), box=None)
    return replace(
        problem, objective=(), controls=(), options=options, about=about, schedule=schedule
    )


def _exact_values(system: LinearSystem, exact: State, emf: Array) -> Array:
    """The variables at the exact flow. Those with no meaning there take what fits them best."""
    values, x = ExactValues(system.model, exact, emf), system.matrices.start()
    is_known = np.zeros(len(x), bool)
    is_known[system.given] = True
    for column, variable in enumerate(system.matrices.variables):
        index = variable.index()
        with suppress(KeyError, TypeError):
            x[column] = values.value(variable.parent_component().local_name, *index[:-1])
            is_known[column] = True
    if not is_known.all():
        left = system.matrices.row_lower - system.matrix[:, is_known] @ x[is_known]
        x[~is_known] = lsmr(system.matrix[:, ~is_known], left, atol=1e-12, btol=1e-12)[0]
    return x


def _elements(circuit: Circuit) -> dict[str, str]:
    """The user's element for each name that a model has."""
    legs = circuit.legs
    found = {key: f"bus {bus}" for key, (bus, _) in zip(circuit.node_keys, circuit.nodes)}
    found |= {key: f"{kind} {row.name}" for key, kind, row in zip(legs.keys, legs.kind, legs.row)}
    for key, owner in zip(circuit.link_keys, circuit.link_owner):
        found[key] = found[f"emf of {key}"] = " ".join(owner)
    return found


def _element(index: object, elements: dict[str, str]) -> str:
    first = index[0] if isinstance(index, tuple) else index
    return elements.get(str(first), "")
