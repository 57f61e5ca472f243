"""Capacitors, loads, generators and inverters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...tables.conductors import GROUND, NEUTRAL, Leg, leg_kv, spell
from .branches import POWER_LIMITS
from .controls import control_cells
from .element import Element, Reals
from .model import Cells, Model, Port, node
from .series import load_profiles, unit_profiles

CONNECTIONS = {
    "configuration": ("WYE", "DELTA", "SINGLE_PHASE"),
    "topology": ("FOUR_LEG", "THREE_LEG", "SINGLE_PHASE"),
}
LAWS = "CONSTANT_POWER", "CONSTANT_CURRENT", "CONSTANT_IMPEDANCE", "ZIP", "EXPONENTIAL"
LAW_OF = {"alpha": "zip", "beta": "zip", "gamma": "exponential"}
PRIME_MOVERS = "GENERIC", "PV", "BATTERY", "STATCOM", "DSTATCOM"
TOTALS = "p_kw", "q_kvar", "kva", *(column for column, _ in POWER_LIMITS.values())


class Wiring(NamedTuple):
    """The pairs of conductors that a device lies across, in the order of its fields' values."""

    port: Port
    legs: list[Leg]
    is_delta: bool


def _wiring(model: Model, one: Element, *by_leg: str, field: str = "configuration") -> Wiring:
    """`by_leg` are fields with a value for each leg, which tell whether a wye has a star point."""
    port = model.port(one)
    wye, _, single = CONNECTIONS[field]
    connection = one.choice(field, CONNECTIONS[field], wye)
    if connection == single and len(port.wires) > 2:
        raise one.fault("terminal_map", "needs two terminals, as it is single-phase")
    if connection == wye or len(port.wires) == 1:
        return Wiring(port, port.star_legs(max(map(one.length, by_leg))), False)
    legs = port.delta_legs()
    if len(legs) > 1 or all(port.is_phase):
        return Wiring(port, legs, True)
    start, end = sorted(legs[0], key=lambda wire: (wire == GROUND, wire >= NEUTRAL))
    return Wiring(port, [(start, end)], False)


def _add(
    model: Model,
    table: str,
    one: Element,
    wiring: Wiring,
    by_leg: Mapping[str, ArrayLike],
    cells: Mapping[str, object],
) -> None:
    """Add one row if the legs are alike, and else a row for each. A `kv` is across its leg."""
    port, legs, is_delta = wiring
    columns = {name: np.asarray(values) for name, values in by_leg.items()}
    alike = all((values == values[0]).all() for values in columns.values())
    if not alike and cells.get("sensed_phase") == "mean":
        model.notes.refuse(one.label, "its phases follow their mean voltage, and are not alike")
    connection, count = "delta" if is_delta else "wye", len(legs) if alike else 1
    for k in range(0, len(legs), count):
        starts = [start for start, _ in legs[k : k + count]]
        phases = spell(legs[k] if is_delta and count == 1 else starts)
        place = {"bus": port.bus, "phases": phases, "connection": connection}
        place["neutral"] = "g" if is_delta else spell(legs[k][1:])
        own: Cells = {name: x[k] * (count if name in TOTALS else 1) for name, x in columns.items()}
        if "kv" in own:
            own["kv"] = columns["kv"][k] / leg_kv(1, connection, count)
        model.add(table, one.name if alike else f"{one.name}_{phases}", **place, **own, **cells)
    if table != "capacitors":
        model.loaded |= {node(port.bus, wire) for wire in port.wires}


def capacitor(model: Model, one: Element) -> None:
    """One rating is the whole bank's, line to line. BMOPFTools.jl wrote a list, for each leg."""
    wiring = _wiring(model, one, "q_rated")
    count = len(wiring.legs)
    kvar, kv = (one.values(name, count) / 1000 for name in ("q_rated", "v_nom"))
    if not one.length("q_rated"):
        kvar, kv = kvar / count, kv * leg_kv(1, "delta" if wiring.is_delta else "wye", count)
    _add(model, "capacitors", one, wiring, {"q_kvar": kvar, "kv": kv}, {})


def load(model: Model, one: Element) -> None:
    """A load, with its law of voltage."""
    wiring = _wiring(model, one, "p_nom")
    count = len(wiring.legs)
    if one.length("p_nom") not in (0, count):
        raise one.fault("p_nom", f"needs {count} numbers")
    by_leg = {"p_kw": one.values("p_nom", count) / 1000}
    by_leg["q_kvar"] = one.values("q_nom", count, 0) / 1000
    law = one.choice("model", LAWS, LAWS[0]).removeprefix("CONSTANT_").lower()
    if law != "power" or "v_nom" in one:
        by_leg["kv"] = _rated_volts(model, one, wiring) / 1000
    for power, shares in (("p", "alpha"), ("q", "beta")):
        if law == "exponential":
            by_leg[f"{power}_exponent"] = one.values(f"gamma_{power}", count, 0)
        elif law == "zip":
            names = [f"{shares}_{term}" for term in "zip"]
            defaults = (0, 0, 0) if any(name in one for name in names) else (0, 0, 1)
            terms = [one.values(name, count, x) for name, x in zip(names, defaults)]
            by_leg[f"{power}_zip"] = np.column_stack(terms)
    for name in one.fields:
        if LAW_OF.get(name.partition("_")[0], law) != law:
            model.notes.report(one.label, "not used", f"its {name}, which its model does not have")
    _add(model, "loads", one, wiring, by_leg, {"model": law, **load_profiles(model, one)})


