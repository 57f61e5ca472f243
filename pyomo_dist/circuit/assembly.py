"""From a network's tables to its per-unit circuit."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import require_type, some, warn
from ..network.network import Network
from ..tables.validation import Tables
from . import branches, connectivity
from .circuit import (
    BASE_KVA,
    GROUND,
    NEUTRAL_BELOW_PU,
    Array,
    Circuit,
    Rating,
    Sparse,
    Terminals,
    Winding,
    factorise_no_load,
    no_load_voltages,
)
from .closing import all_closed
from .islands import forming_units, with_island
from .legs import Wired, per_unit_legs, wire_legs
from .netlist import Netlist, Wiring, renumbering, sparse
from .neutrals import probes_of, service_neutrals

BASE_VA = 1000 * BASE_KVA

_latest: WeakKeyDictionary[Network, Circuit] = WeakKeyDictionary()


def circuit_of(net: Network) -> Circuit:
    """The circuit of a network, assembled again only after an edit."""
    require_type(net, Network, "load()")
    tables = net._checked()
    if net not in _latest or _latest[net].stated is not tables:
        _latest[net] = with_islands(assemble(tables))
        for doubt in _latest[net].derived(doubts_of):
            warn(doubt)
    return _latest[net]


def doubts_of(circuit: Circuit) -> list[str]:
    """What the user should know of a circuit, whatever is asked of it."""
    found = {
        "no path to a source, so left out": circuit.unserved,
        "kv is far from the bus's voltage, so check its unit": _misrated(circuit),
    }
    return [f"{doubt}: {some(names)}" for doubt, names in found.items() if names]


def with_islands(circuit: Circuit) -> Circuit:
    """The circuit with the dead parts that have a grid-forming unit. The largest unit leads."""
    stated, no_load_kv = circuit.stated, None
    for unit in forming_units(stated):
        if unit.name not in circuit.legs.elements("generator", "storage"):
            if no_load_kv is None:
                closed = assemble(all_closed(stated, only_operable=False))
                turns = np.exp(1j * np.angle(closed.reference))
                no_load_kv = dict(zip(closed.nodes, (closed.base_kv * turns).tolist()))
            circuit = replace(
                assemble(with_island(circuit.tables, unit, no_load_kv)), stated=stated
            )
    return circuit


class _Live:
    """The energised part of a netlist, with its nodes in the order of the buses table.

    Its matrices are in per unit of `node_volts` and `link_volts`, which start as one volt.
    """

    def __init__(self, net: Netlist, wired: list[Wired], buses: list[str]) -> None:
        wiring = self.wiring = Wiring(net)
        distance, names = connectivity.distances(wiring, wired), list(net.nodes)
        place = {name: i for i, name in enumerate(buses)}
        reached = np.flatnonzero(distance[: wiring.nodes] >= 0).tolist()
        kept = np.array(sorted(reached, key=lambda i: (place[names[i][0]], names[i][1])))
        live = distance[wiring.nodes :] >= 0
        self.nodes, self.links = [names[i] for i in kept], np.flatnonzero(live)
        self.bus_of = np.array([place[bus] for bus, _ in self.nodes])
        self.renumber = renumbering(kept, wiring.nodes)
        self.relink = renumbering(self.links, wiring.links)
        self.floating = connectivity.floating_sections(wiring, self.renumber, live)
        self._earthed = connectivity.earthed_nodes(self.floating, self.bus_of, distance[kept])
        self.size = len(self.links) + self.floating.max() + 1  # with the earthing links
        self.stars = self.renumber[np.array(net.star_points, int)]
        self.node_volts, self.link_volts = np.ones(len(kept)), np.ones(self.size)
        self._link, self._node = self.relink[wiring.link], self.renumber[wiring.node]

    def set_bases(self, base_kv: Array, transformers: list[int]) -> None:
        """A link's base is that of its highest node. A transformer's rows stay on one volt."""
        self.node_volts, highest = 1000 * base_kv, np.zeros(self.size + 1)
        np.maximum.at(highest, self._link, np.append(self.node_volts, 0)[self._node])
        highest[transformers] = highest[len(self.links) :] = 1
        self.link_volts = np.where(highest > 0, highest, self.node_volts.max())[:-1]

    def _weights(self) -> Array:
        return self.wiring.weight * self.node_volts[self._node] / self.link_volts[self._link]

    def incidence(self, factor: Array | float = 1.0, earthing: float = 1.0) -> Sparse:
        """A, with a factor on each entry of the netlist, and another on the earthing links."""
        rows = np.append(self._link, len(self.links) + self.floating[self._earthed])
        values = np.append(factor * self._weights(), np.full(len(self._earthed), earthing))
        shape = self.size, len(self.nodes)
        return sparse(rows, np.append(self._node, self._earthed), values, shape)

    def impedance(self, base_va: float = BASE_VA) -> Sparse:
        """Z."""
        *ends, ohms = self.wiring.impedance
        one, other = (self.relink[end] for end in ends)
        values = ohms * base_va / self.link_volts[one] / self.link_volts[other]
        return sparse(one, other, values, (self.size, self.size))

    def emf(self, volts: Array) -> Array:
        """E, given the volts of the source links."""
        emf = np.zeros(self.size, complex)
        emf[self.relink[self.wiring.sources]] = volts
        return emf / self.link_volts

    def shunts(self, row_of: Array, count: int) -> Sparse:
        """Y, with each terminal's currents in the row that is given for it."""
        at, across, siemens = self.wiring.shunt
        one, other = (self.renumber[self.wiring.node_of[end]] for end in (at, across))
        values = siemens * self.node_volts[one] * self.node_volts[other] / BASE_VA
        return sparse(row_of[at], other, values, (count, len(self.nodes)))

    def terminals(self, net: Netlist) -> Terminals:
        """The terminals that are on live nodes."""
        node = self.renumber[self.wiring.node_of]
        shown = np.flatnonzero(node != GROUND)
        row_of, shape = renumbering(shown, len(net.terminals)), (len(shown), self.size)
        return Terminals(
            owner=[net.terminals[i][0] for i in shown.tolist()],
            end=np.array([net.terminals[i][1] for i in shown.tolist()]),
            node=node[shown],
            links=sparse(row_of[self.wiring.terminal], self._link, self._weights(), shape),
            shunts=self.shunts(row_of, len(shown)),
        )

    def ratings(
        self, net: Netlist, listed: list[tuple[str, tuple[int, ...], float]]
    ) -> list[Rating]:
        """The ratings of live links."""
        relink, volts = self.relink.tolist(), self.link_volts.tolist()
        return [
            Rating(
                net.links[links[0]][0],
                label,
                tuple(relink[k] for k in links),
                amps * volts[relink[links[0]]] / BASE_VA,
            )
            for label, links, amps in listed
            if relink[links[0]] != GROUND
        ]

    def windings(self, net: Netlist) -> Iterator[Winding]:
        """The live windings that have a tap changer."""
        for row, k, (*ends, weight, _) in net.tapped:
            if (link := int(self.relink[k])) != GROUND:
                start, end = self.renumber[self.wiring.node_of[ends]].tolist()
                volts = float(self.node_volts[max(start, end)])
                yield Winding(row, link, start, end, weight * volts)


