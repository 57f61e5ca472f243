"""From a sheet's rows to a table: finding its header, and whatever would lose a row."""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import chain, islice
from pathlib import Path

from ..errors import InputError
from . import cells, units
from .numerals import decimal_marks, use_decimal_points
from .schema import SCHEMA
from .sheets import MAX_TITLE_ROWS, Sheet, heading_count, sheet_of, unescaped
from .table import Table
from .workbooks import Row, is_sparse

Numeric = Callable[[str], bool]  # whether the column with a heading holds numbers
NUMBER = re.compile(r"[+-]?\d[\d.,]*([eE][+-]?\d+)?%?")
MAX_COLUMNS = 1000  # of a table of elements


def read_table(
    path: Path, kind: str, headings: Collection[str], numeric: Numeric
) -> tuple[Table, list[str]]:
    """A CSV file or a workbook as a Table, and its faults. Numbers get a decimal point."""
    return table_of(sheet_of(path, kind, headings), kind, headings, numeric)


def table_of(
    sheet: Sheet, kind: str, headings: Collection[str], numeric: Numeric
) -> tuple[Table, list[str]]:
    """The same from a sheet."""
    table, faults = next(pieces(sheet, kind, headings, numeric))
    marks = decimal_marks(table, numeric)
    return table, faults + use_decimal_points(table, numeric, sheet.delimiter, marks)


