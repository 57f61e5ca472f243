"""A MATPOWER case as a balanced three-phase network."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...tables import cells
from ...tables.text import read_text
from ..banks import DELTA, WYE, Coils, add_bank, clock_hours, clock_legs
from ..contents import Contents
from ..importing import Import
from ..records import Record, reading
from . import columns
from .script import run

READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "bus_name"}
NO_MODEL = {"dcline", "storage", "switch", "A", "N", "if", "reserves", "softlims"}
PV, REF, ISOLATED = 2, 3, 4
ASSUMED_KV = 100.0


def read_matpower(path: Path) -> Contents:
    """The contents of a .m file."""
    fields, found = run(read_text(path), path.name), Import(path.name)
    for name in sorted(set(fields) - READ) if "version" in fields else ():
        if name.partition(".")[0] in NO_MODEL and np.size(fields[name]):
            found.notes.refuse(f"mpc.{name}", "pyomo-dist has no model of it")
        else:
            found.notes.report(f"mpc.{name}", "ignored", "is no part of the network")
    case = _Case(found, fields)
    for add, matrix, names in (
        (case.add_bus, "bus", columns.BUS),
        (case.add_branch, "branch", columns.BRANCH),
        (case.add_generator, "gen", columns.GEN),
    ):
        for number, row in _rows(path.name, fields, matrix, names):
            with reading(row.place):
                add(number, row)
    if not found.tables["sources"]:
        raise InputError(f"{path.name}: no reference bus has a generator in service")
    found.notes.report("the network", "assumed", "balanced, with no coupling between phases")
    return found.contents(path.stem)


def _rows(
    origin: str, fields: dict[str, Any], name: str, names: dict[str, int]
) -> Iterator[tuple[int, Record]]:
    if not isinstance(fields.get(name), np.ndarray):
        raise InputError(f"{origin} is not a MATPOWER case: it has no matrix mpc.{name}")
    for number, values in enumerate(fields[name].tolist(), 1):
        yield number, Record(origin, f"row {number} of mpc.{name}", dict(zip(names, values)))


class _Case:
    """Adds the rows of the matrices. Buses and branches are named by their numbers."""

    def __init__(self, found: Import, fields: dict[str, Any]) -> None:
        self._found, self._notes, self._fields = found, found.notes, fields
        self._kva = 1000 * Record(found.origin, "mpc", fields).number("baseMVA")
        if self._kva <= 0:
            raise InputError(f"{found.origin}: baseMVA must be above 0")
        self._buses: dict[str, Record] = {}

    def _bus(self, row: Record, column: str) -> tuple[str, float, float]:
        """The name, kV and type of the bus in a column."""
        name = cells.text(row.number(column))
        if name not in self._buses:
            raise row.fault(column, "must be a bus of mpc.bus")
        bus = self._buses[name]
        return name, bus.number("BASE_KV") or ASSUMED_KV, bus.number("BUS_TYPE")

    def add_bus(self, number: int, row: Record) -> None:
        """A bus, with its load and its shunt."""
        if self._buses.setdefault(cells.text(row.number("BUS_I")), row) is not row:
            raise row.fault("BUS_I", "must be a number of its own")
        name, kv, kind = self._bus(row, "BUS_I")
        if kind not in columns.BUS_TYPES.values():
            raise row.fault("BUS_TYPE", "must be 1, 2, 3 or 4")
        if kind == ISOLATED:
            self._notes.report(f"bus {name}", "ignored", "is isolated, with all that is on it")
            return
        if not row.number("BASE_KV"):
            self._notes.report(f"bus {name}", "assumed", f"{kv:g} kV, as it has no BASE_KV")
        limits = {"v_min_pu": row.number("VMIN", None), "v_max_pu": row.number("VMAX", None)}
        if kind == REF and limits["v_min_pu"] == limits["v_max_pu"]:
            self._notes.report(f"bus {name}", "converted", "its source, not its limits, holds it")
            limits = {}
        labels = self._fields.get("bus_name")
        label = labels[number - 1] if isinstance(labels, list) and number <= len(labels) else ""
        self._found.add("buses", name, kv=kv, **limits, notes=label)
        kw, kvar = 1000 * row.number("PD"), 1000 * row.number("QD")
        if kw or kvar:
            self._found.add("loads", f"load_{name}", bus=name, p_kw=kw, q_kvar=kvar)
        self._found.shunt(
            f"bus_{name}", name, kv, 1000 * (row.number("GS") - 1j * row.number("BS"))
        )

    def add_branch(self, number: int, row: Record) -> None:
        """A line, an open switch or a transformer."""
        (start, kv, one), (end, to_kv, other) = self._bus(row, "F_BUS"), self._bus(row, "T_BUS")
        name, label = str(number), f"branch {number}"
        if ISOLATED in (one, other):
            self._notes.report(label, "ignored", "ends on an isolated bus")
            return
        if any(0 < abs(row.number(side, 0)) < 360 for side in ("ANGMIN", "ANGMAX")):
            self._notes.report(label, "not used", "its limits on the angle across it")
        if rating := 1000 * (row.number("RATE_A", None) or 0):
            self._notes.report(label, "assumed", "RATE_A limits the current, at nominal voltage")
        if row.number("TAP") not in (0, 1) or row.number("SHIFT") or kv != to_kv:
            self._add_transformer(name, row, rating)
            return
        base_ohm = 1000 * kv**2 / self._kva
        r, x = base_ohm * row.number("BR_R"), base_ohm * row.number("BR_X")
        b = 1e6 * row.number("BR_B") / base_ohm
        ends = {"from_bus": start, "to_bus": end, "rating_a": rating / kv / 3**0.5 or None}
        if not row.number("BR_STATUS"):
            self._found.add("switches", name, **ends, r_ohm=r, x_ohm=x, b_us=b, closed=False)
        elif r < 0:
            self._notes.report(label, "converted", "is a reactor, as its resistance is negative")
            self._found.add("reactors", name, **ends, r_ohm=r, x_ohm=x)
            self._add_charging(name, row, [(start, kv), (end, kv)])
        else:
            self._found.add("lines", name, **ends, r_ohm_per_km=r, x_ohm_per_km=x, b_us_per_km=b)
            self._notes.report(label, "assumed", "1 km long")

    def _add_charging(self, name: str, row: Record, ends: list[tuple[str, float]]) -> None:
        for side, (bus, kv) in zip(("from", "to"), ends):
            self._found.shunt(f"{name}_{side}", bus, kv, -0.5j * row.number("BR_B") * self._kva)

    def _add_transformer(self, name: str, row: Record, rating: float) -> None:
        """A branch with a ratio or a shift. One that is out of service lies behind switches."""
        (start, kv, _), (end, to_kv, _) = self._bus(row, "F_BUS"), self._bus(row, "T_BUS")
        tap, hours = row.number("TAP") or 1.0, clock_hours(row.number("SHIFT"))
        if hours is None:
            self._notes.refuse(f"branch {name}", "its shift is not a multiple of 30 degrees")
            return
        if not row.number("BR_STATUS"):
            outer = start, end
            start = self._found.inner_bus(f"{name}_from", kv)
            end = self._found.inner_bus(f"{name}_to", to_kv)
            for bus, inner in zip(outer, (start, end)):
                self._found.add("switches", inner, from_bus=bus, to_bus=inner, closed=False)
        first = DELTA if hours % 2 else WYE
        self._notes.report(f"branch {name}", "assumed", "wound " + ("YNyn", "Dyn")[hours % 2])
        windings = [
            Coils(start, first, first == DELTA, kv, [tap] * 3),
            Coils(end, clock_legs(first, WYE, hours), False, to_kv, [1.0] * 3),
        ]
        r, x = 100 * row.number("BR_R"), 100 * row.number("BR_X")
        size = {"kva": self._kva, "rating_kva": rating or None}
        add_bank(self._found, name, windings, **size, r1_pct=r / 2, r2_pct=r / 2, x12_pct=x)
        self._add_charging(name, row, [(start, kv * tap), (end, to_kv)])

    def add_generator(self, number: int, row: Record) -> None:
        """The first on a reference bus is a source."""
        (bus, kv, kind), name = self._bus(row, "GEN_BUS"), f"gen_{number}"
        if row.number("GEN_STATUS") <= 0 or kind == ISOLATED:
            self._notes.report(name, "ignored", "is out of service")
            return
        if any(row.number(column, 0) for column in ("PC1", "PC2")):
            self._notes.report(name, "not used", "its capability curve")
        holds = kind in (PV, REF) and self._found.hold_voltage(name, bus)
        common = {"bus": bus, "vm_pu": row.number("VG") if holds else None}
        common |= self._costs(number, name, is_source=holds and kind == REF)
        if holds and kind == REF:
            angle = self._buses[bus].number("VA")
            self._found.add("sources", name, **common, kv=kv, va_deg=angle)
            detail = "its power limits; to have them, give the source p_min_kw and p_max_kw"
            self._notes.report(name, "not used", detail)
            return
        if holds:
            self._notes.report(name, "assumed", "it keeps within QMIN and QMAX, as enforce_q_lims")
        names = {"p_min_kw": "PMIN", "p_max_kw": "PMAX", "q_min_kvar": "QMIN", "q_max_kvar": "QMAX"}
        limits = {ours: row.number(theirs, None) for ours, theirs in names.items()}
        limits = {ours: mw and 1000 * mw for ours, mw in limits.items()}
        set_point = {"p_kw": 1000 * row.number("PG"), "q_kvar": 1000 * row.number("QG")}
        self._found.add("generators", name, **common, **set_point, **limits)

    def _costs(self, number: int, name: str, is_source: bool) -> dict[str, Any]:
        costs = self._fields.get("gencost")
        if not isinstance(costs, np.ndarray) or len(costs) < number:
            return {}
        model, _, _, count, *terms = costs[number - 1].tolist()
        if len(costs) > len(self._fields["gen"]):
            self._notes.report(name, "not used", "its cost of reactive power")
        if model == columns.COST_MODELS["POLYNOMIAL"]:
            return self._found.costs(name, terms[: int(count)], False, is_source)
        mw, money = terms[0 : 2 * int(count) : 2], terms[1 : 2 * int(count) : 2]
        slope = (money[-1] - money[0]) / (mw[-1] - mw[0])
        return self._found.costs(name, [slope, 0], count > 2, is_source)
