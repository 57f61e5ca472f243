"""The Network: a feeder as named tables in engineering units."""

import copy
import os
import pickle
from collections.abc import Collection, Iterable
from html import escape
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, raise_faults, some, unknown
from ..readers.case_writer import write_folder
from ..readers.contents import REPORT_COLUMNS, Contents
from ..tables import cells
from ..tables.extras import Extras, extra_columns, split_extras
from ..tables.profiles import VALUE_COLUMNS, ProfilesLike, read_profiles, value_column
from ..tables.schema import BRANCH_TABLES, SCHEMA, SINGULAR
from ..tables.table import Table, as_table
from ..tables.validation import Tables, buses_keeping_conductors, validate

Names = str | Iterable[str] | None
SCALED = ("p_kw", "q_kvar", "p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar", "kva")


class _Frame:
    """One table of a Network, made into a DataFrame when it is first asked for."""

    def __set_name__(self, owner: type, kind: str) -> None:
        self.kind = kind

    def __get__(self, net: "Network | None", owner: type) -> Any:
        if net is None:
            return self
        if self.kind not in net._frames:
            table = net._tables[self.kind]
            own = extra_columns(table, net._extras.get(self.kind, {}))
            net._frames[self.kind] = table.frame().assign(**own)
            net._seen[self.kind] = pickle.dumps(net._frames[self.kind])
        return net._frames[self.kind]

    def __set__(self, net: "Network", value: object) -> None:
        net._frames[self.kind] = value
        net._seen[self.kind] = b""


