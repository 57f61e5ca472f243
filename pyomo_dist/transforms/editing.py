"""A network's rows as dicts, for transforms to change."""

from collections.abc import Iterator
from typing import Any

from ..errors import InputError, unknown
from ..network.network import Network
from ..tables.schema import BRANCH_TABLES, BUS_COLUMNS
from ..tables.table import as_table

Row = dict[str, Any]


def rows_of(net: Network, table: str) -> list[Row]:
    """Copies of a table's rows."""
    return [row._asdict() for row in net._checked()[table].rows]


def with_rows(net: Network, **tables: list[Row]) -> Network:
    """A network with these rows in place of those tables."""
    return net._with(**{kind: as_table(kind, rows) for kind, rows in tables.items()})


def buses_of(row: Row) -> list[str]:
    """The buses that an element is on."""
    return [row[column] for column in BUS_COLUMNS if row.get(column)]


def find_bus(net: Network, bus: object) -> str:
    """A bus's name as the network spells it."""
    names = {name.lower(): name for name in net._checked()["buses"].columns["name"]}
    if str(bus).lower() not in names:
        raise InputError(unknown("bus", str(bus), names.values()))
    return names[str(bus).lower()]


def walk(net: Network, *, avoiding: str = "") -> Iterator[tuple[str, str, str, Row]]:
    """(bus, the bus upstream, table, branch), outward from the sources through closed branches."""
    links: dict[str, list[tuple[str, str, Row]]] = {}
    for table in BRANCH_TABLES:
        for row in rows_of(net, table):
            for here in buses_of(row) if row.get("closed", True) else ():
                links.setdefault(here, []).extend((there, table, row) for there in buses_of(row))
    queue = list(dict.fromkeys(net._checked()["sources"].columns["bus"]))
    seen = set(queue)
    for here in queue:
        for there, table, row in links.get(here, ()) if here != avoiding else ():
            if there not in seen:
                seen.add(there)
                queue.append(there)
                yield there, here, table, row
