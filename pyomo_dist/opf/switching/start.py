"""A mixed-integer model of the switches, which gives the search its start and a bound.

It is the fixed-point formulation at no load, with every operable switch in it. So each leg draws
the current that it would at its no-load voltage, which makes loads look a little lighter.
"""

from dataclasses import replace

import numpy as np
from pyomo.core import Binary, Block, Constraint, NonNegativeReals
from pyomo.core.base.var import VarData

from ...circuit.islands import forming_units
from ...circuit.state import exact_state
from ...errors import NoSolution, Unsupported, quietly
from ...formulations import ac_d_e, fixed_point, kirchhoff
from ...formulations.algebra import PARTS
from ...formulations.base import Expr, Model
from ...modelling.builder import build_model
from ...modelling.problem import Problem
from ...modelling.shapes import Key, new_block, rows, variables
from ...options import Options
from ..direct import Optimiser
from ..timer import Timer
from .sections import Fed
from .states import States

MODEL_SHARE = 0.2  # of the budget of the search
MOST_NODE_STEPS = 10_000  # beyond which the model has only the step with the most load
APART = 2.5  # per unit: more than the voltage across any open switch
ACTION = 1e-3  # what a switching action adds to an objective that is only shedding


def mixed_integer_start(
    problem: Problem, states: States, seconds: float | None, voltage: float = 1.0
) -> tuple[Fed | None, float | None]:
    """The model's best state, and its bound if it has all of the problem. Either may be missing.

    With a `voltage` below 1, each leg draws the current that it would at that share of no load.
    """
    small, is_whole = _linearised(problem, seconds, voltage)
    if not small.objective or len(small.circuit.nodes) > MOST_NODE_STEPS:
        return None, None
    try:
        with quietly():
            m = build_model(small, ())
            closed = _add_switches(m, states, may_shed="loads" in problem.controls)
            price = ACTION * all(part.term == "shedding" for part in small.objective)
            actions = sum(1 - x if k in states.present else x for k, x in enumerate(closed))
            m.objective.expr += price * actions
            solution = Optimiser(m, small.options, Timer()).solve()
    except (NoSolution, Unsupported):
        return None, None
    fed = states.allowed(frozenset(k for k, x in enumerate(closed) if x() > 0.5))
    bound = (solution.objective or 0) - solution.gap - price * len(closed)
    bound = max(bound, 0) if states.has_floor else bound
    is_bound = is_whole and solution.gave_way is None and np.isfinite(bound)
    return fed, float(bound) if is_bound else None


def _linearised(problem: Problem, seconds: float | None, voltage: float) -> tuple[Problem, bool]:
    """The problem without what is slow, or is the user's own; and whether that was nothing."""
    circuit, schedule = problem.circuit, problem.schedule
    if len(circuit.nodes) * len(schedule) > MOST_NODE_STEPS:
        schedule = replace(schedule.at(int(schedule.power.real.sum(axis=1).argmax())), timed=False)
    idle = np.zeros(len(circuit.emf), complex), np.zeros(len(circuit.legs), complex)
    terms = [
        part
        for part in problem.objective
        if not (part.is_own or part.argument or part.term.endswith(("difference", "capacity")))
    ]
    small = replace(
        problem,
        formulation=fixed_point.FORMULATION,
        schedule=schedule,
        effort=MODEL_SHARE,
        objective=tuple(terms),
        controls=("loads",) * (problem.may_go_dead or "loads" in problem.controls),
        options=Options(soft_limits=True, time_limit=seconds, tie_break=False),
        about=[exact_state(circuit, voltage * circuit.reference, *idle)] * len(schedule),
    )
    is_whole = (
        len(schedule) == len(problem.schedule)
        and len(terms) == len(problem.objective)
        and set(problem.controls) <= {"loads", "switches"}
        and not (problem.has_own_parts or problem.options.local_controls)
        and not forming_units(circuit.stated)
    )
    return small, is_whole


def _add_switches(m: Model, states: States, may_shed: bool) -> list[Expr]:
    """Add the choice of a radial state, and return for each tie what is 1 if it is closed."""
    block, sections = new_block(m, "switches", "the choice of a radial state"), states.sections
    feeds = variables(block, "feeds", "whether a tie feeds from this end", within=Binary)
    is_live = variables(block, "live", "whether a section is live", bounds=(0, 1))
    live: list[Expr] = [
        1
        if strands & (states.needed | sections.rooted)
        else 0
        if strands & states.barred
        else is_live[i]
        for i, strands in enumerate(sections.strands)
    ]
    closed = [
        feeds[k, 0] + (0 if tie.is_unit else feeds[k, 1]) for k, tie in enumerate(sections.ties)
    ]
    _add_radiality(block, states, live)
    for k, x in enumerate(closed):
        _add_tie(m, states, k, x)
    _add_dead_sections(m, states, live, may_shed)
    return closed


