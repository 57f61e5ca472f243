"""Sources, and what an OPF may dispatch: generators, storage and controllable loads."""

from math import hypot, isclose

import numpy as np

from .devices import connection, load, set_point
from .dispatch import Limits, cost_of, has_cost, is_for_opf, ranges, stated_limits
from .grid import Element, Grid
from .topology import Topology

VOLTAGE_FACTOR = 1.1  # c of IEC 60909, as runpp_3ph takes it
SEQUENCES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))


def is_source(element: Element) -> bool:
    """Whether an ext_grid or a gen is a slack."""
    return element.table == "ext_grid" or element.flag("slack", False)


def voltage_source(grid: Grid, topology: Topology, element: Element) -> None:
    """An ext_grid or a gen. The first on a bus, or on those coupled to it, sets its voltage."""
    first = topology.holder(element)
    if not isclose(first.number("vm_pu"), element.number("vm_pu")):
        grid.notes.leave_out(element.label, "its vm_pu, as another element sets that of its bus")
    if first is element and is_source(element):
        _add_source(grid, element)
    elif is_source(first):
        _add_beside_source(grid, element)
    else:
        _add_generator(grid, element, first.number("vm_pu"))


def _add_source(grid: Grid, element: Element) -> None:
    """A source that is ideal in the positive sequence."""
    cells = {"vm_pu": element.number("vm_pu"), "va_deg": element.number("va_degree", 0)}
    is_gen = element.table == "gen"
    cells["vm_free"] = element.flag("controllable", is_gen) and (is_for_opf(element) or not is_gen)
    is_unbalanced = grid["asymmetric_load"] or grid["asymmetric_sgen"]
    if is_unbalanced and element.number("s_sc_max_mva", None):
        rx = element.number("rx_max", 0)
        x = VOLTAGE_FACTOR * grid.kv(element) ** 2 / element.number("s_sc_max_mva") / hypot(rx, 1)
        zero = x * element.number("x0x_max", 1) * complex(element.number("r0x0_max", rx), 1)
        ohm = SEQUENCES @ np.diag([zero, 0, x * complex(rx, 1)]) @ SEQUENCES.conj() / 3
        cells |= {"r_ohm": ohm.real, "x_ohm": ohm.imag}
    cells |= stated_limits(grid, element) | cost_of(grid, element, is_source=True)
    grid.add("sources", element.name, bus=grid.bus(element).name, kv=grid.kv(element), **cells)


def _ranges_of_gen(grid: Grid, element: Element) -> tuple[Limits, bool]:
    """Its limits, and whether runopp dispatches it. Its kvar are free in any case."""
    is_grid = element.table == "ext_grid"
    is_controllable = is_grid or element.flag("controllable", True)
    is_free = is_controllable and (is_for_opf(element) or (is_grid and grid.is_priced))
    limits = ranges(grid, element, is_free)
    return limits if is_controllable else limits | {"p_min_kw": None, "p_max_kw": None}, is_free


def _add_beside_source(grid: Grid, element: Element) -> None:
    grid.notes.report(element.label, "converted", "is a generator, as a source holds its bus")
    limits, _ = _ranges_of_gen(grid, element)
    power = set_point(element) if element.table == "gen" else {}
    bus = grid.bus(element).name
    grid.add("generators", element.name, bus=bus, **power, **limits, **cost_of(grid, element))


def _add_generator(grid: Grid, element: Element, vm_pu: float) -> None:
    limits, is_free = _ranges_of_gen(grid, element)
    if limits["q_min_kvar"] is not None:
        grid.notes.report(element.label, "assumed", "it keeps its kvar limits, as enforce_q_lims")
    cells = set_point(element) | limits | {"vm_pu": vm_pu, "vm_free": is_free}
    bus = grid.bus(element).name
    grid.add("generators", element.name, bus=bus, **cells, **cost_of(grid, element))


def _freedom(grid: Grid, element: Element) -> Limits:
    """What an OPF may do with an sgen, a storage or a load: nothing, unless it is controllable."""
    if not element.flag("controllable", False):
        return {}
    if is_for_opf(element):
        return ranges(grid, element, is_free=True)
    grid.notes.report(element.label, "assumed", "the usual ranges, as it lacks columns of limits")
    kva = {} if element.table == "load" else {"kva": element.kilo("sn_mva") or None}
    return ranges(grid, element, is_free=False) | kva


def _as_generator(grid: Grid, element: Element, limits: Limits, sign: int) -> None:
    cells: dict[str, object] = {name: sign * x for name, x in set_point(element).items()}
    cells |= {"bus": grid.bus(element).name, "connection": connection(element)}
    grid.add("generators", element.name, **cells, **limits, **limits and cost_of(grid, element))


def static_generator(grid: Grid, element: Element) -> None:
    """An sgen."""
    _as_generator(grid, element, _freedom(grid, element), 1)


def any_load(grid: Grid, element: Element) -> None:
    """A load. One that is controllable is a generator of negative power."""
    limits = _freedom(grid, element)
    if all(limit is None for limit in limits.values()):
        load(grid, element)
        return
    grid.notes.report(element.label, "converted", "is a generator that draws, being controllable")
    if limits["p_max_kw"] is None and limits["p_min_kw"] is not None:
        limits["p_max_kw"] = 0
    elif limits["p_min_kw"] is None and limits["p_max_kw"] is not None:
        limits["p_min_kw"] = min(-set_point(element)["p_kw"], limits["p_max_kw"])
    _as_generator(grid, element, limits, -1)


def storage(grid: Grid, element: Element) -> None:
    """A storage unit. In pandapower it charges when its power is positive."""
    kwh, limits = element.kilo("max_e_mwh"), _freedom(grid, element)
    if not (kwh and limits) or has_cost(grid, element):
        why = "runopp dispatches it at a price" if limits else "no OPF may move it"
        grid.notes.report(element.label, "converted", f"is a generator, as {why}")
        if kwh and limits:
            grid.notes.leave_out(element.label, "its energy, which runopp does not limit")
        _as_generator(grid, element, limits, -1)
        return
    power = {name: -x for name, x in set_point(element).items()}
    most = element.kilo("sn_mva") or abs(power["p_kw"])
    for name, usual in (("p_min_kw", -most), ("p_max_kw", most)):
        if limits[name] in (None, -np.inf, np.inf):
            limits[name] = usual
    cells = {"kwh": kwh, "soc": element.number("soc_percent", 50) / 100}
    cells |= {"soc_min": (element.kilo("min_e_mwh") or 0) / kwh}
    cells |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    grid.notes.report(element.label, "assumed", "it has no losses")
    if grid.is_priced:
        grid.notes.leave_out(element.label, "its range of kW, in an OPF without profiles")
    grid.add("storage", element.name, bus=grid.bus(element).name, **power, **limits, **cells)
