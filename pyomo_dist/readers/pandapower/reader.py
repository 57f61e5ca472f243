"""A pandapower network as the tables of a case."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ...errors import InputError
from ..contents import Contents
from ..records import reading
from . import branches, devices, transformers, units
from .accounting import ACCOUNTS, IDLE, check_options
from .frames import decoded
from .grid import Element, Grid
from .topology import Topology

ELSEWHERE = ("bus_geodata", "q_capability_curve_table", "q_capability_characteristic")
STEP_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")
UNLIMITED = {"min_vm_pu": 0.0, "max_vm_pu": 2.0}  # as runopp has a bus with no limits


def read_pandapower(data: Any, origin: str, name: str) -> Contents:
    """The contents of a live network, or of the object in a JSON file."""
    with reading(origin):
        grid = Grid(decoded(data), origin)
        topology = Topology(grid)
        _add_buses(grid)
        _survey(grid)
    adders = _adders(grid, topology)
    slacks = [one for one in grid["ext_grid"] + grid["gen"] if units.is_source(one)]
    # Slacks hold their buses before other generators do.
    for element in dict.fromkeys(slacks + [one for table in adders for one in grid[table]]):
        with reading(element.place):
            if _is_in_service(grid, element):
                adders[element.table](element)
                element.report_unread(grid.notes, IDLE[element.table])
            else:
                grid.notes.report(element.label, "ignored", "is out of service")
    branches.bus_switches(grid)
    for element in grid["bus"] + grid["switch"]:
        if element.flag("in_service", True):
            element.report_unread(
                grid.notes, {*IDLE[element.table], *ACCOUNTS[element.table].used.split()}
            )
    for cost in (one for left in grid.listed_costs.values() for one in left):
        grid.notes.report(cost.label, "not used", "it is of nothing that runopp dispatches")
    if not grid.tables["sources"]:
        raise InputError(f"{origin} has no ext_grid or slack generator in service")
    return grid.contents(str(grid.settings.get("name", name)))


def _adders(grid: Grid, topology: Topology) -> dict[str, Callable[[Element], None]]:
    """What adds each table's elements."""
    return {
        "ext_grid": partial(units.voltage_source, grid, topology),
        "gen": partial(units.voltage_source, grid, topology),
        "sgen": partial(units.static_generator, grid),
        "asymmetric_sgen": partial(devices.asymmetric, grid),
        "storage": partial(units.storage, grid),
        "load": partial(units.any_load, grid),
        "asymmetric_load": partial(devices.asymmetric, grid),
        "motor": partial(devices.motor, grid),
        "shunt": partial(devices.shunt, grid),
        "ward": partial(devices.ward, grid),
        "xward": partial(devices.ward, grid),
        "line": partial(branches.line, grid),
        "impedance": partial(branches.impedance, grid),
        "trafo": partial(transformers.two_windings, grid, topology),
        "trafo3w": partial(transformers.three_windings, grid, topology),
    }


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
    for table in (one for one in grid.names() if one not in (*ACCOUNTS, *ELSEWHERE, *STEP_TABLES)):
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
    check_options(grid.notes, grid.options)


def _add_buses(grid: Grid) -> None:
    places = {one.index: (one.get("x", None), one.get("y", None)) for one in grid["bus_geodata"]}
    limits = _voltage_limits(grid)
    for bus in grid["bus"]:
        if not bus.flag("in_service", True):
            grid.notes.report(bus.label, "ignored", "is out of service")
            continue
        with reading(bus.place):
            geo = decoded(bus.get("geo", None))
            x, y = geo["coordinates"][:2] if geo else places.get(bus.index, (None, None))
        low, high = limits.get(bus.index, (None, None))
        if not limits:
            grid.notes.report(bus.label, "assumed", "voltage limits of 0.9 and 1.1 pu")
        if bus.name != bus.get("name", None):
            grid.notes.report(bus.label, "assumed", "named by its index, if it has no own name")
        grid.add("buses", bus.name, kv=bus.number("vn_kv"), v_min_pu=low, v_max_pu=high, x=x, y=y)


def _voltage_limits(grid: Grid) -> dict[object, tuple[float, float]]:
    """Each bus's, with those of its gens. A network with no limits and no costs has none here."""

    def stated(element: Element) -> tuple[float, float]:
        low, high = (element.number(name, None) or usual for name, usual in UNLIMITED.items())
        return low, high

    limits = {bus.index: stated(bus) for bus in grid["bus"]}
    for unit in (one for one in grid["gen"] if one.flag("in_service", True)):
        lows, highs = zip(stated(unit), limits[grid.bus(unit).index])
        limits[grid.bus(unit).index] = max(lows), min(highs)
    is_stated = any(pair != tuple(UNLIMITED.values()) for pair in limits.values())
    return limits if is_stated or grid.is_priced else {}
