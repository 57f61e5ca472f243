"""Where a feeder's buses lie: their distance from the source, and their place on a map."""

from collections import defaultdict, deque
from dataclasses import dataclass
from math import isnan

from ..network.network import Network
from ..tables.schema import BRANCH_TABLES, SINGULAR
from ..transforms.editing import buses_of, rows_of, walk

Point = tuple[float, float]


@dataclass(frozen=True)
class Tree:
    """The buses in order from the sources, and then those that no source reaches."""

    parent: dict[str, str]  # a source's own bus has none
    km: dict[str, float]
    cut_off: set[str]


def tree_of(net: Network) -> Tree:
    """A spanning tree, with distances along its lines. A part that is cut off hangs on a switch."""
    tree = Tree({}, dict.fromkeys(net._checked()["sources"].columns["bus"], 0.0), set())
    for there, here, _, row in walk(net):
        tree.parent[there] = here
        tree.km[there] = tree.km[here] + row.get("length_km", 0.0)
    buses = net._checked()["buses"].columns["name"]
    tree.cut_off.update(set(buses) - set(tree.km))
    if tree.cut_off:
        _add_cut_off(tree, edges_of(net), buses)
    return tree


def _add_cut_off(tree: Tree, edges: list[tuple[str, str, bool]], buses: list[str]) -> None:
    neighbours = defaultdict(list)
    for one, other, closed in edges:
        neighbours[one].append((other, closed))
        neighbours[other].append((one, closed))
    waiting = deque((there, here) for here in tree.km for there, _ in neighbours[here])
    for bus in ["", *buses]:
        waiting.extend([(bus, "")] * bool(bus))
        while waiting:
            there, here = waiting.popleft()
            if there not in tree.km:
                tree.km[there] = tree.km.get(here, 0.0)
                tree.parent.update({there: here} if here else {})
                for further, closed in neighbours[there]:
                    (waiting.appendleft if closed else waiting.append)((further, there))


def edges_of(net: Network) -> list[tuple[str, str, bool]]:
    """Each pair of buses that a branch joins, and whether it is closed."""
    pairs: dict[tuple[str, str], bool] = {}
    for table in BRANCH_TABLES:
        for row in rows_of(net, table):
            first, *others = buses_of(row)
            for other in others:
                pairs[first, other] = row.get("closed", True) or pairs.get((first, other), False)
    return [(*pair, closed) for pair, closed in pairs.items()]


def buses_of_elements(net: Network) -> dict[str, str]:
    """Where to draw each element, by its kind and name. A branch is at its second end."""
    found = {}
    for kind, table in net._checked().items():
        column = next(x for x in ("to_bus", "bus2", "bus", "name") if x in table.columns)
        for row in table.rows:
            found[f"{SINGULAR[kind]} {row.name}"] = getattr(row, column) or row.from_bus
    return found


def places(net: Network, tree: Tree) -> tuple[dict[str, Point], bool]:
    """A point for each bus, and whether the points are the case's own coordinates.

    A bus without coordinates lies on its neighbour. If most have none, the tree is drawn instead.
    """
    rows = net._checked()["buses"].rows
    given = {row.name: (row.x, row.y) for row in rows if not isnan(row.x + row.y)}
    if sum(bus in given for bus in tree.km) < max(2, len(tree.km) / 2):
        return _drawn(tree), False
    for bus, parent in reversed(tree.parent.items()):
        if parent not in given and bus in given:
            given[parent] = given[bus]
    for bus in tree.km:
        given.setdefault(bus, given.get(tree.parent.get(bus, ""), next(iter(given.values()))))
    return given, True


def _drawn(tree: Tree) -> dict[str, Point]:
    """Depth from left to right. Each end of the feeder has a row, and a bus is amid its ends."""
    ends = dict.fromkeys(tree.km, 0)
    for bus in reversed(tree.km):
        ends[bus] = ends[bus] or 1
        if bus in tree.parent:
            ends[tree.parent[bus]] += ends[bus]
    free = {"": 0}  # the next unused row under each bus
    points: dict[str, Point] = {"": (-1, 0)}
    for bus in tree.km:
        parent = tree.parent.get(bus, "")
        free[bus] = free[parent]
        free[parent] += ends[bus]
        points[bus] = points[parent][0] + 1, -free[bus] - ends[bus] / 2
    del points[""]
    return points
