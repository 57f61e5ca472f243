"""A linear formulation's power flow for many scenarios, from the matrices of its own Pyomo model.

With the legs' powers s given, the model is a square system, which is factorised once. Loads that
follow their voltage make s depend on the solution, and a short iteration settles that.
"""

import numpy as np
from scipy.sparse.linalg import splu

from ..backends.matrices import Matrices
from ..circuit.circuit import Array
from ..circuit.laws import volt_watt_curves
from ..circuit.limits import Limits
from ..circuit.state import State
from ..errors import Unsupported
from ..modelling.builder import build_model
from ..modelling.devices.free_voltages import source_rows
from ..modelling.devices.loads import dependence, load_terms
from ..modelling.devices.output_ranges import follows_voltage
from ..modelling.problem import Problem
from ..opf.linear_states import LinearStates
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
        self._factors, self._constants = matrices.affine(factors)
        self._states = LinearStates(matrices)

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
            drawn = rated[:, active] * (
                self._factors @ part[: self._factors.shape[1]] + self._constants[:, None]
            )
            change = abs(drawn - part[of_loads]).max(axis=0, initial=0)
            part[of_loads] = drawn
            x[:, active] = part
            if not len(active := active[~(change < TOLERANCE)]):
                break
        return x, ~np.isin(np.arange(len(power)), active)

    def states(self, x: Array) -> State:
        """The block of states, from the variables."""
        return self._states.block(x.T)

    def solve(
        self, power: Array, scales: Array, flows: Flows, limits: Limits | None = None
    ) -> None:
        """Fill in `flows` from the legs' powers and the sources' scales. It counts no limits."""
        with np.errstate(all="ignore"):
            x, settled = self.variables(power, scales)
            flows.put(np.arange(len(power)), self.states(x))
        for i in np.flatnonzero(~settled | np.isnan(flows.vm).any(axis=1)).tolist():
            flows.fail(i, f"the {self._problem.formulation.name} power flow has no solution")
