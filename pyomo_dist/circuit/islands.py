"""Islands: parts that no source reaches, which a grid-forming unit carries.

The unit sets the island's voltage, so an ideal source is put beside it. An OPF holds that source's
power at zero, and so the unit's own limits apply to all that the island takes. In a power flow the
source gives whatever the unit's set point does not, and a result counts that as the unit's.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan
from typing import Any

import numpy as np

from ..errors import InputError
from ..tables import conductors
from ..tables.table import Row, Table, as_table, check_cells
from ..tables.validation import Tables
from .circuit import Array, Circuit
from .state import State

FORMED = "the voltage of an island"  # in the notes of such a source, which has its unit's name


def forming_units(tables: Tables) -> list[Row]:
    """The rows of the units that can form a grid, largest first."""
    kinds = ("generators", "storage")
    rows = [row for kind in kinds for row in tables[kind].rows if row.grid_forming]
    return sorted(rows, key=lambda row: -_kva(row))


def _kva(row: Row) -> float:
    return row.p_max_kw if isnan(row.kva) else row.kva


def while_forming(row: Row) -> Row:
    """A unit that earths its island, and gives each phase what it asks for."""
    row = row._replace(connection="wye", equal_phases=False, kva=_kva(row), volt_var="")
    if hasattr(row, "kwh"):
        return row._replace(soc_final=row.soc_min if isnan(row.soc_final) else row.soc_final)
    return row._replace(vm_pu=np.nan, volt_watt="")


def with_island(tables: Tables, unit: Row, no_load_kv: dict[tuple[str, int], complex]) -> Tables:
    """The tables with a source beside a unit.

    `no_load_kv` has the voltages that nodes would have with every switch closed, where those exist.
    """
    wires = conductors.parse(unit.phases)
    known = [no_load_kv.get((unit.bus, wire), np.nan) for wire in wires]
    buses = tables["buses"]
    bus_kv = buses.columns["kv"][buses.columns["name"].index(unit.bus)] / 3**0.5
    choices = bus_kv, abs(known[0]), conductors.leg_kv(unit.kv, "wye", len(wires))
    if (kv := next((kv for kv in choices if kv > 0), None)) is None:
        raise InputError(f"{unit.name!r} forms an island whose voltage is unknown; give it a kv")
    usual = [-120.0 * (wire - 1) for wire in wires]
    source = {name: getattr(unit, name) for name in ("name", "bus", "phases", "neutral")} | {
        "kv": kv / conductors.leg_kv(1, "wye", len(wires)),
        "vm_pu": getattr(unit, "vm_pu", None),
        "va_deg": usual if np.isnan(known).any() else np.angle(known, deg=True),
        "cost_per_kwh": 0,
        "notes": FORMED,
    }
    changed = {"sources": _checked("sources", [*_dicts(tables["sources"].rows), source])}
    for kind in ("generators", "storage"):
        rows = [while_forming(row) if row.name == unit.name else row for row in tables[kind].rows]
        changed[kind] = _checked(kind, _dicts(rows))
    return tables | changed


def _dicts(rows: list[Row]) -> list[dict[str, Any]]:
    return [row._asdict() for row in rows]


def _checked(kind: str, rows: list[dict[str, Any]]) -> Table:
    return check_cells(as_table(kind, rows), [])


def grid_forming(circuit: Circuit) -> dict[str, tuple[Array, list[int]]]:
    """For each unit with an island: its source's places among the source links, and its legs."""
    units = circuit.legs.elements("generator", "storage")
    return {
        row.name: (np.flatnonzero(circuit.source_of == number), units[row.name])
        for number, row in enumerate(circuit.tables["sources"].rows)
        if row.notes == FORMED
    }


def real_source_links(circuit: Circuit) -> Array:
    """The links of the sources that the case states."""
    return circuit.source_links[circuit.source_of < len(circuit.stated["sources"])]


def carried(circuit: Circuit, states: Sequence[State]) -> Sequence[State]:
    """The states with the power of each island's source counted as its unit's."""
    if not circuit.derived(grid_forming):
        return states
    found = []
    for state in states:
        drawn, supplied = state.leg_power.copy(), state.source_power.copy()
        for links, legs in circuit.derived(grid_forming).values():
            drawn[legs] -= supplied[links]
            supplied[links] = 0
        found.append(replace(state, leg_power=drawn, source_power=supplied))
    return found
