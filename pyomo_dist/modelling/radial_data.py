"""More sets and parameters, for the formulations in powers on a radial network."""

from functools import cached_property
from itertools import combinations, groupby
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import Param, Set

from ..circuit.branch_flow import BranchFlow
from ..circuit.feeds import Feeds, Row, find_feeds, link_reference, sparse_rows
from ..circuit.limits import three_phase_buses
from .formulation_data import Data, Indexed
from .problem import Problem

LOSSY_ALPHA = (0.5, 0.498)  # on a phase's shortest line, and on its longest


def model_data(problem: Problem) -> dict[None, Indexed]:
    """The data for `problem.formulation.model.create_instance`."""
    source = RadialData(problem)
    data = {}
    for component in problem.formulation.model.component_objects((Set, Param)):
        if hasattr(RadialData, name := component.local_name):
            values = getattr(source, name)()
            data[name] = values if isinstance(values, dict) else {None: values}
    return {None: data}


class RadialData(Data):
    """All the data."""

    @property
    def _feeds(self) -> Feeds:
        return self._circuit.derived(find_feeds)

    def link_reference(self) -> Indexed:
        voltages = link_reference(self._circuit, self._reference, self._emf)
        return dict(zip(self._links, voltages.tolist()))

    def angle_slopes(self) -> Indexed:
        found: Indexed = dict.fromkeys(self._points, ())
        floating = self._circuit.floating
        for bus in self._circuit.derived(three_phase_buses) if floating.max() >= 0 else ():
            if floating[bus.nodes].min() >= 0:
                # Ground keeps its place in the triangle of the phases: sum(c V) = 0, with c real.
                u, keys = self._reference[bus.nodes], [self._nodes[node] for node in bus.nodes]
                cu = u * np.cross(u.real, u.imag)
                slopes = np.linalg.lstsq(
                    [-cu.imag, cu.real, np.ones(3)], [-cu.real, -cu.imag, np.zeros(3)]
                )[0]
                found |= {key: tuple(zip(keys, row)) for key, row in zip(keys, slopes.tolist())}
        return found

    def TREE_LINKS(self) -> list[str]:
        return [self._links[k] for k in self._feeds.tree_links]

    def PAIRS(self) -> list[tuple[str, str]]:
        points = self._points
        return [
            (points[p], points[q])
            for nodes in self._feeds.groups
            for p, q in combinations(nodes, 2)
        ]

    def LOOPS(self) -> list[int]:
        return list(range(len(self._feeds.loops)))

    def loop(self) -> Indexed:
        return {
            i: (self._named(nodes, self._points), self._named(links, self._links))
            for i, (nodes, links) in enumerate(self._feeds.loops)
        }

    def turns(self) -> Indexed:
        return {
            self._nodes[n]: self._named(row, self._points) for n, row in self._feeds.ratio.items()
        }

    def share(self) -> Indexed:
        return {
            self._nodes[n]: self._named(row, self._links) for n, row in self._feeds.share.items()
        }

    def first_phase(self) -> Indexed:
        points = self._points
        return {points[node]: points[nodes[0]] for nodes in self._feeds.groups for node in nodes}

    # For lossy

    def loss_shares(self) -> Indexed:
        """For each line's conductor, how much of a loss each coupled drop stands for."""
        circuit, found = self._circuit, dict.fromkeys(self._links, ())
        lines = np.array(
            [k for k, (kind, _) in enumerate(circuit.link_owner) if kind == "line"], int
        )
        size, alpha = (abs(circuit.impedance) ** 2).sum(axis=1), np.full(len(self._links), 0.5)
        phases = np.array([self._links[k].rpartition(".")[2] for k in lines])
        for links in (lines[phases == phase] for phase in set(phases)):
            alpha[links] = np.interp(
                size[links], (size[links].min(), size[links].max()), LOSSY_ALPHA
            )
        z = sparse_rows(circuit.impedance)
        for _, group in groupby(lines.tolist(), circuit.link_owner.__getitem__):
            links = list(group)
            inverse = np.linalg.pinv([[dict(z[k]).get(j, 0) for j in links] for k in links])
            for k, row in zip(links, inverse.tolist()):
                shares = (
                    (self._links[j], float(1 - alpha[k] - alpha[j]), y) for j, y in zip(links, row)
                )
                found[self._links[k]] = tuple(shares)  # type: ignore[assignment]
        return found

    # For distflow

    def ports(self) -> Indexed:
        sending = sparse_rows(self._circuit.sending, self._nodes)
        return {
            link: sorted(row, key=lambda port: port[0] not in (*dict(first), f"emf of {link}"))
            for (link, row), first in zip(self.incidence().items(), sending)
        }

    # For the conic relaxations

    def FEEDS(self) -> list[int]:
        return list(range(len(self._feeds.blocks)))

    def feed(self) -> Indexed:
        keys = self._points, self._links, self._points
        return {
            i: tuple([names[k] for k in part] for names, part in zip(keys, block))
            for i, block in enumerate(self._feeds.blocks)
        }

    def BUS_PAIRS(self) -> list[tuple[str, str]]:
        buses = [bus for bus, _ in self._circuit.nodes] + self._circuit.source_of.tolist()
        groups = groupby(zip(buses, self._points), lambda point: point[0])
        return [pair for _, group in groups for pair in combinations([key for _, key in group], 2)]

    def LINK_PAIRS(self) -> list[tuple[str, str]]:
        return [pair for _, links, _ in self.feed().values() for pair in combinations(links, 2)]

    def SENDING(self) -> list[tuple[str, str]]:
        return [(p, k) for nodes, links, _ in self.feed().values() for p in nodes for k in links]

    def DELTAS(self) -> list[str]:
        return [leg for leg, ends in self.ends().items() if None not in ends]

    def DELTA_ENDS(self) -> list[tuple[str, str]]:
        return [
            (leg, node) for leg, ends in self.ends().items() if None not in ends for node in ends
        ]

    def LOOP_LINKS(self) -> list[tuple[int, str]]:
        feed_of = {k: links for _, links, _ in self._feeds.blocks for k in links}
        loops = enumerate(self._feeds.loops)
        return [(i, self._links[k]) for i, (_, links) in loops for k in feed_of[links[0][0]]]

    @cached_property
    def _z(self) -> list[Row]:
        return sparse_rows(self._circuit.impedance, self._links)

    def _times_z(self, row: Row) -> Row:
        return tuple((link, c * z) for k, c in row for link, z in self._z[k])

    def drops(self) -> Indexed:
        return {self._nodes[n]: self._times_z(row) for n, row in self._feeds.share.items()}

    def loop_drops(self) -> Indexed:
        loops = enumerate(self._feeds.loops)
        return {
            i: (self._named(nodes, self._points), self._times_z(links))
            for i, (nodes, links) in loops
        }

    def is_power_flow(self) -> bool:
        return not self._problem.objective

    # For online

    @cached_property
    def _sending(self) -> list[Any]:
        return [self._circuit.derived(BranchFlow).at_ends(v)[0] for v in self._voltages]

    def sending0(self) -> Indexed:
        return self._by_step(self._links, self._sending)

    @cached_property
    def _branch_flow(self) -> Indexed:
        model = self._circuit.derived(BranchFlow)
        found: Indexed = {}
        unknowns = [("w", key) for key in self._points] + [
            (x, key) for x in "pq" for key in self._links
        ]
        keys: dict[str, list[Any]] = {"balance": self._nodes, "loop": self.LOOPS()}
        for t, (state, sending) in enumerate(zip(self._problem.operating_point, self._sending)):
            coefficients = model.coefficients(sending, sending * state.current.conj())
            for name, law in model.laws(self._voltages[t], coefficients).items():
                rows, cols, values = law.entries
                matrix = sp.csr_array((values, (rows, cols)), (len(law.offset), len(unknowns)))
                affine = zip(sparse_rows(matrix, unknowns), law.offset.tolist())
                found |= {
                    (name, key, t): one for key, one in zip(keys.get(name, self._links), affine)
                }
        return found

    def ROWS(self) -> list[Any]:
        return list(self._branch_flow)

    def branch_flow(self) -> Indexed:
        return self._branch_flow
