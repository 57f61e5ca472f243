"""The variables of the models in rectangular voltages and currents. `ac_d_e` has their laws.

Series currents are variables, and not folded into a nodal admittance matrix, because switches of a
micro-ohm or less make that matrix too ill-conditioned for Ipopt.
"""

from typing import Any

from pyomo.core import AbstractModel, Set, Var

from .algebra import PARTS, Linear, variable
from .base import Model, Node, across, data, skeleton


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


def circuit_variables(name: str) -> AbstractModel:
    """The data and the variables of a model in voltages and currents."""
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

    return m


def _starting_at(name: str, keys: Set, steps: Set, doc: str) -> tuple[Var, Var]:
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
