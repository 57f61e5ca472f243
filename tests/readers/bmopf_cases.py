"""Small BMOPF cases, as the dictionaries that JSON would give."""

import json
from math import pi

import pyomo_dist as pdist

ABC, ABCN = ["a", "b", "c"], ["a", "b", "c", "n"]


def entries(name, own, mutual, size):
    """The upper triangle of a matrix."""
    pairs = [(i, j) for i in range(1, size + 1) for j in range(i, size + 1)]
    return {f"{name}_{i}_{j}": own if i == j else mutual for i, j in pairs}


def at(bus, terminals, **fields):
    return {"bus": bus, "terminal_map": list(terminals), **fields}


def between(start, end, near, far=None, **fields):
    maps = {"terminal_map_from": list(near), "terminal_map_to": list(far or near)}
    return {"bus_from": start, "bus_to": end, **maps, **fields}


def grid(volts):
    angles = [0, -2 * pi / 3, 2 * pi / 3, 0]
    return {"grid": at("sub", ABCN, v_magnitude=[volts] * 3 + [0], v_angle=angles)}


def street():
    """A four-wire cable, whose neutral is earthed solidly at one end and by a rod at the other."""
    cable = entries("R_series", 5e-4, 5e-5, 4) | entries("X_series", 4e-4, 3e-4, 4)
    homes = {"configuration": "WYE", "p_nom": [12e3, 3e3, 1e3], "q_nom": [3e3, 1e3, 0]}
    return {
        "bus": {name: {"terminal_names": ABCN} for name in ("sub", "end")},
        "voltage_source": grid(230),
        "linecode": {"cable": cable},
        "line": {"main": between("sub", "end", ABCN, linecode="cable", length=300)},
        "shunt": {"rod": at("end", "n", G_1_1=0.1, B_1_1=0)},
        "load": {"homes": at("end", ABCN, **homes)},
    }


def with_pv(case, **fields):
    """A cheap unit on phase c, so large that only a limit holds it back."""
    case["voltage_source"]["grid"]["cost"] = [0.3] * 3
    ranges = {"p_min": [0], "p_max": [9e4], "q_min": [0], "q_max": [0], "cost": [0.01]}
    case["generator"] = {"pv": at("end", "cn", configuration="SINGLE_PHASE", **ranges | fields)}
    return case


def loaded(case, folder):
    (folder / "case.json").write_text(json.dumps(case))
    return pdist.load(folder / "case.json")
