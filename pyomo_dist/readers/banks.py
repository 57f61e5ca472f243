"""A transformer, known by the conductors that each coil lies across, as rows of the table."""

from itertools import product
from typing import Any, NamedTuple

from ..tables import conductors
from ..tables.conductors import Leg
from .importing import Import

WYE: list[Leg] = [(1, 0), (2, 0), (3, 0)]
DELTA: list[Leg] = [(1, 2), (2, 3), (3, 1)]


class Coils(NamedTuple):
    """One winding. Its coils are in the order of the core's legs."""

    bus: str
    legs: list[Leg]
    is_delta: bool
    kv: float  # line to line, if there are several coils
    taps: list[float]


def reversed_legs(legs: list[Leg]) -> list[Leg]:
    """The same coils with the other polarity."""
    return [(end, start) for start, end in legs]


def clock_legs(first: list[Leg], second: list[Leg], hours: int) -> list[Leg]:
    """The second winding's coils, placed so that it lags the first by `hours` times 30 degrees."""
    lag = (second == DELTA) - (first == DELTA)  # as they stand
    sixths = (hours - lag) // 2 % 6
    thirds = -2 * sixths % 3  # a reversal is three sixths of a turn, and a move of one phase two
    moved = second[thirds:] + second[:thirds]
    return reversed_legs(moved) if sixths % 2 else moved


def add_bank(found: Import, name: str, windings: list[Coils], **cells: object) -> None:
    """Add one row if its connections can say how the coils lie, and else one for each core leg."""
    turned = [one._replace(legs=reversed_legs(one.legs)) for one in windings]  # which acts the same
    for coils, shift in product((windings, turned), ("lag", "lead")):
        wired = _wiring(coils, shift)
        if wired and all(len(set(one.taps)) == 1 for one in windings):
            found.add("transformers", name, **wired, **cells)
            return
    add_legs(found, name, windings, [cells] * len(windings[0].legs))


def add_legs(found: Import, name: str, windings: list[Coils], by_leg: list[dict[str, Any]]) -> None:
    """Add a row for each core leg, with its own cells. Their kVA are those of the whole."""
    count = len(by_leg)
    found.notes.report(f"transformer {name}", "converted", "has a row for each leg of its core")
    for i, cells in enumerate(by_leg):
        shares = {key: cells[key] / count for key in ("kva", "rating_kva") if cells.get(key)}
        single = [
            one._replace(
                legs=[one.legs[i]],
                kv=conductors.leg_kv(one.kv, "delta" if one.is_delta else "wye", count),
                taps=[one.taps[i]],
            )
            for one in windings
        ]
        found.add("transformers", f"{name}_{i + 1}", **_wiring(single, "lag"), **cells | shares)


def _wiring(windings: list[Coils], shift: str) -> dict[str, object]:
    """The cells that give just these coils, or none if there are no such cells."""
    kinds = ["delta" if one.is_delta else "wye" for one in windings]
    step = conductors.delta_step(kinds[0], kinds[1], windings[0].kv >= windings[1].kv, shift)
    cells: dict[str, object] = {"shift": shift}
    for k, (one, kind) in enumerate(zip(windings, kinds), 1):
        wires = [start for start, _ in one.legs]
        wires += [one.legs[0][1]] * (one.is_delta and len(wires) == 1)
        phases = conductors.spell(wires)
        neutral = "g" if one.is_delta else conductors.label(one.legs[0][1])
        if list(conductors.legs(phases, kind, neutral, step)) != one.legs:
            return {}
        own = {"bus": one.bus, "phases": phases, "connection": kind, "neutral": neutral}
        own_cells = own | {"kv": one.kv, "tap": one.taps[0]}
        cells |= {f"{column}{k}": value for column, value in own_cells.items()}
    return cells


def clock_hours(degrees: float) -> int | None:
    """A phase shift in steps of 30 degrees, or None if it is not a whole number of them."""
    hours = round(degrees / 30)
    return hours % 12 if abs(degrees - 30 * hours) < 1e-6 else None
