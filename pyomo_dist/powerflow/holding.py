"""Finding the reactive outputs of the generators that hold their voltage."""

from dataclasses import replace

import numpy as np

from ..circuit.circuit import Array, Circuit
from ..circuit.laws import Law, holds_voltage
from ..circuit.voltage_controls import voltage_controls_of
from ..errors import InputError
from .equations import equations_of

MOST_ROUNDS = 100
SWEEPS = 200


def stiffness_of(circuit: Circuit) -> Array:
    """How far each unit's voltage rises for each unit's reactive output, near no load."""
    controls, equations = circuit.derived(voltage_controls_of), circuit.derived(equations_of)
    across = circuit.legs.incidence @ circuit.reference
    currents = controls.legs.multiply(1j / np.where(across == 0, 1, across).conj())
    rise = equations.factors.solve(-(equations.injection @ currents.T).toarray())
    matrix = (controls.slope(circuit.reference) @ rise[: equations.nodes]).real
    for name in np.array(controls.names)[abs(matrix.diagonal()) < 1e-9]:
        raise InputError(
            f"generator {str(name)!r} cannot hold its voltage, as no reactance lies between it "
            "and a source; leave its vm_pu blank"
        )
    return matrix


def next_outputs(circuit: Circuit, outputs: Array, voltages: Array) -> tuple[Array, Array]:
    """Better outputs, and how far in per unit they should move a voltage, by scenario.

    The outputs and the node voltages that they gave have a column for each scenario. Each unit in
    turn moves to its set point or its limit, in a linear model of the network.
    """
    controls, stiffness = circuit.derived(voltage_controls_of), circuit.derived(stiffness_of)
    short = controls.target[:, None] - controls.voltage(voltages)
    better = outputs.copy()
    for _ in range(SWEEPS if len(outputs) > 1 else 1):
        before = better.copy()
        for k, row in enumerate(stiffness):
            wanted = better[k] + (short[k] - row @ (better - outputs)) / abs(row[k])
            better[k] = wanted.clip(controls.low[k], controls.high[k])
        if not abs(better - before).max() > 1e-3 * abs(better - outputs).max():
            break
    better = controls.shared(better)
    return better, abs(stiffness.diagonal()[:, None] * (better - outputs)).max(axis=0)


def with_outputs(circuit: Circuit, drawn: Array, outputs: Array) -> Array:
    """Legs' powers, with the units' reactive outputs in place of their set points."""
    legs = circuit.derived(voltage_controls_of).legs
    result = drawn.copy()
    result.imag[legs.indices] = -(legs.T @ outputs)[legs.indices]
    return result


def held(circuit: Circuit, law: Law, outputs: Array) -> Law:
    """A law, likewise."""
    return lambda voltage: with_outputs(circuit, law(voltage), outputs)


def at_nominal(circuit: Circuit) -> Circuit | None:
    """The circuit with 1 pu held by the units whose set point an OPF has left, if there are any."""
    nominal = {"vm_pu": 1.0, "q_min_kvar": -np.inf, "q_max_kvar": np.inf}
    legs = circuit.legs
    is_left = [getattr(row, "vm_free", False) and not holds_voltage(row) for row in legs.row]
    if not any(is_left):
        return None
    rows = [row._replace(**nominal) if left else row for row, left in zip(legs.row, is_left)]
    return replace(circuit, legs=replace(legs, row=rows), _derived={})
