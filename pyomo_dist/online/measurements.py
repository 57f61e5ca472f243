"""Measurements as tables: bus, phase, vm_pu, va_deg, p_kw and q_kvar, and perhaps a time."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.state import State
from ..errors import InputError, raise_faults, unknown
from ..results.result import Result
from ..tables import cells
from ..tables.spreadsheet import read_table
from .places import Places

VALUES = ("vm_pu", "va_deg", "p_kw", "q_kvar")
COLUMNS = ("time", "bus", "phase", *VALUES)
MOST_ANGLE_DEG = 45  # from no load
MOST_LOAD = 30  # times the case's own


@dataclass
class Reading:
    """Arrays by place, in the units of their names. NaN is missing."""

    vm_pu: Array
    va_deg: Array
    p_kw: Array
    q_kvar: Array

    @classmethod
    def of(cls, state: State) -> "Reading":
        """A perfect reading of an exact state."""
        places = state.circuit.derived(Places)
        voltage = np.append(state.voltage, np.full(len(places) - len(state.voltage), np.nan))
        power = BASE_KVA * places.drawn(state.leg_power)
        return cls(abs(voltage), np.angle(voltage, deg=True), power.real, power.imag)

    def over(self, earlier: "Reading") -> "Reading":
        """This reading, with the earlier one's values where it has none."""
        pairs = zip(vars(self).values(), vars(earlier).values())
        return Reading(*(np.where(np.isnan(new), old, new) for new, old in pairs))

    @property
    def power(self) -> Array:
        """The per-unit power that is drawn at each place."""
        return (self.p_kw + 1j * self.q_kvar) / BASE_KVA


def measure(result: Result, step: int = 0) -> pd.DataFrame:
    """What perfect meters would read in a result's exact power flow.

    Powers are the net consumption of loads and generators at a bus's phase, or pair of phases.
    """
    state = result.exact._solution.states[step]
    names = pd.DataFrame(state.circuit.derived(Places).names, columns=["bus", "phase"])
    return names.assign(**vars(Reading.of(state)))


