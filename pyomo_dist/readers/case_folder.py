"""Reading a case: a folder of CSV files, or a workbook with a sheet for each table."""

import difflib
import re
from collections.abc import Collection
from itertools import chain
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..tables import cells
from ..tables.clock import CLOCKS
from ..tables.folders import digest, require_whole
from ..tables.meter_files import readings_in_sheet
from ..tables.meters import meter_profiles
from ..tables.numerals import decimal_marks, use_decimal_points
from ..tables.profiles import holds_numbers, profiles_from
from ..tables.schema import BUS_COLUMNS, SCHEMA
from ..tables.sheets import Sheet, sheet_of, workbook
from ..tables.spreadsheet import Numeric, pieces
from ..tables.table import Table
from .contents import REPORT_COLUMNS, Contents

FORMAT_VERSIONS = (1, 2, 3)
CASE_COLUMNS = ("format_version", "name", "description")
HEADINGS: dict[str, Collection[str]] = {
    **SCHEMA,
    "case": CASE_COLUMNS,
    "profiles": CLOCKS,
    "import_report": REPORT_COLUMNS,
}
FILES = {f"{kind}.csv": kind for kind in HEADINGS}
MISSAVED = re.compile(r"(\w+)( ?\(\d+\)| - copy| copy)?(\.(csv|txt|tsv|xlsx?|ods) ?)*")


def read_folder(folder: Path) -> Contents:
    """The contents of a case folder. A folder without case.csv is taken as the latest format."""
    require_whole(folder)
    files, faults = _list_files(folder)
    if "sources" not in files and "case" not in files and not faults:
        circuits = sorted(file.name for file in folder.iterdir() if file.suffix.lower() == ".dss")
        hint = f"; for OpenDSS, name the master file, one of {', '.join(circuits)}" * bool(circuits)
        hint += "; open results with load_result" * (folder / "summary.json").exists()
        raise InputError(f"{folder} is not a case: it has no sources.csv{hint}")
    read = {path.name: digest(path) for path in files.values() if path.is_file()}
    sheets = {kind: sheet_of(path, kind, HEADINGS[kind]) for kind, path in files.items()}
    contents = _contents(sheets, folder.resolve().name, faults)
    contents.read = {folder.resolve(): read}
    return contents


def read_workbook(path: Path) -> Contents:
    """The contents of a workbook whose sheets are named for the tables."""
    sheets, faults = {}, []
    for name, sheet in workbook(path).items():
        kind = cells.header(name).removesuffix("_csv")
        if kind in sheets:
            faults.append(f"{sheet.file} is a second table of {kind}; keep one")
        elif kind in HEADINGS:
            sheets[kind] = sheet
        elif close := difflib.get_close_matches(kind, HEADINGS, n=1, cutoff=0.8):
            faults.append(f"{sheet.file} is no table of a case; did you mean {close[0]}?")
        else:
            warn(f"{sheet.file} is no table of a case, and was not read")
    if "sources" not in sheets and not faults:
        raise InputError(f"{path} is not a case: it has no sheet named sources")
    return _contents(sheets, path.stem, faults)


def _contents(sheets: dict[str, Sheet], name: str, faults: list[str]) -> Contents:
    """Read every sheet, and settle the decimal mark from all of them together."""
    about = _about(sheets.pop("case")) if "case" in sheets else {}
    contents = Contents(about.get("name") or name, {}, about.get("description", ""), faults=faults)
    tables: dict[str, Table] = {}
    for kind, sheet in sheets.items():
        try:
            if kind == "profiles" and (readings := readings_in_sheet(sheet)):
                contents.profiles = meter_profiles(readings)
                continue
            tables[kind], found = next(pieces(sheet, kind, HEADINGS[kind], _numeric(kind)))
            faults += found
        except InputError as problem:
            faults.append(str(problem))
    marks = {kind: decimal_marks(table, _numeric(kind)) for kind, table in tables.items()}
    for kind, table in tables.items():
        known = marks[kind] or set().union(*marks.values())  # the other tables settle a doubt
        faults += use_decimal_points(table, _numeric(kind), sheets[kind].delimiter, known)
    if "import_report" in tables:
        contents.report = [row[:3] for row in zip(*tables.pop("import_report").columns.values())]
    try:
        if "profiles" in tables:
            contents.profiles = profiles_from(tables.pop("profiles"), [])
    except InputError as problem:
        faults.append(str(problem))
    _respell_numbered_buses(tables)
    contents.tables = tables
    return contents


