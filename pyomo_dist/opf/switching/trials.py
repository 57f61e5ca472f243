"""A problem in one state of its switches, and how well it fares there."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...circuit.circuit import Array, Circuit, Legs
from ...circuit.schedule import Schedule, snapshot
from ...circuit.state import State
from ...errors import quietly
from ...modelling.devices.output_ranges import OVER_TIME, leg_ranges
from ...modelling.from_options import make_problem
from ...modelling.objectives import measure, sense
from ...modelling.problem import Problem
from ...network.network import Network
from ...powerflow.steps import solve_steps
from ...results.solution import Solution
from ...tables.table import Table
from ..check import checked
from ..strategy import Strategy
from ..timer import Timer
from .sections import Fed
from .states import States

TRIAL_EFFORT = 0.1  # the share of a budget for the integers within one state
COLLAPSE = 1e3  # the violation that stands for a dispatch with no exact power flow


@dataclass(frozen=True)
class Trial:
    """A state with its merits. One that only needed a power flow has no solution yet."""

    fed: Fed
    violation: float
    objective: float  # to be minimised
    actions: int
    heaviest: State  # the step with the most current
    solution: Solution | None = None


def trial_of(problem: Problem, states: States, fed: Fed, solve: Strategy) -> Trial:
    """Solve in a state, or if nothing else is to decide, run the exact power flow. May raise."""
    switched, solution = in_state(problem, states, fed), None
    if _has_decisions(switched):
        solution = solve(switched)
        flows, objective = solution.states, sense(problem) * (solution.objective or 0)
        limits = (switched.real if solution.is_exact else switched).limits
        violation = 0 if solution.gave_way is None else limits.total(flows)
        violation += COLLAPSE * (not checked(solution, Timer()).check.converged)
    else:
        real = switched.real
        flows = solve_steps(real.circuit, real.schedule)
        objective, violation = measure(real, flows, {}), real.limits.total(flows)
    heaviest = max(flows, key=lambda state: abs(state.leg_power).sum())
    return Trial(fed, float(violation), objective, len(states.actions(fed)), heaviest, solution)


def _has_decisions(problem: Problem) -> bool:
    legs, steps = problem.circuit.legs, range(len(problem.schedule))
    ranges = (
        one
        for leg in range(legs.passive, len(legs))
        for t in steps
        for one in leg_ranges(problem, leg, t)
    )
    return (
        bool(problem.controls or problem.has_own_parts or problem.options.local_controls)
        or not set(OVER_TIME).isdisjoint(legs.kind)
        or any(low < high for low, high in ranges)
    )


def in_state(problem: Problem, states: States, fed: Fed) -> Problem:
    """The problem on the network with its switches in a state, and with limits that may give."""
    controls = tuple(name for name in problem.controls if name != "switches")
    options = replace(problem.options, controls=controls, soft_limits=True)
    timeless = replace(options, profiles=None, window_hours=None, lookahead_hours=None)
    with quietly():
        switched = make_problem(
            _network(problem.network, states, fed), problem.formulation, timeless, as_it_is=True
        )
    circuit = switched.real.circuit
    has, had = _has_parts(circuit), _has_parts(problem.circuit)
    controls = tuple(name for name in controls if has.get(name, True) or not had[name])
    changes: dict[str, Any] = {
        "schedule": _schedule(problem, circuit),
        "controls": controls,
        "options": options,
        "effort": TRIAL_EFFORT,
        "dead_legs": frozenset(problem.circuit.legs.keys) - set(circuit.legs.keys),
    }
    original = switched.original and replace(switched.original, **changes)
    return replace(switched, **changes, original=original)


def _has_parts(circuit: Circuit) -> dict[str, bool]:
    """Whether a control has anything to move. It is dropped if all of that is dead."""
    return {"taps": bool(circuit.windings), "capacitors": "capacitor" in circuit.legs.kind}


def _network(net: Network, states: States, fed: Fed) -> Network:
    """A unit that could form an island, and is not to, loses `grid_forming`."""
    ties, closed, tables = states.sections.ties, states.closed(fed), net._checked()
    chosen = {tie.name: k in closed for k, tie in enumerate(ties) if not tie.is_unit}
    islands = [k for k in fed.ties if ties[k].is_unit]
    paths = states.sections.paths(fed)
    resting = {
        tie.name: False
        for k, tie in enumerate(ties)
        if tie.is_unit and k not in closed
        if tie.sections[1] not in paths or not paths[tie.sections[1]].isdisjoint(islands)
    }
    changed = {"switches": _with(tables["switches"], "closed", chosen)}
    for kind in ("generators", "storage") if resting else ():
        changed[kind] = _with(tables[kind], "grid_forming", resting)
    return net._with(**changed)


def _with(table: Table, column: str, values: dict[str, bool]) -> Table:
    cells = [
        values.get(name, old) for name, old in zip(table.columns["name"], table.columns[column])
    ]
    return Table(table.kind, table.columns | {column: cells})


def _schedule(problem: Problem, circuit: Circuit) -> Schedule:
    """The schedule for the legs that are live. The loads that are not count as shed."""
    whole, given, legs = problem.circuit.legs, problem.schedule, circuit.legs
    number = {(kind, row.name): i for i, (kind, row) in enumerate(zip(whole.kind, whole.row))}
    by_key = {key: i for i, key in enumerate(whole.keys)}
    kept = np.array(
        [
            by_key.get(key, number[kind, row.name])
            for key, kind, row in zip(legs.keys, legs.kind, legs.row)
        ],
        int,
    )
    shed, stranded = _lost(problem, np.setdiff1d(np.arange(len(whole)), kept), legs)
    units, own = kept[legs.passive :] - whole.passive, snapshot(circuit, len(given))
    sources = len(circuit.stated["sources"])
    for name in ("price", "export_price", "source_scale"):
        getattr(own, name)[:, :sources] = getattr(given, name)[:, :sources]
    live = {winding.transformer.name for winding in circuit.windings}
    return replace(
        given,
        power=given.power[:, kept],
        p_min=given.p_min[:, units],
        p_max=given.p_max[:, units],
        price=own.price,
        export_price=own.export_price,
        source_scale=own.source_scale,
        taps={name: taps for name, taps in given.taps.items() if name in live},
        shed=shed,
        stranded=stranded,
    )


def _lost(problem: Problem, dead: Array, live: Legs) -> tuple[Array, Array]:
    """By step, what each consumer does not get, and what the generators cannot give."""
    whole, given = problem.circuit.legs, problem.schedule
    loads, flexible = (
        problem.circuit.tables[kind].columns["name"] for kind in ("loads", "flexible_loads")
    )
    column = {
        key: i
        for i, key in enumerate([*product(["load"], loads), *product(["flexible_load"], flexible)])
    }
    shed, stranded, running = given.shed.copy(), np.zeros(len(given)), live.elements("generator")
    for leg in dead.tolist():
        kind, name = whole.kind[leg], whole.row[leg].name
        if (kind, name) in column:
            shed[:, column[kind, name]] += given.power[:, leg].real.clip(0)
        elif kind == "generator" and name not in running:
            stranded += given.p_max[:, leg - whole.passive].clip(0)
    return shed, stranded
