"""The table of measurements, as a row for each reading with its standard deviation."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..circuit.circuit import Circuit
from ..circuit.schedule import Schedule, snapshot
from ..errors import InputError, raise_faults, unknown
from ..online.measurements import as_times, numbers_in
from ..tables import cells
from ..tables.spreadsheet import read_table

DEVIATIONS = {"vm_pu": "vm_sd_pu", "va_deg": "va_sd_deg", "p_kw": "p_sd_kw", "q_kvar": "q_sd_kvar"}
NUMBERS = (*DEVIATIONS, *DEVIATIONS.values())
COLUMNS = ("time", "step", "bus", "phase", "branch", *NUMBERS)
Measurements: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def read(source: Measurements, circuit: Circuit) -> tuple[pd.DataFrame, Schedule]:
    """step, bus, phase, branch, quantity, measured and sd; and a schedule with those steps."""
    frame = _frame(source)
    faults = [unknown("column", name, COLUMNS) for name in frame if name not in COLUMNS]
    faults += [f"the column {name} is missing" for name in ("bus", "phase") if name not in frame]
    raise_faults([f"measurements: {fault}" for fault in faults])
    step, schedule = _steps(frame, circuit)
    places = {name: _texts(frame, name) for name in ("bus", "phase", "branch")}
    parts = []
    for quantity in filter(frame.__contains__, DEVIATIONS):
        measured, sd = numbers_in(frame[quantity]), np.full(len(frame), np.nan)
        if DEVIATIONS[quantity] in frame:
            sd = numbers_in(frame[DEVIATIONS[quantity]])
        for row in frame.index[~np.isnan(measured) & ~(sd > 0)][:1]:
            raise InputError(
                f"measurements row {row}: {quantity} needs its standard deviation, above 0, in the "
                f"column {DEVIATIONS[quantity]}"
            )
        values = {"quantity": quantity, "measured": measured, "sd": sd}
        parts.append(pd.DataFrame({"step": step, **places, **values}).dropna(subset="measured"))
    if not sum(map(len, parts)):
        raise InputError(f"the measurements have no values; give any of {', '.join(DEVIATIONS)}")
    readings = pd.concat(parts).sort_index(kind="stable").sort_values("step", kind="stable")
    return readings.reset_index(drop=True), schedule


def _frame(source: Measurements) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike):
        table, faults = read_table(
            Path(source).expanduser(), "measurements", COLUMNS, lambda x: cells.header(x) in NUMBERS
        )
        raise_faults(faults)
        source = pd.DataFrame(table.columns, index=list(table.lines))
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"measurements must be a DataFrame or a file, not {type(source).__name__}")
    frame = source.rename(columns=cells.header)
    for name in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"measurements: the column {name} is given twice")
    return frame


def _texts(frame: pd.DataFrame, name: str) -> list[str]:
    column = frame.get(name, [""] * len(frame))
    return ["" if cells.is_blank(cell) else cells.text(cell) for cell in column]


def _steps(frame: pd.DataFrame, circuit: Circuit) -> tuple[np.ndarray, Schedule]:
    """Each row's step. Times that are numbers are hours."""
    name = next((name for name in ("time", "step") if name in frame), None)
    if name is None or frame.empty:
        return np.zeros(len(frame), int), snapshot(circuit)
    times, first, step = np.unique(as_times(frame[name]), return_index=True, return_inverse=True)
    given, stamps = frame[name].iloc[first].astype(str), None
    if pd.to_numeric(given, errors="coerce").isna().any():
        stamps, times = pd.Index([pd.Timestamp(text) for text in given]), (times - times[0]) / 3600
    gaps = np.diff(times)
    duration = np.append(gaps, gaps[-1] if len(gaps) else 1.0)
    schedule = snapshot(circuit, len(times))
    return step, replace(schedule, timed=True, start=times, duration=duration, times=stamps)
