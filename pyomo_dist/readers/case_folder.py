"""A case as a folder of CSV files."""

import difflib
from pathlib import Path

import pandas as pd

from ..errors import InputError, warn
from ..tables import cells
from ..tables.folders import replacing, require_whole
from ..tables.profiles import read_profiles
from ..tables.schema import SCHEMA
from ..tables.spreadsheet import read_csv, write_csv
from ..tables.table import Table
from .contents import REPORT_COLUMNS, Contents

FORMAT_VERSION = 1
CASE_COLUMNS = ("format_version", "name", "description")
WORKBOOKS = (".xlsx", ".xls", ".ods", ".tsv", ".txt")
FILES = {f"{name}.csv": name for name in (*SCHEMA, "case", "profiles", "import_report")}


def read_folder(folder: Path) -> Contents:
    """The contents of a case folder. A folder without case.csv is taken as format 1."""
    require_whole(folder)
    files, faults = _list_files(folder)
    if "sources" not in files and "case" not in files:
        circuits = sorted(file.name for file in folder.iterdir() if file.suffix.lower() == ".dss")
        hint = f"; for OpenDSS, name the master file, one of {', '.join(circuits)}" * bool(circuits)
        raise InputError(f"{folder} is not a case: it has no sources.csv{hint}")
    about = read_about(files["case"]) if "case" in files else {}
    name = about.get("name") or folder.resolve().name
    contents = Contents(name, {}, about.get("description", ""), faults=faults)
    for kind, path in files.items():
        try:
            if kind in SCHEMA:
                contents.tables[kind] = _read_table(path, kind, faults)
            elif kind == "profiles":
                contents.profiles = read_profiles(path)
            elif kind == "import_report":
                table, _ = read_csv(path, kind, REPORT_COLUMNS, lambda _: False)
                contents.report = [row[:3] for row in zip(*table.columns.values())]
        except InputError as problem:
            faults.append(str(problem))
    return contents


def _list_files(folder: Path) -> tuple[dict[str, Path], list[str]]:
    files: dict[str, Path] = {}
    faults = []
    for path in sorted(folder.iterdir()):
        name = path.name.lower()
        if name in FILES and FILES[name] in files:
            faults.append(f"{path.name} and {files[FILES[name]].name} are the same table; keep one")
        elif name in FILES:
            files[FILES[name]] = path
        elif path.suffix.lower() in WORKBOOKS and (table := f"{path.stem.lower()}.csv") in FILES:
            if not any(other.name.lower() == table for other in folder.iterdir()):
                faults.append(f"{path.name} cannot be read; save it as {table}")
        elif name.endswith(".csv") and not name.startswith((".", "~")):
            close = difflib.get_close_matches(name, FILES, n=1, cutoff=0.85)
            if close and not (folder / close[0]).exists():
                faults.append(f"{path.name} is no table of a case; did you mean {close[0]}?")
            else:
                warn(f"{path.name} is no table of a case, and was not read")
    return files, faults


def read_about(path: Path) -> dict[str, str]:
    """The one row of case.csv, if its format is one that can be read."""
    table, _ = read_csv(path, "case", CASE_COLUMNS, lambda name: "version" in name.lower())
    about = {cells.header(name): column[0] for name, column in table.columns.items() if column}
    try:
        version = cells.number(about.get("format_version", ""))
    except ValueError:
        raise InputError(f"{path}: column format_version must hold a number") from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: the case is in format {version:g}, and this pyomo-dist reads format "
            f"{FORMAT_VERSION}; upgrade pyomo-dist"
        )
    return about


def _read_table(path: Path, kind: str, faults: list[str]) -> Table:
    numeric = {name for name, column in SCHEMA[kind].items() if column.holds_numbers}
    table, found = read_csv(path, kind, SCHEMA[kind], lambda name: cells.header(name) in numeric)
    faults += found
    return table


def write_folder(contents: Contents, folder: Path) -> None:
    """Write checked contents to a new or empty folder, or over a case. Other files stay."""
    if folder.is_dir() and any(folder.iterdir()) and not _is_case(folder):
        raise InputError(f"{folder} is not empty and is not a case; name a new folder")
    with replacing(folder, FILES) as scratch:
        about = [(FORMAT_VERSION, contents.name, contents.description)]
        write_csv(pd.DataFrame(about, columns=CASE_COLUMNS), scratch / "case.csv")
        for kind, table in contents.tables.items():
            if len(table):
                used = [name for name in table.columns if _is_used(table, name)]
                write_csv(table.frame().reset_index()[used], scratch / f"{kind}.csv")
        if not contents.profiles.empty:
            write_csv(contents.profiles.reset_index(), scratch / "profiles.csv")
        if contents.report:
            report = pd.DataFrame(contents.report, columns=REPORT_COLUMNS)
            write_csv(report, scratch / "import_report.csv")


def _is_used(table: Table, name: str) -> bool:
    if "3" in name and not any(table.columns["bus3"]):
        return False
    return not all(map(cells.is_blank, table.columns[name]))


def _is_case(folder: Path) -> bool:
    files = {path.name.lower(): path for path in folder.iterdir()}
    try:
        return "case.csv" in files and bool(read_about(files["case.csv"]))
    except InputError:
        return False
