"""The columns of a device model that act on the network, step by step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...backends.matrices import Matrices
from ...circuit.circuit import Array, Sparse
from ...circuit.netlist import columns
from ...formulations.base import Model
from ...modelling.devices import capacitors, shedding
from ...modelling.devices.output_ranges import follows_voltage


@dataclass(frozen=True)
class Decisions:
    """The columns that act on the network at one step: outputs and shedding, then the controls."""

    columns: Array
    power: Sparse  # by column and leg: the change in what it consumes, as P + jQ
    outputs: int
    regulators: list[str]

    @cached_property
    def squares(self) -> Sparse:
        """The squared sizes of `power`."""
        return abs(self.power) ** 2

    def slopes(self, by_power: Array) -> Array:
        """Sensitivities in the legs' powers, as slopes in the columns."""
        return (self.power @ by_power.conj().T).real.T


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
