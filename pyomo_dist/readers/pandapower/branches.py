"""Lines, impedances and the switches between buses."""

from math import inf, pi
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..records import reading
from .grid import SWITCHED, Element, Grid

SWITCH_RX = 2  # how runpp splits a switch's z_ohm
LOOP_PU = 1e-9  # on 1 MVA


def phase_matrix(positive: Any, zero: Any) -> Any:
    """The three-phase matrix of a transposed element, or one value if it has no coupling."""
    return positive if zero == positive else positive * np.eye(3) + (zero - positive) / 3


def loading_limit(grid: Grid, element: Element) -> float:
    """The share of its rating that a branch may carry, or 0 if runopp does not limit it."""
    if "max_loading_percent" not in element.columns:
        grid.notes.report(element.label, "assumed", "a max_loading_percent of 100")
        return 1.0
    return (element.number("max_loading_percent", None) or 0) / 100


def _at_voltage(grid: Grid, name: str, bus: str, kv: float, wanted_kv: float) -> str:
    """A bus that has this one's per-unit voltage, on the wanted base."""
    if kv == wanted_kv:
        return bus
    grid.notes.report(name, "converted", "ends in an ideal transformer, as it joins two voltages")
    name = name.replace(" ", "_") + "_ratio"
    inner = grid.inner_bus(name, wanted_kv)
    windings = {"bus1": inner, "kv1": wanted_kv, "bus2": bus, "kv2": kv}
    grid.add("transformers", name, kva=1000, rating_kva=inf, **windings, x12_pct=0)
    return inner


def line(grid: Grid, element: Element) -> None:
    """A line. One that is out of service is an open switch."""
    if not (grid.is_live(element, "from_bus") or grid.is_live(element, "to_bus")):
        grid.notes.report(element.label, "ignored", "its buses are out of service")
        return
    count, km = element.number("parallel", 1), element.number("length_km")
    if "r0_ohm_per_km" not in element:
        grid.notes.report(element.label, "assumed", "its zero sequence is as its positive")

    def matrix(symbol: str, unit: str) -> Any:
        positive = element.number(f"{symbol}_{unit}_per_km")
        return phase_matrix(positive, element.number(f"{symbol}0_{unit}_per_km", positive))

    r, x = matrix("r", "ohm") / count, matrix("x", "ohm") / count
    microsiemens = count * 2 * pi * grid.settings.number("f_hz", 50) / 1000  # for each nF
    b = matrix("c", "nf") * microsiemens
    amps = (element.kilo("max_i_ka") or 0) * count * element.number("df", 1)
    amps *= loading_limit(grid, element)
    start, end = grid.end(element, "from_bus"), grid.end(element, "to_bus")
    kv = grid.kv(element, "from_bus")
    end = _at_voltage(grid, element.label, end, grid.kv(element, "to_bus"), kv)
    ends = {"from_bus": start, "to_bus": end, "rating_a": amps or None}
    if not element.flag("in_service", True):
        grid.notes.report(element.label, "converted", "is an open switch, being out of service")
        whole = {"r_ohm": r * km, "x_ohm": x * km, "b_us": b * km}
        grid.add("switches", element.name, **ends, **whole, closed=False)
        return
    siemens = element.number("g_us_per_km", 0) * 1e-6 * km * count
    if element.number("r_ohm_per_km") < 0:
        grid.notes.report(element.label, "converted", "is a reactor, as its resistance is negative")
        grid.add("reactors", element.name, **ends, r_ohm=r * km, x_ohm=x * km)
        siemens -= 1e-6j * km * microsiemens * element.number("c_nf_per_km")
    else:
        per_km = {"r_ohm_per_km": r, "x_ohm_per_km": x, "b_us_per_km": b}
        grid.add("lines", element.name, **ends, length_km=km, **per_km)
    if siemens:
        grid.notes.report(element.label, "converted", "has a shunt at each end")
        for side, bus in (("from", start), ("to", end)):
            grid.shunt(f"{element.name}_{side}", bus, kv, 500 * kv**2 * complex(siemens))


def _per_unit(element: Element, way: str, usual: complex) -> complex:
    return complex(
        element.number(f"r{way}_pu", usual.real), element.number(f"x{way}_pu", usual.imag)
    )


def impedance(grid: Grid, element: Element) -> None:
    """A series impedance in per unit, with its shunts."""
    kv, kva = grid.kv(element, "from_bus"), 1000 * element.number("sn_mva")
    forward = _per_unit(element, "ft", complex(element.number("rft_pu"), element.number("xft_pu")))
    zero = _per_unit(element, "ft0", forward)
    start, end = (grid.bus(element, column).name for column in ("from_bus", "to_bus"))
    to_kv = grid.kv(element, "to_bus")
    rating = kva if grid.is_priced else None  # runopp limits it to sn_mva
    if _per_unit(element, "tf", forward) != forward or _per_unit(element, "tf0", zero) != zero:
        grid.notes.refuse(element.label, "its impedance depends on the direction")
    elif kv != to_kv and forward.real >= 0 and zero == forward:
        grid.notes.report(element.label, "converted", "is a transformer, as it joins two voltages")
        windings = {"bus1": start, "kv1": kv, "bus2": end, "kv2": to_kv}
        percent = {"r1_pct": 100 * forward.real, "x12_pct": 100 * forward.imag}
        grid.add("transformers", element.name, kva=kva, rating_kva=rating, **windings, **percent)
    else:
        ohm = phase_matrix(forward, zero) * 1000 * kv**2 / kva
        ends = {"from_bus": start, "to_bus": _at_voltage(grid, element.label, end, to_kv, kv)}
        amps = rating and rating / kv / 3**0.5
        grid.add("reactors", element.name, **ends, r_ohm=ohm.real, x_ohm=ohm.imag, rating_a=amps)
    for side, bus, volts in (("f", start, kv), ("t", end, to_kv)):
        drawn = kva * complex(element.number(f"g{side}_pu", 0), -element.number(f"b{side}_pu", 0))
        grid.shunt(f"{element.name}_{side}", bus, volts, drawn)


def bus_switches(grid: Grid) -> None:
    """The switches between buses. Those on branches came with their branches."""
    joined = DisjointSet(bus.name for bus in grid["bus"])
    for switch in (one for left in grid.switches.values() for one in left):
        if switch.get("et") in SWITCHED:
            grid.notes.report(switch.label, "ignored", "is on no branch that is in service there")
        elif switch.get("et") != "b":
            raise switch.fault("et", "must be b, l, t or t3")
        elif grid.is_live(switch) and grid.is_live(switch, "element"):
            with reading(switch.place):
                _bus_switch(grid, switch, joined)
        else:
            grid.notes.report(switch.label, "ignored", "one of its buses is out of service")


def _bus_switch(grid: Grid, switch: Element, joined: DisjointSet) -> None:
    start, end = grid.bus(switch).name, grid.bus(switch, "element").name
    angle = complex(grid.options.number("switch_rx_ratio", SWITCH_RX), 1)
    ohm = switch.number("z_ohm", 0) * angle / abs(angle)
    if grid.kv(switch) != grid.kv(switch, "element") and switch.flag("closed", True):
        grid.notes.refuse(switch.label, "it joins buses of different voltages")
    if not ohm and switch.flag("closed", True) and not joined.merge(start, end):
        grid.notes.report(switch.label, "assumed", "a tiny reactance, as it closes an ideal loop")
        ohm = 1j * LOOP_PU * grid.kv(switch) ** 2
    grid.add_switch(switch, start, end, ohm)
