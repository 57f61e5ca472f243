"""Controls and inverters of an import, hour by hour against OpenDSS."""

import numpy as np
import opendss_twin
import pytest
from helpers import solve_by, written

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
WIDE = "vminpu=0.5 vmaxpu=1.5"
FEEDER = f"""new circuit.dale basekv=11 bus1=head r1=0.1 x1=0.6 r0=0.2 x0=1
new line.first bus1=head bus2=mid r1=0.25 x1=0.5 r0=0.6 x0=1.5 length=4 units=km
new load.mill bus1=mid kv=11 kw=500 kvar=150 {WIDE}
new load.barn bus1=mid.2 phases=1 kv=6.35 kw=80 {WIDE}
"""
WIND = f"""new transformer.reg buses=[mid top] kvs=[11 11] kvas=[8000 8000] xhl=0.1
new line.second bus1=top bus2=tip r1=0.25 x1=0.5 r0=0.6 x0=1.5 length=3 units=km
new load.hamlet bus1=tip kv=11 kw=900 kvar=300 {WIDE}
new loadshape.wind npts=8 interval=1 mult=[0.31 0 0.29 1 0.6 0.28 0.1 0.9]
new generator.wind bus1=tip kv=11 kw=3000 pf=1 daily=wind {WIDE}
new regcontrol.reg transformer=reg winding=2 ptratio=52.9 vreg=123 band=1.5 ctprim=100
~ revvreg=118 revband=2 """
REVERSING = [
    "reversible=yes",
    "reversible=yes revdelay=5 revthreshold=500",
    "reversible=yes revneutral=yes",
    "cogen=yes",
    "cogen=yes r=2 x=3 revr=1 revx=-2 ptphase=2",
    "cogen=yes revr=3",
    "cogen=yes ldc_z=3 rev_z=1.5 r=9",
    "cogen=yes bus=tip",
]
SUN = f"""new loadshape.sun npts=5 interval=1 mult=[0.9 1 0.7 0.3 0]
new xycurve.var npts=4 xarray=[0.9 0.99 1 1.05] yarray=[1 0 0 -1]
new xycurve.watt npts=3 xarray=[0.9 1.01 1.06] yarray=[1 1 0.3]
new pvsystem.pv bus1=mid kv=11 pmpp=5000 kva=5050 daily=sun {WIDE}
new invcontrol.i vvc_curve1=var voltwatt_curve=watt deltaq_factor=0.1 deltap_factor=0.1
~ voltagechangetolerance=1e-8 varchangetolerance=1e-7 activepchangetolerance=1e-7
set tolerance=1e-10 maxcontroliter=2000
"""
INVERTERS = [
    ("mode=voltvar", ""),
    ("mode=voltvar", "kvarmax=300 kvarmaxabs=500"),
    ("mode=voltvar", "wattpriority=yes"),
    ("mode=voltvar refreactivepower=varmax", "wattpriority=yes"),
    ("mode=voltvar refreactivepower=varmax", ""),
    ("combimode=vv_vw", ""),
    ("combimode=vv_vw refreactivepower=varmax", "wattpriority=yes"),
]


def circuit(folder, elements):
    return written(folder, f"{FEEDER}{elements}\nset voltagebases=[11]\ncalcv\n")


def assert_same_day(master, net, minutes=60, tolerance=1e-6, **options):
    result = pdist.power_flow(net, profiles="case", **options)
    engine = opendss_twin.solved([f'redirect "{master}"', "set maxcontroliter=2000"])
    engine.Text.Command = f"set mode=daily stepsize={minutes}m number=1"
    for step, table in result.voltages.groupby("step"):
        engine.ActiveCircuit.Solution.Solve()
        theirs = opendss_twin.voltages(engine)
        right = np.abs([theirs[node] for node in zip(table.bus, table.phase)])
        assert table.vm_pu.to_numpy() == pytest.approx(right, abs=tolerance), f"step {step}"
    return result


@pytest.mark.parametrize("settings", REVERSING)
def test_reverse_power(settings, tmp_path):
    master = circuit(tmp_path, WIND + settings)
    day = assert_same_day(master, pdist.load(master), local_controls=True)
    assert day.controls.setting.nunique() > 1


