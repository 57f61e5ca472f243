"""Columns of the user's own, such as Remarks, which are kept and take no part in an answer."""

import difflib
from collections.abc import Collection
from dataclasses import replace

from . import cells
from .schema import SCHEMA
from .table import Table

Extras = dict[str, dict[str, str]]  # by heading, and then by the element's name in lower case
UNITS = (
    "w kw mw var kvar mvar va kva mva kwh mwh v kv a amps ka pu pct percent ohm ohms us nf deg "
    "m km ft kft mi mile miles per s h"
)
MEANINGFUL = (  # what other tools call things that would change the answer
    "enabled active in_service inservice status state open scaling scale multiplier conn pf "
    "power_factor cos_phi ampacity normamps capacity limit pmax pmin qmax qmin parallel"
)
OF_ANY_TABLE = {name for columns in SCHEMA.values() for name in columns} - {"x", "y"}


def is_near_miss(heading: str, columns: Collection[str]) -> bool:
    """Whether a heading may be meant as one of these columns, or as something that matters."""
    name = cells.header(heading)
    stem = set(name.split("_")) - set(UNITS.split())
    return (
        name in MEANINGFUL.split()
        or any(stem <= set(column.split("_")) for column in columns)
        or bool(difflib.get_close_matches(name, columns, n=1, cutoff=0.75))
    )


def split_extras(table: Table, allowed: Collection[str] | None = None) -> tuple[Table, Extras]:
    """A table without the user's own columns, and those. If `allowed`, they are only those."""
    schema = SCHEMA[table.kind]
    own = [
        heading
        for heading in table.columns
        if (allowed is None or heading in allowed)
        and cells.header(heading) not in OF_ANY_TABLE | set(schema)
        and not is_near_miss(heading, schema)
    ]
    names = next((x for key, x in table.columns.items() if cells.header(key) == "name"), [])
    extras = {
        heading: {
            cells.text(name).lower(): "" if cells.is_blank(cell) else cells.text(cell)
            for name, cell in zip(names, table.columns[heading])
        }
        for heading in own
    }
    columns = {heading: x for heading, x in table.columns.items() if heading not in own}
    return replace(table, columns=columns), extras


def extra_columns(table: Table, extras: Extras) -> dict[str, list[str]]:
    """Those columns, for the rows of a checked table."""
    names = [name.lower() for name in table.columns["name"]]
    return {heading: [texts.get(name, "") for name in names] for heading, texts in extras.items()}
