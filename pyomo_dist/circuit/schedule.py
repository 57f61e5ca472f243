"""What changes from step to step: loads, available generation, prices and source voltages."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, raise_faults, unknown
from ..tables.profiles import read_profiles
from ..tables.validation import Tables
from .circuit import Array, Circuit

SHARED_COLUMNS = {"load": "load", "generator": "generation"}
Followed = dict[str, dict[str, tuple[str, str]]]


@dataclass(frozen=True)
class Schedule:
    """Arrays with one row for each step. A snapshot is one step of one hour."""

    timed: bool  # whether the steps came from profiles
    start: Array  # hours
    duration: Array  # hours
    power: Array  # what each leg consumes at rated voltage, or at its set point
    available: Array  # for each generating leg, the factor on its real-power limits
    price: Array  # for each source, per kWh
    source_scale: Array  # for each source, the factor on its voltage
    taps: dict[str, Array]  # of the regulators that are moved from their tables' taps

    def __len__(self) -> int:
        return len(self.start)

    def emf(self, circuit: Circuit, step: int) -> Array:
        """The circuit's E at one step."""
        emf = circuit.emf.copy()
        emf[circuit.source_links] *= self.source_scale[step, circuit.source_of]
        return emf

    def at(self, step: int) -> "Schedule":
        """One step alone."""
        arrays: dict[str, Any] = {
            name: value[[step]]
            for name, value in vars(self).items()
            if name not in ("timed", "taps")
        }
        return replace(self, **arrays, taps={name: tap[[step]] for name, tap in self.taps.items()})


def snapshot(circuit: Circuit, steps: int = 1) -> Schedule:
    """Everything as the tables give it."""
    legs, prices = circuit.legs, circuit.tables["sources"].columns["cost_per_kwh"]
    return Schedule(
        timed=False,
        start=np.arange(steps, dtype=float),
        duration=np.ones(steps),
        power=np.tile(legs.power, (steps, 1)),
        available=np.ones((steps, len(legs) - legs.passive)),
        price=np.tile(prices, (steps, 1)),
        source_scale=np.ones((steps, len(prices))),
        taps={},
    )


def followed_columns(
    tables: Tables, columns: Iterable[str], own_columns: Iterable[str]
) -> Followed:
    """For each load and generator that follows profiles, the columns for its P and its Q.

    It follows the column that bears its name, else the one in its `profile` cell, else `load` or
    `generation`. Other columns are refused, unless they are `price` or the case's own.
    """
    spelt = {name.lower(): name for name in columns}
    known = {"price", *SHARED_COLUMNS.values(), *map(str.lower, own_columns)}
    followed: Followed = {kind: {} for kind in SHARED_COLUMNS}
    faults = []
    for kind, shared in SHARED_COLUMNS.items():
        for row in tables[f"{kind}s"].rows:
            own, p, q = (
                getattr(row, cell, "").lower() for cell in ("name", "profile", "q_profile")
            )
            known.update((own, p, q))
            name = next((name for name in (own, p, shared) if name in spelt), None)
            if name is not None:
                followed[kind][row.name] = (
                    spelt[name],
                    spelt[q if name == p and q in spelt else name],
                )
            elif p:
                faults.append(
                    f"{kind} {row.name!r} follows profile {row.profile!r}, which is missing"
                )
    raise_faults(
        [
            unknown("profile", spelt[name], sorted(known - {""}))
            for name in spelt
            if name not in known
        ]
        + faults
    )
    return followed


def schedule_of(circuit: Circuit, profiles: Any, own_columns: Iterable[str] = ()) -> Schedule:
    """The schedule that profiles give, or a snapshot if they are None."""
    if profiles is None:
        return snapshot(circuit)
    frame = read_profiles(profiles)
    if frame.empty:
        raise InputError("the profiles need rows, and a column of values such as load or price")
    schedule, legs = snapshot(circuit, len(frame)), circuit.legs
    followed = followed_columns(circuit.tables, frame.columns, own_columns)
    series = {name: column.to_numpy() for name, column in frame.items()}
    for i, (kind, row) in enumerate(zip(legs.kind, legs.row)):
        if row.name in followed.get(kind, ()):
            p, q = (series[name] for name in followed[kind][row.name])
            schedule.power[:, i] = p * legs.power[i].real + 1j * q * legs.power[i].imag
            if kind == "generator":
                schedule.available[:, i - legs.passive] = p
    for name in (name for name in series if name.lower() == "price"):
        schedule.price[:] = series[name][:, None]
    start = frame.index.to_numpy()
    gaps = np.diff(start)
    duration = np.append(gaps, gaps[-1] if len(gaps) else 1.0)
    return replace(schedule, timed=True, start=start, duration=duration)
