"""Sensitivities of many steps' power flows, on the circuit's one constant factorisation.

The fixed-point iteration writes x = [V; I] as its value at no load, less W e, where e is each leg's
current beyond its nominal admittance's. The same iteration, transposed, converges as fast, and
gives a quantity's slopes in every leg's current. It takes legs that follow only their own voltage.
"""

from functools import partial

import numpy as np

from ..circuit.circuit import Array, Circuit
from ..circuit.laws import consumption
from ..circuit.state import State, times
from .equations import TINY, equations_of, leg_slopes, power_gains

TOLERANCE = 1e-7  # on the last change of an adjoint, over its size
MOST_ITERATIONS = 100


def transfer(circuit: Circuit) -> Array:
    """W, which is dense."""
    equations = circuit.derived(equations_of)
    return np.ascontiguousarray(equations.factors.solve(equations.injection.toarray() + 0j))


class Adjoints:
    """A block of power flows, linearised. `power` is what their legs were set to consume."""

    def __init__(self, block: State, power: Array) -> None:
        circuit = block.circuit
        self._equations, self.transfer = circuit.derived(equations_of), circuit.derived(transfer)
        self._impedance = self._equations.across @ self.transfer
        self.across = times(circuit.legs.incidence, block.voltage) + TINY
        law_at = partial(consumption, circuit.legs)
        a, self._b = leg_slopes(law_at(power), self.across, np.arange(len(circuit.legs)))
        self._a = a - self._equations.nominal
        self._gains = power_gains(law_at, power, self.across)

    def _by_voltage(self, adjoint: Array, step: Array) -> Array:
        return adjoint * self._a[step] + (adjoint * self._b[step]).conj()

    def by_current(self, direct: Array, step: Array) -> Array:
        """For quantities that change by Re(G dx): mu, such that they change by Re(mu di).

        `direct` is G W, with a row for each quantity, and `step` says whose each is. Where the
        iteration does not converge, the row is NaN.
        """
        adjoint, least = -direct, TOLERANCE * abs(direct).max(axis=1, initial=0)
        a, b = self._a[step], self._b[step]
        with np.errstate(all="ignore"):
            for _ in range(MOST_ITERATIONS):
                before = adjoint
                adjoint = -direct - (before * a + (before * b).conj()) @ self._impedance
                is_settled = abs((adjoint - before).view(float)).max(axis=1, initial=0) <= least
                if is_settled.all():
                    break
        adjoint[~is_settled] = np.nan
        return adjoint

    def by_power(self, adjoint: Array, step: Array, legs: slice) -> Array:
        """The slopes in what some legs are set to consume, as dP + j dQ."""
        by_p, by_q = ((adjoint[:, legs] * gain[step, legs]).real for gain in self._gains)
        return by_p + 1j * by_q

    def by_node(self, gradient: Array, adjoint: Array, step: Array) -> Array:
        """The slopes in a current that is drawn from each node, given G and mu."""
        whole = gradient + times(self._equations.across.T, self._by_voltage(adjoint, step))
        return -self._equations.factors.solve(whole.T, "T").T[:, : self._equations.nodes]
