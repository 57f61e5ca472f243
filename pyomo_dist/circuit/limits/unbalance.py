"""Limits on the voltage unbalance factor, |V2| / |V1|."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..circuit import NEUTRAL_BELOW_PU, Array, Circuit
from .kind import Kind, Label, Overrides, Ratios, rows_from

A = np.exp(2j * np.pi / 3)


@dataclass(frozen=True)
class ThreePhaseBus:
    """The weights on a bus's nodes that give its positive and negative sequence voltages."""

    name: str
    nodes: list[int]
    positive: Array
    negative: Array


def three_phase_buses(circuit: Circuit) -> list[ThreePhaseBus]:
    """The buses with three phases. Positive is the sequence that prevails at no load.

    Neither sequence holds what the phases share, so both are the same to neutral as to ground.
    """
    found = []
    abc, acb = np.array([1, A, A**2]) / 3, np.array([1, A**2, A]) / 3
    phases = np.flatnonzero(abs(circuit.reference) > NEUTRAL_BELOW_PU).tolist()
    for name, group in groupby(phases, lambda node: circuit.nodes[node][0]):
        if len(nodes := list(group)) == 3:
            voltage = circuit.reference[nodes]
            in_order = abs(abc @ voltage) >= abs(acb @ voltage)
            positive, negative = (abc, acb) if in_order else (acb, abc)
            found.append(ThreePhaseBus(name, nodes, positive, negative))
    return found


class Unbalance(Ratios):
    """That of each three-phase bus."""

    name = constraint = "unbalance"
    doc = "|V2|, over the share that is allowed, is at most |V1|"

    def __init__(self, circuit: Circuit, most: float) -> None:
        self.buses = buses = circuit.derived(three_phase_buses)
        negative = rows_from(circuit, [zip(bus.nodes, bus.negative) for bus in buses])
        positive = rows_from(circuit, [zip(bus.nodes, bus.positive) for bus in buses])
        super().__init__(circuit, negative, positive, np.full(len(buses), most))

    def label(self, i: int) -> Label:
        name = self.buses[i].name
        return Label(f"bus {name}", "abc", name, 100, "%")


def unbalance(circuit: Circuit, voltage: Array) -> Array:
    """|V2| / |V1| at each three-phase bus."""
    kind = Unbalance(circuit, 0)
    return abs(kind.phasors(kind.rows @ np.append(voltage, 0 * circuit.emf)))


def kinds(circuit: Circuit, given: Overrides) -> Iterator[Kind]:
    """`unbalance`."""
    percent = given.number("unbalance_max_pct", 100)
    if percent is not None and circuit.derived(three_phase_buses):
        yield Unbalance(circuit, percent / 100)
