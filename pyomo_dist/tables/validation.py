"""Checking a whole case, so that every fault is reported at once."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from ..errors import MOST_FAULTS_SHOWN, raise_faults, unknown, warn
from . import conductors
from .rules import RULES, has_negative
from .schema import BRANCH_TABLES, BUS_COLUMNS, DEVICE_TABLES, SCHEMA, UNIT_TABLES
from .table import Row, Table, check_cells

Tables = dict[str, Table]


def validate(
    raw: Mapping[str, Table], unchanged: Collection[str] = (), faults: list[str] | None = None
) -> Tables:
    """Checked tables, with a row in `buses` for every bus. Raises InputError.

    The rows of the tables in `unchanged` have passed before. `faults` were found while reading.
    """
    faults = list(faults or ())
    tables = {}
    for kind in SCHEMA:
        table = raw.get(kind, Table(kind, {}))
        if kind not in unchanged:
            table = check_cells(table, faults)
            for i, row in enumerate(table.rows):
                if None not in row:
                    faults += [f"{table.where(i, at)}: {what}" for at, what in RULES[kind](row)]
        tables[kind] = table
    for group in [(kind,) for kind in SCHEMA if kind not in UNIT_TABLES]:
        faults += _repeated_names(tables, group)
    faults += _repeated_names(tables, UNIT_TABLES)
    if not len(tables["sources"]):
        faults.append("the network has no source; add a row to sources")
    tables = _with_one_spelling(tables)
    wired = wired_conductors(tables)
    if not any(None in row for kind in BRANCH_TABLES for row in tables[kind].rows):
        faults += _loose_devices(tables, wired)
    raise_faults(faults)
    for kind in {"reactors", "transformers"} - set(unchanged):
        for i, column in _negative_resistances(tables[kind]):
            warn(
                f"{tables[kind].where(i, column)}: a negative resistance makes power, which is "
                "right only within a transformer's equivalent circuit"
            )
    tables["buses"] = _with_every_bus(tables["buses"], wired)
    return tables


def _negative_resistances(table: Table) -> Iterator[tuple[int, str]]:
    """The rows and columns of those that the rules allow: in series, or between two windings."""
    for i, row in enumerate(table.rows):
        if table.kind == "reactors":
            if has_negative(row.r_ohm, len(conductors.parse(row.phases))):
                yield i, "r_ohm"
        elif row.bus3 and sum(sorted((row.r1_pct, row.r2_pct, row.r3_pct))[:2]) < 0:
            yield i, min(("r1_pct", "r2_pct", "r3_pct"), key=row._asdict().get)


def _repeated_names(tables: Tables, kinds: tuple[str, ...]) -> Iterator[str]:
    seen = set()
    for kind in kinds:
        for i, name in enumerate(tables[kind].columns["name"]):
            if name and name.lower() in seen:
                yield f"{tables[kind].where(i, 'name')}: the name is used twice"
            seen.add(name and name.lower())


def _with_one_spelling(tables: Tables) -> Tables:
    """Bus names ignore letter case, as in OpenDSS. The first spelling stands."""
    spelling = {name.lower(): name for name in tables["buses"].columns["name"] if name}
    result = {}
    for kind, table in tables.items():
        columns = table.columns | {
            column: [bus and spelling.setdefault(bus.lower(), bus) for bus in table.columns[column]]
            for column in BUS_COLUMNS
            if column in table.columns
        }
        result[kind] = table if columns == table.columns else replace(table, columns=columns)
    return result


def _ends(kind: str, row: Row) -> list[tuple[str, str]]:
    if kind == "buses":
        return [(row.name, row.phases)]
    if kind == "sources":
        return [(row.bus, f"{row.phases} {row.neutral}")]
    if kind == "transformers":
        return [
            (row.bus1, f"{row.phases1} {row.neutral1}"),
            (row.bus2, f"{row.phases2 or row.phases1} {row.neutral2}"),
            (row.bus3, f"{row.phases3 or row.phases1} {row.neutral3}"),
        ]
    return [(row.from_bus, row.phases), (row.to_bus, row.to_phases or row.phases)]


def wired_conductors(tables: Tables) -> dict[str, set[int]]:
    """The conductors that sources and branches bring to each bus."""
    wired: dict[str, set[int]] = defaultdict(lambda: {conductors.GROUND})
    for kind in ("buses", "sources", *BRANCH_TABLES):
        for row in tables[kind].rows:
            for bus, phases in _ends(kind, row):
                if bus:
                    wired[bus].update(conductors.parse("abcn" if None in row else phases))
    return dict(wired)


def buses_keeping_conductors(tables: Tables, changed: Tables) -> Table:
    """The buses, with `phases` for each whose devices would lose a conductor by a change."""
    before, after = wired_conductors(tables), wired_conductors(tables | changed)
    stranded = {
        row.bus
        for kind in DEVICE_TABLES
        for row in tables[kind].rows
        if not after[row.bus].issuperset(conductors.parse(row.phases))
    }
    buses = tables["buses"]
    phases = [
        conductors.spell(sorted(before[row.name])[1:]) if row.name in stranded else row.phases
        for row in buses.rows
    ]
    return replace(buses, columns=buses.columns | {"phases": phases})


def _loose_devices(tables: Tables, wired: dict[str, set[int]]) -> list[str]:
    faults: list[str] = []
    for kind in DEVICE_TABLES:
        table = tables[kind]
        for i, row in enumerate(table.rows):
            if row.bus is None or row.phases is None:
                continue
            if row.bus not in wired:
                hints = wired if len(faults) < MOST_FAULTS_SHOWN else ()
                faults.append(f"{table.where(i, 'bus')}: {unknown('bus', row.bus, hints)}")
            elif not wired[row.bus].issuperset(conductors.parse(row.phases)):
                present = conductors.spell(sorted(wired[row.bus])[1:]) or "none"
                faults.append(
                    f"{table.where(i, 'phases')}: needs phases {row.phases}, "
                    f"but bus {row.bus!r} has {present}"
                )
    return faults


def _with_every_bus(buses: Table, wired: Collection[str]) -> Table:
    listed = set(buses.columns["name"])
    missing = [bus for bus in wired if bus not in listed]
    if not missing:
        return buses
    added = check_cells(Table("buses", {"name": missing}), [])
    return Table("buses", {name: old + added.columns[name] for name, old in buses.columns.items()})
