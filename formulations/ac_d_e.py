"""AC-D-E: the exact problem, with delta connections and exponential loads.

G. Byeon, M. Ryu and K. Kim, "Linearized Optimal Power Flow for Multiphase Radial Networks with
Delta Connections", section III. The paper writes it in the products W = V V^H, to relax them. Here
it is in the voltages and currents themselves, which also serves meshes and neutrals:

    V = E                        behind each source
    V_from - V_to = Z I          in each link
    sum of currents = 0          at each node
    S = v conj(i)                on each leg, and at each source

Only the products are not linear. `taylor` builds the same model with their tangents.
"""

from cmath import phase
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps

from pyomo.core import AbstractModel, Constraint, Set, atan

from . import kirchhoff
from .algebra import PARTS, Linear, complex_equation, dot, equation, variable
from .base import Expr, Formulation, Model, Node, consumed
from .kirchhoff import current, leg_current, voltage, voltage_across


@dataclass
class Quadratic:
    """A complex expression that is not linear."""

    real: Expr
    imag: Expr

    def __sub__(self, other: Linear) -> "Quadratic":
        return Quadratic(self.real - other.real, self.imag - other.imag)


# x y, given also x0 and y0, their values at the operating point.
Product = Callable[[Linear, complex, Linear, complex], Quadratic | Linear]


def times(x: Linear, x0: complex, y: Linear, y0: complex) -> Quadratic:
    """(a + jb)(c + jd) = ac - bd + j(ad + bc)."""
    a, b, c, d = x.real, x.imag, y.real, y.imag
    return Quadratic(a * c - b * d, a * d + b * c)


def source_voltage(m: Model, slack: str, t: int, part: str) -> Expr:
    """V = E at a slack node."""
    if part == "re":
        return m.v_re[slack, t] == m.emf[slack].real * m.source_scale[slack, t]
    return m.v_im[slack, t] == m.emf[slack].imag * m.source_scale[slack, t]


def ohms_law(m: Model, link: str, t: int) -> Linear:
    """A V = Z I: on a line, V_from - V_to = Z I. An earthing link says that nothing leaks."""
    if link in m.EARTHINGS:
        return dot(m.leakage[link], voltage, m, t) + dot(m.leaky_legs[link], leg_current, m, t)
    law = dot(m.incidence[link], voltage, m, t) - dot(m.impedance[link], current, m, t)
    if link in m.TAPPED:
        law += variable(m.tap_v[link, t, "re"], m.tap_v[link, t, "im"])
    return law


def current_balance(m: Model, node: str, t: int) -> Linear:
    """A^T I + Y V + sum(leg currents) = 0."""
    leaving = dot(m.links_at[node], current, m, t) + dot(m.admittance[node], voltage, m, t)
    for link, weight in m.windings_at[node]:
        leaving += weight * variable(m.tap_i[link, t, "re"], m.tap_i[link, t, "im"])
    return leaving + dot(m.legs_at[node], leg_current, m, t)


def leg_power(m: Model, leg: str, t: int, times: Product) -> Quadratic | Linear:
    """S = (V_start - V_end) conj(I), for wye and delta alike (Byeon, eqs. 8 to 11)."""
    v, v0 = voltage_across(m, m.ends[leg], t)
    i, i0 = leg_current(m, leg, t), m.leg_i0[leg, t]
    return times(v, v0, i.conjugate(), i0.conjugate()) - consumed(m, leg, t)


def source_power(m: Model, link: str, t: int, times: Product) -> Quadratic | Linear:
    """S = V conj(I) at a source's terminals."""
    v, v0 = voltage_across(m, m.terminals[link], t)
    i, i0 = current(m, link, t), m.i0[link, t]
    delivered = variable(m.p_source[link, t], m.q_source[link, t])
    return times(v, v0, i.conjugate(), i0.conjugate()) - delivered


def tap_voltage(m: Model, link: str, t: int, times: Product) -> Quadratic | Linear:
    """Moving a tap multiplies its winding's part of A V by the ratio."""
    regulator, start, end, weight = m.winding[link]
    v, v0 = voltage_across(m, (start, end), t)
    change, change0 = variable(m.ratio[regulator, t]) - 1, m.ratio0[regulator, t] - 1
    added = times(change, change0, weight * v, weight * v0)
    return added - variable(m.tap_v[link, t, "re"], m.tap_v[link, t, "im"])


def tap_current(m: Model, link: str, t: int, times: Product) -> Quadratic | Linear:
    """It multiplies that winding's current by the ratio too."""
    regulator = m.winding[link][0]
    change, change0 = variable(m.ratio[regulator, t]) - 1, m.ratio0[regulator, t] - 1
    added = times(change, change0, current(m, link, t), m.i0[link, t])
    return added - variable(m.tap_i[link, t, "re"], m.tap_i[link, t, "im"])


def circuit_model(name: str, times: Product, leg_times: Product | None = None) -> AbstractModel:
    """Those laws, with products formed by `times`, or on legs by `leg_times`."""
    m = kirchhoff.circuit_variables(name)

    def with_products(keys: Set, law: Callable[..., object], product: Product) -> Constraint:
        return complex_equation(keys, m.STEPS, rule=wraps(law)(partial(law, times=product)))

    m.source_voltage = equation(m.SLACK, m.STEPS, PARTS, rule=source_voltage)
    m.ohms_law = complex_equation(m.LINKS, m.STEPS, rule=ohms_law)
    m.balance = complex_equation(m.NODES, m.STEPS, rule=current_balance)
    m.leg_power = with_products(m.LEGS, leg_power, leg_times or times)
    m.source_power = with_products(m.SOURCES, source_power, times)
    m.tap_voltage = with_products(m.TAPPED, tap_voltage, times)
    m.tap_current = with_products(m.TAPPED, tap_current, times)
    return m


def v_squared(m: Model, start: str, end: Node, t: int) -> Expr:
    """|v|^2 = Re(v)^2 + Im(v)^2 (eq. 18)."""
    v, _ = voltage_across(m, (start, end), t)
    return v.real**2 + v.imag**2


def angle(m: Model, node: str, t: int) -> Expr:
    """arg V = arg U + atan(Im(V / U) / Re(V / U)), taken from no load to avoid the branch cut."""
    turned = voltage(m, node, t) / m.reference[node]
    return phase(m.reference[node]) + atan(turned.imag / turned.real)


model = circuit_model("ac-d-e", times)

FORMULATION = Formulation(
    name="ac-d-e",
    summary="Exact AC, with delta and exponential loads (Byeon)",
    model=model,
    v_squared=v_squared,
    current=current,
    read=kirchhoff.read,
    price=kirchhoff.price,
    voltage=voltage,
    angle=angle,
)
