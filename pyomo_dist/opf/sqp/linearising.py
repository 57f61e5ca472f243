"""One step's exact power flow, as slopes and curvature in that step's decisions."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...backends.matrices import Matrices
from ...circuit.circuit import Array, Sparse, Winding
from ...circuit.netlist import columns
from ...circuit.state import State
from ...circuit.transformers import present_tap
from ...formulations.base import Model
from ...modelling.devices import capacitors, shedding
from ...modelling.devices.output_ranges import follows_voltage
from ...powerflow.sensitivities import Adjoint, Sensitivities
from .curvature import Patterns, convex_part, network_curvature
from .device_model import Readings
from .working_set import WorkingSet

AT_ONCE = 64  # adjoint solves, which bounds the memory


@dataclass(frozen=True)
class Decisions:
    """The columns that act on the network at one step: outputs and shedding, then the controls."""

    columns: Array
    power: Sparse  # by column and leg: the change in what it consumes, as P + jQ
    outputs: int
    regulators: list[str]

    def slopes(self, by_power: Array) -> Array:
        """Sensitivities in the legs' powers, as slopes in the columns."""
        return (self.power.conj() @ by_power.T).real.T


def decisions_at(m: Model, matrices: Matrices, t: int) -> Decisions:
    """Those of a step that are free to move."""
    problem, legs = m.problem, m.problem.circuit.legs

    def column(variable: object) -> int | None:
        k = matrices.index(variable)
        return k if matrices.lower[k] < matrices.upper[k] else None

    found: list[tuple[int, list[int], complex]] = []
    for leg in range(legs.passive, len(legs)):
        parts = [(m.p_gen, -1 + 0j)] + [(m.q_gen, -1j)] * (not follows_voltage(legs.row[leg]))
        for output, factor in parts:
            if (k := column(output[legs.keys[leg], t])) is not None:
                found.append((k, [leg], factor))
    for name, members in shedding.sheddable(problem).items():
        if (k := column(m.shed[name, t])) is not None:
            key = legs.keys[members[0]], t
            found.append((k, members, -complex(m.p_rated[key].value, m.q_rated[key].value)))
    outputs = len(found)
    for name, members in capacitors.banks(problem).items():
        if (k := column(m.steps_on[name, t])) is not None:
            found.append((k, members, -1j * capacitors.step_size(legs, members[0])))
    taps = {name: k for name in problem.regulators if (k := column(m.ratio[name, t])) is not None}
    entries = [(i, leg, factor) for i, (_, members, factor) in enumerate(found) for leg in members]
    rows, cols, values = columns(entries, int, int, complex)
    numbers = np.array([k for k, *_ in found] + list(taps.values()), int)
    power = sp.csr_array((values, (rows, cols)), (len(numbers), len(legs)))
    return Decisions(numbers, power, outputs, list(taps))


class Linearised:
    """A step at its exact state. All slopes are dense arrays over its decisions.

    Attributes:
        rows: which of the model's rows use this step's readings; `row_slopes` are their slopes.
        outward: the slopes of the working set's excesses, and last of the sum of the rest.
        sideways: for those of its limits that are discs, the slopes across their phasors.
    """

    def __init__(
        self,
        state: State,
        power: Array,
        decisions: Decisions,
        readings: Readings,
        jacobian: Sparse,
        working: WorkingSet,
    ) -> None:
        self._state, self._decisions, self._readings = state, decisions, readings
        self._working = working
        self._slopes = slopes = Sensitivities(state, power, volt_watt=False)
        limits, chosen, x = working.limits, working.chosen, state.x
        by_reading = jacobian[:, readings.columns].tocsr()
        self.rows = np.flatnonzero(np.diff(by_reading.indptr))
        self._by_reading, self._gradients = by_reading[self.rows], readings.gradients(slopes.x)
        every = np.append(chosen, working.rest)
        along, across = limits.gradients(every, x)
        place = np.minimum(np.arange(len(every)), len(chosen))
        signed = sp.csr_array(
            (np.ones(len(every)), (place, np.arange(len(every)))), (len(chosen) + 1, len(every))
        )
        self.discs = np.flatnonzero(limits.is_disc[chosen])
        self._every, self._across = every, across
        of_limits = sp.vstack([signed @ along, across[self.discs]], format="csr")
        of_limits.resize(of_limits.shape[0], len(slopes.x))
        self._quantities = sp.vstack([self._by_reading @ self._gradients, of_limits], format="csr")
        found = np.vstack(
            [
                self._over_decisions(slopes.adjoint(self._quantities[start : start + AT_ONCE]))
                for start in range(0, self._quantities.shape[0], AT_ONCE)
            ]
        )
        splits = np.cumsum([len(self.rows), len(chosen) + 1])
        self.row_slopes, self.outward, self.sideways = np.split(found, splits)

    def _over_decisions(self, adjoint: Adjoint) -> Array:
        decisions = self._decisions
        slopes = decisions.slopes(adjoint.by_power)
        for i, name in enumerate(
            decisions.regulators, len(decisions.columns) - len(decisions.regulators)
        ):
            windings: list[Winding] = [
                w for w in self._state.circuit.windings if w.transformer.name == name
            ]
            ratio = self._case_tap[name] / present_tap(windings[0].transformer)
            slopes[:, i] = self._slopes.by_ratio(adjoint, windings) / ratio
        return slopes

    @property
    def _case_tap(self) -> dict[str, float]:
        return {
            w.transformer.name: present_tap(w.transformer)
            for w in self._working.limits.circuit.windings
        }

    def weights(self, row_weights: Array) -> Array:
        """The adjoint of the Lagrangian, with these weights on the model's rows."""
        working = self._working
        every = np.concatenate(
            [row_weights[self.rows], working.duals, [working.rest_dual], 0.0 * self.discs]
        )
        return self._slopes.adjoint(sp.csr_array(every[None]) @ self._quantities).weights[0]

    def curvature(
        self, patterns: Patterns, row_weights: Array, products: Sparse
    ) -> tuple[Array, Array]:
        """The Lagrangian's, as roots and a diagonal over the decisions.

        `products` is its Hessian in the model's own columns.
        """
        circuit, working, readings = self._state.circuit, self._working, self._readings
        changes = self._slopes.response(patterns.directions)
        hessian = network_curvature(circuit, self._slopes, self.weights(row_weights), changes)
        hessian += readings.curvature(row_weights[self.rows] @ self._by_reading, changes)
        if (own := products[readings.columns][:, readings.columns]).nnz:
            read = (self._gradients @ changes).real
            hessian += read.T @ (own @ read)
        # A magnitude bends as its phasor turns. A disc in the set has that from its cone.
        duals = np.append(working.duals, np.full(len(working.rest), working.rest_dual))
        duals[self.discs] = 0
        if duals.any():
            turns = (self._across @ changes[: self._across.shape[1]]).real
            limits, every = working.limits, self._every
            bends = duals * limits.bends(every, limits.excess(self._state)[every])
            hessian += turns.T @ (bends[:, None] * turns)
        roots, diagonal = convex_part(hessian, patterns)
        decisions = self._decisions
        by_decision, own_part = decisions.slopes(roots.T), abs(decisions.power) ** 2 @ diagonal
        by_decision[:, decisions.outputs :] = own_part[decisions.outputs :] = 0
        return by_decision, own_part

    def prices(self, row_weights: Array) -> Array:
        """The Lagrangian's slope in P + jQ drawn at each probe."""
        probes, voltage = self._state.circuit.probes, self._state.voltage
        by_current = probes.incidence @ self.weights(row_weights)[: len(voltage)]
        return by_current / (probes.incidence @ voltage).conj()
