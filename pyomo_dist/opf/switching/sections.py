"""The feeder as its switches see it, and which of their states are radial.

A section is what stays joined when every operable switch is open. A strand is one phase conductor
through a section, so single-phase switches need no special case. A set of strands is an integer,
with a bit for each. A state is radial if no strand is fed twice, and no section is partly fed.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...circuit.circuit import NEUTRAL_BELOW_PU, Array, Circuit
from ...circuit.feeds import sparse_rows
from ...circuit.islands import forming_units, real_source_links
from ...circuit.netlist import columns, sparse

OUTSIDE = -1  # the section from which a grid-forming unit feeds
Closed = frozenset[int]  # the numbers of the ties that are closed


@dataclass(frozen=True)
class Tie:
    """An operable switch; or a grid-forming unit, which is closed while it carries an island."""

    name: str
    sections: tuple[int, int]
    strands: tuple[int, int]  # at each end
    links: tuple[int, ...] = ()

    @property
    def is_unit(self) -> bool:
        """Whether it is a grid-forming unit."""
        return self.sections[0] == OUTSIDE


@dataclass(frozen=True)
class Fed:
    """A radial state: its live strands, and its ties outward from the sources, with their sides."""

    live: int
    ties: dict[int, int]  # the end that each is fed from


class Sections:
    """The sections and ties of a circuit in which every operable switch is closed."""

    def __init__(self, circuit: Circuit, operable: list[str]) -> None:
        self.circuit, is_phase = circuit, abs(circuit.reference) > NEUTRAL_BELOW_PU
        first, every = sparse_rows(circuit.sending), sparse_rows(circuit.incidence)
        ends = [  # each link's phase nodes, at its first end and at its second
            [
                [node for node, _ in part if is_phase[node]]
                for part in (start, set(both) - set(start))
            ]
            for start, both in zip(first, every)
        ]
        links: dict[str, list[int]] = {name: [] for name in operable}
        fixed = []
        for k, (kind, name) in enumerate(circuit.link_owner):
            if kind == "switch" and name in links:
                links[name].append(k)
            elif kind != "earthing" and all(ends[k]):
                fixed.append(ends[k])
        self._strand_of = _groups(len(is_phase), [a + b for a, b in fixed if len(a + b) == 2])
        buses = defaultdict(list)
        for node, (bus, _) in enumerate(circuit.nodes):
            buses[bus].append(node)
        self.of_node = _groups(len(is_phase), [a + b for a, b in fixed] + list(buses.values()))
        # By section: the strands that, once they are live, feed others.
        self._windings: dict[int, set[tuple[int, ...]]] = defaultdict(set)
        for one, other in ((a, b) for a, b in fixed if len(a + b) > 2):
            sides = self._strands(one), self._strands(other)
            self._windings[self.of_node[one[0]]] |= {sides, sides[::-1]}
        self._spread: dict[tuple[int, int], int] = {}

        self.ties: list[Tie] = []
        for name, own in links.items():
            start, end = ([node for k in own for node in ends[k][side]] for side in (0, 1))
            if start and end:
                sections = int(self.of_node[start[0]]), int(self.of_node[end[0]])
                strands = self._strands(start), self._strands(end)
                self.ties.append(Tie(name, sections, strands, tuple(own)))
        units = circuit.legs.elements("generator", "storage")
        for row in forming_units(circuit.stated):
            legs = units[row.name]
            nodes = [
                n
                for n in (*circuit.legs.start[legs], *circuit.legs.end[legs])
                if n >= 0 and is_phase[n]
            ]
            self.ties.append(
                Tie(row.name, (OUTSIDE, int(self.of_node[nodes[0]])), (0, self._strands(nodes)))
            )
        self.ties_at = defaultdict(list)
        for number, tie in enumerate(self.ties):
            for section in set(tie.sections):
                self.ties_at[section].append(number)

        self.rooted, self.roots = 0, [OUTSIDE]
        for node in (node for k in real_source_links(circuit) for node in ends[k][1]):
            self.roots.append(int(self.of_node[node]))
            self.rooted |= self.spread(self.roots[-1], self.rooted | self._strands([node]))
        self.strands = [0] * (self.of_node.max() + 1)  # of each section
        for node in np.flatnonzero(is_phase).tolist():
            self.strands[self.of_node[node]] |= self._strands([node])
        reached = self.flood(frozenset())
        self.strands = [strands & reached for strands in self.strands]

    def _strands(self, nodes: list[int]) -> int:
        return reduce(or_, (1 << int(self._strand_of[node]) for node in nodes), 0)

    def spread(self, section: int, live: int) -> int:
        """Some live strands, with those that they feed through a section's transformers."""
        if not (windings := self._windings.get(section)):
            return live
        if (section, live) not in self._spread:
            before, after = 0, live
            while after != before:
                before = after
                after = reduce(or_, (fed for one, fed in windings if one & before == one), before)
            self._spread[section, live] = after
        return self._spread[section, live]

    def close(self, tie: Tie, side: int, live: int) -> int:
        """The live strands after a tie feeds its far end."""
        section = tie.sections[1 - side]
        return live | self.spread(section, live & self.strands[section] | tie.strands[1 - side])

    def feeding_side(self, tie: Tie, live: int) -> int | None:
        """The end that is wholly live while the other is wholly dead, if there is one."""
        for side in (0, 1):
            near, far = tie.strands[side], tie.strands[1 - side]
            if far and near & live == near and not far & live:
                return side
        return None

    def flood(self, left_open: Closed) -> int:
        """The strands that could be live, if all other ties could close."""
        live, waiting = self.rooted, list(self.roots)
        for section in waiting:
            for number in self.ties_at[section]:
                tie = self.ties[number]
                for side in (0, 1) if number not in left_open else ():
                    near, far = tie.strands[side], tie.strands[1 - side]
                    if near & live == near and far & ~live:
                        live = self.close(tie, side, live)
                        waiting.append(tie.sections[1 - side])
        return live

    def feed(self, closed: Closed) -> Fed | None:
        """What these closed ties feed, or None if that is not radial."""
        live, used, waiting = self.rooted, {}, list(self.roots)
        for section in waiting:
            for number in self.ties_at[section]:
                tie = self.ties[number]
                if number in closed and (side := self.feeding_side(tie, live)) is not None:
                    live, used[number] = self.close(tie, side, live), side
                    waiting.append(tie.sections[1 - side])
        idle = (self.ties[number].strands for number in closed.difference(used))
        if any((one | other) & live for one, other in idle) or not self.is_whole(live):
            return None
        return Fed(live, used)

    def overlook_spares(self, is_live: Array) -> None:
        """Let a live section do without dead strands that have no device, such as a tie's end."""
        legs, live = self.circuit.legs, self._strands(np.flatnonzero(is_live).tolist())
        used = self._strands([node for node in (*legs.start, *legs.end) if node >= 0])
        self.strands = [one & (live | used) if one & live else one for one in self.strands]

    def is_whole(self, live: int) -> bool:
        """Whether every section is live on all its phases, or on none."""
        return all(strands & live in (0, strands) for strands in self.strands)

    def paths(self, fed: Fed) -> dict[int, Closed]:
        """For each live section, the ties between it and its sources."""
        found: dict[int, Closed] = dict.fromkeys(self.roots, frozenset())
        for number, side in fed.ties.items():
            near, far = self.ties[number].sections[side], self.ties[number].sections[1 - side]
            found[far] = found.get(far, frozenset()) | found[near] | {number}
        return found


def _groups(size: int, joined: list[list[int]]) -> Array:
    """A number for each node, which is the same for those that are joined."""
    one, other = columns([(nodes[0], node) for nodes in joined for node in nodes], int, int)
    graph = sparse(one, other, np.ones(len(one)), (size, size))
    return connected_components(graph, directed=False)[1]
