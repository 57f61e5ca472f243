"""Shunts, loads, generators and storage."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ...tables.conductors import NEUTRAL, Leg, leg_kv, spell
from .branches import cost_of, legs_of
from .model import Component, Model

LIMITS = {"p_min_kw": "pg_lb", "p_max_kw": "pg_ub", "q_min_kvar": "qg_lb", "q_max_kvar": "qg_ub"}
SERIES = {"pd_nom": "profile", "pg": "profile", "pg_ub": "profile"}
SERIES |= {"qd_nom": "q_profile", "qg": "q_profile", "qg_ub": "q_profile"}


def shunt(model: Model, one: Component) -> None:
    """A capacitor bank if its admittance matrix is just that, and else reactors."""
    bus = str(one.get("bus"))
    wires = model.wires(one, bus, one.get("connections"))
    shape = len(wires), len(wires)
    y = one.array("gs", shape, 0) + 1j * one.array("bs", shape, 0)
    if not np.allclose(y, y.T, rtol=1e-9, atol=0):
        model.notes.refuse(one.label, "its matrix is not symmetric")
    if one.get("controls", None):
        model.notes.report(one.label, "held fixed", "its control does not act")
    one.get("configuration", None), one.get("model", None)  # the matrix says it all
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


def _legs(model: Model, one: Component, powers: str) -> tuple[list[Leg], bool]:
    wires = model.wires(one, one.get("bus"), one.get("connections"))
    is_delta = one.choice("configuration", "WYE") == "DELTA"
    stated = one.get(powers, None)
    has_neutral = not 0 < wires[-1] < NEUTRAL
    if isinstance(stated, list):
        has_neutral = len(stated) < len(wires) or has_neutral
    return legs_of(wires if is_delta or has_neutral else [*wires, 0], is_delta), is_delta


def _add(
    model: Model,
    table: str,
    one: Component,
    wiring: tuple[list[Leg], bool],
    by_leg: dict[str, Any],
    cells: dict[str, Any],
) -> None:
    """Add one row if the legs are alike, and else a row for each. `by_leg` are kW, kvar or kV."""
    legs, is_delta = wiring
    alike = all(np.allclose(x, x[0], rtol=1e-12, atol=0, equal_nan=True) for x in by_leg.values())
    groups = [list(range(len(legs)))] if alike else [[i] for i in range(len(legs))]
    for group in groups:
        first, connection = legs[group[0]], "delta" if is_delta else "wye"
        phases = spell(first if is_delta and len(group) == 1 else [legs[i][0] for i in group])
        place = {"bus": str(one.get("bus")), "phases": phases, "connection": connection}
        place["neutral"] = "g" if is_delta else spell(first[1:])
        own = {name: x[group].sum() for name, x in by_leg.items() if np.isfinite(x[group]).all()}
        if "kv" in own:
            own["kv"] = by_leg["kv"][group[0]] / leg_kv(1, connection, len(group))
        model.add(table, one.name if alike else f"{one.name}_{phases}", **place, **own, **cells)


def load(model: Model, one: Component) -> None:
    """A load. Its vm_nom is across each leg."""
    wiring = _legs(model, one, "pd_nom")
    shape = (len(wiring[0]),)
    by_leg = {"p_kw": model.kw * one.array("pd_nom", shape)}
    by_leg["q_kvar"] = model.kw * one.array("qd_nom", shape, 0)
    if not np.isfinite([*by_leg.values()]).all():
        raise one.fault("qd_nom", "and pd_nom must be numbers")
    by_leg["kv"] = model.kv * one.array("vm_nom", shape, np.nan)
    law: dict[str, Any] = {"model": one.choice("model", "POWER").lower()}
    if law["model"] == "exponential":
        law |= {"p_exponent": one.number("pd_exp"), "q_exponent": one.number("qd_exp")}
    elif law["model"] == "zip":
        law |= {"p_zip": one.get("zipv")[:3], "q_zip": one.get("zipv")[3:6]}
    _add(model, "loads", one, wiring, by_leg, law | _profiles(model, one))


def generator(model: Model, one: Component) -> None:
    """A generator or a solar unit, with each phase dispatched on its own."""
    if one.choice("control_mode", "FREQUENCYDROOP") == "ISOCHRONOUS":
        model.notes.refuse(one.label, "it forms the grid; make it a voltage_source")
    wiring = _legs(model, one, "pg" if "pg" in one else "pg_ub")
    shape = (len(wiring[0]),)
    by_leg = {ours: model.kw * one.array(theirs, shape, np.nan) for ours, theirs in LIMITS.items()}
    by_leg |= {"p_kw": model.kw * one.array("pg", shape, 0)}
    by_leg |= {"q_kvar": model.kw * one.array("qg", shape, 0)}
    if one.kind == "generator" and "qg_lb" not in one and "qg_ub" not in one:
        by_leg["q_max_kvar"] = by_leg["p_max_kw"]
    if not np.isfinite(by_leg["p_max_kw"]).all():
        model.notes.report(one.label, "assumed", "it gives at most its pg, as it has no pg_ub")
    cells = {"equal_phases": False} | cost_of(model, one) | _profiles(model, one)
    _add(model, "generators", one, wiring, by_leg, cells)


def storage(model: Model, one: Component) -> None:
    """A storage unit. In this model it draws power when ps is positive."""
    wiring = _legs(model, one, "ps")
    count, kwh = len(wiring[0]), one.number("energy_ub")

    def shared(name: str, sign: float) -> Any:
        if isinstance(one.get(name, None), list):
            return sign * model.kw * one.array(name, (count,))
        value = one.number(name, None)
        return np.full(count, np.nan if value is None else sign * model.kw * value / count)

    by_leg = {"p_kw": shared("ps", -1), "q_kvar": shared("qs", -1), "kva": shared("sm_ub", 1)}
    by_leg |= {"p_min_kw": shared("charge_ub", -1), "p_max_kw": shared("discharge_ub", 1)}
    by_leg |= {"q_min_kvar": shared("qs_ub", -1), "q_max_kvar": shared("qs_lb", -1)}
    by_leg["kwh"] = shared("energy_ub", 1)
    cells = {"soc": one.number("energy") / kwh, "equal_phases": False}
    for name in ("charge_efficiency", "discharge_efficiency"):
        cells[name] = one.number(name, 100) / 100
    _add(model, "storage", one, wiring, by_leg, cells)


def _profiles(model: Model, one: Component) -> dict[str, str]:
    """The cells that make a device follow its time series, which must be factors."""
    followed = one.get("time_series", {})
    if not isinstance(followed, Mapping):
        raise one.fault("time_series", "must name a series for each field")
    cells: dict[str, str] = {}
    for field, name in followed.items():
        series = model.named(one, "time_series", name)
        shape = (len(series.get("values")),)
        hours = (series.array("time", shape) + series.number("offset", 0)).tolist()
        column = f"series_{name}"
        if field not in SERIES or series.flag("replace", True):
            model.notes.refuse(one.label, f"the series of its {field} is no factor on its power")
        elif model.profiles.setdefault("hour", hours) != hours:
            model.notes.refuse(series.label, "its times are not those of the other series")
        elif cells.setdefault(SERIES[field], column) != column:
            model.notes.refuse(one.label, "its set point and its limit follow different series")
        else:
            model.profiles[column] = series.array("values", shape).tolist()
    if len(cells) == 1:
        model.profiles["constant"] = [1.0] * len(model.profiles["hour"])
        return {"profile": "constant", "q_profile": "constant"} | cells
    return cells
