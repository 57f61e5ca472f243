"""Sources, generators, storage, loads and shunts."""

from math import acos, hypot, tan
from typing import Any

import numpy as np

from .grid import Element, Grid

VOLTAGE_FACTOR = 1.1  # c of IEC 60909, as runpp_3ph takes it
SEQUENCES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))


def _power(element: Element, phase: str = "") -> dict[str, float]:
    scale = 1000 * element.number("scaling", 1)
    kw, kvar = element.number(f"p{phase}_mw", 0), element.number(f"q{phase}_mvar", 0)
    return {"p_kw": scale * kw, "q_kvar": scale * kvar}


def _limits(element: Element, controllable: bool = False) -> dict[str, Any]:
    """What an OPF may do with a unit, which is nothing unless it is controllable."""
    if not element.flag("controllable", controllable):
        return {}
    return {
        "p_min_kw": element.kilo("min_p_mw"),
        "p_max_kw": element.kilo("max_p_mw"),
        "q_min_kvar": element.kilo("min_q_mvar"),
        "q_max_kvar": element.kilo("max_q_mvar"),
        "kva": element.kilo("sn_mva") or None,
    }


def _connection(element: Element) -> str:
    return "delta" if element.get("type", "") == "delta" else "wye"


def external_grid(grid: Grid, element: Element) -> None:
    """A source that is ideal in the positive sequence."""
    bus = grid.bus(element).name
    if not grid.hold_voltage(element.label, bus):
        grid.notes.refuse(element.label, "its bus has another source")
    cells = {"vm_pu": element.number("vm_pu"), "va_deg": element.number("va_degree", 0)}
    is_unbalanced = grid["asymmetric_load"] or grid["asymmetric_sgen"]
    if is_unbalanced and element.number("s_sc_max_mva", None):
        rx = element.number("rx_max", 0)
        x = VOLTAGE_FACTOR * grid.kv(element) ** 2 / element.number("s_sc_max_mva") / hypot(rx, 1)
        zero = x * element.number("x0x_max", 1) * complex(element.number("r0x0_max", rx), 1)
        ohm = SEQUENCES @ np.diag([zero, 0, x * complex(rx, 1)]) @ SEQUENCES.conj() / 3
        cells |= {"r_ohm": ohm.real, "x_ohm": ohm.imag}
    cells |= grid.cost(element, is_source=True)
    cells |= {"p_min_kw": element.kilo("min_p_mw"), "p_max_kw": element.kilo("max_p_mw")}
    grid.add("sources", element.name, bus=bus, kv=grid.kv(element), **cells)


def generator(grid: Grid, element: Element) -> None:
    """A gen, which holds its voltage."""
    if element.flag("slack", False):
        external_grid(grid, element)
        return
    bus = grid.bus(element).name
    cells = _power(element) | _limits(element, controllable=True) | {"kva": None}
    cells |= {"q_min_kvar": element.kilo("min_q_mvar"), "q_max_kvar": element.kilo("max_q_mvar")}
    if "sn_mva" in element:
        grid.notes.report(element.label, "not used", "its sn_mva")
    if cells["q_min_kvar"] is not None or cells["q_max_kvar"] is not None:
        grid.notes.report(element.label, "assumed", "it keeps its kvar limits, as enforce_q_lims")
    if grid.hold_voltage(element.label, bus):
        cells["vm_pu"] = element.number("vm_pu")
    grid.add("generators", element.name, bus=bus, **cells, **grid.cost(element))


def static_generator(grid: Grid, element: Element) -> None:
    """An sgen."""
    place = {"bus": grid.bus(element).name, "connection": _connection(element)}
    cells = _power(element) | _limits(element)
    grid.add("generators", element.name, **place, **cells, **grid.cost(element))


def storage(grid: Grid, element: Element) -> None:
    """A storage unit. In pandapower it charges when its power is positive."""
    bus, power = grid.bus(element).name, {name: -x for name, x in _power(element).items()}
    kwh, limits = element.kilo("max_e_mwh"), _limits(element)
    if not (kwh and limits):
        grid.notes.report(element.label, "converted", "is a fixed generator, as no OPF may move it")
        grid.add("generators", element.name, bus=bus, **power)
        return

    def turned(name: str, default: float | None = None) -> float | None:
        return default if limits[name] is None else -limits[name]

    most = limits["kva"] or abs(power["p_kw"])
    cells = {"p_min_kw": turned("p_max_kw", -most), "p_max_kw": turned("p_min_kw", most)}
    cells |= {"q_min_kvar": turned("q_max_kvar"), "q_max_kvar": turned("q_min_kvar")}
    cells |= {"kva": limits["kva"], "kwh": kwh, "soc": element.number("soc_percent", 50) / 100}
    cells |= {"soc_min": (element.kilo("min_e_mwh") or 0) / kwh}
    cells |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    grid.notes.report(element.label, "assumed", "it has no losses")
    grid.add("storage", element.name, bus=bus, **power, **cells)


def load(grid: Grid, element: Element) -> None:
    """A load, with its shares of constant impedance and current."""
    law: dict[str, Any] = {}
    for part in "pq":
        z, i = (
            element.number(f"const_{x}_{part}_percent", element.number(f"const_{x}_percent", 0))
            for x in "zi"
        )
        law[f"{part}_zip"] = [z / 100, i / 100, 1 - (z + i) / 100]
    law = {} if law["p_zip"] == law["q_zip"] == [0, 0, 1] else law | {"model": "zip"}
    place = {"bus": grid.bus(element).name, "connection": _connection(element)}
    grid.add("loads", element.name, **place, **_power(element), **law)


def asymmetric(grid: Grid, element: Element) -> None:
    """An asymmetric load or sgen, as a row for each phase that has power."""
    table = "loads" if element.table == "asymmetric_load" else "generators"
    connection = _connection(element)
    wires = ("ab", "bc", "ca") if connection == "delta" else "abc"
    powers = {phases: _power(element, f"_{phases[0]}") for phases in wires}
    used = [phases for phases in wires if any(powers[phases].values())] or list(wires)
    for phases in used:
        name = element.name if len(used) == 1 else f"{element.name}_{phases}"
        place = {"bus": grid.bus(element).name, "phases": phases, "connection": connection}
        grid.add(table, name, **place, **powers[phases])


def motor(grid: Grid, element: Element) -> None:
    """A motor, which draws a constant power."""
    kw = 1000 * element.number("pn_mech_mw") * element.number("scaling", 1)
    kw *= element.number("loading_percent", 100) / element.number("efficiency_percent", 100)
    kvar = kw * tan(acos(element.number("cos_phi")))
    grid.add("loads", element.name, bus=grid.bus(element).name, p_kw=kw, q_kvar=kvar)


def shunt(grid: Grid, element: Element) -> None:
    """A capacitor bank with its steps, or any other admittance at its present step."""
    if element.flag("step_dependency_table", False):
        grid.notes.refuse(element.label, "its steps come from a table")
    bus, kv = grid.bus(element).name, element.number("vn_kv", grid.kv(element))
    each = 1000 * complex(element.number("p_mw", 0), element.number("q_mvar"))
    on = element.number("step", 1)
    if each.imag < 0:
        steps = max(element.number("max_step", 1), on, 1)
        bank = {"q_kvar": -each.imag * steps, "steps": steps, "steps_on": on}
        grid.add("capacitors", element.name, bus=bus, kv=kv, **bank)
        each = complex(each.real)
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
