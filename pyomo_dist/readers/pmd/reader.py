"""An engineering model as the tables of a case."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError, Unsupported
from ...tables.conductors import label
from ..contents import Contents
from ..records import reading
from . import branches, devices
from .model import CODES, Component, Model, earthings

Adders = dict[str, Callable[[Model, Component], None]]
BRANCHES: Adders = {
    "voltage_source": branches.source,
    "line": branches.line,
    "switch": branches.line,
    "transformer": branches.transformer,
}
DEVICES: Adders = {
    "shunt": devices.shunt,
    "load": devices.load,
    "generator": devices.generator,
    "solar": devices.generator,
    "storage": devices.storage,
}
ELSEWHERE = ("bus", "settings", "time_series", *CODES)
LABELS = ("name", "source_id", "dss", "terminals")


def read_pmd(data: Mapping[str, Any], origin: str, name: str) -> Contents:
    """The contents of a parsed JSON file."""
    whole = Component(origin, "the", "model", data)
    if whole.choice("data_model", "ENGINEERING") != "ENGINEERING" or "nw" in whole:
        raise Unsupported(f"{origin} is not one network in the ENGINEERING model; write that")
    if "data_model" not in whole and "settings" not in whole:
        raise Unsupported(f"{origin} has no data_model; if it is BMOPF, convert it with powerio")
    with reading(origin):
        model = Model(data, origin)
    for kind, value in data.items():
        if kind not in (*BRANCHES, *DEVICES, *ELSEWHERE) and isinstance(value, Mapping):
            _survey(model, kind, value)
    _add_all(model, BRANCHES)
    if not model.bases:
        raise InputError(f"{origin} has no voltage_source that is enabled")
    model.spread_bases()
    _add_all(model, DEVICES)
    _add_all(model, {"bus": _bus})
    return model.contents(str(whole.get("name", name)))


def _survey(model: Model, kind: str, members: Mapping[str, Any]) -> None:
    for name, fields in members.items():
        if isinstance(fields, Mapping) and ("bus" in fields or "f_bus" in fields):
            model.notes.refuse(f"{kind} {name}", "pyomo-dist has no model of it")
        else:
            model.notes.report(kind, "ignored", "carries no power")


def _add_all(model: Model, adders: Adders) -> None:
    for kind, add in adders.items():
        for one in model.components(kind):
            with reading(one.place):
                if one.is_enabled() and all(bus.is_enabled() for bus in _buses_of(model, one)):
                    add(model, one)
                    if "time_series" in one and kind not in ("load", "generator", "solar"):
                        model.notes.refuse(one.label, "it has a time series")
                    one.report_unread(model.notes, LABELS)
                else:
                    model.notes.report(one.label, "ignored", "it or its bus is disabled")


def _buses_of(model: Model, one: Component) -> list[Component]:
    given = [one.fields.get(field) for field in ("bus", "f_bus", "t_bus")]
    names = [str(x) for value in given for x in (value if isinstance(value, list) else [value])]
    return [model.buses[name] for name in names if name in model.buses]


def _bus(model: Model, bus: Component) -> None:
    """Its limits are in kV, for each terminal, and the tightest of the phases stand for all."""
    cells: dict[str, Any] = {"x": bus.number("lon", None), "y": bus.number("lat", None)}
    terminals, base = bus.get("terminals", []), model.bases.get(bus.name)
    is_phase = np.array([wire < 4 for wire in model.wires(bus, bus.name, terminals)], bool)
    is_phase &= np.array(model.wires(bus, bus.name, terminals), int) > 0
    for column, tightest, end in (("v_min_pu", max, "lb"), ("v_max_pu", min, "ub")):
        limits = bus.array(f"vm_{end}", (len(terminals),), np.nan)[is_phase].tolist()
        limits.append(bus.number(f"vm_pn_{end}", None) or np.nan)
        if base and (stated := [kv for kv in limits if np.isfinite(kv)]):
            cells |= {column: tightest(stated) * model.kv / base, "kv": base * 3**0.5}
        else:
            model.notes.report(bus.label, "assumed", "a missing voltage limit is 0.9 or 1.1 pu")
    if base and (most := bus.number("vm_ng_ub", None)):
        cells |= {"vn_max_pu": most * model.kv / base, "kv": base * 3**0.5}
    model.add("buses", bus.name, **cells)
    if model.tables["buses"][-1]["name"] != bus.name:
        model.notes.refuse(bus.label, "another bus's name differs from it only in letter case")
    for wire, ohm in earthings(bus):
        if ohm:
            place = {"from_bus": bus.name, "phases": label(wire)}
            model.add("reactors", f"{bus.name}_earth", **place, r_ohm=ohm.real, x_ohm=ohm.imag)
