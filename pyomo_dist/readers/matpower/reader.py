"""A MATPOWER case as a balanced three-phase network."""

from math import inf
from pathlib import Path

import numpy as np

from ...tables.text import read_text
from ..banks import DELTA, WYE, Coils, add_bank, clock_hours, clock_legs
from ..contents import Contents
from ..records import Record, reading
from . import columns
from .accounting import READ_FIELDS, REFUSED_FIELDS, report_columns
from .case import ISOLATED, Bus, Case
from .generators import Unit, add_units, reference_units, units_in_service
from .script import run


def read_matpower(path: Path) -> Contents:
    """The contents of a .m file. Buses and branches are named by their numbers."""
    case = Case(path.name, run(read_text(path), path.name))
    for name in sorted(set(case.fields) - set(READ_FIELDS)):
        is_empty = isinstance(case.fields[name], np.ndarray) and not case.fields[name].size
        if name.partition(".")[0] in REFUSED_FIELDS.split() and not is_empty:
            case.notes.refuse(f"mpc.{name}", "pyomo-dist has no model of it")
        else:
            case.notes.report(f"mpc.{name}", "ignored", "is no part of the network")
    units = units_in_service(case)
    sources, labels = reference_units(case, units), case.fields.get("bus_name")
    for i, bus in enumerate(case.buses.values()):
        label = labels[i] if isinstance(labels, list) and i < len(labels) else ""
        with reading(bus.row.place):
            _add_bus(case, bus, label, sources.get(bus.name))
    for number, row in enumerate(case.rows("branch", columns.BRANCH), 1):
        with reading(row.place):
            _add_branch(case, str(number), row)
    add_units(case, units, sources)
    case.notes.report("the network", "assumed", "balanced, with no coupling between phases")
    return case.contents(path.stem)


def _add_bus(case: Case, bus: Bus, label: str, source: Unit | None) -> None:
    """A bus, with its load and its shunt."""
    name, kv, kind, row = bus
    if kind == ISOLATED:
        case.notes.report(f"bus {name}", "ignored", "is isolated, with all that is on it")
        return
    if not row.number("BASE_KV"):
        case.notes.report(f"bus {name}", "assumed", f"{kv:g} kV, as it has no BASE_KV")
    low, high = row.get("VMIN", None), row.get("VMAX", None)
    if source and low == high == source.row.number("VG"):
        case.notes.report(f"bus {name}", "converted", "its source, not its limits, holds it")
        low, high = (None, None) if 0.9 < low < 1.1 else (-inf, inf)
    case.add("buses", name, kv=kv, v_min_pu=low, v_max_pu=high, notes=label)
    kw, kvar = 1000 * row.number("PD"), 1000 * row.number("QD")
    if kw or kvar:
        case.add("loads", f"load_{name}", bus=name, p_kw=kw, q_kvar=kvar)
    case.shunt(f"bus_{name}", name, kv, 1000 * (row.number("GS") - 1j * row.number("BS")))


def _add_branch(case: Case, name: str, row: Record) -> None:
    """A line, an open switch or a transformer. RATE_A limits the kVA at each end."""
    start, end, label = case.bus(row, "F_BUS"), case.bus(row, "T_BUS"), f"branch {name}"
    if ISOLATED in (start.kind, end.kind):
        case.notes.report(label, "ignored", "ends on an isolated bus")
        return
    report_columns(case.notes, "branch", label, row)
    kva = 1000 * (row.number("RATE_A", None) or 0)
    if row.number("TAP") not in (0, 1) or row.number("SHIFT") or start.kv != end.kv:
        _add_transformer(case, name, row, kva)
        return
    base_ohm = 1000 * start.kv**2 / case.kva
    r, x = base_ohm * row.number("BR_R"), base_ohm * row.number("BR_X")
    b = 1e6 * row.number("BR_B") / base_ohm
    ends = {"from_bus": start.name, "to_bus": end.name, "conductor_ratings_kva": _by_phase(kva)}
    if not row.number("BR_STATUS"):
        case.add("switches", name, **ends, r_ohm=r, x_ohm=x, b_us=b, closed=False)
    elif r < 0:
        case.notes.report(label, "converted", "is a reactor, as its resistance is negative")
        case.add("reactors", name, **ends, r_ohm=r, x_ohm=x)
        _add_charging(case, name, row, [(start.name, start.kv), (end.name, end.kv)])
    else:
        case.add("lines", name, **ends, r_ohm_per_km=r, x_ohm_per_km=x, b_us_per_km=b)
        case.notes.report(label, "assumed", "1 km long")


def _by_phase(kva: float) -> list[float] | None:
    return [kva / 3] * 3 if kva else None


def _add_charging(case: Case, name: str, row: Record, ends: list[tuple[str, float]]) -> None:
    for side, (bus, kv) in zip(("from", "to"), ends):
        case.shunt(f"{name}_{side}", bus, kv, -0.5j * row.number("BR_B") * case.kva)


def _add_transformer(case: Case, name: str, row: Record, kva: float) -> None:
    """A branch with a ratio or a shift. One that is out of service lies behind switches."""
    (start, kv, *_), (end, to_kv, *_) = case.bus(row, "F_BUS"), case.bus(row, "T_BUS")
    tap, hours, label = row.number("TAP") or 1.0, clock_hours(row.number("SHIFT")), f"branch {name}"
    if hours is None:
        case.notes.refuse(label, "its shift is not a multiple of 30 degrees")
        return
    if not row.number("BR_STATUS"):
        outer = start, end
        start, end = case.inner_bus(f"{name}_from", kv), case.inner_bus(f"{name}_to", to_kv)
        for bus, inner in zip(outer, (start, end)):
            case.add("switches", inner, from_bus=bus, to_bus=inner, closed=False)
    _add_charging(case, name, row, [(start, kv * tap), (end, to_kv)])
    r, x = 100 * row.number("BR_R"), 100 * row.number("BR_X")
    if r < 0:
        case.notes.report(label, "converted", "its negative resistance is a reactor")
        inner = case.inner_bus(f"{name}_inner", to_kv)
        case.add("reactors", name, from_bus=inner, to_bus=end, r_ohm=10 * r * to_kv**2 / case.kva)
        end, r = inner, 0
    first = DELTA if hours % 2 else WYE
    case.notes.report(label, "assumed", "wound " + ("YNyn", "Dyn")[hours % 2])
    windings = [
        Coils(start, first, first == DELTA, kv, [tap] * 3),
        Coils(end, clock_legs(first, WYE, hours), False, to_kv, [1.0] * 3),
    ]
    ratings = {"rating_kva": inf, "conductor_ratings_kva": _by_phase(kva)}
    if kva and hours:  # such a bank may have a row for each leg
        case.notes.report(label, "assumed", "RATE_A limits the current, at nominal voltage")
        ratings = {"rating_kva": kva}
    add_bank(case, name, windings, kva=case.kva, **ratings, r1_pct=r / 2, r2_pct=r / 2, x12_pct=x)
