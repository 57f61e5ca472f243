"""When each reading of a meter file was taken, across changes of the clocks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, warn
from . import cells
from .meter_files import Coded, Codes, Readings
from .meter_headings import REGION
from .times import BadTime, offset_hours, read_times

HOUR, DAY = 3600, 86400
# One zone for each rule of summer time, to know a change of the clocks by where no zone is given.
USUAL_RULES = (
    "Europe/London Europe/Berlin Europe/Athens America/New_York Australia/Sydney Pacific/Auckland"
)
Seconds = NDArray[np.int64]


@dataclass(frozen=True)
class Stamps:
    """A file's distinct times, in seconds since 1970, and each reading's place among them."""

    codes: Codes
    instants: Seconds  # in UTC, or else on one clock throughout
    ahead: Seconds | None = None  # of UTC, if that is known
    zone: str = ""  # such as Europe/Berlin

    def time(self, instant: int) -> pd.Timestamp:
        """An instant on the user's clock."""
        time = pd.Timestamp(int(instant), unit="s")
        if self.ahead is None:
            return time
        ahead = int(self.ahead[abs(self.instants - instant).argmin()])
        return time.tz_localize("UTC").tz_convert(self.zone or timezone(timedelta(seconds=ahead)))


def step_of(instants: Seconds) -> int:
    """The seconds between readings: the least, if all keep to it, or else the most usual."""
    gaps, counts = np.unique(np.diff(np.unique(instants)), return_counts=True)
    if not len(gaps):
        return 0
    return int(gaps[counts.argmax()] if (gaps % gaps[0]).any() else gaps[0])


def stamps_of(readings: Readings, meters: Coded) -> Stamps:
    """The times of a file's readings."""
    layout = readings.layout
    names = [*layout.stamp, *filter(None, [layout.zone_column])]
    codes, parts = _combinations([readings.keys[name] for name in names])
    zones = list(map(_text, parts.pop())) if layout.zone_column else [layout.zone] * len(parts[0])
    try:
        stamps = _as_stated(codes, parts, zones, layout.is_end)
        if stamps.ahead is None:
            return _across_clock_changes(stamps, readings, meters.codes)
    except BadTime as fault:
        meter = meters.values[meters.codes[np.argmax(codes == fault.row)]]
        raise InputError(f"{readings.file}, meter {meter!r}: {fault}") from None
    return stamps


def stated_length(readings: Readings) -> int:
    """The seconds from the first row's start to its end, or 0 if the file does not give both."""
    names = [readings.layout.stamp[-1], readings.layout.end]
    if not names[1]:
        return 0
    texts = [_text(key.values[key.codes[0]]) for key in map(readings.keys.__getitem__, names)]
    try:
        start, end = read_times(texts).local
    except BadTime:  # as when these two alone leave day and month in doubt
        return 0
    return round((end - start).total_seconds()) % DAY


def _combinations(columns: list[Coded]) -> tuple[Codes, list[pd.Index]]:
    """Each row's place among the distinct rows of some columns, and the columns of those."""
    if len(columns) == 1 and columns[0].values.dtype.kind == "M":
        return columns[0].codes, [columns[0].values]
    sizes = [len(column.values) for column in columns]
    codes, distinct = pd.factorize(np.ravel_multi_index([one.codes for one in columns], sizes))
    places = np.unravel_index(distinct, sizes)
    return codes.astype(np.int32), [one.values[place] for one, place in zip(columns, places)]


def _text(cell: object) -> str:
    return "" if cells.is_blank(cell) else cells.text(cell).strip('"')


def _seconds(times: pd.DatetimeIndex) -> Seconds:
    """Since 1970, on the times' own clock."""
    return times.tz_localize(None).round("s").as_unit("s").asi8


def _as_stated(codes: Codes, parts: list[pd.Index], zones: list[str], is_end: bool) -> Stamps:
    """`parts` are the times, after their dates if those are apart."""
    zone = zones[0] if REGION.fullmatch(zones[0]) else ""
    if zone and len(set(zones)) > 1:
        raise BadTime(0, f"the times are in several zones; give each its offset, as {zone} has")
    times, offsets = parts[-1], None
    if times.dtype.kind != "M" or times.hasnans:
        times, offsets = _read(parts)
        if is_end and len(parts) > 1:
            times = _with_midnight_last(times)
    elif times.tz is not None:
        zone = getattr(times.tz, "key", None) or getattr(times.tz, "zone", "")
        offsets = list((_seconds(times) - _seconds(times.tz_convert(None))) / HOUR)
    if offsets is None and zones[0] and not zone:
        offsets = _offsets(zones)
    local = _seconds(times)
    if (strange := np.flatnonzero(abs(local - 30 * 365 * DAY) > 200 * 365 * DAY)).size:
        raise BadTime(int(strange[0]), f"{times[strange[0]]} is centuries away")
    if zone:
        _require_zone(zone)
    if offsets is None:
        return Stamps(codes, local, None, zone)
    ahead = np.round(HOUR * np.asarray(offsets)).astype(np.int64)
    return Stamps(codes, local - ahead, ahead, zone)


