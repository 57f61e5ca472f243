"""DistFlow: the exact branch flow equations of each phase alone, with the angles recovered.

M. Baran and F. Wu's model, as in Inaolaji et al., eqs. 3 to 9. A link goes from a first node to a
second; a transformer's turns scale the squared voltage at each end. S = P + jQ enters at the first.
"""

from cmath import phase, rect

from pyomo.core import Expression, NonNegativeReals, Var, atan

from . import lossless
from .algebra import PARTS, equation
from .base import Expr, Formulation, Model, Node, consumed, data, skeleton


def z(m: Model, link: str) -> complex:
    """r + jx."""
    return sum(value for _, value in m.impedance[link])


def w_at(m: Model, link: str, end: int, t: int) -> Expr:
    """The squared voltage at a link's first (0) or second (1) end, through its turns."""
    node, turns = m.ports[link][end]
    if link in m.TAPPED and node in m.winding[link][1:3]:
        turns *= m.ratio[m.winding[link][0], t]
    return turns**2 * m.w[node, t]


def delivered(m: Model, link: str, t: int, part: str) -> Expr:
    """S - z l, the power that leaves a link's second end."""
    if part == "re":
        return m.p[link, t] - z(m, link).real * m.i_squared[link, t]
    return m.q[link, t] - z(m, link).imag * m.i_squared[link, t]


def in_phase_drop(m: Model, link: str, t: int) -> Expr:
    """r P + x Q."""
    return z(m, link).real * m.p[link, t] + z(m, link).imag * m.q[link, t]


def voltage_drop(m: Model, link: str, t: int) -> Expr:
    """w_to = w_from - 2 (r P + x Q) + |z|^2 l."""
    lost = 2 * in_phase_drop(m, link, t) - abs(z(m, link)) ** 2 * m.i_squared[link, t]
    return w_at(m, link, 1, t) == w_at(m, link, 0, t) - lost


def current_squared(m: Model, link: str, t: int) -> Expr:
    """l w_from = P^2 + Q^2."""
    return m.i_squared[link, t] * w_at(m, link, 0, t) == m.p[link, t] ** 2 + m.q[link, t] ** 2


def angle_recovery(m: Model, link: str, t: int) -> Expr:
    """theta_from - theta_to = arg(w_from - conj(z) S)."""
    (first, a), (second, b) = m.ports[link]
    at_no_load = phase(-a * m.reference[first] / (b * m.reference[second]))
    across = z(m, link).imag * m.p[link, t] - z(m, link).real * m.q[link, t]
    along = w_at(m, link, 0, t) - in_phase_drop(m, link, t)
    return at_no_load + m.shift[first, t] - m.shift[second, t] == atan(across / along)


def power_balance(m: Model, node: str, t: int, part: str) -> Expr:
    """What leaves a node by links, shunts and legs adds up to zero."""
    sent = m.p if part == "re" else m.q
    links = sum(
        sent[link, t] if m.ports[link][0][0] == node else -delivered(m, link, t, part)
        for link, _ in m.links_at[node]
    )
    drawn: Expr = sum(consumed(m, leg, t) for leg, _ in m.legs_at[node])
    shunt = sum(y for _, y in m.admittance[node]).conjugate()
    if part == "re":
        return links + drawn.real + shunt.real * m.w[node, t] == 0
    return links + drawn.imag + shunt.imag * m.w[node, t] == 0


def sent_at_start(m: Model, link: str, t: int) -> complex:
    """S at the operating point."""
    node, turns = m.ports[link][0]
    return turns * m.v0[node, t] * m.i0[link, t].conjugate()


def v_squared(m: Model, start: Node, end: Node, t: int) -> Expr:
    """w, since every leg is from a node to ground."""
    return m.w[start or end, t]


def angle(m: Model, node: str, t: int) -> Expr:
    """theta = arg U + shift."""
    return phase(m.reference[node]) + m.shift[node, t]


def read(m: Model, t: int) -> tuple[list[complex], list[complex]]:
    """The solved phasors, and the currents conj(S / V_from)."""
    v = {
        n: m.reference[n] * rect(m.w[n, t].value ** 0.5 / abs(m.reference[n]), m.shift[n, t].value)
        for n in m.POINTS
    }
    currents = []
    for link in m.LINKS:
        node, turns = m.ports[link][0]
        if link in m.TAPPED and node in m.winding[link][1:3]:
            turns *= m.ratio[m.winding[link][0], t].value
        currents.append(
            (complex(m.p[link, t].value, m.q[link, t].value) / (turns * v[node])).conjugate()
        )
    return [v[node] for node in m.NODES], currents


model = skeleton("distflow")
model.ports = data(model.LINKS, doc="(node, entry of A) at the first end and at the second")
model.v0 = data(model.POINTS, model.STEPS, doc="V at the operating point, where the solver starts")
model.i0 = data(model.LINKS, model.STEPS, doc="I there")
nodes, links = (model.POINTS, model.STEPS), (model.LINKS, model.STEPS)
model.w = Var(
    *nodes, within=NonNegativeReals, initialize=lambda m, n, t: abs(m.v0[n, t]) ** 2, doc="|V|^2"
)
model.shift = Var(
    *nodes,
    initialize=lambda m, n, t: phase(m.v0[n, t] / m.reference[n]),
    doc="radians from the no-load angle",
)
model.p = Var(
    *links, initialize=lambda m, link, t: sent_at_start(m, link, t).real, doc="MW into a link"
)
model.q = Var(
    *links, initialize=lambda m, link, t: sent_at_start(m, link, t).imag, doc="Mvar into a link"
)
model.i_squared = Var(*links, initialize=lambda m, link, t: abs(m.i0[link, t]) ** 2, doc="l")
model.p_source = Expression(
    model.SOURCES, model.STEPS, rule=lambda m, k, t: delivered(m, k, t, "re")
)
model.q_source = Expression(
    model.SOURCES, model.STEPS, rule=lambda m, k, t: delivered(m, k, t, "im")
)
model.source_voltage = equation(model.SLACK, model.STEPS, rule=lossless.source_voltage)
model.source_angle = equation(model.SLACK, model.STEPS, rule=lossless.source_angle)
model.balance = equation(model.NODES, model.STEPS, PARTS, rule=power_balance)
model.voltage_drop = equation(*links, rule=voltage_drop)
model.current_squared = equation(*links, rule=current_squared)
model.angle_recovery = equation(*links, rule=angle_recovery)

FORMULATION = Formulation(
    name="distflow",
    summary="Exact branch flow of each phase alone, with angle recovery (Inaolaji)",
    model=model,
    v_squared=v_squared,
    read=read,
    price=lossless.price,
    current_product=lambda m, link, _, t: m.i_squared[link, t],
    angle=angle,
    cannot_model=("neutrals", "windings between phases"),
    simplifications=("decoupled",),
    on_request=True,
)
