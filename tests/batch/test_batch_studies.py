"""Batch studies on disk: their scenarios, their workers, and their recovery."""

import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from helpers import written

import pyomo_dist as pdist

MONTE_CARLO = """
case = "ieee13"
formulations = ["ac-d-e", "phasor"]
[scenarios.random]
count = 6000
seed = 3
load_scale = { uniform = [0.2, 1.6] }
source_vm_pu = { normal = [1.0, 0.01] }
[output]
chunk = 50
"""


def tables(folder):
    return [pd.read_parquet(folder / name) for name in ("summary", "voltages")]


def assert_same(folder, wanted):
    for ours, theirs in zip(tables(folder), wanted):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return written(tmp_path_factory.mktemp("study"), MONTE_CARLO, "study.toml")


@pytest.fixture(scope="module")
def undisturbed(study):
    found = tables(pdist.run_batch(study))
    assert found[0].groupby("formulation").scenario.nunique().tolist() == [6000, 6000]
    return found


def test_local_workers_give_the_same(study, undisturbed, tmp_path, command):
    status, printed = command("batch", study, "--out", tmp_path, "--jobs", 2)
    assert (status, "6000 of 6000" in printed, "12000 solves succeeded" in printed) == (
        0,
        True,
        True,
    )
    assert_same(tmp_path, undisturbed)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes(ending, study, undisturbed, tmp_path):
    arguments = [sys.executable, "-m", "pyomo_dist", "batch", study, "--out", tmp_path]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as process:
        while process.poll() is None and len(list(tmp_path.glob("summary/*"))) < 5:
            time.sleep(0.005)
        process.send_signal(ending)
        assert "Traceback" not in process.stderr.read()
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("summary/*")}
    assert 5 <= len(kept) < 120
    assert_same(pdist.run_batch(study, tmp_path), undisturbed)
    assert all(file.stat().st_mtime_ns == written_at for file, written_at in kept.items())


def test_a_dask_cluster_that_loses_a_worker(study, undisturbed, tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **loopback,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def lose_a_worker(done, total):
            if done > total / 3 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        pdist.run_batch(study, tmp_path / "client", scheduler=client, progress=lose_a_worker)
        assert not victims
        pdist.run_batch(study, tmp_path / "address", scheduler=cluster.scheduler_address)
    assert_same(tmp_path / "client", undisturbed)
    assert_same(tmp_path / "address", undisturbed)


def test_draws_do_not_depend_on_the_chunk_size(undisturbed, tmp_path):
    text = MONTE_CARLO.replace("chunk = 50", "chunk = 700")
    summary = tables(pdist.run_batch(written(tmp_path, text, "s.toml")))[0]
    ours, theirs = (
        table.query("formulation == 'ac-d-e'").import_kw.tolist()
        for table in (summary, undisturbed[0])
    )
    assert ours == theirs


def test_studies_do_not_mix(study, undisturbed, tmp_path):
    other = written(tmp_path, MONTE_CARLO.replace("seed = 3", "seed = 4"), "other.toml")
    with pytest.raises(pdist.InputError, match="a different study"):
        pdist.run_batch(other, study.parent / "study-results")
    with pytest.raises(pdist.InputError, match="holds no batch study"):
        pdist.run_batch(other, tmp_path)


def test_a_table_and_a_grid(tmp_path):
    written(tmp_path, "label;load_scale;load_scale:671\ncalm;0,5;1\nstorm;30;30\n", "rows.csv")
    file = written(tmp_path, 'case = "ieee13"\nscenarios.table = "rows.csv"', "table.toml")
    summary = tables(pdist.run_batch(file))[0].set_index("label")
    calm = pdist.load("ieee13").scale(loads=0.5).update("loads", "671", p_kw=1155, q_kvar=660)
    assert summary.import_kw["calm"] == pytest.approx(pdist.power_flow(calm).import_kw)
    assert "collapses" in summary.reason["storm"]

    grid = 'case = "ieee13"\n[scenarios.grid]\nload_scale = [1, 2]\nsource_vm_pu = [1, 1.02, 1.04]'
    summary, voltages = tables(pdist.run_batch(written(tmp_path, grid, "grid.toml")))
    assert summary.load_scale.tolist() == [1, 1, 1, 2, 2, 2]
    assert voltages["sourcebus.a"].tolist() == pytest.approx(
        summary.source_vm_pu.tolist(), abs=1e-3
    )


@pytest.mark.filterwarnings("ignore:.*'price' is not used")
def test_an_opf_for_each_step_of_the_profiles(tmp_path):
    text = 'case = "ieee123-pv"\nformulations = ["lindist3flow"]\n'
    text += 'scenarios.profiles = "case"\nopf.objective = "curtailment"'
    folder = pdist.run_batch(written(tmp_path, text, "day.toml"))
    net = pdist.load("ieee123-pv")
    together = pdist.solve(net, "lindist3flow", "curtailment", profiles=net.profiles)
    assert tables(folder)[0].objective.sum() == pytest.approx(together.objective, rel=1e-6)
    assert pd.read_parquet(folder / "dispatch").shape == (24, 2 + 2 * 30)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("formulations", "formulation"), "did you mean 'formulations'"),
        (("uniform", "flat"), "must be {uniform"),
        (("count = 6000", "count = -1"), "whole number"),
        (("chunk = 50", 'chunk = "big"'), "chunk cannot be"),
        (("seed = 3", "seed ="), "line 6"),
        (("ieee13", "ieee31"), "unknown case"),
    ],
)
def test_a_bad_file_is_named_before_anything_is_written(change, message, tmp_path, command):
    status, printed = command("batch", written(tmp_path, MONTE_CARLO.replace(*change), "s.toml"))
    assert (status, message in printed) == (2, True)
    assert os.listdir(tmp_path) == ["s.toml"]


def test_an_opf_study_of_a_case_with_no_generators(tmp_path):
    text = 'case = "byeon37"\nscenarios.grid.load_scale = [1]\nopf.refine = true'
    (tmp_path / "study.toml").write_text(text)
    folder = pdist.run_batch(tmp_path / "study.toml")
    assert pd.read_parquet(folder / "summary").objective[0] == pytest.approx(2478.05, abs=0.01)
    assert list(pd.read_parquet(folder / "dispatch")) == ["scenario", "formulation"]
