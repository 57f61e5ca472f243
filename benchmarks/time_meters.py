"""From meters to a plan: reading their files, estimating the state, and keeping a risk."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from timing import Target, in_new_process, peak_mb, show, side_by_side

import pyomo_dist as pdist

METERS, STEPS = 1000, 17520
READERS = {"csv": pd.read_csv, "parquet": pd.read_parquet}


def _write(folder: Path) -> None:
    """Both files, with kWh and kvarh to three decimals."""
    times = pd.date_range("2026-01-01", periods=STEPS, freq="30min", unit="s").to_numpy()
    energy = np.random.default_rng(0).gamma(2, 0.2, (2, METERS * STEPS)).round(3)
    names = pa.array([f"home{number}" for number in range(METERS)])
    meters = names.take(np.arange(METERS).repeat(STEPS))
    columns = {
        "meter": meters,
        "time": np.tile(times, METERS),
        "kWh": energy[0],
        "kvarh": energy[1],
    }
    pq.write_table(pa.table(columns), folder / "meters.parquet")
    pyarrow.csv.write_csv(pa.table(columns), folder / "meters.csv")


def _load(path: Path) -> float:
    """Load a file as a case's profiles, and return the process's peak memory in MB."""
    net = pdist.Network(sources=[{"name": "grid", "bus": "head", "kv": 11}], profiles=path)
    assert net.profiles.shape == (STEPS, 2 * METERS)
    return peak_mb()


def _files() -> Iterator[Target]:
    """A year of half-hours. For each kind of file, the time in pandas' reads, and the memory."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        in_new_process(_write, Path(scratch))
        for kind, read in READERS.items():
            path = Path(scratch, f"meters.{kind}")
            ours, theirs = side_by_side(partial(_load, path), partial(read, path))
            memory = in_new_process(_load, path)
            rows.append({"file": kind, "ours (s)": ours, "pandas (s)": theirs, "peak (MB)": memory})
            yield Target(f"meter file in {kind}, in pandas' reads", ours / theirs, most=3)
            yield Target(f"meter file in {kind}, peak GB", memory / 1024, most=2)
    show(f"{METERS:,} meters over {STEPS:,} half-hours", rows)


def _estimate() -> Iterator[Target]:
    """Every home has a meter of its voltage and its powers, with noise."""
    net, deviations = pdist.load("european-lv"), {"vm_pu": 0.002, "p_kw": 0.05, "q_kvar": 0.05}
    true = pdist.online.measure(pdist.power_flow(net.scale(loads=2))).query("p_kw > 0")
    noise = np.random.default_rng(0).normal(0, [*deviations.values()], (len(true), 3))
    readings = true[["bus", "phase"]].join(true[[*deviations]] + noise)
    readings = readings.assign(vm_sd_pu=0.002, p_sd_kw=0.05, q_sd_kvar=0.05)
    ours, opf = side_by_side(
        lambda: pdist.estimate(net.copy(), readings), lambda: pdist.solve(net.copy(), v_max=1.1)
    )
    show(f"european-lv with {len(true)} meters", [{"estimate (s)": ours, "exact OPF (s)": opf}])
    yield Target("a state estimate, in exact OPFs", ours / opf, most=1)


def _risk() -> Iterator[Target]:
    net, limits = pdist.load("ieee123-pv"), {"v_min": 0.95, "v_max": 1.05, "threads": 1}
    loads = {"load_scale": np.random.default_rng(0).normal(1, 0.1, (3000, len(net.loads)))}
    ours, opf = side_by_side(
        lambda: pdist.solve(net.copy(), scenarios=loads, risk=0.05, **limits),
        lambda: pdist.solve(net.copy(), **limits),
    )
    show("ieee123-pv with 3,000 scenarios", [{"at a risk of 5% (s)": ours, "exact OPF (s)": opf}])
    yield Target("a plan with a stated risk, in exact OPFs", ours / opf, most=10)


def targets() -> Iterator[Target]:
    """Every target of meters and risk."""
    for part in (_files, _estimate, _risk):
        yield from part()
