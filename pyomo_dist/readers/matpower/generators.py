"""The rows of mpc.gen and mpc.gencost, as sources and generators."""

from math import inf
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..costs import FREE, Cells, piecewise_cost, polynomial_cost
from ..records import Record, reading
from . import columns
from .accounting import report_columns
from .case import ISOLATED, PQ, PV, REF, Bus, Case

LIMITS = {"p_min_kw": "PMIN", "p_max_kw": "PMAX", "q_min_kvar": "QMIN", "q_max_kvar": "QMAX"}


class Unit(NamedTuple):
    """A generator in service, with its limits in kW and kvar."""

    number: int
    row: Record
    bus: Bus
    limits: dict[str, float]

    @property
    def name(self) -> str:
        """Its name in the tables."""
        return f"gen_{self.number}"


def units_in_service(case: Case) -> list[Unit]:
    """The generators that count. The others are reported."""
    units = []
    for number, row in enumerate(case.rows("gen", columns.GEN), 1):
        bus = case.bus(row, "GEN_BUS")
        if row.number("GEN_STATUS") <= 0 or bus.kind == ISOLATED:
            case.notes.report(f"gen_{number}", "ignored", "is out of service")
            continue
        limits = {
            ours: 1000 * row.get(theirs, -inf if "min" in ours else inf)
            for ours, theirs in LIMITS.items()
        }
        units.append(Unit(number, row, bus, limits))
    return units


def reference_units(case: Case, units: list[Unit]) -> dict[str, Unit]:
    """By bus, the first unit on each reference bus; or if there is none, on the first PV bus."""
    first = {unit.bus.name: unit for unit in reversed(units)}
    held = [first[name] for name in case.buses if name in first]
    found = [unit for unit in held if unit.bus.kind == REF]
    if not found:
        found = [unit for unit in held if unit.bus.kind == PV][:1]
        if not found:
            raise InputError(f"{case.origin}: no reference bus has a generator in service")
        case.notes.report(found[0].name, "assumed", "it is the source, as in runpf")
    return {unit.bus.name: unit for unit in found}


def add_units(case: Case, units: list[Unit], sources: dict[str, Unit]) -> None:
    """Add them all. On each bus, the last unit's VG counts."""
    set_points = {unit.bus.name: unit.row.number("VG") for unit in units}
    costs = case.matrix("gencost") if np.size(case.fields.get("gencost", ())) else []
    count, is_feasible = len(case.matrix("gen")), _meets_the_load(case, units)
    for unit in units:
        report_columns(case.notes, "gen", unit.name, unit.row)
        vm, is_source = set_points[unit.bus.name], sources.get(unit.bus.name) is unit
        if vm != unit.row.number("VG") and unit.bus.kind != PQ:
            case.notes.report(unit.name, "not used", "its VG, as a later unit sets that of its bus")
        with reading(f"{case.origin}, row {unit.number} of mpc.gencost"):
            cost = _cost(case, unit, costs[unit.number - 1 :: count], is_source)
        with reading(unit.row.place):
            if is_source:
                _add_source(case, unit, vm, cost, is_feasible)
            else:
                _add_generator(case, unit, vm, cost, unit.bus.name in sources)


def _meets_the_load(case: Case, units: list[Unit]) -> bool:
    """Whether the load is within the units' range. Else the case is not meant for an OPF."""
    kw = sum(1000 * bus.row.number("PD") for bus in case.buses.values() if bus.kind != ISOLATED)
    least, most = (sum(unit.limits[end] for unit in units) for end in ("p_min_kw", "p_max_kw"))
    return bool(least <= kw <= most)


def _add_source(case: Case, unit: Unit, vm: float, cost: Cells, has_limits: bool) -> None:
    if not has_limits:
        what = "its power limits, since the case's load is outside the range of all its generators"
        case.notes.leave_out(unit.name, what)
    bus = unit.bus
    voltage = {"kv": bus.kv, "vm_pu": vm, "va_deg": bus.row.number("VA")}
    is_free = not bus.row.number("VMIN", None) == bus.row.number("VMAX", None) == vm
    limits = {name: x for name, x in unit.limits.items() if has_limits and abs(x) < inf}
    case.add("sources", unit.name, bus=bus.name, **voltage, vm_free=is_free, **limits, **cost)


def _add_generator(case: Case, unit: Unit, vm: float, cost: Cells, is_at_source: bool) -> None:
    row, limits = unit.row, unit.limits
    cells = {"p_kw": 1000 * row.number("PG"), "q_kvar": 1000 * row.number("QG")}
    if is_at_source:
        case.notes.report(unit.name, "converted", "keeps its QG, as the source holds its bus")
    elif unit.bus.kind != PQ:
        case.notes.report(unit.name, "assumed", "it keeps within QMIN and QMAX, as enforce_q_lims")
        cells |= {"vm_pu": vm, "vm_free": True}
    if limits["p_min_kw"] < limits["p_max_kw"] == 0:
        low, high = limits["q_min_kvar"], limits["q_max_kvar"]
        if low and high:
            case.notes.report(unit.name, "assumed", "any power factor, as no QMIN or QMAX is 0")
        elif low or high:
            cells["kvar_per_kw"] = (low or high) / limits["p_min_kw"]
    case.add("generators", unit.name, bus=unit.bus.name, **cells, **limits, **cost)


def _cost(case: Case, unit: Unit, rows: list[list[float]], is_source: bool) -> Cells:
    """From a unit's rows: that for real power, and perhaps one for reactive power."""
    if not rows:
        case.notes.report(unit.name, "assumed", "it costs nothing, as it has no gencost")
        return FREE
    if any(any(row[4:]) for row in rows[1:]):
        case.notes.leave_out(unit.name, "its cost of reactive power")
    model, _, _, count, *terms = rows[0]
    is_polynomial = model == columns.COST_MODELS["POLYNOMIAL"]
    size = count if is_polynomial else 2 * count
    if model not in columns.COST_MODELS.values() or count % 1 or not 0 <= size <= len(terms):
        raise ValueError("MODEL must be 1 or 2, and NCOST must count the terms or the points")
    terms = terms[: int(size)]
    if not np.isfinite(terms).all():
        raise ValueError("a cost must be a finite number")
    if is_polynomial:
        return polynomial_cost(case.notes, unit.name, terms)
    return piecewise_cost(case.notes, unit.name, list(zip(terms[::2], terms[1::2])), is_source)
