"""Taylor: the complete first-order model of any network, at any operating point.

It is the exact model with each product replaced by its tangent. It is exact at the operating point,
losses included, and its error grows with the square of the distance from it.
"""

from cmath import phase, rect

from . import ac_d_e, kirchhoff
from .algebra import Linear
from .base import Expr, Formulation, Model, Node


def times(x: Linear, x0: complex, y: Linear, y0: complex) -> Linear:
    """x y = x0 y + x y0 - x0 y0."""
    return x0 * y + x * y0 - x0 * y0


def v_squared(m: Model, start: str, end: Node, t: int) -> Expr:
    """|v|^2 = 2 Re(conj(v0) v) - |v0|^2."""
    v, v0 = kirchhoff.voltage_across(m, (start, end), t)
    return (2 * v0.conjugate() * v - abs(v0) ** 2).real


def angle(m: Model, node: str, t: int) -> Expr:
    """arg V = arg V0 + Im(V / V0), on the same branch as the no-load angle."""
    v0, reference = m.v0[node, t], m.reference[node]
    return phase(reference) + phase(v0 / reference) + (kirchhoff.voltage(m, node, t) / v0).imag


def expansion_point(m: Model, leg: str, t: int) -> float:
    """A leg's law is linearised at the operating point too."""
    return abs(kirchhoff.voltage_across(m, m.ends[leg], t)[1]) ** 2


def read(m: Model, t: int) -> tuple[list[complex], list[complex]]:
    """The voltages that `v_squared` and `angle` stand for. A neutral keeps its plain phasor."""
    voltages, currents = kirchhoff.read(m, t)
    for i, node in enumerate(m.NODES):
        if abs(v0 := m.v0[node, t]) > 0.3:
            ratio = voltages[i] / v0
            voltages[i] = v0 * rect(max(2 * ratio.real - 1, 0) ** 0.5, ratio.imag)
    return voltages, currents


model = ac_d_e.circuit_model("taylor", times)

FORMULATION = Formulation(
    name="taylor",
    summary="First order about an exact operating point; takes any network",
    model=model,
    v_squared=v_squared,
    current=kirchhoff.current,
    read=read,
    price=kirchhoff.price,
    expansion_point=expansion_point,
    voltage=kirchhoff.voltage,
    angle=angle,
    on_request=True,
)
