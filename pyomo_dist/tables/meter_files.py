"""The rows of a meter file as arrays. Arrow reads them, since there may be tens of millions."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ..errors import InputError, raise_faults
from . import cells
from .meter_headings import Layout, channel_of, layout_of, time_role
from .numerals import decimal_marks, use_decimal_points
from .sheets import MAX_TITLE_ROWS, Sheet, unescaped
from .spreadsheet import pieces
from .table import Table
from .text import line_count

KIND = "meters"
PIECE_CELLS = 50_000
BLOCK_BYTES = 2**23
Codes = NDArray[np.integer]
Floats = NDArray[np.float64]
Batch = tuple[dict[str, pa.Array], dict[str, Floats]]  # the keys and the readings, by heading


@dataclass(frozen=True)
class Coded:
    """A column as its distinct values, and each row's place among them."""

    codes: Codes
    values: pd.Index


@dataclass(frozen=True)
class Readings:
    """A meter file's columns. A blank reading is NaN."""

    file: str
    layout: Layout
    keys: dict[str, Coded]
    values: dict[str, Floats]


def _is_reading(heading: str) -> bool:
    return channel_of(heading) is not None


def readings_in_sheet(sheet: Sheet) -> Readings | None:
    """Those of a CSV file or a workbook's sheet, or None if it is no meter file."""
    try:
        top = [list(map(str, row)) for _, row in islice(sheet.rows(), MAX_TITLE_ROWS)]
        header = max(top, key=_likeness_to_header, default=[])
        parts = pieces(sheet, KIND, set(map(cells.header, header)) - {""}, _is_reading, PIECE_CELLS)
        first, faults = next(parts)
    except InputError:  # which the reader of other profiles will find too
        return None
    numeric = [name for name, x in first.columns.items() if x and _is_number(x[0])]
    if not (layout := layout_of(sheet.file, first.columns, numeric)):
        return None
    raise_faults(faults)
    if sheet.path and len(first) >= PIECE_CELLS // len(header):
        with suppress(pa.ArrowException):  # rows of several lengths, or an open quote
            return _joined(sheet.file, layout, _csv_batches(sheet, layout, header, first))
    return _joined(sheet.file, layout, _sheet_batches(sheet, layout, chain([(first, [])], parts)))


def _likeness_to_header(row: list[str]) -> tuple[bool, int]:
    timed = any(map(time_role, row[:100]))
    return timed, timed * sum(bool(cell.strip()) and not _is_number(cell) for cell in row[:100])


def _is_number(cell: object) -> bool:
    return str(cell).lstrip("+-.")[:1].isdigit()


def _sheet_batches(
    sheet: Sheet, layout: Layout, parts: Iterable[tuple[Table, list[str]]]
) -> Iterator[Batch]:
    marks: set[str] = set()
    for table, faults in parts:
        raise_faults(faults)
        keys = {
            name: pa.array(map(cells.text, table.columns[name]), pa.string())
            for name in layout.keys
        }
        yield keys, _numbers(table, list(layout.channels), sheet.delimiter, marks)


def _numbers(table: Table, names: list[str], delimiter: str, marks: set[str]) -> dict[str, Floats]:
    """Some columns of readings. `marks` gains the decimal marks that they show."""
    marks |= decimal_marks(table, names.__contains__)
    faults = use_decimal_points(table, names.__contains__, delimiter, marks)
    found = {name: np.full(len(table), np.nan) for name in names}
    for name in names:
        for i, cell in enumerate(table.columns[name]):
            try:
                found[name][i] = cells.number(cell)
            except ValueError as problem:
                if not (cells.is_blank(cell) or cells.means_nothing(str(cell), among_numbers=True)):
                    faults.append(f"{table.where(i, name)}: {problem}")
    raise_faults(faults)
    return found


