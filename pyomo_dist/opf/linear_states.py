"""A linear model's states, read from many values of its variables at once."""

from collections.abc import Callable, Iterable

import numpy as np

from ..backends.matrices import Matrices
from ..circuit.circuit import GROUND, NEUTRAL_BELOW_PU, Array
from ..circuit.state import State, times
from ..formulations.algebra import Linear
from ..formulations.base import Expr
from ..modelling.problem import Problem


class LinearStates:
    """What `read_states` gives for a model of one step, from its formulation's own expressions."""

    def __init__(self, matrices: Matrices) -> None:
        m = matrices.model
        self._problem: Problem = m.problem
        self._matrices, circuit, formulation = matrices, m.problem.circuit, m.problem.formulation
        self._v_squared = self._real(formulation.v_squared(m, node, None, 0) for node in m.NODES)
        angle = formulation.angle
        self._angles = self._real(angle(m, node, 0) for node in m.NODES) if angle else None
        # Some nodes' voltages are linear phasors, and not the roots of squares.
        phasor = formulation.reported_voltage or formulation.voltage
        below = np.inf if formulation.reported_voltage else NEUTRAL_BELOW_PU * bool(phasor)
        self._plain = np.flatnonzero(abs(circuit.reference) < below)
        self._phasors = self._complex(phasor(m, circuit.node_keys[i], 0) for i in self._plain)
        self._currents = self._complex(formulation.current(m, link, 0) for link in m.LINKS)
        self._supplied = self._pairs(m.p_source.values(), m.q_source.values())
        self._loads = self._pairs(m.p_load.values(), m.q_load.values())
        self._outputs = self._pairs(m.p_gen.values(), m.q_gen.values())
        probes, key = circuit.probes, m.problem.key
        self._across = np.flatnonzero((probes.end != GROUND) & (not formulation.reported_voltage))
        ends = zip(probes.start[self._across].tolist(), probes.end[self._across].tolist())
        self._across_squared = self._real(
            formulation.v_squared(m, key(start), key(end), 0) for start, end in ends
        )

    def _real(self, expressions: Iterable[Expr]) -> Callable[[Array], Array]:
        matrix, constant = self._matrices.affine(list(expressions))
        return lambda x: times(matrix, x[:, : matrix.shape[1]]) + constant

    def _pairs(self, real: Iterable[Expr], imaginary: Iterable[Expr]) -> Callable[[Array], Array]:
        first, second = self._real(real), self._real(imaginary)
        return lambda x: first(x) + 1j * second(x)

    def _complex(self, quantities: Iterable[Linear]) -> Callable[[Array], Array]:
        found = list(quantities)
        return self._pairs((one.real for one in found), (one.imag for one in found))

    def block(self, x: Array) -> State:
        """The states, with any neutrals put back, from a row of x for each.

        A node whose squared voltage is negative has NaN.
        """
        problem, circuit, x = self._problem, self._problem.circuit, np.asfortranarray(x)
        angles = self._angles(x) if self._angles else np.angle(circuit.reference)
        with np.errstate(invalid="ignore"):
            voltage = np.sqrt(self._v_squared(x)) * np.exp(1j * angles)
            voltage[:, self._plain] = self._phasors(x)
            probe_vm = abs(times(circuit.probes.incidence, voltage))
            probe_vm[:, self._across] = np.sqrt(self._across_squared(x))
        is_lossless = problem.formulation.lossless
        block = State(
            circuit,
            voltage,
            self._currents(x),
            np.hstack([self._loads(x), -self._outputs(x)]),
            self._supplied(x),
            probe_vm / circuit.probes.nominal,
            np.broadcast_to(circuit.reference, voltage.shape) if is_lossless else voltage,
        )
        return problem.reduction.restore(block) if problem.reduction else block
