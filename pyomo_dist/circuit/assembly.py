"""From a network's tables to its per-unit circuit."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from itertools import combinations, groupby
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from ..errors import InputError, some, warn
from ..network.network import Network
from ..tables.validation import Tables
from . import branches
from .circuit import (
    BASE_KVA,
    GROUND,
    NEUTRAL_BELOW_PU,
    Array,
    Circuit,
    Probes,
    Rating,
    Sparse,
    Terminals,
    Winding,
    nominal_across,
    pair_incidence,
)
from .legs import Wired, per_unit_legs, wire_legs
from .netlist import Netlist, columns, sparse
from .transformers import add_transformer

WEAK_TIE = 1e-9  # holds an unearthed star point at zero while nothing else would

_latest: WeakKeyDictionary[Network, Circuit] = WeakKeyDictionary()


def circuit_of(net: Network) -> Circuit:
    """The circuit of a network, assembled again only after an edit."""
    if not isinstance(net, Network):
        raise InputError(f"expected a Network, not {type(net).__name__}; get one with load()")
    tables = net._checked()
    if net not in _latest or _latest[net].tables is not tables:
        circuit = _latest[net] = assemble(tables)
        if circuit.unserved:
            warn(f"no path to a source, so left out: {some(circuit.unserved)}")
    return _latest[net]


@dataclass
class _Ports:
    """The ports of the netlist's links as arrays, with their terminals turned into nodes."""

    link: Array
    first: Array
    terminals: tuple[Array, Array]
    nodes: tuple[Array, Array]
    weight: Array
    tap: Array

    def matrix(self, weight: Array, ends: tuple[Array, Array], shape: tuple[int, int]) -> Sparse:
        values = np.concatenate([weight, -weight])
        return sparse(np.tile(self.link, 2), np.concatenate(ends), values, shape)


