"""Kirchhoff's and Ohm's laws in rectangular voltages and currents, where they are linear.

Only products are left, such as a leg's power. `ac_d_e` keeps them, and `taylor` linearises them.
Series currents are variables, and not folded into a nodal admittance matrix, because switches of a
micro-ohm or less make that matrix too ill-conditioned for Ipopt.
"""

from collections.abc import Callable
from typing import Any

from pyomo.core import AbstractModel, Var

from .algebra import PARTS, Linear, complex_equation, dot, equation, variable
from .base import Expr, Model, Node, across, consumed, data, skeleton

# times(x, x0, y, y0) is x y, where x0 and y0 are the values at the operating point.
Product = Callable[[Linear, complex, Linear, complex], Any]


def voltage(m: Model, node: str, t: int) -> Linear:
    """V at a node."""
    return variable(m.v_re[node, t], m.v_im[node, t])


def voltage_across(m: Model, ends: tuple[Node, Node], t: int) -> tuple[Linear, complex]:
    """V_start - V_end, and its value at the operating point."""
    return (
        across(lambda node: voltage(m, node, t), *ends),
        across(lambda node: m.v0[node, t], *ends),
    )


def current(m: Model, link: str, t: int) -> Linear:
    """I in a link."""
    return variable(m.i_re[link, t], m.i_im[link, t])


def leg_current(m: Model, leg: str, t: int) -> Linear:
    """The current through a leg, from its start to its end."""
    return variable(m.leg_i_re[leg, t], m.leg_i_im[leg, t])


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


def circuit_model(name: str, times: Product, leg_times: Product | None = None) -> AbstractModel:
    """The circuit's laws, with products formed by `times`, or on legs by `leg_times`."""

    def leg_power(m: Model, leg: str, t: int) -> Any:
        """S = (V_start - V_end) conj(I), for wye and delta alike (Byeon, eqs. 8 to 11)."""
        i, i0 = leg_current(m, leg, t), m.leg_i0[leg, t]
        power = (leg_times or times)(
            *voltage_across(m, m.ends[leg], t), i.conjugate(), i0.conjugate()
        )
        return power - consumed(m, leg, t)

    def source_power(m: Model, link: str, t: int) -> Any:
        """S = V conj(I) at a source's terminals."""
        i, i0 = current(m, link, t), m.i0[link, t]
        power = times(*voltage_across(m, m.terminals[link], t), i.conjugate(), i0.conjugate())
        return power - variable(m.p_source[link, t], m.q_source[link, t])

    def tap_voltage(m: Model, link: str, t: int) -> Any:
        """Moving a tap multiplies its winding's part of A V by the ratio."""
        regulator, start, end, weight = m.winding[link]
        v, v0 = voltage_across(m, (start, end), t)
        change, change0 = variable(m.ratio[regulator, t]) - 1, m.ratio0[regulator, t] - 1
        added = times(change, change0, weight * v, weight * v0)
        return added - variable(m.tap_v[link, t, "re"], m.tap_v[link, t, "im"])

    def tap_current(m: Model, link: str, t: int) -> Any:
        """It multiplies that winding's current by the ratio too."""
        regulator = m.winding[link][0]
        change, change0 = variable(m.ratio[regulator, t]) - 1, m.ratio0[regulator, t] - 1
        added = times(change, change0, current(m, link, t), m.i0[link, t])
        return added - variable(m.tap_i[link, t, "re"], m.tap_i[link, t, "im"])

    m = skeleton(name)
    m.terminals = data(m.SOURCES, doc="(start, end)")
    m.leakage = data(m.EARTHINGS, doc="the sum of a floating section's rows of Y, scaled")
    m.leaky_legs = data(m.EARTHINGS, doc="the legs that leave the section, on the same scale")
    m.windings_at = data(m.NODES, doc="the tapped windings' part of the columns of A")
    m.v0 = data(m.POINTS, m.STEPS, doc="V at the operating point, an exact power flow")
    m.i0 = data(m.LINKS, m.STEPS, doc="I there")
    m.leg_i0 = data(m.LEGS, m.STEPS, doc="the legs' currents there")
    m.s0 = data(m.SOURCES, m.STEPS, doc="the sources' powers there")
    m.ratio0 = data(m.REGULATORS, m.STEPS, doc="the tap ratios there")

    m.v_re, m.v_im = _starting_at("v0", m.POINTS, m.STEPS, "a node's voltage")
    m.i_re, m.i_im = _starting_at("i0", m.LINKS, m.STEPS, "a link's current")
    m.leg_i_re, m.leg_i_im = _starting_at("leg_i0", m.LEGS, m.STEPS, "a leg's current")
    m.p_source, m.q_source = _starting_at("s0", m.SOURCES, m.STEPS, "a source's MVA")
    m.tap_v = Var(m.TAPPED, m.STEPS, PARTS, initialize=0, doc="what a moved tap adds to A V")
    m.tap_i = Var(
        m.TAPPED, m.STEPS, PARTS, initialize=0, doc="what it adds to its winding's current"
    )

    m.source_voltage = equation(m.SLACK, m.STEPS, PARTS, rule=source_voltage)
    m.ohms_law = complex_equation(m.LINKS, m.STEPS, rule=ohms_law)
    m.balance = complex_equation(m.NODES, m.STEPS, rule=current_balance)
    m.leg_power = complex_equation(m.LEGS, m.STEPS, rule=leg_power)
    m.source_power = complex_equation(m.SOURCES, m.STEPS, rule=source_power)
    m.tap_voltage = complex_equation(m.TAPPED, m.STEPS, rule=tap_voltage)
    m.tap_current = complex_equation(m.TAPPED, m.STEPS, rule=tap_current)
    return m


def _starting_at(name: str, keys: Any, steps: Any, doc: str) -> tuple[Var, Var]:
    """Variables for the two parts of a complex parameter, which is their starting value."""
    return (
        Var(
            keys,
            steps,
            initialize=lambda m, key, t: getattr(m, name)[key, t].real,
            doc=f"{doc}, real part",
        ),
        Var(
            keys,
            steps,
            initialize=lambda m, key, t: getattr(m, name)[key, t].imag,
            doc=f"{doc}, imaginary part",
        ),
    )


def read(m: Model, t: int) -> tuple[list[complex], list[complex]]:
    """The solved voltages and currents."""
    return (
        [complex(m.v_re[node, t].value, m.v_im[node, t].value) for node in m.NODES],
        [complex(m.i_re[link, t].value, m.i_im[link, t].value) for link in m.LINKS],
    )


def price(dual_start: Any, dual_end: Any, v_start: Any, v_end: Any) -> Any:
    """A power S across two nodes moves the current conj(S / v) from one to the other."""
    return -((dual_start - dual_end) / (v_start - v_end)).conjugate()
