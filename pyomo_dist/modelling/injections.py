"""A device of the user's own, joined to a built model so that the check sees it too."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from pyomo.core import Constraint, Param, Set, Var
from pyomo.core.base.component import Component

from ..circuit.assembly import assemble
from ..circuit.circuit import GROUND, Circuit
from ..circuit.legs import INJECTIONS
from ..circuit.limits import Limits
from ..circuit.state import State
from ..errors import InputError
from ..formulations.base import Expr, Model
from ..tables.table import Table, as_table
from .builder import edited_laws, remember_laws
from .from_options import as_seen
from .limits import add_lazy_limits
from .problem import Problem
from .radial_data import RadialData
from .registry import require_support
from .shapes import new_block, rows

# The sets and data that list legs.
LEG_SETS = ("GENERATORS", "LEGS", "DELTAS", "DELTA_ENDS")
LEG_DATA = ("ends", "rated", "legs_at", "leaky_legs", "leakage", "leg_i0")


def inject(
    m: Model,
    name: str,
    *,
    bus: str | int,
    p: Expr,
    q: Expr = None,
    phases: str = "abc",
    connection: str = "wye",
    neutral: str = "g",
) -> None:
    """Add a device of your own to a model from `build`, or inside `extend`.

    It is in the network's balance, in `dispatch` and in the check. Its legs join `m.GENERATORS`,
    but no built-in objective counts them as generation.

    Args:
        bus, phases, connection, neutral: its wiring, as for a generator.
        p, q: the MW and Mvar that it produces, which its phases share equally; negative if it
            consumes. Each is a number or an expression, or one for each step: a dict, a list, or
            a Pyomo component indexed by `m.STEPS`.
    """
    if not isinstance(getattr(m, "problem", None), Problem):
        raise InputError("inject needs a model from build(), or the one that extend is given")
    powers = {"p": _by_step(m, name, "p", p), "q": _by_step(m, name, "q", 0 if q is None else q)}
    wiring = {"bus": bus, "phases": phases, "connection": connection, "neutral": neutral}
    old, edited = m.problem, edited_laws(m)
    if "balance" in edited:
        raise InputError(f"inject would undo your edits of balance; inject {name!r} before them")
    new = _with_device(old, name, wiring)
    require_support(new.formulation, new.circuit)
    m.problem = new
    keys = new.circuit.legs.keys[len(old.circuit.legs) :]
    _connect(m, keys)
    remember_laws(m, [law for law in m.context.laws if law not in edited])
    block = m.component("injections") or new_block(m, "injections", "the user's own devices")
    law = rows(block, "power", "each leg gives its share of the device's MW and Mvar")
    for part, output in (("p", m.p_gen), ("q", m.q_gen)):
        for key in keys:
            for t, total in powers[part].items():
                law[key, t, part] = output[key, t] == total / len(keys)


def _by_step(m: Model, name: str, part: str, given: Expr) -> dict[int, Expr]:
    """A device's power at each step, from one value, a list, a dict or a Pyomo component."""
    indexed = hasattr(given, "is_indexed") and given.is_indexed()
    if isinstance(given, Mapping) or indexed:
        values = dict(given.items())
    elif np.ndim(given) if isinstance(given, list | tuple) or hasattr(given, "shape") else False:
        values = dict(enumerate(given))
    else:
        values = dict.fromkeys(m.STEPS, given)
    if set(values) != set(m.STEPS):
        raise InputError(
            f"inject {name!r}: {part} needs one value for each step, from 0 to {len(m.STEPS) - 1}"
        )
    for one in values.values():
        if not (
            hasattr(one, "is_potentially_variable") or isinstance(one, int | float | np.number)
        ):
            raise InputError(
                f"inject {name!r}: {part} must be a number or an expression, not {one!r}"
            )
    return values


def _with_device(problem: Problem, name: str, wiring: dict[str, Any]) -> Problem:
    """The problem with more legs, which come last and are idle at the operating point."""
    real = problem.real
    earlier = real.circuit.tables.get(INJECTIONS, Table("generators", {}))
    devices = [row._asdict() for row in earlier.rows] if len(earlier) else []
    devices.append({"name": name, **wiring})
    units = real.network.add("generators", devices)._checked()["generators"].rows
    table = as_table("generators", [row._asdict() for row in units[-len(devices) :]])

    def joined(circuit: Circuit) -> Circuit:
        new = assemble(circuit.tables | {INJECTIONS: table})
        if new.nodes != circuit.nodes or new.unserved != circuit.unserved:
            raise InputError(f"inject {name!r}: not all of its conductors are fed from a source")
        return replace(
            new, stated=circuit.stated, probes=circuit.probes, neutral_of=circuit.neutral_of
        )

    circuit = joined(real.circuit)
    more = (0, 0), (0, len(circuit.legs) - len(real.circuit.legs))
    schedule = replace(
        real.schedule,
        power=np.pad(real.schedule.power, more),
        p_min=np.pad(real.schedule.p_min, more, constant_values=-inf),
        p_max=np.pad(real.schedule.p_max, more, constant_values=inf),
    )
    limits = Limits(circuit, real.limits.given)
    real = replace(real, circuit=circuit, schedule=schedule, limits=limits, about=None)
    simplifies = problem.formulation.simplifications
    new = as_seen(real, joined(problem.limits.circuit) if simplifies else circuit)
    if problem.formulation.lossless or not problem.has_network:
        return new

    def padded(state: State) -> State:
        return replace(state, leg_power=np.pad(state.leg_power, more[1]), circuit=new.circuit)

    return replace(new, about=[padded(state) for state in problem.first_flow])


def _connect(m: Model, keys: list[str]) -> None:
    """Put new legs into the formulation's sets and data, and rewrite the rows that they touch."""
    problem, data = m.problem, RadialData(m.problem)
    template, legs = problem.formulation.model, problem.circuit.legs
    for name in LEG_SETS:
        if isinstance(members := m.component(name), Set):
            members.update([one for one in getattr(data, name)() if one not in members])
    for name in LEG_DATA:
        if isinstance(old := m.component(name), Param):
            m.del_component(old)
            values = getattr(data, name)()
            m.add_component(
                name, Param(old.index_set(), initialize=values, within=old.domain, doc=old.doc)
            )

    def over_legs(component: Component) -> bool:
        first = next(iter(component.index_set().subsets()))
        return first.parent_block() is m and first.local_name in LEG_SETS

    for component in template.component_objects(Var):
        variable = m.component(component.local_name)
        for index in variable.index_set() if over_legs(variable) else ():
            if index[0] in keys:
                variable[index].set_value(0)
    m.available.store_values({(key, t): 0 for key in keys for t in m.STEPS})
    ends = np.append(legs.start[-len(keys) :], legs.end[-len(keys) :])
    touched = {*keys, *m.EARTHINGS, *(problem.key(node) for node in ends if node != GROUND)}
    for component in template.component_objects(Constraint):
        law = m.component(component.local_name)
        if component.local_name in ("balance", "ohms_law") or over_legs(law):
            for index in [index for index in law.index_set() if index[0] in touched]:
                law[index] = component.rule(m, index)
    if problem.reduction and problem.objective:
        _write_neutrals_again(m)


def _write_neutrals_again(m: Model) -> None:
    """A reduced model has its neutrals as sums over the legs."""
    present, m.context.lazy_limits = m.context.lazy_limits, set()
    add_lazy_limits(m, present)
