"""Sources, lines and switches."""

from math import inf, pi
from typing import Any

import numpy as np

from ...tables.conductors import GROUND, leg_kv, spell
from .costs import cost_of
from .model import Array, Component, Model, is_phase

RANGES = {"p_min_kw": "pg_lb", "p_max_kw": "pg_ub", "q_min_kvar": "qg_lb", "q_max_kvar": "qg_ub"}


def source(model: Model, one: Component) -> None:
    """A voltage source. A terminal that it holds at no voltage is its star point."""
    bus = str(one.get("bus"))
    wires = np.array(model.wires(one, bus, one.get("connections")))
    stated = one.get("vm")
    size = len(stated) if isinstance(stated, list) else sum(map(is_phase, wires))
    kv = model.kv * one.array("vm", (size,))
    phases = np.flatnonzero(kv * (wires[:size] != GROUND))
    (neutral,) = set(np.delete(wires, phases).tolist()) or {GROUND}
    if one.choice("configuration", "WYE") != "WYE":
        model.notes.refuse(one.label, "its configuration is delta")
    if one.choice("control_mode", "ISOCHRONOUS") != "ISOCHRONOUS":
        model.notes.refuse(one.label, "its control_mode holds no voltage; make it a generator")
    if neutral:
        model.notes.report(one.label, "assumed", "its star point is earthed only as its bus says")
    base = model.kv * model.stated_bases.number(bus, kv[phases].mean() / model.kv)
    model.bases[bus] = base
    angles = one.vector("va", size, 0)[phases]
    cells: dict[str, Any] = {
        "vm_pu": _one_if_alike(kv[phases] / base),
        "va_deg": angles if isinstance(one.get("va", 0), list) else angles[0],
        "r_ohm": one.matrix("rs", phases[-1] + 1)[np.ix_(phases, phases)],
        "x_ohm": one.matrix("xs", phases[-1] + 1)[np.ix_(phases, phases)],
    }
    for ours, theirs in RANGES.items():
        bounds = model.kw * one.vector(theirs, len(phases), no_bound(theirs))
        if np.isfinite(bounds).any():
            cells[f"phase_{ours}"] = bounds
    place = {"bus": bus, "phases": spell(wires[phases].tolist()), "neutral": spell([neutral])}
    kv_rated = base / leg_kv(1, "wye", len(phases))
    model.add("sources", one.name, **place, kv=kv_rated, **cells, **cost_of(model, one))


def no_bound(field: str) -> float:
    """What a missing lower or upper bound stands for."""
    return -inf if field.endswith("_lb") else inf


def _one_if_alike(values: Array) -> Array | float:
    return values[0] if np.ptp(values) == 0 else values


def line(model: Model, one: Component) -> None:
    """A line or a switch. Its charging is in nF a metre, whatever the manual says."""
    start, end = str(one.get("f_bus")), str(one.get("t_bus"))
    wires = model.wires(one, start, one.get("f_connections"))
    far = model.wires(one, end, one.get("t_connections"))
    if not any(wires + far):
        model.notes.report(one.label, "ignored", "it has no conductor that is not earthed")
        return
    metres = one.number("length", 1)
    r, x, b, b_to, g, g_to = (
        one.matrix(name, len(wires)) for name in ("rs", "xs", "b_fr", "b_to", "g_fr", "g_to")
    )
    if g.any() or g_to.any() or not np.allclose(b, b_to, rtol=1e-9, atol=0):
        model.notes.refuse(one.label, "it has a g_fr or g_to, or its b_fr is not its b_to")
    b_us = (b + b_to) * 2 * pi * model.hertz / 1000
    cells = {"from_bus": start, "to_bus": end, "phases": spell(wires), "to_phases": spell(far)}
    cells |= _ratings(model, one, len(wires))
    model.join(start, end)
    if one.kind == "switch":
        closed = one.choice("state", "CLOSED") == "CLOSED"
        operable = one.choice("dispatchable", "YES") == "YES"
        whole = {"r_ohm": r * metres, "x_ohm": x * metres, "b_us": b_us * metres}
        model.add("switches", one.name, **cells, **whole, closed=closed, operable=operable)
    elif metres == 0:
        model.notes.report(one.label, "converted", "a closed switch, as it has no length")
        model.add("switches", one.name, **cells, operable=False)
    else:
        per_km = {"r_ohm_per_km": 1000 * r, "x_ohm_per_km": 1000 * x, "b_us_per_km": 1000 * b_us}
        model.add("lines", one.name, **cells, **per_km, length_km=metres / 1000)


def _ratings(model: Model, one: Component, size: int) -> dict[str, Any]:
    """The cells for the amperes and the kVA of each conductor."""
    cells: dict[str, Any] = {}
    for field, unit, scale in (("cm_ub", "a", 1), ("sm_ub", "kva", model.kw)):
        ratings = scale * one.vector(field, size, inf)
        if (ratings <= 0).any():
            model.notes.report(one.label, "not used", f"its {field}, where that is not above 0")
            ratings[ratings <= 0] = inf
        if np.isinf(ratings).all():
            continue
        if unit == "a" and (ratings == ratings[0]).all():
            cells["rating_a"] = ratings[0]
        else:
            cells[f"conductor_ratings_{unit}"] = ratings
    return cells
