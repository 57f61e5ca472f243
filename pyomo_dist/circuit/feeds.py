"""How a radial circuit hangs from its sources.

Here each source link's emf is one more node, a slack node, numbered after the circuit's own.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .circuit import Array, Circuit, Sparse
from .netlist import sparse

Row = tuple[tuple[Any, complex], ...]


def sparse_rows(matrix: Sparse, keys: Any = None) -> list[Row]:
    """Each row as ((column, value), ...), with columns named by `keys` if given."""
    matrix = matrix.tocsr()
    cols = matrix.indices.tolist()
    entries = tuple(zip(cols if keys is None else [keys[j] for j in cols], matrix.data.tolist()))
    return [entries[a:b] for a, b in pairwise(matrix.indptr.tolist())]


def with_slack(circuit: Circuit) -> Sparse:
    """A, with a column for each slack node."""
    links = circuit.source_links
    shape = (len(circuit.emf), len(links))
    slack = sparse(links, np.arange(len(links)), np.ones(len(links)), shape)
    return sp.hstack([circuit.incidence, slack], format="csr")


@dataclass
class Feeds:
    """Each node's voltage as  V = sum(ratio V_upstream) - sum(share (Z I)_link).

    A feed is the set of links between a bus and the one upstream. Where it has more links than it
    feeds nodes, as a delta-delta bank has, each loop adds  sum(a V_upstream) = sum(c (Z I)_link).
    """

    groups: list[list[int]] = field(default_factory=list)  # nodes that are fed together
    blocks: list[tuple[list[int], list[int], list[int]]] = field(default_factory=list)
    """Each feed's upstream nodes, links and fed nodes, outward from the sources."""
    ratio: dict[int, Row] = field(default_factory=dict)
    share: dict[int, Row] = field(default_factory=dict)
    loops: list[tuple[Row, Row]] = field(default_factory=list)
    tree_links: list[int] = field(default_factory=list)  # one link for each node
    mesh: int | None = None  # a link that closes a loop through several buses
    bank: int | None = None  # a link of a feed that magnitudes alone cannot describe


def find_feeds(circuit: Circuit) -> Feeds:
    """Walk outward from the sources. The walk stops at the first mesh."""
    rows = sparse_rows(with_slack(circuit))
    n = len(circuit.nodes)
    bus_of: list[Any] = [bus for bus, _ in circuit.nodes] + circuit.source_of.tolist()
    bundles: dict[Any, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
    earthings = defaultdict(list)
    for k, row in enumerate(rows):
        ends = list(dict.fromkeys(bus_of[node] for node, _ in row))
        if circuit.link_owner[k][0] == "earthing":
            earthings[ends[0]].append(k)
        elif len(ends) != 2:
            return Feeds(mesh=k)
        else:
            bundles[ends[0]][ends[1]].append(k)
            bundles[ends[1]][ends[0]].append(k)

    feeds = Feeds()
    queue = deque(dict.fromkeys(bus_of[n:]))
    feeds.groups = [[i for i in range(n, len(bus_of)) if bus_of[i] == source] for source in queue]
    reached = set(range(n, len(bus_of)))
    while queue:
        here = queue.popleft()
        for there, links in list(bundles[here].items()):
            nodes = sorted({node for k in links for node, _ in rows[k]})
            upstream = [node for node in nodes if bus_of[node] == here]
            fed = [node for node in nodes if bus_of[node] != here]
            if not reached.issuperset(upstream):
                continue  # its other phases arrive later, by another way
            if not reached.isdisjoint(fed):
                return Feeds(mesh=links[0])
            earthing = [k for k in earthings[there] if all(node in fed for node, _ in rows[k])]
            _add_feed(feeds, rows, links, earthing, upstream, fed)
            del bundles[here][there], bundles[there][here]
            reached.update(fed)
            queue.append(there)
    left = [links[0] for ends in bundles.values() for links in ends.values()]
    left += [k for links in earthings.values() for k in links if not _is_fed(feeds, rows[k], k)]
    return Feeds(mesh=left[0]) if left else feeds


def _is_fed(feeds: Feeds, row: Row, link: int) -> bool:
    return any(k == link for k, _ in feeds.share.get(row[0][0], ()))


def _add_feed(
    feeds: Feeds,
    rows: list[Row],
    links: list[int],
    earthing: list[int],
    upstream: list[int],
    fed: list[int],
) -> None:
    """Solve a feed's links for the voltages of the nodes that it feeds, and note its loops."""
    feeds.groups.append(fed)
    feeds.blocks.append((upstream, links + earthing, fed))
    if not earthing and len(links) == len(fed) and all(len(rows[k]) == 2 for k in links):
        for k in links:  # the common case, conductor to conductor
            (node, a), (source, b) = rows[k] if rows[k][0][0] in fed else rows[k][::-1]
            feeds.ratio[node], feeds.share[node] = ((source, -b / a),), ((k, -1 / a),)
        feeds.tree_links += links
        return

    every = links + earthing
    up, down = (
        np.array([[dict(rows[k]).get(node, 0) for node in nodes] for k in every])
        for nodes in (upstream, fed)
    )
    inverse = np.linalg.pinv(down)
    for node, ratio, share in zip(fed, -inverse @ up, -inverse):
        feeds.ratio[node], feeds.share[node] = _row(upstream, ratio), _row(every, share)
    loops = scipy.linalg.null_space(down.T).T if len(every) > len(fed) else []
    feeds.loops += [(_row(upstream, loop @ up), _row(every, loop)) for loop in loops]
    if len(links) < len(fed) or any(_row(upstream, loop @ up) for loop in loops):
        feeds.bank = links[0]
    if len(links) > len(fed):
        pivots = scipy.linalg.qr(down[: len(links)].T, pivoting=True)[2]
        links = [links[i] for i in pivots[: len(fed)]]
    feeds.tree_links += links


def _row(keys: list[int], values: Array) -> Row:
    return tuple((key, value) for key, value in zip(keys, values.tolist()) if abs(value) > 1e-9)


def link_reference(circuit: Circuit, reference: Array, emf: Array) -> Array:
    """The no-load voltage at each link's first end. It turns the link's current into a power."""
    voltage = circuit.sending @ reference + emf
    voltage[circuit.earthings] = 1
    return voltage
