"""Limits on the voltage from a neutral to ground."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ..circuit import GROUND, NEUTRAL_BELOW_PU, Circuit
from .kind import Kind, Label, Overrides, rows_from


class NeutralVoltages(Kind):
    """Each of those, in per unit."""

    name, constraint, is_lazy = "vn_max", "neutral_voltage", True
    doc = "a neutral's voltage to ground, over its limit, is at most 1"

    def __init__(self, circuit: Circuit, most: dict[int, float]) -> None:
        rows = rows_from(circuit, [[(node, 1)] for node in most])
        super().__init__(circuit, rows, np.array(list(most.values())))

    def label(self, i: int) -> Label:
        node = self.rows.indices[i]
        bus, phase = self.circuit.place(node)
        return Label(f"bus {bus}", phase, self.circuit.node_keys[node], 1, "pu")


def kinds(circuit: Circuit, given: Overrides) -> Iterator[Kind]:
    """`vn_max`: on four-wire sections, and at star points that are earthed through an impedance."""
    earthed = (abs(circuit.reference) < NEUTRAL_BELOW_PU) & (circuit.floating < 0)
    nodes = sorted({*np.flatnonzero(earthed).tolist(), *circuit.neutral_of.tolist()} - {GROUND})
    if given.vn_max is not None and not nodes:
        raise InputError("vn_max limits the voltage of neutrals, and the network has none")
    buses, everywhere = circuit.tables["buses"].columns, given.number("vn_max", 1)
    stated = dict(zip(buses["name"], buses["vn_max_pu"]))
    most = {n: stated[circuit.nodes[n][0]] if everywhere is None else everywhere for n in nodes}
    if most := {node: bound for node, bound in most.items() if np.isfinite(bound)}:
        yield NeutralVoltages(circuit, most)
