"""From a Pyomo model to a checked Result, whether we solve it or someone else has."""

from dataclasses import replace

import numpy as np
from pyomo.core import BooleanVar, Constraint, Suffix, Var

from ..backends import components
from ..backends.matrices import Matrices
from ..backends.routing import OTHERS_TOLERANCE
from ..backends.settings import Outcome
from ..errors import InputError, NoSolution, some
from ..formulations.base import Model
from ..modelling.builder import name_in
from ..modelling.devices import DEVICES
from ..options import Options
from ..results.result import Result
from .check import checked
from .direct import Optimiser
from .infeasibility import require_within
from .reading import read_solution
from .timer import Timer

FAR = 100  # times the network's size: a bound for its variables that no solution comes near


def _answer(optimiser: Optimiser) -> Result:
    result = checked(optimiser.solve(), optimiser.timer)
    if not optimiser.options.soft_limits:
        require_within(result, result.formulation)
    return result


def make_plain(m: Model) -> Model:
    """Rewrite a model's logic and special sets in place, if it has any, and return it."""
    if not components.needs_rewriting(m):
        return m
    # Those rewritings need bounds, which the network's own variables do not have.
    far = max(FAR * float(abs(m.problem.schedule.power).sum(axis=1).max()), FAR)
    template = m.problem.formulation.model
    free = [
        (variable, variable.bounds)
        for component in template.component_objects(Var)
        for variable in m.component(component.local_name).values()
        if None in variable.bounds
    ]
    for variable, (low, high) in free:
        variable.bounds = -far if low is None else low, far if high is None else high
    components.rewrite(m)
    for variable, bounds in free:
        variable.bounds = bounds
    return m


def solve_built(m: Model, options: Options, timer: Timer) -> Result:
    """Solve the user's model, and leave it as it was but for its values."""
    if not components.needs_rewriting(m):
        return _answer(Optimiser(m, options, timer))
    with timer("build"):
        copy = m.clone()
        twins = {
            kind: list(zip(*(_members(one, kind) for one in (m, copy))))
            for kind in (Var, BooleanVar, Constraint)
        }
        make_plain(copy)
    result = _answer(Optimiser(copy, options, timer))
    for ours, theirs in twins[Var]:
        ours.set_value(theirs.value, skip_validation=True)
    for ours, theirs in twins[BooleanVar]:
        if (binary := theirs.get_associated_binary()) is not None and binary.value is not None:
            ours.set_value(bool(round(binary.value)))
    if isinstance(m.component("dual"), Suffix):
        m.dual.clear_all_values()
        m.dual.update(
            (ours, copy.dual[theirs]) for ours, theirs in twins[Constraint] if theirs in copy.dual
        )
    return result


def _members(m: Model, kind: type) -> list[object]:
    from pyomo.core import Block
    from pyomo.gdp import Disjunct

    return list(m.component_data_objects(kind, descend_into=(Block, Disjunct)))


def read_solved(m: Model, timer: Timer) -> Result:
    """The result of a model's present values. Raises NoSolution if they do not satisfy it."""
    if m.problem.formulation.cones:
        raise InputError(
            f"Pyomo holds only a part of {m.problem.formulation.name}; use solve(model)"
        )
    with timer("hand-over"):
        matrices = Matrices(m, skip_ordered_sets=True)
    for variable in matrices.variables:
        if variable.value is None:
            raise NoSolution(f"the model is not solved: {name_in(m, variable)} has no value")
    residual, where = matrices.worst_residual(relative=True)
    if not residual <= OTHERS_TOLERANCE:
        raise NoSolution(
            f"the model's values do not satisfy it: {where} is off by {residual:.1e}; solve it"
        )
    components.require_ordered_sets(m)
    for device in DEVICES:
        if violations := device.violations(m):
            raise NoSolution(
                f"at {some(violations, 3)}, storage goes both ways at once or leaves its range; "
                "solve(model) adds the binary variables that forbid it"
            )
    outcome = Outcome("optimal", "", "another solver")
    if isinstance(suffix := m.model().component("dual"), Suffix) and len(suffix):
        duals = np.array([suffix.get(row, 0.0) for row in matrices.members])
        outcome.duals = matrices.sense * duals
    with timer("read"):
        solution = replace(read_solution(matrices, outcome), bound=None, is_read=True)
    return checked(solution, timer)