def assemble(tables: Tables) -> Circuit:
    """The per-unit circuit of checked tables."""
    net = _netlist(tables)
    wired = wire_legs(net, tables)
    n, m, t = len(net.nodes), len(net.links), len(net.terminals)
    node_of = np.array([node for _, _, node in net.terminals] + [GROUND])
    link, first, plus, minus, weight, tap = columns(net.ports, int, bool, int, int, float, float)
    ports = _Ports(link, first, (plus, minus), (node_of[plus], node_of[minus]), weight, tap)
    incidence = ports.matrix(weight, ports.nodes, (m, n))
    one, other, ohms = columns(net.impedances, int, int, complex)
    impedance = sparse(one, other, ohms, (m, m))
    at, across, siemens = columns(net.shunts, int, int, complex)
    admittance = sparse(node_of[at], node_of[across], siemens, (n, n))
    sources, source_of, volts, nominal_volts = columns(net.sources, int, int, complex, complex)

    # Keep what is energised, with the nodes in the order of the buses table.
    live, distance = _energised(incidence, impedance, admittance, wired, sources)
    buses = {name: i for i, name in enumerate(tables["buses"].columns["name"])}
    names = list(net.nodes)
    kept = np.array(
        sorted(np.flatnonzero(live[:n]), key=lambda i: (buses[names[i][0]], names[i][1]))
    )
    links = np.flatnonzero(live[n:])
    renumber, relink = _renumbering(kept, n), _renumbering(links, m)
    nodes = [names[i] for i in kept]
    bus_of = np.array([buses[bus] for bus, _ in nodes])
    floating = _floating_sections(ports, renumber, relink, len(kept))
    earthing = _earthing_links(floating, bus_of, distance[kept])
    size = len(links) + earthing.shape[0]
    select = sparse(np.arange(len(links)), links, np.ones(len(links)), (size, m))
    earthing = sp.vstack([sp.csr_array((len(links), len(kept))), earthing])
    sources = relink[sources]
    emf, nominal_emf = np.zeros((2, size), complex)
    emf[sources], nominal_emf[sources] = volts, nominal_volts
    impedance = select @ impedance @ select.T
    stars = renumber[np.array(net.star_points, int)]

    # Bases that are not given come from the no-load voltages with every tap at 1.
    base_kv = np.array(tables["buses"].columns["kv"]) / 3**0.5
    if np.isnan(base_kv[bus_of]).any():
        untapped = select @ ports.matrix(weight * tap, ports.nodes, (m, n))[:, kept] + earthing
        highest = np.zeros(len(base_kv))
        np.maximum.at(
            highest, bus_of, abs(_no_load(untapped, impedance, stars, nominal_emf)) / 1000
        )
        base_kv = np.where(np.isnan(base_kv), np.where(highest > 1e-6, highest, 1), base_kv)
    base_kv = base_kv[bus_of]

    # A link's base is that of its first node. A transformer's rows are on one volt already.
    owners = [net.links[k][0] for k in links]
    node_volts = np.append(1000 * base_kv, 0)
    link_volts = np.zeros(m)
    np.maximum.at(link_volts, link, np.maximum(*(node_volts[renumber[end]] for end in ports.nodes)))
    link_volts = np.append(link_volts[links], np.ones(size - len(links)))
    link_volts[[k for k, (kind, _) in enumerate(owners) if kind == "transformer"]] = 1
    link_volts[link_volts == 0] = node_volts.max()
    per_node, per_link = sp.diags_array(node_volts[:-1]), sp.diags_array(1 / link_volts)
    base_va = 1000 * BASE_KVA

    def per_unit(rows: Sparse) -> Sparse:
        return (per_link @ select @ rows[:, kept] @ per_node).tocsr()

    sending = per_unit(ports.matrix(weight * first, ports.nodes, (m, n)))
    incidence = (per_unit(incidence) + earthing).tocsr()
    impedance = (per_link @ impedance @ per_link * base_va).tocsr()
    admittance = (per_node @ admittance[kept][:, kept] @ per_node / base_va).tocsr()
    no_load = partial(_no_load, incidence, impedance, stars)
    reference = no_load(emf / link_volts)

    is_live = np.append(live[:n], True)
    served = [leg for leg in wired if is_live[leg.start] and is_live[leg.end]]
    legs = per_unit_legs(served, renumber, base_kv, reference)
    leakage, leaky_legs = _leakage(floating, base_kv, admittance, legs.incidence, incidence)

    shown = np.flatnonzero(renumber[node_of[:-1]] != GROUND)
    shown_node = renumber[node_of[shown]]
    per_terminal = sp.diags_array(node_volts[shown_node])
    terminal_links = (per_link @ select @ ports.matrix(weight, ports.terminals, (m, t))).T.tocsr()
    terminal_shunts = sparse(at, node_of[across], siemens, (t, n))[shown][:, kept]

    def winding(row: Any, k: int, start: int, end: int, weight: float) -> Winding:
        start, end = int(renumber[node_of[start]]), int(renumber[node_of[end]])
        return Winding(row, int(relink[k]), start, end, float(weight * node_volts[max(start, end)]))

    return Circuit(
        tables=tables,
        nodes=nodes,
        base_kv=base_kv,
        link_owner=owners + [("earthing", str(i)) for i in range(size - len(links))],
        link_keys=_link_keys([net.links[k] for k in links], size),
        incidence=incidence,
        sending=sending,
        impedance=impedance,
        emf=emf / link_volts,
        nominal_emf=nominal_emf / link_volts,
        admittance=admittance,
        source_links=sources,
        source_of=source_of,
        earthings=np.arange(len(links), size),
        leakage=leakage,
        leaky_legs=leaky_legs,
        floating=floating,
        reference=reference,
        no_load=no_load,
        legs=legs,
        terminals=Terminals(
            owner=[net.terminals[i][0] for i in shown],
            end=np.array([net.terminals[i][1] for i in shown]),
            node=shown_node,
            links=(per_terminal @ terminal_links[shown]).tocsr(),
            shunts=(per_terminal @ terminal_shunts @ per_node / base_va).tocsr(),
        ),
        probes=_probes(reference, floating, bus_of),
        ratings=[
            Rating(
                net.links[ks[0]][0],
                label,
                tuple(int(relink[k]) for k in ks),
                float(amps * link_volts[relink[ks[0]]] / base_va),
            )
            for label, ks, amps in net.ratings
            if live[n + ks[0]]
        ],
        windings=[winding(row, k, *port[:3]) for row, k, port in net.tapped if live[n + k]],
        unserved=_unserved(wired, served),
    )


def _netlist(tables: Tables) -> Netlist:
    net = Netlist()
    for number, source in enumerate(tables["sources"].rows):
        branches.add_source(net, source, number)
    for table, add in (
        ("transformers", add_transformer),
        ("lines", branches.add_line),
        ("switches", branches.add_switch),
        ("reactors", branches.add_reactor),
    ):
        for row in tables[table].rows:
            add(net, row)
    return net


def _renumbering(kept: Array, size: int) -> Array:
    """New numbers by old. The extra last entry takes GROUND to itself."""
    numbers = np.full(size + 1, GROUND)
    numbers[kept] = np.arange(len(kept))
    return numbers


def _link_keys(links: list[tuple[tuple[str, str], str]], size: int) -> list[str]:
    keys = [f"{kind}:{name}.{label}" for (kind, name), label in links]
    if len(set(keys)) < len(keys):  # such as two conductors of a line that both start on ground
        counts = Counter(keys)
        keys = [key if counts[key] == 1 else f"{key}#{k}" for k, key in enumerate(keys)]
    return keys + [f"earthing:{i}" for i in range(size - len(links))]


def _unserved(wired: list[Wired], served: list[Wired]) -> list[str]:
    kept = set(map(id, served))
    lost: dict[str, list[Wired]] = {}
    for leg in wired:
        if id(leg) not in kept:
            lost.setdefault(f"{leg.kind} {leg.row.name}", []).append(leg)
    return [
        name + f" (phase {', '.join(leg.phase for leg in legs)})" * (len(legs) < legs[0].siblings)
        for name, legs in lost.items()
    ]


