"""The features of a circuit that some formulations cannot model.

Each function gives a phrase that names an element with its feature, or None if there is none.
"""

import numpy as np

from .circuit import GROUND, NEUTRAL_BELOW_PU, Circuit
from .feeds import find_feeds, link_reference, with_slack


def _phrase(circuit: Circuit, link: int | None, predicate: str) -> str | None:
    return None if link is None else "{} {!r} ".format(*circuit.link_owner[link]) + predicate


def _mesh(circuit: Circuit) -> str | None:
    return _phrase(circuit, circuit.derived(find_feeds).mesh, "closes a loop")


def _bank(circuit: Circuit) -> str | None:
    link = circuit.derived(find_feeds).bank
    return _phrase(circuit, link, "is in an open-delta or earthed wye-delta bank")


def _between_phases(circuit: Circuit) -> str | None:
    nodes, couplings = (
        np.diff(rows.indptr) for rows in (circuit.derived(with_slack), circuit.impedance)
    )
    links = np.flatnonzero((nodes != 2) | (couplings > 1)).tolist()
    return _phrase(circuit, min(links, default=None), "joins phases, or has three windings")


def _three_buses(circuit: Circuit) -> str | None:
    for row in circuit.tables["transformers"].rows:
        if row.bus3 not in ("", row.bus2):
            return f"transformer {row.name!r} feeds two buses"
    return None


def _neutral(circuit: Circuit) -> str | None:
    carrier = link_reference(circuit, circuit.reference, circuit.emf)
    for link in np.flatnonzero(abs(carrier) < NEUTRAL_BELOW_PU).tolist():
        return "{} {!r} has a neutral conductor".format(*circuit.link_owner[link])
    for node in np.flatnonzero(abs(circuit.reference) < NEUTRAL_BELOW_PU).tolist():
        return "bus {!r} has a neutral or dead conductor, {}".format(*circuit.place(node))
    legs = circuit.legs
    earthed = np.minimum(legs.start, legs.end) == GROUND
    for i in np.flatnonzero(earthed & (circuit.floating[np.maximum(legs.start, legs.end)] >= 0)):
        if legs.kind[i] != "capacitor":
            return f"{legs.kind[i]} {legs.row[i].name!r} is earthed in an unearthed section"
    return None


FEATURES = {
    "neutrals": _neutral,
    "meshes": _mesh,
    "open or earthing banks": _bank,
    "windings between phases": _between_phases,
    "transformers on three buses": _three_buses,
}
