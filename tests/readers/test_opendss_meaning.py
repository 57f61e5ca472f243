"""An import means what it means in OpenDSS: its ratings, its devices, and each step of its day."""

import numpy as np
import opendss_twin
import pytest
from helpers import MASTER, distance, file_in_opendss, written
from random_feeders import RandomFeeder

import pyomo_dist as pdist
from pyomo_dist.readers.opendss import accounting, importer
from pyomo_dist.readers.opendss.engine import properties

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
DAY = "new loadshape.day npts=4 interval=1 mult=[0.1 0.5 1 0.7]\n"
BASES = "\nset voltagebases=[11 6.6 3.3 0.4]\ncalcv\n"


def assert_same_run(master, steps, mode="daily", tolerance=1e-6):
    """The case's own profiles give the engine's voltages, with its controls held."""
    result = pdist.power_flow(pdist.load(master), profiles="case")
    assert len(result.totals) == steps
    commands = [f'redirect "{master}"', "set maxcontroliter=100 maxiterations=500", "solve"]
    for kind in ("load", "generator", "pvsystem", "storage"):
        commands.append(f"batchedit {kind}..* vminpu=0.3 vmaxpu=3")
    commands.append(f"set mode={mode} stepsize=1h number=1 controlmode=off")
    engine = opendss_twin.solved(commands)
    for step, table in result.voltages.groupby("step"):
        if step:
            engine.ActiveCircuit.Solution.Solve()
        phasors = table.vm_pu * np.exp(1j * np.radians(table.va_deg))
        ours = dict(zip(zip(table.bus.str.lower(), table.phase), phasors))
        errors = [abs(ours.get(node, 0) - v) for node, v in opendss_twin.voltages(engine).items()]
        assert max(errors) < tolerance, f"step {step}"


@pytest.mark.parametrize("kind", [*importer.PARTS, *importer.DEVICES, "RegControl", "CapControl"])
def test_every_property_is_accounted_for_once(kind):
    account = accounting.ACCOUNTS[kind]
    assert sorted(" ".join(vars(account).values()).split()) == sorted(properties(kind).names)
    assert set(account.reported.split()) <= set(accounting.REASON_FOR)


def test_what_is_stated_and_not_used_is_reported(tmp_path):
    extra = "line.trunk.emergamps=500\nload.dairy.vminnorm=0.96\nset normvminpu=0.97"
    report = pdist.load(written(tmp_path, MASTER + extra)).import_report
    unused = report.query("treatment == 'not used'").element.tolist()
    assert unused == ["Line.Trunk", "Load.Dairy", "option normvminpu=0.97"]


@pytest.mark.parametrize("seed", range(12))
def test_random_days(seed, tmp_path):
    assert_same_run(written(tmp_path, "\n".join(RandomFeeder(seed).over_a_day())), 6)


@pytest.mark.parametrize(
    "addition",
    [
        "new isource.i bus1=cross amps=9 angle=-20 daily=day",
        "new indmach012.m bus1=cross kv=11 kw=300 kva=400 daily=day",
        "new generator.g bus1=cross kv=11 kw=300 model=3 vpu=1 maxkvar=2e3 minkvar=-2e3 daily=day",
        "new pvsystem.p bus1=cross kv=11 pmpp=700 kva=500 irradiance=0.1 daily=day",
        "new loadshape.kv npts=4 mult=[6.3 6.4 6.5 6.2] useactual=yes\nvsource.source.daily=kv",
        "load.dairy.daily=day\nnew storage.s bus1=cross kv=11 kwrated=200 kva=200 state=dis",
        "new loadshape.day_q npts=4 mult=[1 0 1 0]\nloadshape.day.qmult=[1 .9 .3 .5]\n"
        "load.dairy.daily=day\nload.cottages.daily=day_q",
    ],
    ids=lambda text: text.split("\n")[-1][:30],
)
def test_days_of_less_common_elements(addition, tmp_path):
    assert_same_run(written(tmp_path, MASTER + DAY + addition), 4, tolerance=2e-6)


@pytest.mark.parametrize("mode", ["yearly", "duty"])
def test_the_scripts_mode_chooses_the_shapes(mode, tmp_path):
    extra = f"""new loadshape.other npts=3 mult=[0.9 0.2 0.4]
        edit load.dairy daily=day {mode}=other status=exempt
        new generator.g bus1=cross kv=11 kw=300 daily=day {mode}=other
        set loadmult=0.8 mode={mode}
        set mode=snapshot"""
    assert_same_run(written(tmp_path, MASTER + DAY + extra), 3, mode)


