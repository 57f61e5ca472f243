"""A CSV file or a workbook's sheet, as rows of cells."""

import csv
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import chain, islice
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from . import cells
from .text import MAX_FILE_BYTES, open_text, require_file

MAX_TITLE_ROWS = 20
WORKBOOKS = (".xlsx", ".xlsm")
OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
FORMULA = re.compile(r"'*[=+\-@\t\r]")
END = "\ue000"  # a row of its own after the file, unless an open quote swallows it
Row = tuple[int, list[Any]]  # its number in the file, and its cells


@dataclass(frozen=True)
class Sheet:
    """Rows, to be read once. A cell is text, or in a workbook may be a number."""

    file: str  # as a message names it
    rows: Iterable[Row]
    delimiter: str = ""


def heading_count(row: list[Any], headings: Collection[str]) -> int:
    """How many of a row's cells are known headings."""
    return sum(cells.header(str(cell).partition(":")[0]) in headings for cell in row)


def sheet_of(path: Path, kind: str, headings: Collection[str], any_size: bool = False) -> Sheet:
    """A CSV file; or a workbook's sheet that is named for `kind`, or that alone has headings."""
    if path.suffix.lower() not in WORKBOOKS + OTHER_WORKBOOKS:
        return _csv_sheet(path, headings, inf if any_size else MAX_FILE_BYTES)
    sheets = workbook(path)
    named = [name for name in sheets if cells.header(name) == kind]
    fitting = named or [
        name
        for name, sheet in sheets.items()
        if any(heading_count(row, headings) for _, row in islice(sheet.rows, MAX_TITLE_ROWS))
    ]
    if len(fitting) > 1:
        raise InputError(
            f"{path.name} has several sheets that could be the {kind} ({', '.join(fitting)}); "
            f"name one of them {kind}"
        )
    return sheets[fitting[0]] if fitting else next(iter(sheets.values()), Sheet(path.name, []))


def _csv_sheet(path: Path, headings: Collection[str], most_bytes: float) -> Sheet:
    with open_text(path, most_bytes) as file:
        top, encoding = list(islice(file, MAX_TITLE_ROWS)), file.encoding
    if top and top[0].startswith(("PK\x03\x04", "\xd0\xcf\x11")):
        raise InputError(f"{path.name} is a workbook, whatever its name says; call it .xlsx")

    def best_header(delimiter: str) -> tuple[int, int]:
        rows = (_split(path, [line], delimiter) for line in top)
        return max(
            ((heading_count(row, headings), len(row)) for row in chain(*rows)), default=(0, 0)
        )

    delimiter = max(",;\t|", key=best_header)
    return Sheet(path.name, _csv_rows(path, encoding, delimiter), delimiter)


def _split(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            yield row
            start = reader.line_num + 1
    except csv.Error as problem:
        raise InputError(f"{path.name} row {start}: {problem}; is a quote left open?") from None


def _csv_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    with path.open(encoding=encoding, newline="") as file:
        for number, row in enumerate(_split(path, chain(file, [END]), delimiter), 1):
            if row == [END]:
                return
            if row and row[-1].endswith(END):
                raise InputError(f'{path.name} row {number}: a quote (") is opened and not closed')
            yield number, row


def workbook(path: Path) -> dict[str, Sheet]:
    """Each sheet of an Excel workbook that has anything on it, by name."""
    import openpyxl

    require_file(path)
    if path.suffix.lower() in OTHER_WORKBOOKS:
        raise InputError(f"{path.name} cannot be read; save it as .xlsx or .csv")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError(f"it unpacks to over {MAX_FILE_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):  # of styles and other things not needed
            values, written = (openpyxl.load_workbook(path, data_only=x) for x in (True, False))
    except Exception as problem:  # a damaged file fails in any of several libraries
        raise InputError(f"{path.name} cannot be read as a workbook: {problem}") from None
    sheets = {
        sheet.title: Sheet(f"{path.name} sheet {sheet.title}", _rows(sheet, written[sheet.title]))
        for sheet in values.worksheets
    }
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


def _rows(values: Any, written: Any) -> list[Row]:
    """Only the cells that hold something are visited, since a format may reach a million rows."""
    found: dict[int, dict[int, Any]] = {}
    for (row, column), cell in written._cells.items():
        if cell.value is not None:
            value = values.cell(row, column)
            is_unsolved = value.value is None and value.data_type == "n"  # so keep its formula
            found.setdefault(row, {})[column] = str(cell.value) if is_unsolved else _plain(value)
    for merged in values.merged_cells.ranges:  # a cell merged downward is each row's
        first = found.get(merged.min_row, {}).get(merged.min_col, "")
        for row in set(range(merged.min_row, merged.max_row + 1)) & set(found):
            found[row][merged.min_col] = first
    return [
        (number, [row.get(column, "") for column in range(1, max(row) + 1)])
        for number, row in sorted(found.items())
    ]


def _plain(cell: Any) -> Any:
    """A number stays one. A percentage, a date or a time becomes the text that it shows."""
    value = cell.value
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, date) and value.year <= 1900:  # how a time from 24:00 on is stored
        value = pd.Timestamp(value) - pd.Timestamp("1899-12-31")
    if isinstance(value, timedelta):
        return clock_text(value)
    if isinstance(value, date):
        return str(pd.Timestamp(value).round("s")).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    return f"{100 * value:.15g}%" if "%" in cell.number_format else value


def clock_text(time_of_day: timedelta) -> str:
    """Such as '07:30', or '24:00' and on."""
    minutes, seconds = divmod(round(time_of_day.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)


def unescaped(cell: str) -> str:
    """A cell without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _escaped(cell: Any) -> Any:
    if isinstance(cell, timedelta):
        return clock_text(cell)
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """A table at full precision. Text that looks like a formula gets a leading apostrophe."""
    safe, quoting = frame.rename(columns=_escaped), csv.QUOTE_MINIMAL
    texts = list(safe.columns)
    for name, column in safe.items():
        if column.dtype.kind in "Om":
            distinct = {cell: _escaped(cell) for cell in column.dropna().unique()}
            texts += distinct.values()
            if any(new is not old for old, new in distinct.items()):
                safe[name] = column.map(_escaped, na_action="ignore")
    if any(isinstance(text, str) and ("\r" in text or text[:1] == " ") for text in texts):
        quoting = csv.QUOTE_NONNUMERIC  # or else those would not be quoted
    text = safe.to_csv(index=False, lineterminator="\n", quoting=quoting)
    return text.encode(errors="backslashreplace")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write such a table."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(csv_bytes(frame))
