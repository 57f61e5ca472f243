"""Buses: their voltage limits, places and earths."""

from math import inf, isfinite

from ...tables.conductors import GROUND, label, spell
from .model import Component, Model, earthings, is_phase

NO_BOUND = {"lb": 0.0, "ub": inf}
BRANCHES = ("voltage_source", "line", "switch", "transformer")
DEVICES = ("shunt", "load", "generator", "solar", "storage")
Bounds = dict[int, float]  # by terminal, in the file's unit


def bus(model: Model, one: Component) -> None:
    """A bus, with a reactor for each terminal that is earthed through an impedance."""
    wires = model.wires(one, one.name, one.get("terminals", [1, 2, 3, 4]))
    cells = {"x": one.number("lon", None), "y": one.number("lat", None)}
    cells |= {"phases": spell(_unfed(model, one, wires))} | _limits(model, one, wires)
    if model.add("buses", one.name, **cells) != one.name:
        model.notes.refuse(one.label, "another bus's name differs from it only in letter case")
    for wire, ohm in earthings(one):
        if model.wires(one, one.name, [wire]) != [GROUND]:
            place = {"from_bus": one.name, "phases": label(wire)}
            model.add("reactors", f"{one.name}_earth", **place, r_ohm=ohm.real, x_ohm=ohm.imag)


def _unfed(model: Model, one: Component, wires: list[int]) -> list[int]:
    """The terminals that only devices are on: a floating star point, or past a disabled branch."""
    used, fed = (
        {wire for kind in kinds for wire in model.wired[one.name, kind]}
        for kinds in (DEVICES, BRANCHES)
    )
    return sorted(used.intersection(wires) - fed - {GROUND})


def _limits(model: Model, one: Component, wires: list[int]) -> dict[str, object]:
    """The cells for its limits, which the file gives in kV. A side with none has no limit."""
    usual = [wire for wire in wires if is_phase(wire) and wire != one.get("neutral", None)]
    phases = model.wires(one, one.name, one.get("phases", usual))
    lows, highs = (_to_ground(model, one, end, wires, phases) for end in NO_BOUND)
    phases += [wire for wire, low in lows.items() if low > 0 and wire not in phases]
    if set(wires) - {GROUND, *phases} and set(phases) & {*lows, *highs}:
        model.notes.report(one.label, "assumed", "its vm_lb and vm_ub are to its neutral")
    neutral = [high for wire, high in highs.items() if wire not in phases]
    neutral.append(one.number("vm_ng_ub", None) or inf)
    low = _tightest(model, one, "lb", lows, phases)
    high = _tightest(model, one, "ub", highs, phases)

    base = model.bases.get(one.name)
    if (low, high, min(neutral)) == (0, inf, inf):
        model.notes.report(one.label, "assumed", "no voltage limits, until v_min or v_max is given")
    elif not base:
        model.notes.report(one.label, "not used", "its voltage limits, as no source can reach it")
    else:
        cells = {"v_min_pu": low, "v_max_pu": high}
        cells |= {"vn_max_pu": min(neutral)} if isfinite(min(neutral)) else {}
        return {"kv": base * 3**0.5} | {name: x * model.kv / base for name, x in cells.items()}
    return {"v_min_pu": 0, "v_max_pu": inf}


def _to_ground(
    model: Model, one: Component, end: str, wires: list[int], phases: list[int]
) -> Bounds:
    """The bounds in vm_lb or vm_ub, which has a value for each terminal or for each phase."""
    stated = one.get(f"vm_{end}", None)
    bounded = wires if isinstance(stated, list) and len(stated) == len(wires) else phases
    values = one.vector(f"vm_{end}", len(bounded), NO_BOUND[end], most=0).tolist()
    idle = (NO_BOUND[end], 0) if model.is_projected else (NO_BOUND[end],)  # which pads with 0
    return {wire: x for wire, x in zip(bounded, values) if wire != GROUND and x not in idle}


def _tightest(model: Model, one: Component, end: str, bounds: Bounds, phases: list[int]) -> float:
    """The one bound that stands for those on every phase, to ground or to neutral."""
    tighter, none = max if end == "lb" else min, NO_BOUND[end]
    for_all = one.number(f"vm_pn_{end}", None) or none
    by_phase = {wire: tighter(bounds.get(wire, none), for_all) for wire in phases}
    for *pair, bound in one.get(f"vm_pair_{end}", []):
        ends = [wire for wire in model.wires(one, one.name, pair) if wire in phases]
        if bound is not None and len(ends) == 1:
            by_phase[ends[0]] = tighter(by_phase[ends[0]], bound)
        elif bound is not None:
            model.notes.report(one.label, "not used", f"its vm_pair_{end} but phase to neutral")
    if len(set(by_phase.values())) > 1:
        model.notes.report(one.label, "assumed", "its tightest phase's limit is that of all")
    return float(tighter([none, *by_phase.values()]))
