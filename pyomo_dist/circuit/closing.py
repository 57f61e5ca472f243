"""The network with its switches closed, which holds all that any of their states could feed."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..tables import conductors
from ..tables.table import as_table, check_cells
from ..tables.validation import Tables
from .branches import netlist_of, switch_impedance
from .circuit import GROUND, Array
from .netlist import Wiring, sparse

LEAST_OHM = "1e-5"  # for a switch with no impedance, as closing it may make a loop


def all_closed(tables: Tables, only_operable: bool) -> Tables:
    """Close the open switches, but for those that could feed only some phases of a dead part."""
    rows = tables["switches"].rows
    closing = {row.name for row in rows if not row.closed and (row.operable or not only_operable)}
    part_of, live = _parts(tables)
    while True:
        changed = [
            row._replace(
                closed=row.closed or row.name in closing,
                r_ohm=row.r_ohm if switch_impedance(row).any() else LEAST_OHM,
            )._asdict()
            for row in rows
        ]
        closed = tables | {"switches": check_cells(as_table("switches", changed), [])}
        partly = {part_of.get(bus) for bus in _partly_fed(closed) - live} - {None}
        useless = {
            row.name
            for row in rows
            if (part_of.get(row.from_bus) in partly) != (part_of.get(row.to_bus) in partly)
        }
        if not closing & useless:
            return closed
        closing -= useless


def _parts(tables: Tables) -> tuple[dict[str, int], set[str]]:
    """A number for each bus, which joined ones share; and the buses that a source reaches."""
    net = netlist_of(tables)
    wiring, buses = Wiring(net), list(dict.fromkeys(bus for bus, _ in net.nodes))
    number = {bus: i for i, bus in enumerate(buses)}
    part, fed = _joined(wiring, np.array([number[bus] for bus, _ in net.nodes]))
    return dict(zip(buses, part.tolist())), {bus for bus, is_fed in zip(buses, fed) if is_fed}


def _partly_fed(tables: Tables) -> set[str]:
    """The buses that a source reaches on some of their phases, but not on all."""
    net = netlist_of(tables)
    fed = _joined(Wiring(net), np.arange(len(net.nodes)))[1]
    phases = [(bus, one) for (bus, wire), one in zip(net.nodes, fed) if wire < conductors.NEUTRAL]
    return {bus for bus, one in phases if one} & {bus for bus, one in phases if not one}


def _joined(wiring: Wiring, group_of: Array) -> tuple[Array, Array]:
    """For groups of nodes: which ones links join together, and whether a source is among those."""
    count = group_of.max() + 1
    size, ends = count + wiring.links, np.append(group_of, GROUND)[wiring.node]
    graph = sparse(ends, count + wiring.link, np.ones(len(ends)), (size, size))
    part = connected_components(graph, directed=False)[1]
    return part[:count], np.isin(part[:count], part[count + wiring.sources])
