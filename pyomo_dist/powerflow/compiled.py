"""Exact power flows for many scenarios or steps, on the compiled kernel."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..circuit.circuit import Array, Circuit, Sparse
from ..circuit.laws import (
    consumption,
    is_unsized,
    kva_sharing,
    power_by_angle,
    sensed_legs,
    volt_var_curves,
    volt_watt_curves,
)
from ..circuit.limits import Limits, Overrides
from ..circuit.state import State, exact_state, times
from ..circuit.voltage_controls import voltage_controls_of
from ..errors import NotConverged
from . import holding, kernel, tapes
from .equations import TINY, equations_of
from .flows import Flows
from .solver import RESIDUAL_TOLERANCE, solve_exact

TOLERANCE = 1e-8  # per unit, on the last change of any leg's voltage
STATE_TOLERANCE = 1e-10
COLLAPSE = "the power flow has no solution that could be found: the voltage collapses"
KERNEL_MODES = {
    "spare-kvar": kernel.SPARE_KVAR,
    "watt-priority": kernel.WATT_PRIORITY,
    "var-priority": kernel.VAR_PRIORITY,
}


class ExactBatch:
    """A circuit, prepared once for the kernel."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, equations = circuit, circuit.derived(equations_of)
        nodes = len(circuit.nodes)
        sources = range(len(circuit.tables["sources"]))
        emfs = [self.emf(np.eye(len(sources))[source]) for source in sources]
        idle = np.transpose([equations.factors.solve(equations.right_side(emf)) for emf in emfs])
        factors = tapes.factorise(circuit, equations)
        wanted = np.append(np.arange(nodes), nodes + circuit.source_links)
        outputs = sp.eye_array(len(idle), format="csr")[wanted]
        self._to_legs = tapes.record(*factors, equations.injection, equations.across, idle)
        self._to_nodes = tapes.record(*factors, equations.injection, outputs, idle)
        self._factors, self._idle = factors, idle
        self._of_limits: dict[tuple[str, Overrides], tapes.Tape] = {}
        self._legs = _leg_arrays(circuit, equations.nominal)
        self._start = equations.across @ idle.sum(axis=1)
        self._has_outer_rounds = bool(
            circuit.legs.follow_angles or circuit.derived(voltage_controls_of).names
        )
        # A fall through the floor proves collapse only where the plain iteration is at home.
        light = self._iterate(circuit.legs.power[None] / 2, np.ones((1, len(sources))))[2][0]
        has_curves = volt_var_curves(circuit.legs) or volt_watt_curves(circuit.legs)
        follows_voltage = has_curves or circuit.derived(voltage_controls_of).names
        self._trusts_collapse = light == kernel.CONVERGED and not follows_voltage

    def emf(self, scales: Array) -> Array:
        """The circuit's E, with a factor on each source."""
        emf = self._circuit.emf.copy()
        emf[self._circuit.source_links] *= scales[self._circuit.source_of]
        return emf

    def _iterate(
        self,
        power: Array,
        scales: Array,
        tolerance: float = TOLERANCE,
        guesses: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        guesses = power[:0] if guesses is None else guesses
        return kernel.iterate(
            *self._to_legs[:2], self._legs, self._start, power, scales, tolerance, guesses
        )

    def _settle(
        self, power: Array, scales: Array, flows: Flows, tolerance: float = TOLERANCE
    ) -> tuple[Array, Array, Array, Array]:
        """Fill in the voltages. Returns the legs' currents and powers, the supply, and endings."""
        circuit = self._circuit
        supply = np.empty((len(power), len(circuit.source_links)), complex)
        outputs = np.zeros((len(circuit.derived(voltage_controls_of).names), len(power)))
        given = power
        if len(outputs):
            given = np.ascontiguousarray(holding.with_outputs(circuit, power.T, outputs).T)
        for _ in range(holding.MOST_ROUNDS):
            currents, flows.drawn[:], endings = self._iterate(given, scales, tolerance)
            kernel.spread(*self._to_nodes[:2], currents, scales, flows.voltage, flows.vm, supply)
            if not self._has_outer_rounds:
                break
            with np.errstate(all="ignore"):
                given, outputs, moved = self._followed(power, given, outputs, flows.voltage)
            solved = endings == kernel.CONVERGED
            endings[~(moved < tolerance)] = kernel.UNSETTLED
            if not (moved[solved] >= tolerance).any():
                break
        return currents, given, supply, endings

    def tape(self, rows: Sparse) -> tapes.Tape:
        """The tape for some rows over [V; I]."""
        injection = self._circuit.derived(equations_of).injection
        return tapes.record(*self._factors, injection, rows, self._idle)

    @cached_property
    def _to_everything(self) -> tapes.Tape:
        return self.tape(sp.eye_array(len(self._idle), format="csr"))

    def outputs(
        self, tape: tapes.Tape, power: Array, scales: Array, guesses: Array | None, tolerance: float
    ) -> tuple[Array, Array]:
        """A tape's values in each scenario, and which scenarios settled.

        `guesses` at the voltages across the legs may be given, and are then improved in place.
        """
        circuit = self._circuit
        if not len(power):
            currents, endings = power, np.zeros(0)
        elif self._has_outer_rounds:
            currents, _, _, endings = self._settle(power, scales, Flows.empty(circuit, len(power)))
        else:
            currents, _, endings = self._iterate(power, scales, tolerance, guesses)
        return self._played(tape, currents, scales), endings == kernel.CONVERGED

    def states(self, power: Array, scales: Array) -> tuple[State, Array]:
        """The block of the scenarios' states, and which of them have small enough residuals."""
        circuit, equations = self._circuit, self._circuit.derived(equations_of)
        power, scales = np.ascontiguousarray(power), np.ascontiguousarray(scales)
        if self._has_outer_rounds:
            flows = Flows.empty(circuit, len(power))
            currents, given, _, endings = self._settle(power, scales, flows, STATE_TOLERANCE)
            given[:, circuit.legs.follow_angles] = power[:, circuit.legs.follow_angles]
        else:
            (currents, _, endings), given = self._iterate(power, scales, STATE_TOLERANCE), power
        x = np.asfortranarray(self._played(self._to_everything, currents, scales))
        across = times(equations.across, x)
        with np.errstate(all="ignore"):
            drawn = consumption(circuit.legs, given)(across)
            residual = times(equations.matrix, x)
            residual += times(equations.injection, (drawn / (across + TINY)).conj())
            residual[:, equations.nodes + circuit.source_links] += (
                circuit.emf[circuit.source_links] * scales[:, circuit.source_of]
            )
            holds = (abs(residual).max(axis=1) < RESIDUAL_TOLERANCE) & (endings == kernel.CONVERGED)
            voltage, current = np.split(x, [equations.nodes], axis=1)
            return exact_state(circuit, voltage, current, drawn), holds

    def _played(self, tape: tapes.Tape, currents: Array, scales: Array) -> Array:
        """A tape's values, from the legs' currents."""
        values = np.empty((len(currents), tape.outputs), complex)
        nothing = np.empty((len(currents), 0), complex)
        kernel.spread(
            tape.steps, tape.rows, currents, scales, values, np.empty(values.shape), nothing
        )
        return values

    def solve(self, power: Array, scales: Array, flows: Flows, limits: Limits) -> None:
        """Fill in `flows`, given each leg's power and each source's scale in each scenario."""
        circuit = self._circuit
        currents, _, supply, endings = self._settle(power, scales, flows)
        with np.errstate(all="ignore"):
            flows.violations[:] = self._violations(limits, currents, scales, flows)
        terminals = circuit.incidence[circuit.source_links]
        used = np.unique(terminals.indices)
        flows.supplied[:] = -times(terminals[:, used], flows.voltage[:, used]) * supply.conj()
        for i in np.flatnonzero(endings != kernel.CONVERGED).tolist():
            consumes = power[i].real.sum() > 0
            if endings[i] == kernel.COLLAPSED and consumes and self._trusts_collapse:
                flows.fail(i, COLLAPSE)
                continue
            try:
                state = solve_exact(
                    circuit, consumption(circuit.legs, power[i]), self.emf(scales[i])
                )
            except NotConverged as problem:
                flows.fail(i, str(problem))
            else:
                flows.put(i, state)
                flows.violations[i] = limits.count(state)

    def _violations(self, limits: Limits, currents: Array, scales: Array, flows: Flows) -> Array:
        """The voltages are at hand, and each other kind of limit has a tape of its own."""
        vm, count = flows.probe_magnitudes(self._circuit), np.zeros(len(currents))
        for name, kind in limits.kinds.items():
            if kind.constraint == "voltage":
                count += kind.count(vm)
            elif len(kind):
                if (tape := self._of_limits.get((name, limits.given))) is None:
                    tape = self._of_limits[name, limits.given] = self.tape(kind.rows)
                count += kind.count(kind.exact_values(self._played(tape, currents, scales)))
        return count

    def _followed(
        self, power: Array, given: Array, outputs: Array, voltage: Array
    ) -> tuple[Array, Array, Array]:
        """The next powers and outputs of the devices whose laws the kernel does not have.

        It takes machines, fixed currents and units that hold their voltage as constant powers.
        The last array is how far each scenario's powers or voltages still move, in per unit.
        """
        circuit, legs = self._circuit, self._circuit.legs
        better, across = given.copy(), times(legs.incidence, voltage)
        better[:, legs.follow_angles] = power_by_angle(legs, power, across)
        moved = abs(better - given).max(axis=1)
        if len(outputs):
            outputs, shift = holding.next_outputs(circuit, outputs, voltage.T)
            better, moved = holding.with_outputs(circuit, better.T, outputs).T, moved + shift
        return np.ascontiguousarray(better), outputs, moved


def _leg_arrays(circuit: Circuit, nominal: Array) -> tuple[Array, ...]:
    """The legs as the kernel takes them. A polynomial's shares are put in the order Z, I, P."""
    legs = circuit.legs
    curves = volt_var_curves(legs), volt_watt_curves(legs)
    # For each leg: the first that its curves follow, the end of those, and if its kW scale them.
    sensed = np.zeros((len(legs), 3), int)
    for i in curves[0] | curves[1]:
        sensed[i] = sensed_legs(legs, i)[0], sensed_legs(legs, i)[-1] + 1, is_unsized(legs.row[i])
    terms = np.stack([[legs.p_share, legs.p_exponent], [legs.q_share, legs.q_exponent]])
    terms = terms.transpose(2, 0, 1, 3).copy()  # leg, P or Q, share or exponent, term
    shares, exponents = terms[:, :, 0], terms[:, :, 1]
    ordered = np.stack([(shares * (exponents == power)).sum(axis=2) for power in (2, 1, 0)], axis=2)
    polynomial = np.array(np.isin(exponents, (0, 1, 2)).all(axis=(1, 2)))
    polynomial[sensed[:, 1] > 0] = False
    terms[polynomial, :, 0] = ordered[polynomial]
    law = np.where(polynomial, kernel.POLYNOMIAL, kernel.GENERAL)
    law[polynomial & (ordered == (0, 0, 1)).all(axis=(1, 2))] = kernel.CONSTANT_POWER
    law[legs.follow_angles] = kernel.CONSTANT_POWER
    each = [np.array(one.get(i, ([], []))) for i in range(len(legs)) for one in curves]
    starts = np.cumsum([0] + [points.shape[1] for points in each])
    points = np.hstack([np.zeros((2, 0)), *each])
    shared = np.zeros((len(legs), 4))
    for i, (mode, *sizes) in kva_sharing(legs).items():
        shared[i] = KERNEL_MODES[mode], *sizes
    return law, legs.rated, nominal, terms, sensed, shared, starts, np.ascontiguousarray(points)