def assemble(tables: Tables) -> Circuit:
    """The per-unit circuit of checked tables."""
    net = branches.netlist_of(tables)
    wired = wire_legs(net, tables)
    live = _Live(net, wired, tables["buses"].columns["name"])
    wiring, links = live.wiring, [net.links[k] for k in live.links]
    base_kv = _bases(live, tables)
    live.set_bases(base_kv, [k for k, ((kind, _), _) in enumerate(links) if kind == "transformer"])

    incidence, impedance, emf = live.incidence(), live.impedance(), live.emf(wiring.emf)
    admittance = live.shunts(live.renumber[wiring.node_of], len(live.nodes))
    reference = no_load_voltages(factorise_no_load(incidence, impedance, live.stars), emf)
    is_live = np.append(live.renumber[:-1] != GROUND, True)
    served = [leg for leg in wired if is_live[leg.start] and is_live[leg.end]]
    legs = per_unit_legs(served, live.renumber, base_kv, reference)
    leakage, leaky_legs = connectivity.leakage(
        live.floating, base_kv, admittance, legs.incidence, incidence
    )
    earthings = [("earthing", str(i)) for i in range(live.size - len(links))]
    owners = [owner for owner, _ in links] + earthings
    kinds = [kind for kind, _ in owners]
    neutral_of = service_neutrals(live.nodes, reference, incidence, kinds, legs)
    return Circuit(
        tables=tables,
        stated=tables,
        nodes=live.nodes,
        base_kv=base_kv,
        link_owner=owners,
        link_keys=_link_keys(links, live.size),
        incidence=incidence,
        sending=live.incidence(wiring.is_first, earthing=0),
        impedance=impedance,
        emf=emf,
        nominal_emf=live.emf(wiring.nominal_emf),
        admittance=admittance,
        source_links=live.relink[wiring.sources],
        source_of=wiring.source_of,
        earthings=np.arange(len(links), live.size),
        leakage=leakage,
        leaky_legs=leaky_legs,
        floating=live.floating,
        reference=reference,
        star_points=live.stars,
        neutral_of=neutral_of,
        legs=legs,
        terminals=live.terminals(net),
        probes=probes_of(reference, live.floating, live.bus_of, neutral_of),
        ratings=live.ratings(net, net.ratings),
        nameplates=live.ratings(net, net.nameplates),
        windings=list(live.windings(net)),
        unserved=_unserved(wired, served),
    )