@pytest.mark.parametrize(
    "addition",
    [
        "new autotrans.a buses=[cross y] conns=[s w] kvs=[11 6.6] kvas=[900 900] xhx=5 %imag=1 "
        "taps=[1.04 0.98] %rs=[0.3 0.5]\nnew load.y bus1=y.1.2 phases=1 conn=delta kv=6.6 kw=300",
        "new autotrans.a windings=3 buses=[cross y z] conns=[s w d] kvs=[11 6.6 3.3] xhx=5 xht=9 "
        "xxt=7 taps=[1.03 1 1]\nnew load.y bus1=y.1 phases=1 kv=3.8 kw=200\n"
        "new load.z bus1=z kv=3.3 kw=150 conn=delta\nnew capacitor.z bus1=z kv=3.3 kvar=30",
        "new autotrans.a phases=1 buses=[cross.2 y.2] conns=[s w] kvs=[6.35 3.81] xhx=4\n"
        "new load.y bus1=y.2 phases=1 kv=3.81 kw=200",
        "new isource.i bus1=cross amps=9 angle=30 sequence=negative",
        "new isource.i bus1=cross.1.3 phases=2 amps=9",
        "new isource.i bus1=cross.1 bus2=cross.2 phases=1 amps=9",
        "new indmach012.m bus1=cross kv=11 kw=-300 kva=400 conn=wye\nset genmult=0.5 loadmult=0.7",
        "new generator.g bus1=hill.3 phases=1 kv=6.35 kw=90 model=3 vpu=1.05 maxkvar=4 minkvar=-4",
        "new growthshape.g npts=3 year=[1 2 4] mult=[1.1 1.2 0.9]\nload.dairy.growth=g\nset year=6",
        "new growthshape.g npts=2 year=[2030 2032] mult=[1.1 1.2]\nload.dairy.growth=g\n"
        "set %growth=0 year=2033",
        "var @kw=150 @name=dairy\nedit load.dairy kw=(@kw 3 *)\n? load.cottages.kw\n~ kvar=@kw",
    ],
    ids=lambda text: text[:45],
)
def test_snapshots(addition, tmp_path):
    master = written(tmp_path, MASTER + addition + BASES)
    net, truth = pdist.load(master), file_in_opendss(master)
    assert distance(pdist.power_flow(net), truth) < 1e-6
    assert distance(pdist.power_flow(net, solver="ipopt"), truth) < 1e-6
    batch = pdist.batch_power_flow(net, load_scale=[1.0])
    assert batch.vm_pu[0] == pytest.approx(pdist.power_flow(net).voltages.vm_pu, abs=1e-7)


@pytest.mark.parametrize("control", ["fuse.f line.tie", "swtcontrol.s line.tie"])
def test_an_opened_line_stays_open_under_a_control(control, tmp_path):
    extra = f"new line.tie bus1=sourcebus bus2=cross\nnew {control}\nopen line.tie 1"
    flows = pdist.power_flow(pdist.load(written(tmp_path, MASTER + extra))).flows
    assert flows.query("name == 'tie'").i_a.max() < 0.1


def test_stated_ratings_are_kept_however_they_come(tmp_path):
    extra = """
        new wiredata.w rac=0.2 gmrac=0.1 diam=0.5 normamps=400
        new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=30
        new linegeometry.h like=g
        new line.wired phases=1 bus1=cross.1 bus2=a.1 geometry=h
        new line.copied like=wired bus2=b.1
        new line.batch1 bus1=cross bus2=c
        batchedit line.batch.* normamps=400
        new xfmrcode.x kvs=[11 0.4] kvas=[100 100] normhkva=110
        new transformer.coded xfmrcode=x buses=[cross d]
        new transformer.plain buses=[cross e] kvs=[11 0.4]
        new reactor.choke bus1=cross bus2=f x=1 normamps=120
        new generator.rated bus1=cross kv=11 kw=400 mva=0.48
        new generator.unrated bus1=cross kv=11 kw=400
    """
    net = pdist.load(written(tmp_path, MASTER + extra + BASES))
    assert net.lines.rating_a.dropna().to_dict() == {"wired": 400, "copied": 400, "batch1": 400}
    assert net.transformers.rating_kva.dropna().to_dict() == {"coded": 110}
    assert net.reactors.rating_a.to_dict() == {"choke": 120}
    assert net.generators.kva.dropna().to_dict() == {"rated": 480}


def test_taps_keep_their_grid_and_their_locks(tmp_path):
    extra = """
        new transformer.free buses=[cross a] kvs=[11 11] xhl=0.1
        ~ wdg=2 mintap=0.92 numtaps=6 tap=1.01
        new transformer.locked like=free buses=[cross b]
        new regcontrol.free transformer=free winding=2 ptratio=53 band=9
        new regcontrol.locked transformer=locked winding=2 maxtapchange=0
        new load.a bus1=a kv=11 kw=300 model=2
    """
    net = pdist.load(written(tmp_path, MASTER + extra + BASES))
    result = pdist.solve(net, "lindist3flow", controls="taps", v_min=0.93)
    assert result.controls.set_index("name").setting.to_dict() == {"free": pytest.approx(0.95)}


def test_all_of_the_sun_is_available_to_an_opf(tmp_path):
    pv = "new pvsystem.p bus1=cross kv=11 pmpp=450 kva=500 kvar=500 %cutin=0 %cutout=0 daily=day"
    net = pdist.load(written(tmp_path, MASTER + DAY + pv))
    assert pdist.power_flow(net).dispatch.p_kw.sum() == pytest.approx(0, abs=1e-6)
    result = pdist.solve(net, objective="curtailment", profiles="case")
    assert result.totals.generation_kw.tolist() == pytest.approx([45, 225, 450, 315], abs=0.01)
