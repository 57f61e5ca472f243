"""Among a linear model's optima, the one with the least losses.

A lossless model does not care where free kvar go, and the simplex method leaves them at an extreme.
What that corner costs in exact AC measures the solver, and not the formulation.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..backends import second_stage
from ..backends.matrices import Matrices
from ..backends.routing import OTHERS_TOLERANCE, RESIDUAL_TOLERANCE
from ..backends.second_stage import Quadratic
from ..backends.settings import Outcome
from ..circuit.circuit import BASE_KVA, Array
from ..circuit.netlist import from_entries
from ..modelling.devices import DEVICES
from ..modelling.problem import Problem
from ..modelling.terms import lossy_parts
from ..results.solution import Ties

EFFORT = 1e-6  # over a usual resistance, a weight on outputs that settles what losses leave
MOVED = 1e-6  # the share of the feeder's power from which a second stage has made a difference


def break_ties(matrices: Matrices, first: Outcome, enabled: bool) -> Ties | None:
    """Load the optimum that loses least, in place of the solver's, and say what was done."""
    problem: Problem = matrices.model.problem
    if not (problem.formulation.linear and problem.formulation.current):
        return None
    if (untied := without_a_second_stage(problem, enabled)) or first.is_unique:
        return untied or Ties.NONE
    assert first.x is not None
    second, start, done = losses(matrices), first, Ties.BROKEN
    if matrices.integer.any():
        # The integers of curves, storage and tariffs only say where the other variables are.
        has_steps = not {"taps", "capacitors"}.isdisjoint(problem.controls)
        are_decisions = has_steps or matrices.model.context.handed_out
        other = second_stage.with_best_integers(matrices, first, second) if are_decisions else None
        start, done = other or first, Ties.BROKEN if other else Ties.INTEGERS_HELD
    for zeros in _idle_columns(matrices, start):
        if (x := second_stage.least(matrices, start, second, zeros)) is None:
            continue
        matrices.load(x)
        if _is_sound(matrices, x, first.x):
            has_moved = abs(x - first.x).max() > MOVED * second.size
            return done if has_moved or done is Ties.INTEGERS_HELD else Ties.NONE
    matrices.load(first.x)
    return Ties.FAILED


def without_a_second_stage(problem: Problem, enabled: bool) -> Ties | None:
    """What becomes of the ties, if it is known that no second stage is to break them."""
    if not enabled:
        return Ties.OFF
    counts_losses = any(part.term == "losses" and part.weight > 0 for part in problem.objective)
    return Ties.NONE if counts_losses else None


def _idle_columns(matrices: Matrices, start: Outcome) -> Iterator[Array]:
    """What to hold at zero, so that the devices keep their lazy rules: nothing at first.

    Then it is what they would have idle at the last try's values, and then at the first stage's.
    """

    def idle() -> Array:
        found = [one for device in DEVICES for one in device.idle(matrices.model)]
        return np.array([matrices.index(one) for one in found], int)

    yield np.zeros(0, int)
    if len(near_last := idle()):
        yield near_last
        assert start.x is not None
        matrices.load(start.x)
        yield idle()


def _is_sound(matrices: Matrices, x: Array, first: Array) -> bool:
    """Whether the model's values, which are x, are as feasible and as good as the first stage's."""
    if any(device.violations(matrices.model) for device in DEVICES):
        return False
    allowed = RESIDUAL_TOLERANCE + min(matrices.worst_row(first), OTHERS_TOLERANCE)
    return matrices.worst_residual()[0] <= allowed and second_stage.is_as_good(matrices, x, first)


def losses(matrices: Matrices) -> Quadratic:
    """The objective `losses` in the model's columns: Re(I^H R I) + G |v|^2, summed by hours."""
    m, size = matrices.model, len(matrices.variables)
    problem: Problem = m.problem
    circuit, formulation, hours = problem.circuit, problem.formulation, problem.schedule.duration
    assert formulation.current
    resistances, conductances = circuit.derived(lossy_parts)
    count = len(circuit.link_keys)
    entries = [
        (t * count + k, matrices.column[id(variable)], factor)
        for t in m.STEPS
        for k, link in enumerate(circuit.link_keys)
        for factor, variable in formulation.current(m, link, t).terms
        if id(variable) in matrices.column
    ]
    currents = from_entries(entries, (count * len(hours), size))
    half = from_entries(resistances, (count, count))
    hessian = (currents.conj().T @ sp.kron(sp.diags_array(hours), half + half.T) @ currents).real
    cores = [
        formulation.v_squared(m, problem.key(start), problem.key(end), t)
        for t in m.STEPS
        for start, end, _ in conductances
    ]
    weights = np.outer(hours, [g for *_, g in conductances]).ravel()
    diagonal, effort = hessian.diagonal(), np.zeros(size)
    usual = np.median(diagonal[diagonal > 0]) if (diagonal > 0).any() else 1
    outputs = (matrices.column.get(id(x)) for part in (m.p_gen, m.q_gen) for x in part.values())
    effort[[k for k in outputs if k is not None]] = EFFORT * usual
    available = np.nan_to_num(problem.schedule.p_max, posinf=0)
    power = np.append(abs(problem.schedule.power), abs(available))
    return Quadratic(
        cost=weights @ matrices.affine(cores)[0],
        hessian=sp.csr_array(hessian + sp.diags_array(effort)),
        size=float(np.clip(power.sum() / len(hours), 1e-3 / BASE_KVA, 1)),
    )
