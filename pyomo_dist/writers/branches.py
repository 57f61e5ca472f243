"""Sources, lines, switches, reactors and transformers as OpenDSS elements.

The function of a branch returns the full name of its element.
"""

from math import pi
from typing import Any

import numpy as np

from ..circuit.branches import switch_impedance
from ..circuit.circuit import Array
from ..tables import cells, conductors
from ..tables.table import Row
from .script import Script, listed

HERTZ = 60
# The engine inverts every impedance, so an ideal one becomes this, in per unit of 1 MVA. Less would
# lose more to rounding than it gains.
LEAST_PU = 1e-9
MOST_OHM = 1e-6  # since a high voltage carries far more than 1 MVA
LEAST_PCT = 1e-6
SEQUENCES = np.exp(-2j * pi / 3 * np.outer(range(3), range(3)))


def _matrix(values: Array) -> str:
    return f"[{' | '.join(listed(row[: i + 1])[1:-1] for i, row in enumerate(values))}]"


def _series(script: Script, label: str, bus: str, ohm: Array, km: float = 1.0) -> dict[str, str]:
    ohm = _invertible(script, label, bus, ohm, km)
    return {"rmatrix": _matrix(ohm.real), "xmatrix": _matrix(ohm.imag)}


def _invertible(script: Script, label: str, bus: str, ohm: Array, km: float = 1.0) -> Array:
    if not np.allclose(ohm, ohm.T, rtol=1e-9, atol=0):
        script.notes.refuse(label, "OpenDSS takes only a symmetric matrix")
    if np.linalg.matrix_rank(ohm) < len(ohm):
        script.notes.report(label, "assumed", "a tiny impedance, as OpenDSS has no ideal branch")
        ohm = ohm + 1j * _least_ohm(script, bus) / km * np.eye(len(ohm))
    return ohm


def _least_ohm(script: Script, bus: str) -> float:
    return min(LEAST_PU * 3 * script.bases.get(bus, 1) ** 2, MOST_OHM)


def source(script: Script, row: Row, now: float, scale: Array) -> None:
    """One Vsource if it is balanced, and else one for each phase.

    `now` is the factor on its voltage in a snapshot, and `scale` that at each step.
    """
    wires, (star,) = conductors.parse(row.phases), conductors.parse(row.neutral)
    size, ohm = len(wires), switch_impedance(row)
    vm, angles = np.array(cells.vector(row.vm_pu, size)), np.array(cells.vector(row.va_deg, size))
    angles -= 120 * np.arange(size) * (" " not in row.va_deg)

    def add(name: str, bus: str, phases: list[int], kv: float, sequence: Array) -> None:
        first = phases[0]
        z = [listed([x.real, x.imag]) for x in sequence + 1j * _least_ohm(script, row.bus)]
        ends = {"bus1": script.at(bus, [wires[i] for i in phases])}
        ends["bus2"] = script.at(row.bus, [star] * len(phases)) if star else ""
        emf = {"basekv": kv, "pu": vm[first] * now, "angle": angles[first]}
        shape = script.shape(f"{name}_pu", vm[first] * scale) if (scale != now).any() else ""
        values = {"phases": len(phases), **ends, **emf, "z1": z[1], "z2": z[2], "z0": z[0]}
        script.new("Vsource", name if script.commands else "source", values, {"daily": shape})

    if size == 3 and not np.ptp(vm) and np.allclose(np.diff(angles) % 360, 240, rtol=1e-12):
        sequence = SEQUENCES.conj() @ ohm @ SEQUENCES / 3
        if np.allclose(sequence, np.diag(sequence.diagonal()), atol=1e-9 * abs(ohm).max()):
            add(row.name, row.bus, [0, 1, 2], row.kv, sequence.diagonal())
            return
    bus, is_coupled = row.bus, np.count_nonzero(ohm - np.diag(ohm.diagonal()))
    if is_coupled:
        bus = f"{row.name} inside"
        script.buses[bus] = script.name("Bus", f"{row.name}_inside")
        script.bases[bus] = script.bases[row.bus]
    for i, wire in enumerate(wires):
        kv, own = conductors.leg_kv(row.kv, "wye", size), 0 if is_coupled else ohm[i, i]
        add(f"{row.name}_{conductors.label(wire)}", bus, [i], kv, np.full(3, own))
    if is_coupled:
        ends = {"phases": size, "bus1": script.at(bus, wires), "bus2": script.at(row.bus, wires)}
        script.new("Reactor", row.name, ends, _series(script, f"source {row.name}", row.bus, ohm))
    script.notes.report(f"source {row.name}", "converted", "is a Vsource for each phase")


def _ends(script: Script, row: Row) -> dict[str, Any]:
    wires = conductors.parse(row.phases)
    far = conductors.parse(row.to_phases or (row.phases if row.to_bus else "g" * len(wires)))
    start, end = script.at(row.from_bus, wires), script.at(row.to_bus or row.from_bus, far)
    return {"phases": len(wires), "bus1": start, "bus2": end}


