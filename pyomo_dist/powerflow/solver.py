"""A fixed-point iteration on one LU, and Newton's method where that is slow or fails."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..circuit.circuit import Array, Circuit
from ..circuit.holders import holders_of
from ..circuit.laws import Law
from ..circuit.state import State, exact_state
from ..errors import Collapse, NotConverged
from . import holding
from .equations import Equations, equations_of, leg_currents

STEP_TOLERANCE = 1e-11
RESIDUAL_TOLERANCE = 1e-8
FIXED_POINT_STEPS = 60
NEWTON_STEPS = 25
SMALLEST_LOAD_STEP = 1e-3


def solve_exact(circuit: Circuit, law: Law, emf: Array) -> State:
    """The high-voltage solution of the exact power flow. Raises NotConverged."""
    outputs = np.zeros((len(circuit.derived(holders_of).names), 1))
    if not len(outputs):
        return _solve(circuit, law, emf)
    for _ in range(holding.MOST_ROUNDS):
        state = _solve(circuit, partial(_held, circuit, law, outputs[:, 0]), emf)
        outputs, moved = holding.next_outputs(circuit, outputs, state.voltage[:, None])
        if moved.item() < 10 * STEP_TOLERANCE:
            return state
    raise NotConverged(holding.UNSETTLED)


def solve_near(circuit: Circuit, law: Law, emf: Array, near: Array) -> Array | None:
    """[V; I] by Newton's method from a solution nearby, or None if that does not converge."""
    if circuit.derived(holders_of).names:
        return solve_exact(circuit, law, emf).x
    with np.errstate(all="ignore"):
        return _newton(circuit.derived(equations_of), near, law, emf)


def _held(circuit: Circuit, law: Law, outputs: Array, voltage: Array) -> Array:
    return holding.with_outputs(circuit, law(voltage), outputs)


def _solve(circuit: Circuit, law: Law, emf: Array) -> State:
    equations = circuit.derived(equations_of)
    with np.errstate(all="ignore"):
        x = _fixed_point(equations, law, emf)
        if x is None and circuit.leaky_legs.count_nonzero():
            x = _from_impedances(equations, law, emf, circuit.legs.rated)
        if x is None:
            x = _from_no_load(equations, law, emf)
    voltage, current = np.split(x, [equations.nodes])
    return exact_state(circuit, voltage, current, law(equations.across @ x))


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

    x, reached = _continuation(equations, x, blend, emf)
    return x if reached == 1 else None


def _from_no_load(equations: Equations, law: Law, emf: Array) -> Array:
    """Raise every leg's power from nearly nothing, so as to stay on the high-voltage branch."""
    light = 1e-6  # not zero, as loads may be all that holds a star point
    x = _with_admittances(equations, light * equations.nominal, emf)
    x, reached = _continuation(equations, x, lambda share, voltage: share * law(voltage), emf)
    if reached < 1:
        raise Collapse(
            "the power flow has no solution that could be found: the voltage collapses at "
            f"about {reached:.1%} of the given loads and generation"
        )
    return x


def _with_admittances(equations: Equations, admittance: Array, emf: Array) -> Array:
    shunts = equations.injection @ sp.diags_array(admittance) @ equations.across
    return splu((equations.matrix + shunts).tocsc()).solve(equations.right_side(emf))


def _continuation(
    equations: Equations, x: Array, laws: Callable[[float, Array], Array], emf: Array
) -> tuple[Array, float]:
    """Follow x as the laws' parameter goes from 0 to 1. Returns it, with how far that got."""
    reached, step = 0.0, 0.5
    while reached < 1 and step >= SMALLEST_LOAD_STEP:
        share = min(1.0, reached + step)
        if (found := _newton(equations, x, partial(laws, share), emf)) is None:
            step = (share - reached) / 2
        else:
            x, reached = found, share
    return x, reached


def _newton(equations: Equations, x: Array, law: Law, emf: Array) -> Array | None:
    """Damped steps from x. None if they stall, or would leap to another solution."""
    residual = equations.residual(x, law, emf)
    for _ in range(NEWTON_STEPS):
        try:
            step = newton_step(equations, x, law, residual)
        except RuntimeError:
            return None
        size = abs(step[: equations.nodes]).max()
        if size < 1e-9:
            return x + step if _holds(equations, x + step, law, emf) else None
        for damping in (1, 0.5, 0.25, 0.1):
            trial = equations.residual(x + damping * step, law, emf)
            if np.linalg.norm(trial) < max(
                float(np.linalg.norm(residual)), RESIDUAL_TOLERANCE / 10
            ):
                break
        else:
            return None
        if damping * size > 0.5:  # a leap this long may land on the low-voltage branch
            return None
        x, residual = x + damping * step, trial
    return None


def newton_step(equations: Equations, x: Array, law: Law, residual: Array) -> Array:
    """The change of x that would clear a residual, if the equations were linear."""
    step = splu(equations.jacobian(x, law)).solve(-np.concatenate([residual.real, residual.imag]))
    return step[: len(x)] + 1j * step[len(x) :]
