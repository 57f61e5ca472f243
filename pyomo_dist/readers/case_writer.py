"""Writing a case as a folder of CSV files."""

import warnings
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..tables import cells
from ..tables.extras import extra_columns
from ..tables.folders import RECORD, Claim, is_litter, replacing
from ..tables.profiles import as_written, read_profiles, remarks_of, value_column
from ..tables.schema import FORMAT_2_COLUMNS, FORMAT_3_COLUMNS, LATER_COLUMNS, SCHEMA
from ..tables.sheets import csv_bytes, write_csv
from ..tables.spreadsheet import read_table
from ..tables.table import Table, check_cells
from .case_folder import CASE_COLUMNS, FILES, HEADINGS
from .contents import REPORT_COLUMNS, Contents


def write_folder(contents: Contents, folder: Path) -> None:
    """Write checked contents to a new or empty folder, or over a case. Other files stay."""
    folder = folder.expanduser()
    read = contents.read.get(folder.resolve(), {})
    present = {path.name.lower() for path in folder.iterdir()} if folder.is_dir() else set()
    is_empty = all(name == RECORD or is_litter(name) for name in present)
    if not (is_empty or read or "case.csv" in present):
        raise InputError(f"{folder} is not empty and is not a case; name a new folder")
    with replacing(folder, Claim(_looks_ours, FILES, read)) as scratch:
        write_files(contents, scratch)


def write_files(contents: Contents, folder: Path) -> None:
    """Write the files, with no regard for what is there."""
    files = {
        kind: _frame(table).assign(**extra_columns(table, contents.extras.get(kind, {})))
        for kind, table in contents.tables.items()
        if len(table)
    }
    if not contents.profiles.empty:
        files["profiles"] = as_written(contents.profiles)
    if contents.report:
        files["import_report"] = pd.DataFrame(contents.report, columns=REPORT_COLUMNS)
    about = [(_format_version(contents, files), contents.name, contents.description)]
    for kind, frame in (files | {"case": pd.DataFrame(about, columns=CASE_COLUMNS)}).items():
        write_csv(frame, folder / f"{kind}.csv")


def _format_version(contents: Contents, files: dict[str, pd.DataFrame]) -> int:
    """The earliest format that holds the case, so that the most releases can open it."""
    if _has_any(files, FORMAT_3_COLUMNS) or any(map(_lifts_a_limit, contents.tables.values())):
        return 3
    return 2 if _needs_format_2(contents, files) else 1


def _lifts_a_limit(table: Table) -> bool:
    """Whether a cell has inf or -inf."""
    numeric = [name for name, column in SCHEMA[table.kind].items() if column.holds_numbers]
    return any("inf" in str(cell) for name in numeric for cell in set(table.columns[name]))


def _has_any(files: dict[str, pd.DataFrame], columns: dict[str, list[str]]) -> bool:
    return any(set(files.get(kind, ())) & set(names) for kind, names in columns.items())


def _needs_format_2(contents: Contents, files: dict[str, pd.DataFrame]) -> bool:
    profiles = contents.profiles
    return (
        _has_any(files, FORMAT_2_COLUMNS)
        or any(contents.extras.values())
        or any(map(value_column, profiles.columns))
        or "export_price" in map(str.lower, profiles.columns)
        or bool(remarks_of(profiles.head(0)))
        or any(not start for _, start, _ in profiles.attrs.get("times", ()))
    )


def _frame(table: Table) -> pd.DataFrame:
    return table.frame().reset_index()[[name for name in table.columns if _is_used(table, name)]]


def _is_used(table: Table, name: str) -> bool:
    column, default = table.columns[name], SCHEMA[table.kind][name].default
    if "3" in name and not any(table.columns["bus3"]) and set(column) == {default}:
        return False
    if name in LATER_COLUMNS.get(table.kind, ()):
        return table.states(name)
    return not all(map(cells.is_blank, column))


def _looks_ours(path: Path) -> bool:
    """Whether a file has, byte for byte, the form in which we would write what it holds."""
    if (kind := FILES.get(path.name)) is None:
        return False
    faults: list[str] = []
    try:
        with warnings.catch_warnings(action="ignore"):
            table = read_table(path, kind, HEADINGS[kind], lambda name: False)[0]
            if kind in SCHEMA:
                table = check_cells(table, faults)
                frame = pd.DataFrame() if faults else _frame(table)
            elif kind == "profiles":
                frame = as_written(read_profiles(path))
            else:
                frame = pd.DataFrame(table.columns).reindex(columns=list(HEADINGS[kind]))
    except InputError:
        return False
    return csv_bytes(frame) == path.read_bytes()
