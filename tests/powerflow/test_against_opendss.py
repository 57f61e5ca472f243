"""The exact power flow against the OpenDSS engine."""

import numpy as np
import pytest
from helpers import (
    FEEDERS,
    MASTER,
    distance,
    file_in_opendss,
    in_opendss,
    needs_feeders,
    phasors,
    written,
)
from random_feeders import RandomFeeder

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore:no path to a source")
MASTERS = (FEEDERS / "masters.txt").read_text().split() if FEEDERS.is_dir() else []
IEEE = {
    "ieee13": "13Bus/IEEE13Nodeckt.dss",
    "ieee34": "34Bus/ieee34Mod1.dss",
    "ieee37": "37Bus/ieee37.dss",
    "ieee123": "123Bus/IEEE123Master.dss",
    "ieee8500": "8500-Node/Master.dss",
    "european-lv": "LVTestCase/Master.dss",
}


@pytest.mark.parametrize("case", [*IEEE, "ieee123-pv", "byeon13", "cheng123"])
def test_bundled_cases_match_their_twins(case):
    net = pdist.load(case)
    assert distance(pdist.power_flow(net), in_opendss(net)) < 1e-6


@pytest.mark.parametrize("case", list(IEEE)[:4])
def test_ipopt_gives_the_same_power_flow(case):
    net = pdist.load(case)
    assert distance(pdist.power_flow(net, solver="ipopt"), in_opendss(net)) < 1e-6


# On seed 6, OpenDSS itself does not settle where a load's law jumps at the edge of its band.
@pytest.mark.filterwarnings("ignore:.*a third of its rating")
@pytest.mark.parametrize("seed", [*range(6), *range(7, 26), 40])
def test_random_feeders_match_and_conserve_power(seed, tmp_path):
    master = written(tmp_path, "\n".join(RandomFeeder(seed).lines))
    net = pdist.load(master)
    result, truth = pdist.power_flow(net), file_in_opendss(master)
    assert distance(result, truth) < 1e-6
    assert distance(pdist.power_flow(net, solver="ipopt"), truth) < 1e-6
    banded = pdist.power_flow(net, opendss_load_band=True)
    assert distance(banded, file_in_opendss(master, keep_band=True)) < 1e-6

    in_branches = result.flows.p_kw.sum()
    assert in_branches > 0
    supplied = result.import_kw + result.dispatch.p_kw.sum()
    assert supplied == pytest.approx(result.loads.p_kw.sum() + in_branches, abs=1e-5)

    net.save(tmp_path / "case")
    assert distance(pdist.power_flow(pdist.load(tmp_path / "case")), phasors(result)) < 1e-12


@pytest.mark.parametrize(
    "addition",
    [
        "load.dairy.model=2\nopen line.trunk 2 1",
        "open load.cottages 1",
        "set year=4 %growth=3",
        "set loadmodel=admittance",
        "new generator.g bus1=cross kv=11 kw=300 kvar=90 model=5\nset genmult=0.5",
        "new capacitor.c bus1=cross bus2=cross.4.4.4 kv=11 kvar=300",
        "new capacitor.c bus1=cross kv=11 cuf=4",
        "new capacitor.c bus1=cross kv=11 numsteps=2 kvar=[100 250] states=[1 0]",
        "new capacitor.c bus1=cross bus2=far kv=2 kvar=900\n"
        "new load.far bus1=far kv=11 kw=200\ncalcv",
        "new capacitor.c bus1=cross kv=11 kvar=300\n"
        "new capcontrol.k capacitor=c element=line.trunk type=voltage ptratio=50 on=100 off=110",
        "new fault.f bus1=hill.3 r=300",
        "new load.star bus1=cross.1.2.3.4 kv=11 kw=90 model=2 rneut=5",
        "vsource.source.sequence=negative",
        "new pvsystem.pv bus1=cross kv=11 kva=900 pmpp=800\n"
        "new xycurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]\n"
        "new invcontrol.i mode=voltvar vvc_curve1=vv varchangetolerance=1e-6 deltaq_factor=0.5",
    ],
    ids=lambda text: text.split("\n")[-1][:40],
)
def test_less_common_elements(addition, tmp_path):
    master = written(tmp_path, MASTER + addition)
    assert distance(pdist.power_flow(pdist.load(master)), file_in_opendss(master)) < 1e-6


@needs_feeders
@pytest.mark.parametrize("name", MASTERS)
def test_public_circuits(name, tmp_path):
    net = pdist.load(FEEDERS / name)
    result, truth = pdist.power_flow(net), file_in_opendss(FEEDERS / name)
    assert distance(result, truth) < 1e-6
    net.save(tmp_path)
    assert np.array_equal(
        pdist.power_flow(pdist.load(tmp_path)).voltages.vm_pu, result.voltages.vm_pu
    )
    for case in (case for case, path in IEEE.items() if name.endswith(path)):
        assert distance(pdist.power_flow(pdist.load(case)), truth) < 1e-6
