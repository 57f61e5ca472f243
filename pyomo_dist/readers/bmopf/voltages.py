"""The limits on a bus's voltages: to ground, to its neutral, and between its phases.

A row of `buses` has one range, for what a customer sees. Each other range goes on a bus of its own,
which an ideal 1:1 transformer gives the limited voltages. Nothing flows into that bus.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, compress

import numpy as np

from ...tables.conductors import GROUND, NEUTRAL, Leg, spell
from ..banks import Coils, add_bank
from ..records import reading
from .model import EARTH, Cells, Model, Node
from .terminals import Terminals

Range = tuple[float, float]  # in volts
NO_LIMIT = -np.inf, np.inf


def add_limits(model: Model) -> None:
    """Give every bus its limits, once all that joins the buses is known."""
    earthed = set(model.paths.spread({EARTH: 1.0}))
    split = model.sections.spread(dict.fromkeys(model.centre_tapped, 1.0))
    for row, terminals in list(zip(model.tables["buses"], model.terminals.values())):
        with reading(terminals.bus.place):
            has_high_leg = row["name"] in split and len(terminals.phases) > 2
            seen = [] if has_high_leg else _seen_legs(model, terminals, earthed)
            row |= _bus_cells(model, terminals, seen, earthed)


def _seen_legs(model: Model, terminals: Terminals, earthed: set[Node]) -> list[Leg]:
    """The voltages that the bus's own row limits, or none if its section leaves that in doubt."""
    bus = terminals.bus.name
    wires = {wire for wire in terminals.wire.values() if (bus, wire) in model.paths}
    if any(wire > NEUTRAL or (bus, wire) not in earthed for wire in wires):
        return []
    if NEUTRAL in wires and (bus, NEUTRAL) not in model.loaded:
        return []
    return [(wire, NEUTRAL if NEUTRAL in wires else GROUND) for wire in wires - {NEUTRAL}]


def _stated(model: Model, terminals: Terminals) -> Iterator[tuple[Leg, float, float]]:
    """Each pair of conductors with the least and the most volts that a field allows across it."""
    bus, wire = terminals.bus, terminals.wire
    live = [name for name in terminals.phases if wire[name] != GROUND]
    count, is_live = len(terminals.phases), [name in live for name in terminals.phases]
    for prefix, end in (("v", GROUND), ("vpn", wire.get(terminals.neutral or "", GROUND))):
        low = bus.limits(f"{prefix}_min", count, -np.inf, is_live)
        high = bus.limits(f"{prefix}_max", count, np.inf, is_live)
        for name, least, most in compress(zip(terminals.phases, low, high), is_live):
            yield (wire[name], end), least, most
    if "vpp_min" in bus or "vpp_max" in bus:
        phases = terminals.phases if len(live) < 2 else live
        pairs = list(combinations(phases, 2))
        if len(pairs) == 3 and not model.is_by_bmopftools:
            pairs = [pairs[0], pairs[2], pairs[1][::-1]]  # the schema goes round: ab, bc, ca
        low = bus.limits("vpp_min", len(pairs), -np.inf)
        high = bus.limits("vpp_max", len(pairs), np.inf)
        for (one, other), least, most in zip(pairs, low, high):
            yield (wire[one], wire[other]), least, most
    if "vn_max" in bus:
        if terminals.neutral is None:
            raise bus.fault("vn_max", "must be left out, as the bus has no neutral")
        yield (wire[terminals.neutral], GROUND), -np.inf, bus.number("vn_max")


def _bus_cells(model: Model, terminals: Terminals, seen: list[Leg], earthed: set[Node]) -> Cells:
    bus = terminals.bus
    ranges: dict[Leg, Range] = {}
    for leg, least, most in _stated(model, terminals):
        low, high = ranges.get(leg, NO_LIMIT)
        if leg[0] == leg[1] or (least <= 0 and most == np.inf):
            continue
        if all(wire == GROUND or (bus.name, wire) in model.paths for wire in leg):
            ranges[leg] = max(low, least), min(high, most)
        else:
            model.notes.report(bus.label, "not used", "a limit on a terminal that no branch has")
    if not ranges:
        return {}
    base = model.bases.get(bus.name) or max(x for one in ranges.values() for x in one if x < np.inf)
    cells: Cells = {"kv": base * 3**0.5 / 1000}
    for start, end in ranges:
        if bus.name in model.bases and end == GROUND and (bus.name, start) not in earthed:
            reason = "nothing holds that conductor's voltage to ground"
            model.notes.refuse(f"the limit on {spell([start])} to ground at {bus.label}", reason)
    if (NEUTRAL, GROUND) in ranges:
        cells["vn_max_pu"] = ranges.pop((NEUTRAL, GROUND))[1] / base
    if seen and len(own := {ranges.get(leg, NO_LIMIT) for leg in seen}) == 1:
        cells |= _range_cells(own.pop(), base)
        ranges = {leg: one for leg, one in ranges.items() if leg not in seen}
    groups: dict[tuple[str, Range], list[Leg]] = defaultdict(list)
    for leg, one in ranges.items():
        groups[{GROUND: "v", NEUTRAL: "vpn"}.get(leg[1], "vpp"), one].append(leg)
    for (prefix, one), legs in groups.items():
        for first in range(0, len(legs), 3):
            _add_gauge(model, bus.name, prefix, legs[first : first + 3], one, base)
    return cells


def _range_cells(volts: Range, base: float) -> Cells:
    return {"v_min_pu": volts[0] / base, "v_max_pu": volts[1] / base}


def _add_gauge(
    model: Model, bus: str, prefix: str, legs: list[Leg], volts: Range, base: float
) -> None:
    """Add a bus whose phases have the voltages across up to three legs, and limit those."""
    is_delta = prefix == "vpp"
    base *= 3**0.5 if is_delta else 1
    kv = base / 1000
    own = model.add("buses", f"{bus}_{prefix}", kv=kv * 3**0.5, **_range_cells(volts, base))
    starts = [start for start, _ in legs]
    keeps_letters = len(set(starts)) == len(starts) and max(starts) < NEUTRAL
    for wire, leg in zip(starts if keeps_letters else (1, 2, 3), legs):
        coils = [
            Coils(bus, [leg], is_delta, kv, [1.0]),
            Coils(own, [(wire, GROUND)], False, kv, [1.0]),
        ]
        add_bank(model, f"{own}_{spell([wire])}", coils, kva=1, x12_pct=0)
    model.notes.report(f"bus {bus}", "converted", f"has its {prefix} limits on the bus {own!r}")
