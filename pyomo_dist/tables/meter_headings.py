"""What the headings of a meter file mean."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..errors import InputError
from . import cells
from .times import ZONE_HOURS

NUMBERED = "(?:id|no|nr|num|number|name|ref|code|serial(?:no|number)?)"
METER = re.compile(
    rf"(?:(?:smart)?meter(?:ing)?(?:point)?|mpan|nmi|ean|esi|lcl|(?:service|usage)point){NUMBERED}?"
)
OWNER = re.compile(rf"(?:load|customer|consumer|account|site|premises?|house(?:hold)?|){NUMBERED}?")
SIDE = "(?:start|begin(?:ning)?|end|from|to|until)(?:ing|ed|s)?(?:at|of)?"
SPAN = "(?:interval|period|reading|read|usage|settlement|local)*"
TIME = re.compile(
    rf"{SPAN}(?P<side>{SIDE})?{SPAN}(?P<kind>datetime|timestamp|tstp|date|day|time)?"
    rf"{SPAN}(?P<later_side>{SIDE})?{SPAN}"
)
ZONE_COLUMN = re.compile(r"(?:time)?zone|tz|(?:utc)?offset")
REGION = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
)
ZONE = re.compile(
    rf"{REGION.pattern}|(?<![a-z])(?:(?:utc|gmt) ?[+-][\d:]+|{'|'.join(ZONE_HOURS)})(?![a-z])",
    re.IGNORECASE,
)
UNIT = re.compile(r"(?:([km])|(?<![a-z]))(w|var)(?:_?(h))?(?![a-z])")
PLAIN_READING = re.compile(  # which is not the name of a profile, as 'pv_kw' may be
    r"(?:[km]?(?:w|var)h?|p|q|hh|(?:re)?active|real|energy|power|usage|consumption|demand|value"
    r"|reading|interval|net|import|export|delivered|received)+"
)
OUTWARD = re.compile(r"export|received|feed_?in|leading|capacitive")
NO_DEMAND = re.compile(r"price|cost|rate(?:_|$)|per_[km]?wh|max|peak|generat|produc|cumul|register")
KILO = {"": 1e-3, "k": 1.0, "m": 1e3}
INTERVAL_HEADINGS = [  # that tell a sheet of readings from a workbook's others
    name.format(side)
    for name in ("interval_{}", "{}_time", "period_{}")
    for side in ("start", "end")
]
LONGEST = 80  # characters


@dataclass(frozen=True)
class Channel:
    """A column of readings."""

    quantity: str  # load_kw or load_kvar
    is_energy: bool
    factor: float  # to kW, kvar, kWh or kvarh that are drawn


@dataclass(frozen=True)
class Layout:
    """The headings of a meter file, by what they hold."""

    meter: str
    stamp: list[str]  # a time, or a date and a time
    is_end: bool  # whether that is an interval's end
    end: str  # the end, where the start is given too
    zone_column: str
    zone: str  # as a heading states it
    channels: dict[str, Channel]
    unused: list[str]

    @property
    def keys(self) -> list[str]:
        """The columns that place a reading."""
        return [self.meter, *self.stamp, *filter(None, [self.end, self.zone_column])]


def _squashed(heading: str) -> str:
    return cells.header(heading[:LONGEST]).replace("_", "")


def names_meters(heading: str) -> bool:
    """Whether a heading is such as 'Meter ID'."""
    return bool(METER.fullmatch(_squashed(heading)))


def time_role(heading: str) -> tuple[str, str] | None:
    """Whether a column has the 'start', the 'end' or neither, and a 'date' or a 'time'."""
    found = TIME.fullmatch(_squashed(ZONE.sub("", heading[:LONGEST])))
    if not found or not any(found.groups()):
        return None
    side = found["side"] or found["later_side"] or ""
    side = side and ("end" if side.startswith(("end", "to", "until")) else "start")
    return side, "date" if found["kind"] in ("date", "day") else "time"


def channel_of(heading: str) -> Channel | None:
    """The readings that a heading such as 'Export (kWh)' stands for."""
    name = cells.header(heading)
    if ":" in heading or NO_DEMAND.search(name) or not (found := UNIT.search(name)):
        return None
    sign = -1 if OUTWARD.search(name) else 1
    return Channel(f"load_k{found[2]}", bool(found[3]), sign * KILO[found[1] or ""])


def layout_of(file: str, headings: Iterable[str], numeric: Iterable[str]) -> Layout | None:
    """The layout, if these are the headings of a meter file.

    The `numeric` ones start with a number, so that a column `load` among them holds factors.
    """
    headings, numeric = list(headings), set(numeric)
    channels = {heading: one for heading in headings if (one := channel_of(heading))}
    is_plain = all(PLAIN_READING.fullmatch(_squashed(heading)) for heading in channels)
    meters = list(filter(names_meters, headings)) or [
        heading
        for heading in headings
        if is_plain
        and OWNER.fullmatch(name := _squashed(heading) or "?")
        and (heading not in numeric or re.search(f"{NUMBERED}$", name))
    ]
    if not (meters and channels):
        return None
    by_role: dict[tuple[str, str] | None, str] = {}
    for heading in sorted(headings, key=lambda heading: not ZONE.search(heading)):
        by_role.setdefault(time_role(heading), heading)
    sides = [(side, kind) for kind in ("time", "date") for side in ("start", "end", "")]
    if not (role := next((x for x in sides if x in by_role), None)):
        return None
    date = by_role.get((role[0], "date")) or by_role.get(("", "date"), "")
    stamp = list(dict.fromkeys(filter(None, [date, by_role[role]])))
    end = by_role.get(("end", "time"), "") * (role == ("start", "time"))
    zone_column = next((one for one in headings if ZONE_COLUMN.fullmatch(_squashed(one))), "")
    zone = ZONE.search(" ".join(stamp))
    channels = _one_of_each(file, channels)
    used = {meters[0], *stamp, end, by_role.get(("end", "date")), zone_column, *channels}
    unused = [heading for heading in headings if heading not in used]
    is_end = role[0] == "end"
    return Layout(
        meters[0], stamp, is_end, end, zone_column, zone[0] if zone else "", channels, unused
    )


def _one_of_each(file: str, channels: dict[str, Channel]) -> dict[str, Channel]:
    """Energy is taken before power, which a meter may give as the interval's peak."""
    with_energy = {one.quantity for one in channels.values() if one.is_energy}
    kept = {
        heading: one
        for heading, one in channels.items()
        if one.is_energy or one.quantity not in with_energy
    }
    seen: dict[tuple[str, bool], str] = {}
    for heading, one in kept.items():
        if (other := seen.setdefault((one.quantity, one.factor > 0), heading)) != heading:
            raise InputError(f"{file}: both {other} and {heading} could be the readings; keep one")
    if not any(one.quantity == "load_kw" for one in kept.values()):
        raise InputError(f"{file} has meters, but no column of kWh or kW")
    return kept
