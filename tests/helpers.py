"""Small networks and comparisons that several test files use."""

import os
from pathlib import Path

import numpy as np
import opendss_twin
import pandas as pd
import pytest

import pyomo_dist as pdist
from pyomo_dist.tables.schema import SCHEMA

ROOT = Path(__file__).parent.parent
FEEDERS = Path(os.environ.get("PYOMO_DIST_FEEDERS", ROOT.parent / "shared" / "feeders"))
needs_feeders = pytest.mark.skipif(not FEEDERS.is_dir(), reason="no folder of OpenDSS feeders")
LINEAR = ("lp-d-e", "lindist3flow", "phasor")
OVERHEAD = {
    "r_ohm_per_km": "0.30 | 0.10 0.31 | 0.09 0.10 0.30",
    "x_ohm_per_km": "0.62 | 0.28 0.63 | 0.24 0.27 0.61",
}

MASTER = """Clear
New Circuit.Village basekv=11 pu=1.01 r1=0.1 x1=0.5 r0=0.2 x0=0.9
New Line.Trunk bus1=sourcebus bus2=cross r1=0.25 x1=0.38 r0=0.5 x0=1.3 c1=10 c0=5 length=4 units=km
New Line.Spur phases=1 bus1=cross.3 bus2=hill.3 r1=0.6 x1=0.5 c1=0 c0=0 length=2 units=km
New Load.Dairy bus1=cross kv=11 kw=700 kvar=250 conn=delta
New Load.Cottages bus1=hill.3 phases=1 kv=6.35 kw=180 kvar=40 model=5
Set voltagebases=[11]
CalcVoltageBases
"""


def small():
    """A source, two coupled lines in a row, and an unbalanced load on each bus."""
    return pdist.Network(
        "small",
        sources=[{"name": "grid", "bus": "sub", "kv": 12.47}],
        lines=[
            {"name": "l1", "from_bus": "sub", "to_bus": "mid", "length_km": 4, **OVERHEAD},
            {"name": "l2", "from_bus": "mid", "to_bus": "end", "length_km": 5, **OVERHEAD},
        ],
        loads=[
            {"name": "mill", "bus": "mid", "connection": "delta", "p_kw": 1200, "q_kvar": 500},
            {"name": "farm", "bus": "end", "phases": "a", "p_kw": 300, "q_kvar": 100},
        ],
    )


def with_pv(net, every, **ratings):
    """PV beside every n-th load."""
    loads = net.loads.iloc[::every][["bus", "phases", "connection"]]
    return net.add("generators", loads.rename(index="pv_{}".format), **ratings)


def phasors(result):
    table = result.voltages
    values = table.vm_pu * np.exp(1j * np.radians(table.va_deg))
    return dict(zip(zip(table.bus.str.lower(), table.phase), values))


def distance(result, truth):
    """The largest complex voltage error in per unit. A dead node may be left out."""
    ours = phasors(result)
    return max(abs(ours.get(node, 0) - voltage) for node, voltage in truth.items())


def in_opendss(net):
    return opendss_twin.voltages(opendss_twin.solved(opendss_twin.script(net)))


def file_in_opendss(master, keep_band=False):
    commands = [f'redirect "{master}"', "set mode=snapshot maxiterations=100 maxcontroliter=100"]
    commands += ["solve", "set controlmode=off"]
    for kind in () if keep_band else ("load", "generator", "pvsystem", "storage"):
        commands.append(
            f"batchedit {kind}..* vminpu=0.3 vmaxpu=3" + " vlowpu=0.2" * (kind == "load")
        )
    return opendss_twin.voltages(opendss_twin.solved(commands))


def written(folder, text, name="master.dss"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text)
    return folder / name


def plate(**tables):
    """A load of 100 kW behind a line too short to lose anything."""
    line = {"from_bus": "sub", "to_bus": "site", "r_ohm_per_km": 1e-4, "x_ohm_per_km": 1e-4}
    return pdist.Network(
        "plate",
        sources=[{"name": "grid", "bus": "sub", "kv": 11}],
        lines=[{"name": "short", **line}],
        loads=[{"name": "site", "bus": "site", "p_kw": 100}],
        **tables,
    )


def street():
    """Four wires at 400 V, with the neutral earthed only at the source, and PV on one phase."""
    cable = {"phases": "abcn", "r_ohm_per_km": 0.32, "x_ohm_per_km": 0.08, "length_km": 0.4}
    homes = [("near", "a", 3), ("near", "b", 5), ("far", "b", 4), ("far", "c", 6)]
    return pdist.Network(
        "street",
        sources=[{"name": "grid", "bus": "box", "kv": 0.4}],
        reactors=[{"name": "rod", "from_bus": "box", "phases": "n", "r_ohm": 1e-3}],
        lines=[
            {"name": "first", "from_bus": "box", "to_bus": "near", **cable},
            {"name": "second", "from_bus": "near", "to_bus": "far", **cable},
        ],
        loads=[
            {"name": bus + phase, "bus": bus, "phases": phase, "neutral": "n", "p_kw": kw}
            for bus, phase, kw in homes
        ],
        generators=[{"name": "roof", "bus": "far", "phases": "a", "neutral": "n", "p_max_kw": 30}],
    )


def solve_by(way, net, objective="import", **options):
    """Solve in a formulation, or by refining lindist3flow."""
    if way == "refine":
        return pdist.solve(net, "lindist3flow", objective, refine=True, **options)
    return pdist.solve(net, way, objective, **options)


def two_buses(p_kw):
    """1 kV behind 1 ohm, which can deliver at most 250 kW."""
    line = {"name": "l", "from_bus": "a", "to_bus": "b", "phases": "a"}
    return pdist.Network(
        sources=[{"name": "s", "bus": "a", "phases": "a", "kv": 1}],
        lines=[line | {"r_ohm_per_km": 1, "x_ohm_per_km": 0}],
        loads=[{"name": "d", "bus": "b", "phases": "a", "p_kw": p_kw}],
    )


def regulated():
    net = small().update("lines", "l2", from_bus="boosted").update("loads", None, model="current")
    net = net.add("capacitors", name="bank", bus="end", q_kvar=900, steps=3)
    taps = {"regulated_winding": 2, "tap_min": 0.95, "tap_max": 1.05, "tap_step": 0.0125}
    return net.add(
        "transformers",
        name="reg",
        bus1="mid",
        bus2="boosted",
        kv1=12.47,
        kv2=12.47,
        kva=5000,
        x12_pct=0.5,
        **taps,
    )


def assert_same(one, other):
    for table in SCHEMA:
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table))