def _energised(
    incidence: Sparse, impedance: Sparse, admittance: Sparse, legs: list[Wired], sources: Array
) -> tuple[Array, Array]:
    """Over nodes and then links: whether a source reaches each, and its rank in distance."""
    m, n = incidence.shape
    start, end = columns([leg[4:] for leg in legs], int, int)
    attached = np.bincount(incidence.indices, minlength=n + 1) * 2
    attached += np.bincount(np.concatenate([start, end]) % (n + 1), minlength=n + 1)
    carries = (attached[start] > 1) & (attached[end] > 1)  # a leg to nowhere carries nothing
    coupling = abs(admittance) + sparse(start, end, carries * 1.0, (n, n))
    root = sparse(sources * 0, sources, np.ones(len(sources)), (1, m))
    graph = sp.block_array(
        [
            [coupling, None, sp.csr_array((n, 1))],
            [incidence, abs(impedance), None],
            [None, root, None],
        ]
    )
    order = breadth_first_order(graph.tocsr(), n + m, directed=False, return_predecessors=False)
    rank = np.full(n + m + 1, -1)
    rank[order] = np.arange(len(order))
    return rank[:-1] >= 0, rank


def _floating_sections(ports: _Ports, renumber: Array, relink: Array, n: int) -> Array:
    """Number the sets of nodes that conductors and windings join together but not to ground."""
    plus, minus = (renumber[end].reshape(-1, 2) % (n + 1) for end in ports.nodes)
    live = relink[:-1] != GROUND
    is_conductor = (abs(ports.weight).reshape(-1, 2) == 1).all(axis=1) & (minus == n).all(axis=1)
    wires, windings = live & is_conductor, live & ~is_conductor
    starts = np.concatenate([plus[wires, 0], plus[windings].ravel()])
    ends = np.concatenate([plus[wires, 1], minus[windings].ravel()])
    graph = sparse(starts, ends, np.ones(len(starts)), (n + 1, n + 1))
    section = connected_components(graph, directed=False)[1]
    floats = section[:n] != section[n]
    numbers = np.full(n, -1)
    numbers[floats] = np.unique(section[:n][floats], return_inverse=True)[1]
    return numbers


def _earthing_links(floating: Array, bus_of: Array, distance: Array) -> Sparse:
    """For each floating section, a row that sums its nodes at its bus nearest the source."""
    nodes = np.flatnonzero(floating >= 0)
    nodes = nodes[np.argsort(distance[nodes])]
    entry = bus_of[nodes[np.unique(floating[nodes], return_index=True)[1]]]
    nodes = nodes[bus_of[nodes] == entry[floating[nodes]]]
    return sparse(floating[nodes], nodes, np.ones(len(nodes)), (len(entry), len(floating)))


def _leakage(
    floating: Array, base_kv: Array, admittance: Sparse, legs: Sparse, incidence: Sparse
) -> tuple[Sparse, Sparse]:
    """The sum of each floating section's current balances, scaled so its largest term is 1."""
    nodes = np.flatnonzero(floating >= 0)
    count, n = floating.max() + 1, len(floating)
    if not count:
        return sp.csr_array((0, n)), sp.csr_array((0, legs.shape[0]))
    total = sparse(floating[nodes], nodes, 1 / base_kv[nodes], (count, n))
    terms = sp.hstack([admittance, legs.T]).tocsr()
    rows = total @ terms
    rows = rows.multiply(abs(rows) > 1e-13 * (total @ abs(terms))).tocsr()  # what cancels, drop
    largest = abs(rows).max(axis=1).toarray().ravel()
    rows = (sp.diags_array(1 / np.where(largest > 0, largest, 1)) @ rows).tocsr()
    # A section that leaks nothing has no voltage to ground; centre it, as the linear models do.
    centred = sp.diags_array(1.0 * (largest == 0)) @ incidence[-count:]
    return (rows[:, :n] + centred).tocsr(), rows[:, n:].real.tocsr()


def _no_load(incidence: Sparse, impedance: Sparse, stars: Array, emf: Array) -> Array:
    n = incidence.shape[1]
    ties = sparse(stars, stars, np.full(len(stars), WEAK_TIE), (n, n))
    matrix = sp.block_array([[ties, incidence.T], [incidence, -impedance]], format="csc")
    try:
        return splu(matrix.astype(complex)).solve(np.concatenate([np.zeros(n), -emf]))[:n]
    except RuntimeError:
        raise InputError(
            "the circuit's currents or voltages are undetermined: look for a loop of switches or "
            "sources with no impedance, or for a winding that is left unconnected"
        ) from None


def _probes(reference: Array, floating: Array, bus_of: Array) -> Probes:
    phases = np.flatnonzero(abs(reference) > NEUTRAL_BELOW_PU).tolist()
    pairs: list[tuple[int, int]] = []
    for (_, section), group in groupby(phases, lambda i: (bus_of[i], floating[i])):
        nodes = list(group)
        if section < 0:
            pairs += [(node, GROUND) for node in nodes]
        else:
            pairs += (
                zip(nodes, nodes[1:] + nodes[:1]) if len(nodes) == 3 else combinations(nodes, 2)
            )
    start, end = columns(pairs, int, int)
    across = pair_incidence(start, end, len(reference))
    return Probes(start, end, across, nominal_across(reference, start, end))
