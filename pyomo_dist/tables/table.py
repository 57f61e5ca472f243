"""A table as plain columns, which knows where its rows came from, and the check of its cells."""

from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from . import cells
from .schema import NAME, REQUIRED, SCHEMA, SINGULAR, Column


class Row(tuple[Any, ...]):
    """An element of a checked table: a named tuple, whose fields are its schema's columns."""

    __slots__ = ()
    name: str

    if TYPE_CHECKING:

        def __getattr__(self, column: str) -> Any: ...


@dataclass(frozen=True)
class Table:
    """Columns of cells. `file` and `lines` place a row in its file, for messages."""

    kind: str
    columns: dict[str, list[Any]]
    file: str = ""
    lines: Sequence[int] = ()

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "rows"}

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of a checked table, as named tuples."""
        return list(map(_row_type(self.kind), *self.columns.values()))

    def where(self, row: int, column: str) -> str:
        """The place of a cell, as the user would look for it."""
        name = self.columns["name"][row] if "name" in self.columns else None
        named = (
            "" if cells.is_blank(name) else f"{SINGULAR.get(self.kind, '')} {cells.text(name)!r}"
        )
        if self.file:
            return (
                f"{self.file} row {self.lines[row]}{f' ({named})' * bool(named)}, column {column}"
            )
        return f"{named or f'{self.kind} row {row + 1}'}, column {column}"

    def states(self, name: str) -> bool:
        """Whether any cell of a checked table's column is more than blank, or its default."""
        default = SCHEMA[self.kind][name].default
        return not all(cells.is_blank(cell) or cell == default for cell in self.columns[name])

    def frame(self) -> pd.DataFrame:
        """A checked table as a DataFrame indexed by name."""
        data: dict[str, Any] = {
            name: np.array(self.columns[name], dtype=column.dtype)
            for name, column in SCHEMA[self.kind].items()
        }
        return pd.DataFrame(data, index=pd.Index(data.pop("name"), name="name"))


@cache
def _row_type(kind: str) -> Callable[..., Row]:
    def reduce(row: tuple[object, ...]) -> tuple[object, ...]:  # so that results can be pickled
        return _row, (kind, *row)

    fields = namedtuple("fields", SCHEMA[kind])  # type: ignore[misc]
    return type("Row", (fields, Row), {"__slots__": (), "__reduce__": reduce})


def _row(kind: str, *values: object) -> Row:
    return _row_type(kind)(*values)


def as_table(kind: str, data: Any) -> Table:
    """A Table from a DataFrame, a list of dicts, or one dict."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        columns = {str(name): column.tolist() for name, column in data.items()}
        if "name" not in map(cells.header, columns):
            columns["name"] = data.index.tolist()
        return Table(kind, columns)
    rows = [data] if isinstance(data, Mapping) else data
    if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(f"{kind} must be a DataFrame or a list of dicts, one for each element")
    names = dict.fromkeys(name for row in rows for name in row)
    return Table(kind, {name: [row.get(name) for row in rows] for name in names})


def check_cells(table: Table, faults: list[str]) -> Table:
    """The table with every column present and every cell read. A bad cell becomes None."""
    schema, place = SCHEMA[table.kind], table.file or table.kind
    given: dict[str, list[object]] = {}
    for heading, values in table.columns.items():
        name = heading if heading in schema else cells.header(heading)
        if name not in schema:
            own = "; for a remark of your own, start its heading with 'note on'" * bool(table.file)
            faults.append(
                f"{place}: {unknown('column', heading, schema)}{own}".replace("?; f", "? F")
            )
        elif name in given:
            faults.append(f"{place}: column {name} appears twice")
        given[name] = values
    table = Table(table.kind, given, table.file, table.lines)
    columns = {}
    for name, column in schema.items():
        if name in given:
            columns[name] = _read_column(table, name, faults)
        elif column.default is REQUIRED and len(table):
            faults.append(f"{place}: column {name} is missing")
            columns[name] = [None] * len(table)
        else:
            columns[name] = [column.default] * len(table)
    return Table(table.kind, columns, table.file, table.lines)


def _read_column(table: Table, name: str, faults: list[str]) -> list[object]:
    """A column's values, with defaults for blanks. A bad cell is None, and adds a fault."""
    column = SCHEMA[table.kind][name]
    values: list[object] = []
    known: dict[str, object] = {}  # most text recurs: phases, connections, line matrices
    for row, cell in enumerate(table.columns[name]):
        try:
            if isinstance(cell, str) and cell in known:
                value = known[cell]
            elif not (cells.is_blank(cell) or _means_nothing(cell, name, column)):
                value = column.read(cell)
            elif column.default is REQUIRED:
                raise ValueError("is blank, and has no default")
            else:
                value = column.default
            if isinstance(cell, str):
                known[cell] = value
        except (ValueError, TypeError, IndexError) as problem:
            faults.append(f"{table.where(row, name)}: {problem}")
            value = None
        values.append(value)
    return values


def _means_nothing(cell: object, name: str, column: Column) -> bool:
    """'n/a' is blank but as a name or a note, and so are 'NA' and '-' where a number belongs."""
    if not isinstance(cell, str) or column is NAME or name == "notes":
        return False
    return cells.means_nothing(cell, among_numbers=column.holds_numbers)
