"""Transformers as links and shunts.

On each core leg, every winding after the first makes one link with the first:

    v_1 / (N_1 tap_1) - v_w / (N_w tap_w) = Z I

where v is the voltage across a winding and N its rated voltage. The row is thus on a base of one
volt, and I is the power through it in VA. Core losses, magnetising current and the anti-float
shunts are placed as OpenDSS places them.
"""

from math import isfinite, isnan

import numpy as np

from ..tables import conductors
from ..tables.table import Row
from .circuit import GROUND, Array
from .netlist import Netlist, Port

ACROSS = np.array([[1, -1], [-1, 1]])


def add_transformer(net: Netlist, row: Row) -> None:
    """Add a transformer of two or three windings, in any connection."""
    owner = ("transformer", row.name)
    windings = [_add_winding(net, row, k) for k in range(1, 4 if row.bus3 else 3)]
    first_legs = _legs(row, 1)
    leg_va = 1000 * row.kva / len(first_legs)
    impedance = _leakage_impedance(row) / leg_va
    core = complex(row.no_load_loss_pct, -row.magnetising_pct) / 100 * leg_va

    for wires, ports in zip(first_legs, zip(*windings)):
        label = conductors.spell(wires[:1] if row.connection1 == "wye" else wires)
        links = []
        for w, (start, end, weight, tap) in enumerate(ports[1:], 2):
            second = (start, end, -weight, tap)
            links.append(net.link(owner, label + "3" * (w == 3), ports[0], second))
            if row.regulated_winding in (1, w):
                net.tapped.append(
                    (row, links[-1], second if row.regulated_winding > 1 else ports[0])
                )
        net.couple(links, impedance)
        if core:
            start, end, weight, _ = ports[1]
            net.shunt([start, end], core * weight**2 * ACROSS)
        if isnan(row.rating_kva):
            net.nameplates.append((label, tuple(links), leg_va))
        elif isfinite(row.rating_kva):
            net.ratings.append((label, tuple(links), leg_va * row.rating_kva / row.kva))


def _leakage_impedance(row: Row) -> Array:
    """Z of one core leg's links, in per unit, from the short-circuit tests."""
    z12 = complex(row.r1_pct + row.r2_pct, row.x12_pct) / 100
    if not row.bus3:
        return np.array([[z12]])
    z13 = complex(row.r1_pct + row.r3_pct, row.x13_pct) / 100
    z23 = complex(row.r2_pct + row.r3_pct, row.x23_pct) / 100
    shared = (z12 + z13 - z23) / 2
    return np.array([[z12, shared], [shared, z13]])


def _legs(row: Row, k: int) -> tuple[conductors.Leg, ...]:
    step = conductors.delta_step(row.connection1, row.connection2, row.kv1 >= row.kv2, row.shift)
    phases = getattr(row, f"phases{k}") or row.phases1
    return conductors.legs(
        phases, getattr(row, f"connection{k}"), getattr(row, f"neutral{k}"), step
    )


def _add_winding(net: Netlist, row: Row, k: int) -> list[Port]:
    """Add winding k's terminals and anti-float shunts, and return its port on each core leg."""
    legs = _legs(row, k)
    bus, connection, tap = (getattr(row, f"{name}{k}") for name in ("bus", "connection", "tap"))
    volts = 1000 * conductors.leg_kv(getattr(row, f"kv{k}"), connection, len(legs))
    wires = sorted({wire for leg in legs for wire in leg})
    terminal = dict(zip(wires, net.connect(("transformer", row.name), k, bus, wires)))

    leaks = [terminal[wire] for leg in legs for wire in leg]
    if connection == "wye":
        star = legs[0][1]
        leaks.append(terminal[star])
        if len(legs) > 1 and star != conductors.GROUND:
            net.star_points.append(net.node(bus, star))
    leak = -0.5e-6j * row.antifloat_ppm * 1000 * row.kva / len(legs) / volts**2
    net.shunts += [(number, number, leak) for number in leaks if leak and number != GROUND]
    return [(terminal[start], terminal[end], 1 / (volts * tap), tap) for start, end in legs]


def present_tap(transformer: Row) -> float:
    """The tap of a regulator's winding in the tables."""
    return getattr(transformer, f"tap{int(transformer.regulated_winding)}")


def tap_positions(transformer: Row) -> list[float]:
    """The taps that a regulator has: whole steps up from its lowest."""
    low, step = transformer.tap_min, transformer.tap_step
    return [low + k * step for k in range(int((transformer.tap_max - low) / step + 1e-6) + 1)]
