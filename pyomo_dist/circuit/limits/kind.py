"""What every kind of limit answers, and the three shapes that they have.

Each limited quantity is a function of x = [V; I], by way of a phasor. A change in it is written as
Re(G dx), and the rows of G are its gradients.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...tables import cells
from ..circuit import Array, Circuit, Sparse
from ..netlist import from_entries
from ..state import State, each_at, times

TOLERANCE = 1e-6  # per unit, or a share of a rating
LEAST_BOUND = 1e-7  # stands for a magnitude of zero
TINY = 1e-30  # gives a phasor of zero a direction


@dataclass(frozen=True)
class Overrides:
    """The options that take the place of a case's own limits."""

    v_min: float | None = None
    v_max: float | None = None
    ratings: bool = True
    unbalance_max_pct: float | None = None
    vn_max: float | None = None

    def number(self, name: str, most: float) -> float | None:
        """One of them, checked."""
        if (value := getattr(self, name)) is None:
            return None
        try:
            number = cells.number(value)
        except ValueError as problem:
            raise InputError(f"{name}: {problem}") from None
        if not 0 <= number <= most:
            unit = "percent" if name.endswith("pct") else "per unit"
            raise InputError(f"{name} is in {unit}, from 0 to {most:g}; {number:g} is out of range")
        return number


class Label(NamedTuple):
    """One limit as people read it. A value of 1 is `scale` of `unit`."""

    element: str
    phase: str
    key: str  # in a Pyomo model
    scale: float
    unit: str


class Kind(ABC):
    """Limits of one kind:  sign (value - bound) <= 0.  An excess over `size` is a share."""

    name: str  # in a table of violations
    constraint: str  # in a Pyomo model
    doc: str
    sign = 1  # -1 for a floor
    is_magnitude = True  # whether the value is the phasor's modulus, and not its real part
    is_disc = True  # whether the limit is best taken as a circle, and not by its tangent
    is_lazy = False  # whether it seldom binds, so that a model can do without it until it does
    currents: Sparse | None = None  # of a rating: the per-unit current in what it protects

    def __init__(self, circuit: Circuit, rows: Sparse, bound: Array) -> None:
        self.circuit, self.rows, self.bound = circuit, rows, bound
        self.size = np.maximum(bound, LEAST_BOUND)

    def __len__(self) -> int:
        return len(self.bound)

    @abstractmethod
    def label(self, i: int) -> Label:
        """The name and unit of one limit."""

    def phasors(self, parts: Array) -> Array:
        """From `rows @ x`, which is the last axis. As it is here, they are linear in x."""
        return parts

    def values(self, state: State) -> Array:
        """The limited quantities."""
        return self.exact_values(times(self.rows, state.x))

    def exact_values(self, parts: Array) -> Array:
        """The same in an exact power flow, from `rows @ x`."""
        phasors = self.phasors(parts)
        return abs(phasors) if self.is_magnitude else phasors.real

    def count(self, values: Array) -> Array:
        """How many of them some values break. The limits are the last axis."""
        return np.count_nonzero(self.sign * values > self.sign * self.bound + TOLERANCE, axis=-1)

    def gradients(self, numbers: Array, x: Array, steps: Array) -> tuple[Sparse, Sparse]:
        """Those of some values, and of their phasors' moves at right angles to them.

        x has a row for each step, and `steps` says at which of them each value is taken.
        """
        rows = self.rows[numbers]
        along = sp.diags_array(direction(each_at(rows, x, steps)).conj()) @ rows
        return along, -1j * along

    def neighbours(self) -> tuple[Array, Array]:
        """The pairs of limits that lie next to each other on the feeder, and so move alike."""
        return np.zeros(0, int), np.zeros(0, int)


class Ratios(Kind):
    """Limits on  |above x| / |below x|."""

    def __init__(self, circuit: Circuit, above: Sparse, below: Sparse, bound: Array) -> None:
        super().__init__(circuit, sp.vstack([above, below], format="csr"), bound)
        self.above, self.below = above, below

    def phasors(self, parts: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return parts[..., : len(self)] / parts[..., len(self) :]

    def gradients(self, numbers: Array, x: Array, steps: Array) -> tuple[Sparse, Sparse]:
        above, below = self.above[numbers], self.below[numbers]
        top, bottom = each_at(above, x, steps), each_at(below, x, steps)
        along = sp.diags_array(direction(top).conj() / abs(bottom)) @ above
        return along - sp.diags_array(abs(top / bottom) / bottom) @ below, -1j * along


class Powers(Kind):
    """Limits on  weights S,  where each S is (volts x) conj(amps x). They are in shares already."""

    def __init__(
        self, circuit: Circuit, volts: Sparse, amps: Sparse, weights: Sparse, bound: Array
    ) -> None:
        super().__init__(circuit, sp.vstack([volts, amps], format="csr"), bound)
        self.volts, self.amps, self.weights = volts, amps, weights
        self.size = np.ones(len(bound))

    @abstractmethod
    def powers(self, state: State) -> Array:
        """Each S as a state has it, which in a linear model is not that product."""

    def phasors(self, parts: Array) -> Array:
        volts, amps = np.split(parts, 2, axis=-1)
        return times(self.weights, volts * amps.conj())

    def values(self, state: State) -> Array:
        phasors = times(self.weights, self.powers(state))
        return abs(phasors) if self.is_magnitude else phasors.real

    def gradients(self, numbers: Array, x: Array, steps: Array) -> tuple[Sparse, Sparse]:
        """dS = conj(I) dV + V conj(dI)."""
        terms = self.weights[numbers].tocoo()
        places = terms.row, np.arange(terms.nnz)
        weights = sp.csr_array((terms.data, places), (len(numbers), terms.nnz))
        of_volts, of_amps = self.volts[terms.col], self.amps[terms.col]
        volts, amps = (each_at(rows, x, steps[terms.row]) for rows in (of_volts, of_amps))
        if self.is_magnitude:
            weights = sp.diags_array(direction(weights @ (volts * amps.conj())).conj()) @ weights
        by_volts = weights @ sp.diags_array(amps.conj()) @ of_volts
        by_amps = (weights @ sp.diags_array(volts)).conj() @ of_amps
        return by_volts + by_amps, -1j * (by_volts - by_amps) * self.is_magnitude


def direction(phasors: Array) -> Array:
    """Phasors of size 1."""
    return (phasors + TINY) / abs(phasors + TINY)


def over_x(circuit: Circuit, rows: Sparse) -> Sparse:
    """Rows over the nodes' voltages, as rows over x."""
    shape = rows.shape[0], len(circuit.nodes) + len(circuit.emf)
    return sp.csr_array((rows.data, rows.indices, rows.indptr), shape)


def rows_from(circuit: Circuit, rows: list[Iterable[tuple[int, complex]]]) -> Sparse:
    """Rows over x, from each one's columns and values."""
    entries = [(i, *entry) for i, row in enumerate(rows) for entry in row]
    return from_entries(entries, (len(rows), len(circuit.nodes) + len(circuit.emf)))
