"""Jobs that run in a process of their own, on today's code or on the last release's.

python benchmarks/jobs.py JOB CASE STEPS
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import peak_mb

import pyomo_dist as pdist

RELEASE = "80eb57e"
ROOT = Path(__file__).resolve().parent.parent
HIGHEST_PU = {"ieee8500": 1.12, "european-lv": 1.06}


def equipped(case: str, batteries: bool) -> pdist.Network:
    """PV of twice the size of every fifth load, and two hours of storage at every 25th."""
    net = pdist.load(case)
    loads = net.loads.query("p_kw > 0")
    units = loads[["bus", "phases", "connection", "neutral", "kv"]].assign(p_max_kw=2 * loads.p_kw)
    roofs = units.assign(kva=1.1 * units.p_max_kw).iloc[::5]
    cells = units.assign(kva=units.p_max_kw, kwh=2 * units.p_max_kw).iloc[::25]
    net = net.add("generators", roofs.rename(index="pv_{}".format))
    return net.add("storage", cells.rename(index="battery_{}".format)) if batteries else net


def weather(steps: int) -> pd.DataFrame:
    """Hours of load, sun and prices, with clouds. Fewer than 24 steps are spread over one day."""
    hours = np.arange(steps) * max(24 // steps, 1)
    demand, clouds = np.random.default_rng(1).uniform(0.9, 1, (2, steps))
    peak = np.exp(-((hours % 24 - 19) ** 2) / 9)
    sun = np.maximum(-np.cos(2 * np.pi * hours / 24), 0)
    columns = {"load": demand * (0.55 + 0.4 * peak), "generation": clouds * sun}
    return pd.DataFrame(columns | {"price": 0.08 + 0.15 * peak - 0.04 * sun}, hours)


def _work(job: str, case: str, steps: int) -> Any:
    """The call that a job times."""
    if job.startswith("snapshot-"):
        net = equipped(case, batteries=False)
        return lambda: pdist.solve(
            net.copy(),
            job.removeprefix("snapshot-").replace("refine", "lindist3flow"),
            refine="refine" in job,
        )
    if job == "taps":
        options = {"profiles": weather(steps), "controls": "taps", "v_min": 0.95, "v_max": 1.05}
        return lambda: pdist.solve(pdist.load(case), "lindist3flow", **options)
    net, day = equipped(case, batteries=job != "linear"), weather(steps)
    if job == "flow":
        return lambda: pdist.power_flow(net, profiles=day)
    options = {"profiles": day, "ratings": False, "v_max": HIGHEST_PU.get(case, 1.1)}
    options |= {"window_hours": 24, "lookahead_hours": 6} if job == "windows" else {}
    formulation = "ac-d-e" if job == "exact" else "lindist3flow"
    return lambda: pdist.solve(
        net, formulation, "cost", refine=job in ("refine", "windows"), **options
    )


def main() -> None:
    """Print a job's processor seconds, the least of STEPS runs for a snapshot, with its answer."""
    job, case, steps = sys.argv[1], sys.argv[2], int(sys.argv[3])
    work, times = _work(job, case, steps), []
    pdist.batch_power_flow(pdist.load("ieee13"), load_scale=[1])  # so as not to time compiling
    pdist.compare(pdist.load("ieee13"), "phasor")
    for _ in range(steps if job.startswith("snapshot-") else 1):
        started = time.process_time()
        try:
            result = work()
        except pdist.NotConverged as error:
            if job != "taps" or "ran out of time" not in str(error):
                raise
            nothing = dict.fromkeys(("cost", "gap (%)")) | {"holds": False}  # as the release ends
            print(json.dumps({"seconds": time.process_time() - started, "MB": peak_mb()} | nothing))
            return
        assert len(result.voltages)
        times.append(time.process_time() - started)
    figures = {"seconds": min(times), "MB": peak_mb(), "cost": result.check.objective}
    gap = getattr(result._solution, "gap", np.nan)  # the release does not keep it
    figures["gap (%)"] = 100 * gap / abs(result.objective or 1)
    print(json.dumps(figures | {"holds": bool(result.check.holds)}))


@cache
def _release() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def run(job: str, case: str, steps: int, released: bool = False) -> dict[str, Any]:
    """A job's figures, with its name."""
    path = {"PYTHONPATH": _release().name if released else str(ROOT)}
    command = [sys.executable, __file__, job, case, str(steps)]
    figures = json.loads(subprocess.check_output(command, env=os.environ | path))
    code = "release" if released else "now"
    return {"job": job, "case": case, "steps": steps, "code": code} | figures


if __name__ == "__main__":
    main()
