"""From the engine's circuit to the tables of a case."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from dss import DSSException

from ...errors import InputError, Unsupported, raise_faults
from ...tables import conductors
from . import branches, devices
from .engine import Element, Engine
from .notes import Notes
from .rows import Rows, tidy
from .script import Script
from .shapes import Shapes

MAX_NODES = 2_000_000
WHOLE_MATRIX = 2
RESERVED = {"hour", "time", "price", "load", "generation"}
PARTS = ("Vsource", "Line", "Transformer", "Reactor", "Fault", "Capacitor")
DEVICES = ("Load", "Generator", "PVSystem", "Storage")


def import_circuit(engine: Engine, script: Script, notes: Notes) -> dict[str, Any]:
    """The name, tables and profiles of the circuit that a script has built."""
    if engine.has_circuit:
        _survey(engine, script, notes)
        raise_faults(notes.refusals, Unsupported)
    script.settle()
    try:
        rows, profiles = _convert(engine, script, notes)
    except DSSException as problem:
        raise InputError(f"OpenDSS: {' '.join(problem.args[1].split())}") from None
    raise_faults(notes.refusals, Unsupported)
    name = engine.circuit.Name
    name = script.spelling.get(f"circuit.{name}", name)
    return {"name": name, "tables": rows.tables, "profiles": profiles}


def _survey(engine: Engine, script: Script, notes: Notes) -> None:
    """Report each element that gets no row, and refuse those that would change the answer."""
    for kind in engine.classes.values():
        role = engine.role(kind)
        for name in engine.names(kind) if role.startswith("T") else ():
            key = f"{kind}.{name}".lower()
            label = f"{kind}.{script.spelling.get(key, name)}"
            if not engine.activate(kind, name).Enabled:
                notes.report(label, "ignored", "is disabled")
            elif role == "TMeterClass":
                notes.report(label, "ignored", "only measures")
            elif role == "TControlClass" and key in script.libraries:
                notes.refuse(label, f"it runs the library {script.libraries[key]}")
            elif role == "TControlClass":
                notes.report(label, "held fixed", "settled once in a snapshot")
            elif kind not in PARTS + DEVICES:
                notes.refuse(label, f"pyomo-dist has no model of the class {kind}")


def _settings(engine: Engine) -> devices.Settings:
    solution = engine.circuit.Solution
    return devices.Settings(
        load_factor=solution.LoadMult,
        generator_factor=solution.GenMult,
        growth=(1 + solution.pctGrowth / 100) ** (solution.Year - 1) if solution.Year else 1,
        all_impedance=engine.run("get loadmodel").lower().startswith("a"),
    )


def _convert(engine: Engine, script: Script, notes: Notes) -> tuple[Rows, Any]:
    if engine.circuit.NumNodes > MAX_NODES:
        raise InputError(f"the circuit has more than the limit of {MAX_NODES} nodes")
    if engine.run("get cktmodel").lower().startswith("p"):
        notes.warn("the circuit is a positive-sequence model: powers are those of one phase")
    values = {kind: engine.values(kind) for kind in PARTS + DEVICES}
    for one in values["PVSystem"]:
        engine.circuit.PVSystems.Name = one["Name"]
        one |= {"kW": engine.circuit.PVSystems.kW, "kvar": engine.circuit.PVSystems.kvar}
    opened = {kind: engine.close_all(kind) for kind in PARTS + DEVICES}
    if any(opened.values()) or engine.circuit.Solution.SystemYChanged:
        engine.circuit.Solution.BuildYMatrix(WHOLE_MATRIX, True)
    regulated = {
        control["Transformer"].lower(): control["TapWinding"]
        for control in engine.values("RegControl")
        if control["Transformer"]
    }
    rows, settings = Rows(script, notes, engine.circuit.Solution.Frequency), _settings(engine)
    shapes = Shapes(engine, notes, RESERVED | {one["Name"] for k in DEVICES for one in values[k]})
    converters: dict[str, Callable[[Element], None]] = {
        "Vsource": lambda one: branches.source(rows, one),
        "Line": lambda one: branches.line(rows, one),
        "Reactor": lambda one: branches.reactor(rows, one),
        "Fault": lambda one: branches.reactor(rows, one),
        "Capacitor": lambda one: branches.capacitor(rows, one),
        "Transformer": lambda one: branches.transformer(rows, one, regulated.get(one.name.lower())),
        "Load": lambda one: devices.load(rows, one, settings, shapes),
        "PVSystem": lambda one: devices.pv_system(rows, one, shapes),
        "Generator": lambda one: devices.generator(rows, one, settings, shapes),
        "Storage": lambda one: devices.storage(rows, one),
    }
    wired: dict[str, set[int]] = defaultdict(set)
    used: dict[str, set[int]] = defaultdict(set)
    for kind, convert in converters.items():
        for element in engine.elements(kind, values[kind], opened[kind]):
            element.name = script.spelling.get(str(element).lower(), element.name)
            if kind not in ("Line", "Capacitor"):
                rows.route_open_terminals(element)
            convert(element)
            for bus, wires in zip(element.buses, element.wires):
                (used if kind in (*DEVICES, "Capacitor") else wired)[bus].update(wires)
    _add_buses(engine, rows, {bus: wires - wired[bus] - {0} for bus, wires in used.items()})
    profiles = shapes.profiles()
    if profiles is None:
        for row in rows.tables["loads"] + rows.tables["generators"]:
            row.pop("profile", None), row.pop("q_profile", None)
    return rows, profiles


def _add_buses(engine: Engine, rows: Rows, loose: dict[str, set[int]]) -> None:
    """`loose` are the conductors that only devices are on."""
    buses = {}
    for bus in engine.circuit.Buses:
        row = buses[bus.Name] = {"name": bus.Name, "kv": tidy(bus.kVBase * 3**0.5) or None}
        if bus.Coorddefined:
            row |= {"x": bus.x, "y": bus.y}
        if not row["kv"]:
            rows.notes.report(f"bus {bus.Name}", "assumed", "no base is set, so it is derived")
    buses |= {stub: buses[bus] | {"name": stub} for stub, bus in rows.stubs.items()}
    for name, wires in loose.items():
        buses[name]["phases"] = conductors.spell(sorted(wires))
    rows.tables["buses"] = list(buses.values())
