"""One step's model that stands for many steps, whose data are its mutable parameters."""

from dataclasses import replace

import numpy as np
from pyomo.core import Constraint, Param
from pyomo.core.base.param import ParamData

from ..circuit.circuit import Array
from ..formulations.base import Model
from .devices.free_voltages import source_rows
from .devices.output_ranges import stated_ranges
from .objectives import reprice
from .problem import Problem
from .quantities import Symbols


def widest_step(problem: Problem) -> Problem:
    """A problem of one hour, whose model has each row and term that any step's would have."""
    schedule = problem.schedule
    has_spread = (schedule.price != schedule.export_price).any(axis=0, keepdims=True)
    step = replace(
        schedule.at(0),
        duration=np.ones(1),
        p_min=schedule.p_min.min(axis=0, keepdims=True),
        p_max=schedule.p_max.max(axis=0, keepdims=True),
        price=np.ones(has_spread.shape),
        export_price=1.0 - has_spread,
    )
    return replace(problem, schedule=step)


class _PricesAsParameters(Symbols):
    def prices(self, source: int, t: int) -> tuple[ParamData, ParamData]:
        block = self.m.objective_parts
        return block.price[source], block.export_price[source]


def make_parametric(m: Model) -> None:
    """Make the prices parameters, and take out the inverters' circles, which follow the ranges."""
    sources = range(m.problem.schedule.price.shape[1])
    for name in ("price", "export_price"):
        m.objective_parts.add_component(name, Param(sources, mutable=True, initialize=1.0))
    reprice(_PricesAsParameters(m, m.problem))
    m.generators.del_component("apparent_power")


def changing_rows(m: Model) -> list[Constraint]:
    """The constraints that read the parameters."""
    return [m.load_p, m.load_q, *source_rows(m)]


def parameter_values(m: Model, problem: Problem) -> dict[int, Array]:
    """Each parameter's value at every step of a problem, by its id."""
    schedule, block = problem.schedule, m.objective_parts
    rated = schedule.power[:, : problem.circuit.legs.passive]
    given = (
        (m.p_rated, rated.real),
        (m.q_rated, rated.imag),
        (m.source_scale, schedule.source_scale[:, problem.circuit.source_of]),
        (m.available, problem.derived(stated_ranges).p_high),
        (block.price, schedule.price),
        (block.export_price, schedule.export_price),
    )
    return {
        id(parameter): values
        for component, by_step in given
        for parameter, values in zip(component.values(), by_step.T, strict=True)
    }
