"""Sensitivities of many steps' power flows, at once where that is quicker.

The fixed-point iteration writes [V; I] as its value at no load, less W e, where e is each leg's
current beyond its nominal admittance's. The same iteration, transposed, converges as fast and needs
no factorisation. Where it does not suit, each step has its own Jacobian factorised. Either way the
quantities are rows G over X, as in `sensitivities`, and `step` says at which step each one is.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..circuit.circuit import Array, Circuit, Sparse
from ..circuit.laws import consumption
from ..circuit.state import State, blocks, by_step, times
from ..circuit.transformers import present_tap
from ..circuit.voltage_controls import voltage_controls_of
from .equations import TINY, equations_of, leg_slopes, power_gains
from .sensitivities import Sensitivities

TOLERANCE = 1e-7  # on the last change of an adjoint, over its size
MOST_ITERATIONS = 40
MOST_LEGS, MOST_VALUES = 500, 1e7  # up to which W is dense
LEAST_STEPS = 4
AT_ONCE = 160_000  # the unknowns times the solves with one step's factors, which the cache holds


def can_iterate(circuit: Circuit) -> bool:
    """Whether a circuit is small, and each of its legs follows only its own voltage."""
    legs, size = len(circuit.legs), len(circuit.nodes) + len(circuit.emf)
    is_coupled = circuit.derived(equations_of).coupled or circuit.derived(voltage_controls_of).names
    return 0 < legs <= MOST_LEGS and legs * size <= MOST_VALUES and not is_coupled


class Adjoints:
    """Some power flows, linearised. `power` is what their legs were set to consume."""

    def __init__(self, states: Sequence[State], power: Array) -> None:
        self._states, self._power, circuit = states, power, states[0].circuit
        self.across = by_step(states, lambda one: times(circuit.legs.incidence, one.voltage)) + TINY
        is_one_circuit = all(block.circuit is circuit for block in blocks(states))
        suits = len(states) >= LEAST_STEPS and is_one_circuit and can_iterate(circuit)
        self._iteration = _Iteration(circuit, power, self.across) if suits else None
        self._factorised: dict[int, Sensitivities] = {}

    def at(self, step: int) -> Sensitivities:
        """One step's, by its own factors."""
        if step not in self._factorised:
            state, power = self._states[step], self._power[step]
            self._factorised[step] = Sensitivities(state, power, volt_watt=False)
        return self._factorised[step]

    def slopes(
        self, gradients: Sparse, step: Array, taps: dict[str, float] | None = None
    ) -> tuple[Array, Array]:
        """Their slopes in what each leg is set to consume, as dP + j dQ, and in some `ratio`s.

        `taps` has the case's tap of each of those regulators.
        """
        by_power, by_ratio = (
            np.empty((len(step), self._power.shape[1]), complex),
            np.zeros((len(step), len(taps or ()))),
        )
        left = np.ones(len(step), bool)
        if self._iteration and not taps:
            _, on_legs, left = self._iteration.solve(gradients, step)
            by_power = self._iteration.by_power(on_legs, step)
        for t in np.unique(step[left]).tolist():
            own, rows = self.at(t), np.flatnonzero(left & (step == t))
            most = max(AT_ONCE // len(own.x), 1)
            for part in np.split(rows, range(most, len(rows), most)):
                adjoint = own.adjoint(gradients[part])
                by_power[part] = adjoint.by_power
                for i, (name, tap) in enumerate((taps or {}).items()):
                    windings = [
                        w for w in self._states[t].circuit.windings if w.transformer.name == name
                    ]
                    ratio = tap / present_tap(windings[0].transformer)
                    by_ratio[part, i] = own.by_ratio(adjoint, windings) / ratio
        return by_power, by_ratio

    def weights(self, gradients: Sparse) -> tuple[Array, Array]:
        """For one quantity at each step, its adjoint's part on the nodes, and on the legs."""
        steps, legs = self._power.shape
        nodes, left = len(self._states[0].circuit.nodes), np.ones(steps, bool)
        on_nodes, on_legs = np.empty((steps, nodes), complex), np.empty((steps, legs), complex)
        if self._iteration:
            on_nodes, on_legs, left = self._iteration.weights(gradients)
        for t in np.flatnonzero(left).tolist():
            (weights,) = self.at(t).adjoint(gradients[[t]]).weights
            on_nodes[t], on_legs[t] = weights[:nodes], weights[len(weights) - legs :]
        return on_nodes, on_legs


def _transfer(circuit: Circuit) -> tuple[Array, Array]:
    """W, and its part across the legs."""
    equations = circuit.derived(equations_of)
    transfer = np.ascontiguousarray(equations.factors.solve(equations.injection.toarray() + 0j))
    return transfer, equations.across @ transfer


class _Iteration:
    """With di = a dv + b conj(dv) on each leg, a quantity changes by Re(mu de + G_i di)."""

    def __init__(self, circuit: Circuit, power: Array, across: Array) -> None:
        self._equations = circuit.derived(equations_of)
        self._transfer, self._impedance = circuit.derived(_transfer)
        law_at = partial(consumption, circuit.legs, volt_watt=False)
        self._a, self._b = leg_slopes(law_at(power), across, np.arange(len(circuit.legs)))
        self._gains = power_gains(law_at, power, across)

    def solve(self, gradients: Sparse, step: Array) -> tuple[Array, Array, Array]:
        """The weights on each leg's voltage and on its current, and which rows did not converge."""
        size, a, b = len(self._transfer), self._a[step], self._b[step]
        direct, own = -(gradients[:, :size] @ self._transfer), gradients[:, size:].toarray()
        excess, given = a - self._equations.nominal, own * a + (own * b).conj()
        mu, least = direct, TOLERANCE * abs(np.hstack([direct, own])).max(axis=1)
        with np.errstate(all="ignore"):
            for _ in range(MOST_ITERATIONS):
                on_voltages = mu * excess + (mu * b).conj() + given
                before, mu = mu, direct - on_voltages @ self._impedance
                is_settled = abs((mu - before).view(float)).max(axis=1) <= least
                if is_settled.all():
                    break
        on_voltages[~is_settled] = mu[~is_settled] = 0
        return on_voltages, mu + own, ~is_settled

    def by_power(self, on_legs: Array, step: Array) -> Array:
        by_p, by_q = ((on_legs * gain[step]).real for gain in self._gains)
        return by_p + 1j * by_q

    def weights(self, gradients: Sparse) -> tuple[Array, Array, Array]:
        equations = self._equations
        on_voltages, on_legs, left = self.solve(gradients, np.arange(gradients.shape[0]))
        whole = gradients[:, : len(self._transfer)].toarray() + times(
            equations.across.T, on_voltages
        )
        return -equations.factors.solve(whole.T, "T").T[:, : equations.nodes], -on_legs, left
