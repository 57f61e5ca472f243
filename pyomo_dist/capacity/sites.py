"""The buses of a hosting study, each with a new unit that is wired as its customers would be."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ..circuit.circuit import GROUND, Array, Circuit
from ..circuit.legs import INJECTIONS, per_unit_legs, wire_legs
from ..circuit.netlist import Netlist, sparse
from ..errors import InputError, raise_faults, unknown
from ..tables import conductors
from ..tables.table import as_table, check_cells

Wiring = dict[str, str]  # bus, phases, connection and neutral


def wirings(circuit: Circuit, buses: Any = None) -> list[Wiring]:
    """For the named buses, or all that are live: in delta where limits are line to line."""
    pairs = defaultdict(list)
    for start, end in zip(circuit.probes.start.tolist(), circuit.probes.end.tolist()):
        pairs[circuit.nodes[start][0]].append((start, end))
    found = {}
    for bus, ends in pairs.items():
        (first, other), wire = ends[0], lambda node: circuit.nodes[node][1]
        is_wye = other in (GROUND, circuit.neutral_of[first])
        wires = sorted({wire(node) for pair in ends for node in (pair[:1] if is_wye else pair)})
        found[bus.lower()] = {
            "bus": bus,
            "phases": conductors.spell(wires),
            "connection": "wye" if is_wye else "delta",
            "neutral": conductors.label(wire(other)) if is_wye and other != GROUND else "g",
        }
    if buses is None:
        return list(found.values())
    names = (
        buses.split(",")
        if isinstance(buses, str)
        else buses
        if isinstance(buses, Iterable)
        else [buses]
    )
    names = list(dict.fromkeys(str(name).strip().lower() for name in names))
    stated = {name.lower(): name for name in circuit.tables["buses"].columns["name"]}
    raise_faults(
        [
            f"bus {stated[name]!r} has no supply"
            if name in stated
            else unknown("bus", name, stated.values())
            for name in names
            if name not in found
        ]
    )
    if not names:
        raise InputError("buses is empty; leave it out for all of them")
    return [found[name] for name in names]


def with_sites(circuit: Circuit, sites: list[Wiring], volt_var: str) -> Circuit:
    """The circuit with an idle unit at each site. Having no kva, its curve is a share of its kW."""
    rows = [site | {"name": site["bus"], "volt_var": volt_var} for site in sites]
    table = check_cells(as_table("generators", rows), [])
    nodes = Netlist()
    nodes.nodes = {node: i for i, node in enumerate(circuit.nodes)}
    wired, same = (
        wire_legs(nodes, {INJECTIONS: table}),
        np.append(np.arange(len(circuit.nodes)), GROUND),
    )
    old, new = circuit.legs, per_unit_legs(wired, same, circuit.base_kv, circuit.reference)
    both: dict[str, Any] = {
        name: own + getattr(new, name)
        if isinstance(own, list)
        else np.concatenate([own, getattr(new, name)])
        for name in (one.name for one in fields(old))
        if isinstance(own := getattr(old, name), list | np.ndarray)
    }
    legs = replace(old, **both, incidence=sp.vstack([old.incidence, new.incidence], format="csr"))
    no_leaks = sp.csr_array((len(circuit.earthings), len(new)))
    leaky_legs = sp.hstack([circuit.leaky_legs, no_leaks], format="csr")
    return replace(circuit, legs=legs, leaky_legs=leaky_legs, _derived={})


def impedance_from_sources(circuit: Circuit) -> Array:
    """For each node, the sum of |Z| along the shortest way from a source, in per unit."""
    nodes, entries = len(circuit.nodes), circuit.incidence.tocoo()
    ohms = abs(circuit.impedance.diagonal())[entries.row] / entries.data**2
    size = nodes + len(circuit.emf)
    graph = sparse(entries.col, nodes + entries.row, ohms / 2 + 1e-12, (size, size))
    # SciPy 1.13 finds shortest paths only with 32-bit indices.
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return dijkstra(graph, False, nodes + circuit.source_links, min_only=True)[:nodes]
