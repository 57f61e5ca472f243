"""Newton's method with PV buses, for networks that have no solution without generators' kvar.

The unknowns are y = [V; I; q], where q is the output of each group of units that hold a voltage.
The loads, the shunts and the set points are raised together from no load, with no limits on q. Then
each group that is past a limit is moved to it, and each that no longer needs its limit is let go.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..circuit.circuit import Array, Circuit
from ..circuit.laws import Law
from ..circuit.voltage_controls import VoltageControls, voltage_controls_of
from ..errors import Collapse, NotConverged
from .equations import TINY, Equations, equations_of
from .holding import MOST_ROUNDS, held
from .newton import COLLAPSES, LIGHT, NOT_FOUND, RESIDUAL_TOLERANCE, continuation, newton

EXHAUSTED = NOT_FOUND + "the voltage collapses as generators reach the limits of their kvar"
UNSETTLED = "the generators that hold their voltage do not settle"


@dataclass(frozen=True)
class _System:
    """The equations at a share of the load. A group's first unit gives all of its output."""

    circuit: Circuit
    law: Law
    emf: Array
    goal: Array  # of each group: its voltage, or if it is limited, its output
    is_limited: Array
    share: float = 1.0

    @property
    def _controls(self) -> VoltageControls:
        return self.circuit.derived(voltage_controls_of)

    @cached_property
    def _leaders(self) -> Array:
        return np.unique(self._controls.leader)

    @cached_property
    def _equations(self) -> Equations:
        equations, unloaded = self.circuit.derived(equations_of), self.circuit.admittance.copy()
        unloaded.resize(equations.matrix.shape)
        return replace(equations, matrix=equations.matrix - (1 - self.share) * unloaded)

    def parts(self, y: Array) -> tuple[Array, Array]:
        """[V; I] and q."""
        return y[: -len(self.goal)], y[-len(self.goal) :].real

    def outputs(self, y: Array) -> Array:
        """q, by unit."""
        return np.bincount(self._leaders, self.parts(y)[1], len(self._controls.names))

    def voltages(self, y: Array) -> Array:
        """What each group senses."""
        return self._controls.voltage(y[: len(self.circuit.nodes)])[self._leaders]

    def _law(self, y: Array) -> Law:
        return held(self.circuit, lambda v: self.share * self.law(v), self.outputs(y))

    def controlled(self, y: Array) -> Array:
        """The quantities that have a goal."""
        return np.where(self.is_limited, self.parts(y)[1], self.voltages(y))

    def _residual(self, y: Array) -> Array:
        network = self._equations.residual(self.parts(y)[0], self._law(y), self.emf)
        return np.append(network, self.controlled(y) - self.goal)

    def _step(self, y: Array, residual: Array) -> Array:
        equations, (x, q) = self._equations, self.parts(y)
        currents = self._controls.legs[self._leaders].multiply(
            1j / (equations.across @ x + TINY).conj()
        )
        by_q = equations.injection @ currents.T
        slope = self._controls.slope(x[: equations.nodes]).tocsr()[self._leaders]
        sensed = sp.csr_array(sp.diags_array(1.0 - self.is_limited) @ slope)
        sensed.resize(len(q), len(x))
        jacobian = sp.block_array(
            [
                [equations.jacobian(x, self._law(y)), sp.vstack([by_q.real, by_q.imag])],
                [sp.hstack([sensed.real, -sensed.imag]), sp.diags_array(1.0 * self.is_limited)],
            ],
            format="csc",
        )
        network, control = self.parts(residual)
        step = splu(jacobian).solve(-np.concatenate([network.real, network.imag, control]))
        real, imaginary, dq = np.split(step, [len(x), 2 * len(x)])
        return np.append(real + 1j * imaginary, dq)

    def reached_from(self, y: Array, share: float, failure: str) -> Array:
        """The solution, by continuation from one for another share of the load and other goals."""
        start = self.controlled(y)

        def solve(y: Array, way: float) -> Array | None:
            between = replace(
                self, goal=start + way * (self.goal - start), share=share + way * (1 - share)
            )
            return newton(y, between._residual, between._step, len(self.circuit.nodes))

        try:
            return continuation(y, solve, failure)
        except Collapse as problem:  # other units at their limits might still give a solution
            raise NotConverged(str(problem)) from None


def solve_with_pv_buses(circuit: Circuit, law: Law, emf: Array) -> tuple[Array, Array]:
    """[V; I], and the output of each unit that holds its voltage. Raises NotConverged."""
    controls, equations = circuit.derived(voltage_controls_of), circuit.derived(equations_of)
    target = controls.target[np.unique(controls.leader)]
    low, high = (
        np.array([limit[units].sum() for units in controls.groups])
        for limit in (controls.low, controls.high)
    )
    side = np.zeros(len(target))  # -1 at the lower limit, and 1 at the upper
    system = _System(circuit, law, emf, target, side != 0)
    idle = circuit.no_load_factors.solve(equations.right_side(emf))
    y = system.reached_from(np.append(idle, side), LIGHT, COLLAPSES)
    for _ in range(MOST_ROUNDS):
        (x, q), short = system.parts(y), target - system.voltages(y)
        past = 1 * (q > high + RESIDUAL_TOLERANCE) - (q < low - RESIDUAL_TOLERANCE)
        wanted = np.where(side == 0, past, side * (side * short > -RESIDUAL_TOLERANCE))
        if np.array_equal(wanted, side):
            return _shared_out(circuit, law, emf, x, system.outputs(y))
        side = wanted
        goal = np.select([side < 0, side > 0], [low, high], target)
        system = replace(system, goal=goal, is_limited=side != 0)
        y = system.reached_from(y, 1, EXHAUSTED)
    raise NotConverged(UNSETTLED)


def _shared_out(
    circuit: Circuit, law: Law, emf: Array, x: Array, totals: Array
) -> tuple[Array, Array]:
    """Share out each total. That moves currents in the switches between units, but no voltage."""
    equations = circuit.derived(equations_of)
    outputs = circuit.derived(voltage_controls_of).shared(totals[:, None])[:, 0]
    residual = equations.residual(x, held(circuit, law, outputs), emf)
    return x - equations.factors.solve(residual), outputs