def _add_radiality(block: Block, states: States, live: list[Expr]) -> None:
    """Each strand of a live section is fed once, and a token reaches each from a source."""
    sections = states.sections
    tokens = variables(block, "tokens", "the live sections beyond a tie", within=NonNegativeReals)
    law = rows(block, "radial", "a live section is fed once on each phase, and from a source")
    arriving: dict[int, list[tuple[VarData, int]]] = {}
    kept: dict[int, Expr] = {}
    for k, tie in enumerate(sections.ties):
        for side in (0,) if tie.is_unit else (0, 1):
            near, far = tie.sections[side], tie.sections[1 - side]
            feeds, passed = block.feeds[k, side], tokens[k, side]
            law["tokens", k, side] = passed <= len(live) * feeds
            law["from a live one", k, side] = feeds <= (1 if tie.is_unit else live[near])
            arriving.setdefault(far, []).append((feeds, sections.close(tie, side, 0)))
            kept[far], kept[near] = kept.get(far, 0) + passed, kept.get(near, 0) - passed
    for section, ways in arriving.items():
        fed_already = sections.strands[section] & sections.rooted
        reached = [
            bit
            for bit in _bits(sections.strands[section])
            if any(bit & strands for _, strands in ways)
        ]
        alike = {tuple(bool(bit & strands) for _, strands in ways): bit for bit in reached}
        for i, (marks, bit) in enumerate(alike.items()):
            total = sum(feeds for (feeds, _), mark in zip(ways, marks) if mark)
            law["once", section, i] = total == (0 if bit & fed_already else live[section])
        if not fed_already:
            law["kept", section] = kept[section] == live[section]


def _bits(number: int) -> list[int]:
    return [1 << place for place in range(number.bit_length()) if number >> place & 1]


def _within(law: Constraint, key: Key, value: Expr, most: Expr) -> None:
    law[*key, "most"], law[*key, "least"] = value <= most, value >= -most


def _add_tie(m: Model, states: States, number: int, closed: Expr) -> None:
    """An open switch has no current, and no law for its voltage. A unit that forms sets its own."""
    tie, problem = states.sections.ties[number], m.problem
    circuit, schedule = problem.circuit, problem.schedule
    law = rows(m.switches, "law", "a tie's current, or the drop across it, is zero")
    legs = circuit.legs.elements("generator", "storage")[tie.name] if tie.is_unit else []
    for t in m.STEPS:
        most = 1.5 * float(
            abs(schedule.power[t]).sum() + abs(np.nan_to_num(schedule.p_max[t], posinf=0)).sum()
        )
        for part, name in zip(PARTS, ("real", "imag")):
            for link in (circuit.link_keys[k] for k in tie.links):
                m.ohms_law[link, t, part].deactivate()
                drop, current = ac_d_e.ohms_law(m, link, t), kirchhoff.current(m, link, t)
                _within(law, (link, t, part, "drop"), getattr(drop, name), APART * (1 - closed))
                _within(law, (link, t, part, "current"), getattr(current, name), most * closed)
            for node in (circuit.node_keys[circuit.legs.start[leg]] for leg in legs):
                off = kirchhoff.voltage(m, node, t) - m.reference[node] / abs(m.reference[node])
                _within(law, (tie.name, node, t, part), getattr(off, name), APART * (1 - closed))


def _add_dead_sections(m: Model, states: States, live: list[Expr], may_shed: bool) -> None:
    """A dead section's loads are shed. What its shunts and units would exchange goes to waste."""
    circuit, schedule, of_node = m.problem.circuit, m.problem.schedule, states.sections.of_node
    legs, loads = circuit.legs, circuit.legs.elements("load")
    law = rows(m.switches, "dead", "nothing in a dead section is served")
    for (name, t), share in m.shed.items():
        dead = 1 - live[of_node[max(legs.start[loads[name][0]], legs.end[loads[name][0]])]]
        if share.ub:
            law[name, t] = share >= dead if may_shed else share == dead
    waste = variables(m.switches, "waste", "the current that a dead node's balance leaves over")
    is_shed = np.array([kind == "load" for kind in legs.kind], bool) & (schedule.power.real > 0)
    for t in m.STEPS:
        most = abs(legs.incidence.T) @ (abs(schedule.power[t]) * ~is_shed[t])
        most = 1.5 * (most + abs(circuit.admittance).sum(axis=1))
        for node in np.flatnonzero(most).tolist():
            if isinstance(is_live := live[of_node[node]], int) and is_live:
                continue
            for part in PARTS:
                key = circuit.node_keys[node], t, part
                m.balance[key] = m.balance[key].body + waste[key] == m.balance[key].upper
                _within(law, key, waste[key], float(most[node]) * (1 - is_live))