def _respell_numbered_buses(tables: dict[str, Table]) -> None:
    """Where a case has a bus 652, 652.0 is that bus, as a column of floats spells it.

    It is a bus of its own if `buses` lists both, a branch joins them, or there is a 652.1 too.
    """
    columns: dict[str, list[list[Any]]] = {
        kind: [
            column
            for heading, column in table.columns.items()
            if cells.header(heading) in (("name",) if kind == "buses" else BUS_COLUMNS)
        ]
        for kind, table in tables.items()
    }
    names = {cells.text(cell) for some in columns.values() for column in some for cell in column}
    parts = [found for name in names if (found := re.fullmatch(r"(\d+)\.(\d+)", name))]
    stems = names - {found[1] for found in parts if found[2].strip("0")}
    same = {found[0]: found[1] for found in parts if found[1] in stems}
    listed = columns.get("buses", [])
    ends = (row for some in columns.values() for row in zip(*some))
    for group in chain(listed, ends) if same else ():
        together = set(map(cells.text, group))
        for name in [name for name in together if same.get(name) in together]:
            del same[name]
    for some in columns.values():
        for column in some:
            column[:] = [same.get(cell, cell) for cell in column]


def _numeric(kind: str) -> Numeric:
    names = {name for name, column in SCHEMA.get(kind, {}).items() if column.holds_numbers}
    return holds_numbers if kind == "profiles" else lambda name: cells.header(name) in names


def _list_files(folder: Path) -> tuple[dict[str, Path], list[str]]:
    """The file of each table, and a fault for each other that may be meant as one."""
    files: dict[str, Path] = {}
    faults, paths = [], sorted(folder.iterdir())
    missing = set(FILES) - {path.name.lower() for path in paths}
    for path in paths:
        name = path.name.lower()
        meant = f"{found[1]}.csv" if (found := MISSAVED.fullmatch(name.strip())) else ""
        if name in FILES and FILES[name] in files:
            faults.append(f"{path.name} and {files[FILES[name]].name} are the same table; keep one")
        elif name in FILES:
            files[FILES[name]] = path
        elif path.is_dir() or name.startswith((".", "~")):
            continue
        elif meant in missing:
            faults.append(f"{path.name} cannot be read; save it as {meant}")
        elif ".csv" in name and (close := difflib.get_close_matches(meant, missing, 1, 0.85)):
            faults.append(f"{path.name} is no table of a case; did you mean {close[0]}?")
        elif name.endswith(".csv") or any(FILES[table] in name for table in missing - {"case.csv"}):
            warn(f"{path.name} is no table of a case, and was not read")
    return files, faults


def read_about(path: Path) -> dict[str, str]:
    """The one row of case.csv, if its format is one that can be read."""
    return _about(sheet_of(path, "case", CASE_COLUMNS))


def _about(sheet: Sheet) -> dict[str, str]:
    table, _ = next(pieces(sheet, "case", CASE_COLUMNS, lambda name: False))
    about = {cells.header(name): str(x[0]) for name, x in table.columns.items() if x}
    try:
        version = cells.number(about.get("format_version", "").replace(",", "."))
    except ValueError:
        raise InputError(f"{sheet.file}: column format_version must hold a number") from None
    if version not in FORMAT_VERSIONS:
        raise InputError(
            f"{sheet.file}: the case is in format {version:g}, and this pyomo-dist reads up to "
            f"format {FORMAT_VERSIONS[-1]}; upgrade pyomo-dist"
        )
    return about
