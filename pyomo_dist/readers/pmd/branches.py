"""Sources, lines, switches and transformers."""

from math import pi
from typing import Any

import numpy as np

from ...tables.conductors import NEUTRAL, Leg, leg_kv, legs, spell
from ..banks import Coils, add_bank, reversed_legs
from .model import Component, Model


def source(model: Model, one: Component) -> None:
    """A voltage source. A terminal that it holds at no voltage is its star point."""
    bus = str(one.get("bus"))
    wires = np.array(model.wires(one, bus, one.get("connections")))
    size = len(one.get("vm"))
    kv = model.kv * one.array("vm", (size,))
    phases = np.flatnonzero(kv)
    (neutral,) = set(np.delete(wires, phases).tolist()) or {0}
    if one.choice("configuration", "WYE") != "WYE":
        model.notes.refuse(one.label, "it is connected in delta")
    if neutral:
        model.notes.report(one.label, "assumed", "its star point is earthed only as its bus says")
    base = model.kv * model.stated_bases.number(bus, kv[phases].mean() / model.kv)
    model.bases[bus] = base
    cells = {}
    for ours, theirs in (("r_ohm", "rs"), ("x_ohm", "xs")):
        count = len(one.get(theirs, wires))
        cells[ours] = one.array(theirs, (count, count), 0)[np.ix_(phases, phases)].T
    model.add(
        "sources",
        one.name,
        bus=bus,
        phases=spell(wires[phases].tolist()),
        neutral=spell([neutral]),
        kv=base / leg_kv(1, "wye", len(phases)),
        vm_pu=_one_if_alike(kv[phases] / base),
        va_deg=one.array("va", (size,))[phases],
        **cells,
        **cost_of(model, one, is_source=True),
    )


def cost_of(model: Model, one: Component, is_source: bool = False) -> dict[str, Any]:
    """The cells for a cost, if one is stated."""
    if "cost_pg_parameters" not in one:
        return {}
    if one.number("cost_pg_model", 2) != 2:
        return model.costs(one.label, [], True, is_source)
    return model.costs(one.label, one.get("cost_pg_parameters"), False, is_source)


def _one_if_alike(values: Any) -> Any:
    return values[0] if np.ptp(values) == 0 else values


def line(model: Model, one: Component) -> None:
    """A line or a switch. Julia writes matrices by column, and charging is in nF a metre."""
    start, end = str(one.get("f_bus")), str(one.get("t_bus"))
    wires = model.wires(one, start, one.get("f_connections"))
    far = model.wires(one, end, one.get("t_connections"))
    shape, metres = (len(wires), len(wires)), one.number("length", 1)
    r, x, b, b_to, g, g_to = (
        one.array(name, shape, 0).T for name in ("rs", "xs", "b_fr", "b_to", "g_fr", "g_to")
    )
    if g.any() or g_to.any() or not np.allclose(b, b_to, rtol=1e-9, atol=0):
        model.notes.refuse(one.label, "it has a shunt conductance, or unlike ends")
    b_us = (b + b_to) * 2 * pi * model.hertz / 1000
    amps = one.array("cm_ub", shape[:1], np.nan)
    cells = {"from_bus": start, "to_bus": end, "phases": spell(wires), "to_phases": spell(far)}
    rated: dict[str, Any] = {}
    if np.isfinite(amps).all() and np.ptp(amps):
        rated["conductor_ratings_a"] = amps
    elif np.isfinite(amps).any():
        rated["rating_a"] = np.nanmin(amps)
    model.join(start, end)
    if one.kind == "switch":
        closed = one.choice("state", "CLOSED") == "CLOSED"
        whole = {"r_ohm": r * metres, "x_ohm": x * metres, "b_us": b_us * metres}
        model.add("switches", one.name, **cells, **rated, **whole, closed=closed)
    else:
        per_km = {"r_ohm_per_km": 1000 * r, "x_ohm_per_km": 1000 * x, "b_us_per_km": 1000 * b_us}
        model.add("lines", one.name, **cells, **rated, **per_km, length_km=metres / 1000)


