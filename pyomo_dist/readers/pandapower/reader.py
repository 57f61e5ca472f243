"""A pandapower network as the tables of a case."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from ...errors import InputError
from ..contents import Contents
from ..records import Record, reading
from . import branches, devices, transformers
from .grid import Element, Grid

# In this order: sources hold their buses before generators do.
ADDERS: dict[str, Callable[[Grid, Element], None]] = {
    "ext_grid": devices.external_grid,
    "gen": devices.generator,
    "sgen": devices.static_generator,
    "asymmetric_sgen": devices.asymmetric,
    "storage": devices.storage,
    "load": devices.load,
    "asymmetric_load": devices.asymmetric,
    "motor": devices.motor,
    "shunt": devices.shunt,
    "ward": devices.ward,
    "xward": devices.ward,
    "line": branches.line,
    "impedance": branches.impedance,
    "trafo": transformers.two_windings,
    "trafo3w": transformers.three_windings,
}
ELSEWHERE = ("bus", "switch", "poly_cost", "pwl_cost", "bus_geodata")
LABELS = ("name", "std_type", "type", "zone", "description", "geo", "in_service")
# The options of runpp that change its equations, each with the value that is modelled.
OPTIONS = {"trafo_model": "t", "trafo3w_losses": "hv", "voltage_depend_loads": True}
OPTIONS |= {"consider_line_temperature": False, "tdpf": False, "distributed_slack": False}
OPTIONS |= {"switch_rx_ratio": branches.SWITCH_RX}


def read_pandapower(data: Any, origin: str, name: str) -> Contents:
    """The contents of a live network, or of the object in a JSON file."""
    with reading(origin):
        grid = Grid(json.loads(data) if isinstance(data, str) else data, origin)
        _add_buses(grid)
    _survey(grid)
    for table, add in ADDERS.items():
        for element in grid[table]:
            with reading(element.place):
                if _is_in_service(grid, element):
                    add(grid, element)
                    element.report_unread(grid.notes, LABELS)
                else:
                    grid.notes.report(element.label, "ignored", "is out of service")
    branches.bus_switches(grid)
    for cost in grid.listed_costs.values():
        grid.notes.report(cost.label, "not used", "it is of no source or generator in service")
    if not grid.tables["sources"]:
        raise InputError(f"{origin} has no ext_grid or slack generator in service")
    return grid.contents(str(grid.settings.get("name", name)))


def _is_in_service(grid: Grid, element: Element) -> bool:
    """A line is always taken, since it may be an open switch, or be charged from one end."""
    buses = [name for name in ("bus", "hv_bus", "lv_bus") if name in element]
    if element.table == "impedance":
        buses = ["from_bus", "to_bus"]
    elif element.table == "trafo3w":
        buses = []
    is_on = element.flag("in_service", True) or element.table == "line"
    return is_on and all(grid.is_live(element, column) for column in buses)


def _survey(grid: Grid) -> None:
    """Refuse what carries power and has no model, and report the other tables."""
    for table in (one for one in grid.names() if one not in (*ADDERS, *ELSEWHERE)):
        for element in grid[table]:
            is_wired = any(end in element for end in ("bus", "from_bus", "hv_bus"))
            if not element.flag("in_service", True):
                grid.notes.report(element.label, "ignored", "is out of service")
            elif table == "controller":
                grid.notes.report(element.label, "held fixed", "as in runpp without run_control")
            elif is_wired and "in_service" in element:
                grid.notes.refuse(element.label, f"pyomo-dist has no model of a {table}")
            else:
                grid.notes.report(f"table {table}", "ignored", "carries no power")
    if grid["controller"]:
        grid.notes.warn("the controllers do not act: their elements stay as the tables have them")
    if isinstance(profiles := grid.settings.get("profiles", None), Mapping) and profiles:
        grid.notes.report("profiles", "not used", "give them to solve as its profiles")
    stated = Record(grid.origin, "user_pf_options", grid.settings.get("user_pf_options", {}))
    for option, usual in OPTIONS.items():
        if stated.get(option, usual) != usual:
            grid.notes.refuse(f"the option {option}", f"only {usual!r} is modelled")


def _add_buses(grid: Grid) -> None:
    places = {one.index: (one.get("x", None), one.get("y", None)) for one in grid["bus_geodata"]}
    for bus in grid["bus"]:
        if not bus.flag("in_service", True):
            grid.notes.report(bus.label, "ignored", "is out of service")
            continue
        with reading(bus.place):
            geo = bus.get("geo", None)
            geo = json.loads(geo) if isinstance(geo, str) else geo
            x, y = geo["coordinates"][:2] if geo else places.get(bus.index, (None, None))
        limits = {"v_min_pu": bus.number("min_vm_pu", None)}
        limits["v_max_pu"] = bus.number("max_vm_pu", None)
        if None in limits.values():
            grid.notes.report(bus.label, "assumed", "a missing voltage limit is 0.9 or 1.1 pu")
        if bus.name != bus.get("name", None):
            grid.notes.report(bus.label, "assumed", "named by its index, if it has no own name")
        grid.add("buses", bus.name, kv=bus.number("vn_kv"), **limits, x=x, y=y)
