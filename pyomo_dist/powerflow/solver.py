"""A fixed-point iteration on one LU, and Newton's method where that is slow or fails."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..circuit.circuit import Array, Circuit
from ..circuit.laws import Law
from ..circuit.state import State, exact_state
from ..circuit.voltage_controls import voltage_controls_of
from ..errors import Collapse, InputError, NotConverged
from . import holding
from .equations import Equations, equations_of, leg_currents
from .newton import COLLAPSES, LIGHT, NOT_FOUND, RESIDUAL_TOLERANCE, continuation, newton
from .pv_buses import solve_with_pv_buses

STEP_TOLERANCE = 1e-11
FIXED_POINT_STEPS = 60
NEAR_NOMINAL_PU = 0.1  # the usual limits of a bus


def solve_exact(circuit: Circuit, law: Law, emf: Array) -> State:
    """The solution of the exact power flow at which a network runs. Raises NotConverged.

    That is the high-voltage one. But with generators' kvar given in place of their voltages, a grid
    may also have one far above nominal; the solution near nominal at those generators then counts.
    """
    if (regulated := circuit.derived(holding.at_nominal)) is None:
        return _solve(circuit, law, emf)
    found = []
    with suppress(NotConverged):
        found.append(_solve(circuit, law, emf))
    sensed = regulated.derived(voltage_controls_of).voltage
    if found and abs(sensed(found[0].voltage) - 1).max() <= NEAR_NOMINAL_PU:
        return found[0]
    with suppress(NotConverged, InputError):
        found.append(_from_state(circuit, law, emf, _solve(regulated, law, emf)))
    if not found:
        raise NotConverged(NOT_FOUND + "the voltage collapses")
    return min(found, key=lambda state: abs(sensed(state.voltage) - 1).max())


def _from_state(circuit: Circuit, law: Law, emf: Array, start: State) -> State:
    """Move the legs' powers from those of another solution to their own."""
    equations = circuit.derived(equations_of)

    def solve(x: Array, share: float) -> Array | None:
        return _newton(equations, x, lambda v: (1 - share) * start.leg_power + share * law(v), emf)

    with np.errstate(all="ignore"):
        return _state(circuit, continuation(start.x, solve, COLLAPSES), law)


def _state(circuit: Circuit, x: Array, law: Law) -> State:
    equations = circuit.derived(equations_of)
    voltage, current = np.split(x, [equations.nodes])
    return exact_state(circuit, voltage, current, law(equations.across @ x))


def _solve(circuit: Circuit, law: Law, emf: Array) -> State:
    with np.errstate(all="ignore"):
        if circuit.derived(voltage_controls_of).names:
            x, outputs = _settled(circuit, law, emf) or solve_with_pv_buses(circuit, law, emf)
            law = holding.held(circuit, law, outputs)
        else:
            x = _without_pv_buses(circuit, law, emf)
    return _state(circuit, x, law)


def solve_near(circuit: Circuit, law: Law, emf: Array, near: Array) -> Array | None:
    """[V; I] by Newton's method from a solution nearby, or None if that does not converge."""
    if circuit.derived(voltage_controls_of).names:
        return solve_exact(circuit, law, emf).x
    with np.errstate(all="ignore"):
        return _newton(circuit.derived(equations_of), near, law, emf)


def _without_pv_buses(circuit: Circuit, law: Law, emf: Array) -> Array:
    equations = circuit.derived(equations_of)
    x = _fixed_point(equations, law, emf)
    if x is None and circuit.leaky_legs.count_nonzero():
        x = _from_impedances(equations, law, emf, circuit.legs.rated)
    return _from_no_load(equations, law, emf) if x is None else x


def _settled(circuit: Circuit, law: Law, emf: Array) -> tuple[Array, Array] | None:
    """[V; I] and the outputs of the units that hold their voltage, by fixed points alone."""
    equations = circuit.derived(equations_of)
    circuit.derived(holding.stiffness_of)  # which refuses a unit that has no hold on its voltage
    outputs = np.zeros((len(circuit.derived(voltage_controls_of).names), 1))
    for _ in range(holding.MOST_ROUNDS):
        x = _fixed_point(equations, holding.held(circuit, law, outputs[:, 0]), emf)
        if x is None:
            break
        better, moved = holding.next_outputs(circuit, outputs, x[: equations.nodes, None])
        if moved.item() < 10 * STEP_TOLERANCE:
            return x, outputs[:, 0]
        outputs = better
    return None


def _holds(equations: Equations, x: Array, law: Law, emf: Array) -> bool:
    return bool(abs(equations.residual(x, law, emf)).max() < RESIDUAL_TOLERANCE)


def _fixed_point(equations: Equations, law: Law, emf: Array) -> Array | None:
    right_side = equations.right_side(emf)
    x = equations.factors.solve(right_side)
    for _ in range(FIXED_POINT_STEPS):
        voltage = equations.across @ x
        excess = leg_currents(law, voltage) - equations.nominal * voltage
        before, x = x, equations.factors.solve(right_side - equations.injection @ excess)
        step = abs(x - before)[: equations.nodes].max()
        if step < STEP_TOLERANCE:
            return x if _holds(equations, x, law, emf) else None
        if not step < 1e3:
            break
    return None


def _from_impedances(equations: Equations, law: Law, emf: Array, rated: Array) -> Array | None:
    """Turn the legs from constant impedances into their own laws.

    Constant powers in wye that are a section's only tie to ground balance at several star points.
    Impedances have just one, near the middle, and OpenDSS's iteration starts from them too.
    """
    admittance = law(rated.astype(complex)).conj() / rated**2
    try:
        x = _with_admittances(equations, admittance, emf)
    except RuntimeError:
        return None

    def blend(share: float, voltage: Array) -> Array:
        return share * law(voltage) + (1 - share) * admittance.conj() * abs(voltage) ** 2

    try:
        return _continuation(equations, x, blend, emf)
    except Collapse:
        return None


def _from_no_load(equations: Equations, law: Law, emf: Array) -> Array:
    """Raise every leg's power from nearly nothing, so as to stay on the high-voltage branch."""
    x = _with_admittances(equations, LIGHT * equations.nominal, emf)
    return _continuation(equations, x, lambda share, voltage: share * law(voltage), emf)


def _with_admittances(equations: Equations, admittance: Array, emf: Array) -> Array:
    shunts = equations.injection @ sp.diags_array(admittance) @ equations.across
    return splu((equations.matrix + shunts).tocsc()).solve(equations.right_side(emf))


def _continuation(
    equations: Equations, x: Array, laws: Callable[[float, Array], Array], emf: Array
) -> Array:
    """Follow x as the laws' parameter goes from 0 to 1. Raises Collapse."""
    return continuation(
        x, lambda x, share: _newton(equations, x, partial(laws, share), emf), COLLAPSES
    )


def _newton(equations: Equations, x: Array, law: Law, emf: Array) -> Array | None:
    return newton(
        x,
        lambda x: equations.residual(x, law, emf),
        lambda x, residual: newton_step(equations, x, law, residual),
        equations.nodes,
    )


def newton_step(equations: Equations, x: Array, law: Law, residual: Array) -> Array:
    """The change of x that would clear a residual, if the equations were linear."""
    step = splu(equations.jacobian(x, law)).solve(-np.concatenate([residual.real, residual.imag]))
    return step[: len(x)] + 1j * step[len(x) :]
