"""What changes from step to step: loads, available generation, prices and source voltages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, raise_faults, unknown
from ..tables.profiles import read_profiles
from .circuit import Array, Circuit

SHARED_COLUMNS = {"load": "load", "generator": "generation"}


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


def schedule_of(circuit: Circuit, profiles: Any, own_columns: Any = ()) -> Schedule:
    """The schedule that profiles give, or a snapshot if they are None.

    A load or generator follows the column that bears its name, else the one in its `profile` cell,
    else `load` or `generation`. Other columns are refused, unless they are the case's own.
    """
    if profiles is None:
        return snapshot(circuit)
    frame = read_profiles(profiles)
    if frame.empty:
        raise InputError("the profiles are empty")
    series = {name.lower(): frame[name].to_numpy() for name in frame.columns}
    schedule, legs = snapshot(circuit, len(frame)), circuit.legs

    known = {"price", *SHARED_COLUMNS.values(), *(name.lower() for name in own_columns)}
    for table in ("loads", "generators"):
        for column in ("name", "profile", "q_profile"):
            known.update(name.lower() for name in circuit.tables[table].columns.get(column, ()))
    faults = [
        unknown("profile", name, known) for name in frame.columns if name.lower() not in known
    ]

    for i, (kind, row) in enumerate(zip(legs.kind, legs.row)):
        if kind not in SHARED_COLUMNS:
            continue
        choices = (row.name.lower(), row.profile.lower(), SHARED_COLUMNS[kind])
        name = next((name for name in choices if name in series), None)
        if name is None:
            if row.profile:
                faults.append(
                    f"{kind} {row.name!r} follows profile {row.profile!r}, which is missing"
                )
            continue
        p = q = series[name]
        if kind == "generator":
            schedule.available[:, i - legs.passive] = p
        elif name == row.profile.lower():
            q = series.get(row.q_profile.lower(), p)
        schedule.power[:, i] = p * legs.power[i].real + 1j * q * legs.power[i].imag
    raise_faults(list(dict.fromkeys(faults)))

    if "price" in series:
        schedule.price[:] = series["price"][:, None]
    start = frame.index.to_numpy()
    gaps = np.diff(start)
    duration = np.append(gaps, gaps[-1] if len(gaps) else 1.0)
    return replace(schedule, timed=True, start=start, duration=duration)
