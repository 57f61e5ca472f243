"""Which of Pyomo's components can be solved, and rewriting those that first need it.

The lists are of what is understood, so that a kind that Pyomo adds later is refused, not dropped.
"""

import logging
from collections.abc import Iterator

import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables

from ..errors import NoSolution, Unsupported
from ..formulations.base import Model

SOLVED = {"Block", "Var", "Constraint", "Objective", "Expression"}
INERT = {"Param", "Set", "SetOf", "RangeSet", "BuildAction", "BuildCheck", "ExternalFunction"}
INERT |= {"BooleanVar", "Suffix", "Port", "Connector"}
REWRITTEN = {"SOSConstraint", "LogicalConstraint", "Disjunction", "Disjunct"}
REWRITTEN |= {"PiecewiseLinearFunction"}
REMEDY = "apply its Pyomo transformation first, or write it as ordinary constraints"


def _others(model: Model) -> Iterator[Component]:
    """The active components that are neither solved as they are nor without effect."""
    for block in model.block_data_objects(active=True):
        for kind in block.collect_ctypes(active=True, descend_into=False):
            if kind.__name__ not in SOLVED | INERT:
                yield from block.component_objects(kind, active=True, descend_into=False)
        if isinstance(sets := block.component("sosno"), pyo.Suffix) and sets.active:
            raise Unsupported(f"{sets.name} gives SOS sets as a suffix; use pyo.SOSConstraint")


def require_plain(model: Model, skipped: set[str]) -> None:
    """Raise Unsupported for the first component that a solver would not be given."""
    for one in _others(model):
        if (kind := one.ctype.__name__) not in skipped:
            raise Unsupported(f"{one.name} is a {kind}, which cannot be solved as it is; {REMEDY}")


def require_ordered_sets(model: Model) -> None:
    """Raise NoSolution if the model's values break one of its special ordered sets."""
    for one in model.component_data_objects(pyo.SOSConstraint, active=True):
        used = [i for i, variable in enumerate(_in_order(one)) if abs(variable.value or 0) > 1e-6]
        if used and used[-1] - used[0] >= one.level:
            raise NoSolution(f"the model's values do not satisfy {one.name}; solve it first")


def _in_order(ordered_set: ComponentData) -> list[VarData]:
    return [variable for variable, _ in sorted(ordered_set.get_items(), key=lambda item: item[1])]


def needs_rewriting(model: Model) -> bool:
    """Whether the model has logic, disjunctions, special ordered sets or piecewise functions."""
    return any(one.ctype.__name__ in REWRITTEN for one in _others(model))


def rewrite(model: Model) -> None:
    """Turn those into linear rows and binary variables, in place."""
    import pyomo.environ

    def active(*kinds: str) -> list[Component]:
        return [one for one in _others(model) if one.ctype.__name__ in kinds]

    if found := active("PiecewiseLinearFunction"):
        import pyomo.contrib.piecewise  # noqa: F401

        _transform("contrib.piecewise.inner_repn_gdp", model, found)
    if found := active("Disjunction", "Disjunct"):
        _transform("gdp.bigm", model, found)
    if found := active("LogicalConstraint"):
        _transform("core.logical_to_linear", model, found)
    for component in active("SOSConstraint"):
        _rewrite_ordered_sets(component)


def _transform(name: str, model: Model, components: list[Component]) -> None:
    try:
        with LoggingIntercept(level=logging.CRITICAL):
            pyo.TransformationFactory(name).apply_to(model)
    except Exception as problem:  # each transformation has its own kinds of error
        raise Unsupported(
            f"{components[0].name} could not be rewritten by {name}, which needs bounds on its "
            f"variables: {' '.join(str(problem).split())}"
        ) from problem


def _rewrite_ordered_sets(component: Component) -> None:
    """One window of neighbours in each set may be other than zero."""
    block = pyo.Block(concrete=True, doc=f"{component.name} with binary variables")
    component.parent_block().add_component(f"{component.local_name}_as_binaries", block)
    block.window = pyo.Var(pyo.Any, dense=False, within=pyo.Binary, doc="the members in use")
    block.one_window = pyo.Constraint(pyo.Any, doc="one window is in use")
    block.outside = pyo.Constraint(pyo.Any, doc="a member outside it is zero")
    for number, one in enumerate(data for data in component.values() if data.active):
        members = _in_order(one)
        windows = [block.window[number, i] for i in range(max(len(members) - one.level, 0) + 1)]
        block.one_window[number] = sum(windows) == 1
        for i, (variable, (low, high)) in enumerate(zip(members, _bounds(one, members))):
            in_use = sum(windows[max(i - one.level + 1, 0) : i + 1])
            block.outside[number, i, "most"] = variable <= high * in_use
            block.outside[number, i, "least"] = variable >= low * in_use
    component.deactivate()


def _bounds(ordered_set: ComponentData, members: list[VarData]) -> list[tuple[float, float]]:
    """The members' own bounds, or else those that the rows of the same block imply."""
    from pyomo.contrib.fbbt.fbbt import fbbt

    wanted = {id(variable) for variable in members if None in variable.bounds}
    nearby = ordered_set.parent_block().component_data_objects(pyo.Constraint, active=True)
    for row in nearby if wanted else ():
        if wanted.intersection(map(id, identify_variables(row.body))):
            fbbt(row)
    for variable in members:
        if None in variable.bounds:
            raise Unsupported(f"{ordered_set.name} needs bounds on {variable.name}; give it some")
    return [variable.bounds for variable in members]
