"""Profiles: a table of values over time, indexed by the hour at which each step starts."""

import json
import os
import re
from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, raise_faults
from . import cells
from .clock import CLOCKS, clock_columns, read_clock, times_of
from .meter_files import readings_in_frame, readings_in_parquet, readings_in_sheet
from .meter_headings import INTERVAL_HEADINGS, names_meters
from .meters import meter_profiles
from .sheets import MAX_TITLE_ROWS, sheet_of
from .spreadsheet import table_of
from .table import Table
from .text import line_count, require_file

MAX_STEPS = 5_000_000
PRICE_COLUMNS = ("price", "export_price")
# A column such as 'load_kw:mill' gives values, and not factors, to an element of these tables.
VALUE_COLUMNS = {
    "load_kw": ("loads",),
    "load_kvar": ("loads",),
    "generator_kw": ("generators", "storage"),
    "generator_kvar": ("generators", "storage"),
    "available_kw": ("generators",),
    "source_vm_pu": ("sources",),
}
ProfilesLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, ArrayLike]


def value_column(name: str) -> tuple[str, str] | None:
    """The quantity and the element, in lower case, of a column that gives values."""
    quantity, colon, element = name.lower().partition(":")
    return (quantity, element) if colon and quantity in VALUE_COLUMNS else None


def holds_numbers(heading: str) -> bool:
    """Whether a column of profiles may hold numbers."""
    return cells.header(heading) not in CLOCKS[1:]


