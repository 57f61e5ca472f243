"""The fixed-point linearisation: each leg draws the current conj(S / v0), at the last voltage.

It is one step of the Z-bus iteration from the operating point, after A. Bernstein and
E. Dall'Anese. It is exact there, and its error grows in proportion to the distance.
"""

from dataclasses import replace

from . import ac_d_e, taylor
from .algebra import Linear


def power(v: Linear, v0: complex, i_conjugate: Linear, i0_conjugate: complex) -> Linear:
    """S = v0 conj(I)."""
    return v0 * i_conjugate


model = ac_d_e.circuit_model("fixed-point", taylor.times, power)

FORMULATION = replace(
    taylor.FORMULATION,
    name="fixed-point",
    summary="One Z-bus step from an exact operating point (Cheng's comparison)",
    model=model,
)
