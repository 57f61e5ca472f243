"""Loads, capacitors, generators and storage as OpenDSS elements."""

from cmath import phase
from math import degrees, inf
from typing import Any, NamedTuple

import numpy as np

from ..circuit.circuit import Array
from ..circuit.laws import reactive_range, real_range
from ..tables import cells, conductors
from ..tables.table import Row
from .script import Script, listed

# So that the engine keeps each device's own law at any voltage, as the formulations do.
WIDE_BAND = {"vminpu": 0.3, "vmaxpu": 3}
MODELS = {"power": 1, "impedance": 2, "exponential": 4, "current": 5, "zip": 8}


class Part(NamedTuple):
    """Those legs of a device that one element can stand for."""

    row: Row
    name: str
    legs: list[conductors.Leg]
    first: int  # the number of its first leg in the device
    share: float  # of the device's ratings
    leg_kv: float
    drawn: Array  # kVA by step, over its legs
    base: complex  # kVA in a snapshot


def _place(script: Script, part: Part) -> dict[str, Any]:
    is_wye, count = part.row.connection == "wye", len(part.legs)
    wires = [start for start, _ in part.legs] + [part.legs[0][1]] * (is_wye or count == 1)
    kv = part.leg_kv / conductors.leg_kv(1, "wye" if is_wye else "delta", count)
    bus = script.at(part.row.bus, wires)
    return {"phases": count, "bus1": bus, "conn": "wye" if is_wye else "delta", "kv": kv}


def _powers(script: Script, part: Part, sign: int) -> dict[str, Any]:
    """The shape comes first, since one of actual values would overwrite the set point."""
    base, series, shape = sign * part.base, sign * part.drawn, ""
    if not np.allclose(series, base, rtol=1e-12, atol=1e-12):
        sides = (series.real, base.real), (series.imag, base.imag)
        if all(size or not values.any() for values, size in sides):
            factors = [values / size for values, size in sides if size]
            shape = script.shape(getattr(part.row, "profile", "") or part.name, *factors)
        else:
            shape = script.shape(part.name, series.real, series.imag, is_actual=True)
    return {"daily": shape, "kw": base.real, "kvar": base.imag}


def load(script: Script, part: Part) -> str:
    """A Load, or else an IndMach012 or an Isource."""
    row = part.row
    if row.model in ("induction", "fixed-current"):
        return (_machine if row.model == "induction" else _current_source)(script, part)
    law: dict[str, Any] = {"model": MODELS[row.model]}
    law |= {"cvrwatts": row.p_exponent, "cvrvars": row.q_exponent}
    if row.model == "zip":
        law["zipv"] = listed([*cells.vector(row.p_zip, 3), *cells.vector(row.q_zip, 3), 0])
    parts = _place(script, part), _powers(script, part, 1), law, WIDE_BAND, {"vlowpu": 0.2}
    return script.new("Load", part.name, *parts)


def _factors(script: Script, part: Part) -> tuple[float, str]:
    """A size in kVA, and the shape of the real power."""
    size = abs(part.base.real) or abs(part.drawn.real).max() or 1
    factors = part.drawn.real / (part.base.real or size)
    return size, "" if np.allclose(factors, 1) else script.shape(part.name, factors)


def _machine(script: Script, part: Part) -> str:
    place = _place(script, part)
    place["conn"] = "delta"
    place["bus1"] = script.at(part.row.bus, [start for start, _ in part.legs])
    kva, shape = _factors(script, part)
    per_unit = np.array(cells.rows(part.row.machine_ohm)[0]) * kva / 1000 / place["kv"] ** 2
    circuit = dict(zip(("purs", "puxs", "purr", "puxr", "puxm"), per_unit))
    rest = {"kw": part.base.real, "kva": kva, "slipoption": "variableslip", "maxslip": 1}
    return script.new("IndMach012", part.name, place, rest, circuit, {"daily": shape})


def _current_source(script: Script, part: Part) -> str:
    """It pushes its current into the far end of its leg."""
    row, ((start, end),) = part.row, part.legs
    stated = complex(row.p_kw, row.q_kvar)
    factors = part.drawn / (part.base or 1)
    if not np.allclose(factors.imag, 0) or (part.drawn.any() and not part.base):
        script.notes.refuse(f"load {row.name}", "an Isource cannot follow its kW and kvar apart")
    ends = {"phases": 1, "bus1": script.at(row.bus, [start]), "bus2": script.at(row.bus, [end])}
    angle = row.angle_deg - 120 * part.first - degrees(phase(stated)) + 180
    shape = "" if np.allclose(factors, 1) else script.shape(part.name, factors.real)
    current = {"amps": abs(part.base) / part.leg_kv, "angle": angle, "daily": shape}
    return script.new("Isource", part.name, ends, current)


def capacitor(script: Script, part: Part) -> str:
    """A Capacitor. Between its steps, it is a smaller one with all of them on."""
    row, place = part.row, _place(script, part)
    if row.connection == "wye":
        place["bus1"] = script.at(row.bus, [start for start, _ in part.legs])
        place["bus2"] = script.at(row.bus, [end for _, end in part.legs])
    steps = int(row.steps)
    if row.connection != "wye" and steps > 1:  # the engine counts n steps in delta as n (n + 1) / 2
        script.notes.report(f"capacitor {row.name}", "converted", "is one step, being in delta")
        steps = 1
    each = part.share * row.q_kvar / steps

    def setting(drawn: complex) -> dict[str, str]:
        on = round(-drawn.imag / (each or 1), 9)
        size, on = (each, on) if on % 1 == 0 else (-drawn.imag / steps, steps)
        states = listed(float(i < on) for i in range(steps))
        return {"kvar": listed([size or 1e-9] * steps), "states": states}

    name = script.new("Capacitor", part.name, place, {"numsteps": steps}, setting(part.base))
    script.vary(name, list(map(setting, part.drawn)))
    return name


def generator(script: Script, part: Part) -> str:
    """A Generator of constant power."""
    low, high = (part.share * kvar for kvar in reactive_range(part.row))
    limits = {"minkvar": low, "maxkvar": high}
    size = {"kva": part.share * part.row.kva}
    parts = _place(script, part), _powers(script, part, -1), {"model": 1}, size, limits
    return script.new("Generator", part.name, *parts, WIDE_BAND)


def storage(script: Script, part: Part) -> str:
    """An idle Storage element. One that runs is a Generator, which no rule of the engine stops."""
    row = part.row
    if part.base or part.drawn.any():
        script.notes.report(f"storage {row.name}", "converted", "is a Generator of its dispatch")
        return generator(script, part)
    kw, kwh = part.share * real_range(row)[1], part.share * row.kwh
    size = {"kwrated": kw, "kva": part.share * row.kva if row.kva < inf else kw}
    charge = {"kwhrated": kwh, "kwhstored": kwh * row.soc, "%reserve": 100 * row.soc_min}
    losses = {"%effcharge": 100 * row.charge_efficiency, "%idlingkw": 0}
    losses["%effdischarge"] = 100 * row.discharge_efficiency
    idle = {"dispmode": "external", "state": "idling"}
    parts = _place(script, part), size, charge, losses, idle, WIDE_BAND
    return script.new("Storage", part.name, *parts)
