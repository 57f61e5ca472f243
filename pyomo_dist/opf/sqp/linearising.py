"""Some steps' exact power flows, to first and second order: their readings and their limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...circuit.circuit import Array, Sparse
from ...circuit.limits import Limits
from ...circuit.netlist import sparse
from ...circuit.state import State, by_step, times
from ...powerflow.adjoints import Adjoints
from ...powerflow.sensitivities import unknowns
from .device_model import Readings


class Chosen(NamedTuple):
    """Some limits, each at a step, in the order of their steps."""

    step: Array
    number: Array


class Weights(NamedTuple):
    """The Lagrangian's, on each reading and on each chosen limit."""

    on_readings: Array
    on_limits: Array


class Linearised:
    """Gradients are rows over X, each at its own step, which `flows` turns into slopes.

    Attributes:
        of_readings: the readings' gradients.
        along, across: those of the limits' excesses, and of their moves at right angles.
    """

    def __init__(
        self,
        states: Sequence[State],
        power: Array,
        readings: Readings,
        limits: Limits,
        chosen: Chosen,
    ) -> None:
        self._states, self._readings, self._limits, self._chosen = states, readings, limits, chosen
        self.flows, x = Adjoints(states, power), by_step(states, unknowns)
        self.of_readings = readings.gradients(x)
        network = x[:, : x.shape[1] - power.shape[1]]
        self.along, self.across = limits.gradients(chosen.number, network, chosen.step)
        for rows in (self.along, self.across):
            rows.resize(rows.shape[0], x.shape[1])

    def _adjoint(self, weights: Weights) -> tuple[Array, Array]:
        """The Lagrangian's, by step: on the nodes and on the legs."""

        def summed(step: Array, values: Array) -> Sparse:
            return sparse(step, np.arange(len(step)), values, (len(self._states), len(step)))

        return self.flows.weights(
            summed(self._readings.step, weights.on_readings) @ self.of_readings
            + summed(self._chosen.step, weights.on_limits) @ self.along
        )

    def leg_prices(self, weights: Weights) -> Array:
        """By step, the Lagrangian's slope in P + jQ drawn by each leg."""
        return -self._adjoint(weights)[1] / self.flows.across.conj()

    def curvature(
        self,
        weights: Weights,
        prices: Array,
        bends: Array,
        changes: Array,
        products: Sparse | None = None,
    ) -> Array:
        """By step, the Lagrangian's second derivatives along each pair of some changes of X.

        `prices` are the legs', `bends` is its curvature across each limit, and `products` any
        Hessian in the readings.
        """
        circuit, readings, count = self._limits.circuit, self._readings, len(self._states)
        # The network is linear but for S = v conj(i) on each leg.
        voltages = circuit.legs.incidence @ changes[: len(circuit.nodes)]
        currents = changes[len(changes) - len(circuit.legs) :]
        half = -((prices[:, None] * voltages.conj().T) @ currents).real
        bent = np.flatnonzero((readings.lone == 0) & (weights.on_readings != 0))
        first, second = (rows[bent] @ changes for rows in (readings.first, readings.second))
        first *= (weights.on_readings * readings.factor)[bent, None]
        half += outer_sums(readings.step[bent], first, second.conj(), count)
        hessian = half + half.swapaxes(1, 2)
        if products is not None and products.nnz:
            read = (self.of_readings @ changes).real
            hessian += outer_sums(readings.step, read, products @ read, count)
        turning = np.flatnonzero(bends)
        turns = (self.across[turning] @ changes).real
        return hessian + outer_sums(
            self._chosen.step[turning], turns, bends[turning, None] * turns, count
        )

    def prices(self, weights: Weights) -> Array:
        """By step, the Lagrangian's slope in P + jQ drawn at each probe."""
        probes = self._limits.circuit.probes
        voltages = by_step(self._states, lambda block: times(probes.incidence, block.voltage))
        return times(probes.incidence, self._adjoint(weights)[0]) / voltages.conj()


def outer_sums(step: Array, one: Array, other: Array, count: int) -> Array:
    """For each of `count` steps, Re(one^T other) over its own rows. `step` does not fall."""
    place = np.arange(len(step)) - np.searchsorted(step, step)
    padded = np.zeros((2, count, place.max(initial=-1) + 1, one.shape[1]), one.dtype)
    padded[0, step, place], padded[1, step, place] = one, other
    return (padded[0].swapaxes(1, 2) @ padded[1]).real
