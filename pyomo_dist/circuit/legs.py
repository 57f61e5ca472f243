"""Loads, capacitors, generators and storage as legs."""

from math import isnan
from typing import NamedTuple

import numpy as np

from ..errors import InputError, Unsupported
from ..tables import cells, conductors
from ..tables.schema import SINGULAR
from ..tables.table import Row
from ..tables.validation import Tables
from .circuit import BASE_KVA, Array, Legs, nominal_across, pair_incidence
from .machines import machine_of
from .netlist import Netlist, columns
from .sessions import as_generators

EXPONENTS = {"power": 0.0, "current": 1.0, "impedance": 2.0}
EXPONENTS |= {"induction": 0.0, "fixed-current": 1.0}
Terms = tuple[tuple[float, ...], tuple[float, ...]]  # three shares, and their exponents
INJECTIONS = "injections"  # a table of the generators that `inject` adds to a circuit alone


class Wired(NamedTuple):
    """One leg of an element, on the nodes of a netlist."""

    kind: str
    row: Row
    phase: str
    siblings: int
    start: int
    end: int


def device_rows(tables: Tables, table: str) -> list[Row]:
    """The rows that a table's legs have. All but passive legs have an inverter's columns."""
    if table not in tables:
        return []
    return (as_generators(tables[table]) if table == "flexible_loads" else tables[table]).rows


def wire_legs(net: Netlist, tables: Tables) -> list[Wired]:
    """Every leg of every device, passive ones first."""
    wired = []
    for table in ("loads", "capacitors", "generators", "storage", "flexible_loads", INJECTIONS):
        kind = SINGULAR.get(table, "injection")
        for row in device_rows(tables, table):
            legs = conductors.legs(row.phases, row.connection, row.neutral)
            for leg in legs:
                phase = conductors.spell([wire for wire in leg if 0 < wire < 4] or leg[:1])
                start, end = (net.node(row.bus, wire) for wire in leg)
                wired.append(Wired(kind, row, phase, len(legs), start, end))
    return wired


def _single(exponent: float) -> Terms:
    return (1.0, 0.0, 0.0), (exponent, 0.0, 0.0)


def _behaviour(kind: str, row: Row) -> tuple[complex, Terms, Terms]:
    """What an element consumes at rated voltage, in kVA, and how P and Q follow the voltage."""
    if kind == "capacitor":
        share = 1 if isnan(row.steps_on) else row.steps_on / row.steps
        return -1j * row.q_kvar * share, _single(2), _single(2)
    power = complex(row.p_kw, row.q_kvar)
    if kind != "load":
        return -power, _single(0), _single(0)
    if row.model == "zip":
        powers = (2.0, 1.0, 0.0)
        return power, (cells.vector(row.p_zip, 3), powers), (cells.vector(row.q_zip, 3), powers)
    if row.model == "exponential":
        return power, _single(row.p_exponent), _single(row.q_exponent)
    return power, _single(EXPONENTS[row.model]), _single(EXPONENTS[row.model])


def per_unit_legs(wired: list[Wired], renumber: Array, base_kv: Array, reference: Array) -> Legs:
    """Legs on the circuit's own node numbers. A blank rated voltage is the bus's nominal one."""
    count, start, end = columns([leg[3:] for leg in wired], int, int, int)
    start, end = renumber[start], renumber[end]
    kv = np.array(
        [conductors.leg_kv(leg.row.kv, leg.row.connection, leg.siblings) for leg in wired]
    )
    rated = kv / base_kv[np.maximum(start, end)]
    behaviour = [_behaviour(leg.kind, leg.row) for leg in wired]
    terms = np.array([entry[1:] for entry in behaviour]).reshape(-1, 2, 2, 3)
    legs = Legs(
        kind=[leg.kind for leg in wired],
        row=[leg.row for leg in wired],
        phase=[leg.phase for leg in wired],
        count=count,
        start=start,
        end=end,
        incidence=pair_incidence(start, end, len(base_kv)),
        rated=np.where(np.isnan(rated), nominal_across(reference, start, end), rated),
        power=np.array([entry[0] for entry in behaviour], complex) / count / BASE_KVA,
        p_share=terms[:, 0, 0],
        p_exponent=terms[:, 0, 1],
        q_share=terms[:, 1, 0],
        q_exponent=terms[:, 1, 1],
        passive=sum(leg.kind in ("load", "capacitor") for leg in wired),
        machines=[],
        fixed_currents={},
    )
    no_load = legs.incidence @ reference
    for members in legs.elements("load").values():
        model = legs.row[members[0]].model
        if model == "induction":
            _add_machine(legs, members, no_load[members], base_kv[start[members[0]]])
        elif model == "fixed-current":
            _add_fixed_current(legs, members, no_load[members])
    return legs


def _add_machine(legs: Legs, members: list[int], no_load: Array, base_kv: float) -> None:
    """Its power becomes what it draws at its rated voltage."""
    row, rated = legs.row[members[0]], legs.rated[members[0]]
    if len(members) < 3:
        raise Unsupported(f"load {row.name!r} is an induction machine that has lost a phase")
    ohms = np.array(cells.rows(row.machine_ohm)[0]) * (3 if row.connection == "delta" else 1)
    conductance = legs.power[members[0]].real / rated**2
    machine = machine_of(members, no_load, ohms * BASE_KVA / 1000 / base_kv**2, conductance)
    if abs(conductance - machine.centre.real) > machine.radius:
        raise InputError(f"load {row.name!r}: {row.p_kw:g} kW is more than this machine can take")
    legs.machines.append(machine)
    legs.power[members] = rated**2 * complex(conductance, -machine.susceptance(conductance))


def _add_fixed_current(legs: Legs, members: list[int], no_load: Array) -> None:
    """Its power becomes what it draws at its rated voltage, at that voltage's no-load angle."""
    turned = np.exp(1j * np.angle(no_load))
    stated = np.radians(legs.row[members[0]].angle_deg - 120 * np.arange(len(members)))
    legs.power[members] *= turned * np.exp(-1j * stated)
    legs.fixed_currents.update(zip(members, (legs.rated[members] * turned).tolist()))
