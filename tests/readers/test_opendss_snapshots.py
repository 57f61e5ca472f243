"""Fuses, bases and balanced units of an import, and banks and limits of an export."""

from math import inf

import opendss_twin
import pytest
from helpers import MASTER, distance, file_in_opendss, small, written

import pyomo_dist as pdist


def test_a_fuses_action_opens_or_closes_its_line(tmp_path):
    fused = "".join(
        f"new line.{action}{i} phases={i} bus1=cross bus2={action}{i}\n"
        f"new fuse.{action}{i} monitoredobj=line.{action}{i} ratedcurrent=90 action={action}\n"
        for action in ("close", "open")
        for i in (1, 2, 3)
    )
    voltages = pdist.power_flow(pdist.load(written(tmp_path, MASTER + fused + "calcv"))).voltages
    live = voltages.query("vm_pu > 0.9").bus.value_counts().filter(regex="^(open|close)")
    assert live.to_dict() == {"close1": 1, "close2": 2, "close3": 3}


def test_bases_come_from_the_ratings_if_the_script_lists_none(tmp_path):
    text = MASTER.replace("Set voltagebases=[11]", "").replace("CalcVoltageBases", "")
    text += """new transformer.a buses=[cross works] kvs=[11 0.415] taps=[1 1.05]
        new transformer.b phases=1 buses=[cross.1.2 shed.1] kvs=[11 0.23]
        new transformer.c buses=[cross yard] kvs=[11 0.482]
        calcv
        setkvbase bus=hill kvll=10"""
    bases = {"sourcebus": 11, "cross": 11, "hill": 10, "works": 0.415, "shed": 0.23 * 3**0.5}
    kv = pdist.load(written(tmp_path, text)).buses.kv.to_dict()
    assert kv == pytest.approx(bases | {"yard": 0.48})


def test_balanced_currents_are_taken_as_equal_powers_with_a_warning(tmp_path):
    unit = "new pvsystem.p bus1=cross kv=11 kva=400 pmpp=400 balanced=yes"
    plain = written(tmp_path, f"{MASTER}{unit} balanced=no", "plain.dss")
    with pytest.warns(pdist.CaseWarning, match=r"balanced=yes .* up to 1\.8 kVA .*PVSystem.p"):
        net = pdist.load(written(tmp_path, MASTER + unit))
    assert distance(pdist.power_flow(net), file_in_opendss(plain)) < 1e-6


@pytest.mark.parametrize("phases", ["abc", "bc"])
@pytest.mark.parametrize("steps_on", [0, 2, 3])
def test_a_stepped_delta_bank_is_exported_with_its_kvar(phases, steps_on, tmp_path):
    bank = {"connection": "delta", "phases": phases, "steps": 3, "steps_on": steps_on}
    net = small().add("capacitors", name="bank", bus="end", q_kvar=600, **bank)
    engine = opendss_twin.solved([f'redirect "{net.to_opendss(tmp_path)}"'])
    assert distance(pdist.power_flow(net), opendss_twin.voltages(engine)) < 1e-6


def test_lifted_limits_are_left_out_of_an_export_and_others_reported(tmp_path):
    net = small().update("lines", "l1", rating_a=inf, conductor_ratings_kva="900 inf 900")
    net = net.update("lines", "l2", conductor_ratings_a="inf inf inf")
    net = net.update("sources", q_max_kvar=900, p_max_kw=inf)
    net = net.add("generators", name="g", bus="end", p_kw=50, kva=inf, q_max_kvar=inf)
    net = net.add("storage", name="s", bus="end", p_max_kw=inf, kva=40, kwh=80)
    master = net.to_opendss(tmp_path)
    engine = opendss_twin.solved([f'redirect "{master}"'])
    assert distance(pdist.power_flow(net), opendss_twin.voltages(engine)) < 1e-6
    assert "inf" not in master.read_text()
    report = (tmp_path / "export_report.csv").read_text()
    assert "its conductor_ratings_kva" in report
    assert "its q_max_kvar" in report
    assert "its p_max_kw" not in report
