"""A result's voltages as numbers again, from its table, so that a stored result serves too."""

import numpy as np

from ..circuit.assembly import circuit_of
from ..circuit.circuit import Array, Circuit
from ..errors import InputError
from .result import Result


def phasors(result: Result, step: int) -> tuple[Circuit, Array]:
    """The circuit, and each node's complex voltage in per unit at one step."""
    circuit, table = circuit_of(result.network), result.voltages
    count = len(table) // len(circuit.nodes)
    if step not in range(-count, count):
        raise InputError(f"step must be from 0 to {count - 1}, not {step}")
    rows = table[table["step"] == step % count] if "step" in table else table
    return circuit, (rows["vm_pu"] * np.exp(1j * np.radians(rows["va_deg"]))).to_numpy()
