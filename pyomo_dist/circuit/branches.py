"""Sources, lines, switches and reactors as links and shunts."""

from functools import lru_cache
from math import isfinite

import numpy as np

from ..tables import cells, conductors
from ..tables.table import Row
from ..tables.validation import Tables
from .circuit import GROUND, Array
from .netlist import Netlist, Owner
from .transformers import add_transformer


@lru_cache(maxsize=4096)
def _complex_matrix(real: str, imaginary: str, size: int) -> Array:
    return cells.matrix(real, size) + 1j * cells.matrix(imaginary, size)


def netlist_of(tables: Tables) -> Netlist:
    """The sources and the branches, with transformers first."""
    net = Netlist()
    for number, source in enumerate(tables["sources"].rows):
        add_source(net, source, number)
    for table, add in (
        ("transformers", add_transformer),
        ("lines", add_line),
        ("switches", add_switch),
        ("reactors", add_reactor),
    ):
        for row in tables[table].rows:
            add(net, row)
    return net


def add_source(net: Netlist, source: Row, number: int) -> None:
    """E - (V_phase - V_neutral) = Z I. One angle stands for a set 120 degrees apart."""
    owner = ("source", source.name)
    wires = conductors.parse(source.phases)
    size = len(wires)
    angles = np.array(cells.vector(source.va_deg, size))
    balanced = angles[0] - 120 * np.arange(size)
    if " " not in source.va_deg:
        angles = balanced
    # A source in reverse sequence, or a split phase, is not an unbalanced three-phase one.
    near_balance = abs((angles - balanced + 180) % 360 - 180).max() < 45
    volts = 1000 * conductors.leg_kv(source.kv, "wye", size)
    emf = volts * np.array(cells.vector(source.vm_pu, size)) * np.exp(1j * np.radians(angles))
    nominal = volts * np.exp(1j * np.radians(balanced if near_balance else angles))

    *phases, star = net.connect(owner, 2, source.bus, wires + conductors.parse(source.neutral))
    links = [
        net.link(owner, conductors.label(wire), (GROUND, GROUND, 1, 1), (phase, star, -1, 1))
        for wire, phase in zip(wires, phases)
    ]
    net.couple(links, _complex_matrix(source.r_ohm, source.x_ohm, size))
    net.sources += zip(links, [number] * size, emf, nominal)


def add_line(net: Netlist, line: Row) -> None:
    """A pi section: the series impedance, and half of the charging at each end."""
    size = len(conductors.parse(line.phases))
    impedance = _complex_matrix(line.r_ohm_per_km, line.x_ohm_per_km, size) * line.length_km
    charging = cells.matrix(line.b_us_per_km, size) * line.length_km
    _add_section(net, ("line", line.name), line, impedance, charging)


def switch_impedance(switch: Row) -> Array:
    """The impedance matrix of a switch or reactor, in ohms. It may be zero."""
    return _complex_matrix(switch.r_ohm, switch.x_ohm, len(conductors.parse(switch.phases)))


def add_switch(net: Netlist, switch: Row) -> None:
    """A closed switch is a short line. An open one is nothing."""
    if switch.closed:
        impedance = switch_impedance(switch)
        charging = cells.matrix(switch.b_us, len(impedance))
        _add_section(net, ("switch", switch.name), switch, impedance, charging)


def add_reactor(net: Netlist, reactor: Row) -> None:
    """A link if it joins two buses, earths a neutral or has a rating, and otherwise a shunt."""
    owner = ("reactor", reactor.name)
    impedance = switch_impedance(reactor)
    size = len(impedance)
    if not reactor.to_bus:
        reactor = reactor._replace(
            to_bus=reactor.from_bus, to_phases=reactor.to_phases or "g" * size
        )
    wires = conductors.parse(reactor.phases)
    earths_neutral = min(wires) >= conductors.NEUTRAL
    rated = reactor.conductor_ratings_a or reactor.conductor_ratings_kva or reactor.rating_a > 0
    is_shunt = reactor.to_bus == reactor.from_bus and np.linalg.det(impedance)
    if earths_neutral or rated or not is_shunt:
        _add_section(net, owner, reactor, impedance, np.zeros((size, size)))
        return
    terminals = net.connect(owner, 1, reactor.from_bus, wires)
    terminals += net.connect(owner, 2, reactor.to_bus, conductors.parse(reactor.to_phases))
    net.shunt(terminals, np.kron([[1, -1], [-1, 1]], np.linalg.inv(impedance)))


def _add_section(net: Netlist, owner: Owner, row: Row, impedance: Array, b_us: Array) -> None:
    """V_from - V_to = Z I."""
    wires = conductors.parse(row.phases)
    starts = net.connect(owner, 1, row.from_bus, wires)
    ends = net.connect(owner, 2, row.to_bus, conductors.parse(row.to_phases or row.phases))
    links = []
    listed = row.conductor_ratings_a
    ratings = cells.vector(listed, len(wires)) if listed else [row.rating_a] * len(wires)
    for wire, start, end, amps in zip(wires, starts, ends, ratings):
        label = conductors.label(wire)
        links.append(net.link(owner, label, (start, GROUND, 1, 1), (end, GROUND, -1, 1)))
        if isfinite(rating := min(amps, row.rating_a)):
            net.ratings.append((label, (links[-1],), rating))
    net.couple(links, impedance)
    half = 0.5e-6j * b_us
    net.shunt(starts, half)
    net.shunt(ends, half)
