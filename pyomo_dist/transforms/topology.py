"""Cutting and merging buses."""

from collections import Counter
from collections.abc import Iterable
from math import isnan
from typing import Any

import numpy as np

from ..circuit.assembly import circuit_of
from ..circuit.circuit import GROUND, Circuit
from ..circuit.features import FEATURES
from ..circuit.feeds import find_feeds
from ..errors import Unsupported, some, warn
from ..network.network import Network
from ..tables import cells, conductors
from ..tables.schema import BUS_COLUMNS, DEVICE_TABLES, SCHEMA, SINGULAR
from .editing import Row, buses_of, find_bus, rows_of, walk, with_rows

Rows = dict[str, list[Row]]


def _outside(net: Network, gone: set[str]) -> Rows:
    """The rows that touch none of these buses."""
    return {
        table: [
            row
            for row in rows_of(net, table)
            if gone.isdisjoint([row["name"]] if table == "buses" else buses_of(row))
        ]
        for table in SCHEMA
    }


def without_buses(net: Network, buses: Iterable[Any]) -> Network:
    """Remove some buses, with every element that is on them."""
    names = [buses] if isinstance(buses, str) else buses
    return with_rows(net, **_outside(net, {find_bus(net, bus) for bus in names}))


def _base_kv(circuit: Circuit) -> dict[str, float]:
    """Each energised bus's line-to-line base."""
    return {bus: 3**0.5 * kv for (bus, _), kv in zip(circuit.nodes, circuit.base_kv.tolist())}


def fed_from(net: Network, bus: object, vm_pu: float = 1.0) -> Network:
    """Replace everything upstream of a three-phase bus by an ideal, balanced source there."""
    bus = find_bus(net, bus)
    sources = rows_of(net, "sources")
    upstream = {row["bus"] for row in sources} | {there for there, *_ in walk(net, avoiding=bus)}
    source = {"name": "source", "bus": bus, "kv": round(_base_kv(circuit_of(net))[bus], 9)}
    prices = "cost_per_kwh", "export_price_per_kwh", "cost_per_kw2h", "cost_curve"
    source |= {name: sources[0][name] for name in prices}
    source["vm_pu"] = vm_pu
    for row in sources:
        limits = {
            name: row[name] for name in ("p_min_kw", "p_max_kw", "kva") if not isnan(row[name])
        }
        if row["bus"] == bus:
            source |= limits
        elif limits:
            warn(f"source {row['name']!r} is removed, and its {some(limits)} with it")
    return with_rows(net, **_outside(net, upstream - {bus}) | {"sources": [source]})


def _merged(net: Network, chosen: list[Row]) -> Network:
    """Join each chosen branch's buses into the upstream one. Branches between them go."""
    pairs = {frozenset(buses_of(row)) for row in chosen}
    target: dict[str, str] = {}
    for there, here, *_ in walk(net):
        if {there, here} in pairs:
            target[there] = target.get(here, here)
    tables: Rows = {}
    for kind in SCHEMA:
        tables[kind] = []
        for row in rows_of(net, kind):
            moved = row | {
                name: target[row[name]] for name in BUS_COLUMNS if row.get(name) in target
            }
            collapsed = len(set(buses_of(row))) > 1 and len(set(buses_of(moved))) == 1
            if not (collapsed or (kind == "buses" and row["name"] in target)):
                tables[kind].append(moved)
    return with_rows(net, **tables)


def merge_regulators(net: Network) -> Network:
    """Join the two ends of each regulator: no tap and no impedance.

    A transformer with a tap changer stays if its windings' voltages differ.
    """
    rows = rows_of(net, "transformers")
    chosen = [
        row for row in rows if not isnan(row["regulated_winding"]) and row["kv1"] == row["kv2"]
    ]
    return _merged(net, chosen)


