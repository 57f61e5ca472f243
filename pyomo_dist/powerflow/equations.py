"""The exact circuit as one sparse system in x = [V; I]:

matrix x + injection i = right side,     i = conj(S(|v|) / v),     v = across x
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..circuit.circuit import Array, Circuit, Sparse
from ..circuit.legs import Law
from ..errors import InputError

TINY = 1e-30  # keeps 0 / 0 away from a leg with no voltage


@dataclass(frozen=True)
class Equations:
    """The linear part of a circuit. `nominal` is each passive leg's admittance at rated voltage."""

    nodes: int
    matrix: Sparse
    injection: Sparse
    across: Sparse
    nominal: Array

    @cached_property
    def loaded(self) -> Sparse:
        """The matrix with the nominal admittances in it, so that fixed points contract faster."""
        return (self.matrix + self.injection @ sp.diags_array(self.nominal) @ self.across).tocsc()

    @cached_property
    def factors(self) -> Any:
        """The LU factors of `loaded`."""
        try:
            return splu(self.loaded)
        except RuntimeError:
            raise InputError(
                "the circuit's voltages are undetermined: an unearthed wye winding may have "
                "nothing to hold its star point; earth it, or give the transformer antifloat_ppm"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "factors"}

    def right_side(self, emf: Array) -> Array:
        """[0; -E]."""
        return np.concatenate([np.zeros(self.nodes), -emf])

    def residual(self, x: Array, law: Law, emf: Array) -> Array:
        """How far x is from Kirchhoff's and Ohm's laws, in per unit."""
        currents = leg_currents(law, self.across @ x)
        return self.matrix @ x + self.injection @ currents - self.right_side(emf)


def leg_currents(law: Law, voltage: Array) -> Array:
    """i = conj(S / v)."""
    return (law(abs(voltage)) / (voltage + TINY)).conj()


def equations_of(circuit: Circuit) -> Equations:
    """Current balance at each node, then Ohm's law on each link, then each section's leakage."""
    legs, earthings = circuit.legs, len(circuit.earthings)
    size = len(circuit.emf)
    ohm = sp.vstack([circuit.incidence[: size - earthings], circuit.leakage])
    blocks = [[circuit.admittance, circuit.incidence.T], [ohm, -circuit.impedance]]
    no_legs = sp.csr_array((size - earthings, len(legs)))
    nominal = legs.power.conj() / legs.rated**2
    nominal[legs.passive :] = 0
    return Equations(
        nodes=len(circuit.nodes),
        matrix=sp.block_array(blocks, format="csr", dtype=complex),
        injection=sp.vstack([legs.incidence.T, no_legs, circuit.leaky_legs], format="csr"),
        across=sp.hstack([legs.incidence, sp.csr_array((len(legs), size))], format="csr"),
        nominal=nominal,
    )