def _csv_batches(sheet: Sheet, layout: Layout, header: list[str], first: Table) -> Iterator[Batch]:
    """Those of a file whose every line is a whole row. Raises ArrowInvalid if it is not so."""
    given = [i for i, name in enumerate(header) if name.strip()]
    place = {name: str(i) for name, i in zip(first.columns, given)}
    unnamed = [str(i) for i in range(1, len(header)) if not header[i].strip()]
    types = {place[name]: pa.dictionary(pa.int32(), pa.string()) for name in layout.keys}
    types |= dict.fromkeys([place[name] for name in layout.channels] + unnamed, pa.string())
    line, marks = first.lines[0], decimal_marks(first, _is_reading)
    odd: list[pyarrow.csv.InvalidRow] = []

    def stop_at(row: pyarrow.csv.InvalidRow) -> str:
        odd.append(row)
        return "error"

    assert sheet.path
    with (
        _naming(odd, sheet, 1 + max(int(place[name]) for name in layout.keys)),
        pyarrow.csv.open_csv(
            sheet.path,
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=BLOCK_BYTES,
                skip_rows=line - 1,
                column_names=list(map(str, range(len(header)))),
                encoding=sheet.encoding.removesuffix("-sig"),
            ),
            pyarrow.csv.ParseOptions(
                delimiter=sheet.delimiter, ignore_empty_lines=False, invalid_row_handler=stop_at
            ),
            pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types)),
        ) as batches,
    ):
        for batch in batches:
            lines, line = np.arange(line, line + len(batch)), line + len(batch)
            if any(pc.any(pc.not_equal(batch[name], "")).as_py() for name in unnamed):
                raise pa.ArrowInvalid("a cell is under no heading")
            meters = batch[place[layout.meter]]
            if {"", layout.meter} & set(meters.dictionary.to_pylist()):
                is_blank = np.all([pc.equal(column, "") for column in batch.columns], axis=0)
                kept = ~is_blank & np.asarray(pc.not_equal(meters, layout.meter))
                batch, lines = batch.filter(kept), lines[kept]
            values = {
                name: _floats(batch[place[name]], name, sheet, lines, marks)
                for name in layout.channels
            }
            yield {name: batch[place[name]] for name in layout.keys}, values
    if line - 1 != line_count(sheet.path, sheet.encoding):
        raise pa.ArrowInvalid("a row spans several lines")


@contextmanager
def _naming(odd: list[pyarrow.csv.InvalidRow], sheet: Sheet, least: int) -> Iterator[None]:
    """Refuse at once a row that stopped Arrow, if it has fewer cells than `least` or too many."""
    try:
        yield
    except pa.ArrowInvalid:
        for row in odd:
            filled = row.text.rstrip(f"{sheet.delimiter} ")
            count = row.actual_columns - row.text[len(filled) :].count(sheet.delimiter)
            if filled and not least <= count <= row.expected_columns:
                raise InputError(
                    f"{sheet.file} row {row.number} has {count} cells, and the header "
                    f"{row.expected_columns}: {row.text[:60]!r}"
                ) from None
        raise


def _floats(
    texts: pa.Array, name: str, sheet: Sheet, lines: Sequence[int] | Codes, marks: set[str]
) -> Floats:
    """Plain numbers are cast all at once. Else each distinct text is read as any cell is."""
    known = marks or {"," if sheet.delimiter == ";" else "."}
    plain = texts if known == {"."} else None
    if marks == {","} and not pc.any(pc.match_substring(texts, ".")).as_py():
        plain = pc.replace_substring(texts, ",", ".")
    if plain is not None:
        with suppress(pa.ArrowInvalid):
            plain = pc.if_else(pc.equal(plain, ""), None, plain)
            values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
            if not np.isinf(values).any():
                return values
    if (i := pc.index(pc.match_substring_regex(texts, r"[\r\n]"), True).as_py()) >= 0:
        raise InputError(f'{sheet.file} row {lines[i]}: a quote (") is left open')
    coded = pc.utf8_trim_whitespace(texts).dictionary_encode()
    codes = coded.indices.to_numpy()
    rows = np.asarray(lines)[np.unique(codes, return_index=True)[1]].tolist()
    table = Table(
        KIND, {name: list(map(unescaped, coded.dictionary.to_pylist()))}, sheet.file, rows
    )
    return _numbers(table, [name], sheet.delimiter, marks)[name][codes]


