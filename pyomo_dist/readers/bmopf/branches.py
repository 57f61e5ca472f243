"""Sources, lines, switches and shunts."""

from functools import lru_cache
from itertools import combinations, compress

import numpy as np

from ...tables.conductors import GROUND, Leg, leg_kv, spell
from .accounting import ENTRY
from .element import Complexes, Element
from .model import Cells, Model, Port, node, rating_cells

POWER_LIMITS = {  # the field: its column, and its value if there is no limit
    "p_min": ("p_min_kw", -np.inf),
    "p_max": ("p_max_kw", np.inf),
    "q_min": ("q_min_kvar", -np.inf),
    "q_max": ("q_max_kvar", np.inf),
}
SOLID_SIEMENS = 1e9  # a thousand amperes make a microvolt across it


def earth_at_shunt(model: Model, one: Element) -> None:
    """Files write a solid earthing as a huge admittance, which would spoil a model's scaling."""
    port = model.port(one)
    if port.is_phase == [False] and abs(one.matrix("G", "B", 1).item()) >= SOLID_SIEMENS:
        model.terminals[port.bus].earth(one, *one.names("terminal_map"))
        model.notes.report(one.label, "converted", "is a solid earthing, as it has under 1e-9 ohm")


def earth_at_source(model: Model, one: Element) -> None:
    """A terminal that a source holds at no voltage is ground.

    BMOPFTools.jl also earths the neutral of the source's bus, so files rely on that.
    """
    port = model.port(one)
    terminals, volts = model.terminals[port.bus], one.values("v_magnitude", len(port.wires))
    for name in compress(one.names("terminal_map"), volts == 0):
        terminals.earth(one, name)
    if volts.all() and terminals.neutral is not None and terminals.wire[terminals.neutral]:
        ports = map(model.port, model.elements("shunt").values())
        if not any(x.bus == port.bus and not all(x.is_phase) for x in ports):
            terminals.earth(one, terminals.neutral)
            model.notes.report(one.label, "assumed", "the neutral of its bus is solidly earthed")


def source(model: Model, one: Element) -> None:
    """An ideal source to ground. It has a row for each phase if their prices differ."""
    port = model.port(one)
    size = len(port.wires)
    volts, degrees = one.values("v_magnitude", size), np.degrees(one.values("v_angle", size))
    live = (volts != 0).tolist()
    if (volts < 0).any() or not any(live):
        raise one.fault("v_magnitude", "must have a value above 0, and none below")
    if one.choice("configuration", ("WYE", "SINGLE_PHASE", "DELTA"), "WYE") == "DELTA":
        model.notes.refuse(one.label, "it is connected in delta")
    if not all(compress(port.is_phase, live)):
        model.notes.refuse(one.label, "it puts a voltage on a neutral or an earthed terminal")
    model.connect(port.bus, [(wire, GROUND) for wire in port.wires])
    base = model.bases.setdefault(port.bus, float(volts[live].mean()))
    prices = one.limits("cost", size, 0.0, port.is_phase)
    limits = {
        f"phase_{column}": one.limits(field, size, none, port.is_phase) / 1000
        for field, (column, none) in POWER_LIMITS.items()
        if field in one
    }
    phases = np.flatnonzero(live).tolist()
    groups = [phases] if len(set(prices[phases])) == 1 else [[k] for k in phases]
    for group in groups:
        wires = spell(port.wires[k] for k in group)
        model.add(
            "sources",
            one.name if len(groups) == 1 else f"{one.name}_{wires}",
            bus=port.bus,
            phases=wires,
            kv=base / 1000 / leg_kv(1, "wye", len(group)),
            vm_pu=(volts[group] / base)[: None if np.ptp(volts[group]) else 1],
            va_deg=degrees[group],
            cost_per_kwh=prices[group[0]],
            **{column: values[group] for column, values in limits.items()},
        )


def _ends(model: Model, one: Element) -> tuple[Port, Port]:
    """Both ends, which count as joined even by an open switch, as a search may close it."""
    start, end = model.port(one, "_from"), model.port(one, "_to")
    if len(start.wires) != len(end.wires):
        raise one.fault("terminal_map_to", "must be as long as terminal_map_from")
    model.levels.join(start.bus, end.bus)
    model.sections.join(start.bus, end.bus)
    model.connect(start.bus, zip(start.wires, end.wires), end.bus)
    model.loaded |= {node(port.bus, wire) for port in (start, end) for wire in port.wires}
    return start, end


