"""A formulation's instance, with devices, limits and an objective added."""

from pyomo.common.gc_manager import PauseGC

from ..formulations.base import Model
from .controls import add_controls
from .generators import add_generators
from .limits import Watched, add_limits
from .loads import add_loads
from .objectives import add_objective
from .parameters import model_data
from .problem import Problem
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


def _start_legs(m: Model, problem: Problem) -> None:
    legs = problem.circuit.legs
    for t, state in enumerate(problem.operating_point):
        for i, (key, power) in enumerate(zip(legs.keys, state.leg_power.tolist())):
            p, q, sign = (m.p_load, m.q_load, 1) if i < legs.passive else (m.p_gen, m.q_gen, -1)
            p[key, t].set_value(sign * power.real, skip_validation=True)
            q[key, t].set_value(sign * power.imag, skip_validation=True)