def read_profiles(source: ProfilesLike) -> pd.DataFrame:
    """Checked profiles from a CSV or Parquet file, a workbook, a DataFrame or a dict of lists.

    Steps are placed by a column `hour`, by times and dates or an index of them, or else by the
    index, taken as hours. A table with a row for each meter and time gives each load its values.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return _read_parquet(path) if path.suffix.lower() == ".parquet" else _read_sheet(path)
    try:
        frame = pd.DataFrame(source)
    except (ValueError, TypeError) as problem:
        raise InputError(f"profiles must be a table of numbers: {problem}") from None
    if readings := readings_in_frame(frame):
        return meter_profiles(readings)
    if len(frame) > MAX_STEPS:
        raise InputError(f"the profiles have more than the limit of {MAX_STEPS:,} steps")
    names = [str(name).lower() for name in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"profiles: column {max(names, key=names.count)} appears twice")
    columns = {str(name): _cells(column) for name, column in frame.items()}
    if is_indexed := not any(cells.header(name) in CLOCKS for name in columns):
        is_dated = frame.index.dtype.kind in "MmO" and not all(map(_is_number, frame.index))
        columns["time" if is_dated else "hour"] = frame.index.tolist()
    profiles = profiles_from(Table("profiles", columns), [])
    if is_indexed and "hour" in columns:  # as are profiles that have been checked before
        profiles.attrs = getattr(source, "attrs", {}) | profiles.attrs
    return profiles


def _cells(column: pd.Series) -> Any:
    """Finite floats stay an array, which needs no check cell by cell."""
    is_plain = column.dtype == np.float64 and np.isfinite(column.to_numpy()).all()
    return column.to_numpy() if is_plain else column.tolist()


def _read_sheet(path: Path) -> pd.DataFrame:
    sheet = sheet_of(path, "profiles", (*CLOCKS, *INTERVAL_HEADINGS), any_size=True)
    if readings := readings_in_sheet(sheet):
        return meter_profiles(readings)
    require_file(path)
    if sheet.delimiter and line_count(path, sheet.encoding) > MAX_STEPS + MAX_TITLE_ROWS:
        raise InputError(f"{path.name} has more than the limit of {MAX_STEPS:,} rows")
    return profiles_from(*table_of(sheet, "profiles", CLOCKS, holds_numbers))


def _read_parquet(path: Path) -> pd.DataFrame:
    require_file(path, inf)
    try:
        readings = readings_in_parquet(path)
        frame = None if readings else pd.read_parquet(path)
    except InputError:
        raise
    except Exception as problem:  # a damaged file fails in Arrow, or in pandas' notes within it
        raise InputError(f"{path.name} cannot be read as Parquet: {problem}") from None
    return meter_profiles(readings) if readings else read_profiles(frame)


def profiles_from(table: Table, faults: list[str]) -> pd.DataFrame:
    """The same from a table whose numbers have decimal points, and the faults found so far."""
    clocks, attrs = clock_columns(table), {}
    if not clocks:
        raise InputError(f"{table.file} has no column hour, time or date to place its steps")
    if list(clocks) == ["hour"] and any(":" in str(cell) for cell in table.columns[clocks["hour"]]):
        clocks = {"time": clocks["hour"]}
    if list(clocks) == ["hour"]:
        hours = read_numbers(table, clocks["hour"], faults)
    else:
        raise_faults(faults)
        hours, attrs["times"] = read_clock(table, clocks)
    if any(map(names_meters, table.columns)) and (np.diff(hours) <= 0).any():
        raise InputError(
            f"{table.file or 'profiles'} looks like meter readings, but those need a column of "
            "dates and times, and one of each interval's use with kWh or kW in its heading"
        )
    others = [name for name in table.columns if name not in clocks.values()]
    remarks = [name for name in others if _is_remark(table.columns[name])]
    values = {name: read_numbers(table, name, faults) for name in others if name not in remarks}
    back = "; if the clocks went back, give each time its zone" * ("times" in attrs)
    faults += [
        f"{table.where(i + 1, [*clocks.values()][-1])}: is not later than the row before{back}"
        for i in np.flatnonzero(np.diff(hours) <= 0).tolist()
    ]
    raise_faults(faults)
    profiles = pd.DataFrame(values, index=pd.Index(hours, name="hour"))
    if remarks:  # as one string, since pandas copies attrs at every operation
        texts = {name: _by_hour(hours, table.columns[name]) for name in remarks}
        profiles.attrs["remarks"] = json.dumps(texts)
    profiles.attrs |= attrs
    return profiles


def _is_number(cell: object) -> bool:
    try:
        cells.number(cell)
    except ValueError:
        return False
    return True


def _is_remark(column: list[Any]) -> bool:
    """Whether a column has rows, no number in any, and is not numbers with units, as '5 kW'."""
    if not len(column) or any(map(_is_number, column)):
        return False
    texts = [str(cell) for cell in column if not cells.is_blank(cell)]
    return len(texts) < len(column) or not all(re.match(r"\W?\d", text) for text in texts)


def _by_hour(hours: Any, column: list[Any]) -> dict[str, str]:
    return {
        f"{hour:.9f}": str(cell) for hour, cell in zip(hours, column) if not cells.is_blank(cell)
    }


def remarks_of(profiles: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of text that came with checked profiles."""
    remarks = json.loads(profiles.attrs.get("remarks", "{}"))
    return {
        name: [texts.get(f"{hour:.9f}", "") for hour in profiles.index]
        for name, texts in remarks.items()
        if name not in profiles
    }


def as_written(profiles: pd.DataFrame) -> pd.DataFrame:
    """Checked profiles as the columns of their file."""
    times = times_of(profiles)
    clock = {"hour": profiles.index} if times is None else {"time": times}
    values = {name: column.to_numpy() for name, column in profiles.items()}
    return pd.DataFrame(clock | values | remarks_of(profiles))


def read_numbers(table: Table, name: str, faults: list[str]) -> np.ndarray:
    """A column that must hold a number in every row."""
    column = table.columns[name]
    if isinstance(column, np.ndarray):
        return column
    values = np.full(len(column), np.nan)
    for i, cell in enumerate(column):
        try:
            values[i] = cells.number(cell)
        except ValueError as problem:
            is_blank = cells.is_blank(cell) or cells.means_nothing(str(cell), among_numbers=True)
            faults.append(f"{table.where(i, name)}: {'is blank' if is_blank else problem}")
    return values
