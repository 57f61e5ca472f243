"""A formulation's instance, with devices, limits and an objective added."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from operator import is_

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Expression, Var
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from ..circuit.circuit import Array
from ..circuit.schedule import Schedule
from ..formulations.base import Model
from .context import Context
from .dead_legs import with_dead_legs
from .devices import DEVICES, generators
from .devices.free_voltages import source_rows
from .devices.loads import set_loads
from .devices.output_ranges import follows_voltage
from .limits import LimitSteps, add_limits
from .objectives import add_objective, add_own_terms, reprice
from .problem import Problem
from .quantities import Symbols
from .radial_data import model_data
from .registry import require_support
from .size import require_room

OUR_BLOCKS = ("injections", "while_solving")  # which come after the model is built


def build_model(problem: Problem, lazy: LimitSteps | None = None) -> Model:
    """The Pyomo model of a problem. Given `lazy`, it has only those of the lazy limits."""
    require_support(problem.formulation, problem.circuit)
    require_room(problem)
    with PauseGC():
        m = problem.formulation.model.create_instance(model_data(problem))
        m.problem, m.context = problem, Context()
        laws = [rows.local_name for rows in m.component_objects(Constraint)]
        for device in DEVICES:
            device.add(m, problem)
            laws += device.laws
        if problem.schedule.box is not None:
            _keep_within(m, problem.schedule.box)
        if problem.has_network and not problem.formulation.lossless:
            start_legs(m, problem)
        if problem.has_network and problem.objective:
            add_limits(m, problem, lazy)
        add_objective(m, problem)
        _forget_rules(m)
        m.context.constraints = {name_in(m, rows) for rows in m.component_objects(Constraint)}
        m.context.variables = {name_in(m, one) for one in m.component_objects(Var)}
        m.context.handed_out = problem.has_own_parts
        remember_laws(m, laws)
    # The user's objective may need what `extend` adds, and `extend` may need the objective.
    with with_dead_legs(m):
        waiting = add_own_terms(m, problem.objective, may_wait=bool(problem.options.extend))
        m.context.objective = m.objective.expr
        if problem.options.extend:
            problem.options.extend(m)
        add_own_terms(m, waiting, may_wait=False)
    return m


def _keep_within(m: Model, box: Array) -> None:
    """Narrow each generator's ranges to a box, or as near to it as they go."""
    legs = m.problem.circuit.legs
    for leg, t in product(range(legs.passive, len(legs)), m.STEPS):
        ends = box[t, :, leg - legs.passive]
        parts = [(m.p_gen, ends.real)] + [(m.q_gen, ends.imag)] * (
            not follows_voltage(legs.row[leg])
        )
        for output, corners in parts if legs.kind[leg] == "generator" else ():
            variable = output[legs.keys[leg], t]
            variable.bounds = tuple(
                np.clip(
                    np.sort(corners), variable.lb, np.inf if variable.ub is None else variable.ub
                ).tolist()
            )


def name_in(m: Model, component: Component) -> str:
    """A component's name within the model, even if that is a block of a larger one."""
    return component.getname(fully_qualified=True, relative_to=m)


def _forget_rules(m: Model) -> None:
    """Pyomo keeps each component's rule, and one that is a closure cannot be pickled."""
    for component in m.component_objects((Constraint, Expression)):
        component._rule = None
    for component in m.component_objects(Var, descend_into=False):
        if component._rule_init is not None and not component._rule_init.constant():
            component._rule_init = None


def remember_laws(m: Model, names: list[str]) -> None:
    """Record these constraints as they are now."""
    for name in names:
        if (rows := m.find_component(name)) is not None:
            m.context.laws[name] = [row.expr for row in rows.values()]


def edited_laws(m: Model) -> list[str]:
    """The names of the network's equations that have been changed, removed or deactivated."""
    found, active = [], set(map(id, m.component_objects(Constraint, active=True)))
    for name, built in m.context.laws.items() if m.context.handed_out else ():
        rows = m.find_component(name)
        now = [row.expr for row in rows.values() if row.active] if id(rows) in active else []
        if len(now) != len(built) or not all(map(is_, now, built)):
            found.append(name)
    return found


