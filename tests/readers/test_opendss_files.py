"""OpenDSS files as people write them, and the engine kept in its place."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from helpers import FEEDERS, MASTER, distance, needs_feeders, phasors, written

import pyomo_dist as pdist
from pyomo_dist.readers.opendss import reader
from pyomo_dist.readers.opendss.syntax import Vocabulary, words


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return phasors(pdist.power_flow(pdist.load(written(tmp_path_factory.mktemp("plain"), MASTER))))


def is_plain(net, plain):
    return distance(pdist.power_flow(net), plain) < 1e-9


def test_words_split_as_in_the_engine():
    found = words('New Line.a b1 , bus2 = "x y" rmatrix=[1 | 2 3] ! note=1')
    assert [(word.name, word.value) for word in found] == [
        ("", "New"),
        ("", "Line.a"),
        ("", "b1"),
        ("bus2", "x y"),
        ("rmatrix", "1 | 2 3"),
    ]


def test_abbreviations_and_positions_get_full_names():
    names = Vocabulary(["kva", "kv", "kw", "debugtrace"])
    assert [word.name for word in names.named(words("k=1 kv=2 3 yes"))] == names.names


def test_windows_names_encodings_comments_and_variables(tmp_path, plain):
    head, _, tail = MASTER.partition("New Load.Cottages")
    loads, _, bases = tail.partition("\n")
    (tmp_path / "Parts").mkdir()
    text = "! Größe\r\nNew Load.Cottages" + loads.replace("kw=180", "\r\n~ kw=@size")
    (tmp_path / "Parts" / "Loads.DSS").write_bytes(text.encode("utf-16"))
    body = (
        f"{head}var @size=180\n/* old\nNew Load.x bus1=cross\n*/\nredir parts\\loads.dss\n{bases}"
    )
    (tmp_path / "master.dss").write_bytes(b"\xef\xbb\xbf" + body.encode())
    net = pdist.load(tmp_path / "master.dss")
    assert list(net.loads.index) == ["Dairy", "Cottages"]
    assert is_plain(net, plain)


def test_an_import_touches_nothing(tmp_path, plain, monkeypatch):
    notes = written(tmp_path, "mine", "notes.txt")
    noisy = f"""
        new loadshape.s npts=2 interval=1 mult=[1 2] act=dblsave
        new generator.g bus1=cross kv=11 kw=0 kvar=0 debugt=yes
        new energymeter.m line.trunk 1 action=zonedump
        new monitor.m line.trunk
        set datapath="{tmp_path}" demandinterval=yes tracecontrol=yes recorder=yes editor=touch
        solve
        exp voltages "{notes}"
        show voltages
        save circuit dir="{tmp_path / "saved"}"
        plot profile
        var @shell=doscmd
        @shell touch "{tmp_path / "ran"}"
        set mode=yearly number=100000000
        solve
    """
    master = written(tmp_path, MASTER + noisy)
    monkeypatch.chdir(tmp_path)
    net = pdist.load(master)
    assert sorted(os.listdir(tmp_path)) == ["master.dss", "notes.txt"]
    assert notes.read_text() == "mine"
    assert os.getcwd() == str(tmp_path)
    assert is_plain(net, plain)
    report = net.import_report.set_index("element")["treatment"]
    assert set(report[["command export", "command doscmd", "Monitor.m"]]) == {"ignored"}


def test_controls_are_settled_and_reported(tmp_path):
    regulator = """
        new transformer.Reg phases=1 buses=[hill.3 top.3] kvs=[6.35 6.35] kvas=[500 500] xhl=0.1
        new regcontrol.Reg transformer=reg winding=2 vreg=124 band=1 ptratio=52.9
        calcv
    """
    net = pdist.load(written(tmp_path, MASTER + regulator))
    top = pdist.power_flow(net).voltages.set_index("bus").vm_pu["top"]
    assert top * 6351 / 52.9 == pytest.approx(124, abs=0.5)
    assert net.transformers.regulated_winding["Reg"] == 2
    assert ["RegControl.Reg", "held fixed"] in net.import_report.iloc[:, :2].values.tolist()


def test_shapes_ratings_and_coordinates(tmp_path):
    written(tmp_path, "0.5,9\n1.0,9\n0.25,9\n0.75,9\n", "Data/Day.csv")
    written(tmp_path, "sourcebus,0,0\ncross,3,4\n", "Data/XY.csv")
    extra = """
        new loadshape.day npts=4 interval=6 mult=(file=data\\day.csv, col=1)
        new loadshape.metered npts=2 interval=12 mult=[350 700] useactual=yes
        load.cottages.daily=day
        load.dairy.daily=metered
        edit line.trunk normamps=400
        buscoords data/xy.csv
    """
    net = pdist.load(written(tmp_path, MASTER + extra))
    drawn = pdist.power_flow(net.update("loads", None, model="power"), profiles=net.profiles).loads
    by_name = drawn.groupby(["name", "step"]).p_kw.sum()
    assert by_name["Cottages"].tolist() == pytest.approx([90, 180, 45, 135])
    # The engine takes the nearest point of a coarser shape, and a half goes to the even one.
    assert by_name["Dairy"].tolist() == pytest.approx([700, 350, 700, 700])
    assert net.lines.rating_a.dropna().to_dict() == {"Trunk": 400}
    assert net.buses.loc["cross", ["x", "y"]].tolist() == [3, 4]


def test_missing_bases_and_coordinates(tmp_path, plain):
    text = MASTER.partition("Set voltagebases")[0] + "buscoords gone.csv"
    with pytest.warns(pdist.CaseWarning, match="gone.csv"):
        net = pdist.load(written(tmp_path, text))
    assert is_plain(net, plain)


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("redirect MASTER.dss", "master.dss line 9: master.dss includes itself"),
        ("redirect gone.dss", "line 9: cannot find the file 'gone.dss'"),
        ("new load.Shed bus1=cross kv=11 kw=400,5", "load.Shed has kw=400,5"),
        ("new linecode.c nphases=2 rmatrix=[0,22 | 0,1 0,21]", "write decimals with a point"),
        ("set defaultbasefrequency=50\nsolve", "60 Hz, but the circuit is solved at 50 Hz"),
        ("new indmach012.Motor bus1=cross kv=11 slipoption=fixed", "IndMach012.Motor .*fixed"),
        ("new vccs.i bus1=cross", "VCCS.i is not supported"),
        ("new autotrans.a buses=[cross y.1.2.3.4.4.4] kvs=[11 6]", "AutoTrans.a .*earthed"),
        ("\n".join(f"new load.l{i} bus1=cross kw=1,5" for i in range(30)), "also lines 29, .* 38$"),
        (
            "new generator.g bus1=cross kv=11 model=6 usermodel=mine.so",
            "Generator.g .*user-written",
        ),
        ("new line.x bus1=cross bus2=y linecode=absent", "line 9: .*absent"),
        ("nwe load.x", "line 9: unknown command 'nwe'"),
        ("new loadshape.s npts=2000000000", "over the limit"),
        ("clear", "defines no circuit"),
    ],
)
def test_faults_are_named(addition, message, tmp_path):
    with pytest.raises(pdist.InputError, match=message):
        pdist.load(written(tmp_path, MASTER + addition))


def test_includes_have_a_depth_limit(tmp_path):
    for depth in range(40):
        written(tmp_path, f"redirect {depth + 1}.dss", f"{depth}.dss")
    with pytest.raises(pdist.InputError, match="32 deep"):
        pdist.load(tmp_path / "0.dss")


@pytest.mark.parametrize(
    ("fault", "message"), [("time.sleep(60)", "did not finish in 3 s"), ("os.abort()", "crashed")]
)
def test_a_hang_or_crash_becomes_an_error(fault, message, tmp_path, monkeypatch):
    broken = (
        "import os, time; from pyomo_dist.readers.opendss.engine import Engine; "
        f"Engine.run = lambda self, command: {fault}; main()"
    )
    monkeypatch.setattr(reader, "START", reader.START.removesuffix("main()") + broken)
    monkeypatch.setenv(reader.TIMEOUT_VARIABLE, "3" if "sleep" in fault else "60")
    with pytest.raises(pdist.InputError, match=f"master.dss.*{message}"):
        pdist.load(written(tmp_path, MASTER))


def test_threads_and_unguarded_scripts(tmp_path, plain):
    master = written(tmp_path, MASTER)
    with ThreadPoolExecutor(3) as threads:
        assert all(is_plain(net, plain) for net in threads.map(pdist.load, [master] * 3))
    script = written(
        tmp_path, "import pyomo_dist\nprint(pyomo_dist.load('master.dss').name)", "a.py"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "Village\n"


def test_loads_outside_their_band_are_counted(tmp_path):
    net = pdist.load(written(tmp_path, MASTER + "vsource.source.pu=0.93"))
    with pytest.warns(pdist.CaseWarning, match="2 loads or generators lie outside"):
        pdist.power_flow(net)


@needs_feeders
@pytest.mark.parametrize(
    ("folder", "status", "message"),
    [
        ("letter_case", 0, "converged"),
        ("outputs", 0, "converged"),
        ("no_bases", 0, "converged"),
        ("no_coordinates", 0, "warning"),
        ("includes_itself", 2, "master.dss line 9"),
        ("late_50hz", 2, "50 Hz"),
        ("decimal_comma", 2, "Load.farm has kw=400,5"),
        ("overloaded", 1, "no solution"),
        ("unsupported", 0, "converged"),
    ],
)
def test_awkward_circuits(folder, status, message, command, tmp_path):
    out = tmp_path / "out"
    code, printed = command("pf", FEEDERS / "awkward" / folder / "master.dss", "--out", out)
    assert (code, message in printed, out.exists()) == (status, True, status == 0)
    if status == 0 and folder != "unsupported":  # which has a motor besides
        assert command("pf", FEEDERS / "made" / "plain.dss", "--out", tmp_path / "plain")[0] == 0
        ours, plain = (pd.read_csv(one / "voltages.csv") for one in (out, tmp_path / "plain"))
        pd.testing.assert_frame_equal(ours, plain, rtol=1e-9)