def test_reverse_power_settings_are_saved_and_exported(tmp_path):
    master = circuit(tmp_path, WIND + REVERSING[4] + " revthreshold=40 revdelay=30")
    net = pdist.load(master)
    net.save(tmp_path / "case")
    again = pdist.load(pdist.load(tmp_path / "case").to_opendss(tmp_path / "out"))
    assert again.transformers.filter(like="reverse").equals(net.transformers.filter(like="reverse"))


def test_a_reversed_regulator_is_judged_by_its_reverse_band(tmp_path, recwarn):
    net = pdist.load(circuit(tmp_path, WIND + "cogen=yes"))
    pdist.power_flow(net)
    assert not [one for one in recwarn if "their band" in str(one.message)]
    with pytest.warns(pdist.CaseWarning, match="outside their band"):
        pdist.power_flow(net.update("transformers", reverse_set_point_v=125))


@pytest.mark.parametrize(
    ("minutes", "on", "off"), [(60, 7, 24), (60, 21, 3), (20, 0, 2.7), (180, 24, 9)]
)
def test_clocks(minutes, on, off, tmp_path):
    steps = 30 * 60 // minutes
    bank = f"""new loadshape.flat npts={steps} minterval={minutes} mult=[{"1 " * steps}]
        load.mill.daily=flat
        new capacitor.c bus1=mid kv=11 kvar=300 states=[{int(on < 20)}]
        new capcontrol.c capacitor=c element=line.first type=time on={on} off={off}"""
    master = circuit(tmp_path, bank)
    pdist.load(master).save(tmp_path / "case")
    assert_same_day(master, pdist.load(tmp_path / "case"), minutes, local_controls=True)


@pytest.mark.parametrize(("control", "unit"), INVERTERS)
def test_volt_var_shares_the_kva_with_each_hours_sun(control, unit, tmp_path):
    master = circuit(tmp_path, f"{SUN}edit invcontrol.i {control}\nedit pvsystem.pv {unit}")
    assert_same_day(master, pdist.load(master), tolerance=2e-6)


def test_names_with_dots(tmp_path):
    dotted = f"""new loadshape.n51.2_e0.4 npts=3 interval=2 mult=[0.2 1 0.5] interpolation=edge
        new tshape.t.1 npts=4 interval=1 temp=[10 30 50 20]
        new xycurve.p.t npts=2 xarray=[0 100] yarray=[1.1 0.6]
        new pvsystem.roof.1 bus1=mid kv=11 pmpp=400 daily=n51.2_e0.4 tdaily=t.1 p-tcurve=p.t
        new load.shop.2 bus1=mid kv=11 kw=200 daily=n51.2_e0.4 {WIDE}"""
    master = circuit(tmp_path, dotted)
    assert len(assert_same_day(master, pdist.load(master)).totals) == 6


@pytest.mark.parametrize(("control", "unit"), [INVERTERS[i] for i in (1, 3, 4, 5)])
def test_every_exact_method_shares_the_kva_alike(control, unit, tmp_path):
    net = pdist.load(
        circuit(tmp_path, f"{SUN}edit invcontrol.i {control}\nedit pvsystem.pv {unit}")
    )
    day, in_a_model = (pdist.power_flow(net, profiles="case", solver=s) for s in (None, "ipopt"))
    assert in_a_model.voltages.vm_pu.tolist() == pytest.approx(day.voltages.vm_pu, abs=1e-5)
    batch = pdist.batch_power_flow(net, generator_kw=[3000, 5000])
    for kw, vm_pu in zip((3000, 5000), batch.vm_pu):
        single = pdist.power_flow(net.update("generators", p_kw=kw))
        assert vm_pu == pytest.approx(single.voltages.vm_pu, abs=1e-7)
    exact, refined = (
        solve_by(way, net, "curtailment", v_max=1.022) for way in ("ac-d-e", "refine")
    )
    assert exact.objective == pytest.approx(refined.objective, abs=0.5)