def pieces(
    sheet: Sheet, kind: str, headings: Collection[str], numeric: Numeric, most_cells: int = 2**62
) -> Iterator[tuple[Table, list[str]]]:
    """The rows under the header, in tables of so many cells, each with its faults.

    The header is the row that holds most of `headings`. There is always a first table.
    """
    rows: Iterator[Row] = ((number, _trimmed(row, kind)) for number, row in sheet.rows())
    rows = (row for row in rows if any(cell != "" for cell in row[1]))
    top = list(islice(rows, MAX_TITLE_ROWS))
    start = _header_place(sheet, top, headings)
    names = [cells.text(name) for name in top[start][1]]
    if kind in SCHEMA and sum(map(bool, names)) > MAX_COLUMNS:
        raise InputError(f"{sheet.file} has more than the limit of {MAX_COLUMNS:,} columns")
    stated: dict[int, str] = {}
    if top[start + 1 :] and (found := _row_of_units(names, top[start + 1][1], numeric)):
        (names, stated), units_row = found, top.pop(start + 1)[0]
    numbers = [i for i, name in enumerate(names) if name and numeric(name)]
    faults = _repeated(sheet, names) + [
        f"{sheet.file} row {number} looks like data, but is above the header in row {top[start][0]}"
        for number, row in top[:start]
        if _is_data(row, numbers, top[start + 1 :])
    ]
    faults += _swallowed_rows(sheet, top[: start + 1], 0, numbers)
    for i, unit in stated.items():
        try:
            units.require_unit(unit, names[i], kind)
        except ValueError as problem:
            faults.append(f"{sheet.file} row {units_row}, column {names[i]}: {problem}")
    percentages = [names[i] for i, unit in stated.items() if units.unit_in(unit) == "pct"]
    body = (row for row in chain(top[start + 1 :], rows) if row[1] != top[start][1])
    size = max(most_cells // len(names), 1)
    part = list(islice(body, size))
    while True:
        if is_sparse(len(part) * len(names), sum(len(row) for _, row in part)):
            raise InputError(f"{sheet.file} has {len(names):,} columns, which its rows do not fill")
        faults += _stray_cells(sheet, part, names)
        faults += _swallowed_rows(sheet, part, len(names), numbers) if kind != "case" else []
        columns = {
            name: [row[i] if i < len(row) else "" for _, row in part]
            for i, name in enumerate(names)
            if name
        }
        for name in percentages:
            columns[name] = [f"{x}%" if str(x)[-1:].isdigit() else x for x in columns[name]]
        yield Table(kind, columns, sheet.file, [number for number, _ in part]), faults
        if not (part := list(islice(body, size))):
            return
        faults = []


def _trimmed(row: list[object], kind: str) -> list[object]:
    """A case's name and description keep their spaces."""
    ends = "" if kind == "case" else None
    return [unescaped(cell.strip(ends)) if isinstance(cell, str) else cell for cell in row]


def _header_place(sheet: Sheet, top: list[Row], headings: Collection[str]) -> int:
    if not top:
        raise InputError(
            f"{sheet.file} is empty, with not even a header; save it again or delete it"
        )
    counts = [heading_count(row, headings) for _, row in top]
    if not any(counts):
        expected = ", ".join(list(headings)[:4])
        raise InputError(f"{sheet.file}: found no header row; expected columns such as {expected}")
    return max(range(len(top)), key=lambda i: (counts[i], sum(cell != "" for cell in top[i][1])))


def _row_of_units(
    names: list[str], row: list[object], numeric: Numeric
) -> tuple[list[str], dict[int, str]] | None:
    """The headings and each column's unit, if a row holds only units: 'P' over 'kW' is 'P kW'."""
    stated = {i: str(cell) for i, cell in enumerate(row) if not units.is_filler(str(cell))}
    if not all(i < len(names) and units.unit_in(unit) for i, unit in stated.items()):
        return None
    names = [
        name if numeric(name) or i not in stated else f"{name} {units.unit_in(stated[i])}"
        for i, name in enumerate(names)
    ]
    is_units = any(map(numeric, names)) and all(numeric(names[i]) for i in stated)
    has_words = not stated and any(str(cell).isalnum() for cell in row)
    return (names, stated) if is_units and not has_words else None


def _repeated(sheet: Sheet, names: list[str]) -> list[str]:
    seen: dict[str, str] = {}
    faults = []
    for name in filter(None, names):
        if name.lower() in seen:
            faults.append(f"{sheet.file}: column {name} appears twice")
        seen[name.lower()] = name
    return faults


def _is_data(row: list[object], numbers: list[int], below: list[Row]) -> bool:
    """Whether a row has numbers where the table does, and is no note such as 'Meter, 1207'."""
    given = [str(row[i]) for i in numbers if i < len(row) and row[i] != ""]
    if not any(map(NUMBER.fullmatch, given)):
        return False
    if not below:
        return True
    filled = [sum(cell != "" for cell in one) for one in (row, below[0][1])]
    starts = [bool(re.match(r"\d", str(one[0]))) for one in (row, below[0][1])]
    return filled[0] > 2 or (filled[0] >= filled[1] and starts[0] == starts[1])


def _stray_cells(sheet: Sheet, rows: list[Row], names: list[str]) -> list[str]:
    unnamed = [i for i, name in enumerate(names) if not name]
    is_index = unnamed[:1] == [0] and all(str(row[0]).isdigit() for _, row in rows)  # from pandas
    return [
        f"{sheet.file} row {number}, column {i + 1}: {row[i]!r} is under no heading"
        + "; is a decimal comma splitting a number?" * (sheet.delimiter == ",")
        for number, row in rows
        for i in (*unnamed[is_index:], *range(len(names), len(row)))
        if i < len(row) and row[i] != ""
    ]


def _swallowed_rows(sheet: Sheet, rows: list[Row], width: int, numbers: list[int]) -> list[str]:
    """Two stray quotes make one cell of all that lies between them."""
    faults = []
    for number, row in rows if sheet.delimiter else ():
        spanning = [cell for cell in row if "\n" in cell or "\r" in cell]
        inside = sum(cell.count(sheet.delimiter) for cell in spanning)
        if not inside or (len(row) == width and inside < width - 1):
            continue
        for line in re.split(r"[\r\n]", sheet.delimiter.join(row))[1:]:
            parts = line.split(sheet.delimiter)
            given = " ".join(parts[i] for i in numbers if i < len(parts)).replace("|", " ").split()
            if len(row) != width or (given and all(map(NUMBER.fullmatch, given))):
                faults.append(
                    f'{sheet.file} row {number}: a quote (") is left open, so that its cell takes '
                    f"in the row {line[:30]!r}"
                )
                break
    return faults
