"""Dates and times as people write them."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

CLOCK = re.compile(
    r"(?!(?s:.){100})"  # so that a long cell fails at once
    r"(?P<date>.*?)(?:^|[\sT,_]+)(?:at )?(?P<h>\d+)"
    r"(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>.*)",
    re.IGNORECASE,
)
OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])\s*(\d\d?)(?::?(\d\d))?")
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONE_HOURS |= {"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9}
ZONE_HOURS |= {
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
DAY = timedelta(days=1)
EXCEL_EPOCH = datetime(1899, 12, 30)
SERIAL = re.compile(r"([3-6]\d{4})(?:[.,](\d+))?(?: (.+))?")  # from 1982 to 2091
EXAMPLE = "such as 2026-06-21 13:30, or 13:30"


class BadTime(ValueError):
    """A row's time cannot be read."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


class _Parts(NamedTuple):
    date: str
    clock: timedelta
    zone: str


class Times(NamedTuple):
    """Each row's time on the user's clock, and the hours by which it is ahead of UTC, if known."""

    local: pd.DatetimeIndex | pd.TimedeltaIndex
    offsets: list[float] | None


def read_times(texts: list[str]) -> Times:
    """A column of times, with or without dates and zones. Raises BadTime."""
    texts = _from_serials(texts)
    if all(re.fullmatch(r"([01]\d|2[0-4])[0-5]\d", text) for text in texts):
        if all("1900" <= text <= "2100" for text in texts):
            raise BadTime(0, f"{texts[0]!r} could be a year or a time of day; write it {EXAMPLE}")
        texts = [f"{text[:2]}:{text[2:]}" for text in texts]
    parts = _without_ends(_each(texts, _split))
    _require_alike(texts, [part.date for part in parts], "a date")
    _require_alike(texts, [part.zone for part in parts], "a zone or offset from UTC")
    offsets = _each([part.zone for part in parts], offset_hours) if parts[0].zone else None
    clocks = pd.TimedeltaIndex([part.clock for part in parts])
    if not parts[0].date:
        return Times(_past_midnight(clocks), offsets)
    return Times(_dated([part.date for part in parts], clocks), offsets)


def hour_of_day(text: str) -> float:
    """A time of day with no date or zone, in hours: '18:30' and '6:30 pm' are 18.5."""
    date, clock, zone = _split(text.strip())
    if date or zone:
        raise ValueError(f"{text!r} is not a time of day, such as 18:30 or 18.5")
    return clock / timedelta(hours=1)


