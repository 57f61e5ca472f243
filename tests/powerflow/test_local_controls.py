"""Regulators and capacitors that act by themselves, against OpenDSS's controls."""

import numpy as np
import opendss_twin
import pytest
from helpers import MASTER, solve_by, written

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
LEVELS = [1, 0.3, 0.1, 1.6, 2.4, 0.8]
REGULATOR = """
    new transformer.reg buses=[cross top] kvs=[11 11] kvas=[5000 5000] xhl=0.1
    new line.far bus1=top bus2=far r1=0.3 x1=0.4 r0=0.6 x0=1.2 length=5 units=km
    new load.far bus1=far kv=11 kw=900 kvar=400
    new load.odd bus1=far.2 phases=1 kv=6.35 kw=200
    new regcontrol.reg transformer=reg winding=2 ptratio=52.9 vreg=121 band=1.5"""
BANK = """
    new capacitor.c bus1=cross kv=11 kvar=300 states=[0]
    new capcontrol.c capacitor=c element=line.trunk"""
CONTROLS = {
    "plain": REGULATOR,
    "compensated": f"{REGULATOR} ctprim=100 r=3 x=4 ptphase=2",
    "remote": f"{REGULATOR} bus=far ptphase=min",
    "voltage": f"{BANK} terminal=2 type=voltage ptratio=52.9 on=120.5 off=121.1",
    "kvar": f"{BANK} type=kvar on=250 off=-120",
    "current": f"{BANK} type=current ctratio=10 on=5 off=3 ctphase=3",
    "power factor": f"{BANK} type=pf on=0.97 off=-0.95",
    "override": f"{BANK} terminal=2 "
    "type=kvar on=9e3 off=-9e3 volt=y ptratio=52.9 vmin=120.5 vmax=121.1",
    "steps": BANK.replace("states=[0]", "numsteps=3 states=[0 0 0]") + " type=kvar on=90 off=-40",
}


def circuit(folder, control):
    return written(folder, f"{MASTER}{control}\nbatchedit load..* vminpu=0.5 vmaxpu=1.5\ncalcv")


@pytest.mark.parametrize("control", CONTROLS)
def test_controls_move_as_in_opendss(control, tmp_path):
    master = circuit(tmp_path, CONTROLS[control])
    result = pdist.power_flow(pdist.load(master), profiles={"load": LEVELS}, local_controls=True)
    engine, theirs = opendss_twin.solved([f'redirect "{master}"', "set maxcontroliter=100"]), []
    for level in LEVELS:
        engine.Text.Command = f"solve loadmult={level}"
        engine.Text.Command = (
            "? transformer.reg.tap" if "reg" in CONTROLS[control] else "? capacitor.c.states"
        )
        theirs.append(sum(map(float, engine.Text.Result.strip("[] ").replace(",", " ").split())))
    assert len(set(theirs)) > 1
    assert result.controls.setting.tolist() == pytest.approx(theirs)


def test_a_clock_switches_a_bank(tmp_path):
    net = pdist.load(circuit(tmp_path, f"{BANK} type=time on=22 off=6"))
    day = {"time": ["20:00", "22:00", "00:00", "02:00", "04:00", "06:00"], "load": [1] * 6}
    settings = pdist.power_flow(net, profiles=day, local_controls=True).controls.setting
    assert settings.tolist() == [0, 1, 1, 1, 1, 0]


def test_hunting_is_named(tmp_path):
    net = pdist.load(circuit(tmp_path, CONTROLS["kvar"])).update(
        "capacitors", on_setting=50, off_setting=40
    )
    with pytest.raises(pdist.NotConverged, match="capacitor 'c' hunt"):
        pdist.power_flow(net, local_controls=True)


def test_held_regulators_are_warned_of_only_outside_their_band(recwarn):
    pdist.power_flow(pdist.load("ieee123"))
    assert not [one for one in recwarn if "their band" in str(one.message)]
    with pytest.warns(pdist.CaseWarning, match="outside their band: reg1a"):
        pdist.power_flow(pdist.load("ieee123").scale(loads=0.3))


def test_batches_and_linear_models_let_them_act():
    net, light = pdist.load("ieee13"), pdist.load("ieee13").scale(loads=0.3)
    single = pdist.power_flow(light, local_controls=True)
    batch = pdist.batch_power_flow(net, load_scale=[1, 0.3], local_controls=True)
    assert batch.vm_pu[1] == pytest.approx(single.voltages.vm_pu, abs=1e-8)
    linear = pdist.power_flow(light, "lindist3flow", local_controls=True)
    assert linear.exact.voltages.vm_pu.tolist() == pytest.approx(single.voltages.vm_pu, abs=1e-8)
    assert linear.check.max_vm_error_pu < 0.003


@pytest.mark.parametrize("way", ["ac-d-e", "lindist3flow", "refine"])
def test_a_dispatch_is_checked_with_them_acting(way, tmp_path):
    net = pdist.load(circuit(tmp_path, CONTROLS["compensated"]))
    net = net.add("generators", name="pv", bus="far", p_max_kw=7000)
    result = solve_by(way, net, "curtailment", v_max=1.05, local_controls=True)
    dispatched = net.update("generators", "pv", p_kw=result.dispatch.p_kw.sum())
    replay = pdist.power_flow(dispatched, local_controls=True)
    assert np.allclose(result.exact.voltages.vm_pu, replay.voltages.vm_pu, atol=1e-7)
    assert result.check.holds
    assert result.objective < (500 if way == "lindist3flow" else 1e-3)  # none fits the held tap


def test_a_case_without_controls_says_so():
    with pytest.raises(pdist.InputError, match="set_point_v"):
        pdist.power_flow(pdist.load("sankur13"), local_controls=True)


def test_the_first_house_is_protected(tmp_path):
    net = pdist.load(circuit(tmp_path, f"{REGULATOR} ctprim=100 r=6 x=6 vlimit=125"))
    result = pdist.power_flow(net.scale(loads=2), local_controls=True)
    top = result.voltages.query("bus == 'top'").vm_pu.iloc[0] * 6351 / 52.9
    assert top == pytest.approx(125, abs=0.75 / 2)
