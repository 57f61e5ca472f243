"""Whether the units that carry islands can give what the exact power flow asks of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..circuit.circuit import BASE_KVA, Array
from ..circuit.islands import grid_forming
from ..circuit.laws import reactive_range
from ..circuit.limits import TOLERANCE
from .solution import Solution

Row = tuple[Any, ...]  # of the table of violations


def overloads(exact: Solution) -> Iterator[Row]:
    """A row for each step at which such a unit is beyond its kVA, its ranges or its energy."""
    legs, schedule = exact.circuit.legs, exact.schedule
    for name, (_, members) in exact.circuit.derived(grid_forming).items():
        row, element = legs.row[members[0]], f"{legs.kind[members[0]]} {name}"
        output = -BASE_KVA * np.array([state.leg_power[members] for state in exact.states])
        q_min, q_max = np.array(reactive_range(row)) / len(members)
        for leg, power in zip(members, output.T):
            p_min, p_max = (
                BASE_KVA * x[:, leg - legs.passive] for x in (schedule.p_min, schedule.p_max)
            )
            place = element, legs.phase[leg]
            yield from _beyond("kva", place, abs(power), row.kva / len(members), "kVA")
            yield from _beyond("p_max", place, power.real, p_max, "kW")
            yield from _beyond("p_min", place, power.real, p_min, "kW")
            yield from _beyond("q_max", place, power.imag, q_max, "kvar")
            yield from _beyond("q_min", place, power.imag, q_min, "kvar")
            most_kvar = abs(power.real) * np.tan(np.arccos(row.pf_min))
            yield from _beyond("pf", place, abs(power.imag), most_kvar, "kvar")
        if hasattr(row, "kwh"):
            kw = output.real.sum(axis=1)
            gained = -np.where(kw > 0, kw / row.discharge_efficiency, kw * row.charge_efficiency)
            kwh = row.soc * row.kwh + np.cumsum(gained * schedule.duration)
            least = np.full(len(kwh), min(row.soc, row.soc_min) * row.kwh)
            least[-1] = min(row.soc, row.soc_final) * row.kwh
            yield from _beyond("soc_min", (element, ""), kwh, least, "kWh")
            yield from _beyond(
                "soc_max", (element, ""), kwh, max(row.soc, row.soc_max) * row.kwh, "kWh"
            )


def _beyond(
    limit: str, place: tuple[str, str], values: Array, bounds: Any, unit: str
) -> Iterator[Row]:
    """The tolerance is a watt; for energy, a watt-hour for each step so far."""
    bounds = np.broadcast_to(bounds, values.shape)
    excess = bounds - values if limit.endswith("min") else values - bounds
    steps = np.arange(1, len(values) + 1) if unit == "kWh" else 1
    for t in np.flatnonzero(excess > TOLERANCE * BASE_KVA * steps).tolist():
        yield t, limit, *place, values[t], bounds[t], excess[t], unit
