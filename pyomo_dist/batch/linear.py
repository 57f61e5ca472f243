"""A linear formulation's power flow for many scenarios, from the matrices of its own Pyomo model.

With the legs' powers s given, the model is a square system, which is factorised once. Loads that
follow their voltage make s depend on the solution, and a short iteration settles that.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from ..backends.matrices import Matrices
from ..circuit.circuit import NEUTRAL_BELOW_PU, Array
from ..circuit.laws import volt_watt_curves
from ..errors import Unsupported
from ..modelling.builder import build_model
from ..modelling.devices.free_voltages import source_rows
from ..modelling.devices.generators import follows_voltage
from ..modelling.devices.loads import dependence, load_terms
from ..modelling.problem import Problem
from ..powerflow.flows import Flows

TOLERANCE = 1e-10
MOST_ITERATIONS = 200


class LinearBatch:
    """A linear model, factorised."""

    def __init__(self, problem: Problem) -> None:
        circuit, formulation = problem.circuit, problem.formulation
        if not (formulation.linear and formulation.current):
            raise Unsupported(f"{formulation.name} is not linear, so it has no batch power flow")
        for row in filter(follows_voltage, circuit.legs.row[circuit.legs.passive :]):
            raise Unsupported(
                f"a batch in {formulation.name} cannot have volt-var curves or units that hold "
                f"their voltage, as {row.name!r} does; use ac-d-e"
            )
        for leg in volt_watt_curves(circuit.legs):
            raise Unsupported(
                f"a batch in {formulation.name} cannot have volt-watt curves, as "
                f"{circuit.legs.row[leg].name!r} does; use ac-d-e"
            )
        m = build_model(problem)
        m.load_p.deactivate()
        m.load_q.deactivate()
        self._problem, self._matrices = problem, Matrices(m)
        matrices = self._matrices
        factors = [
            dependence(m, problem, leg, 0, terms[leg])
            for terms in load_terms(problem)
            for leg in m.LOADS
        ]
        self._factors = self._evaluator(factors)
        self._v_squared = self._evaluator([formulation.v_squared(m, n, None, 0) for n in m.NODES])
        angles = [formulation.angle(m, node, 0) for node in m.NODES] if formulation.angle else []
        self._angles = self._evaluator(angles)
        # Some nodes' voltages are linear phasors, and not the roots of squares.
        phasor = formulation.reported_voltage or formulation.voltage
        plain = abs(circuit.reference) < (
            np.inf if formulation.reported_voltage else NEUTRAL_BELOW_PU
        )
        self._plain = np.flatnonzero(plain) if phasor else np.array([], int)
        self._phasors = self._complex(
            [phasor(m, circuit.node_keys[i], 0) for i in self._plain if phasor]
        )
        self._supplied = [self._evaluator(list(part.values())) for part in (m.p_source, m.q_source)]
        self._currents = self._complex([formulation.current(m, link, 0) for link in m.LINKS])

        powers = (m.p_load, m.q_load, m.p_gen, m.q_gen)
        self._given = np.array(
            [matrices.index(one) for part in powers for one in part.values()], int
        )
        matrix = matrices.linear[:-1]
        self._size = len(matrices.variables)
        matrix.resize(matrix.shape[0], self._size)
        self._unknown = np.setdiff1d(matrix.indices, self._given)
        if len(self._unknown) != matrix.shape[0]:
            raise Unsupported(
                f"{formulation.name} is not a square system, so it has no batch power flow"
            )
        self._solver, self._coupling = (
            splu(matrix[:, self._unknown].tocsc()),
            matrix[:, self._given],
        )
        self._sides = self._right_sides()

    def _evaluator(self, expressions: list[Any]) -> Any:
        matrix, constant = self._matrices.affine(expressions)
        return lambda x: matrix @ x[: matrix.shape[1]] + constant[:, None]

    def _complex(self, quantities: list[Any]) -> Any:
        real = self._evaluator([one.real for one in quantities])
        imaginary = self._evaluator([one.imag for one in quantities])
        return lambda x: real(x) + 1j * imaginary(x)

    def _right_sides(self) -> Array:
        """The right side is a polynomial in the sources' scales: its terms 1, s..., s^2..."""
        m, source_of = self._matrices.model, self._problem.circuit.source_of
        count = source_of.max() + 1

        def at(scales: Array) -> Array:
            m.source_scale.store_values(
                {(slack, 0): scales[i] for slack, i in zip(m.SLACK, source_of)}
            )
            self._matrices.refresh(source_rows(m))
            return self._matrices.row_lower

        zero = at(np.zeros(count))
        up, down = (np.array([at(sign * one) for one in np.eye(count)]) for sign in (1, -1))
        return np.vstack([zero, (up - down) / 2, (up + down) / 2 - zero]).T

    def variables(self, power: Array, scales: Array) -> tuple[Array, Array]:
        """The model's variables with a column for each scenario, and which scenarios settled."""
        passive = self._problem.circuit.legs.passive
        loads, generators = power[:, :passive].T, -power[:, passive:].T
        rated = np.vstack([loads.real, loads.imag])
        right = self._sides @ np.vstack([np.ones(len(scales)), scales.T, scales.T**2])
        x = np.zeros((self._size, len(power)))
        x[self._given] = np.vstack([rated, generators.real, generators.imag])
        active, of_loads = np.arange(len(power)), self._given[: len(rated)]
        for _ in range(MOST_ITERATIONS):
            part = x[:, active]
            part[self._unknown] = self._solver.solve(
                right[:, active] - self._coupling @ part[self._given]
            )
            drawn = rated[:, active] * self._factors(part)
            change = abs(drawn - part[of_loads]).max(axis=0, initial=0)
            part[of_loads] = drawn
            x[:, active] = part
            if not len(active := active[~(change < TOLERANCE)]):
                break
        return x, ~np.isin(np.arange(len(power)), active)

    def link_currents(self, x: Array) -> Array:
        """The links' currents by scenario."""
        return self._currents(x).T

    def solve(self, power: Array, scales: Array, flows: Flows) -> None:
        """Fill in `flows`, given each leg's power and each source's scale in each scenario."""
        circuit, formulation = self._problem.circuit, self._problem.formulation
        with np.errstate(all="ignore"):
            x, settled = self.variables(power, scales)
            v_squared = self._v_squared(x).T
            angles = self._angles(x).T if formulation.angle else np.angle(circuit.reference)
            voltage = np.sqrt(v_squared) * np.exp(1j * angles)
            voltage[:, self._plain] = self._phasors(x).T
            if reduction := self._problem.reduction:
                p, q = np.split(x[self._given[: 2 * circuit.legs.passive]], 2)
                drawn = np.vstack([p + 1j * q, power[:, circuit.legs.passive :].T])
                voltage = reduction.restored(voltage.T, self._currents(x), drawn)[0].T
            flows.voltage[:] = voltage
            flows.vm[:] = abs(flows.voltage)
            flows.supplied[:] = (self._supplied[0](x) + 1j * self._supplied[1](x)).T
            flows.drawn[:] = x[self._given[: circuit.legs.passive]].sum(axis=0)
            flows.drawn += power[:, circuit.legs.passive :].real.sum(axis=1)
        for i in np.flatnonzero(~settled | np.isnan(flows.vm).any(axis=1)).tolist():
            flows.fail(i, f"the {formulation.name} power flow has no solution")