def _rating(script: Script, row: Row) -> dict[str, float]:
    if not row.conductor_ratings_a:
        return {"normamps": row.rating_a}
    script.notes.report(row.name, "converted", "all its conductors have the least rating")
    return {"normamps": min(np.min(cells.rows(row.conductor_ratings_a)), row.rating_a)}


def _nanofarads(microsiemens: str, size: int) -> Array:
    return cells.matrix(microsiemens, size) * 1000 / (2 * pi * HERTZ)


def line(script: Script, row: Row) -> str:
    """A Line."""
    size = len(conductors.parse(row.phases))
    ohm = cells.matrix(row.r_ohm_per_km, size) + 1j * cells.matrix(row.x_ohm_per_km, size)
    series = _series(script, f"line {row.name}", row.from_bus, ohm, row.length_km)
    length = {"length": row.length_km, "units": "km"}
    charging = {"cmatrix": _matrix(_nanofarads(row.b_us_per_km, size))}
    parts = series, charging, length, _rating(script, row)
    return script.new("Line", row.name, _ends(script, row), *parts)


def switch(script: Script, row: Row) -> str:
    """A Line, with both ends open if it is. One marked as a switch takes only sequence values."""
    label, ohm = f"switch {row.name}", switch_impedance(row)
    ohm = _invertible(script, label, row.from_bus, ohm)
    matrices = {"r": ohm.real, "x": ohm.imag, "c": _nanofarads(row.b_us, len(ohm))}
    values: dict[str, Any] = {"switch": "yes"}
    for symbol, matrix in matrices.items():
        own, mutual = matrix[0, 0], matrix[0, -1] * (len(ohm) > 1)
        values |= {f"{symbol}1": own - mutual, f"{symbol}0": own + 2 * mutual}
        if not np.allclose(matrix, mutual + (own - mutual) * np.eye(len(ohm)), rtol=1e-9, atol=0):
            script.notes.report(label, "converted", "is a plain Line, as its phases are unlike")
            values = {f"{symbol}matrix": _matrix(matrix) for symbol, matrix in matrices.items()}
            break
    parts = _ends(script, row), values, {"length": 1}, _rating(script, row)
    name = script.new("Line", row.name, *parts)
    if not row.closed:
        script.commands += [f"Open {name} 1", f"Open {name} 2"]
    return name


def reactor(script: Script, row: Row) -> str:
    """A Reactor."""
    series = _series(script, f"reactor {row.name}", row.from_bus, switch_impedance(row))
    return script.new("Reactor", row.name, _ends(script, row), series, _rating(script, row))


def transformer(script: Script, row: Row, taps: Array | None, floating: set[str]) -> str:
    """A Transformer. `taps` are its regulator's, by step."""
    values, windings, label = row._asdict(), [], f"transformer {row.name}"
    if taps is not None:
        values[f"tap{int(row.regulated_winding)}"] = taps[0]
    for k in range(1, 4 if row.bus3 else 3):
        phases, connection = values[f"phases{k}"] or row.phases1, values[f"connection{k}"]
        count = len(conductors.legs(phases, connection, values[f"neutral{k}"]))
        wires = conductors.parse(f"{phases} {values[f'neutral{k}'] * (connection == 'wye')}")
        winding = {"wdg": k, "bus": script.at(values[f"bus{k}"], wires)}
        winding |= {"conn": connection.removeprefix("open-"), "kv": values[f"kv{k}"]}
        winding |= {"kva": row.kva, "%r": values[f"r{k}_pct"], "tap": values[f"tap{k}"]}
        if k == row.regulated_winding:
            steps = round((row.tap_max - row.tap_min) / row.tap_step)
            winding |= {"mintap": row.tap_min, "maxtap": row.tap_max, "numtaps": max(steps, 1)}
        windings.append(winding)
    if count > 3:
        script.notes.refuse(label, "it has more than three phases")
    pairs = {"xhl": row.x12_pct, "xht": row.x13_pct, "xlt": row.x23_pct}
    if 0 in pairs.values():
        script.notes.report(label, "assumed", "a tiny reactance, as OpenDSS has no ideal branch")
    ppm = row.antifloat_ppm
    if not ppm and floating & {row.bus1, row.bus2, row.bus3}:
        script.notes.report(label, "assumed", "1 ppm to ground, as its section has no earth")
        ppm = 1
    rest = {"leadlag": row.shift, "%noloadloss": row.no_load_loss_pct, "%imag": row.magnetising_pct}
    rest |= {"ppm_antifloat": ppm, "normhkva": row.rating_kva}
    size = {"phases": count, "windings": len(windings)}
    reactances = {name: x or LEAST_PCT for name, x in pairs.items()}
    name = script.new("Transformer", row.name, size, *windings, reactances, rest)
    if taps is not None:
        script.vary(name, [{"wdg": row.regulated_winding, "tap": tap} for tap in taps])
    return name
