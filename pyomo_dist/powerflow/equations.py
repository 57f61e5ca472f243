"""The exact circuit as one sparse system in x = [V; I]:

matrix x + injection i = right side,     i = conj(S(v) / v),     v = across x
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ..circuit.circuit import Array, Circuit, Sparse
from ..circuit.laws import Law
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
    coupled: list[list[int]]  # the legs whose currents depend on each other's voltages

    @cached_property
    def loaded(self) -> Sparse:
        """The matrix with the nominal admittances in it, so that fixed points contract faster."""
        return (self.matrix + self.injection @ sp.diags_array(self.nominal) @ self.across).tocsc()

    @cached_property
    def factors(self) -> SuperLU:
        """The LU factors of `loaded`."""
        try:
            return splu(self.loaded)
        except RuntimeError:
            raise InputError(
                "the circuit's voltages are undetermined: an unearthed wye winding may have "
                "nothing to hold its star point; earth it, or give the transformer antifloat_ppm"
            ) from None

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "factors"}

    def right_side(self, emf: Array) -> Array:
        """[0; -E]."""
        return np.concatenate([np.zeros(self.nodes), -emf])

    def residual(self, x: Array, law: Law, emf: Array) -> Array:
        """How far x is from Kirchhoff's and Ohm's laws, in per unit."""
        currents = leg_currents(law, self.across @ x)
        return self.matrix @ x + self.injection @ currents - self.right_side(emf)

    @cached_property
    def _trials(self) -> list[tuple[Array, Array]]:
        """For each trial of the differences: the leg moved for each leg, and where that is new.

        A trial moves at most one leg of each coupled group.
        """
        every = np.arange(len(self.nominal))
        first, *later = trials = [every.copy() for _ in range(3 if self.coupled else 1)]
        for legs in self.coupled:
            for trial, leg in zip(trials, legs):
                trial[legs] = leg
        return [(first, every), *((moved, np.flatnonzero(moved != first)) for moved in later)]

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """The row and the column of each entry of the currents' slopes."""
        rows = np.concatenate([new for _, new in self._trials])
        return rows, np.concatenate([moved[new] for moved, new in self._trials])

    def _slope_entries(self, x: Array, law: Law) -> Array:
        """Those of a, and those of b."""
        voltage = self.across @ x + TINY
        return np.hstack(
            [np.array(leg_slopes(law, voltage, moved))[:, new] for moved, new in self._trials]
        )

    def current_slopes(self, x: Array, law: Law) -> tuple[Sparse, Sparse]:
        """a and b in  di = a dv + b conj(dv),  by central differences."""
        (a, b), shape = self._slope_entries(x, law), (len(self.nominal),) * 2
        return sp.csr_array((a, self._places), shape), sp.csr_array((b, self._places), shape)

    @cached_property
    def _real_forms(self) -> tuple[Sparse, Sparse, Sparse]:
        """`matrix`; and for each real slope, its column of `injection` and its row of `across`."""
        matrix, injection, across = (
            sp.block_array([[one.real, -one.imag], [one.imag, one.real]], format="csc")
            for one in (self.matrix, self.injection, self.across)
        )
        (rows, columns), legs = self._places, len(self.nominal)
        rows = np.concatenate([rows, rows, rows + legs, rows + legs])
        columns = np.concatenate([columns, columns + legs, columns, columns + legs])
        return matrix, injection[:, rows], across[columns]

    def jacobian(self, x: Array, law: Law) -> Sparse:
        """The residual's slope, over the real parts of x and then the imaginary parts."""
        (a, b), (matrix, injection, across) = self._slope_entries(x, law), self._real_forms
        slopes = np.concatenate([(a + b).real, (b - a).imag, (a + b).imag, (a - b).real])
        rows = across.data * slopes[across.indices], across.indices, across.indptr
        return matrix + injection @ sp.csc_array(rows, across.shape)


def leg_currents(law: Law, voltage: Array) -> Array:
    """i = conj(S / v)."""
    return (law(voltage) / (voltage + TINY)).conj()


def leg_slopes(law: Law, voltage: Array, moved: Array) -> tuple[Array, Array]:
    """a and b of each leg's current, in the voltage of the leg that is `moved` for it."""
    step = 1e-6 * abs(voltage) * (moved == np.arange(len(moved)))
    by_real, by_imaginary = (
        (leg_currents(law, voltage + dv) - leg_currents(law, voltage - dv)) / (4 * step[..., moved])
        for dv in (step, 1j * step)
    )
    return by_real - 1j * by_imaginary, by_real + 1j * by_imaginary


def power_gains(law_at: Callable[[Array], Law], power: Array, voltage: Array) -> list[Array]:
    """The slopes of each leg's current in the P that it is set to, and in the Q."""
    before = leg_currents(law_at(power), voltage)
    return [(leg_currents(law_at(power + step), voltage) - before) / 1e-6 for step in (1e-6, 1e-6j)]


def equations_of(circuit: Circuit) -> Equations:
    """Current balance at each node, then Ohm's law on each link, then each section's leakage."""
    legs, earthings = circuit.legs, len(circuit.earthings)
    size = len(circuit.emf)
    ohm = sp.vstack([circuit.incidence[: size - earthings], circuit.leakage])
    blocks = [[circuit.admittance, circuit.incidence.T], [ohm, -circuit.impedance]]
    no_legs = sp.csr_array((size - earthings, len(legs)))
    nominal = legs.power.conj() / legs.rated**2
    nominal[legs.passive :] = 0
    units = legs.elements("generator", "storage").values()
    return Equations(
        nodes=len(circuit.nodes),
        matrix=sp.block_array(blocks, format="csr", dtype=complex),
        injection=sp.vstack([legs.incidence.T, no_legs, circuit.leaky_legs], format="csr"),
        across=sp.hstack([legs.incidence, sp.csr_array((len(legs), size))], format="csr"),
        nominal=nominal,
        coupled=[machine.legs for machine in legs.machines]
        + [members for members in units if legs.row[members[0]].sensed_phase == "mean"],
    )
