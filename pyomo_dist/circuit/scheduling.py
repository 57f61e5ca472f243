"""From profiles to a schedule."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError, raise_faults, unknown
from ..tables import cells
from ..tables.clock import times_of
from ..tables.meters import for_loads
from ..tables.profiles import (
    PRICE_COLUMNS,
    VALUE_COLUMNS,
    ProfilesLike,
    read_profiles,
    remarks_of,
    value_column,
)
from ..tables.validation import Tables
from .circuit import BASE_KVA, Array, Circuit
from .laws import is_dispatchable_load, real_range
from .schedule import Schedule, cut_off_shares, snapshot
from .sessions import clock_change_factors, presence, session_hours

SHARED_COLUMNS = {"load": "load", "generator": "generation"}
Followed = dict[str, dict[str, tuple[str, str]]]


def followed_columns(
    tables: Tables, profiles: pd.DataFrame, own_columns: Iterable[str]
) -> Followed:
    """For each load and generator that follows factors, the columns for its P and its Q.

    It follows the column that bears its name, else the one in its `profile` cell, else `load` or
    `generation`. Other columns are refused, unless they are prices, the values of one element,
    `opendss_hour`, or the case's own.
    """
    spelt = {name.lower(): name for name in profiles}
    known = {*PRICE_COLUMNS, "opendss_hour", *SHARED_COLUMNS.values(), *map(str.lower, own_columns)}
    known |= {
        f"{quantity}:{name.lower()}"
        for quantity, kinds in VALUE_COLUMNS.items()
        if any(":" in column for column in spelt)
        for kind in kinds
        for name in tables[kind].columns["name"]
    }
    followed: Followed = {kind: {} for kind in SHARED_COLUMNS}
    faults = []
    for kind, shared in SHARED_COLUMNS.items():
        for row in tables[f"{kind}s"].rows:
            own, p, q = row.name.lower(), row.profile.lower(), row.q_profile.lower()
            known.update((own, p, q))
            usual = "load" if kind == "generator" and is_dispatchable_load(row) else shared
            name = next((name for name in (own, p, usual) if name in spelt), None)
            if name is not None:
                followed[kind][row.name] = (
                    spelt[name],
                    spelt[q if name == p and q in spelt else name],
                )
            elif p and f"{kind}_kw:{own}" not in spelt:  # values replace a shape
                faults.append(
                    f"{kind} {row.name!r} follows profile {row.profile!r}, which is missing"
                )
    faults += [
        f"the profiles' column {name} has no numbers"
        for name in remarks_of(profiles.head(0))
        if name.lower() in known or value_column(name)
    ]
    raise_faults(
        [
            unknown("profile", spelt[name], sorted(known - {""}))
            for name in spelt
            if name not in known
        ]
        + faults
    )
    return followed


def schedule_of(
    circuit: Circuit, profiles: ProfilesLike | None, own_columns: Iterable[str] = ()
) -> Schedule:
    """The schedule that profiles give, or a snapshot if they are None."""
    if profiles is None:
        return snapshot(circuit)
    frame = for_loads(read_profiles(profiles), circuit.tables["loads"].columns["name"])
    followed = followed_columns(circuit.tables, frame, own_columns)
    if frame.empty:
        raise InputError("the profiles need rows, and a column of values such as load or price")
    schedule, legs = snapshot(circuit, len(frame)), circuit.legs
    series = dict(zip(frame.columns, frame.to_numpy().T))
    available = np.ones_like(schedule.p_max)
    for i, (kind, row) in enumerate(zip(legs.kind, legs.row)):
        if row.name in followed.get(kind, ()):
            p, q = (series[name] for name in followed[kind][row.name])
            schedule.power[:, i] = p * legs.power[i].real + 1j * q * legs.power[i].imag
            if kind == "generator":
                available[:, i - legs.passive] = p
    schedule = schedule.with_available(available)
    _put_values(schedule, circuit, frame)
    series = {name.lower(): values for name, values in series.items()}
    _put_prices(schedule, circuit, series)
    start = frame.index.to_numpy()
    gaps = np.diff(start)
    duration = np.append(gaps, gaps[-1] if len(gaps) else 1.0)
    schedule = replace(schedule, timed=True, start=start, duration=duration, times=times_of(frame))
    schedule = replace(schedule, opendss_hour=series.get("opendss_hour"))
    _put_sessions(schedule, circuit)
    return replace(schedule, shed=_unserved(schedule, circuit, frame, followed))


def _put_prices(schedule: Schedule, circuit: Circuit, series: dict[str, Array]) -> None:
    """A source with no export price of its own earns what it charges."""
    if "price" in series:
        schedule.price[:] = series["price"][:, None]
        is_blank = np.isnan(circuit.tables["sources"].columns["export_price_per_kwh"])
        schedule.export_price[:, is_blank] = series["price"][:, None]
    if "export_price" in series:
        schedule.export_price[:] = series["export_price"][:, None]


def _put_sessions(schedule: Schedule, circuit: Circuit) -> None:
    """Spread each flexible load's energy evenly over its sessions.

    Within a day or less, all its steps are one session, so that the day's end meets its start.
    """
    legs, elements = circuit.legs, circuit.legs.elements("flexible_load")
    if not elements:
        return
    clock, duration = schedule.clock, schedule.duration
    is_one_day = min(duration.sum(), clock[-1] + duration[-1] - clock[0]) <= 24 + 1e-9
    for number, row in enumerate(circuit.tables["flexible_loads"].rows):
        if members := elements.get(row.name):
            share, session = presence(row, clock, duration)
            units = np.array(members) - legs.passive
            schedule.p_min[np.ix_(share == 0, units)] = 0
            schedule.p_min[:, units] *= share[:, None]
            if not is_one_day:
                schedule.session[:, number] = session
                share = share * clock_change_factors(row, clock, duration)
            elif share.any():
                share = share * session_hours(row) / (share @ duration)
            schedule.power[:, members] *= share[:, None]


def _put_values(schedule: Schedule, circuit: Circuit, frame: pd.DataFrame) -> None:
    """Put columns such as 'load_kw:mill' into the schedule, in place of what factors gave."""
    legs = circuit.legs
    given = {key: frame[name].to_numpy() for name in frame if (key := value_column(name))}
    for i, row in enumerate(circuit.tables["sources"].rows):
        if (vm := given.get(("source_vm_pu", row.name.lower()))) is not None:
            schedule.source_scale[:, i] = vm / np.mean(cells.rows(row.vm_pu))
    for i, (kind, row) in enumerate(zip(legs.kind, legs.row) if given else ()):
        if kind in ("capacitor", "flexible_load"):
            continue
        prefix, sign = ("load", 1) if kind == "load" else ("generator", -1)
        name, per_leg = row.name.lower(), 1 / BASE_KVA / legs.count[i]
        kw, kvar = (given.get((f"{prefix}_{unit}", name)) for unit in ("kw", "kvar"))
        if kw is not None:
            schedule.power.real[:, i] = sign * per_leg * kw
        if kvar is not None:
            schedule.power.imag[:, i] = sign * per_leg * kvar
        if kind == "generator" and (most := given.get(("available_kw", name), kw)) is not None:
            low, high = real_range(row)
            least = most if low == high else np.minimum(low, most)
            schedule.p_min[:, i - legs.passive] = per_leg * least
            schedule.p_max[:, i - legs.passive] = per_leg * most


def _unserved(
    schedule: Schedule, circuit: Circuit, frame: pd.DataFrame, followed: Followed
) -> Array:
    """What the loads that are cut off would draw at each step."""
    shares, rows = cut_off_shares(circuit), circuit.tables["loads"].rows
    given = {value_column(name): name for name in frame}
    shed = schedule.shed.copy() if shares.any() else schedule.shed
    for i in np.flatnonzero(shares).tolist():
        if column := given.get(("load_kw", rows[i].name.lower())):
            shed[:, i] = shares[i] * frame[column].clip(0) / BASE_KVA
        elif columns := followed["load"].get(rows[i].name):
            shed[:, i] = shares[i] * (rows[i].p_kw * frame[columns[0]]).clip(0) / BASE_KVA
    return shed