def _bases(live: _Live, tables: Tables) -> Array:
    """Each node's kV to neutral. A blank one is its bus's voltage at no load, with taps at 1."""
    base_kv = np.array(tables["buses"].columns["kv"]) / 3**0.5
    if np.isnan(base_kv[live.bus_of]).any():
        untapped, emf = live.incidence(live.wiring.tap), live.emf(live.wiring.nominal_emf)
        factors = factorise_no_load(untapped, live.impedance(base_va=1), live.stars)
        volts = no_load_voltages(factors, emf)
        highest = np.zeros(len(base_kv))
        np.maximum.at(highest, live.bus_of, abs(volts) / 1000)
        base_kv = np.where(np.isnan(base_kv), np.where(highest > 1e-6, highest, 1), base_kv)
    return base_kv[live.bus_of]


def _link_keys(links: list[tuple[tuple[str, str], str]], size: int) -> list[str]:
    keys = [f"{kind}:{name}.{label}" for (kind, name), label in links]
    if len(set(keys)) < len(keys):  # such as two conductors of a line that both start on ground
        counts = Counter(keys)
        keys = [key if counts[key] == 1 else f"{key}#{k}" for k, key in enumerate(keys)]
    return keys + [f"earthing:{i}" for i in range(size - len(links))]


def _misrated(circuit: Circuit) -> list[str]:
    """The devices that are rated for under a third, or over three times, what they see."""
    legs = circuit.legs
    seen = abs(legs.incidence @ circuit.reference)
    odd = (seen > NEUTRAL_BELOW_PU) & ((3 * legs.rated < seen) | (legs.rated > 3 * seen))
    return list(dict.fromkeys(f"{legs.kind[i]} {legs.row[i].name}" for i in np.flatnonzero(odd)))


def _unserved(wired: list[Wired], served: list[Wired]) -> list[str]:
    kept = set(map(id, served))
    lost: dict[str, list[Wired]] = {}
    for leg in wired:
        if id(leg) not in kept:
            lost.setdefault(f"{leg.kind.replace('_', ' ')} {leg.row.name}", []).append(leg)
    return [
        name + f" (phase {', '.join(leg.phase for leg in legs)})" * (len(legs) < legs[0].siblings)
        for name, legs in lost.items()
    ]
