"""Loading a case and solving its power flow, from 8,500 to 85,000 nodes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import opendss_twin
from feeders import repeated
from timing import Target, in_new_process, peak_mb, seconds, show, side_by_side

import pyomo_dist as pdist

SIZES = (1, 3, 10)


def _measured(folder: Path) -> dict[str, Any]:
    pdist.power_flow(pdist.load("ieee13"))
    before = peak_mb()
    nodes = len(pdist.power_flow(pdist.load(folder / "case")).voltages)
    memory = peak_mb() - before
    (csv,) = side_by_side(lambda: pdist.load(folder / "case"), repeats=3)
    net = pdist.load(folder / "case")
    (flow,) = side_by_side(lambda: pdist.power_flow(net.copy()), repeats=3)
    return {
        "nodes": nodes,
        "load CSV (s)": csv,
        "load OpenDSS (s)": seconds(lambda: pdist.load(folder / "master.dss")),
        "power flow (s)": flow,
        "memory (MB)": memory,
    }


def targets() -> Iterator[Target]:
    """Each cost for a node at the largest size, over that at the smallest."""
    rows = []
    for times in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            net = repeated(pdist.load("ieee8500"), times)
            net.save(Path(scratch, "case"))
            Path(scratch, "master.dss").write_text("\n".join(opendss_twin.script(net)))
            rows.append(in_new_process(_measured, Path(scratch)))
    show("Copies of IEEE 8500 on one source", rows)
    for cost in list(rows[0])[1:]:
        small, large = (row[cost] / row["nodes"] for row in (rows[0], rows[-1]))
        name = cost.partition(" (")[0]
        yield Target(f"{name} for each node, 85,000 over 8,500 nodes", large / small, most=1.5)
