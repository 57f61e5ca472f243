"""Profiles and storage."""

import numpy as np
import pandas as pd
import pytest
from helpers import small

import pyomo_dist as pdist

BOTH = ["ac-d-e", "lindist3flow"]
BATTERY = {"p_max_kw": 200, "kwh": 400, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}


def assert_energy_is_conserved(result):
    hours = result.totals.duration_h.to_numpy()
    for name, rows in result.storage.groupby("name"):
        unit, kw = result.network.storage.loc[name], rows.p_kw.to_numpy()
        stored = -np.where(kw < 0, kw * unit.charge_efficiency, kw / unit.discharge_efficiency)
        wanted = unit.soc * unit.kwh + np.cumsum(stored * hours)
        assert rows.energy_kwh.to_numpy() == pytest.approx(wanted, abs=2e-3)
        assert rows.soc.iloc[-1] > unit.soc - 1e-6


def test_each_step_is_a_power_flow(tmp_path):
    (tmp_path / "day.csv").write_text(
        "time;load;farm\n2030-06-01 12:00;0,5;2\n2030-06-01 12:15;1;0\n"
    )
    result = pdist.power_flow(small(), profiles=tmp_path / "day.csv")
    first = (
        small()
        .update("loads", "mill", p_kw=600, q_kvar=250)
        .update("loads", "farm", p_kw=600, q_kvar=200)
    )
    wanted = [pdist.power_flow(net).import_kw for net in (first, small().remove("loads", "farm"))]
    assert result.totals.import_kw.tolist() == pytest.approx(wanted)
    assert result.totals.duration_h.tolist() == [0.25, 0.25]
    assert pdist.power_flow(result.as_network(0)).import_kw == pytest.approx(wanted[0])


def test_arbitrage_by_hand():
    net = small().add("storage", name="battery", bus="sub", soc=0, **BATTERY)
    prices = pd.DataFrame({"price": [0.1, 0.5]}, index=[0, 0.5])
    result = pdist.solve(net, "lindist3flow", "cost", profiles=prices)
    assert result.storage.p_kw.tolist() == pytest.approx([-200, 200 * 0.9 * 0.8])
    assert result.objective == pytest.approx(0.5 * (0.1 * 1700 + 0.5 * (1500 - 144)))
    assert result.prices.groupby("step").per_kwh.mean().tolist() == pytest.approx([0.1, 0.5])


@pytest.mark.parametrize("formulation", BOTH)
def test_storage_does_not_burn_energy_even_when_paid_to(formulation):
    net = small().add("storage", name="battery", bus="end", soc=0.9, **BATTERY)
    result = pdist.solve(net, formulation, "cost", profiles={"price": [-1, -1, -1]})
    assert result.storage.p_kw.abs().max() > 10
    assert_energy_is_conserved(result)


@pytest.mark.parametrize("formulation", BOTH)
def test_a_day_with_batteries(formulation):
    units = [{"name": f"battery{bus}", "bus": bus} for bus in (48, 66, 83)]
    net = pdist.load("ieee123-pv").add("storage", units, p_max_kw=300, kva=300, kwh=1200)
    result = pdist.solve(net, formulation, "cost", profiles=net.profiles)
    assert_energy_is_conserved(result)
    assert result.storage.query("step == 18").p_kw.sum() > 800
    exact = result.exact
    assert exact.voltages.step.nunique() == 24
    lost = exact.flows.groupby("step").p_kw.sum()
    assert np.allclose(
        exact.totals.import_kw + exact.totals.generation_kw, exact.totals.load_kw + lost
    )
    errors = (result.service_voltages.vm_pu - exact.service_voltages.vm_pu).abs()
    assert result.check.max_vm_error_pu == pytest.approx(errors.max(), abs=1e-9)
    assert result.check.holds or formulation != "ac-d-e"


def test_a_power_flow_counts_down_the_charge_and_warns():
    net = small().add("storage", name="b", bus="end", p_kw=19, p_max_kw=50, kwh=100)
    with pytest.warns(pdist.CaseWarning, match="storage b runs past empty"):
        result = pdist.power_flow(net, profiles={"load": [1, 1, 1]})
    assert result.storage.energy_kwh.tolist() == pytest.approx([30, 10, -10])


def test_a_final_charge_out_of_reach_names_its_battery():
    net = small().add("storage", name="b", bus="end", p_max_kw=10, kwh=100, soc_final=1)
    with pytest.raises(pdist.Infeasible, match=r"'b' cannot reach soc_final.* 19 kWh"):
        pdist.solve(net, profiles={"load": [1, 1]})