def legs_of(wires: list[int], is_delta: bool) -> list[Leg]:
    """The conductors that each part lies across. A wye's last terminal is its star point."""
    if is_delta:
        return list(legs(spell(wires), "delta"))
    return [(wire, wires[-1]) for wire in wires[:-1]]


def _coils(model: Model, one: Component, k: int, count: int) -> Coils:
    bus = str(one.get("bus")[k])
    wires = model.wires(one, bus, one.get("connections")[k])
    kind = one.choice("configuration", "", one.get("configuration", ["WYE"] * count)[k])
    if kind == "WYE" and 0 < wires[-1] < NEUTRAL and len(wires) in (1, 3):
        wires.append(0)  # its neutral has been reduced away
    coils = legs_of(wires, kind == "DELTA")
    is_centre_tap = len(coils) == 1 and wires[0] in (0, NEUTRAL)  # which is reversed as it stands
    if one.array("polarity", (count,), 1)[k] < 0 and not is_centre_tap:
        coils = reversed_legs(coils)
    kv = model.kv * one.array("vm_nom", (count,))[k] * one.array("tm_nom", (count,), 1)[k]
    taps = np.broadcast_to(np.array(one.get("tm_set", [1] * count)[k], float), len(coils))
    return Coils(bus, coils, kind == "DELTA", float(kv), taps.tolist())


def transformer(model: Model, one: Component) -> None:
    """Each winding's resistance is on its own rating, and the reactances on the first's."""
    if "f_bus" in one or len(one.get("bus")) not in (2, 3):
        model.notes.refuse(one.label, "it needs two or three windings, in the general form")
        return
    count = len(one.get("bus"))
    windings = [_coils(model, one, k, count) for k in range(count)]
    if len({len(coils.legs) for coils in windings}) > 1:
        raise one.fault("connections", "must give each winding as many phases")
    to_neutral = [x.kv / (3**0.5 if x.is_delta or len(x.legs) > 1 else 1) for x in windings]
    for coils, kv in zip(windings[1:], to_neutral[1:]):
        model.join(windings[0].bus, coils.bus, kv / to_neutral[0])
    kva = model.kw * one.array("sm_nom", (count,))
    r, x = one.array("rw", (count,), 0) * kva[0] / kva, one.array("xsc", (2 * count - 3,), 0)
    cells: dict[str, Any] = {f"r{k}_pct": 100 * value for k, value in enumerate(r, 1)}
    cells |= {f"x{pair}_pct": 100 * value for pair, value in zip((12, 13, 23), x)}
    core = {"no_load_loss_pct": "noloadloss", "magnetising_pct": "cmag"}
    cells |= {ours: 100 * one.number(theirs, 0) for ours, theirs in core.items()}
    if any(cells[name] for name in core):
        model.notes.report(one.label, "assumed", "its core is at winding 2, as in OpenDSS")
    if one.get("controls", None):
        model.notes.report(one.label, "held fixed", "its taps stay at tm_set")
    cells |= {"rating_kva": model.kw * (one.number("sm_ub", None) or 0) or None} | _changer(one)
    add_bank(model, one.name, windings, kva=kva[0], **cells)


def _changer(one: Component) -> dict[str, Any]:
    """The cells of the last winding whose taps are not fixed."""
    names = {"tap_min": "tm_lb", "tap_max": "tm_ub", "tap_step": "tm_step"}
    ranges = {ours: one.get(theirs) for ours, theirs in names.items() if theirs in one}
    for k, fixed in reversed(list(enumerate(one.get("tm_fix", [])))):
        if not np.all(fixed):
            return {"regulated_winding": k + 1} | {name: x[k][0] for name, x in ranges.items()}
    return {}
