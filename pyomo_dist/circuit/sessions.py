"""Flexible loads: when each one is there, and what it draws if nothing plans it."""

import numpy as np

from ..errors import InputError
from ..tables.table import Row, Table, as_table, check_cells
from .circuit import Array

WIRING = ("name", "bus", "phases", "connection", "neutral", "kv")


def session_hours(row: Row) -> float:
    """How long a session lasts. One that ends before it starts crosses midnight."""
    return (row.to_hour - row.from_hour) % 24 or 24.0


def as_generators(flexible_loads: Table) -> Table:
    """Each as a generator that can only consume. Its set point is its mean over its session."""
    rows = [
        {name: getattr(row, name) for name in WIRING}
        | {"p_kw": -row.kwh / session_hours(row), "p_min_kw": -row.p_max_kw, "p_max_kw": 0}
        for row in flexible_loads.rows
    ]
    return check_cells(as_table("generators", rows), [])


def presence(row: Row, clock: Array, duration: Array) -> tuple[Array, Array]:
    """For each step: the share of it that lies within a session, and the number of that session.

    `clock` has each step's start, in hours from the first midnight.
    """
    hours, session = _within(row, clock, clock + duration)
    return (hours / duration).round(9), session


def clock_change_factors(row: Row, clock: Array, duration: Array) -> Array:
    """For each step, the factor on its power that keeps its session's energy if the clocks change.

    That is the session's hours by the clock over those that pass.
    """
    hours, session = _within(row, clock, clock + duration)
    ends, factors = (clock + duration)[:-1], np.ones(len(clock))
    jumps = (clock[1:] - ends).round(5) != 0
    for skipped, number in zip(*_within(row, ends[jumps], clock[1:][jumps])):
        if (passed := hours[session == number].sum()) > 1e-9:
            factors[session == number] += skipped / passed
        elif skipped > 1e-9:
            raise InputError(f"flexible load {row.name!r} has a session that the clocks skip whole")
    return factors


def _within(row: Row, start: Array, end: Array) -> tuple[Array, Array]:
    """The hours of each span that lie within a session, and the number of that session."""
    length = session_hours(row)

    def hours_present_until(time: Array) -> Array:
        days, hours = np.divmod(time - row.from_hour, 24)
        return days * length + np.minimum(hours, length)

    before, after = hours_present_until(start), hours_present_until(end)
    return after - before, np.floor((before + after) / 2 / length).astype(int)