def read_measurements(source: str | os.PathLike[str] | pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The measurements of a CSV file or DataFrame, time by time, for `OnlineModel.update`.

    Its column `time` holds numbers or timestamps. The rows of one time must be together.
    """
    if not isinstance(source, pd.DataFrame):
        table, faults = read_table(
            Path(source), "measurements", COLUMNS, lambda name: cells.header(name) in VALUES
        )
        raise_faults(faults)
        source = pd.DataFrame(table.columns, index=list(table.lines))
    frame = source.rename(columns=cells.header)
    if "time" not in frame:
        raise InputError("a series of measurements needs a column 'time'")
    times = as_times(frame["time"])
    for i in np.flatnonzero(times[1:] < times[:-1]).tolist():
        earlier, later = frame["time"].iloc[i], frame["time"].iloc[i + 1]
        raise InputError(
            f"measurements row {frame.index[i + 1]}: time {later} comes after {earlier}; "
            "sort by time"
        )
    return (rows for _, rows in frame.groupby(times, sort=False))


def as_times(column: pd.Series) -> Array:
    """Numbers as they are, and timestamps as seconds."""
    times = pd.to_numeric(column.astype(str), errors="coerce")
    if times.isna().any():
        stamps = pd.to_datetime(column.astype(str), format="ISO8601", errors="coerce", utc=True)
        times = (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    for row, cell in column[times.isna()].head(1).items():
        raise InputError(f"measurements row {row}: {cell!r} is not a time such as 2026-06-21 13:30")
    return times.to_numpy(float)


def places_of(circuit: Circuit, table: Any) -> Array:
    """The place of each row of a table with a bus and a phase."""
    if not isinstance(table, pd.DataFrame) or not {"bus", "phase"} <= set(table):
        raise InputError("measurements must be a DataFrame with columns bus and phase")
    labels = (tuple(table[name].tolist()) for name in ("bus", "phase"))
    return _numbered(circuit.derived(Places), *labels)


@lru_cache(maxsize=4)  # the same meters report again and again
def _numbered(
    places: Places, bus_cells: tuple[object, ...], phase_cells: tuple[object, ...]
) -> Array:
    """The number of each row's place. An unknown bus or phase is refused."""
    keys = [
        (cells.text(bus).lower(), cells.text(phase).lower())
        for bus, phase in zip(bus_cells, phase_cells)
    ]
    found = np.array([places.number.get(key, -1) for key in keys], int)
    faults = []
    for i in np.flatnonzero(found < 0).tolist()[:20]:
        bus, phase = keys[i]
        phases = [one for name, one in places.names if name.lower() == bus]
        buses = (name for name, _ in places.names)
        faults.append(
            f"bus {bus!r} has {', '.join(phases)}, not {phase!r}"
            if phases
            else unknown("bus", bus, buses)
        )
    repeated = np.flatnonzero(np.bincount(found[found >= 0]) > 1).tolist()
    faults += [
        "bus {!r}, phase {} is given twice for one time".format(*places.names[i]) for i in repeated
    ]
    raise_faults([f"measurements: {fault}" for fault in dict.fromkeys(faults)])
    return found


def reading_of(circuit: Circuit, table: Any) -> Reading:
    """One time's table as a checked Reading."""
    rows, size = places_of(circuit, table), len(circuit.derived(Places))
    raise_faults(
        [
            f"measurements: {unknown('column', name, COLUMNS)}"
            for name in table
            if name not in COLUMNS
        ]
    )
    values = np.full((len(VALUES), size), np.nan)
    for row, name in zip(values, VALUES):
        if name in table:
            row[rows] = numbers_in(table[name])
    reading = Reading(*values)
    _check_units(circuit, reading)
    return reading


def numbers_in(column: pd.Series) -> Array:
    """A column's numbers, with NaN for those that are missing."""
    if column.dtype.kind in "fi" and not np.isinf(values := column.to_numpy(float)).any():
        return values
    try:
        missing = [cells.is_blank(cell) or str(cell).lower() in ("na", "nan") for cell in column]
        return np.array(
            [np.nan if blank else cells.number(cell) for blank, cell in zip(missing, column)]
        )
    except ValueError as problem:
        raise InputError(f"measurements, column {column.name}: {problem}") from None


def _check_units(circuit: Circuit, reading: Reading) -> None:
    """Refuse values that only a wrong unit could explain."""
    n, names = len(circuit.nodes), circuit.derived(Places).names
    turned = (reading.va_deg[:n] - np.angle(circuit.reference, deg=True) + 180) % 360 - 180
    most = MOST_LOAD * BASE_KVA * (abs(circuit.legs.power).sum() or np.inf)
    checks = [
        (
            "vm_pu",
            abs(reading.vm_pu - 1) > 0.7,
            "is not a voltage in per unit; is it in volts or kV?",
        ),
        (
            "va_deg",
            abs(turned) > MOST_ANGLE_DEG,
            "is far from that phase's angle; is it in radians?",
        ),
        ("vm_pu", (np.arange(len(names)) >= n) & ~np.isnan(reading.vm_pu), "is not line to ground"),
    ]
    for name in ("p_kw", "q_kvar"):
        sizes = np.nan_to_num(abs(getattr(reading, name)))
        too_large = (sizes == sizes.max()) & (sizes.sum() > most)
        checks.append((name, too_large, "is far beyond the feeder's load; is it in W or var?"))
    for name, wrong, complaint in checks:
        for i in np.flatnonzero(wrong).tolist():
            value = getattr(reading, name)[i]
            raise InputError(
                "measurements: {} at bus {!r}, phase {} ({:g}) {}".format(
                    name, *names[i], value, complaint
                )
            )
