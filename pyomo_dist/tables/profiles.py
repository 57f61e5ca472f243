"""Profiles: a table of values over time, indexed by the hour at which each step starts."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, raise_faults
from . import cells
from .spreadsheet import read_csv
from .table import Table

CLOCKS = ("hour", "time")
# A column such as 'load_kw:mill' gives values, and not factors, to an element of these tables.
VALUE_COLUMNS = {
    "load_kw": ("loads",),
    "load_kvar": ("loads",),
    "generator_kw": ("generators", "storage"),
    "generator_kvar": ("generators", "storage"),
    "available_kw": ("generators",),
    "source_vm_pu": ("sources",),
}


def value_column(name: str) -> tuple[str, str] | None:
    """The quantity and the element, in lower case, of a column that gives values."""
    quantity, colon, element = name.lower().partition(":")
    return (quantity, element) if colon and quantity in VALUE_COLUMNS else None


def read_profiles(source: Any) -> pd.DataFrame:
    """Checked profiles from a CSV file, a DataFrame or a dict of lists.

    Steps are placed by a column `hour`, by a column `time` or an index of timestamps, or else by
    the index, taken as hours.
    """
    faults: list[str] = []
    if isinstance(source, str | os.PathLike):
        table, faults = read_csv(
            Path(source), "profiles", CLOCKS, lambda name: cells.header(name) != "time"
        )
    else:
        try:
            frame = pd.DataFrame(source)
        except ValueError as problem:
            raise InputError(f"profiles must be a table of numbers: {problem}") from None
        columns = {str(name): column.tolist() for name, column in frame.items()}
        if not any(cells.header(name) in CLOCKS for name in columns):
            dated = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
            columns["time" if dated else "hour"] = frame.index.tolist()
        table = Table("profiles", columns)
    clock = next(name for name in table.columns if cells.header(name) in CLOCKS)
    dated = cells.header(clock) == "time"
    hours = _elapsed(table, clock, faults) if dated else read_numbers(table, clock, faults)
    values = {name: read_numbers(table, name, faults) for name in table.columns if name != clock}
    faults += [
        f"{table.where(i + 1, clock)}: is not later than the row before"
        for i in np.flatnonzero(np.diff(hours) <= 0).tolist()
    ]
    raise_faults(faults)
    return pd.DataFrame(values, index=pd.Index(hours, name="hour"))


def read_numbers(table: Table, name: str, faults: list[str]) -> np.ndarray:
    """A column that must hold a number in every row."""
    column = table.columns[name]
    values = np.full(len(column), np.nan)
    for i, cell in enumerate(column):
        try:
            if cells.is_blank(cell):
                raise ValueError("is blank")
            values[i] = cells.number(cell)
        except ValueError as problem:
            faults.append(f"{table.where(i, name)}: {problem}")
    return values


def _elapsed(table: Table, name: str, faults: list[str]) -> np.ndarray:
    column = table.columns[name]
    if column and isinstance(column[0], pd.Timedelta):
        return np.array([time.total_seconds() / 3600 for time in column])
    times = pd.to_datetime(
        [str(cell) for cell in column], format="ISO8601", errors="coerce", utc=True
    )
    faults += [
        f"{table.where(i, name)}: {column[i]!r} is not a time such as 2026-06-21 13:30"
        for i in np.flatnonzero(times.isna()).tolist()
    ]
    return np.asarray((times - times.min()).total_seconds()) / 3600


def times_of(profiles: pd.DataFrame) -> pd.Index | None:
    return None