def readings_in_parquet(path: Path) -> Readings | None:
    """Those of a Parquet file, or None if it is no meter file."""
    schema = pq.read_schema(path)
    names = [name for name in schema.names if not name.startswith("__index")]
    numeric = [name for name in names if _holds_numbers(schema.field(name).type)]
    if not (layout := layout_of(path.name, names, numeric)):
        return None
    with pq.ParquetFile(path, read_dictionary=layout.keys) as file:
        table = file.read([*layout.keys, *layout.channels])
    table.validate(full=True)
    return _from_arrow(path.name, layout, table)


def readings_in_frame(frame: pd.DataFrame) -> Readings | None:
    """The same for a DataFrame, whose index may have the meters or the times."""
    columns = {name: frame.index.get_level_values(name) for name in frame.index.names if name}
    columns = {str(name): column for name, column in (columns | dict(frame.items())).items()}
    numeric = [name for name, column in columns.items() if column.dtype.kind in "fiu"]
    if not (layout := layout_of("profiles", columns, numeric)):
        return None
    arrays = {
        name: pa.array(column.map(_as_text) if column.dtype == object else column, from_pandas=True)
        for name, column in columns.items()
        if name in (*layout.keys, *layout.channels)
    }
    return _from_arrow("profiles", layout, pa.table(arrays))


def _as_text(cell: object) -> str:
    return "" if cells.is_blank(cell) else cells.text(cell)


def _holds_numbers(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind)


def _from_arrow(file: str, layout: Layout, table: pa.Table) -> Readings:
    if not len(table):
        raise InputError(f"{file} has no readings")
    values, text = {}, Sheet(file, lambda: iter(()))
    for name in layout.channels:
        column = table[name]
        if _holds_numbers(column.type):
            values[name] = np.asarray(column.to_numpy(), float)
        else:
            texts = column.cast(pa.string()).fill_null("").combine_chunks()
            values[name] = _floats(texts, name, text, range(1, len(texts) + 1), set())
    return Readings(file, layout, {name: _coded(table[name]) for name in layout.keys}, values)


def _joined(file: str, layout: Layout, batches: Iterable[Batch]) -> Readings:
    keys: dict[str, list[pa.Array]] = {name: [] for name in layout.keys}
    values: dict[str, list[Floats]] = {name: [] for name in layout.channels}
    for some_keys, some_values in batches:
        for name in keys:
            keys[name].append(some_keys[name])
        for name in values:
            values[name].append(some_values[name])
    coded = {name: _coded(pa.chunked_array(keys.pop(name))) for name in layout.keys}
    joined = {name: np.concatenate(values.pop(name)) for name in layout.channels}
    return Readings(file, layout, coded, joined)


def _coded(column: pa.ChunkedArray) -> Coded:
    """A null is a value too. Some of the values may be in no row."""
    if pa.types.is_dictionary(column.type) and column.null_count:
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type) and (period := _period(column)):
        first = _coded(column[:period])
        return Coded(np.resize(first.codes, len(column)), first.values)
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode("encode")
    whole = column.combine_chunks()
    return Coded(whole.indices.to_numpy(), pd.Index(whole.dictionary.to_pandas()))


def _period(times: pa.ChunkedArray) -> int:
    """After how many rows the times repeat throughout, as when each meter has them all; or 0."""
    period = pc.index(times, times[0], start=1).as_py()
    return period if period > 0 and times[period:].equals(times[:-period]) else 0