def _section(one: Element, code: Element, start: Port, end: Port, kept: list[bool]) -> Cells:
    """The cells for the place and ratings of some conductors. Its own override its code's."""
    amps, va = (
        (one if name in one else code).limits(name, len(kept), np.inf, start.is_phase)[kept]
        for name in ("i_max", "s_max")
    )
    cells: Cells = {"from_bus": start.bus, "phases": spell(compress(start.wires, kept))}
    cells |= {"to_bus": end.bus, "to_phases": spell(compress(end.wires, kept))}
    if (va != np.inf).any():
        cells["conductor_ratings_kva"] = va / 1000
    return cells | rating_cells(amps)


def _add_ideal(
    model: Model, one: Element, code: Element, start: Port, end: Port, **cells: bool
) -> None:
    """Add a switch. Nothing settles the current in an ideal conductor from ground to ground."""
    kept = [leg != (GROUND, GROUND) for leg in zip(start.wires, end.wires)]
    if not all(kept):
        model.notes.report(one.label, "not used", "its conductor from ground to ground")
    if any(kept):
        model.add("switches", one.name, **_section(one, code, start, end, kept), **cells)


def switch(model: Model, one: Element) -> None:
    """An ideal switch."""
    is_closed = not one.flag("open_switch", False)
    _add_ideal(model, one, one, *_ends(model, one), closed=is_closed)


@lru_cache(maxsize=256)
def _pi_section(code: Element, size: int) -> tuple[Complexes, Complexes, Complexes]:
    """The series impedance, and the admittance at each end."""
    if not {f"R_series_{size}_{size}", f"X_series_{size}_{size}"} & code.fields.keys():
        raise code.fault(f"R_series_{size}_{size}", f"is needed for {size} conductors")
    return (
        code.matrix("R_series", "X_series", size),
        code.matrix("G_from", "B_from", size),
        code.matrix("G_to", "B_to", size),
    )


def line(model: Model, one: Element) -> None:
    """A pi section. A linecode's matrices are for a metre, and a line's own for all of it."""
    start, end = _ends(model, one)
    if "linecode" in one:
        if any(map(ENTRY.fullmatch, one.fields)):
            raise one.fault("linecode", "must be left out where a line has matrices of its own")
        code, metres = model.named(one, "linecode", one.get("linecode")), one.number("length")
        km, per_km = metres / 1000, 1000.0
    else:
        code, km = one, one.number("length", 0) / 1000 or 1.0
        per_km = 1 / km
    if km == 0:
        model.notes.report(one.label, "converted", "is an ideal switch, as it has no length")
        _add_ideal(model, one, code, start, end, operable=False)
        return
    z, y_from, y_to = (per_km * matrix for matrix in _pi_section(code, len(start.wires)))
    cells = _section(one, code, start, end, [True] * len(z))
    if (y_from.any() or y_to.any()) and ("i_max" in one or "i_max" in code):
        model.notes.report(one.label, "assumed", "its i_max limits its series current")
    if y_from.real.any() or (y_from != y_to).any():
        model.notes.report(one.label, "converted", "has the shunts of its ends in reactors")
        for side, port, y in (("from", start, y_from), ("to", end, y_to)):
            _add_matrix(model, one, f"{one.name}_{side}", port, y * km)
    elif y_from.any():
        cells["b_us_per_km"] = 2e6 * y_from.imag
    model.add("lines", one.name, **cells, length_km=km, r_ohm_per_km=z.real, x_ohm_per_km=z.imag)


def shunt(model: Model, one: Element) -> None:
    """An admittance matrix. On a neutral it is an earthing."""
    port = model.port(one)
    _add_matrix(model, one, one.name, port, one.matrix("G", "B", len(port.wires)))


def _add_matrix(model: Model, one: Element, name: str, port: Port, y: Complexes) -> None:
    if not np.allclose(y, y.T, rtol=1e-9, atol=0):
        model.notes.refuse(one.label, "its admittance matrix is not symmetric")
    wires, to_ground = port.wires, y.sum(axis=1)
    to_ground[abs(to_ground) < 1e-12 * abs(y).sum(axis=1)] = 0  # what is left of cancelling
    parts: list[tuple[Leg, complex]] = [((wire, GROUND), x) for wire, x in zip(wires, to_ground)]
    parts += [((wires[i], wires[j]), -y[i, j]) for i, j in combinations(range(len(wires)), 2)]
    model.add_shunts(name, port.bus, parts)
