"""A Result as its folder has it."""

import re
from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..circuit.limits import COLUMNS as VIOLATION_COLUMNS
from ..errors import InputError
from ..network.network import Network
from ..readers.case_folder import read_folder
from ..tables.folders import recorded
from ..tables.sheets import unescaped
from .check import Check
from .files import COLUMNS, DETAILS, looks_ours
from .result import DETAIL_TABLES, EXACT_TABLES, TABLES, Result

TEXT = (
    "formulation bus phase kind name control action constraint key unit limit element status time "
    "branch quantity"
)
FIGURES = (
    "status formulation objective_name objective import_kw losses_kw solver iterations "
    "refinements rank_ratio bound seconds"
)
# pandas reads a number's last digit by default from version 3.1, and warns if it is asked to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
EVERY_DIGIT = {} if _IS_EXACT else {"float_precision": "round_trip"}
Files = dict[str, pd.DataFrame]  # by name, such as 'voltages' or 'details/loads'


def read_files(folder: Path) -> Files:
    """The tables that we wrote into a folder."""
    names = [*TABLES, "comparison", *(f"{DETAILS}/{name}" for name in TABLES + DETAIL_TABLES)]
    names += [f"{DETAILS}/exact_{name}" for name in EXACT_TABLES]
    record, found = recorded(folder), {}
    for name in names:
        path = folder / f"{name}.csv"
        if record is None:
            is_ours = path.is_file() and ("/" in name or looks_ours(path))
        else:
            is_ours = f"{name}.csv" in record
        if is_ours:
            found[name] = _read(path, name)
    return found


def _read(path: Path, name: str) -> pd.DataFrame:
    """A saved table, with names kept as text and numbers to their last digit."""
    try:
        headings = pd.read_csv(path, nrows=0).columns
        if not set(COLUMNS.get(name, headings[0]).split(",")) <= set(headings):
            raise ValueError("its columns have changed")
        texts = [heading for heading in headings if heading in TEXT.split()]
        numbers = [heading for heading in headings if heading not in texts]
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(texts, str) | dict.fromkeys(numbers, float),
            keep_default_na=False,
            na_values={heading: [""] for heading in numbers},
            **EVERY_DIGIT,
        )
        for heading in texts:
            if table[heading].str.startswith("'").any():
                table[heading] = table[heading].map(unescaped)
        whole = "Int64" if name.endswith(("duals", "variables")) else int
        return _with_times(table.astype(dict.fromkeys({"step", "end"} & set(headings), whole)))
    except (OSError, ValueError, TypeError, OverflowError) as problem:
        raise InputError(f"{path} cannot be read as a result's table: {problem}") from None


def _with_times(table: pd.DataFrame) -> pd.DataFrame:
    if "time" not in table:
        return table
    times = {text: _time(text) for text in table["time"].dropna().unique()}
    return table.assign(time=table["time"].map(times).infer_objects())


def _time(text: str) -> Any:
    if re.fullmatch(r"\d+:\d\d", text):
        text += ":00"
    return pd.Timestamp(text) if "-" in text else pd.Timedelta(text or None)


def _stored(name: str) -> Callable[["StoredResult"], pd.DataFrame]:
    def table(self: "StoredResult") -> pd.DataFrame:
        for file in (name, f"{DETAILS}/{name}"):
            if file in self._tables:
                return self._tables[file]
        if name == "variables":
            return pd.DataFrame(columns=["name", "key", "step", "value"])
        may_be_empty = name in ("storage", "controls", "shed", "switching")
        if may_be_empty and any("totals" in file for file in self._tables):
            timed = ["step"] * ("step" in self._tables["voltages"] and name != "switching")
            return pd.DataFrame(columns=timed + COLUMNS[name].split(","))
        raise InputError(f"{self._folder} does not hold the table {name}; solve again to get it")

    return table


class StoredResult(Result):
    """The same tables, summary and check, with no model or circuit behind them."""

    def __init__(self, folder: Path, summary: dict[str, Any], tables: Files) -> None:
        self._folder, self._summary, self._tables = folder, summary, tables
        for name in FIGURES.split():
            setattr(self, name, summary[name])
        given, self._warnings = summary["check"], list(map(str, summary.get("warnings", ())))
        timed = "step" in tables.get("voltages", ())
        broken = pd.DataFrame(
            given["violations"] or None,
            columns=None if given["violations"] else VIOLATION_COLUMNS[not timed :],
        )
        check = {one.name: given[one.name] for one in fields(Check) if one.name in given}
        check |= {name: tuple(given.get(name, ())) for name in ("edited", "notes")}
        self.check = Check(**check | {"violations": _with_times(broken)})

    @cached_property
    def network(self) -> Network:  # type: ignore[override]
        """The case that was solved."""
        if not (case := self._folder / DETAILS / "case").is_dir():
            raise InputError(
                f"{self._folder} does not hold its case, which plots need; solve and save it again"
            )
        return Network._from_contents(read_folder(case))

    @cached_property
    def exact(self) -> Result:
        """The exact power flow of this dispatch."""
        if not self.check.converged:
            raise InputError(str(self.check))
        tables = self._tables
        if self.check.max_vm_error_pu:
            prefix = f"{DETAILS}/exact_"
            tables = {name.removeprefix(prefix): x for name, x in tables.items() if prefix in name}
        achieved = {name: getattr(self.check, name) for name in ("import_kw", "losses_kw")}
        errors = dict.fromkeys(("max_vm_error_pu", "max_va_error_deg", "max_flow_error_kva"), 0.0)
        replay = {"formulation": "ac-d-e", "solver": "replay", "status": "converged"} | achieved
        replay |= dict.fromkeys(
            ("objective", "objective_name", "iterations", "bound", "rank_ratio")
        )
        replay["check"] = self._summary["check"] | errors
        return StoredResult(self._folder, self._summary | replay, tables)

    def as_network(self, step: int = 0) -> Network:
        """Only a result that has just been solved has this."""
        raise InputError("a result that was opened from a folder has no as_network; solve again")

    def to_opendss(self, folder: Any) -> Path:
        """Only a result that has just been solved has this."""
        raise InputError("a result that was opened from a folder has no to_opendss; solve again")

    def explain(self, *place: object, **named: object) -> pd.DataFrame:
        """Only a result that has just been solved has this."""
        raise InputError("a result that was opened from a folder has no explain; solve again")

    def summary(self) -> dict[str, Any]:
        """As in summary.json."""
        return dict(self._summary)

    def _broken_before(self) -> int:
        return int(self._summary.get("broken_before", 0))

    def _name(self) -> str:
        return self._summary["case"]

    def _shown_voltages(self) -> pd.DataFrame:
        has_service = any("service_voltages" in name for name in self._tables)
        return self.service_voltages if has_service else self.voltages

    def _notes(self) -> list[str]:
        return self._summary.get("notes", [])


for _name in TABLES + DETAIL_TABLES:
    setattr(StoredResult, _name, property(_stored(_name), doc=getattr(Result, _name).__doc__))
