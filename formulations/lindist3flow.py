"""LinDist3Flow: squared voltage magnitudes and lossless flows, with coupling between phases.

M. Sankur, R. Dobbe, A. von Meier, E. Stewart and D. Arnold, "Optimal Voltage Phasor Regulation for
Switching Actions in Unbalanced Distribution Systems", eqs. 28, 29 and 31; also A. Inaolaji,
A. Savasci, S. Paudyal and S. Kamalasadan, "Accuracy of Phase-Decoupled and Phase-Coupled
Distribution Grid Power Flow Models", eqs. 20 to 23.

With w = |V|^2 at each node, and the power P + jQ in each phase of each line:

    P and Q that enter a node leave it          `lossless.balance`, which the whole family shares
    w_from - w_to = 2 sum(M P - N Q)            over the line's phases

M + jN is the line's conj(Z), rotated by the angle between the two phases: on the diagonal, M = r
and N = -x. The rest of this file carries that over to transformers and parallel lines.
"""

from collections.abc import Callable

from pyomo.core import AbstractModel, Constraint, Set

from . import lossless
from .algebra import Linear, complex_equation, dot, variable
from .base import Expr, Model, data
from .lossless import drop, in_phase, rotated_impedance, tap_rise

Rule = Callable[[Model, str, int], Linear | complex]  # of a link and a step


def squared_voltage_drop(m: Model, link: str, t: int) -> Expr:
    """(w_from - w_to) / 2 = sum(M P - N Q)  (Sankur, eq. 29)."""
    lost = sum(
        M * variable(m.p[phase, t]) - N * variable(m.q[phase, t])
        for phase, M, N in ((k, z.real, z.imag) for k, z in rotated_impedance(m, link))
    )
    return (half_fall(m, link, t) - lost + tap_rise(m, link, t)).real == 0


def half_fall(m: Model, link: str, t: int) -> Linear:
    """(w_from - w_to) / 2. Across windings it is Re(U conj(A V)), which weighs each one's ends."""
    ends = {weight: node for node, weight in m.incidence[link]}
    is_conductor = len(m.incidence[link]) == 2 and set(ends) == {1, -1}
    if is_conductor and abs(m.reference[ends[1]] - m.reference[ends[-1]]) < 1e-12:
        return (variable(m.w[ends[1], t]) - variable(m.w[ends[-1], t])) / 2
    return m.link_reference[link] * dot(m.incidence[link], voltage, m, t).conjugate()


def voltage(m: Model, node: str, t: int) -> Linear:
    """V to first order in w. Angles stay as at no load, but where a section has no earth.

    There no zero-sequence current flows, so the three magnitudes fix the angles as well: at a
    balanced bus, |V_ab|^2 = 2 w_a + 2 w_b - w_c.
    """
    phasor = in_phase(m, node, t)
    for other, slope in m.angle_slopes[node]:
        phasor += 1j * m.reference[node] * slope * (in_phase(m, other, t) / m.reference[other] - 1)
    return phasor


def no_circulation(m: Model, loop: int, t: int) -> Linear:
    """sum(Z I) = 0 round a delta-delta bank or parallel lines, which settles how they share."""
    _, links = m.loop[loop]
    return dot([(link, c / m.link_reference[link]) for link, c in links], drop, m, t)


outer = lossless.outer_of(voltage)


def magnitude_model(
    name: str,
    drop: Rule = drop,
    loss: Rule | None = None,
    declare: Callable[[AbstractModel], None] | None = None,
) -> AbstractModel:
    """The model. `lossy` builds on it with another drop, a loss, and more data."""

    def other_drop(m: Model, link: str, t: int) -> Expr:
        return (half_fall(m, link, t) - drop(m, link, t)).real == 0

    m = lossless.flow_model(name)
    m.TREE_LINKS = Set(dimen=1, doc="one link for each node")
    m.LOOPS = Set(dimen=1, doc="loops of links between two buses")
    m.loop = data(m.LOOPS, doc="(upstream nodes, links) round a loop")
    m.angle_slopes = data(m.POINTS, doc="rows of d(angle) / d(ln |V|), where a bus has no earth")
    if declare:
        declare(m)
    m.balance = lossless.balance(m, outer, loss)
    m.squared_voltage_drop = Constraint(
        m.TREE_LINKS,
        m.STEPS,
        rule=squared_voltage_drop if drop is lossless.drop else other_drop,
        doc=squared_voltage_drop.__doc__,
    )
    m.no_circulation = complex_equation(m.LOOPS, m.STEPS, rule=no_circulation)
    return m


model = magnitude_model("lindist3flow")

FORMULATION = lossless.formulation(
    model,
    "Linear, squared magnitudes only (Sankur, Inaolaji)",
    outer,
    cannot_model=("neutrals", "meshes", "open or earthing banks"),
)
