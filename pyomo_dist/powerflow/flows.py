"""The power flows of many scenarios, in per unit."""

from dataclasses import dataclass

import numpy as np

from ..circuit.circuit import Array, Circuit
from ..circuit.state import State


@dataclass
class Flows:
    """Arrays with a row for each scenario. A failed one is NaN, and has a reason."""

    voltage: Array
    vm: Array
    supplied: Array  # by source link
    drawn: Array  # the real power of all legs together
    violations: Array  # how many limits are broken, where those were counted
    reason: Array

    @classmethod
    def empty(cls, circuit: Circuit, count: int) -> "Flows":
        """Room for `count` scenarios."""
        shape = count, len(circuit.nodes)
        supplied = np.empty((count, len(circuit.source_links)), complex)
        reason = np.full(count, "", object)
        drawn, violations = np.empty(count), np.full(count, np.nan)
        return cls(np.empty(shape, complex), np.empty(shape), supplied, drawn, violations, reason)

    def __getitem__(self, rows: slice) -> "Flows":
        return Flows(*(array[rows] for array in vars(self).values()))

    def put(self, i: int | Array, state: State) -> None:
        """Store one scenario's state, or a block of them."""
        self.voltage[i], self.vm[i] = state.voltage, abs(state.voltage)
        self.supplied[i], self.drawn[i] = state.source_power, state.leg_power.real.sum(axis=-1)

    def probe_magnitudes(self, circuit: Circuit) -> Array:
        """The magnitudes that limits apply to: to neutral, to ground, or line to line."""
        probes = circuit.probes
        vm, pairs = self.vm.take(probes.start, axis=1), probes.end >= 0
        across = self.voltage[:, probes.start[pairs]] - self.voltage[:, probes.end[pairs]]
        vm[:, pairs] = abs(across) / probes.nominal[pairs]
        return vm

    def fail(self, i: int, reason: str) -> None:
        """Mark one scenario as failed."""
        self.voltage[i] = self.supplied[i] = complex(np.nan, np.nan)
        self.vm[i] = self.drawn[i] = self.violations[i] = np.nan
        self.reason[i] = reason
