"""Transformers, banks of single-phase units, and their tap changers."""

from math import inf
from typing import Any

import numpy as np

from ...tables.conductors import Leg
from ..banks import Coils, add_bank, add_legs, reversed_legs
from .model import Component, Model, is_phase

STEPS = 32  # of a tap changer. The OpenDSS parser writes 1/32 as tm_step, whatever the range
CONTROL = {"band_v": "band", "pt_ratio": "ptratio", "ct_primary_a": "ctprim"}
CONTROL |= {"ldc_r_v": "r", "ldc_x_v": "x"}
DEFAULTS = {"band": 3, "ptratio": 60, "ctprim": 300, "r": 0, "x": 0}
TWO_ENDED = ("f_bus", "t_bus", "f_connections", "t_connections")


def join_buses(model: Model, one: Component) -> None:
    """Note the ratios between the nominal voltages of its buses."""
    if _fault(one):
        return
    first, *others = _windings(model, one)
    for coils in others:
        model.join(first.bus, coils.bus, _to_neutral(coils) / _to_neutral(first))


def transformer(model: Model, one: Component) -> None:
    """Each winding's resistance is on its own rating, and the reactances on the first's."""
    if reason := _fault(one):
        model.notes.refuse(one.label, reason)
        return
    windings = _windings(model, one)
    count, phases = len(windings), len(windings[0].legs)
    kva = model.kw * one.array("sm_nom", (count,))
    r, x = one.array("rw", (count,), 0) * kva[0] / kva, one.array("xsc", (2 * count - 3,), 0)
    if np.isnan([*r, *x]).any():
        raise one.fault("sm_nom, rw or xsc", "has a null, and no xfmrcode gives its value")
    cells: dict[str, Any] = {f"r{k}_pct": 100 * value for k, value in enumerate(r, 1)}
    cells |= {f"x{pair}_pct": 100 * value for pair, value in zip((12, 13, 23), x)}
    cells["no_load_loss_pct"] = 100 * one.number("noloadloss", 0)
    cells["magnetising_pct"] = 100 * one.number("cmag", 0)
    units = 1
    if _is_bank(model, one, windings):
        model.notes.report(one.label, "assumed", "a bank, with the kV and kVA of one of its units")
        windings, units = [coils._replace(kv=coils.kv * 3**0.5) for coils in windings], phases
    if 0 < (rating := one.vector("sm_ub", 1, inf, most=1).item()) < inf:
        model.notes.report(one.label, "assumed", "sm_ub limits each phase's share, as a current")
        cells["rating_kva"] = units * model.kw * rating
    elif rating <= 0:
        model.notes.report(one.label, "not used", "its sm_ub, where that is not above 0")
    changers = [_tap_changer(model, one, count, leg) for leg in range(phases)]
    cells["kva"] = units * kva[0]
    if phases > 1 and any(changers):  # one row's phases would share a tap
        add_legs(model, one.name, windings, [cells | changer for changer in changers])
    else:
        add_bank(model, one.name, windings, **cells | changers[0])


def _fault(one: Component) -> str:
    """Why it has no model here, if so."""
    if stated := [name for name in TWO_ENDED if name in one]:
        return f"it has {stated[0]}; give it in the general form, with bus and connections"
    return "" if len(one.get("bus")) in (2, 3) else "it needs two or three windings"


def _windings(model: Model, one: Component) -> list[Coils]:
    count = len(one.get("bus"))
    windings = [_coils(model, one, k, count) for k in range(count)]
    if len({len(coils.legs) for coils in windings}) > 1:
        raise one.fault("connections", "must give each winding as many phases")
    is_reversed = one.array("polarity", (count,), 1) < 0
    if count == 3 and is_reversed[2] and _is_centre_tap(*windings[1:]):
        # Its polarity only marks it, since the halves are written as they lie, in series.
        (_, centre), third = windings[1].legs[0], windings[2].legs
        is_reversed = np.array([is_reversed[0], False, third[0][0] != centre])
    return [
        coils._replace(legs=reversed_legs(coils.legs)) if turn else coils
        for coils, turn in zip(windings, is_reversed)
    ]


def _coils(model: Model, one: Component, k: int, count: int) -> Coils:
    bus = str(one.get("bus")[k])
    wires = model.wires(one, bus, one.get("connections")[k])
    kind = one.choice("configuration", "", one.get("configuration", ["WYE"] * count)[k])
    stated = one.get("tm_set", [1] * count)[k]
    legs = model.legs(wires, kind == "DELTA", stated)
    kv = model.kv * one.array("vm_nom", (count,))[k] * one.array("tm_nom", (count,), 1)[k]
    taps = [_entry(one, "tm_set", k, leg, 1) for leg in range(len(legs))]
    is_delta = kind == "DELTA" and (len(legs) > 1 or _joins_phases(legs[0]))
    return Coils(bus, legs, is_delta, float(kv), taps)


def _entry(one: Component, field: str, winding: int, leg: int, default: float) -> float:
    """One number of a field that has a list for each winding, with a value for each phase."""
    value = one.get(field)[winding] if field in one else None
    value = value[leg] if isinstance(value, list) else value
    return default if value is None else float(value)


def _joins_phases(leg: Leg) -> bool:
    return all(map(is_phase, leg))


def _to_neutral(coils: Coils) -> float:
    is_line_to_line = len(coils.legs) > 1 or _joins_phases(coils.legs[0])
    return coils.kv / (3**0.5 if is_line_to_line else 1)


def _is_centre_tap(second: Coils, third: Coils) -> bool:
    if second.bus != third.bus or len(second.legs) > 1:
        return False
    return set(second.legs[0]) & set(third.legs[0]) == {second.legs[0][1]}


def _is_bank(model: Model, one: Component, windings: list[Coils]) -> bool:
    """Whether it is wye units that were banked, which have a kV to neutral and lose their name."""
    first = windings[0]
    if "name" in one or len(first.legs) == 1 or any(coils.is_delta for coils in windings):
        return False
    return bool(first.kv < model.bases.get(first.bus, 0) * 3**0.25)  # midway to line to line


def _tap_changer(model: Model, one: Component, count: int, leg: int) -> dict[str, Any]:
    """The cells for one phase's tap, if that may move, and for its control."""
    controls = Component(model.origin, one.label, "controls", one.get("controls", {}))
    free = [k for k in range(count) if not _entry(one, "tm_fix", k, leg, True)]
    if len(free) > 1:
        model.notes.report(one.label, "held fixed", "the taps of all but its last free winding")
    if any(_entry(controls, "vreg", k, leg, 0) for k in range(count) if [k] != free[-1:]):
        model.notes.report(one.label, "not used", "its controls, where the tap is fixed")
    if not free:
        return {}
    k = free[-1]
    low, high = _entry(one, "tm_lb", k, leg, 0.9), _entry(one, "tm_ub", k, leg, 1.1)
    step = _entry(one, "tm_step", k, leg, 1 / STEPS)
    if step == 1 / STEPS:
        model.notes.report(one.label, "assumed", f"{STEPS} steps from tap {low:g} to {high:g}")
        step = round((high - low) / STEPS, 12) or step
    cells = {"regulated_winding": k + 1, "tap_min": low, "tap_max": high, "tap_step": step}
    if volts := _entry(controls, "vreg", k, leg, 0):
        cells["set_point_v"] = volts
        for ours, theirs in CONTROL.items():
            cells[ours] = _entry(controls, theirs, k, leg, DEFAULTS[theirs])
        cells["band_v"] = cells["band_v"] or 1e-9  # the column needs a width
    return cells
