"""A CSV file or a workbook's sheet, as rows of cells."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import chain, islice
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from . import cells
from .text import MAX_FILE_BYTES, open_text
from .times import clock_text as clock_text
from .workbooks import OTHER_WORKBOOKS as OTHER_WORKBOOKS
from .workbooks import WORKBOOKS as WORKBOOKS
from .workbooks import Row, is_sparse, sheet_readers

MAX_TITLE_ROWS = 20
BLOCK, SAMPLE = 2**18, 2**14  # characters: read at once, and tried with each delimiter
FORMULA = re.compile(r"'*[=+\-@\t\r]")
END = "\ue000"  # a row of its own after the file, unless an open quote swallows it


@dataclass(frozen=True)
class Sheet:
    """Rows, which are read when asked for. A cell is text, or in a workbook may be a number."""

    file: str  # as a message names it
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    path: Path | None = None  # of a CSV file
    encoding: str = ""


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
        if any(heading_count(row, headings) for _, row in islice(sheet.rows(), MAX_TITLE_ROWS))
    ]
    if len(fitting) > 1:
        raise InputError(
            f"{path.name} has several sheets that could be the {kind} ({', '.join(fitting)}); "
            f"name one of them {kind}"
        )
    empty = Sheet(path.name, partial(iter, ()))
    return sheets[fitting[0]] if fitting else next(iter(sheets.values()), empty)


def _csv_sheet(path: Path, headings: Collection[str], most_bytes: float) -> Sheet:
    with open_text(path, most_bytes) as file:
        encoding = file.encoding
    top = list(islice(filter(str.strip, _lines(path, encoding)), MAX_TITLE_ROWS))
    if top and top[0].startswith(("PK\x03\x04", "\xd0\xcf\x11")):
        raise InputError(f"{path.name} is a workbook, whatever its name says; call it .xlsx")

    def best_header(delimiter: str) -> tuple[int, int]:
        rows = (_split(path, [line[:SAMPLE]], delimiter) for line in top)
        return max(
            ((heading_count(row, headings), len(row)) for row in chain(*rows)), default=(0, 0)
        )

    delimiter = max(",;\t|", key=best_header)
    rows = partial(_csv_rows, path, encoding, delimiter)
    return Sheet(path.name, rows, delimiter, path, encoding)


def _lines(path: Path, encoding: str) -> Iterator[str]:
    """The file is closed between blocks, so that an error does not leave it locked on Windows."""
    place = count = filled = 0
    while True:
        with path.open(encoding=encoding, newline="") as file:
            file.seek(place)
            block = file.read(BLOCK) + file.readline()
            place = file.tell()
        if not (lines := io.StringIO(block, newline="").readlines()):
            return
        count += len(lines)
        filled += len(re.findall(r"[^\s,;][^\r\n]*", block))
        if is_sparse(count, filled):
            raise InputError(f"{path.name} is nearly all blank lines, of which it has millions")
        yield from lines


def _split(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            yield row
            start = reader.line_num + 1
    except csv.Error as problem:
        raise InputError(f"{path.name} row {start}: {problem}; is a quote left open?") from None


def _csv_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    for number, row in enumerate(_split(path, chain(_lines(path, encoding), [END]), delimiter), 1):
        if row == [END]:
            return
        if row and row[-1].endswith(END):
            raise InputError(f'{path.name} row {number}: a quote (") is opened and not closed')
        if any(row):
            yield number, row


def workbook(path: Path) -> dict[str, Sheet]:
    """Each sheet of an Excel workbook that has anything on it, by name."""
    return {
        name: Sheet(f"{path.name} sheet {name}", rows)
        for name, rows in sheet_readers(path).items()
        if next(rows(), None)
    }


def unescaped(cell: str) -> str:
    """A cell without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _escaped(cell: object) -> Any:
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
