"""A formulation's instance, with devices, limits and an objective added."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint

from ..circuit.schedule import Schedule
from ..formulations.base import Model
from .controls import add_controls
from .generators import add_generators
from .limits import Watched, add_limits
from .loads import add_loads, set_loads
from .objectives import add_objective, set_available
from .problem import Problem
from .radial_data import model_data
from .registry import require_support
from .storage import add_storage


def build_model(problem: Problem, watched: Watched | None = None) -> Model:
    """The Pyomo model of a problem. Given `watched`, it has only those ratings."""
    require_support(problem.formulation, problem.circuit)
    with PauseGC():
        m = problem.formulation.model.create_instance(model_data(problem))
        m.problem = problem
        add_loads(m, problem)
        add_generators(m, problem)
        add_storage(m, problem)
        add_controls(m, problem)
        if not problem.formulation.lossless:
            _start_legs(m, problem)
        if problem.objective:
            add_limits(m, problem, watched)
        add_objective(m, problem)
    if problem.extend:
        problem.extend(m)
    m.objective_as_built = m.objective.expr
    return m


def source_rows(m: Model) -> list[Any]:
    """The constraints that read `source_scale`, which by convention have names that start so."""
    return [
        rows for rows in m.component_objects(Constraint) if rows.local_name.startswith("source_")
    ]


def reschedule(m: Model, schedule: Schedule) -> list[Any] | None:
    """Give a model other loads, generation and source voltages, and return the rows that changed.

    Returns None if the model has helper variables that depend on them, and must be built again.
    """
    old: Problem = m.problem
    problem = m.problem = replace(old, schedule=schedule)
    set_loads(m, problem)
    changed = [m.load_p, m.load_q]
    if not np.array_equal(schedule.source_scale, old.schedule.source_scale):
        scales = schedule.source_scale[:, problem.circuit.source_of]
        m.source_scale.store_values(
            {(slack, t): scales[t, i] for t in m.STEPS for i, slack in enumerate(m.SLACK)}
        )
        changed += source_rows(m)
    if not np.array_equal(schedule.available, old.schedule.available):
        if len(m.generators.helpers) or len(m.size):
            return None
        m.del_component(m.generators)
        m.del_component(m.size)
        add_generators(m, problem)
        set_available(m, problem)
    return changed


def _start_legs(m: Model, problem: Problem) -> None:
    legs = problem.circuit.legs
    for t, state in enumerate(problem.operating_point):
        for i, (key, power) in enumerate(zip(legs.keys, state.leg_power.tolist())):
            p, q, sign = (m.p_load, m.q_load, 1) if i < legs.passive else (m.p_gen, m.q_gen, -1)
            p[key, t].set_value(sign * power.real, skip_validation=True)
            q[key, t].set_value(sign * power.imag, skip_validation=True)
