"""Checks that look at several cells of one row. Each yields (column, what is wrong)."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from math import inf, isclose, isfinite, isnan, nan
from typing import Any

from . import cells, conductors
from .schema import CAPACITOR_CONTROL, REGULATOR_CONTROL, SCHEMA
from .table import Row

Faults = Iterator[tuple[str, str]]


def _attempt(column: str, read: Callable[..., Any], *arguments: object) -> Faults:
    try:
        read(*arguments)
    except ValueError as problem:
        yield column, str(problem)


def _ordered(row: Row, low: str, high: str) -> Faults:
    if getattr(row, low) > getattr(row, high):
        yield low, f"{getattr(row, low):g} is above {high}, {getattr(row, high):g}"


def _matrices(row: Row) -> Faults:
    size = len(conductors.parse(row.phases))
    for column, cell in zip(row._fields, row):
        if column.startswith(("r_ohm", "x_ohm", "b_us")):
            yield from _attempt(column, cells.matrix, cell, size)
        if column.startswith("r_ohm") and has_negative(cell, size) and not _may_be_negative(row):
            remedy = "a leg of a transformer's equivalent circuit belongs in reactors"
            yield column, f"a negative resistance would make power; {remedy}"


def has_negative(cell: str, size: int) -> bool:
    """Whether a matrix has a negative value on its diagonal."""
    with suppress(ValueError):
        return "-" in cell and bool((cells.matrix(cell, size).diagonal() < 0).any())
    return False


def _may_be_negative(row: Row) -> bool:
    """Whether a row is a reactor between two buses."""
    return row._fields == tuple(SCHEMA["reactors"]) and row.to_bus not in ("", row.from_bus)


def _legs(phases: str, connection: str, neutral: str, suffix: object = "") -> Faults:
    if len(conductors.parse(neutral)) != 1:
        yield f"neutral{suffix}", f"must be one conductor, not {neutral!r}"
        return
    try:
        legs = conductors.legs(phases, connection, neutral)
    except ValueError as problem:
        yield f"phases{suffix}", str(problem)
        return
    if any(start == end for start, end in legs):
        yield f"phases{suffix}", f"{phases!r} with neutral {neutral!r} joins a conductor to itself"


def _bus(row: Row) -> Faults:
    yield from _ordered(row, "v_min_pu", "v_max_pu")


def _cost_curve(row: Row) -> Faults:
    if not getattr(row, "cost_curve", ""):
        return
    points = cells.rows(row.cost_curve)
    if any(len(point) != 2 for point in points) or any(a[0] >= b[0] for a, b in pairwise(points)):
        yield "cost_curve", "needs points of rising kW and the cost of an hour, as '0 0 | 50 4'"
        return
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    if any(after < before and not isclose(after, before) for before, after in pairwise(slopes)):
        yield "cost_curve", "must be convex: no kWh may cost less than the one before it"


def _source(row: Row) -> Faults:
    yield from _legs(row.phases, "wye", row.neutral)
    yield from _matrices(row)
    yield from _cost_curve(row)
    size = len(conductors.parse(row.phases))
    for low, high in (("p_min_kw", "p_max_kw"), ("q_min_kvar", "q_max_kvar")):
        yield from _ordered(row, low, high)
        yield from _ranges_by_phase(row, f"phase_{low}", f"phase_{high}", size)
    for column in ("vm_pu", "va_deg"):
        yield from _attempt(column, cells.vector, getattr(row, column), size)
    if min(min(values, default=0) for values in cells.rows(row.vm_pu)) <= 0:
        yield "vm_pu", f"must be above 0, not {row.vm_pu}"


def _ranges_by_phase(row: Row, low: str, high: str, size: int) -> Faults:
    ends = {low: getattr(row, low) or "-inf", high: getattr(row, high) or "inf"}
    faults = [one for name in ends for one in _attempt(name, cells.vector, ends[name], size)]
    yield from faults
    ranges = () if faults else zip(*(cells.vector(cell, size) for cell in ends.values()))
    if any(least > most or least == inf or most == -inf for least, most in ranges):
        yield low, f"leaves a phase no range up to {high}"


def _conductor_ratings(row: Row, column: str, phases: str) -> Faults:
    ratings = [value for part in cells.rows(getattr(row, column)) for value in part]
    if ratings and (len(ratings) != len(conductors.parse(phases)) or min(ratings) <= 0):
        yield column, f"needs a value above 0 for each of {phases!r}"


def _branch(row: Row) -> Faults:
    yield from _matrices(row)
    yield from _conductor_ratings(row, "conductor_ratings_a", row.phases)
    yield from _conductor_ratings(row, "conductor_ratings_kva", row.phases)
    if len(conductors.parse(row.to_phases or row.phases)) != len(conductors.parse(row.phases)):
        yield "to_phases", f"{row.to_phases!r} has not as many conductors as {row.phases!r}"
    elif row.from_bus == row.to_bus and row.to_phases in ("", row.phases):
        yield "to_bus", f"both ends are on bus {row.to_bus!r}"


def _transformer(row: Row) -> Faults:
    count = 3 if row.bus3 else 2
    sizes = set()
    for k in range(1, count + 1):
        phases = getattr(row, f"phases{k}") or row.phases1
        wiring = phases, getattr(row, f"connection{k}"), getattr(row, f"neutral{k}")
        faults = list(_legs(*wiring, suffix=k))
        yield from faults
        if not faults:
            sizes.add(len(conductors.legs(*wiring)))
    if row.r1_pct + row.r2_pct + (row.r3_pct if row.bus3 else 0) < 0:
        yield "r1_pct", "the windings add up to a negative resistance, which would make power"
    if len(sizes) > 1:
        yield "phases2", "the windings have different numbers of legs"
    for column in ("kv3", "x13_pct", "x23_pct"):
        if isnan(getattr(row, column)) == bool(row.bus3):
            yield column, "goes with bus3: give both or neither"
    if not isnan(row.regulated_winding) and row.regulated_winding not in range(1, count + 1):
        yield "regulated_winding", f"must be a winding's number, 1 to {count}"
    yield from _conductor_ratings(row, "conductor_ratings_kva", row.phases1)
    yield from _ordered(row, "tap_min", "tap_max")
    yield from _control(row, "set_point_v", REGULATOR_CONTROL, ["band_v", "pt_ratio"])
    if not isnan(row.set_point_v) and isnan(row.regulated_winding):
        yield "regulated_winding", "is needed with set_point_v"
    if isnan(row.ct_primary_a) and (abs(row.ldc_r_v) > 0 or abs(row.ldc_x_v) > 0):
        yield "ct_primary_a", "is needed with ldc_r_v and ldc_x_v"
    if not isnan(row.sensed_winding) and row.sensed_winding not in range(1, count + 1):
        yield "sensed_winding", f"must be a winding's number, 1 to {count}"


def _control(row: Row, main: str, columns: Iterable[str], needed: list[str]) -> Faults:
    """The columns of a local control go together."""
    is_controlled = not cells.is_blank(getattr(row, main))
    for column in needed if is_controlled else columns:
        if cells.is_blank(getattr(row, column)) == is_controlled:
            yield column, f"goes with {main}: give both or neither"
    if row.sensed_phase.lower() not in ("", "a", "b", "c", "max", "min", "mean"):
        yield "sensed_phase", f"must be a, b, c, max, min or mean, not {row.sensed_phase!r}"


def _capacitor(row: Row) -> Faults:
    yield from _legs(row.phases, row.connection, row.neutral)
    for column in ("steps", "steps_on"):
        if getattr(row, column) % 1 > 0:
            yield column, "must be a whole number"
    yield from _ordered(row, "steps_on", "steps")
    needed = ["on_setting", "off_setting"]
    needed += ["sensed_branch"] * (row.control in ("kvar", "current", "power-factor"))
    senses_volts = row.control == "voltage" or row.override_min_v > 0 or row.override_max_v > 0
    yield from _control(row, "control", CAPACITOR_CONTROL, needed + ["pt_ratio"] * senses_volts)


def _band(row: Row) -> Faults:
    if row.opendss_band and [len(part) for part in cells.rows(row.opendss_band)] != [5]:
        yield "opendss_band", "needs 5 values: model, vlowpu, vminpu, vmaxpu and cut-off"


def _load(row: Row) -> Faults:
    yield from _legs(row.phases, row.connection, row.neutral)
    yield from _band(row)
    for column in ("p_exponent", "q_exponent"):
        if isnan(getattr(row, column)) == (row.model == "exponential"):
            yield column, "goes with model 'exponential': give both or neither"
    for column in ("p_zip", "q_zip"):
        shares = getattr(row, column)
        if bool(shares) != (row.model == "zip"):
            yield column, "goes with model 'zip': give both or neither"
        elif shares and [len(part) for part in cells.rows(shares)] != [3]:
            yield column, "needs three shares: impedance, current and power"
    if isnan(row.angle_deg) == (row.model == "fixed-current"):
        yield "angle_deg", "goes with model 'fixed-current': give both or neither"
    if bool(row.machine_ohm) != (row.model == "induction"):
        yield "machine_ohm", "goes with model 'induction': give both or neither"
    elif row.machine_ohm:
        (ohms, *more) = cells.rows(row.machine_ohm)
        if more or len(ohms) != 5 or ohms[0] < 0 or min(ohms[1:]) <= 0:
            yield "machine_ohm", "needs five positive values: Rs, Xs, Rr, Xr and Xm"
        if len(conductors.parse(row.phases)) != 3 or row.connection == "open-delta":
            yield "phases", "an induction machine needs three, in wye or delta"


def _curve(row: Row, column: str, example: str) -> Faults:
    points = cells.rows(getattr(row, column))
    if len(points) < 2 or any(len(point) != 2 for point in points):
        yield column, f"needs points of voltage and output, such as {example!r}"
    elif points[0][0] <= 0 or any(a[0] >= b[0] for a, b in pairwise(points)):
        yield column, "its voltages must be positive and rise"


def _volt_watt(row: Row) -> Faults:
    faults = list(_curve(row, "volt_watt", "1.06 1 | 1.1 0"))
    yield from faults
    if not faults and any(not 0 <= share <= 2 for _, share in cells.rows(row.volt_watt)):
        yield "volt_watt", "its outputs are shares of kva, from 0 to about 1"
    if not isfinite(row.p_max_kw if isnan(row.kva) else row.kva):
        yield "kva", "or p_max_kw is needed with volt_watt, whose output is a share of it"


def _generator(row: Row) -> Faults:
    yield from _legs(row.phases, row.connection, row.neutral)
    yield from _band(row)
    yield from _cost_curve(row)
    yield from _ordered(row, "p_min_kw", "p_max_kw")
    yield from _ordered(row, "q_min_kvar", "q_max_kvar")
    if row.volt_var:
        yield from _curve(row, "volt_var", "0.95 0.4 | 1.05 -0.4")
        if not isfinite(row.kva):
            yield "kva", "is needed with volt_var, whose output is a share of it"
    if getattr(row, "volt_watt", ""):
        yield from _volt_watt(row)
    if row.grid_forming and isnan(row.kva) and not row.p_max_kw > 0:
        yield "kva", "or p_max_kw is needed with grid_forming, as the most that the unit can carry"
    if row.grid_forming and row.connection != "wye" and len(conductors.parse(row.phases)) != 3:
        yield "grid_forming", "needs a wye connection, or three phases"
    if not isnan(getattr(row, "kvar_per_kw", nan)) and (row.volt_var or row.volt_watt):
        yield "kvar_per_kw", "cannot go with a volt_var or volt_watt curve"
    if isnan(getattr(row, "vm_pu", nan)):
        return
    for other in ("volt_var",) if row.vm_free else ("volt_var", "pf_min", "kvar_per_kw"):
        if not cells.is_blank(getattr(row, other)):
            yield other, "cannot go with vm_pu, which sets the reactive power itself"


def _storage(row: Row) -> Faults:
    yield from _generator(row)
    yield from _ordered(row, "soc_min", "soc_max")
    yield from _ordered(row, "soc_final", "soc_max")
    if not isfinite(row.kva) and inf in (row.p_max_kw, -row.p_min_kw):
        yield "kva", "is needed where a unit's kW have no limit"
    if row.p_min_kw > 0:
        yield "p_min_kw", "is minus the charging limit, so it cannot be positive"


def _flexible_load(row: Row) -> Faults:
    yield from _legs(row.phases, row.connection, row.neutral)
    if row.from_hour == row.to_hour:
        yield "to_hour", "is from_hour too, which leaves no session; 0 to 24 is the whole day"


RULES: dict[str, Callable[[Any], Faults]] = {
    "buses": _bus,
    "sources": _source,
    "lines": _branch,
    "switches": _branch,
    "reactors": _branch,
    "transformers": _transformer,
    "capacitors": _capacitor,
    "loads": _load,
    "generators": _generator,
    "storage": _storage,
    "flexible_loads": _flexible_load,
}
