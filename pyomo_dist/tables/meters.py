"""Meter readings, a row for each meter and time, as profiles of each load's kW and kvar."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import MOST_FAULTS_SHOWN, InputError, raise_faults, some, warn
from . import cells
from .clock import Anchors
from .meter_files import Coded, Codes, Floats, Readings
from .meter_times import HOUR, Stamps, stamps_of, stated_length, step_of
from .sheets import unescaped

LONGEST_GAP = 2 * HOUR  # that is filled
MAX_PLACES = 50_000_000  # meters times steps, beyond twice the readings
BLOCK_ROWS = 2**15  # placed at once, so that the work stays in the processor's cache
SAMPLE_STRIDE = 61  # rows; so few mostly show that every meter has some
REGISTER_STEPS = 24  # so many readings that never fall may be a running total


def meter_key(name: str) -> str:
    """A meter's name, less what spreadsheets change: its case, its accents' form and a '.0'."""
    return re.sub(r"^(\d+)\.0+$", r"\1", unicodedata.normalize("NFC", name).lower())


def meter_profiles(readings: Readings) -> pd.DataFrame:
    """Checked profiles, with a column such as 'load_kw:mill' for each meter and quantity."""
    if readings.layout.unused:
        warn(f"{readings.file}: these columns are not used: {some(readings.layout.unused)}")
    grid = _Grid(readings)
    totals: dict[str, tuple[Floats, Codes]] = {}  # by quantity, with the meters that have it
    for heading, channel in readings.layout.channels.items():
        power, has_any = grid.powers(heading)
        if other := totals.get(channel.quantity):
            power, has_any = np.add(power, other[0], out=power), has_any | other[1]
        totals[channel.quantity] = power, has_any
    grid.faults += [
        f"{readings.file}: meter {name!r} has only blanks for its kWh or kW"
        for name in grid.names[~totals["load_kw"][1]]
    ]
    raise_faults(grid.faults)
    grid.warn()
    hours = pd.Index(np.arange(grid.steps) * grid.step / HOUR, name="hour")
    frames = [
        pd.DataFrame(
            (power if has_any.all() else power[has_any]).T,
            hours,
            [f"{quantity}:{name}" for name in grid.names[has_any]],
            copy=False,
        )
        for quantity, (power, has_any) in totals.items()
    ]
    profiles = frames[0] if len(frames) == 1 else pd.concat(frames, axis=1)
    profiles.attrs["times"] = _anchors(grid.stamps, grid.starts)
    profiles.attrs["meters"] = readings.file
    return profiles


def for_loads(profiles: pd.DataFrame, loads: list[str]) -> pd.DataFrame:
    """Checked profiles, with any meters under their loads' names. Those with no load are listed."""
    if not (file := profiles.attrs.get("meters")):
        return profiles
    meters = {
        column: column.partition(":")[2] for column in profiles if column.startswith("load_k")
    }
    names = {load.lower(): load for load in loads}
    exact = set(names) & set(map(str.lower, meters.values()))
    others = [load for load in loads if load.lower() not in exact]
    spare = [meter for meter in set(meters.values()) if meter.lower() not in exact]
    counts = [Counter(map(_loose_key, group)) for group in (others, spare)]
    by_key = {_loose_key(load): load for load in others}
    for meter in spare:
        if all(count[_loose_key(meter)] == 1 for count in counts):
            names[meter.lower()] = by_key[_loose_key(meter)]
    strays = {column: meter for column, meter in meters.items() if meter.lower() not in names}
    listed = some(dict.fromkeys(strays.values()), MOST_FAULTS_SHOWN)
    if strays and len(strays) == len(meters):
        raise InputError(f"{file}: no meter has a load's name, such as {some(loads, 3)}: {listed}")
    if strays:
        warn(f"{file}: these meters match no load, and are left out: {listed}")
    spelt = {
        column: column.removesuffix(meter) + names[meter.lower()]
        for column, meter in meters.items()
        if column not in strays
    }
    return profiles.drop(columns=list(strays)).rename(columns=spelt)


def _loose_key(name: str) -> str:
    """A spreadsheet also drops the zeros at the start of a number."""
    return re.sub(r"^0+(?=\d+$)", "", meter_key(name))


