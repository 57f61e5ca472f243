"""Batch power flow on one thread, beside OpenDSS and power-grid-model.

All three solve to 1e-8 pu and return every node's voltage. Each scenario scales all loads alike,
which spares OpenDSS a Python call for each load; ours and power-grid-model get a value for each.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import opendss_twin
import pandas as pd
import pgm_twin
from timing import Target, in_new_process, peak_mb, seconds, show, side_by_side

import pyomo_dist as pdist

MILLION = """
case = "ieee123"
scenarios.random = { count = 1_000_000, load_scale = { uniform = [0.2, 1.2] } }
"""


def _against(case: str, peer: str, count: int, peer_count: int) -> dict[str, float | str]:
    net = pdist.load(case)
    scales = np.random.default_rng(0).uniform(0.5, 1, count)
    each = np.outer(scales, np.ones(len(net.loads)))
    nodes = pdist.batch_power_flow(net, load_scale=each[:1]).nodes
    if peer == "OpenDSS":
        resolve = opendss_twin.resolver(net, nodes)
        theirs = [lambda: np.array([resolve(scale) for scale in scales[:peer_count]])]
    else:
        theirs = pgm_twin.batches(net, nodes, each[:peer_count])

    def ours() -> np.ndarray:
        return pdist.batch_power_flow(net, load_scale=each, threads=1).vm_pu

    our_time, *their_times = side_by_side(ours, *theirs)
    our_time, their_time = our_time / count, min(their_times) / peer_count
    return {
        "case": case,
        "peer": peer,
        "ours (µs)": 1e6 * our_time,
        "theirs (µs)": 1e6 * their_time,
        "times faster": their_time / our_time,
        "largest difference (pu)": max(abs(ours()[:peer_count] - run()).max() for run in theirs),
    }


def _million() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "study.toml").write_text(MILLION)
        taken = seconds(lambda: pdist.run_batch(Path(scratch, "study.toml"), Path(scratch, "out")))
        memory = peak_mb()
        solved = pd.read_parquet(Path(scratch, "out", "summary"), columns=["converged"])
    return {"solved": int(solved["converged"].sum()), "seconds": taken, "peak (MB)": memory}


def targets() -> Iterator[Target]:
    """The speed against each peer, and the memory of a long study."""
    rows = [
        _against("ieee123", "OpenDSS", 20_000, 1000),
        _against("ieee8500", "OpenDSS", 1024, 40),
        _against("european-lv", "power-grid-model", 5000, 500),
    ]
    show("Batch power flow, for each scenario", rows)
    for row, least in zip(rows, (10, 10, 1)):
        name = f"batch on {row['case']}, times faster than {row['peer']}"
        yield Target(name, float(row["times faster"]), least)
    worst = max(float(row["largest difference (pu)"]) for row in rows)
    yield Target("batch, largest difference from a peer in pu", worst, most=1e-6)
    million = in_new_process(_million)
    show("A million IEEE 123 scenarios, with all voltages written to Parquet", [million])
    yield Target("a million scenarios, peak MB", million["peak (MB)"], most=1000)
