"""Sources, lines, reactors and capacitors as table rows.

Impedance matrices come from the engine's admittances, whatever geometry or code they arose from.
"""

from math import pi, sin
from typing import Any

import numpy as np

from ...errors import InputError
from ...tables.conductors import spell
from .engine import Element
from .rows import Rows, impedance_cells, matrix_text, tidy

KM = {"mi": 1.609344, "kft": 0.3048, "km": 1, "m": 1e-3, "ft": 3.048e-4}
KM |= {"in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}
DEFAULT_AMPS = 400


def _ends(element: Element) -> dict[str, str]:
    first, second = element.wires
    return {
        "from_bus": element.buses[0],
        "to_bus": element.buses[1],
        "phases": spell(first),
        "to_phases": spell(second) if second != first else "",
    }


def _series_impedance(element: Element) -> Any:
    size = len(element.wires[0])
    try:
        return np.linalg.inv(-element.admittance[:size, size:])
    except np.linalg.LinAlgError:
        raise InputError(f"{element} has a singular impedance matrix") from None


def _common_neutral(element: Element) -> int | None:
    """The one conductor of the first terminal's bus that the second terminal is on, if so."""
    wires = set(element.wires[1])
    same_bus = element.buses[0] == element.buses[1] or wires == {0}
    return wires.pop() if same_bus and len(wires) == 1 else None


def source(rows: Rows, element: Element) -> None:
    """A Vsource."""
    if tidy(element["Frequency"]) != tidy(rows.frequency):
        raise InputError(
            f"{element} runs at {element['Frequency']:g} Hz, but the circuit is solved at "
            f"{rows.frequency:g} Hz; put 'Set DefaultBaseFrequency' before 'New Circuit'"
        )
    if (neutral := _common_neutral(element)) is None:
        rows.notes.refuse(str(element), "it is in series between two buses")
        return
    size = element["Phases"]
    step = {"p": -360, "n": 360, "z": 0}[element["Sequence"][0].lower()] / size
    angles = [element["Angle"] + step * i for i in range(1 if step == -120 else size)]
    rows.add(
        "sources",
        element,
        bus=element.buses[0],
        phases=spell(element.wires[0]),
        neutral=spell([neutral]),
        kv=tidy(element["BasekV"] * (3**0.5 / 2 / sin(pi / size) if size > 1 else 1)),
        vm_pu=element["pu"],
        va_deg=angles,
        **impedance_cells(_series_impedance(element)),
    )


def line(rows: Rows, element: Element) -> None:
    """A Line, which is a switch if it says so."""
    impedance, y, size = _series_impedance(element), element.admittance, len(element.wires[0])
    b_us, noise = 2e6 * (y[:size, :size] + y[:size, size:]).imag, 2e6 * 1e-15 * abs(y).max()
    rating = rows.rating(element, "NormAmps", DEFAULT_AMPS)
    is_open = any(map(all, element.opened))
    if (impedance.real.diagonal() < -1e-12 * abs(impedance).max()).any():
        if abs(b_us).max() > noise:
            rows.notes.refuse(str(element), "its resistance is negative; make it a Reactor")
        rows.notes.report(str(element), "converted", "is a reactor, as its resistance is negative")
        rows.route_open_terminals(element)
        rows.add(
            "reactors", element, **_ends(element), **impedance_cells(impedance), rating_a=rating
        )
        return
    if not (element["Switch"] and is_open):
        rows.route_open_terminals(element)
    if element["Switch"]:
        cells = impedance_cells(impedance) | {"b_us": matrix_text(b_us, noise)}
        rows.add(
            "switches", element, **_ends(element), **cells, closed=not is_open, rating_a=rating
        )
        return
    if element["Units"] not in KM:
        rows.notes.report(str(element), "assumed", "its length has no unit, and is taken as km")
    km = tidy(element["Length"] * KM.get(element["Units"], 1))
    rows.add(
        "lines",
        element,
        **_ends(element),
        length_km=km,
        **impedance_cells(impedance / km, "ohm_per_km"),
        b_us_per_km=matrix_text(b_us / km, noise / km),
        rating_a=rating,
    )


def reactor(rows: Rows, element: Element) -> None:
    """Any fixed impedance: a Reactor, a Fault, or a Capacitor that is no plain shunt bank."""
    is_rated = element.kind != "Capacitor" and "normamps" in rows.script.stated[element]
    amps = tidy(element["NormAmps"]) if is_rated and element["NormAmps"] > 0 else None
    if not element.admittance.any():
        rows.notes.report(str(element), "ignored", "is switched off")
    elif len(element.buses) == 2:
        ends = _ends(element)
        if not any(element.wires[1]):
            ends |= {"to_bus": "", "to_phases": ""}
        cells = impedance_cells(_series_impedance(element))
        rows.add("reactors", element, **ends, **cells, rating_a=amps)
    else:  # a delta
        wires, bus = element.wires[0], element.buses[0]
        starts, stops = np.nonzero(np.triu(element.admittance, 1))
        phases = {
            "phases": spell(wires[i] for i in starts),
            "to_phases": spell(wires[i] for i in stops),
        }
        cells = impedance_cells(np.diag(-1 / element.admittance[starts, stops]))
        amps = amps and tidy(amps / (3**0.5 if len(starts) == 3 else 1))  # in each of its legs
        rows.add("reactors", element, from_bus=bus, to_bus=bus, **phases, **cells, rating_a=amps)


def capacitor(rows: Rows, element: Element) -> None:
    """A Capacitor: a bank of equal steps if its kvar explain its admittance, else a reactor."""
    is_delta, size = len(element.buses) == 1, element["Phases"]
    neutral = 0 if is_delta else _common_neutral(element)
    kvar = np.array(element["kvar"]) * rows.frequency / element["BaseFreq"]
    on = np.array(element["States"], bool)
    leg_kv = element["kV"] / (3**0.5 if not is_delta and size > 1 else 1)
    siemens = 1j * kvar[on].sum() / size / leg_kv**2 / 1000
    across = -element.admittance[0, 1 if is_delta else len(element.wires[0])]
    whole = not element.opened or all(element.opened[0][:size])
    plain = (
        abs(across - siemens) <= 1e-10 * abs(siemens)
        and np.count_nonzero(element.admittance[0]) <= 3
    )
    if neutral is None or size > 3 or (is_delta and size == 2) or not plain or not whole:
        rows.notes.report(str(element), "converted", "is a fixed impedance, in the reactors table")
        rows.route_open_terminals(element)
        reactor(rows, element)
        return
    on &= not element.opened
    if np.ptp(kvar) > 0:
        rows.notes.report(str(element), "converted", "its unequal steps are taken as one")
        kvar, on = np.array([kvar[on].sum() or kvar.sum()]), np.array([on.any()])
    rows.add(
        "capacitors",
        element,
        bus=element.buses[0],
        phases=spell(element.wires[0][: max(size, 2 * is_delta)]),
        connection="delta" if is_delta else "wye",
        neutral=spell([neutral]),
        kv=element["kV"],
        q_kvar=tidy(kvar.sum()),
        steps=len(kvar),
        steps_on=int(on.sum()),
    )


def wiring(connection: str, size: int, wires: list[int], suffix: object = "") -> dict[str, str]:
    """The cells for a winding or device of `size` phases on these conductors."""
    if connection == "wye":
        cells = {"phases": spell(wires[:size]), "connection": "wye", "neutral": spell(wires[size:])}
    else:
        phases = spell(wires[: size + (size < 3)])
        cells = {"phases": phases, "connection": "open-delta" if size == 2 else "delta"}
    return {f"{name}{suffix}": cell for name, cell in cells.items()}
