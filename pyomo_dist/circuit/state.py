"""The electrical state of a circuit at one step, however it was found."""

from dataclasses import dataclass

import numpy as np

from .circuit import Array, Circuit, Sparse


@dataclass(frozen=True)
class State:
    """Complex per-unit arrays. A model without angles lends `voltage` those of no load."""

    circuit: Circuit
    voltage: Array  # by node
    current: Array  # by link
    leg_power: Array  # consumed
    source_power: Array  # delivered, by source link
    probe_vm: Array  # magnitudes over nominal
    carrier: Array  # the node voltages that turn link currents into powers: lossless models differ

    @property
    def x(self) -> Array:
        """[V; I]."""
        return np.concatenate([self.voltage, self.current])

    def terminal_current(self) -> Array:
        """The current that flows into each branch terminal."""
        ends = self.circuit.terminals
        return ends.links @ self.current + ends.shunts @ self.voltage

    def terminal_power(self) -> Array:
        """The power that flows into each branch terminal."""
        ends = self.circuit.terminals
        series = self.carrier[ends.node] * (ends.links @ self.current).conj()
        return series + self.voltage[ends.node] * (ends.shunts @ self.voltage).conj()


def exact_state(circuit: Circuit, voltage: Array, current: Array, leg_power: Array) -> State:
    """The state that true voltages and currents give."""
    return exact_states(circuit, np.concatenate([voltage, current])[None], leg_power[None])[0]


def exact_states(circuit: Circuit, x: Array, leg_power: Array) -> list[State]:
    """The same for each row of [V; I]."""
    voltage, current = np.split(x, [len(circuit.nodes)], axis=1)
    at_sources = (circuit.derived(_source_rows) @ voltage.T).T
    delivered = -at_sources * current[:, circuit.source_links].conj()
    probe_vm = abs(circuit.probes.incidence @ voltage.T).T / circuit.probes.nominal
    parts = zip(voltage, current, leg_power, delivered, probe_vm, voltage)
    return [State(circuit, *one) for one in parts]


def _source_rows(circuit: Circuit) -> Sparse:
    return circuit.incidence[circuit.source_links]


@dataclass(frozen=True)
class Projected(State):
    """A simplified circuit's state, as the real circuit's probes and phase shifts would show it."""

    simplified: State

    def terminal_current(self) -> Array:
        return self.simplified.terminal_current()

    def terminal_power(self) -> Array:
        return self.simplified.terminal_power()


def phase_shifts(simplified: Circuit, real: Circuit) -> Array:
    """The rotation of each node that a simplified circuit has lost."""
    return np.exp(1j * np.angle(real.reference * simplified.reference.conj()))


def projected(state: State, real: Circuit) -> State:
    """Carry a state over to the real circuit, which has the same nodes and legs."""
    voltage = state.voltage * phase_shifts(state.circuit, real)
    same_probes = np.array_equal(real.probes.end, state.circuit.probes.end)
    probe_vm = (
        state.probe_vm
        if same_probes
        else abs(real.probes.incidence @ voltage) / real.probes.nominal
    )
    return Projected(
        real,
        voltage,
        state.current,
        state.leg_power,
        state.source_power,
        probe_vm,
        state.carrier,
        state,
    )
