"""The studies against the figures of Byeon, Inaolaji and Sankur, and on a user's own feeder."""

import json

import numpy as np
import pytest
from helpers import OVERHEAD, small

import pyomo_dist as pdist
from pyomo_dist.papers.catalogue import STUDIES

OWN_FEEDER_ONLY = ("sankur-monte-carlo", "cheng-delta")
TESTED_IN_FULL = ("byeon-tables", "inaolaji-profiles", "sankur-monte-carlo", "sankur-switching")


def test_byeons_tables_iii_v_and_vi():
    tables = pdist.study("byeon-tables").tables
    objectives = tables["objectives"].set_index(["formulation", "case"])
    gaps = abs(objectives.paper - objectives.ours)
    assert (gaps["cone-d-e"].to_numpy() < [0.1, 0.1, 0.7]).all()
    assert objectives.ours["sdp-d"].tolist() == pytest.approx(
        objectives.ours["ac-d"].tolist(), abs=0.1
    )
    errors = tables["errors"].query("formulation != 'sdp-d'")
    assert len(errors) == 9
    for measure, tolerance in {"dw": 0.03, "dp": 0.01, "dq": 0.05}.items():
        assert abs(errors[f"{measure}: paper"] - errors[f"{measure}: ours"]).max() <= tolerance


def test_relaxations_bound_the_optimum():
    net = small().add("generators", name="g", bus="end", p_max_kw=600, kva=700)
    comparison = pdist.compare(net.update("loads", "mill", connection="wye"), ["sdp-d", "cone-d-e"])
    optimum = comparison["ac-d-e"].objective
    assert comparison.bound == pytest.approx(optimum, abs=0.01)
    assert comparison["sdp-d"].rank_ratio < 1e-5
    assert "of the global optimum" in str(comparison)

    varying = pdist.load("byeon13")
    assert pdist.solve(varying, "cone-d-e").bound < pdist.solve(varying).objective
    assert pdist.solve(varying, "cone-d-e", as_published=True).bound is None
    assert pdist.solve(varying, "sdp-d").bound is None  # it has changed the loads


@pytest.mark.parametrize(
    ("formulation", "kw"), [("ac-d", 2522.060), ("ac-w-e", 2486.081), ("lp-d", 2457.0)]
)
def test_simplified_models_match_an_independent_sweep(formulation, kw):
    result = pdist.solve(pdist.load("byeon37"), formulation)
    assert result.objective == pytest.approx(kw, abs=0.01)
    assert result.check.import_kw == pytest.approx(2478.05, abs=0.01)


def test_inaolajis_rmse():
    table = pdist.study("inaolaji-profiles", quick=True).tables["rmse"]
    ours = table.query("model == 'lindist3flow' & load == 'full'").set_index("split").ours
    assert (round(ours["unbalanced"], 3), round(ours["balanced"], 4)) == (0.024, 0.0017)


def test_inaolajis_rankings_hold_at_every_loading():
    rankings = pdist.study("inaolaji-loading").tables["rankings"]
    assert len(rankings) == 8
    assert (rankings["holds at"] == 21).all()


@pytest.mark.parametrize("case", ["inaolaji123", "ieee13"])
def test_distflow_is_ac1pf(case):
    branch, nodal = (pdist.power_flow(pdist.load(case), f).voltages for f in ("distflow", "ac1pf"))
    assert branch.vm_pu.to_numpy() == pytest.approx(nodal.vm_pu.to_numpy(), abs=1e-7)
    assert branch.va_deg.to_numpy() == pytest.approx(nodal.va_deg.to_numpy(), abs=1e-5)


def test_the_decoupled_linear_models_by_hand():
    net = small().remove("loads", "mill").update("sources", None, vm_pu=1.04)
    drop = 9 * (0.30 + 0.62j) * (0.3 - 0.1j) / (12.47**2 / 3)
    by_hand = {
        "lindistflow": (1.04**2 - 2 * drop.real) ** 0.5,
        "lindistsimp": 1.04 - drop.real / 1.04,
        "lindistrc": abs(1.04 - drop / 1.04),
    }
    for formulation, vm in by_hand.items():
        end = pdist.power_flow(net, formulation).voltages.query("bus == 'end'").vm_pu
        assert end.tolist() == pytest.approx([vm, 1.04, 1.04], abs=1e-9)


@pytest.mark.parametrize(
    "formulation", ["ac1pf", "distflow", "lindistflow", "lindistsimp", "lindistrc", "lossy"]
)
def test_each_model_keeps_its_own_voltage_at_the_limit(formulation):
    net = small().add("generators", name="pv", bus="end", p_max_kw=9000)
    result = pdist.solve(net, formulation, "curtailment", v_max=1.03)
    assert result.voltages.vm_pu.max() == pytest.approx(1.03, abs=1e-6)
    assert result.objective > 1000


def test_sankurs_monte_carlo_medians():
    tables = pdist.study("sankur-monte-carlo").tables
    assert len(tables["samples"]) == 22_500
    assert tables["errors"]["median: ours"].tolist() == pytest.approx([0.00143, 0.07, 0.0135], 0.1)


@pytest.mark.parametrize("name", [name for name in STUDIES if name not in TESTED_IN_FULL])
def test_each_study_writes_its_tables_and_figures(name, command, tmp_path):
    status, printed = command("study", name, "--quick", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (status, summary["study"] in printed) == (0, True)
    files = [f"{n}.csv" for n in summary["tables"]] + [f"{n}.png" for n in summary["figures"]]
    assert summary["figures"]
    assert all((tmp_path / file).stat().st_size for file in files)


@pytest.mark.parametrize("name", [name for name in STUDIES if name not in OWN_FEEDER_ONLY])
def test_studies_take_a_users_feeder(name):
    net = small().add("lines", name="l3", from_bus="sub", to_bus="far", length_km=3, **OVERHEAD)
    net = net.add("switches", name="tie", from_bus="far", to_bus="end", closed=False, r_ohm=1)
    net = net.add("generators", name="pv", bus="end", p_kw=300, p_max_kw=300, kva=600)
    report = pdist.study(name, net, quick=True)
    table = next(iter(report.tables.values()))
    assert np.isfinite(table.select_dtypes("number").iloc[0]).any()
    assert not table.filter(like="paper").select_dtypes("number").size
