"""The electrical state of a circuit at one step, however it was found."""

from dataclasses import dataclass

from .circuit import Array, Circuit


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

    def terminal_power(self) -> Array:
        """The power that flows into each branch terminal."""
        ends = self.circuit.terminals
        series = self.carrier[ends.node] * (ends.links @ self.current).conj()
        return series + self.voltage[ends.node] * (ends.shunts @ self.voltage).conj()


def exact_state(circuit: Circuit, voltage: Array, current: Array, leg_power: Array) -> State:
    """The state that true voltages and currents give."""
    sources = circuit.source_links
    delivered = -(circuit.incidence @ voltage)[sources] * current[sources].conj()
    probe_vm = abs(circuit.probes.incidence @ voltage) / circuit.probes.nominal
    return State(circuit, voltage, current, leg_power, delivered, probe_vm, voltage)
