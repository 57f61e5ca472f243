"""From the engine's circuit to the tables of a case."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from dss import DSSException

from ...errors import InputError, Unsupported, raise_faults, some
from ...tables import conductors
from ..notes import Notes
from . import accounting, branches, devices, transformers
from .bases import replace_default_bases
from .controls import add_controls
from .days import profiles_of
from .engine import Element, Engine
from .inverters import Inverters
from .rows import Rows, tidy
from .script import Script
from .shapes import growth_factors

MAX_NODES = 2_000_000
WHOLE_MATRIX = 2
PARTS = ("Vsource", "Line", "Transformer", "AutoTrans", "Reactor", "Fault", "Capacitor")
DEVICES = ("Load", "Generator", "PVSystem", "Storage", "IndMach012", "Isource")
DISPATCHERS = ("InvControl", "ExpControl", "StorageController", "GenDispatcher")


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
                if kind == "Line" and _is_switch(engine):
                    notes.report(label, "converted", "is an open switch, being disabled")
                    continue
                notes.report(label, "ignored", "is disabled")
            elif role == "TMeterClass":
                notes.report(label, "ignored", "only measures")
            elif role == "TControlClass" and key in script.libraries:
                notes.refuse(label, f"it runs the library {script.libraries[key]}")
            elif kind == "InvControl":
                continue  # `inverters` reports it
            elif role == "TControlClass":
                notes.report(label, "held fixed", "settled once in a snapshot")
            elif kind not in PARTS + DEVICES:
                notes.refuse(label, f"pyomo-dist has no model of the class {kind}")


def _is_switch(engine: Engine) -> bool:
    """Whether the active line is a switch."""
    return engine.circuit.ActiveCktElement.Properties("switch").Val.lower().startswith(("y", "t"))


def _enable_switches(engine: Engine, lines: list[dict[str, Any]]) -> dict[str, list[list[bool]]]:
    """Enable the switches that are disabled, and return their conductors, as all open."""
    opened = {}
    for line in lines:
        if line["Switch"] and not line["Enabled"]:
            engine.activate("Line", line["Name"]).Enabled = line["Enabled"] = True
            opened[line["Name"]] = [[True] * line["Phases"]] * 2
    return opened


def _settings(engine: Engine) -> devices.Settings:
    solution = engine.circuit.Solution
    return devices.Settings(
        load_factor=solution.LoadMult,
        generator_factor=solution.GenMult,
        growth=growth_factors(engine),
        all_impedance=engine.run("get loadmodel").lower().startswith("a"),
    )


def _convert(engine: Engine, script: Script, notes: Notes) -> tuple[Rows, Any]:
    """The rows and the profiles of a settled circuit. Open conductors become open switches."""
    if engine.circuit.NumNodes > MAX_NODES:
        raise InputError(f"the circuit has more than the limit of {MAX_NODES} nodes")
    if engine.run("get cktmodel").lower().startswith("p"):
        notes.warn("the circuit is a positive-sequence model: powers are those of one phase")
    values = {kind: engine.values(kind) for kind in PARTS + DEVICES}
    for one in values["PVSystem"]:
        engine.circuit.PVSystems.Name = one["Name"]
        one |= {"kW": engine.circuit.PVSystems.kW, "kvar": engine.circuit.PVSystems.kvar}
    disabled = _enable_switches(engine, values["Line"])
    opened = {kind: engine.close_all(kind) for kind in PARTS + DEVICES}
    opened["Line"] |= disabled
    if any(opened.values()) or engine.circuit.Solution.SystemYChanged:
        engine.circuit.Solution.BuildYMatrix(WHOLE_MATRIX, True)
    regulated = {
        control["Transformer"].lower(): control["TapWinding"]
        for control in engine.values("RegControl")
        if control["Transformer"] and control["MaxTapChange"]
    }
    rows, settings = Rows(script, notes, engine.circuit.Solution.Frequency), _settings(engine)
    converters: dict[str, Callable[[Element], None]] = {
        "Vsource": lambda one: branches.source(rows, one),
        "Line": lambda one: branches.line(rows, one),
        "Reactor": lambda one: branches.reactor(rows, one),
        "Fault": lambda one: branches.reactor(rows, one),
        "Capacitor": lambda one: branches.capacitor(rows, one),
        "Transformer": lambda one: transformers.transformer(
            rows, one, regulated.get(one.name.lower())
        ),
        "AutoTrans": lambda one: transformers.autotransformer(rows, one),
        "Load": lambda one: devices.load(rows, one, settings),
        "PVSystem": lambda one: devices.pv_system(rows, one),
        "Generator": lambda one: devices.generator(rows, one, settings),
        "Storage": lambda one: devices.storage(rows, one),
        "IndMach012": lambda one: devices.induction_machine(rows, one),
        "Isource": lambda one: devices.current_source(rows, one, _kv_to_ground(engine, rows, one)),
    }
    elements: dict[str, Element] = {}
    wired: dict[str, set[int]] = defaultdict(set)
    used: dict[str, set[int]] = defaultdict(set)
    for kind, convert in converters.items():
        for element in engine.elements(kind, values[kind], opened[kind]):
            element.name = script.spelling.get(str(element).lower(), element.name)
            if kind not in ("Line", "Capacitor"):
                rows.route_open_terminals(element)
            try:
                convert(element)
            except (ArithmeticError, TypeError, ValueError) as problem:
                raise _unusable(script, element, problem) from None
            elements[str(element).lower()] = element
            for bus, wires in zip(element.buses, element.wires):
                (used if kind in (*DEVICES, "Capacitor") else wired)[bus].update(wires)
    _add_buses(engine, rows, {bus: wires - wired[bus] - {0} for bus, wires in used.items()})
    raise_faults(notes.refusals, Unsupported)
    replace_default_bases(rows, elements.values())
    for element in [*elements.values(), *add_controls(engine, rows, elements)]:
        accounting.report_unused(rows, element)
    accounting.report_unused_options(rows)
    devices.report_balanced(rows, engine, elements.values())
    with_shapes = [one for one in elements.values() if one.kind in (*DEVICES, "Vsource")]
    inverters = Inverters(engine, rows, elements)
    rows.held_controls = [
        f"{kind}.{name}"
        for kind in DISPATCHERS
        for name in engine.names(kind)
        if engine.activate(kind, name).Enabled
        and f"{kind}.{name}".lower() not in inverters.converted
    ]
    return rows, profiles_of(engine, rows, with_shapes, inverters)


def _unusable(script: Script, element: Element, problem: Exception) -> InputError:
    """The engine takes any number, such as a kv of 0, and gives NaN or nothing for what follows."""
    if isinstance(problem, InputError):
        return problem
    odd = [
        name.lower()
        for name, value in element.values.items()
        if name.lower() in script.stated[element]
        and any(x is None or x == 0 for x in (value if isinstance(value, list) else [value]))
    ]
    hint = f"; check its {some(odd)}" if odd else ""
    return InputError(f"{element} lacks a value, or has one that is zero or not finite{hint}")


def _kv_to_ground(engine: Engine, rows: Rows, element: Element) -> list[float]:
    """At each of an element's buses: the base, or else the voltage that the bus has."""
    found = []
    for name in element.buses:
        engine.circuit.SetActiveBus(rows.stubs.get(name, name))
        bus = engine.circuit.ActiveBus
        found.append(tidy(bus.kVBase or bus.VMagAngle[::2].max() / 1000 or 1, 6))
    return found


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
