"""CONE-D-E: the convex relaxation of AC-D-E, in the products of voltages and currents.

Byeon, Ryu and Kim, sections III and IV. With W = V V^H, M = V I^H and L = I I^H on each feed, the
exact problem asks that [[W, M], [M^H, L]] have rank one; here it need only be semidefinite. A delta
leg has such a block too, and a load's power may lie anywhere between its law and that law's chord.

With no penalty its optimum is a true bound. `as_published` adds the paper's penalty on delta
currents, which brings the blocks near rank one, and so gives up the bound.
"""

from typing import Any

import numpy as np
from pyomo.core import Any as Anything
from pyomo.core import Constraint, Expression, Set, Var
from pyomo.core.expr import identify_variables

from . import lossless
from .algebra import PARTS, Linear, complex_equation, equation, variable
from .base import Cones, Expr, Formulation, Model, consumed, data, skeleton

PENALTY = 0.01  # per unit of squared current, against import in MW
Matrix = list[list[Linear]]


def hermitian(diagonal: Var, upper: Var, p: str, q: str, t: int) -> Linear:
    """An entry of a matrix that is stored as its real diagonal and its upper triangle."""
    if p == q:
        return variable(diagonal[p, t])
    if (p, q, t, "re") in upper:
        return variable(upper[p, q, t, "re"], upper[p, q, t, "im"])
    return variable(upper[q, p, t, "re"], upper[q, p, t, "im"]).conjugate()


def outer(m: Model, p: str, q: str, t: int) -> Linear:
    """W = V_p conj(V_q)."""
    return hermitian(m.w, m.w_upper, p, q, t)


def currents(m: Model, k: str, j: str, t: int) -> Linear:
    """L = I_k conj(I_j)."""
    return hermitian(m.i_squared, m.i_upper, k, j, t)


def power(m: Model, node: str, link: str, t: int) -> Linear:
    """V conj(I): M at the upstream end of a link, and T M - G L at the downstream end."""
    if (node, link) in m.SENDING:
        return variable(m.s[node, link, t, "re"], m.s[node, link, t, "im"])
    carried = sum(a * power(m, up, link, t) for up, a in m.turns[node])
    return carried - sum(g * currents(m, k, link, t) for k, g in m.drops[node])  # type: ignore[return-value]


def product(m: Model, one: Any, other: Any, t: int) -> Expr:
    """x conj(y), where each of x and y is (nodes, links): sum(a V_upstream) - sum(g I)."""
    (nodes, links), (other_nodes, other_links) = one, other
    return (
        sum(a * b.conjugate() * outer(m, p, q, t) for p, a in nodes for q, b in other_nodes)
        - sum(a * h.conjugate() * power(m, p, j, t) for p, a in nodes for j, h in other_links)
        - sum(g * (b * power(m, q, k, t)).conjugate() for k, g in links for q, b in other_nodes)
        + sum(g * h.conjugate() * currents(m, k, j, t) for k, g in links for j, h in other_links)
    )


def downstream(m: Model, p: str, q: str, t: int) -> Linear | int:
    """W_j = T W_i T^H - T M G^H - G M^H T^H + G L G^H, where on a line T = 1 and G = Z."""
    if p in m.SLACK:
        return 0
    return outer(m, p, q, t) - product(m, (m.turns[p], m.drops[p]), (m.turns[q], m.drops[q]), t)


def diagonal(m: Model, node: str, t: int) -> Expr:
    """The diagonal of that equation."""
    return downstream(m, node, node, t).real == 0


def loop_voltage(m: Model, loop: int, link: str, t: int) -> Linear:
    """Round a delta or parallel lines the drops add up to the driving voltage; times conj(I)."""
    return product(m, m.loop_drops[loop], ((), ((link, -1),)), t)


def source_matrix(m: Model, p: str, q: str, t: int, part: str) -> Expr:
    """W = E E^H at a source."""
    if p not in m.SLACK:
        return Constraint.Skip
    value = m.emf[p] * m.emf[q].conjugate()
    return (
        m.w_upper[p, q, t, part]
        == (value.real if part == "re" else value.imag) * m.source_scale[p, t] ** 2
    )


def withdrawn(m: Model, leg: str, node: str, t: int) -> Linear:
    """V_node conj(I) for a leg between two nodes."""
    return variable(m.leg_s[leg, node, t, "re"], m.leg_s[leg, node, t, "im"])


