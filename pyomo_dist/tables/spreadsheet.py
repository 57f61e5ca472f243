"""CSV files as spreadsheets save them, and as spreadsheets can safely open them."""

import csv
import io
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from . import cells
from .table import Table
from .text import read_text

MAX_TITLE_ROWS = 20
FORMULA = re.compile(r"'*[=+\-@\t\r]")
GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([\xa0\u202f']\d{3})+([.,]\d+)?")


def read_csv(
    path: Path, kind: str, headings: Collection[str], numeric: Callable[[str], bool]
) -> tuple[Table, list[str]]:
    """A CSV file as a Table of text, and its faults.

    The header is the row that holds most of `headings`. In the columns that `numeric` picks by
    heading, numbers come back with a decimal point and no grouping.
    """
    if not (text := read_text(path)).strip():
        raise InputError(
            f"{path.name} is empty, with not even a header; save it again or delete it"
        )
    delimiter, start = _find_header(path, text, headings)
    records = _records(path, text, delimiter)[start:]
    names = records[0][1] if records else []
    body = [(line, row) for line, row in records[1:] if any(row) and row != names]
    faults = [
        f"{path.name} row {line}, column {i + 1}: {cell!r} is under no heading"
        + ("; is a decimal comma splitting a number?" if delimiter == "," else "")
        for line, row in body
        for i, cell in enumerate(row)
        if cell and not (i < len(names) and names[i])
    ]
    columns: dict[str, list[Any]] = {}
    for i, name in enumerate(names):
        if name in columns:
            faults.append(f"{path.name}: column {name} appears twice")
        elif name:
            columns[name] = [row[i] if i < len(row) else "" for _, row in body]
    table = Table(kind, columns, path.name, [line for line, _ in body])
    faults += _use_decimal_points(table, [name for name in columns if numeric(name)], delimiter)
    return table, faults


def _records(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return [
            (line, [_unescape(cell.strip()) for cell in row]) for line, row in enumerate(reader, 1)
        ]
    except csv.Error as problem:
        raise InputError(f"{path.name} row {reader.line_num}: {problem}") from None


def _find_header(path: Path, text: str, headings: Collection[str]) -> tuple[str, int]:
    top = "".join(io.StringIO(text, newline="").readlines()[:MAX_TITLE_ROWS])
    best, found = (0, 0), (",", 0)
    for delimiter in ",;\t":
        for i, (_, row) in enumerate(_records(path, top, delimiter)):
            score = sum(cells.header(cell.partition(":")[0]) in headings for cell in row), len(row)
            if score[0] and score > best:
                best, found = score, (delimiter, i)
    if not best[0]:
        expected = ", ".join(list(headings)[:4])
        raise InputError(f"{path.name}: found no header row; expected columns such as {expected}")
    return found


def _use_decimal_points(table: Table, names: list[str], delimiter: str) -> list[str]:
    """Rewrite the numbers in place. '1,234' and '1.234' are read only if the file settles them."""
    if not any("," in cell or not cell.isascii() for name in names for cell in table.columns[name]):
        return []
    words = {cell for name in names for cell in table.columns[name] if " " not in cell}
    decimal = {
        mark: any(
            word.rfind(mark) > word.rfind(other) and not GROUPED[mark].fullmatch(word)
            for word in words
        )
        for mark, other in (",.", ".,")
    }
    if delimiter == ";" and not decimal["."]:
        decimal[","] = True
    faults = []
    for name in names:
        for i, cell in enumerate(table.columns[name]):
            try:
                table.columns[name][i] = _plain_number(cell, decimal)
            except ValueError as problem:
                faults.append(f"{table.where(i, name)}: {problem}")
                table.columns[name][i] = "1"
    return faults


def _plain_number(cell: str, decimal: dict[str, bool]) -> str:
    if SPACED.fullmatch(cell):
        return re.sub(r"[\xa0\u202f']", "", cell).replace(",", ".")
    if " " in cell or "|" in cell:  # a list or matrix, which a spreadsheet leaves as typed
        return re.sub(r"(?<=\d),(?=\d)", ".", cell) if decimal[","] and "." not in cell else cell
    for mark, other in (",.", ".,"):
        whole, _, fraction = cell.partition(other)
        if not GROUPED[mark].fullmatch(whole):
            continue
        if fraction:
            return f"{whole.replace(mark, '')}.{fraction}"
        if decimal[other] or (mark == "," and not decimal[","]):
            raise ValueError(
                f"{cell!r} could be {cell.replace(mark, '')} or {cell.replace(',', '.')}; "
                "use one decimal mark in the file, and no thousands separator"
            )
    return cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell


def _escape(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def _unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write at full precision. Text that looks like a formula gets a leading apostrophe."""
    safe = frame.copy()
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            safe[name] = frame[name].map(_escape)
    safe.rename(columns=_escape).to_csv(path, index=False, encoding="utf-8", lineterminator="\n")