def _meters(readings: Readings) -> Coded:
    """The meters that have rows, each under its first spelling."""
    given = readings.keys[readings.layout.meter]
    if not len(given.codes):
        raise InputError(f"{readings.file} has no readings")
    is_used = np.zeros(len(given.values), bool)
    is_used[given.codes[::SAMPLE_STRIDE]] = True
    if not is_used.all():
        is_used[given.codes] = True
    names = [
        "" if cells.is_blank(name) else unescaped(cells.text(name).strip('"'))
        for name in given.values[is_used]
    ]
    if "" in names:
        raise InputError(f"{readings.file}: a reading has no {readings.layout.meter}")
    places = pd.factorize(np.array(list(map(meter_key, names)), object))[0]
    spelt = pd.Index(names, dtype=object)[np.unique(places, return_index=True)[1]]
    if len(spelt) == len(given.values):
        return Coded(given.codes, spelt)
    return Coded(places.astype(np.int32)[is_used.cumsum() - 1][given.codes], spelt)


class _Grid:
    """Each reading's place among meters and steps, and what is found on filling those."""

    def __init__(self, readings: Readings) -> None:
        self._readings, self._file = readings, readings.file
        self._meters = _meters(readings)
        self.names, self.stamps = self._meters.values, stamps_of(readings, self._meters)
        self.faults: list[str] = []
        self._filled: dict[str, None] = {}
        self._spread: dict[str, None] = {}
        self._first, self.step = int(self.stamps.instants.min()), self._step()
        self._slots = (self.stamps.instants - self._first) // self.step
        self.steps = int(self._slots.max()) + 1
        self._require_room()
        self.starts = self._first + self.step * (np.arange(self.steps) - readings.layout.is_end)

    def _about(self, instant: int) -> str:
        """The start of a message about the first reading at an instant."""
        row = np.argmax((self.stamps.instants == instant)[self.stamps.codes])
        name = self.names[self._meters.codes[row]]
        return f"{self._file}: meter {name!r} has a reading at {self.stamps.time(instant)}"

    def _step(self) -> int:
        instants, stated = self.stamps.instants, stated_length(self._readings)
        if not (step := step_of(instants) or stated):
            raise InputError(f"{self._file} has one time only, so the interval's length is unknown")
        if 0 < stated < step - 60:  # an end may be written as the interval's last minute
            raise InputError(
                f"{self._file}: its readings last {stated / 60:g} minutes, but start "
                f"{step / 60:g} minutes apart"
            )
        phases, counts = np.unique(instants % step, return_counts=True)
        if len(phases) > 1:
            stray = instants[instants % step != phases[counts.argmax()]].min()
            raise InputError(f"{self._about(stray)}, between the steps of {step / 60:g} minutes")
        return step

    def _require_room(self) -> None:
        """Refuse, before any room is taken, a file that is mostly gaps."""
        instants = np.unique(self.stamps.instants)
        gaps = np.diff(instants, append=instants[-1])
        if gaps[i := gaps.argmax()] > self.step + LONGEST_GAP:
            until = self.stamps.time(instants[i + 1])
            raise InputError(
                f"{self._about(instants[i])}, and then a gap: no meter has another until {until}"
            )
        if len(self.names) * self.steps > MAX_PLACES + 2 * len(self.stamps.codes):
            counts = np.bincount(self._meters.codes)
            raise InputError(
                f"{self._file} is mostly gaps: meter {self.names[counts.argmin()]!r} has readings "
                f"for {counts.min():,} of the {self.steps:,} steps from {self._time(0)}"
            )

    def _time(self, slot: int) -> pd.Timestamp:
        """A step, as the file stamps it."""
        return self.stamps.time(self._first + slot * self.step)

    def powers(self, heading: str) -> tuple[Floats, Codes]:
        """A column in kW or kvar, by meter and step, and whether each meter has any of it."""
        channel, grid = self._readings.layout.channels[heading], self._placed(heading)
        if channel.is_energy and self.steps >= REGISTER_STEPS and all(map(_is_total, grid)):
            warn(
                f"{self._file}: column {heading} only rises, but is read as each interval's "
                "energy; if it is a register's running total, give its differences"
            )
        has_any = np.ones(len(grid), bool)
        for meter in np.flatnonzero(~np.isfinite(grid.sum(axis=1))).tolist():
            row = grid[meter]
            if np.isnan(row).all():
                row[:], has_any[meter] = 0, False
            else:
                self._complete(row, self.names[meter], heading)
        grid *= channel.factor * (HOUR / self.step if channel.is_energy else 1)
        return grid, has_any

    def _placed(self, heading: str) -> Floats:
        grid, count = np.full(len(self.names) * self.steps, np.nan), 0
        for places, values in self._blocks(heading):
            grid[places] = values
            count += len(places)
        if len(grid) - np.count_nonzero(np.isnan(grid)) < count:
            differing = [places[grid[places] != values] for places, values in self._blocks(heading)]
            what = f"two readings of {heading} that disagree"
            self.faults += self._each(np.concatenate(differing), what)
        return grid.reshape(-1, self.steps)

    def _blocks(self, heading: str) -> Iterator[tuple[Codes, Floats]]:
        """The places and the values of a column's readings that are not blank."""
        column = self._readings.values[heading]
        for start in range(0, len(column), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            places, values = self._slots.take(self.stamps.codes[rows]), column[rows]
            places += np.multiply(self._meters.codes[rows], self.steps, dtype=np.int64)
            if not np.isfinite(values).all():
                raise_faults(self._each(places[np.isinf(values)], f"an infinite {heading}"))
                places, values = places[~np.isnan(values)], values[~np.isnan(values)]
            yield places, values

    def _each(self, places: Codes, what: str) -> list[str]:
        """A fault for each meter, at the first of its places."""
        meters, slots = np.divmod(np.unique(places), self.steps)
        firsts = np.unique(meters, return_index=True)[1]
        return [
            f"{self._file}: meter {self.names[meters[i]]!r} has {what} at {self._time(slots[i])}"
            for i in firsts
        ]

    def _complete(self, row: Floats, name: str, heading: str) -> None:
        """Spread a slower meter's readings over their steps, and fill short gaps, in place."""
        layout, slots = self._readings.layout, np.flatnonzero(~np.isnan(row))
        apart = np.diff(slots)
        length = int(np.gcd.reduce(apart)) if len(apart) else 1
        if length > 1 and length in apart and (len(slots) > 2 or 2 * length == self.steps):
            self._spread[f"{name} ({length * self.step / 60:g} minutes)"] = None
            values = row[slots] / (length if layout.channels[heading].is_energy else 1)
            covered = slots[:, None] + np.arange(length) - (length - 1) * layout.is_end
            row[covered.clip(0, self.steps - 1)] = values[:, None]
        else:
            evenly = np.flatnonzero((apart[1:] == apart[:-1]) & (apart[1:] > 1))
            if len(evenly) > max(1, np.count_nonzero(apart > 1) / 2):
                self.faults.append(
                    f"{self._file}: meter {name!r} is read at another interval from "
                    f"{self._time(slots[evenly[0]])}; give each meter one interval"
                )
                return
        self._fill(row, name, heading)

    def _fill(self, row: Floats, name: str, heading: str) -> None:
        is_missing = np.isnan(row)
        starts, stops = np.flatnonzero(np.diff(is_missing, prepend=0, append=0)).reshape(-1, 2).T
        seconds = (stops - starts) * self.step
        if (long := np.flatnonzero(seconds > LONGEST_GAP)).size:
            self.faults.append(
                f"{self._file}: meter {name!r} has a gap of {seconds[long[0]] / HOUR:g} h in "
                f"{heading} from {self._time(starts[long[0]])}; only gaps of up to "
                f"{LONGEST_GAP / HOUR:g} h are filled"
            )
        elif is_missing.mean() > 0.5:
            self.faults.append(
                f"{self._file}: meter {name!r} has gaps for most of its {heading}, the first at "
                f"{self._time(starts[0])}"
            )
        elif len(starts):
            more = f" and at {len(starts) - 1} later times" * (len(starts) > 1)
            self._filled[f"{name} at {self._time(starts[0])}{more}"] = None
            given = np.flatnonzero(~is_missing)
            row[is_missing] = np.interp(np.flatnonzero(is_missing), given, row[given])

    def warn(self) -> None:
        """Name the meters whose values are not all as they were read."""
        if self._filled:
            warn(f"{self._file}: gaps are filled by interpolation, for {some(self._filled, 20)}")
        if self._spread:
            warn(
                f"{self._file}: these meters are read less often than every {self.step / 60:g} "
                f"minutes, and draw evenly in between: {some(self._spread, 20)}"
            )


def _is_total(row: Floats) -> bool:
    """Whether energy never falls, and mostly rises, as on a register."""
    given = row[~np.isnan(row)]
    rises = np.diff(given)
    return len(given) > 1 and bool((rises >= 0).all() and np.count_nonzero(rises) > len(rises) / 2)


def _anchors(stamps: Stamps, starts: Codes) -> Anchors:
    """The hour, time and zone at which each run of one offset from UTC starts."""
    runs = np.zeros(1, int)
    if stamps.ahead is not None and not stamps.zone:
        instants, firsts = np.unique(stamps.instants, return_index=True)
        ahead = stamps.ahead[firsts][np.searchsorted(instants, starts)]
        runs = np.flatnonzero(np.diff(ahead, prepend=np.nan))
    return [
        (float(starts[i] - starts[0]) / HOUR, stamps.time(starts[i]).isoformat(), stamps.zone)
        for i in runs
    ]
