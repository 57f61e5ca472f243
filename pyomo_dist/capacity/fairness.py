"""Ways to share the network's room. Each gives the box within `largest` with rows @ box <= room."""

import numpy as np
from scipy.optimize import linprog

from ..circuit.circuit import Array
from ..errors import NotConverged

HALVINGS = 40


def _filled(rows: Array, room: Array, largest: Array, weights: Array) -> Array:
    """Raise all limits together, by their weights; then exports alone, and then imports."""
    box, exports = np.zeros(len(largest)), np.arange(len(largest)) < len(largest) // 2
    full = (largest / np.where(weights > 0, weights, 1)).max()
    for rising in (exports | True, exports, ~exports):

        def at(level: float, box: Array = box, rising: Array = rising) -> Array:
            return np.maximum(box, np.minimum(level * weights, largest) * rising)

        low, high = 0.0, full
        for _ in range(HALVINGS):
            if (rows @ at(high) <= room + 1e-12).all():
                low = high
                break
            middle = (low + high) / 2
            low, high = (
                (middle, high) if (rows @ at(middle) <= room + 1e-12).all() else (low, middle)
            )
        box = at(low)
    return box


def equal(rows: Array, room: Array, largest: Array, sizes: Array) -> Array:
    """The same kW for every unit, but for those that are smaller."""
    return _filled(rows, room, largest, np.ones(len(sizes)))


def proportional(rows: Array, room: Array, largest: Array, sizes: Array) -> Array:
    """The same share of every unit's size."""
    return _filled(rows, room, largest, sizes)


def total(rows: Array, room: Array, largest: Array, sizes: Array) -> Array:
    """The most kW in all."""
    unit = sizes.max() or 1.0
    bounds = np.column_stack([0 * largest, largest / unit])
    found = linprog(-np.ones(len(sizes)), 1e3 * unit * rows, 1e3 * room, bounds=bounds)
    if found.status:
        raise NotConverged(f"the envelopes' linear program failed: {found.message}")
    return (unit * found.x).clip(0, largest)


FAIRNESS = {"equal": equal, "proportional": proportional, "total": total}