def delta_power(m: Model, leg: str, t: int) -> Linear:
    """S = (V_start - V_end) conj(I)."""
    start, end = m.ends[leg]
    return withdrawn(m, leg, start, t) - withdrawn(m, leg, end, t) - consumed(m, leg, t)


def power_balance(m: Model, node: str, t: int) -> Expr:
    """What leaves a node by links, shunts and legs adds up to zero."""
    return (
        sum(a * power(m, node, link, t) for link, a in m.links_at[node])
        + sum(y.conjugate() * outer(m, node, other, t) for other, y in m.admittance[node])
        + sum(
            sign * withdrawn(m, leg, node, t) if leg in m.DELTAS else consumed(m, leg, t)
            for leg, sign in m.legs_at[node]
        )
    )


def supplied(m: Model, link: str, t: int) -> Expr:
    """The power at a source's terminals."""
    return sum(-a * power(m, node, link, t) for node, a in m.incidence[link] if node in m.NODES)


def penalty(m: Model) -> Expr:
    """What the solver adds to the objective, in kW. A power flow minimises import."""
    total = PENALTY * m.as_published.value * sum(m.leg_i_squared.values())
    return 1000 * (total + sum(m.p_source.values()) if m.is_power_flow.value else total)


def block(w: Matrix, s: Matrix, currents: Matrix) -> Matrix:
    """[[W, M], [M^H, L]]."""
    mirrored = [[entry.conjugate() for entry in column] for column in zip(*s)]
    return [a + b for a, b in zip(w, s)] + [a + b for a, b in zip(mirrored, currents)]


def cones(m: Model) -> Cones:
    """The semidefinite blocks, each with whether its rank means anything, and the power cones."""
    found = Cones(penalty=m.penalty, powers=list(getattr(m, "power_cones", ())))
    powers = m.s, m.leg_s, m.p_load, m.q_load, m.p_gen, m.q_gen
    found.sizes += [(part, m.usual_power.value) for part in powers]
    squares = m.i_squared, m.i_upper, m.leg_i_squared
    found.sizes += [(part, m.usual_power.value**2) for part in squares]
    for t in m.STEPS:
        for nodes, links, _ in m.feed.values():
            w = [[outer(m, p, q, t) for q in nodes] for p in nodes]
            s = [[power(m, p, k, t) for k in links] for p in nodes]
            matrix = block(w, s, [[currents(m, k, j, t) for j in links] for k in links])
            # Nothing presses down the current in a switch, so its block's rank is arbitrary.
            found.blocks.append(
                (matrix, min(abs(dict(m.impedance[k]).get(k, 0).real) for k in links) > 3e-4)
            )
        for leg in m.DELTAS:
            w = [[outer(m, p, q, t) for q in m.ends[leg]] for p in m.ends[leg]]
            s = [[withdrawn(m, leg, p, t)] for p in m.ends[leg]]
            found.blocks.append((block(w, s, [[variable(m.leg_i_squared[leg, t])]]), True))
    return found


def relaxed_power(m: Model, x: Expr, exponent: float, low: float, high: float) -> Expr:
    """A variable between x^exponent and its chord over low <= x <= high."""
    if exponent == 1:
        return x
    key = *next(identify_variables(x)).index(), exponent, len(m.relaxed)
    y = m.relaxed[key]
    if exponent > 0 or low > 0:
        chord = low**exponent + (high**exponent - low**exponent) / (high - low) * (x - low)
        m.chords[key] = y >= chord if 0 < exponent < 1 else y <= chord
    # (a, b, c, alpha) stands for a^alpha b^(1 - alpha) >= |c|.
    if exponent < 0:
        cone = (y, x, 1, 1 / (1 - exponent))
    else:
        cone = (x, 1, y, exponent) if exponent < 1 else (y, 1, x, 1 / exponent)
    m.power_cones = getattr(m, "power_cones", [])
    m.power_cones.append(cone)
    return y


