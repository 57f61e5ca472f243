"""What Windows and macOS do otherwise, as far as it can be played on any system."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, assert_same, small, written

import pyomo_dist as pdist
from pyomo_dist.tables import folders

STUDY = 'case = "ieee13"\nscenarios.grid.load_scale = [0.2, 0.4, 0.6, 0.8]\noutput.chunk = 1'
# Each spawned worker runs the top of this script again, and so lacks the same things.
SCRIPT = """
import os, sys
sys.modules["resource"] = None
for name in ("fork", "forkpty", "sysconf", "killpg", "sched_getaffinity"):
    vars(os).pop(name, None)
import pyomo_dist as pdist

if __name__ == "__main__":
    name = "M\\xfchle \\u9ad8"
    pdist.load("ieee13").update("loads", "671", name=name).save("case")
    for _ in range(2):
        pdist.power_flow(pdist.load("./case")).save("out")
    assert name in set(pdist.load_result("out").loads.name)
    pdist.run_batch("study.toml", "spawned", jobs=2)
"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_spawned_workers_need_no_fork_and_no_default_encoding():
    study = written(Path(), STUDY.replace("ieee13", "./case"), "study.toml")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", written(Path(), SCRIPT, "script.py")],
        env=os.environ | plain,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    warned = [line for line in done.stderr.splitlines() if "EncodingWarning" in line]
    assert [line for line in warned if line.startswith(str(ROOT / "pyomo_dist"))] == []
    pd.testing.assert_frame_equal(
        pd.read_parquet("spawned/voltages"), pd.read_parquet(pdist.run_batch(study) / "voltages")
    )


def in_use(monkeypatch, name, times):
    """Have the renaming of a file refused so many times, as Windows does while it is open."""
    refusals, replace = iter(range(times)), os.replace

    def refusing(source, target):
        if name in (Path(source).name, Path(target).name) and next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(folders, "WAITS", (0, 0))


def test_a_file_that_is_open_for_a_moment_is_waited_for(monkeypatch):
    small().save("case")
    in_use(monkeypatch, "loads.csv", 2)
    small().scale(2).save("case")
    assert_same(pdist.load("./case"), small().scale(2))
    in_use(monkeypatch, "study.json", 2)
    assert (pdist.run_batch(written(Path(), STUDY, "s.toml")) / "study.json").exists()


def test_a_file_that_stays_open_is_named_and_nothing_changes(monkeypatch):
    small().save("case")
    in_use(monkeypatch, "loads.csv", 99)
    with pytest.raises(pdist.InputError, match=r"loads\.csv is open in another program"):
        small().scale(2).save("case")
    assert_same(pdist.load("./case"), small())


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs a list of open files")
def test_an_error_leaves_no_file_open():
    """A notebook keeps the traceback, and on Windows Excel could then not save the mended file."""
    path = written(Path.cwd(), "no,header\n" * 99, "day.csv")
    with pytest.raises(pdist.InputError, match="no header") as kept:
        pdist.power_flow(small(), profiles=path)
    assert kept.tb and path not in [link.resolve() for link in Path("/proc/self/fd").iterdir()]


def test_a_case_is_saved_over_its_own_files_where_letter_case_is_ignored(monkeypatch):
    small().save("case")
    Path("case/loads.csv").rename("case/Loads.csv")
    net = pdist.load("./case")

    def lexists(path):
        return path.parent.is_dir() and path.name.lower() in map(str.lower, os.listdir(path.parent))

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "lexists", lexists)
        net.scale(2).save("case")
    assert_same(pdist.load("./case"), small().scale(2))


@pytest.mark.parametrize("litter", [".DS_Store", "desktop.ini", "._loads.csv"])
def test_what_finder_and_explorer_leave_is_not_in_the_way(litter):
    for folder in ("case", "s-results"):
        written(Path(folder), "\0", litter)
    small().save("case")
    assert_same(pdist.load("./case"), small())
    assert (pdist.run_batch(written(Path(), STUDY, "s.toml")) / litter).exists()


def test_a_windows_path_in_a_study_gets_a_hint():
    with pytest.raises(pdist.InputError, match="single quotes"):
        pdist.run_batch(written(Path(), r'case = "C:\Users\me\feeder"', "s.toml"))
