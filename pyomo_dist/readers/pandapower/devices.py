"""Loads, shunts and the other elements whose power no OPF decides."""

from math import acos, tan
from typing import Any

from .grid import Element, Grid


def set_point(element: Element, phase: str = "") -> dict[str, float]:
    """An element's power, or that of one phase such as '_a', in its own table's sign."""
    scale = 1000 * element.number("scaling", 1)
    kw = element.number(f"p{phase}_mw", 0) if phase else element.number("p_mw")
    return {"p_kw": scale * kw, "q_kvar": scale * element.number(f"q{phase}_mvar", 0)}


def connection(element: Element) -> str:
    """Wye, unless its type is delta."""
    return "delta" if element.get("type", "") == "delta" else "wye"


def load(grid: Grid, element: Element) -> None:
    """A load, with its shares of constant impedance and current."""
    law: dict[str, Any] = {}
    for part in "pq":
        z, i = (
            element.number(f"const_{x}_{part}_percent", element.number(f"const_{x}_percent", 0))
            for x in "zi"
        )
        law[f"{part}_zip"] = [z / 100, i / 100, 1 - (z + i) / 100]
    is_zip = not law["p_zip"] == law["q_zip"] == [0, 0, 1]
    law = (
        law | {"model": "zip"} if is_zip and grid.options.flag("voltage_depend_loads", True) else {}
    )
    place = {"bus": grid.bus(element).name, "connection": connection(element)}
    grid.add("loads", element.name, **place, **set_point(element), **law)


def asymmetric(grid: Grid, element: Element) -> None:
    """An asymmetric load or sgen, as a row for each phase that has power."""
    table = "loads" if element.table == "asymmetric_load" else "generators"
    wires = ("ab", "bc", "ca") if connection(element) == "delta" else "abc"
    powers = {phases: set_point(element, f"_{phases[0]}") for phases in wires}
    used = [phases for phases in wires if any(powers[phases].values())] or list(wires)
    for phases in used:
        name = element.name if len(used) == 1 else f"{element.name}_{phases}"
        place = {"bus": grid.bus(element).name, "phases": phases, "connection": connection(element)}
        grid.add(table, name, **place, **powers[phases])


def motor(grid: Grid, element: Element) -> None:
    """A motor, which draws a constant power."""
    kw = 1000 * element.number("pn_mech_mw") * element.number("scaling", 1)
    kw *= element.number("loading_percent", 100) / element.number("efficiency_percent", 100)
    kvar = kw * tan(acos(element.number("cos_phi")))
    grid.add("loads", element.name, bus=grid.bus(element).name, p_kw=kw, q_kvar=kvar)


def shunt(grid: Grid, element: Element) -> None:
    """A capacitor bank with its steps, or any other admittance at its present step."""
    bus, kv = grid.bus(element).name, element.number("vn_kv", grid.kv(element))
    if element.flag("step_dependency_table", False):
        if row := grid.characteristic(element, "shunt_characteristic_table", "step"):
            grid.shunt(
                element.name, bus, kv, 1000 * complex(row.number("p_mw", 0), row.number("q_mvar"))
            )
        return
    each = 1000 * complex(element.number("p_mw", 0), element.number("q_mvar"))
    on, most = element.number("step", 1), element.number("max_step", 1)
    if each.imag < 0:
        steps = max(most, on, 1)
        bank = {"q_kvar": -each.imag * steps, "steps": steps, "steps_on": on}
        grid.add("capacitors", element.name, bus=bus, kv=kv, **bank)
        each = complex(each.real)
    elif most > 1:
        grid.notes.report(element.label, "held fixed", "at its step, as it is no capacitor")
    grid.shunt(element.name, bus, kv, on * each)


def ward(grid: Grid, element: Element) -> None:
    """An equivalent: a load and a shunt, and if it is extended a voltage behind an impedance."""
    name, bus, kv = element.name, grid.bus(element).name, grid.kv(element)
    kw, kvar, shunt_kw, shunt_kvar = (
        1000 * element.number(column) for column in ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
    )
    grid.add("loads", name, bus=bus, p_kw=kw, q_kvar=kvar)
    grid.shunt(name, bus, kv, complex(shunt_kw, shunt_kvar))
    if element.table == "xward":
        inner = grid.inner_bus(f"xward_{name}", kv)
        ohm = {"r_ohm": element.number("r_ohm"), "x_ohm": element.number("x_ohm")}
        grid.add("reactors", f"{name}_series", from_bus=bus, to_bus=inner, **ohm)
        grid.add("generators", name, bus=inner, vm_pu=element.number("vm_pu"))
