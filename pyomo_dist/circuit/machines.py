"""The induction machine in steady state, from its equivalent circuit.

Its slip settles where the positive sequence carries its real power. As the slip varies, its
admittance runs round a circle (Heyland's), so that point has a closed form. The negative sequence
sees the rotor at a slip of nearly 2, and no current flows in the zero sequence.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

ABC = np.exp(-2j * np.pi / 3 * np.arange(3))


@dataclass(frozen=True)
class Machine:
    """One machine on three legs. Admittances are in per unit, for one leg."""

    legs: list[int]
    forward: NDArray[np.complex128]  # unit phasors in the order in which the field turns
    centre: complex
    radius: float
    negative: complex

    def susceptance(self, conductance: Any) -> Any:
        """The positive-sequence B that goes with a G, as numbers or as Pyomo expressions."""
        return self.centre.imag + (self.radius**2 - (conductance - self.centre.real) ** 2) ** 0.5

    def power(self, voltage: NDArray[Any], real_power: NDArray[Any]) -> NDArray[Any]:
        """What each leg draws. Both arrays have the three legs as their last axis."""
        positive = (voltage * self.forward.conj()).mean(axis=-1, keepdims=True)
        negative = (voltage * self.forward).mean(axis=-1, keepdims=True)
        g = real_power.mean(axis=-1, keepdims=True) / abs(positive) ** 2
        current = (g + 1j * self.susceptance(g)) * positive * self.forward
        current += self.negative * negative * self.forward.conj()
        return voltage * current.conj()


def machine_of(
    legs: list[int], no_load: NDArray[Any], circuit: NDArray[Any], conductance: float
) -> Machine:
    """A machine from its legs' no-load voltages, its Rs, Xs, Rr, Xr and Xm, and its usual G."""
    rs, xs, rr, xr, xm = circuit.tolist()

    def admittance(slip: float) -> complex:
        rotor = slip / complex(rr, slip * xr)
        return 1 / (complex(rs, xs) + 1 / (rotor + 1 / complex(0, xm)))

    a, b, c = admittance(0), admittance(1), admittance(-1)
    ratio = (c - a) / (b - a)
    centre = a + (b - a) * (ratio - abs(ratio) ** 2) / (2j * ratio.imag)
    forward = max(ABC, ABC.conj(), key=lambda order: abs(no_load @ order.conj()))
    return Machine(legs, forward, centre, abs(a - centre), admittance(2 - rr * conductance))
