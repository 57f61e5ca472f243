"""Set points of voltage that a power flow keeps and an OPF may leave: those with `vm_free`.

A generator's kvar then become a decision, and so does the factor on a source's emf.
"""

from contextlib import suppress
from dataclasses import replace
from math import isnan

import numpy as np
from pyomo.core import Block, Constraint, NonNegativeReals, value
from pyomo.core.expr import identify_mutable_parameters, replace_expressions
from pyomo.repn import generate_standard_repn

from ...circuit.assembly import circuit_of
from ...circuit.circuit import BASE_KVA
from ...circuit.laws import reactive_range
from ...circuit.schedule import Schedule, snapshot
from ...errors import NotConverged, quietly
from ...formulations.base import Expr, Model
from ...network.network import Network
from ...powerflow.steps import solve_step
from ...tables.table import Row, as_table
from ..problem import Problem
from ..shapes import new_block, variables
from .base import Device


def with_free_voltages(net: Network) -> Network:
    """The network as an OPF sees it. Such generators start from the kvar of the power flow."""
    units = net._checked()["generators"].rows
    free = {row.name for row in units if row.vm_free and not isnan(row.vm_pu)}
    if not free:
        return net
    kvar = _solved_kvar(net)

    def released(row: Row) -> Row:
        low, high = reactive_range(row)
        start = kvar.get(row.name, row.q_kvar)
        return row._replace(vm_pu=None, q_kvar=start, q_min_kvar=low, q_max_kvar=high)

    rows = [(released(row) if row.name in free else row)._asdict() for row in units]
    return net._with(generators=as_table("generators", rows))


def _solved_kvar(net: Network) -> dict[str, float]:
    """What each generator gives in the power flow, if there is one."""
    with suppress(NotConverged), quietly():
        circuit = circuit_of(net)
        drawn = solve_step(circuit, snapshot(circuit), 0).leg_power.imag
        units = circuit.legs.elements("generator")
        return {name: -BASE_KVA * float(drawn[legs].sum()) for name, legs in units.items()}
    return {}


def add(m: Model, problem: Problem) -> None:
    """In a formulation's rows for a free source, put a variable in place of `source_scale`."""
    sources = problem.circuit.tables["sources"].rows
    owners = {
        id(m.source_scale[slack, t]): (sources[number].name, t)
        for slack, number in zip(m.SLACK, problem.circuit.source_of)
        for t in m.STEPS
        if problem.objective and sources[number].vm_free
    }
    if owners and problem.has_network:
        block = new_block(m, "sources", "the voltages of the sources that have vm_free")
        for row in (row for rows in source_rows(m) for row in rows.values()):
            for scale in list(identify_mutable_parameters(row.expr)):
                if id(scale) in owners:
                    _free(block, row, scale, owners[id(scale)])


def _free(block: Block, row: Row, scale: Expr, key: tuple[str, int]) -> None:
    """A row in squared voltages gets the factor's square as its variable, and so stays linear."""
    doc, settings = "the factor on a source's vm_pu", {"within": NonNegativeReals}
    factor = variables(block, "scale", doc, **settings)[key]
    factor.value = value(scale)
    left, right = (replace_expressions(side, {id(scale): factor}) for side in row.expr.args)
    parts = generate_standard_repn(left - right)
    if not parts.quadratic_vars:
        row.set_value(left == right)
        return
    square = variables(block, "scale_squared", f"the square of {doc}", **settings)[key]
    square.value = value(scale) ** 2
    linear = sum(c * x for c, x in zip(parts.linear_coefs, parts.linear_vars))
    row.set_value(linear + sum(parts.quadratic_coefs) * square == -parts.constant)


def source_rows(m: Model) -> list[Row]:
    """The constraints that read `source_scale`, which by convention have names that start so."""
    return [
        rows for rows in m.component_objects(Constraint) if rows.local_name.startswith("source_")
    ]


def decide(m: Model, schedule: Schedule) -> Schedule:
    """The schedule with the voltages that were chosen, which `source_scale` then has too."""
    if (block := m.component("sources")) is None:
        return schedule
    circuit, scales = m.problem.circuit, schedule.source_scale.copy()
    squares, names = block.component("scale_squared"), circuit.tables["sources"].columns["name"]
    for (name, t), factor in block.scale.items():
        chosen = factor.value if squares is None else np.sqrt(max(squares[name, t].value, 0))
        scales[t, names.index(name)] = chosen
    for slack, number in zip(m.SLACK, circuit.source_of):
        for t in m.STEPS:
            m.source_scale[slack, t] = float(scales[t, number])
    return replace(schedule, source_scale=scales)


DEVICE = Device(add, decide)
