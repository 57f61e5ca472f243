"""AC-D-E: the exact problem, with delta connections and exponential loads.

G. Byeon, M. Ryu and K. Kim, "Linearized Optimal Power Flow for Multiphase Radial Networks with
Delta Connections", section III. The paper writes it in the products W = V V^H, to relax them. Here
it is in the voltages and currents themselves, which also serves meshes and neutrals. The linear
laws are in `kirchhoff`; this file keeps every product as it is.
"""

from cmath import phase
from dataclasses import dataclass

from pyomo.core import atan

from . import kirchhoff
from .algebra import Linear
from .base import Expr, Formulation, Model, Node


@dataclass
class Quadratic:
    """A complex expression that is not linear."""

    real: Expr
    imag: Expr

    def __sub__(self, other: Linear) -> "Quadratic":
        return Quadratic(self.real - other.real, self.imag - other.imag)


def times(x: Linear, x0: complex, y: Linear, y0: complex) -> Quadratic:
    """(a + jb)(c + jd) = ac - bd + j(ad + bc)."""
    a, b, c, d = x.real, x.imag, y.real, y.imag
    return Quadratic(a * c - b * d, a * d + b * c)


def v_squared(m: Model, start: str, end: Node, t: int) -> Expr:
    """|v|^2 = Re(v)^2 + Im(v)^2 (eq. 18)."""
    v, _ = kirchhoff.voltage_across(m, (start, end), t)
    return v.real**2 + v.imag**2


def angle(m: Model, node: str, t: int) -> Expr:
    """arg V = arg U + atan(Im(V / U) / Re(V / U)), taken from no load to avoid the branch cut."""
    turned = kirchhoff.voltage(m, node, t) / m.reference[node]
    return phase(m.reference[node]) + atan(turned.imag / turned.real)


model = kirchhoff.circuit_model("ac-d-e", times)

FORMULATION = Formulation(
    name="ac-d-e",
    summary="Exact AC, with delta and exponential loads (Byeon)",
    model=model,
    v_squared=v_squared,
    current=kirchhoff.current,
    read=kirchhoff.read,
    price=kirchhoff.price,
    voltage=kirchhoff.voltage,
    angle=angle,
)
