"""Shunts, loads, generators and storage."""

from itertools import combinations
from math import inf, nan
from typing import Any

import numpy as np

from ...tables.conductors import GROUND, Leg, leg_kv, spell
from .branches import RANGES, no_bound
from .costs import shared_costs
from .model import Array, Component, Model, is_phase
from .series import follow

OPENDSS_EXPONENTS = {"pd_exp": 1, "qd_exp": 2}
ByLeg = dict[str, Array]


def shunt(model: Model, one: Component) -> None:
    """A capacitor bank if its admittance matrix is just that, and else reactors."""
    bus = str(one.get("bus"))
    wires = model.wires(one, bus, one.get("connections"))
    if len(one.get("bs", wires)) == len(wires) - 1 and wires[-1] == GROUND:
        wires.pop()  # a reactor's star point, for which the OpenDSS parser writes no row
    if not wires:
        return
    shape = len(wires), len(wires)
    y = one.array("gs", shape, 0) + 1j * one.array("bs", shape, 0)
    if not np.allclose(y, y.T, rtol=1e-9, atol=0):
        model.notes.refuse(one.label, "its matrix is not symmetric")
    if one.get("model", None) == "REACTOR" and y.imag.trace() > 0:
        model.notes.warn(f"{one.label} is called a reactor, but its bs makes it a capacitor")
    parts = [((wire, 0), y[i].sum()) for i, wire in enumerate(wires)]
    parts += [((wires[i], wires[j]), -y[i, j]) for i, j in combinations(range(len(wires)), 2)]
    parts = [(leg, x) for leg, x in parts if abs(x) > 1e-12 * abs(y).max() and leg[0] != leg[1]]
    if not parts:
        return
    starts, ends = (spell(side) for side in zip(*(leg for leg, _ in parts)))
    siemens = np.array([x for _, x in parts])
    is_bank = np.allclose(siemens, 1j * abs(siemens[0]), rtol=1e-9, atol=0)
    if is_bank and set(ends) == {"g"} and bus in model.bases:
        kvar = 1000 * abs(siemens).sum() * model.bases[bus] ** 2
        kv = model.bases[bus] / leg_kv(1, "wye", len(parts))
        model.add("capacitors", one.name, bus=bus, phases=starts, kv=kv, q_kvar=kvar)
    else:
        place = {"from_bus": bus, "to_bus": bus, "phases": starts, "to_phases": ends}
        model.add("reactors", one.name, **place, r_ohm=(1 / siemens).real, x_ohm=(1 / siemens).imag)


def _legs(model: Model, one: Component, *powers: str) -> list[Leg]:
    """Its legs, by the first of these fields that it has."""
    bus = str(one.get("bus"))
    wires = model.wires(one, bus, one.get("connections"))
    stated = next((one.get(name) for name in powers if name in one), None)
    is_delta = one.choice("configuration", "WYE") == "DELTA"
    if is_delta and wires == [1] and model.is_projected:
        rated = model.kv * np.max(one.get("vm_nom", one.get("vg", 0)))
        if rated > 1.5 * model.bases.get(bus, inf):  # projection drops a split phase's second half
            return [(1, 2)]
    legs = model.legs(wires, is_delta, stated)
    if not is_delta and len(legs) == len(wires) == 3 and _is_from_opendss(model, one):
        model.notes.report(one.label, "assumed", "a delta, as it was given no star point")
        return model.legs(wires, True, stated)
    return legs


def _is_from_opendss(model: Model, one: Component) -> bool:
    """Whether it is a generator from the OpenDSS parser, which calls them all WYE."""
    return one.kind == "generator" and "phases" in one and not model.is_kron_reduced


def _groups(model: Model, legs: list[Leg], by_leg: ByLeg) -> list[list[int]]:
    """The legs of each row: one row if they are alike, and else a row for each."""
    if all(np.allclose(x, x[0], rtol=1e-12, atol=0, equal_nan=True) for x in by_leg.values()):
        return [list(range(len(legs)))]
    powers = np.array([x for name, x in by_leg.items() if name.endswith(("_kw", "_kvar"))])
    is_padding = model.is_projected & ~np.nan_to_num(powers, posinf=0, neginf=0).any(axis=0)
    return [[i] for i in range(len(legs)) if not is_padding[i]]


def _add(
    model: Model, table: str, one: Component, legs: list[Leg], by_leg: ByLeg, group: list[int]
) -> dict[str, Any]:
    """Add the row for some of its legs, and return it. `by_leg` are summed over them."""
    first, phases = legs[group[0]], spell(legs[i][0] for i in group)
    is_star = len({end for _, end in legs}) == 1
    if is_star and len(legs) == 1:
        is_star = not (is_phase(first[1]) and one.choice("configuration", "WYE") == "DELTA")
    if not is_star and len(group) == 1:
        phases = spell(first)
    cells = {"bus": str(one.get("bus")), "phases": phases}
    cells |= {"connection": "wye", "neutral": spell(first[1:])} if is_star else {}
    cells = {"connection": "delta"} | cells | {name: x[group].sum() for name, x in by_leg.items()}
    model.add(table, one.name if len(group) == len(legs) else f"{one.name}_{phases}", **cells)
    return model.tables[table][-1]