def own_constraints(m: Model) -> Iterator[ConstraintData]:
    """The active constraints that the user has added."""
    for rows in m.component_objects(Constraint, active=True) if m.context.handed_out else ():
        name = name_in(m, rows)
        is_ours = name in m.context.constraints or name == "limits.neutral_law"
        if not (is_ours or name.partition(".")[0] in OUR_BLOCKS):
            yield from (row for row in rows.values() if row.active)


def own_variables(m: Model) -> Iterator[VarData]:
    """The variables that the user has added. Those of Pyomo's rewritings start with _."""
    for component in m.component_objects(Var) if m.context.handed_out else ():
        name = name_in(m, component)
        is_ours = name in m.context.variables or name in ("limits.neutral", "dead_power")
        is_rewritten = name.startswith(("_", "logic_to_linear")) or "_as_binaries." in name
        if not (is_ours or is_rewritten or name.partition(".")[0] in OUR_BLOCKS):
            yield from component.values()


def reschedule(m: Model, schedule: Schedule) -> list[Component] | None:
    """Give a model other loads, generation and source voltages, and return the rows that changed.

    Returns None if the model must be built again, as the user's additions may depend on them.
    """
    old: Problem = m.problem
    if old.has_own_parts or len(m.size) or m.generators.component("curve_filled") is not None:
        return None
    if len(m.shed) or m.generators.component("volt_watt") is not None:
        return None
    spreads = [one.price - one.export_price for one in (old.schedule, schedule)]
    if (spreads[0] < 0).any() or not np.array_equal(*np.sign(spreads)):
        return None
    formulation = old.formulation
    is_linearised = formulation.linear and not formulation.lossless and old.about is None
    if (
        is_linearised
        or not _same(old.schedule.taps.values(), schedule.taps.values())
        or schedule.box is not None
        or schedule.moves
        or schedule.peak
    ):
        return None
    if m.storage.component("power_factor") is not None and not _same_storage(old, schedule):
        return None
    problem = m.problem = replace(old, schedule=schedule)
    uses_prices = any(part.term == "cost" for part in problem.objective)
    weights = (
        [one.duration, one.price * uses_prices, one.export_price * uses_prices]
        for one in (old.schedule, schedule)
    )
    if not _same(*weights) or not np.array_equal(old.schedule.shed, schedule.shed):
        reprice(Symbols(m, problem))
    set_loads(m, problem)
    changed = [m.load_p, m.load_q]
    if not np.array_equal(schedule.source_scale, old.schedule.source_scale):
        scales = schedule.source_scale[:, problem.circuit.source_of]
        m.source_scale.store_values(
            {(slack, t): scales[t, i] for t in m.STEPS for i, slack in enumerate(m.SLACK)}
        )
        changed += source_rows(m)
    active = slice(problem.circuit.legs.passive, None)
    before, now = ([one.p_min, one.p_max, one.power[:, active]] for one in (old.schedule, schedule))
    if not _same(before, now):
        m.del_component(m.generators)
        generators.add_limits(m, problem)
        remember_laws(m, list(generators.DEVICE.laws))
        m.context.constraints |= {name_in(m, rows) for rows in m.generators.component_objects()}
    return changed


def _same_storage(problem: Problem, schedule: Schedule) -> bool:
    is_storage = np.array(problem.circuit.legs.kind) == "storage"
    return np.array_equal(problem.schedule.power[:, is_storage], schedule.power[:, is_storage])


def _same(before: Iterable[Array], now: Iterable[Array]) -> bool:
    return all(map(np.array_equal, before, now))


def start_legs(m: Model, problem: Problem) -> None:
    """Start every leg's power at the operating point."""
    legs = problem.circuit.legs
    for t, state in enumerate(problem.operating_point):
        for i, (key, power) in enumerate(zip(legs.keys, state.leg_power.tolist())):
            p, q, sign = (m.p_load, m.q_load, 1) if i < legs.passive else (m.p_gen, m.q_gen, -1)
            p[key, t].set_value(sign * power.real, skip_validation=True)
            q[key, t].set_value(sign * power.imag, skip_validation=True)
