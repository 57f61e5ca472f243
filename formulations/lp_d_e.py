"""LP-D-E: linear in each bus's full matrix W = V V^H, with delta and exponential loads.

G. Byeon, M. Ryu and K. Kim, "Linearized Optimal Power Flow for Multiphase Radial Networks with
Delta Connections", problem 21. The power balance, with the delta's eq. 14, is in `lossless`.

The paper linearises every load at v = 1, although a delta load's v is near 3, so a constant-current
delta load draws 15% too much at its rated voltage. By default each load is linearised at its own
rating, and sees the line-to-line voltage that W holds. `as_published` keeps eqs. 19 and 20.
"""

from pyomo.core import Constraint, Set, Var

from . import lossless
from .algebra import PARTS, Linear, complex_equation, dot, equation, variable
from .base import Expr, Model, Node, across, data
from .lossless import drop

magnitudes_only = lossless.outer_of(lossless.in_phase)


def outer(m: Model, p: str, q: str, t: int) -> Linear:
    """W_pq. Phases of a bus that are fed from different buses keep their no-load angle."""
    if p == q:
        return variable(m.w[p, t])
    if (p, q) in m.PAIRS:
        return variable(m.w_re[p, q, t], m.w_im[p, q, t])
    if (q, p) in m.PAIRS:
        return variable(m.w_re[q, p, t], m.w_im[q, p, t]).conjugate()
    return magnitudes_only(m, p, q, t)


def conjugate_drop(m: Model, link: str, t: int) -> Linear:
    """conj(Z I) in a link."""
    return drop(m, link, t) / m.link_reference[link]


def downstream(m: Model, p: str, q: str, t: int) -> Linear:
    """W_j = T W_i T^H - M Z^H - Z M^H, where M = Gamma diag(S) and Gamma = U U^H (eqs. 3, 5a).

    T is the turns ratio from the bus upstream, which on a line is the identity.
    """
    carried = sum(a * b * outer(m, r, s, t) for r, a in m.turns[p] for s, b in m.turns[q])
    lost = m.reference[p] * dot(m.share[q], conjugate_drop, m, t)
    mirrored = lost if p == q else m.reference[q] * dot(m.share[p], conjugate_drop, m, t)
    return carried - lost - mirrored.conjugate()


def diagonal(m: Model, node: str, t: int) -> Expr:
    """The diagonal of eq. 5a: squared magnitudes."""
    return (outer(m, node, node, t) - downstream(m, node, node, t)).real == 0


def off_diagonal(m: Model, p: str, q: str, t: int) -> Linear | int:
    """The rest of eq. 5a: the products of two phases."""
    return 0 if p in m.SLACK else outer(m, p, q, t) - downstream(m, p, q, t)


def source_matrix(m: Model, p: str, q: str, t: int, part: str) -> Expr:
    """W = E E^H at a source (eq. 2c)."""
    if p not in m.SLACK:
        return Constraint.Skip
    product, scale = m.emf[p] * m.emf[q].conjugate(), m.source_scale[p, t] ** 2
    if part == "re":
        return m.w_re[p, q, t] == product.real * scale
    return m.w_im[p, q, t] == product.imag * scale


def loop_voltage(m: Model, loop: int, t: int) -> Linear:
    """Round a delta or parallel lines, the drops add up to the voltage that drives the loop."""
    nodes, links = m.loop[loop]
    driving = sum(a * voltage(m, node, t) for node, a in nodes)
    return dot(links, conjugate_drop, m, t).conjugate() - driving


def voltage(m: Model, node: str, t: int) -> Linear:
    """V_p up to a rotation of its bus: W_pr / conj(U_r), less the part that is V_r's own change."""
    r = m.first_phase[node]
    u = m.reference[r]
    own_change = (outer(m, r, r, t) / abs(u) ** 2 - 1) / 2
    return outer(m, node, r, t) / u.conjugate() - m.reference[node] * own_change


def expansion_point(m: Model, leg: str, t: int) -> float:
    """The squared voltage about which eq. 19 expands a load."""
    return 1.0 if m.as_published.value else lossless.rated_voltage(m, leg, t)


def leg_v_squared(m: Model, start: str, end: Node, t: int) -> Expr:
    """v = W_pp + W_qq - 2 Re W_pq (eq. 18b), or as published v = 3 W_pp (eq. 20)."""
    if m.as_published.value and start and end:
        ratio = across(m.reference.__getitem__, start, end) / m.reference[start]
        return abs(ratio) ** 2 * m.w[start, t]
    return lossless.v_squared_of(outer)(m, start, end, t)


model = lossless.flow_model("lp-d-e")
model.PAIRS = Set(dimen=2, doc="pairs of nodes that are fed together: W's upper triangle")
model.LOOPS = Set(dimen=1, doc="loops of links between two buses")
model.turns = data(model.NODES, doc="rows of T")
model.share = data(model.NODES, doc="how much of each link's Z I a node's voltage loses")
model.loop = data(model.LOOPS, doc="(upstream nodes, links) round a loop")
model.first_phase = data(model.POINTS, doc="the first of the nodes that are fed together")
model.w_re = Var(model.PAIRS, model.STEPS, initialize=0, doc="Re(V_p conj(V_q))")
model.w_im = Var(model.PAIRS, model.STEPS, initialize=0, doc="Im(V_p conj(V_q))")
model.balance = lossless.balance(model, outer)
model.source_matrix = equation(model.PAIRS, model.STEPS, PARTS, rule=source_matrix)
model.diagonal = equation(model.NODES, model.STEPS, rule=diagonal)
model.off_diagonal = complex_equation(model.PAIRS, model.STEPS, rule=off_diagonal)
model.loop_voltage = complex_equation(model.LOOPS, model.STEPS, rule=loop_voltage)

FORMULATION = lossless.formulation(
    model,
    "Linear, full voltage matrix, delta and exponential loads (Byeon)",
    outer,
    expansion_point=expansion_point,
    leg_v_squared=leg_v_squared,
    voltage=voltage,
    cannot_model=("neutrals", "meshes"),
)