def _rated_volts(model: Model, one: Element, wiring: Wiring) -> Reals:
    """Across each leg. The drafts differ on a wye's, so the reading nearer its bus's is taken."""
    volts = one.values("v_nom", len(wiring.legs))
    base = model.bases.get(wiring.port.bus, np.inf)
    if wiring.is_delta or len(volts) == 1 or volts.min() < 3**0.25 * base:
        return volts
    model.notes.report(one.label, "assumed", "its v_nom is line to line")
    return volts / 3**0.5


def _ranges(one: Element, count: int) -> dict[str, Reals]:
    """A unit's limits and prices, by leg. Each limit is written, as a blank has its own meaning."""
    by_leg = {
        column: one.limits(field, count, none) / 1000
        for field, (column, none) in POWER_LIMITS.items()
    }
    if "s_max" in one:
        by_leg["kva"] = one.limits("s_max", count, np.inf) / 1000
    return by_leg | {"cost_per_kwh": one.values("cost", count, 0)}


def generator(model: Model, one: Element) -> None:
    """A generator. The format gives it no set point, so that is the nearest to no output."""
    wiring = _wiring(model, one, *POWER_LIMITS, "cost", "s_max")
    by_leg = _ranges(one, len(wiring.legs))
    by_leg["p_kw"] = np.clip(0, by_leg["p_min_kw"], by_leg["p_max_kw"])
    model.notes.report(one.label, "assumed", "in a power flow it gives as little as it may")
    _add_unit(model, one, wiring, by_leg, unit_profiles(model, one, by_leg["p_min_kw"]))


def inverter(model: Model, one: Element) -> None:
    """An inverter. In a power flow it gives what is available, and else as little as it may."""
    wiring = _wiring(model, one, *POWER_LIMITS, "cost", "s_max", field="topology")
    count = len(wiring.legs)
    by_leg = _ranges(one, count)
    low, high = by_leg["p_min_kw"], by_leg["p_max_kw"]
    mover = one.choice("prime_mover", PRIME_MOVERS, "GENERIC")
    if mover not in ("GENERIC", "BATTERY"):
        low[low == -np.inf] = 0
        high[(high == np.inf) & (mover != "PV")] = 0
    if mover == "BATTERY":
        model.notes.report(one.label, "converted", "is a generator, as it has no stated energy")
    available = one.number("p_avail", np.inf) / 1000
    if high.sum() > available and not np.isclose(high.sum(), available):
        np.minimum(high, available / count, out=high)
        if count > 1:
            model.notes.report(one.label, "assumed", "each phase has an equal share of its p_avail")
    wanted = np.minimum(high, by_leg.get("kva", np.inf)) if "p_avail" in one else 0
    by_leg["p_kw"] = np.clip(wanted, low, high)
    volts = model.bases.get(wiring.port.bus, np.nan) * (3**0.5 if wiring.is_delta else 1)
    own, cells = control_cells(model, one, wiring.legs, volts, by_leg)
    _add_unit(model, one, wiring, by_leg | own, cells | unit_profiles(model, one, low))


def _add_unit(
    model: Model,
    one: Element,
    wiring: Wiring,
    by_leg: dict[str, Reals],
    cells: Mapping[str, object],
) -> None:
    """Add a unit whose phases are dispatched apart. Its i_max may end with the star point's."""
    port, legs, is_delta = wiring
    by_leg["q_kvar"] = np.clip(0, by_leg["q_min_kvar"], by_leg["q_max_kvar"])
    wires = [start for start, _ in legs] + [legs[0][1]]
    amps = one.limits("i_max", len(wires), np.inf, [True] * len(legs) + [False])
    if is_delta and len(legs) > 1 and (amps < np.inf).any():
        model.notes.refuse(f"i_max of {one.label}", "the currents within a delta have no limits")
    model.loaded |= {node(port.bus, wire) for wire in port.wires}
    bus, inner = model.behind_rating(one, port.bus, legs, dict(zip(wires, amps)))
    wiring = Wiring(port._replace(bus=bus), [(inner[a], inner[b]) for a, b in legs], is_delta)
    _add(model, "generators", one, wiring, by_leg, {"equal_phases": False, **cells})
