"""Cheng's online model: the branch flow equations, linear about a measured operating point.

R. Cheng, Z. Wang and Y. Guo, "An Online Feedback-Based Linearized Power Flow Model for Unbalanced
Distribution Networks", eqs. 7 and 13. Its coefficients hold the sending voltages at their measured
values. As a formulation, its measurement is the exact power flow at the set points.

The three laws come as sparse rows over w, P and Q, worked out in `circuit/branch_flow.py`, because
`pyomo_dist.online` solves the very same rows without Pyomo.
"""

from pyomo.core import Expression, NonNegativeReals, Set, Var

from . import lossless
from .algebra import Linear, complex_equation, dot, equation, variable
from .base import Expr, Formulation, Model, across, consumed, data, skeleton


def unknown(m: Model, key: tuple[str, str], t: int) -> Linear:
    """One of ('w', node), ('p', link) and ('q', link)."""
    return variable(getattr(m, key[0])[key[1], t])


def affine(m: Model, law: str, key: object, t: int) -> Linear:
    """A row of one of the laws, with its offset."""
    row, offset = m.branch_flow[law, key, t]
    return dot(row, unknown, m, t) + offset


def voltage_drop(m: Model, link: str, t: int) -> Expr:
    """w_to = w_from + Mp P + Mq Q + u_v  (eq. 7a)."""
    return affine(m, "drop", link, t).real == 0


def power_balance(m: Model, node: str, t: int) -> Linear:
    """S = sum(S of the children) + K s + (Gp + j Hp) P + (Gq + j Hq) Q + u  (eqs. 7b, 7c, 13)."""
    v0 = lambda point: m.v0[point, t]  # noqa: E731
    shares = [(leg, sign * v0(node) / across(v0, *m.ends[leg])) for leg, sign in m.legs_at[node]]
    return affine(m, "balance", node, t) + dot(shares, consumed, m, t)


def no_circulation(m: Model, loop: int, t: int) -> Linear:
    """sum(Z I) = 0 round a delta-delta bank or parallel lines."""
    return affine(m, "loop", loop, t)


def voltage(m: Model, node: str, t: int) -> Linear:
    """V to first order in w, at its measured angle."""
    v0 = m.v0[node, t]
    return Linear([(0.5 / v0.conjugate(), m.w[node, t])], v0 / 2)


def v_squared(m: Model, start: str, end: str | None, t: int) -> Expr:
    """|v|^2 = 2 Re(conj(v0) v) - |v0|^2, which to ground is w."""
    v0 = across(lambda node: m.v0[node, t], start, end)
    return (
        2 * v0.conjugate() * across(lambda node: voltage(m, node, t), start, end) - abs(v0) ** 2
    ).real


def current(m: Model, link: str, t: int) -> Linear:
    """I = conj(S / V_from), at the measured voltage."""
    return (lossless.flow(m, link, t) / m.sending0[link, t]).conjugate()


def read(m: Model, t: int) -> tuple[list[complex], list[complex]]:
    """The solved magnitudes at their measured angles, and the currents."""
    return (
        [m.w[node, t].value ** 0.5 * m.v0[node, t] / abs(m.v0[node, t]) for node in m.NODES],
        [current(m, link, t).value for link in m.LINKS],
    )


model = skeleton("online")
model.TREE_LINKS = Set(dimen=1, doc="one link for each node")
model.LOOPS = Set(dimen=1, doc="loops of links between two buses")
model.ROWS = Set(dimen=3)
model.branch_flow = data(model.ROWS, doc="(row, offset) by law, key and step")
model.v0 = data(model.POINTS, model.STEPS, doc="the measured voltages")
model.sending0 = data(model.LINKS, model.STEPS, doc="the measured voltage at a link's first end")
model.w = Var(model.POINTS, model.STEPS, within=NonNegativeReals, initialize=1, doc="|V|^2")
model.p = Var(model.LINKS, model.STEPS, initialize=0, doc="MW into a link")
model.q = Var(model.LINKS, model.STEPS, initialize=0, doc="Mvar into a link")
model.p_source = Expression(
    model.SOURCES, model.STEPS, rule=lambda m, k, t: affine(m, "delivered", k, t).real
)
model.q_source = Expression(
    model.SOURCES, model.STEPS, rule=lambda m, k, t: affine(m, "delivered", k, t).imag
)
model.source_voltage = equation(model.SLACK, model.STEPS, rule=lossless.source_voltage)
model.balance = complex_equation(model.NODES, model.STEPS, rule=power_balance)
model.voltage_drop = equation(model.TREE_LINKS, model.STEPS, rule=voltage_drop)
model.no_circulation = complex_equation(model.LOOPS, model.STEPS, rule=no_circulation)

FORMULATION = Formulation(
    name="online",
    summary="Linear about a measured operating point, with losses (Cheng)",
    model=model,
    v_squared=v_squared,
    current=current,
    read=read,
    price=lossless.price,
    expansion_point=lambda m, leg, t: abs(across(lambda node: m.v0[node, t], *m.ends[leg])) ** 2,
    cannot_model=("neutrals", "meshes", "open or earthing banks"),
    moves_taps=False,
    on_request=True,
)
