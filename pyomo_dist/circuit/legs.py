"""Loads, capacitors, generators and storage as legs, and the power that legs draw."""

from collections.abc import Callable
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from ..tables import cells, conductors
from ..tables.schema import SINGULAR
from ..tables.validation import Tables
from .circuit import BASE_KVA, Array, Legs, nominal_across, pair_incidence
from .netlist import Netlist, columns

EXPONENTS = {"power": 0.0, "current": 1.0, "impedance": 2.0}
Terms = tuple[tuple[float, ...], tuple[float, ...]]  # three shares, and their exponents
Law = Callable[[Array], Array]


class Wired(NamedTuple):
    """One leg of an element, on the nodes of a netlist."""

    kind: str
    row: Any
    phase: str
    siblings: int
    start: int
    end: int


def wire_legs(net: Netlist, tables: Tables) -> list[Wired]:
    """Every leg of every device, passive ones first."""
    wired = []
    for table in ("loads", "capacitors", "generators", "storage"):
        for row in tables[table].rows:
            legs = conductors.legs(row.phases, row.connection, row.neutral)
            for leg in legs:
                phase = conductors.spell([wire for wire in leg if 0 < wire < 4] or leg[:1])
                start, end = (net.node(row.bus, wire) for wire in leg)
                wired.append(Wired(SINGULAR[table], row, phase, len(legs), start, end))
    return wired


def _single(exponent: float) -> Terms:
    return (1.0, 0.0, 0.0), (exponent, 0.0, 0.0)


def _behaviour(kind: str, row: Any) -> tuple[complex, Terms, Terms]:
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
    return Legs(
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
    )


def volt_var_curves(legs: Legs) -> dict[int, tuple[Array, Array]]:
    """For each leg with a curve: its points as voltage over rated, and per-unit output."""
    curves = {}
    for i in range(legs.passive, len(legs)):
        if legs.row[i].volt_var:
            voltage, share = np.array(cells.rows(legs.row[i].volt_var)).T
            curves[i] = voltage, share * legs.row[i].kva / legs.count[i] / BASE_KVA
    return curves


def consumption(legs: Legs, power: Array) -> Law:
    """The function from the voltage magnitude across each leg to the power that it draws."""
    curves = volt_var_curves(legs)

    def law(vm: Array) -> Array:
        u = vm / legs.rated
        p = power.real * (legs.p_share * u[:, None] ** legs.p_exponent).sum(axis=1)
        q = power.imag * (legs.q_share * u[:, None] ** legs.q_exponent).sum(axis=1)
        for i, curve in curves.items():
            q[i] = -np.interp(u[i], *curve)
        return p + 1j * q

    return law