def merge_switches(net: Network) -> Network:
    """Join the two ends of each closed switch, unless it crosses phases, and drop open ones."""
    closed = [row for row in rows_of(net, "switches") if row["closed"]]
    straight = [row for row in closed if row["to_phases"] in ("", row["phases"])]
    return _merged(with_rows(net, switches=closed), straight)


def switchable_lines(net: Network, names: Iterable[str] | None = None) -> Network:
    """Make the named lines, or all, closed switches with the same impedance and rating."""
    chosen, lines = set(net._rows("lines", names)), rows_of(net, "lines")
    switches = rows_of(net, "switches")
    taken = {row["name"].lower() for row in switches}
    for line in (lines[i] for i in sorted(chosen)):
        switch = {name: line[name] for name in SCHEMA["switches"] if name in line}
        for name in ("r_ohm", "x_ohm", "b_us"):
            per_km = cells.matrix(line[f"{name}_per_km"], len(conductors.parse(line["phases"])))
            switch[name] = per_km * line["length_km"]
        if line["name"].lower() in taken:
            switch["name"] = f"line {line['name']}"
        switches.append(switch)
    kept = [line for i, line in enumerate(lines) if i not in chosen]
    return with_rows(net, lines=kept, switches=switches)


def three_phase_primary(net: Network) -> Network:
    """Keep the three-phase buses of the main voltage level, and those on the way to them.

    Each device elsewhere moves to the nearest such bus upstream, onto the phase that feeds it.
    """
    circuit = circuit_of(net)
    if obstacle := FEATURES["meshes"](circuit):
        raise Unsupported(f"three_phase_primary needs a radial feeder: {obstacle}")
    kv = {bus: round(base, 3) for bus, base in _base_kv(circuit).items()}
    counts = Counter(bus for bus, wire in circuit.nodes if wire <= 3)
    levels = Counter(kv[bus] for bus in kv if counts[bus] == 3)
    if not levels:
        raise Unsupported("three_phase_primary needs three-phase buses, and there are none")
    ((primary, _),) = levels.most_common(1)
    kept = {row["bus"] for row in rows_of(net, "sources")}
    for there, here, *_ in walk(net):
        if here in kept and counts[there] == 3 and kv[there] >= primary:
            kept.add(there)
    tables = _outside(net, set(net._checked()["buses"].columns["name"]) - kept)
    for table, row in _moved_devices(circuit, kept):
        tables[table].append(row)
    return with_rows(net, **tables)


def _moved_devices(circuit: Circuit, kept: set[str]) -> list[tuple[str, Row]]:
    """Each device beyond the kept buses, as a row on the kept nodes that feed it."""
    feeds, legs = circuit.derived(find_feeds), circuit.legs
    roots: dict[int, frozenset[int]] = {GROUND: frozenset()}  # the kept nodes that feed a node
    for node in (node for group in feeds.groups for node in group if node in feeds.ratio):
        upstream = (roots[up] for up, _ in feeds.ratio[node])
        is_kept = circuit.nodes[node][0] in kept
        roots[node] = frozenset([node]) if is_kept else frozenset().union(*upstream)
    moved = []
    for table in DEVICE_TABLES:
        stated = {row.name: row for row in circuit.stated[table].rows}
        for name, members in legs.elements(SINGULAR[table]).items():
            row = stated[name]._asdict()
            if row["bus"] in kept:
                continue
            ends = np.concatenate([legs.start[members], legs.end[members]]).tolist()
            nodes = sorted(frozenset().union(*(roots[end] for end in ends)))
            between = len(nodes) == 2 and (len(members) == 1 or row["connection"] != "wye")
            connection = "delta" if between else row["connection"] if len(nodes) == 3 else "wye"
            place = {"bus": circuit.nodes[nodes[0]][0], "connection": connection, "neutral": "g"}
            phases = conductors.spell(circuit.nodes[node][1] for node in nodes)
            moved.append((table, row | place | {"phases": phases, "kv": None}))
    return moved
