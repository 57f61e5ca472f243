"""A model with the devices, the objective and the user's additions, and no network equations.

It has the exact model's variables for the network, but they are only readings: each is a function
of the power flow, and so of the decisions. Those that nothing uses are never made.
"""

from cmath import phase
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import AbstractModel, Var
from pyomo.core import Any as AnyKey

from ...backends.matrices import Matrices
from ...circuit.circuit import GROUND, Array, Circuit, Sparse
from ...circuit.netlist import columns, from_entries
from ...circuit.state import each_at
from ...errors import Unsupported
from ...formulations import kirchhoff
from ...formulations.base import Formulation, Model, skeleton
from ...modelling.builder import build_model
from ...modelling.devices.output_ranges import follows_voltage
from ...modelling.problem import Problem
from ..models import make_plain

# Each pair is the real and imaginary part of one quantity, by the set that indexes it.
PAIRS = {
    ("v_re", "v_im"): "POINTS",
    ("i_re", "i_im"): "LINKS",
    ("leg_i_re", "leg_i_im"): "LEGS",
    ("p_source", "q_source"): "SOURCES",
    ("p_load", "q_load"): "LOADS",
}
READINGS = {name for pair in PAIRS for name in pair} | {"v_squared", "shift"}


def _template(dense: bool) -> AbstractModel:
    m = skeleton("refine")
    for name in ("incidence", "impedance", "links_at", "admittance", "legs_at"):
        m.del_component(name)
    for pair, keys in PAIRS.items():
        for name in pair:
            m.del_component(name)
            m.add_component(name, Var(m.component(keys), m.STEPS, dense=dense, doc="a reading"))
    m.v_squared = Var(AnyKey, dense=False, doc="|V_start - V_end|^2")
    m.shift = Var(AnyKey, dense=False, doc="radians from the no-load angle")
    return m


def device_model(problem: Problem) -> Model:
    """The model of a problem on the real network. A user's function finds all readings there."""
    formulation = Formulation(
        name="refine",
        summary="The devices alone",
        model=_template(dense=problem.has_own_parts),
        v_squared=lambda m, start, end, t: m.v_squared[start or "", end or "", t],
        read=kirchhoff.read,
        price=kirchhoff.price,
        current=kirchhoff.current,
        voltage=kirchhoff.voltage,
        angle=lambda m, node, t: phase(m.reference[node]) + m.shift[node, t],
    )
    try:
        return make_plain(build_model(replace(problem, formulation=formulation, has_network=False)))
    except AttributeError as missing:
        raise Unsupported(
            "refine has the devices and the variables of ac-d-e, but no equations of the network, "
            f"and your function failed there: {missing}"
        ) from missing


def matrices_of(m: Model) -> Matrices:
    """The model's matrices, with a column for every decision and every reading that has bounds."""
    matrices = Matrices(m)
    for component in (m.p_gen, m.q_gen, m.shed, m.ratio, m.steps_on):
        for variable in component.values():
            matrices.index(variable)
    for name in READINGS if m.context.handed_out else ():
        for variable in m.component(name).values():
            if variable.fixed or variable.bounds != (None, None):
                matrices.index(variable)
    matrices.refresh()
    return matrices


@dataclass(frozen=True)
class Readings:
    """Each is  Re(factor (first X + offset) conj(second X + lone))  at its step, or else an angle.

    X is [V; I; i], as in `powerflow.sensitivities`. A reading that is linear in X has 1 as `lone`.
    They are in the order of their steps.
    """

    step: Array
    columns: Array
    factor: Array
    first: Sparse
    offset: Array
    second: Sparse
    lone: Array
    is_angle: Array

    def taken(self, rows: Array, step: Array) -> "Readings":
        """Some of them, as at other steps."""
        return replace(Readings(*(part[rows] for part in vars(self).values())), step=step)

    def _parts(self, x: Array) -> tuple[Array, Array]:
        first, second = (each_at(rows, x, self.step) for rows in (self.first, self.second))
        return first + self.offset, second + self.lone

    def values(self, x: Array) -> Array:
        """The readings, where X has a row for each step."""
        first, second = self._parts(x)
        product = self.factor * first * second.conj()
        return np.where(self.is_angle, np.angle(product), product.real)

    def gradients(self, x: Array) -> Sparse:
        """G, such that they change by Re(G dX)."""
        first, second = self._parts(x)
        by_first = self.factor * second.conj()
        by_first[self.is_angle] = -1j / first[self.is_angle]
        by_second = (self.factor * first).conj()
        return sp.diags_array(by_first) @ self.first + sp.diags_array(by_second) @ self.second


def readings_of(m: Model, matrices: Matrices, emf: list[Array]) -> Readings:
    """The readings that the matrices use. `emf` is that of the source links at each step."""
    circuit: Circuit = m.problem.circuit
    legs, nodes = circuit.legs, len(circuit.nodes)
    first_leg = nodes + len(circuit.emf)
    node = {key: i for i, key in enumerate(circuit.node_keys)} | {"": GROUND}
    link = {key: nodes + k for k, key in enumerate(circuit.link_keys)}
    leg = {key: i for i, key in enumerate(legs.keys)}
    slack = {key: i for i, key in enumerate(m.SLACK)}

    def form(name: str, key: Any, more: list[Any], t: int) -> tuple[Any, ...] | None:
        """(factor, the first's entries, offset, the second's entries)."""
        part = -1j if name.endswith("_im") or name.startswith("q_") else 1
        if name in ("v_re", "v_im"):
            return (
                (part, [], emf[t][slack[key]], [])
                if key in slack
                else (part, [(node[key], 1)], 0, [])
            )
        if name in ("i_re", "i_im", "leg_i_re", "leg_i_im"):
            return part, [(first_leg + leg[key] if "leg" in name else link[key], 1)], 0, []
        if name in ("p_source", "q_source"):
            row = circuit.incidence[[link[key] - nodes]]
            return -part, list(zip(row.indices, row.data)), 0, [(link[key], 1)]
        if name == "v_squared":
            across = [(node[key], 1), (node[more[0]], -1)]
            return 1, across, 0, across
        if name == "shift":
            return 1 / m.reference[key], [(node[key], 1)], 0, []
        if name == "q_gen" and not follows_voltage(legs.row[leg[key]]):
            return None
        across = [(legs.start[leg[key]], 1), (legs.end[leg[key]], -1)]
        return part * (-1 if name == "q_gen" else 1), across, 0, [(first_leg + leg[key], 1)]

    found = []
    for column, variable in enumerate(matrices.variables):
        component = variable.parent_component()
        name = component.local_name
        if component.parent_block() is m and (name in READINGS or name == "q_gen"):
            key, *more, t = variable.index()
            if one := form(name, key, more, t):
                found.append((column, name == "shift", *one, t))
    return _readings(sorted(found, key=lambda one: one[-1]), first_leg + len(legs))


def _readings(found: list[Any], size: int) -> Readings:
    def matrix(place: int) -> Sparse:
        entries = [(i, *entry) for i, one in enumerate(found) for entry in one[place]]
        return from_entries(entries, (len(found), size))

    plain = [(one[0], one[1], one[2], one[4], not one[5], one[6]) for one in found]
    where, is_angle, factor, offset, lone, step = columns(
        plain, int, bool, complex, complex, float, int
    )
    return Readings(step, where, factor, matrix(3), offset, matrix(5), lone, is_angle)
