"""The rows of an Excel workbook. The work grows with its values, and not with its formats."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from .text import MAX_FILE_BYTES, require_file
from .times import clock_text

WORKBOOKS = (".xlsx", ".xlsm")
OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
MAX_ROWS = 2**20  # as in Excel
MAX_BLANKS = 3_000_000  # cells or lines with nothing in them, beyond a hundred for each value
SHEET = re.compile(rb"<(\w+:)?sheetData")  # with the prefix of its tags, which is ~ below
EMPTY_CELL = rb"<~c\s[^<>]*+>(?:(?<=/>)|(?:<~v ?/>)?</~c>)\s*+"
EMPTY_ROW = rb"<~row\s[^<>]*+>(?:(?<=/>)|\s*+(?:" + EMPTY_CELL + rb")*+</~row>)\s*+"
UNPLACED = rb"<~(?:c|row)[\s/>](?!r=|[^<>]*\sr=)"  # and so placed by those before it
FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z]{1,3})(\d{1,9}):[A-Z]{1,3}(\d{1,9})")
Row = tuple[int, list[Any]]  # its number in the file, and its cells


def is_sparse(places: int, values: int) -> bool:
    """Whether a table spans so many more cells than it fills that it cannot be meant so."""
    return places > MAX_BLANKS + 100 * values


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and other things not needed
            yield
    except Exception as problem:  # a damaged file fails in any of several libraries
        cause = str(problem.__cause__ or problem) or type(problem).__name__
        raise InputError(f"{path.name} cannot be read as a workbook: {cause}") from None


def sheet_readers(path: Path) -> dict[str, Callable[[], Iterator[Row]]]:
    """By each sheet's name, a function that gives its rows. The file is not kept open."""
    import openpyxl

    require_file(path)
    if path.suffix.lower() in OTHER_WORKBOOKS:
        raise InputError(f"{path.name} cannot be read; save it as .xlsx or .csv")
    with _reading(path):
        packed = _without_empty_cells(path)

        @cache
        def book(data_only: bool) -> Any:
            return openpyxl.load_workbook(packed, True, data_only=data_only, keep_links=False)

        titles = [sheet.title for sheet in book(True).worksheets]
    return {title: partial(_guarded, path, book, title) for title in titles}


def _without_empty_cells(path: Path) -> io.BytesIO:
    """A copy without the cells and rows that hold only a format, which may be millions."""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
        if sum(part.file_size for part in old.infolist()) > MAX_FILE_BYTES:
            raise ValueError(f"it unpacks to over {MAX_FILE_BYTES >> 20} MB")
        for name in old.namelist():
            new.writestr(name, _trimmed(old.read(name)))
    return packed


def _trimmed(xml: bytes) -> bytes:
    if not (found := SHEET.search(xml)):
        return xml
    row, cell, unplaced = (
        x.replace(b"~", found[1] or b"") for x in (EMPTY_ROW, EMPTY_CELL, UNPLACED)
    )
    if not re.search(unplaced, xml):
        for empty in (row, cell):
            xml = re.sub(b"%b(?:%b)*+" % (empty, empty), b"", xml)
    return xml


def _guarded(path: Path, book: Callable[[bool], Any], title: str) -> Iterator[Row]:
    """The rows, read a few at a time so that the guard covers only their reading."""
    rows = _rows(book, title)
    while True:
        with _reading(path):
            some = list(islice(rows, 50))
        if not some:
            return
        yield from some


def _rows(book: Callable[[bool], Any], title: str) -> Iterator[Row]:
    """Those that hold something. A cell that is merged downward is each row's."""
    with book(True)[title]._get_source() as source:
        xml = source.read()
    merges = _merges(xml)
    sheets = [book(True)[title]] + ([book(False)[title]] if FORMULA.search(xml) else [])
    for sheet in sheets:
        sheet.reset_dimensions()  # which writers often state wrongly
    merged: dict[int, tuple[int, object]] = {}  # by column, the last row and the value
    places = filled = 0
    for number, rows in enumerate(zip(*(sheet.iter_rows() for sheet in sheets)), 1):
        if number > MAX_ROWS:
            raise ValueError(f"sheet {title} has more rows than Excel allows")
        if not rows[0]:
            continue
        row = [_value(*cells) for cells in zip(rows[0], rows[-1])]
        count = len(row) - row.count("")
        for column, last in merges.get(number, ()):
            merged[column] = last, row[column] if column < len(row) else ""
        merged = {column: x for column, x in merged.items() if x[0] >= number and x[1] != ""}
        row += [""] * (max(merged, default=-1) + 1 - len(row))
        for column, (_, value) in merged.items():
            row[column] = value
        places, filled = places + len(row), filled + count
        if is_sparse(places, filled):
            raise ValueError(f"sheet {title} is nearly all empty cells; delete its unused columns")
        if count:
            yield number, row


def _merges(xml: bytes) -> dict[int, list[tuple[int, int]]]:
    """By its first row, each merged range's first column, from 0, and its last row."""
    from openpyxl.utils import column_index_from_string

    found = defaultdict(list)
    for letters, first, last in MERGED.findall(xml) if b"mergeCell" in xml else ():
        found[int(first)].append((column_index_from_string(letters.decode()) - 1, int(last)))
    return found


def _value(cell: Any, written: Any) -> Any:
    """A number stays one. A percentage, a date or a time becomes the text that it shows."""
    if (value := cell.value) is None:  # a formula that was never worked out is not blank
        return str(written.value) if written.value is not None and cell.data_type == "n" else ""
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, date) and value.year <= 1900:  # how a time from 24:00 on is stored
        value = pd.Timestamp(value) - pd.Timestamp("1899-12-31")
    if isinstance(value, timedelta):
        return clock_text(value)
    if isinstance(value, date):
        return str(pd.Timestamp(value).round("s")).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{100 * value:.15g}%" if "%" in cell.number_format else value
