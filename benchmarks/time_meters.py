"""A year of half-hours for 1,000 meters, read as profiles, beside pandas' own read of the file."""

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


def targets() -> Iterator[Target]:
    """For each kind of file, the time in pandas' reads, and the memory."""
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