def load(model: Model, one: Component) -> None:
    """A load. Its vm_nom is across each leg."""
    legs = _legs(model, one, "pd_nom")
    shape = (len(legs),)
    powers = {"p_kw": model.kw * one.array("pd_nom", shape)}
    powers["q_kvar"] = model.kw * one.array("qd_nom", shape, 0)
    if not np.isfinite([*powers.values()]).all():
        raise one.fault("qd_nom", "and pd_nom must be numbers")
    each = {"kv": model.kv * one.array("vm_nom", shape, nan)}
    law: dict[str, Any] = {"model": one.choice("model", "POWER").lower()}
    if law["model"] == "exponential":
        each |= {
            f"{field[0]}_exponent": _exponents(model, one, field, shape)
            for field in OPENDSS_EXPONENTS
        }
    elif law["model"] == "zip":
        law |= {"p_zip": one.get("zipv")[:3], "q_zip": one.get("zipv")[3:6]}
        if any(one.get("zipv")[6:]):
            model.notes.report(one.label, "not used", "the cut-off in its zipv")
    for group in _groups(model, legs, powers | each):
        row = _add(model, "loads", one, legs, powers, group)
        row |= law | {name: x[group[0]] for name, x in each.items()}
        row["kv"] /= leg_kv(1, row["connection"], len(group))
        follow(model, one, row, len(group))


def _exponents(model: Model, one: Component, field: str, shape: tuple[int]) -> Array:
    """The OpenDSS parser writes none for a load of model 4."""
    if field not in one:
        what = f"it has no {field}, so that is OpenDSS's default of {OPENDSS_EXPONENTS[field]}"
        model.notes.report(one.label, "assumed", what)
        model.notes.warn(f"{one.label}: {what}")
    return one.array(field, shape, OPENDSS_EXPONENTS[field])


def _refuse_forming(model: Model, one: Component) -> None:
    if one.choice("control_mode", "FREQUENCYDROOP") == "ISOCHRONOUS":
        model.notes.refuse(one.label, "its control_mode forms the grid; make it a voltage_source")


def generator(model: Model, one: Component) -> None:
    """A generator or a solar unit, with each phase dispatched on its own."""
    _refuse_forming(model, one)
    legs = _legs(model, one, "pg", "qg", *RANGES.values())
    by_leg = _powers(model, one, len(legs))
    groups = _groups(model, legs, by_leg)
    most_kw = np.array([by_leg["p_max_kw"][group].sum() for group in groups])
    for group, cost in zip(groups, shared_costs(model, one, most_kw)):
        row = _add(model, "generators", one, legs, by_leg, group)
        row |= {"equal_phases": False, **cost}
        follow(model, one, row, len(group))


def _powers(model: Model, one: Component, count: int) -> ByLeg:
    """A generator's set points and ranges. A side with no bound has no limit."""
    defaults = {field: no_bound(field) for field in RANGES.values()} | {"pg": 0, "qg": 0}
    if "pg_lb" not in one:  # as the manual says; the tool's code would let it draw without end
        model.notes.report(one.label, "assumed", "it draws no power, as it has no pg_lb")
        defaults["pg_lb"] = 0
    terminals = len(one.get("connections"))
    by_leg = {
        ours: model.kw * one.vector(theirs, count, defaults[theirs], most=terminals)
        for ours, theirs in (RANGES | {"p_kw": "pg", "q_kvar": "qg"}).items()
    }
    for low, high in (("p_min_kw", "p_max_kw"), ("q_min_kvar", "q_max_kvar")):
        if (by_leg[low] > by_leg[high]).any():  # as the parser writes a negative kW or kvar
            what = f"its {RANGES[low]} and {RANGES[high]} are swapped, as the first is the larger"
            model.notes.report(one.label, "converted", what)
            by_leg[low], by_leg[high] = np.sort([by_leg[low], by_leg[high]], axis=0)
    return by_leg


def storage(model: Model, one: Component) -> None:
    """A storage unit. It draws power when ps is positive, and may end with any charge."""
    _refuse_forming(model, one)
    legs = _legs(model, one, "ps", "qs")
    count, kwh = len(legs), one.number("energy_ub")

    def shared(name: str, sign: float, default: float) -> Array:
        """A value for each leg, from those or from their total."""
        parts = 1 if isinstance(one.get(name, None), list) else count
        return sign * model.kw * one.vector(name, count, default, most=count) / parts

    by_leg = {"p_kw": shared("ps", -1, 0), "q_kvar": shared("qs", -1, 0)}
    by_leg |= {"kva": shared("sm_ub", 1, nan), "kwh": shared("energy_ub", 1, nan)}
    by_leg["p_min_kw"] = shared("charge_ub", -1, inf)
    by_leg["p_max_kw"] = shared("discharge_ub", 1, inf)
    by_leg |= {"q_min_kvar": shared("qs_ub", -1, inf), "q_max_kvar": shared("qs_lb", -1, -inf)}
    cells = {"soc": one.number("energy") / kwh, "soc_final": 0, "equal_phases": False}
    for name in ("charge_efficiency", "discharge_efficiency"):
        cells[name] = one.number(name, 100) / 100
    for group in _groups(model, legs, by_leg):
        _add(model, "storage", one, legs, by_leg, group).update(cells)
