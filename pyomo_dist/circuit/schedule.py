"""What changes from step to step: loads, available generation, prices and source voltages."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..tables.table import Row
from .circuit import BASE_KVA, Array, Circuit, Legs
from .laws import real_range


@dataclass(frozen=True)
class Schedule:
    """Arrays with one row for each step. A snapshot is one step of one hour."""

    timed: bool  # whether the steps came from profiles
    start: Array  # hours
    duration: Array  # hours
    power: Array  # what each leg consumes at rated voltage, or at its set point
    p_min: Array  # for each generating leg, the range of its real output
    p_max: Array
    price: Array  # for each source, per kWh
    export_price: Array
    source_scale: Array  # for each source, the factor on its voltage
    taps: dict[str, Array]  # of the regulators that are moved from their tables' taps
    shed: Array  # for each load and then flexible load, the MW at rated voltage that are not served
    stranded: Array  # the MW that generators could give, had a search not left them dead
    session: Array  # for each row of the flexible loads' table, the number of its session
    times: pd.Index | None = None  # the user's timestamps
    opendss_hour: Array | None = None  # the time of day at which OpenDSS would solve each step
    first: int = 0  # the number of the first step, if this is a part of a longer schedule
    charge: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For storage in a window, soc and soc_final in place of its table's."""
    moves: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For regulators in a window, the tap that each starts from, and the moves that it may make."""
    peak: float = 0.0
    """The highest import before a window, in MW."""
    box: Array | None = None
    """By step, two outputs of each generating leg, between which a search keeps its generators."""
    margin: Array | None = None
    """By step and limit, the share of it that a plan must keep spare, against uncertainty."""

    def __len__(self) -> int:
        return len(self.start)

    @property
    def clock(self) -> Array:
        """Each step's start by the user's clock, in hours from the first midnight."""
        if self.times is None or isinstance(self.times, pd.TimedeltaIndex):
            return (
                self.start if self.times is None else self.times.total_seconds().to_numpy() / 3600
            )
        local = pd.DatetimeIndex([time.replace(tzinfo=None) for time in self.times])
        return (local - local[0].normalize()).total_seconds().to_numpy() / 3600

    def emf(self, circuit: Circuit, step: int) -> Array:
        """The circuit's E at one step."""
        emf = circuit.emf.copy()
        emf[circuit.source_links] *= self.source_scale[step, circuit.source_of]
        return emf

    def when(self, step: int) -> str:
        """The start of a message about a step."""
        return f"at step {self.first + step}, " * self.timed

    def part(self, steps: slice) -> "Schedule":
        """Some steps that follow each other."""
        return replace(self.taken(steps), first=self.first + (steps.start or 0))

    def taken(self, steps: slice | Array) -> "Schedule":
        """Any of the steps."""
        arrays: dict[str, Any] = {
            name: value[steps]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray | pd.Index)
        }
        return replace(self, **arrays, taps={name: tap[steps] for name, tap in self.taps.items()})

    def at(self, step: int) -> "Schedule":
        """One step alone."""
        return self.part(slice(step, step + 1))

    def at_full_output(self, legs: Legs) -> "Schedule | None":
        """The schedule with every generator at its most, or None if they are there already."""
        return self._at_output(legs, self.p_max)

    def at_least_output(self, legs: Legs) -> "Schedule | None":
        """The same at its least."""
        return self._at_output(legs, self.p_min)

    def _at_output(self, legs: Legs, output: Array) -> "Schedule | None":
        power, moves = self.power.copy(), np.array(legs.kind[legs.passive :], str) == "generator"
        moves &= np.isfinite(output).all(axis=0)
        power.real[:, legs.passive :][:, moves] = -output[:, moves]
        return None if np.array_equal(power, self.power) else replace(self, power=power)

    def with_available(self, factor: Array) -> "Schedule":
        """The schedule with a factor, by step and generating leg, on the real-power ranges."""
        ends = [np.where(factor == 0, 0, end) * factor for end in (self.p_min, self.p_max)]
        return replace(self, p_min=np.minimum(*ends), p_max=np.maximum(*ends))


def joined_schedules(parts: list[Schedule]) -> Schedule:
    """Parts that follow each other, as one."""
    first = parts[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name, value in vars(first).items()
        if isinstance(value, np.ndarray)
    }
    taps = {name: np.concatenate([part.taps[name] for part in parts]) for name in first.taps}
    times = None if first.times is None else first.times.append([one.times for one in parts[1:]])
    return replace(first, **arrays, taps=taps, times=times, charge={}, moves={}, peak=0.0)


def snapshot(circuit: Circuit, steps: int = 1) -> Schedule:
    """Everything as the tables give it."""
    legs, sources = circuit.legs, circuit.tables["sources"].columns
    prices, export = np.array(sources["cost_per_kwh"]), np.array(sources["export_price_per_kwh"])
    ranges = np.reshape([real_range(row) for row in legs.row[legs.passive :]], (-1, 2))
    low, high = ranges.T / BASE_KVA / legs.count[legs.passive :]
    rated_mw = np.array(circuit.tables["loads"].columns["p_kw"], float) / BASE_KVA
    shed = np.pad(
        cut_off_shares(circuit) * rated_mw.clip(0), (0, len(circuit.tables["flexible_loads"]))
    )
    return Schedule(
        timed=False,
        start=np.arange(steps, dtype=float),
        duration=np.ones(steps),
        power=np.tile(legs.power, (steps, 1)),
        p_min=np.tile(low, (steps, 1)),
        p_max=np.tile(high, (steps, 1)),
        price=np.tile(prices, (steps, 1)),
        export_price=np.tile(np.where(np.isnan(export), prices, export), (steps, 1)),
        source_scale=np.ones((steps, len(prices))),
        taps={},
        shed=np.broadcast_to(shed, (steps, len(shed))),
        stranded=np.zeros(steps),
        session=np.zeros((steps, len(circuit.tables["flexible_loads"])), int),
    )


def consumers(circuit: Circuit) -> list[Row]:
    """The rows that the columns of `shed` stand for."""
    return circuit.tables["loads"].rows + circuit.tables["flexible_loads"].rows


def cut_off_shares(circuit: Circuit) -> Array:
    """For each load, the share of its legs that no source reaches."""
    legs, names = circuit.legs, circuit.tables["loads"].columns["name"]
    if not circuit.unserved:
        return np.zeros(len(names))
    live = {name: len(own) / legs.count[own[0]] for name, own in legs.elements("load").items()}
    return 1 - np.array([live.get(name, 0) for name in names])
