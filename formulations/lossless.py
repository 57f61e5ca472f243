"""The power balance that the LinDistFlow family shares, on Gan and Low's two assumptions:

(a) series losses are small, so the power S that enters a link leaves it;
(b) the ratios between voltages are nearly those of no load, U.

The papers take U as a balanced set. Taking it from the no-load solution is the same on lines, and
carries the models through taps, delta windings and centre taps as well.
"""

from cmath import phase
from collections.abc import Callable
from typing import Any

from pyomo.core import AbstractModel, Constraint, Expression, NonNegativeReals, Var

from .algebra import Linear, complex_equation, dot, equation, variable
from .base import Expr, Formulation, Model, Node, across, consumed, data, skeleton

# outer(m, p, q, t) is the formulation's own estimate of V_p conj(V_q), for two nodes of a bus.
Outer = Callable[[Model, str, str, int], Linear]


def flow(m: Model, link: str, t: int) -> Linear:
    """S = P + jQ = U conj(I), the power in a link."""
    return variable(m.p[link, t], m.q[link, t])


def current(m: Model, link: str, t: int) -> Linear:
    """I = conj(S / U)."""
    return (flow(m, link, t) / m.link_reference[link]).conjugate()


def rotated_impedance(m: Model, link: str) -> list[tuple[str, complex]]:
    """M + jN for each link that is coupled to one: conj(Z), rotated by U_link / U_other."""
    u = m.link_reference[link]
    return [(other, z.conjugate() * u / m.link_reference[other]) for other, z in m.impedance[link]]


def tap_rise(m: Model, link: str, t: int) -> Linear | int:
    """Half of what a moved tap adds to the squared voltage."""
    if link not in m.TAPPED:
        return 0
    weight = m.winding[link][3]
    return weight * abs(weight) / 2 * variable(m.tap_gain[link, t])


def drop(m: Model, link: str, t: int) -> Linear:
    """U conj(Z I) = (M + jN)(P + jQ), less the rise of a moved tap."""
    return dot(rotated_impedance(m, link), flow, m, t) - tap_rise(m, link, t)


def in_phase(m: Model, node: str, t: int) -> Linear:
    """V = U (1 + w / |U|^2) / 2, to first order in w = |V|^2, with the angle held at no load."""
    u = m.reference[node]
    return Linear([(0.5 / u.conjugate(), m.w[node, t])], u / 2)


def outer_of(voltage: Callable[[Model, str, int], Linear]) -> Outer:
    """V_p conj(V_q) = V_p conj(U_q) + U_p conj(V_q) - U_p conj(U_q), to first order."""

    def outer(m: Model, p: str, q: str, t: int) -> Linear:
        u_p, u_q = m.reference[p], m.reference[q].conjugate()
        return voltage(m, p, t) * u_q + u_p * voltage(m, q, t).conjugate() - u_p * u_q

    return outer


def source_voltage(m: Model, slack: str, t: int) -> Expr:
    """w = |E|^2 at a slack node."""
    return m.w[slack, t] == abs(m.emf[slack]) ** 2 * m.source_scale[slack, t] ** 2


def source_angle(m: Model, slack: str, t: int) -> Expr:
    """theta = arg E at a slack node, for models that have `shift`."""
    return m.shift[slack, t] == phase(m.emf[slack] / m.reference[slack])


def balance(m: AbstractModel, outer: Outer, loss: Any = None) -> Constraint:
    """The balance of power at each node, with shunts drawing what `outer` gives them.

    `loss(m, link, t)`, if given, is drawn at each link's second end.
    """

    def power_balance(m: Model, node: str, t: int) -> Linear:
        """What leaves a node by links, shunts and legs adds up to zero (Byeon, eq. 1h).

        A leg between two phases takes the share U_node / (U_start - U_end) of its power from each,
        which for a delta is Byeon's eq. 14. A winding is shared in the same way.
        """
        u = m.reference[node]
        links = [(link, a * u / m.link_reference[link]) for link, a in m.links_at[node]]
        legs = [
            (leg, sign * u / across(m.reference.__getitem__, *m.ends[leg]))
            for leg, sign in m.legs_at[node]
        ]
        leaving = dot(links, flow, m, t) + dot(legs, consumed, m, t)
        for other, y in m.admittance[node]:
            product = variable(m.w[node, t]) if other == node else outer(m, node, other, t)
            leaving += y.conjugate() * product
        for link, a in m.links_at[node] if loss else ():
            leaving += loss(m, link, t) if a < 0 else 0
        return leaving

    return complex_equation(m.NODES, m.STEPS, rule=power_balance)


def flow_model(name: str) -> AbstractModel:
    """Squared voltages and link powers. A formulation adds their balance and the voltage drops."""
    m = skeleton(name)
    m.link_reference = data(m.LINKS, doc="U at a link's first end")
    m.w = Var(m.POINTS, m.STEPS, within=NonNegativeReals, initialize=1, doc="|V|^2")
    m.p = Var(m.LINKS, m.STEPS, initialize=0, doc="MW in a link")
    m.q = Var(m.LINKS, m.STEPS, initialize=0, doc="Mvar in a link")
    m.tap_gain = Var(m.TAPPED, m.STEPS, doc="(ratio^2 - 1) |v|^2 across a tapped winding")
    m.p_source = Expression(m.SOURCES, m.STEPS, rule=lambda m, link, t: m.p[link, t])
    m.q_source = Expression(m.SOURCES, m.STEPS, rule=lambda m, link, t: m.q[link, t])
    m.source_voltage = equation(m.SLACK, m.STEPS, rule=source_voltage)
    return m


def v_squared_of(outer: Outer) -> Callable[[Model, str, Node, int], Expr]:
    """|V_p - V_q|^2 = w_p + w_q - 2 Re(V_p conj(V_q))."""

    def v_squared(m: Model, start: Node, end: Node, t: int) -> Expr:
        if start is None or end is None:
            return m.w[start or end, t]
        return (variable(m.w[start, t]) + variable(m.w[end, t]) - 2 * outer(m, start, end, t)).real

    return v_squared


def rated_voltage(m: Model, leg: str, t: int) -> float:
    """A leg's law is linearised at its rated voltage."""
    return m.rated[leg] ** 2


def read(m: Model, t: int) -> tuple[list[complex], list[complex]]:
    """The solved magnitudes at their no-load angles, and the currents."""
    return (
        [
            max(m.w[node, t].value, 0) ** 0.5 * u / abs(u)
            for node, u in zip(m.NODES, m.reference.values())
        ],
        [
            complex(m.p[link, t].value, -m.q[link, t].value) / u.conjugate()
            for link, u in m.link_reference.items()
        ],
    )


def reader_of(voltage: Callable[[Model, str, int], Linear]) -> Callable[..., Any]:
    """As `read`, for a model whose voltages are these linear phasors themselves."""
    return lambda m, t: ([voltage(m, node, t).value for node in m.NODES], read(m, t)[1])


def price(dual_start: Any, dual_end: Any, u_start: Any, u_end: Any) -> Any:
    """A power across two nodes is shared between their balances as a leg's is."""
    weighted = dual_start * u_start.conjugate() - dual_end * u_end.conjugate()
    return -weighted / (u_start - u_end).conjugate()


def formulation(model: AbstractModel, summary: str, outer: Outer, **more: Any) -> Formulation:
    """The Formulation of a model that was started by `flow_model`."""
    usual: dict[str, Any] = {
        "v_squared": v_squared_of(outer),
        "current": current,
        "read": read,
        "price": price,
        "expansion_point": rated_voltage,
    }
    return Formulation(model.name, summary, model, lossless=True, **(usual | more))