def _read(parts: list[pd.Index]) -> tuple[pd.DatetimeIndex, list[float] | None]:
    texts = list(map(_text, parts[-1]))
    if len(parts) > 1 and not all(re.match(r"\d+[-/.]\d+[-/.]\d", text) for text in texts):
        dates = (re.sub(r"[ T]0?0:00(:00)?$", "", _text(date)) for date in parts[0])
        texts = [f"{date} {time}".strip() for date, time in zip(dates, texts)]
    local, offsets = read_times(texts)
    if not isinstance(local, pd.DatetimeIndex):
        raise BadTime(0, f"{texts[0]!r} has no date; write times as 2026-06-21 13:30")
    return local, offsets


def _with_midnight_last(ends: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """An end at 00:00 that follows 23:30 of the same date is that day's 24:00."""
    seconds = _seconds(ends)
    is_midnight = seconds % DAY == 0
    is_late = (is_midnight[1:] & (np.diff(seconds) < 0) & (np.diff(seconds // DAY) == 0)).any()
    is_rising = (np.diff(seconds) > 0).mean() > 0.5 if is_late else False
    return ends + pd.to_timedelta(is_midnight * int(is_rising), "D")


def _offsets(zones: list[str]) -> list[float]:
    known = {}
    for zone in set(zones):
        try:
            known[zone] = offset_hours(zone.lower())
        except ValueError as problem:
            raise BadTime(zones.index(zone), str(problem)) from None
    return [known[zone] for zone in zones]


def _require_zone(zone: str) -> None:
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise BadTime(0, f"{zone!r} is no known zone, such as Europe/Berlin") from None


def _across_clock_changes(stamps: Stamps, readings: Readings, meters: Codes) -> Stamps:
    """Local times as instants: in their zone, or by the rule of summer time that they show."""
    local, step = stamps.instants, step_of(stamps.instants)
    if not stamps.zone and not 0 < step <= HOUR:
        return stamps
    # Some meters write an interval's end on the clock of its start.
    shifts = (0, step) if readings.layout.is_end else (0,)
    for zone in (stamps.zone or USUAL_RULES).split():
        for early, late in _instants(local, zone, shifts):
            if stamps.zone or _shows_change(stamps, early, late):
                placed = _with_repeats_later(stamps, early, late, meters)
                return placed if stamps.zone else _on_first_clock(placed, readings.file)
    if stamps.zone:
        row = int(_localised(local, stamps.zone, True).isna().argmax())
        time = stamps.time(local[row])
        raise BadTime(row, f"there is no {time} in {stamps.zone}, where the clocks went forward")
    return stamps


def _localised(local: Seconds, zone: str, is_summer: bool) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(local.astype("datetime64[s]"))
    return times.tz_localize(zone, np.full(len(local), is_summer), "NaT").tz_convert(None)


def _instants(
    local: Seconds, zone: str, shifts: tuple[int, ...]
) -> Iterator[tuple[Seconds, Seconds]]:
    """The first and the last instant that each local time can be, wherever all of them exist."""
    for shift in shifts:
        if not (early := _localised(local - shift, zone, True)).hasnans:
            both = _seconds(early), _seconds(_localised(local - shift, zone, False))
            yield np.minimum(*both) + shift, np.maximum(*both) + shift


def _shows_change(stamps: Stamps, early: Seconds, late: Seconds) -> bool:
    """Whether the hour that a zone skips is absent, or the one that it repeats is there twice."""
    order = np.argsort(stamps.instants)
    is_next = np.diff(early[order]) <= HOUR
    if (np.diff((stamps.instants - early)[order])[is_next] > 0).any():
        return True
    if (early == late).all():
        return False
    counts = np.bincount(stamps.codes, minlength=len(early))
    usual = np.median(counts[early == late]) if (early == late).any() else 0
    return bool(counts[early != late].min() > 1.5 * usual)


def _with_repeats_later(stamps: Stamps, early: Seconds, late: Seconds, meters: Codes) -> Stamps:
    """In the hour that comes twice, a meter's readings are in the order of the file."""
    codes = stamps.codes.astype(np.int32)
    rows = np.flatnonzero((early != late)[codes])
    is_newest_first = (np.diff(stamps.instants) < 0).sum() > len(early) / 2
    rows = rows[::-1] if is_newest_first else rows
    later = rows[pd.MultiIndex.from_arrays([meters[rows], codes[rows]]).duplicated()]
    again, places = np.unique(codes[later], return_inverse=True)
    codes[later] = len(early) + places
    instants = np.append(early, late[again])
    return replace(
        stamps,
        codes=codes,
        instants=instants,
        ahead=np.append(stamps.instants, stamps.instants[again]) - instants,
    )


def _on_first_clock(stamps: Stamps, file: str) -> Stamps:
    assert stamps.ahead is not None
    first = stamps.ahead[stamps.instants.argmin()]
    changed = stamps.instants[stamps.ahead != first]
    plain = Stamps(stamps.codes, stamps.instants + first)
    if len(changed):
        warn(
            f"{file}: its times have no zone, and show a change of the clocks at "
            f"{plain.time(changed.min() + first)}. Every step is in its place, on the clock of the "
            "first; to keep local times, name the zone in the heading, as 'Time (Europe/Berlin)'"
        )
    return plain
