"""The linear phasor model: LinDist3Flow with voltage angles, which lets it handle meshes.

M. Sankur, R. Dobbe, A. von Meier, E. Stewart and D. Arnold, "Optimal Voltage Phasor Regulation for
Switching Actions in Unbalanced Distribution Systems", eqs. 28 to 31. The power balance is in
`lossless`. The paper takes |V_from| |V_to| as 1 in the angle equation, and so does `as_published`;
otherwise it is the no-load value, which is better when the source is not at 1 pu.
"""

from cmath import phase, rect

from pyomo.core import Var

from . import lossless
from .algebra import Linear, complex_equation, dot, equation, variable
from .base import Expr, Model
from .lossless import drop, in_phase


def voltage(m: Model, node: str, t: int) -> Linear:
    """V = U ((1 + w / |U|^2) / 2 + j shift), to first order."""
    return in_phase(m, node, t) + 1j * m.reference[node] * variable(m.shift[node, t])


def angle(m: Model, node: str, t: int) -> Expr:
    """theta = arg U + shift."""
    return phase(m.reference[node]) + m.shift[node, t]


def voltage_drop(m: Model, link: str, t: int) -> Linear:
    """U conj(A V) = (M + jN)(P + jQ). On a line, its two parts are

    (w_from - w_to) / 2 = M P - N Q                 (eq. 29)
    |U|^2 (theta_to - theta_from) = N P + M Q       (eq. 30)
    """
    difference = m.link_reference[link] * dot(m.incidence[link], voltage, m, t).conjugate()
    return difference - drop(m, link, t)


def read(m: Model, t: int) -> tuple[list[complex], list[complex]]:
    """The solved phasors, and the currents."""
    voltages, currents = lossless.read(m, t)
    return [v * rect(1, m.shift[node, t].value) for node, v in zip(m.NODES, voltages)], currents


outer = lossless.outer_of(voltage)

model = lossless.flow_model("phasor")
model.shift = Var(model.POINTS, model.STEPS, initialize=0, doc="radians from the no-load angle")
model.balance = lossless.balance(model, outer)
model.source_angle = equation(model.SLACK, model.STEPS, rule=lossless.source_angle)
model.voltage_drop = complex_equation(model.LINKS, model.STEPS, rule=voltage_drop)

FORMULATION = lossless.formulation(
    model,
    "Linear, magnitudes and angles; handles meshes (Sankur)",
    outer,
    read=read,
    voltage=voltage,
    angle=angle,
    cannot_model=("neutrals",),
)
