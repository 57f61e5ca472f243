"""Operating envelopes: the export and import that can be promised to each customer."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import isnan
from typing import Any

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, Array, Legs
from ..circuit.laws import real_range
from ..circuit.limits import COLUMNS, TOLERANCE
from ..circuit.schedule import Schedule
from ..errors import InputError, NotConverged, some, unknown, warn
from ..modelling.from_options import make_problem
from ..modelling.registry import EXACT
from ..network.network import Network
from ..options import STUDY_OPTIONS, read_options
from ..progress import counted
from .corners import Box, Tried
from .fairness import FAIRNESS
from .frames import EnvelopeCheck, Envelopes
from .meter import Band, Meter, warn_of_nameplates


def envelopes(
    net: Network, fairness: str = "equal", *, robust: bool = True, **options: Any
) -> Envelopes:
    """For each generator, storage unit and flexible load: the kW that it may export and import.

    No limit is above the unit's own size. Reactive powers stay at their set points, or on their
    curves. A limit that is broken with every unit idle may not get worse.

    Args:
        fairness: 'equal' kW, 'proportional' to size, or the most in 'total'.
        robust: hold whatever each unit does within its limits. If False, only all at their export
            limits, and all at their import limits, must hold; the check shows what that risks.
        options: `v_min`, `v_max`, `vn_max`, `ratings` and `unbalance_max_pct`, as for `solve`;
            and `profiles`, for envelopes at each step.

    Returns:
        A DataFrame of name, export_kw and import_kw, and with profiles, step. It has a `check`.
    """
    if str(fairness) not in FAIRNESS:
        raise InputError(unknown("fairness", fairness, FAIRNESS))
    if not isinstance(robust, bool | np.bool_):
        raise InputError(f"robust must be True or False, not {robust!r}")
    problem = make_problem(
        net, EXACT, replace(read_options(options, STUDY_OPTIONS), objective=None)
    )
    schedule, legs = problem.schedule, problem.circuit.legs
    units = legs.elements("generator", "storage", "flexible_load")
    sizes = _sizes(legs, units)
    if not sizes.any():
        raise InputError("envelopes need generators, storage or flexible loads, with a p_max_kw")
    warn_of_nameplates(problem.limits, problem.options.ratings)
    if free := [
        name for name, own in units.items() if len(own) > 1 and not legs.row[own[0]].equal_phases
    ]:
        warn(
            "an envelope holds only while a unit's phases share its power equally, and those of "
            f"{some(free, 3)} need not"
        )
    meter, count = Meter(problem.limits), 0
    boxes: list[Array] = []
    margins: list[tuple[Any, ...]] = []
    share = partial(FAIRNESS[fairness], sizes=sizes)
    watched: set[tuple[bytes, int]] = set()
    is_decided = np.zeros((1, len(legs)), bool)
    for members, size in zip(units.values(), sizes.reshape(2, -1).max(axis=0)):
        is_decided[0, members] = size > 0

    def band_from(idle: Array) -> Band:
        return meter.bands_from(idle, is_decided)[0]

    for step in counted("step", range(len(schedule))):
        try:
            search = Box(
                partial(_read, meter, schedule, step, list(units.values())), band_from, sizes
            )
            search.watched = watched
            box, tried = search.search(share, robust, boxes[-1] if boxes else None)
        except NotConverged as error:
            raise NotConverged(schedule.when(step) + str(error)) from None
        boxes.append(box)
        watched, count = search.strained(tried) if robust else set(), count + len(tried.corners)
        margins += _margins(meter, tried, step, list(units))
    table = _table(list(units), np.array(boxes), schedule)
    table.network, table.check = problem.network, _check(margins, count, schedule.timed)
    return table


def _sizes(legs: Legs, units: dict[str, list[int]]) -> Array:
    """The most MW that each can export, and then the most that each can import."""
    rows = [legs.row[members[0]] for members in units.values()]
    ranges = np.reshape([real_range(row) for row in rows], (-1, 2))
    kva = [np.inf if isnan(row.kva) else row.kva for row in rows]
    return np.append(ranges[:, 1].clip(0, kva), (-ranges[:, 0]).clip(0, kva)) / BASE_KVA + 0.0


def _read(
    meter: Meter, schedule: Schedule, step: int, units: list[list[int]], outputs: Array
) -> Array:
    power = np.tile(schedule.power[step], (len(outputs), 1))
    for members, output in zip(units, outputs.T):
        power.real[:, members] = -output[:, None] / len(members)
    return meter.read(power, schedule.source_scale[step])


def _margins(meter: Meter, tried: Tried, step: int, names: list[str]) -> Iterator[tuple[Any, ...]]:
    """The quantities that are broken, or else the nearest, each at its worst corner."""
    excess = meter.band.excess(tried.readings)
    for corner in tried.corners[np.isnan(excess[:, 0])][:1]:
        yield np.inf, step, "voltage collapse", "", "", *[np.nan] * 3, "", _exporters(corner, names)
    excess = np.nan_to_num(excess, nan=-np.inf)
    worst = excess.max(axis=0)
    for k in np.union1d(np.flatnonzero(worst > TOLERANCE), worst.argmax()).tolist():
        i = excess[:, k].argmax()
        reading, band = tried.readings[i, k], meter.band
        is_low = band.low[k] - abs(reading) > abs(reading) - band.high[k]
        yield (
            worst[k],
            step,
            *meter.violation(k, reading, is_low),
            _exporters(tried.corners[i], names),
        )


def _exporters(corner: Array, names: list[str]) -> tuple[str, ...]:
    return tuple(name for name, exports in zip(names, corner) if exports)


def _check(margins: list[tuple[Any, ...]], count: int, timed: bool) -> EnvelopeCheck:
    margins.sort(key=lambda row: -row[0])
    table = pd.DataFrame([row[1:-1] for row in margins], columns=COLUMNS).iloc[
        :, 0 if timed else 1 :
    ]
    broken = sum(row[0] > TOLERANCE for row in margins)
    return EnvelopeCheck(
        count, float(-margins[0][0]), table.head(1), margins[0][-1], table.head(broken)
    )


def _table(names: list[str], boxes: Array, schedule: Schedule) -> Envelopes:
    exports, imports = (BASE_KVA * part.ravel() for part in np.split(boxes, 2, axis=1))
    table = Envelopes({"name": names * len(boxes), "export_kw": exports, "import_kw": imports})
    if schedule.timed:
        steps = np.repeat(np.arange(len(boxes)), len(names))
        table.insert(0, "step", steps)
        table["hour"] = schedule.start[steps]
        if schedule.times is not None:
            table["time"] = schedule.times.take(steps)
    return table
