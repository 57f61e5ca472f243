"""Ctrl-C, limits on size, two runs at once, and a scheduler that goes away."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import small, written

import pyomo_dist as pdist
from pyomo_dist.tables import profiles

STUDY = 'case = "ieee13"\nscenarios.grid.load_scale = [0.2, 0.4, 0.6, 0.8]\noutput.chunk = 1'
STUCK = """
import re, pyomo_dist
from pyomo_dist.cli import main

def stuck(case):
    print("inside", flush=True)
    {work}

pyomo_dist.load = stuck
main()
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("work", "status"),
    [("while True: pass", 130), ("sum(range(10**14))", -signal.SIGTERM)],
    ids=["in Python", "in code that never looks"],
)
def test_ctrl_c_ends_a_command(work, status, tmp_path):
    command = [sys.executable, "-c", STUCK.format(work=work), "pf", "x", "--out", tmp_path / "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, **pipes, preexec_fn=restore) as process:
        try:
            assert process.stdout.readline() == "inside\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, os.listdir(tmp_path)) == (status, [])


def test_sizes_beyond_the_limits_are_refused(tmp_path, monkeypatch):
    axes = "".join(f'"load_scale:{name}" = {[1] * 1000}\n' for name in ("671", "645", "646", "692"))
    with pytest.raises(pdist.InputError, match="1,000,000,000,000 scenarios"):
        pdist.run_batch(written(tmp_path, f'case = "ieee13"\n[scenarios.grid]\n{axes}', "s.toml"))
    with pytest.raises(pdist.InputError, match="scenarios at once would need"):
        pdist.batch_power_flow(small(), load_scale=np.broadcast_to(1.0, 10**12))
    monkeypatch.setattr(profiles, "MAX_STEPS", 10)
    with pytest.raises(pdist.InputError, match="limit of 10 rows"):
        pdist.power_flow(small(), profiles=written(tmp_path, "hour,load\n" + "0,1\n" * 99, "p.csv"))


def test_a_second_copy_of_a_study_is_refused(tmp_path):
    study, refusals = written(tmp_path, STUDY, "s.toml"), []

    def start_another(done, total):
        with pytest.raises(pdist.InputError, match="already writing") as caught:
            pdist.run_batch(study)
        refusals.append(caught)

    folder = pdist.run_batch(study, progress=start_another)
    assert (len(refusals), sorted(os.listdir(folder))) == (5, ["study.json", "summary", "voltages"])


def test_a_lost_scheduler_is_a_plain_error(tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **loopback,
    )
    study = written(tmp_path, STUDY, "s.toml")
    with cluster, pytest.raises(pdist.NotConverged, match="scheduler was lost"):
        pdist.run_batch(
            study, scheduler=cluster.scheduler_address, progress=lambda n, _: n and cluster.close()
        )
    assert len(list(pdist.run_batch(study).glob("summary/*"))) == 4


def test_the_kernel_loads_with_nowhere_to_keep_it(tmp_path):
    nowhere = {
        "NUMBA_CACHE_DIR": str(written(tmp_path, "", "file") / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    code = "from pyomo_dist.powerflow import kernel; print(kernel._aligned(2).shape)"
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | nowhere)
    assert printed.strip() == b"(2, 64)"
