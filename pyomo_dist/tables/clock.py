"""Where the steps of profiles lie in time: the hour at which each starts, and its timestamp.

Profiles are indexed by hours. Their timestamps are kept in `attrs`, as the hour, time and zone at
which each run of one zone starts, so that they stay right for any rows that are picked.
"""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from . import cells
from .sheets import clock_text
from .table import Table
from .times import BadTime, read_times

TIMES = ("time", "timestamp", "time_stamp", "datetime", "date_time", "time_utc", "timestamp_utc")
CLOCKS = ("hour", *TIMES, "date")
Anchors = list[tuple[float, str, str]]
HOUR = pd.Timedelta(hours=1)


def clock_columns(table: Table) -> dict[str, str]:
    """The headings that place the steps, by 'hour', 'time' and 'date'."""
    found: dict[str, str] = {}
    for heading in table.columns:
        role = "time" if cells.header(heading) in TIMES else cells.header(heading)
        if role in CLOCKS:
            if other := found.get(role) or found.get(
                {"hour": "time", "time": "hour"}.get(role, "")
            ):
                place = table.file or "profiles"
                raise InputError(f"{place}: both {other} and {heading} place the steps; keep one")
            found[role] = heading
    return found


def read_clock(table: Table, headings: dict[str, str]) -> tuple[Any, Anchors]:
    """Hours and anchors, from a column of times, or of dates with times or hours."""
    main = headings.get("time") or headings["date"]
    texts = [_text(cell) for cell in table.columns[main]]
    if not texts:
        return np.zeros(0), []
    if len(headings) == 2:
        dates = [_text(cell).removesuffix(" 00:00:00") for cell in table.columns[headings["date"]]]
        if "hour" in headings:
            texts = [_hour_text(cell) for cell in table.columns[headings["hour"]]]
        texts = [f"{date} {text}".strip() for date, text in zip(dates, texts)]
    try:
        local, offsets = read_times(texts)
    except BadTime as fault:
        raise InputError(f"{table.where(fault.row, main)}: {fault}") from None
    ahead = np.array(offsets or [0.0] * len(texts), float)
    hours = np.asarray((local - local[0]) / HOUR) - (ahead - ahead[0])
    _warn_of_gaps(table, main, hours, is_local=offsets is None)
    if isinstance(local, pd.TimedeltaIndex):
        return hours + local[0] / HOUR, [(0.0, "", "")]
    if offsets is None and not cells.header(main).endswith("_utc"):
        return hours, [(0.0, local[0].isoformat(), "")]
    zone = getattr(getattr(table.columns[main][0], "tzinfo", None), "key", "")
    starts = [0] if zone else np.flatnonzero(np.diff(ahead, prepend=np.nan)).tolist()
    return hours, [(float(hours[i]), _with_offset(local[i], ahead[i]), zone) for i in starts]


def _text(cell: object) -> str:
    if cells.is_blank(cell):
        return ""
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cell.isoformat(" ") if isinstance(cell, datetime) else cells.text(cell)


def _hour_text(cell: object) -> str:
    try:
        return clock_text(timedelta(hours=cells.number(cell)))
    except (ValueError, OverflowError):
        return _text(cell) or "blank"


def _with_offset(time: pd.Timestamp, hours: float) -> str:
    return time.isoformat() + "+-"[int(hours < 0)] + clock_text(timedelta(hours=abs(hours)))


def _warn_of_gaps(table: Table, heading: str, hours: np.ndarray, is_local: bool) -> None:
    """A step lasts until the next row, which is wrong where clocks jump or rows are missing."""
    gaps = np.diff(hours).round(6)
    sizes, counts = np.unique(gaps, return_counts=True)
    usual = sizes[counts.argmax()] if len(gaps) > 1 else np.inf
    longer = np.flatnonzero(gaps > usual)
    if len(longer) and 2 * counts.max() >= len(gaps) and 0 < usual < 24:
        row, cause = int(longer[0]) + 1, "if rows are missing, add them"
        if is_local and abs(gaps[row - 1] - usual - 1) < 1e-5:
            cause += "; if the clocks went forward, give each time its zone, such as +02:00"
        warn(
            f"{table.where(row, heading)}: a gap makes the step before last {gaps[row - 1]:g} h, "
            f"and not the usual {usual:g} h; {cause}"
        )


def times_of(profiles: pd.DataFrame) -> pd.Index | None:
    """The user's timestamps, or times of day, if checked profiles were placed by those."""
    if not (anchors := profiles.attrs.get("times")):
        return None
    hours = profiles.index.to_numpy(float)
    runs = np.searchsorted([hour for hour, _, _ in anchors[1:]], hours + 1e-9)
    parts = []
    for run, (hour, start, zone) in enumerate(anchors):
        times = pd.to_timedelta((3.6e6 * (hours[runs == run] - hour)).round(), "ms")
        times = pd.Timestamp(start) + times if start else times
        parts.append(times.tz_convert(zone) if zone else times)
    return parts[0].append(parts[1:])
