"""Operating limits as numbers, and which of them a state breaks."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables import cells
from .circuit import BASE_KVA, NEUTRAL_BELOW_PU, Array, Circuit, Rating
from .state import State

TOLERANCE = 1e-6  # per unit, or a share of a rating
COLUMNS = ["step", "limit", "element", "phase", "value", "bound", "excess", "unit"]
A = np.exp(2j * np.pi / 3)


@dataclass(frozen=True)
class ThreePhaseBus:
    """The weights on a bus's nodes that give its positive and negative sequence voltages."""

    name: str
    nodes: list[int]
    positive: Array
    negative: Array


@dataclass(frozen=True)
class Limits:
    """Voltage bounds for each probe in per unit, ratings, and the most |V2| / |V1| allowed."""

    v_min: Array
    v_max: Array
    ratings: list[Rating]
    unbalance: float | None


def limits_of(
    circuit: Circuit,
    v_min: float | None = None,
    v_max: float | None = None,
    ratings: bool = True,
    unbalance_max_pct: float | None = None,
) -> Limits:
    """The case's limits, with any that are given in their place."""
    buses = {row.name: row for row in circuit.tables["buses"].rows}
    rows = [buses[circuit.nodes[node][0]] for node in circuit.probes.start.tolist()]
    low = np.array([row.v_min_pu for row in rows])
    high = np.array([row.v_max_pu for row in rows])
    if v_min is not None:
        low[:] = _number("v_min", v_min, 2)
    if v_max is not None:
        high[:] = _number("v_max", v_max, 10)
    for i in np.flatnonzero(low > high):
        raise InputError(f"v_min, {low[i]:g}, is above v_max, {high[i]:g}, at bus {rows[i].name!r}")
    unbalance = None
    if unbalance_max_pct is not None:
        unbalance = _number("unbalance_max_pct", unbalance_max_pct, 100) / 100
    return Limits(low, high, circuit.ratings if ratings else [], unbalance)


def _number(name: str, value: Any, most: float) -> float:
    try:
        number = cells.number(value)
    except ValueError as problem:
        raise InputError(f"{name}: {problem}") from None
    if not 0 <= number <= most:
        unit = "percent" if name.endswith("pct") else "per unit"
        raise InputError(f"{name} is in {unit}, from 0 to {most:g}; {number:g} is out of range")
    return number


def three_phase_buses(circuit: Circuit) -> list[ThreePhaseBus]:
    """The buses with three phases. Positive is the sequence that prevails at no load."""
    found = []
    phases = np.flatnonzero(abs(circuit.reference) > NEUTRAL_BELOW_PU).tolist()
    for name, group in groupby(phases, lambda node: circuit.nodes[node][0]):
        if len(nodes := list(group)) == 3:
            sequences = [np.array([1, A, A**2]) / 3, np.array([1, A**2, A]) / 3]
            sequences.sort(key=lambda weights: -abs(weights @ circuit.reference[nodes]))
            found.append(ThreePhaseBus(name, nodes, *sequences))
    return found


def rating_units(circuit: Circuit, rating: Rating) -> tuple[float, str]:
    """What one per unit of a rated current is, for people: amperes, or kVA at rated voltage."""
    if rating.owner[0] == "transformer":
        return BASE_KVA, "kVA"
    return BASE_KVA / circuit.base_kv[circuit.incidence[[rating.links[0]]].indices[0]], "A"


def loading(ratings: list[Rating], state: State) -> Array:
    """Each rated current as a share of its rating."""
    current = state.current.tolist()
    return np.array(
        [abs(sum(current[k] for k in rating.links)) / rating.current for rating in ratings]
    )


def unbalance(state: State) -> Array:
    """|V2| / |V1| at each three-phase bus."""
    return np.array(
        [
            abs(bus.negative @ state.voltage[bus.nodes])
            / abs(bus.positive @ state.voltage[bus.nodes])
            for bus in state.circuit.derived(three_phase_buses)
        ]
    )


def excesses(limits: Limits, state: State) -> dict[str, Array]:
    """How far past each limit a state is, in per unit or as a share. Negative is within."""
    return {
        "v_min": limits.v_min - state.probe_vm,
        "v_max": state.probe_vm - limits.v_max,
        "rating": loading(limits.ratings, state) - 1,
        "unbalance": np.array([])
        if limits.unbalance is None
        else unbalance(state) - limits.unbalance,
    }


def broken_limits(limits: Limits, states: list[State], timed: bool = False) -> pd.DataFrame:
    """One row for each limit that is broken at each step, worst first."""
    found: list[tuple[Any, ...]] = [
        (excess[i], step, limit, *_described(limits, state.circuit, limit, i, excess[i]))
        for step, state in enumerate(states)
        for limit, excess in excesses(limits, state).items()
        for i in np.flatnonzero(excess > TOLERANCE).tolist()
    ]
    found.sort(key=lambda row: -row[0])
    skip = 0 if timed else 1
    return pd.DataFrame([row[1 + skip :] for row in found], columns=COLUMNS[skip:])


def _described(
    limits: Limits, circuit: Circuit, limit: str, i: int, excess: float
) -> tuple[Any, ...]:
    if limit == "rating":
        rating = limits.ratings[i]
        scale, unit = rating_units(circuit, rating)
        element, phase, bound = " ".join(rating.owner), rating.phase, rating.current * scale
        excess *= bound
    elif limit == "unbalance":
        element, phase, unit = f"bus {circuit.derived(three_phase_buses)[i].name}", "abc", "%"
        bound, excess = 100 * (limits.unbalance or 0), 100 * excess
    else:
        bus, phase = circuit.place(circuit.probes.start[i], circuit.probes.end[i])
        element, bound, unit = f"bus {bus}", getattr(limits, limit)[i], "pu"
    return (
        element,
        phase,
        bound - excess if limit == "v_min" else bound + excess,
        bound,
        excess,
        unit,
    )


def describe(broken: pd.DataFrame, most: int = 5) -> list[str]:
    """The worst broken limits, a line each."""
    lines = [
        f"{row.limit} at {row.element}, phase {row.phase}"
        + (f", step {row.step}" if "step" in broken else "")
        + f": {row.value:.5g} {row.unit} against {row.bound:.5g}, off by {row.excess:.2g}"
        for row in broken.head(most).itertuples()
    ]
    return lines + [f"and {len(broken) - most} more"] * (len(broken) > most)
