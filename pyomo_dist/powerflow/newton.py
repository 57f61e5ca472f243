"""Damped Newton steps, and continuation, for any form of the power flow's equations."""

from collections.abc import Callable

import numpy as np

from ..circuit.circuit import Array
from ..errors import Collapse

RESIDUAL_TOLERANCE = 1e-8
NEWTON_STEPS = 25
SMALLEST_LOAD_STEP = 1e-3
LIGHT = 1e-6  # the load to start from: not zero, as loads may be all that holds a star point
NOT_FOUND = "the power flow has no solution that could be found: "
COLLAPSES = NOT_FOUND + "the voltage collapses at about {:.1%} of the given loads and generation"


def newton(
    x: Array,
    residual_at: Callable[[Array], Array],
    step_at: Callable[[Array, Array], Array],
    nodes: int,
) -> Array | None:
    """Damped steps from x, whose first `nodes` entries are voltages.

    None if they stall, or would leap to another solution.
    """
    residual = residual_at(x)
    for _ in range(NEWTON_STEPS):
        try:
            step = step_at(x, residual)
        except RuntimeError:
            return None
        size = abs(step[:nodes]).max()
        if size < 1e-9:
            return x + step if abs(residual_at(x + step)).max() < RESIDUAL_TOLERANCE else None
        for damping in (1, 0.5, 0.25, 0.1):
            trial = residual_at(x + damping * step)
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


def continuation(x: Array, solve: Callable[[Array, float], Array | None], failure: str) -> Array:
    """Follow a solution from a share of 0 to 1. `solve` takes the last one, and the next share.

    Raises Collapse with the `failure`, into which the share that was reached is put.
    """
    reached, step = 0.0, 0.5
    while reached < 1:
        share = min(1.0, reached + step)
        if (found := solve(x, share)) is not None:
            x, reached = found, share
            continue
        step = (share - reached) / 2
        if step < SMALLEST_LOAD_STEP:
            raise Collapse(failure.format(reached))
    return x
