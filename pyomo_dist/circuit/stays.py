"""Flexible loads: when each one is there, and what it draws if nothing plans it."""

from typing import Any

import numpy as np

from ..tables.table import Table, as_table, check_cells
from .circuit import Array

WIRING = ("name", "bus", "phases", "connection", "neutral", "kv")


def stay_hours(row: Any) -> float:
    """How long a stay lasts. One that ends before it starts crosses midnight."""
    return (row.to_hour - row.from_hour) % 24 or 24.0


def as_generators(flexible_loads: Table) -> Table:
    """Each as a generator that can only consume. Its set point is its mean over its stay."""
    rows = [
        {name: getattr(row, name) for name in WIRING}
        | {"p_kw": -row.kwh / stay_hours(row), "p_min_kw": -row.p_max_kw, "p_max_kw": 0}
        for row in flexible_loads.rows
    ]
    return check_cells(as_table("generators", rows), [])


def presence(row: Any, clock: Array, duration: Array) -> tuple[Array, Array]:
    """For each step: the share of it that lies within a stay, and the number of that stay.

    `clock` has each step's start, in hours from the first midnight.
    """
    length = stay_hours(row)

    def hours_present_until(time: Array) -> Array:
        days, hours = np.divmod(time - row.from_hour, 24)
        return days * length + np.minimum(hours, length)

    before, after = hours_present_until(clock), hours_present_until(clock + duration)
    share = ((after - before) / duration).round(9)
    return share, np.floor((before + after) / 2 / length).astype(int)