def clock_text(time_of_day: timedelta) -> str:
    """Such as '07:30', or '24:00' and on."""
    minutes, seconds = divmod(round(time_of_day.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)


def _from_serials(texts: list[str]) -> list[str]:
    """Times in place of Excel's numbers of days, and of seconds since 1970.

    Whole numbers might be seconds of the day, so they are days only if a time follows each.
    """
    if all(re.fullmatch(r"[12]\d{9}(000)?", text) for text in texts):
        return [datetime.fromtimestamp(int(text[:10]), UTC).isoformat() for text in texts]
    found = [one for one in map(SERIAL.fullmatch, texts) if one]
    if len(found) < len(texts) or not any(one[2] or one[3] for one in found):
        return texts
    digits = max(len(one[2] or "") for one in found)
    unit = 1 if digits > 4 else 60  # fewer digits cannot tell seconds apart
    times = []
    for day, fraction, clock in (one.groups("") for one in found):
        start = EXCEL_EPOCH + int(day) * DAY
        if re.fullmatch(r"0[.,]\d+|[01]|\d[.,]\d+[eE]-\d+", clock) and not fraction:
            seconds, clock = round(86400 * float(clock.replace(",", "."))), ""
        else:
            seconds = unit * round(86400 / unit * float(f"0.{fraction}"))
        time = start + timedelta(seconds=seconds)
        times.append(f"{time.date() if clock and not seconds else time} {clock}".strip())
    return times


def _each(texts: list[str], read: Callable[[str], object]) -> list:
    known = {}
    for row, text in enumerate(texts):
        try:
            if text not in known:
                known[text] = read(text)
        except (ValueError, OverflowError) as problem:
            raise BadTime(row, str(problem)) from None
    return [known[text] for text in texts]


def _split(text: str) -> _Parts:
    if len(text) >= 100:
        raise ValueError(f"{text[:30]!r} and all that follows is not a time {EXAMPLE}")
    if not (found := CLOCK.fullmatch(text)):
        if re.fullmatch(r"\d{4}-\d\d|\d{8}(T.*)?|.*\dT\d\d", text):  # the rest of ISO 8601
            with suppress(ValueError):
                return _split(pd.to_datetime(text, format="ISO8601").isoformat())
        if not text or re.fullmatch(r"[+-]?\d*[.,]?\d*", text):
            hint = "; if these are hours, call the column hour" * bool(text)
            raise ValueError(f"{text!r} is not a time {EXAMPLE}{hint}")
        return _Parts(text, timedelta(), "")
    hours, minutes = int(found["h"]), int(found["m"] or 0)
    seconds, date = float((found["s"] or "0").replace(",", ".")), found["date"].strip()
    most = 12 if found["half"] else 24 if date and not minutes else 23 if date else 10**6
    if hours > most or minutes > 59 or seconds >= 60:
        raise ValueError(f"{text!r} is not a time {EXAMPLE}")
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    return _Parts(date, timedelta(0, seconds, 0, 0, minutes, hours), found["zone"].strip().lower())


def _without_ends(parts: list[_Parts]) -> list[_Parts]:
    """In '00:00-00:15', what looks like an offset is the time at which the next row starts."""
    ends = [re.fullmatch(r"(?:[-\N{EN DASH}]|to)\s*(\d\d?):(\d\d)", part.zone) for part in parts]
    is_range = len(parts) > 2 and all(
        end and timedelta(hours=int(end[1]), minutes=int(end[2])) % DAY == following.clock % DAY
        for end, following in zip(ends, parts[1:])
    )
    return [part._replace(zone="") for part in parts] if is_range else parts


def _require_alike(texts: list[str], values: list[str], what: str) -> None:
    for row, value in enumerate(values):
        if bool(value) != bool(values[0]):
            has, lacks = (texts[row], texts[0]) if value else (texts[0], texts[row])
            raise BadTime(row, f"{has!r} has {what}, but {lacks!r} has none; give all or none one")


def offset_hours(zone: str) -> float:
    """How far ahead of UTC a zone is, such as '+02:00' or 'cest'."""
    zone = zone.strip("()[] ")
    if (found := OFFSET.fullmatch(zone)) and int(found[2]) <= 14:
        return float(f"{found[1]}1") * (int(found[2]) + int(found[3] or 0) / 60)
    if zone not in ZONE_HOURS:
        raise ValueError(f"{zone!r} is no known zone; write its offset, such as +02:00")
    return ZONE_HOURS[zone]


def _past_midnight(clocks: pd.TimedeltaIndex) -> pd.TimedeltaIndex:
    """A time starts another day if it then follows the one before by no more than a usual step."""
    gaps = np.diff(clocks.total_seconds())
    usual = gaps[gaps > 0].max() if (gaps > 0).any() else DAY.total_seconds() / 2
    wraps = (gaps < 0) & (gaps + DAY.total_seconds() <= usual)
    return clocks + pd.to_timedelta(np.append(0, wraps.cumsum()), "D")


def _dated(dates: list[str], clocks: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Day first or month first: whichever alone is possible, or in order, or has even steps."""
    readings, faults = [], []
    for read in (lambda text: _date(text, True), lambda text: _date(text, False)):
        try:
            readings.append(pd.DatetimeIndex(_each(dates, read)) + clocks)
        except BadTime as fault:
            faults.append(fault)
        except (pd.errors.OutOfBoundsDatetime, OverflowError) as problem:
            raise BadTime(0, f"a date in this column is centuries away ({problem})") from None
    if not readings:
        raise max(faults, key=lambda fault: fault.row)
    if (late := np.flatnonzero(readings[0].year > 9999)).size:
        raise BadTime(int(late[0]), f"{dates[late[0]]!r} is centuries away")
    if readings[0].equals(readings[-1]):
        return readings[0]
    for fits in (lambda gaps: (gaps > -7200).all(), lambda gaps: (gaps < 86400).all()):
        fitting = [one for one in readings if fits(np.diff((one - one[0]).total_seconds()))]
        if len(fitting) == 1:
            return fitting[0]
    row = int(np.argmax(readings[0] != readings[1]))
    one, other = (f"{times[row]:%d %B}".lstrip("0") for times in readings)
    raise BadTime(row, f"{dates[row]!r} could be {one} or {other}; write dates as 2026-06-21")


def _date(text: str, day_first: bool) -> datetime:
    try:
        if not (found := NUMERIC_DATE.fullmatch(text)):
            return _date_in_words(text)
        first, second, last = map(int, found.group(1, 3, 4))
        if len(found[1]) == 4:
            return datetime(first, second, last)
        year = last + 2000 * (len(found[4]) <= 2)
        day_first |= found[2] == "."
        return datetime(year, second, first) if day_first else datetime(year, first, second)
    except (ValueError, ArithmeticError, Warning):
        raise ValueError(f"{text!r} is not a date or a time {EXAMPLE}") from None


def _date_in_words(text: str) -> datetime:
    """It must have a month's name, and leave nothing to be guessed."""
    defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
    with warnings.catch_warnings(action="error"):  # as of a word that it takes for a zone
        one, other = (parser.parse(text, dayfirst=True, default=day) for day in defaults)
    if one != other or one.tzinfo or not re.search("[a-z]{3}", text, re.IGNORECASE):
        raise ValueError
    return one
