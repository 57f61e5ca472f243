"""Seeded synthetic days of load and PV."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from ..circuit.assembly import circuit_of
from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.laws import reactive_range
from ..errors import InputError
from ..network.network import Network

PHASE_FACTORS = {"a": 1.2, "b": 0.9, "c": 0.75}


@dataclass(frozen=True)
class Day:
    """The hour of each step, and the per-unit power of each of a network's legs at each."""

    net: Network
    hours: Array
    power: Array

    def held(self, times: int) -> "Day":
        """The same data, with each step cut into several."""
        step = self.hours[1] - self.hours[0] if len(self.hours) > 1 else 1 / 60
        hours = (self.hours[:, None] + step * np.arange(times) / times).ravel()
        return Day(self.net, hours, self.power.repeat(times, axis=0))


def inverters(circuit: Circuit) -> Array:
    """The legs whose reactive power may be controlled."""
    legs = circuit.legs
    ranges = {i: reactive_range(legs.row[i]) for i in range(legs.passive, len(legs))}
    return np.array(
        [i for i, (low, high) in ranges.items() if low < high and not legs.row[i].volt_var], int
    )


def synthetic_day(
    net: Network,
    seed: int = 0,
    *,
    step_s: float = 60,
    hours: tuple[float, float] = (0, 24),
    load_sd: float = 0.10,
    phase_sd: float = 0.02,
    correlation: float = 0.0,
    pv_kw: float | None = None,
) -> Day:
    """Loads with a morning and an evening peak, heaviest on phase a, and PV with passing clouds.

    Args:
        step_s: seconds between steps.
        hours: the part of the day to make.
        load_sd, phase_sd: the relative fluctuation of each load, and of each phase as a whole.
        correlation: of the fluctuations from one step to the next, from 0 to below 1.
        pv_kw: the noon output of each phase of each inverter; by default its set point.
    """
    if not (step_s > 0 and hours[0] < hours[1] and 0 <= correlation < 1):
        raise InputError(
            "a day needs step_s above 0, hours that rise, and a correlation from 0 to below 1"
        )
    circuit, random = circuit_of(net), np.random.default_rng(seed)
    legs, time = circuit.legs, np.arange(3600 * hours[0], 3600 * hours[1], step_s) / 3600

    def fluctuation(count: int, memory: float) -> Array:
        draws = random.standard_normal((len(time), count))
        draws[1:] *= (1 - memory**2) ** 0.5
        return lfilter([1], [1, -memory], draws, axis=0)

    shape = (
        0.35
        + 0.25 * np.exp(-(((time - 8) / 2) ** 2))
        + 0.65 * np.exp(-(((60 * time - 1074) / 170) ** 2))
    )
    loads = np.flatnonzero(np.array(legs.kind, str) == "load")
    phases = np.array(["abc".find(legs.phase[i][0]) for i in loads], int)
    factors = np.array(list(PHASE_FACTORS.values()))[phases]
    spread = (
        load_sd * fluctuation(len(loads), correlation)
        + phase_sd * fluctuation(3, correlation)[:, phases]
    )
    power = np.tile(legs.power, (len(time), 1))
    power[:, loads] *= shape[:, None] * factors * (1 + spread)

    units = inverters(circuit)
    clouds = (
        0.85 + 0.15 * fluctuation(1, np.exp(-step_s / 60)) + 0.03 * fluctuation(len(units), 0)
    ).clip(0, 1)
    sun = np.sin(np.pi * (time - 6) / 13).clip(0)[:, None] ** 1.5 * clouds
    power.real[:, units] = sun * (legs.power.real[units] if pv_kw is None else -pv_kw / BASE_KVA)
    return Day(net.copy(), time, power)
