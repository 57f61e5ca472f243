"""The prices and duals of a refined answer, from its last convex problem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...backends.routing import fill_duals
from ...circuit.circuit import BASE_KVA
from ...results.solution import Solution
from ..duals import Dual, limit_dual, own_duals
from .block_model import block_models
from .sl1qp import Iterate
from .space import Space


def with_prices(solution: Solution, space: Space, best: Iterate) -> Solution:
    """The solution with those of an iterate that has settled."""
    point, matrices = best.point, space.matrices
    factor = matrices.sense / space.scale
    blocks = block_models(space, point, space.jacobian(point.x), best.sets)
    slopes = np.concatenate([block.prices(best.weights) for block in blocks])
    by_row = -best.weights[: len(matrices.members)] / space.scale
    fill_duals(matrices, by_row)
    return replace(
        solution,
        prices=factor * slopes / BASE_KVA / point.schedule.duration[:, None],
        duals=[*_limit_duals(best, factor), *own_duals(space.model, matrices, by_row)],
    )


def _limit_duals(best: Iterate, factor: float) -> Iterator[Dual]:
    for t, (working, excess) in enumerate(zip(best.sets, best.point.excess)):
        limits, chosen = working.limits, working.chosen
        binds = (working.duals > 1e-7) & (excess[chosen] > -10 * limits.tolerance[chosen])
        for number, dual in zip(chosen[binds], working.duals[binds]):
            yield limit_dual(limits, number, t, -factor * dual)