class Network:
    """A feeder, as pandas tables indexed by name. Units are in the column names.

    Each table is given as a DataFrame or a list of dicts; docs/case-format.md lists the columns.
    Methods return a new network, and solving never changes one. The tables may also be edited in
    place: they are checked again before the next use. For example::

        net = Network(
            sources=[dict(name="grid", bus="sub", kv=12.47)],
            lines=[dict(name="l1", from_bus="sub", to_bus="b", r_ohm_per_km=0.3, x_ohm_per_km=0.6)],
            loads=[dict(name="town", bus="b", p_kw=900, q_kvar=300)],
        )
    """

    buses = _Frame()
    sources = _Frame()
    lines = _Frame()
    switches = _Frame()
    reactors = _Frame()
    transformers = _Frame()
    capacitors = _Frame()
    loads = _Frame()
    generators = _Frame()
    storage = _Frame()
    flexible_loads = _Frame()

    def __init__(
        self,
        name: str = "network",
        *,
        description: str = "",
        profiles: ProfilesLike | None = None,
        **tables: Any,
    ) -> None:
        raw = {_kind(kind): as_table(_kind(kind), data) for kind, data in tables.items()}
        frames = [_kind(kind) for kind, data in tables.items() if isinstance(data, pd.DataFrame)]
        self._open(Contents(name, raw, description, profiles), may_have_extras=frames)

    @classmethod
    def _from_contents(cls, contents: Contents) -> "Network":
        net = cls.__new__(cls)
        net._open(contents, may_have_extras=SCHEMA)
        return net

    def _open(self, contents: Contents, may_have_extras: Collection[str]) -> None:
        self.name = contents.name
        self.description = contents.description
        self._read, tables = contents.read, dict(contents.tables)
        self._extras: dict[str, Extras] = {}
        for kind in set(tables) & set(may_have_extras):
            tables[kind], self._extras[kind] = split_extras(tables[kind])
        self._tables = validate(tables, faults=contents.faults)
        self.profiles = read_profiles({} if contents.profiles is None else contents.profiles)
        self._report = contents.report
        self._frames: dict[str, object] = {}
        self._seen: dict[str, bytes] = {}

    @property
    def import_report(self) -> pd.DataFrame:
        """What an import ignored, held fixed or assumed: element, treatment, detail."""
        return pd.DataFrame(self._report, columns=REPORT_COLUMNS)

    def _checked(self) -> Tables:
        """The tables, checked again if a DataFrame that was handed out has been edited."""
        now = {kind: pickle.dumps(frame) for kind, frame in self._frames.items()}
        edited, extras = {}, dict(self._extras)
        for kind in (kind for kind in now if now[kind] != self._seen[kind]):
            edited[kind], extras[kind] = split_extras(as_table(kind, self._frames[kind]))
        if edited:
            self._tables = validate(self._tables | edited, unchanged=set(SCHEMA) - set(edited))
            self._extras = extras
            self._seen = now
        return self._tables

    def _with(self, **tables: Table) -> "Network":
        """A copy with some tables replaced."""
        self._checked()
        net = copy.copy(self)
        if tables:
            net._tables = validate(net._tables | tables, unchanged=set(SCHEMA) - set(tables))
        net._frames, net._seen, net.profiles = {}, {}, self.profiles.copy()
        return net

    def _rows(self, kind: str, names: Names) -> list[int]:
        known = self._checked()[kind].columns["name"]
        if names is None:
            return list(range(len(known)))
        wanted = [names] if isinstance(names, str | int) else list(names)
        row = {name.lower(): i for i, name in enumerate(known)}
        raise_faults(
            [
                unknown(SINGULAR[kind], name, known)
                for name in wanted
                if str(name).lower() not in row
            ]
        )
        return [row[str(name).lower()] for name in wanted]

    def copy(self) -> "Network":
        """An independent copy."""
        return self._with()

    def add(self, table: str, rows: Any = None, /, **values: object) -> "Network":
        """A network with more elements: one from keywords, or many from a DataFrame or dicts.

        Keywords given beside `rows` apply to each of them.
        """
        old = self._checked()[_kind(table)]
        new = as_table(old.kind, values if rows is None else rows)
        given = Table(old.kind, new.columns | {name: [x] * len(new) for name, x in values.items()})
        allowed = None if isinstance(rows, pd.DataFrame) else self._extras.get(old.kind, ())
        given, extras = split_extras(given, allowed)
        added = {cells.header(name): column for name, column in given.columns.items()}
        columns = {
            name: old.columns.get(name, [None] * len(old)) + added.get(name, [None] * len(new))
            for name in old.columns | added
        }
        return self._with(**{old.kind: Table(old.kind, columns)})._with_extras(old.kind, extras)

    def update(self, table: str, names: Names = None, /, **values: object) -> "Network":
        """A network with columns set on the named elements, or on all. None blanks a cell."""
        old = self._checked()[_kind(table)]
        rows = self._rows(old.kind, names)
        columns, own = dict(old.columns), self._extras.get(old.kind, {})
        edited = [old.columns["name"][i].lower() for i in rows]
        texts = {name: values.pop(name) for name in set(values) & set(own)}
        for name, value in values.items():
            column = columns[cells.header(name)] = list(columns.get(name, [None] * len(old)))
            for i in rows:
                column[i] = value
        renamed = [cells.text(columns["name"][i]).lower() for i in rows]
        extras = {
            heading: {
                new: cells.text(texts.get(heading, known.get(name)) or "")
                for name, new in zip(edited, renamed)
            }
            for heading, known in own.items()
        }
        return self._with(**{old.kind: Table(old.kind, columns)})._with_extras(old.kind, extras)

    def _with_extras(self, kind: str, more: Extras) -> "Network":
        """This network, which must be a new one, with more cells in the user's own columns."""
        own = self._extras.get(kind, {})
        merged = {heading: own.get(heading, {}) | more.get(heading, {}) for heading in own | more}
        self._extras = self._extras | {kind: merged}
        return self

    def remove(self, table: str, names: Names = None, /) -> "Network":
        """A network without the named elements of a table, or without all of them.

        What a branch alone supplied stays, with no supply.
        """
        old = self._checked()[_kind(table)]
        gone = set(self._rows(old.kind, names))
        columns = {
            name: [cell for i, cell in enumerate(column) if i not in gone]
            for name, column in old.columns.items()
        }
        changed = {old.kind: Table(old.kind, columns)}
        if old.kind in ("sources", *BRANCH_TABLES):
            changed["buses"] = buses_keeping_conductors(self._checked(), changed)
        return self._with(**changed)

    def scale(self, loads: float = 1.0, generators: float = 1.0) -> "Network":
        """A network with every load's power, and every generator's size, times a factor."""
        tables: dict[str, Table] = {}
        for kind, factor in (("loads", loads), ("generators", generators)):
            if not isinstance(factor, Real):
                raise InputError(f"{kind} must be one number, not {factor!r}; a batch takes many")
            old = self._checked()[kind].columns
            if factor != 1:
                scaled = {name: [factor * x for x in old[name]] for name in SCALED if name in old}
                tables[kind] = Table(kind, old | scaled if factor or kind == "loads" else {})
        net = self._with(**tables)
        for name in net.profiles:  # the columns that hold one element's kW or kvar
            quantity, element = value_column(name) or ("", "")
            for kind, factor in (("loads", loads), ("generators", generators)):
                names = map(str.lower, self._tables[kind].columns["name"])
                if kind in VALUE_COLUMNS.get(quantity, ()) and element in names:
                    net.profiles[name] *= factor
        return net

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the case as CSV files, into a new or empty folder or over an earlier case.

        A file is replaced only if pyomo-dist wrote it, or this network was read from it, and it has
        not changed since.
        """
        write_folder(self._contents(), Path(folder))

    def to_opendss(self, folder: str | os.PathLike[str]) -> Path:
        """Write an OpenDSS circuit, with the profiles as load shapes, and return its master file.

        Only files that pyomo-dist wrote, and that have not changed since, are replaced.
        """
        from ..writers.opendss import write_network

        return write_network(self, Path(folder))

    def _contents(self) -> Contents:
        tables, profiles = self._checked(), read_profiles(self.profiles)
        return Contents(
            self.name,
            tables,
            self.description,
            profiles,
            self._report,
            [],
            self._extras,
            self._read,
        )

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{len(table)} {kind if len(table) > 1 else SINGULAR[kind]}"
            for kind, table in self._checked().items()
            if len(table)
        )
        return f"<Network {self.name!r}: {counts}>"

    def _repr_html_(self) -> str:
        rows = {
            kind: {
                "count": len(table),
                "kW": f"{sum(table.columns['p_kw']):,.0f}" if "p_kw" in table.columns else "",
                "kvar": f"{sum(table.columns['q_kvar']):,.0f}" if "q_kvar" in table.columns else "",
                "names": some(table.columns["name"], 4),
            }
            for kind, table in self._checked().items()
            if len(table)
        }
        table = pd.DataFrame.from_dict(rows, orient="index").to_html()
        return f"<b>{escape(self.name)}</b> {escape(self.description)}{table}"


def _kind(table: str) -> str:
    """A table's name, from its plural or its singular."""
    for kind, singular in SINGULAR.items():
        if table in (kind, singular):
            return kind
    raise InputError(unknown("table", table, SCHEMA))