def read(m: Model, t: int) -> tuple[list[complex], list[complex]]:
    """Phasors by Gan and Low's sweep from the source, which is exact where blocks have rank one."""
    v = {slack: m.emf[slack] * m.source_scale[slack, t].value for slack in m.SLACK}
    i = {}
    for nodes, links, fed in m.feed.values():
        upstream = np.array([v[node] for node in nodes])
        for k in links:
            i[k] = np.vdot([power(m, p, k, t).value for p in nodes], upstream) / np.vdot(
                upstream, upstream
            )
        for node in fed:
            phasor = sum(a * v[up] for up, a in m.turns[node]) - sum(
                g * i[k] for k, g in m.drops[node]
            )
            v[node] = phasor / abs(phasor) * max(m.w[node, t].value, 0) ** 0.5
    return [v[node] for node in m.NODES], [i[link] for link in m.LINKS]


model = skeleton("cone-d-e")
model.PAIRS = Set(dimen=2, doc="pairs of nodes that are fed together")
model.BUS_PAIRS = Set(dimen=2, doc="pairs of nodes on one bus: W's upper triangle")
model.LINK_PAIRS = Set(dimen=2, doc="pairs of links in one feed: L's upper triangle")
model.SENDING = Set(dimen=2, doc="a feed's upstream nodes, by its links: M's entries")
model.DELTAS = Set(dimen=1, doc="the legs between two nodes")
model.DELTA_ENDS = Set(dimen=2)
model.FEEDS = Set(dimen=1, doc="the sets of links between a bus and the one upstream")
model.LOOPS = Set(dimen=1, doc="loops of links between two buses")
model.LOOP_LINKS = Set(dimen=2, doc="each loop, by the links of its feed")
model.feed = data(model.FEEDS, doc="(upstream nodes, links, fed nodes)")
model.turns = data(model.NODES, doc="rows of T")
model.drops = data(model.NODES, doc="rows of G")
model.loop_drops = data(model.LOOPS, doc="(upstream nodes, links) round a loop")
model.usual_power = data(doc="the MVA on the feeder, or 1 if that is less")
model.is_power_flow = data(doc="whether there is no objective")

model.w = Var(model.POINTS, model.STEPS, doc="|V|^2")
model.w_upper = Var(model.BUS_PAIRS, model.STEPS, PARTS, doc="V_p conj(V_q)")
model.s = Var(model.SENDING, model.STEPS, PARTS, doc="V conj(I) at a link's upstream end")
model.i_squared = Var(model.LINKS, model.STEPS, doc="|I|^2")
model.i_upper = Var(model.LINK_PAIRS, model.STEPS, PARTS, doc="I_k conj(I_j)")
model.leg_s = Var(model.DELTA_ENDS, model.STEPS, PARTS, doc="V conj(I) at each end of a delta leg")
model.leg_i_squared = Var(model.DELTAS, model.STEPS, doc="|I|^2 in a delta leg")
model.relaxed = Var(Anything, dense=False, doc="what stands for a power of a squared voltage")
model.chords = Constraint(Anything, doc="it lies on this side of that power's chord")
model.p_source = Expression(model.SOURCES, model.STEPS, rule=lambda m, k, t: supplied(m, k, t).real)
model.q_source = Expression(model.SOURCES, model.STEPS, rule=lambda m, k, t: supplied(m, k, t).imag)
model.penalty = Expression(rule=penalty)

model.source_voltage = equation(model.SLACK, model.STEPS, rule=lossless.source_voltage)
model.source_matrix = equation(model.PAIRS, model.STEPS, PARTS, rule=source_matrix)
model.diagonal = equation(model.NODES, model.STEPS, rule=diagonal)
model.off_diagonal = complex_equation(model.PAIRS, model.STEPS, rule=downstream)
model.loop_voltage = complex_equation(model.LOOP_LINKS, model.STEPS, rule=loop_voltage)
model.delta_power = complex_equation(model.DELTAS, model.STEPS, rule=delta_power)
model.balance = complex_equation(model.NODES, model.STEPS, rule=power_balance)

FORMULATION = Formulation(
    name="cone-d-e",
    summary="Conic relaxation, with delta and exponential loads (Byeon)",
    model=model,
    v_squared=lossless.v_squared_of(outer),
    read=read,
    price=lossless.price,
    current_product=lambda m, k, j, t: currents(m, k, j, t).real,
    cones=cones,
    relaxed_power=relaxed_power,
    cannot_model=("neutrals", "meshes", "transformers on three buses"),
    on_request=True,
)
