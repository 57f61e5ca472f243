"""Scenarios from a table, which is read and checked in pieces, and kept on disk until needed."""

import hashlib
import pickle
import re
import tempfile
import weakref
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..circuit.circuit import Array
from ..errors import InputError, raise_faults
from ..network.network import Network
from ..tables import cells
from ..tables.extras import is_near_miss
from ..tables.numerals import decimal_marks, use_decimal_points
from ..tables.profiles import read_numbers
from ..tables.sheets import sheet_of
from ..tables.spreadsheet import pieces
from ..tables.table import Table
from .plans import Values, column_name, gathered, require_once
from .values import QUANTITIES

PIECE_CELLS = 300_000
TOTAL = re.compile(r"(grand |sub ?-?)?(totals?|sum|summe|gesamt|totale|totaal):?", re.IGNORECASE)
Columns = dict[str, Array]


class TablePlan:
    """A row for each scenario. `label`, and any column of the user's own, goes into the results."""

    def __init__(self, net: Network, path: Path) -> None:
        self.net, self.count = net, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lasts as long as the plan)
        weakref.finalize(self, self._file.close)
        self._starts: list[int] = []  # of each piece: its first scenario, and its place in the file
        self._places: list[int] = []
        self._latest: tuple[int, Any] = -1, None
        hashes: list[dict[str, Any]] = [defaultdict(hashlib.sha256), defaultdict(hashlib.sha256)]
        is_parquet = path.suffix.lower() == ".parquet" or any(path.glob("*.parquet"))
        for given in _parquet_pieces(path) if is_parquet else _sheet_pieces(path):
            parts, size = _split(path, given), len(next(iter(given.values())))
            for part, by_name in zip(parts, hashes):
                for name, values in part.items():
                    rows = pd.DataFrame(values, pd.RangeIndex(self.count, self.count + size))
                    by_name[name].update(pd.util.hash_pandas_object(rows).to_numpy().tobytes())
            self._starts.append(self.count)
            self._places.append(self._file.tell())
            pickle.dump(parts, self._file)
            self.count += size * bool(parts[0])
        self.contents = {
            part: {name: [["0"], one.hexdigest()] for name, one in by_name.items()}
            for part, by_name in zip(("columns", "labels"), hashes)
        }

    def _piece(self, number: int) -> tuple[Columns, Columns]:
        if self._latest[0] != number:
            self._file.seek(self._places[number])
            self._latest = number, pickle.load(self._file)
        return self._latest[1]

    def chunk(self, start: int, stop: int) -> tuple[Values, dict[str, Array]]:
        first, last = (bisect_right(self._starts, row) - 1 for row in (start, stop - 1))
        rows = slice(start - self._starts[first], stop - self._starts[first])
        columns, labels = (
            {name: np.concatenate([one[name] for one in part])[rows] for name in part[0]}
            for part in zip(*map(self._piece, range(first, last + 1)))
        )
        return gathered(columns, self.net), labels


def _is_value(heading: str) -> bool:
    """Whether a column is a quantity, or may be meant as one."""
    return cells.header(heading) != "label" and (
        ":" in heading or is_near_miss(heading, QUANTITIES)
    )


def _split(path: Path, given: Columns) -> tuple[Columns, Columns]:
    """The values by their proper names, and the labels as text."""
    values = [heading for heading in given if _is_value(heading)]
    try:
        require_once("the columns", values)
    except InputError as problem:
        raise InputError(f"{path.name}: {problem}") from None
    labels = {
        "label" if cells.header(heading) == "label" else f"label:{heading}": column.astype(str)
        for heading, column in given.items()
        if heading not in values
    }
    return {column_name(heading): given[heading] for heading in values}, labels


def _parquet_pieces(path: Path) -> Iterator[Columns]:
    try:
        for file in sorted(path.glob("[!.]*.parquet")) if path.is_dir() else [path]:
            with pq.ParquetFile(file) as table:
                size = max(PIECE_CELLS // max(len(table.schema), 1), 1)
                for batch in table.iter_batches(size):
                    frame = batch.to_pandas()
                    yield {str(name): column.to_numpy() for name, column in frame.items()}
    except (OSError, ValueError, pa.ArrowException) as problem:
        raise InputError(f"{path} cannot be read: {problem}") from None


def _sheet_pieces(path: Path) -> Iterator[Columns]:
    """A sheet's scenarios, a piece at a time. A last row that is their sum is refused."""
    headings, marks = ["label", *QUANTITIES], set()
    sheet = sheet_of(path, "scenarios", headings, any_size=True)
    sums, count, last = 0.0, 0, None
    for table, faults in pieces(sheet, "scenarios", headings, _is_value, PIECE_CELLS):
        marks |= decimal_marks(table, _is_value)
        faults += use_decimal_points(table, _is_value, sheet.delimiter, marks)
        faults += _totals(table)
        values = {
            name: read_numbers(table, name, faults) for name in filter(_is_value, table.columns)
        }
        raise_faults(faults)
        if len(table) and values:
            numbers = np.transpose(list(values.values()))
            sums, count, last = sums + numbers.sum(axis=0), count + len(table), (table, numbers[-1])
        yield {
            name: values[name] if name in values else np.array(list(map(cells.text, column)), str)
            for name, column in table.columns.items()
        }
    if last and count > 2:
        _require_no_summary(*last, (sums - last[1]) / (count - 1), count - 1)


def _label_columns(table: Table) -> list[list[str]]:
    return [list(map(str, x)) for name, x in table.columns.items() if not _is_value(name)]


def _totals(table: Table) -> list[str]:
    return [
        f"{table.file} row {table.lines[i]}: {label!r} is a total, and no scenario; delete the row"
        for column in _label_columns(table)[:1]
        for i, label in enumerate(column)
        if TOTAL.fullmatch(label)
    ]


def _require_no_summary(table: Table, last: Array, mean: Array, count: int) -> None:
    """Refuse a last row that sums up or averages the others, and is unnamed or named for that."""
    labels = [column[-1].lower() for column in _label_columns(table)[:1]]
    if any(re.search(r"^$|total|sum|\ball\b|average|mean", label) for label in labels):
        for what, values in (("total", count * mean), ("average", mean)):
            if last.any() and np.allclose(last, values, rtol=1e-3):
                raise InputError(
                    f"{table.file} row {table.lines[-1]} is the {what} of the rows above, and no "
                    "scenario; delete it, or give it another label"
                )


def read_scenarios(net: Network, path: Path) -> Values:
    """All of a table's scenarios at once, by quantity."""
    plan = TablePlan(net, path.expanduser())
    if not plan.count:
        raise InputError(f"{path.name} has no scenarios")
    return plan.chunk(0, plan.count)[0]
