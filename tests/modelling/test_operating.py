"""Tariffs, contracts, flexible loads, volt-watt, wear and shedding, against closed forms."""

from datetime import time
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import MASTER, distance, file_in_opendss, plate, small, solve_by, written

import pyomo_dist as pdist

every_way = pytest.mark.parametrize("way", ["ac-d-e", "lindist3flow", "refine"])
BATTERY = {"name": "battery", "bus": "site", "p_max_kw": 100, "kwh": 200}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}
CAR = {"name": "car", "bus": "site", "phases": "a", "p_max_kw": 7, "kwh": 10}


def near(value):
    return pytest.approx(value, abs=0.02)


def with_chp(**source):
    unit = {"name": "chp", "bus": "site", "p_max_kw": 400, "cost_per_kwh": 0.1}
    return plate(generators=[unit]).update("sources", cost_per_kwh=0.3, **source)


@every_way
def test_export_is_worth_its_own_price_at_each_step(way):
    """Below 0.1 the unit covers the load; above, it runs flat out. The last price tops import's."""
    day = {"hour": [0, 1, 2], "export_price": [0.05, 0.2, 0.4]}
    result = solve_by(way, with_chp(), "cost", profiles=day)
    assert result.totals.import_kw.tolist() == near([0, -300, -300])
    assert result.check.objective == near(10 + (40 - 60) + (40 - 120)) == result.objective


@every_way
def test_a_feed_in_tariff_above_the_price_does_not_pay_for_importing_and_exporting_at_once(way):
    net = plate().update("sources", cost_per_kwh=0.1, export_price_per_kwh=0.5)
    assert solve_by(way, net, "cost").objective == near(10)


@every_way
def test_quadratic_costs_meet_at_one_marginal_price(way):
    net = with_chp().update("generators", cost_per_kw2h=0.002)
    net = net.add("generators", name="diesel", bus="site", p_max_kw=400, cost_per_kw2h=0.005)
    result = solve_by(way, net, "cost")
    assert result.dispatch.groupby("name").p_kw.sum().tolist() == pytest.approx([50, 30], abs=0.2)
    assert result.check.objective == near(0.3 * 20 + 5 + 5 + 4.5)


@every_way
def test_a_demand_charge_is_paid_once_whatever_the_steps_length(way):
    day = {"hour": [0, 0.5, 1], "load": [0.5, 2, 0.5]}
    result = solve_by(way, plate(storage=[BATTERY]), "cost + 8*peak", profiles=day)
    assert result.objective == near(0.1 * 150 + 8 * 100) == result.check.objective


def test_a_window_knows_the_peak_that_is_already_paid_for():
    """After 300 kW, charging at 50 kW in the cheap hour costs no more demand charge."""
    day = {"hour": range(4), "load": [3, 3, 1, 1], "price": [0.1, 0.1, 0.1, 0.3]}
    net = plate(storage=[BATTERY | {"soc": 0, "kwh": 50}])
    result = pdist.solve(net, "lindist3flow", "cost + 9*peak", profiles=day, window_hours=2)
    assert result.totals.import_kw.tolist() == near([300, 300, 150, 50])
    assert result.objective == near(90 + 2700) == result.check.objective


@every_way
@pytest.mark.parametrize(
    "limit, objective, import_kw",
    [({"p_min_kw": -50}, "import", -50), ({"p_min_kw": 0}, "import", 0),
     ({"kva": 80}, "import", -80), ({"p_max_kw": 60}, "-1*import", 60)],
)  # fmt: skip
def test_a_sources_contract_binds_and_has_a_price(way, limit, objective, import_kw):
    result = solve_by(way, with_chp(**limit), objective)
    assert result.import_kw == near(import_kw) and result.check.holds
    slope = result.duals.dual.sum()
    assert slope == pytest.approx(1 if "p_min_kw" in limit else -1, abs=0.01)


@every_way
def test_a_contract_that_cannot_be_kept_is_named(way):
    with pytest.raises(pdist.Infeasible, match="p_max at source grid: 70 kW against 50") as error:
        solve_by(way, with_chp(p_max_kw=50).update("generators", p_max_kw=30))
    assert error.value.nearest.check.violations.excess.tolist() == near([20])


def test_refine_keeps_a_weak_sources_kva_as_ipopt_does():
    net = small().update("sources", r_ohm=0.5, x_ohm=3, kva=1000)
    net = net.add("generators", name="chp", bus="end", kva=900, p_max_kw=900, cost_per_kwh=0.3)
    exact, refined = (solve_by(way, net, "cost") for way in ("ac-d-e", "refine"))
    assert refined.objective == pytest.approx(exact.objective, rel=1e-5) and refined.check.holds
    assert np.hypot(*refined.totals[["import_kw", "import_kvar"]].iloc[0]) == near(1000)


@every_way
def test_a_stay_may_cross_midnight(way):
    price = np.full(8, 0.3)
    price[[0, 3, 7]] = 0.2, 0.01, 0.1
    net = plate(flexible_loads=[CAR | {"kwh": 30, "from_hour": 21, "to_hour": 6}])
    result = solve_by(way, net, "cost", profiles={"hour": range(0, 24, 3), "price": price})
    assert (-result.dispatch.p_kw).tolist() == near([3, 0, 0, 0, 0, 0, 0, 7])
    assert result.totals.load_kw.max() == near(107) and not result.totals.generation_kw.any()


@pytest.mark.parametrize("windows", [{}, {"window_hours": 12, "lookahead_hours": 9}])
def test_each_night_gets_its_energy_by_the_users_clock(windows):
    times = pd.date_range("2026-03-01 12:00", periods=16, freq="3h", tz="Asia/Tokyo")
    days = pd.DataFrame({"price": np.where(times.hour == 3, 0.1, 0.3)}, times)
    net = plate(flexible_loads=[CAR | {"kwh": 15, "from_hour": 18, "to_hour": 6}])
    drawn = -pdist.solve(net, "lindist3flow", "cost", profiles=days, **windows).dispatch.p_kw
    assert drawn.tolist() == near(np.where(times.hour == 3, 5, 0).tolist())


@pytest.mark.parametrize("cell", ["18:30", "6:30 pm", "18:30:00", "18.5", 18.5, time(18, 30)])
def test_a_stay_may_be_given_by_the_clock(cell):
    car = plate(flexible_loads=[CAR | {"from_hour": cell, "to_hour": "24:00"}]).flexible_loads
    assert car.loc["car", ["from_hour", "to_hour"]].tolist() == [18.5, 24]


@pytest.mark.parametrize(
    "cell", ["25:00", "18:75", "18:30 UTC", "1 Feb 2026 18:30", "-1:00", "late"]
)
def test_a_stay_at_no_time_of_day_is_refused(cell):
    with pytest.raises(pdist.InputError, match=r"'car'.*from_hour"):
        plate(flexible_loads=[CAR | {"from_hour": cell}])


def test_a_power_flow_spreads_a_stays_energy_and_a_plan_can_be_replayed():
    net = plate(flexible_loads=[CAR | {"from_hour": 0.5, "to_hour": 3}])
    day = {"hour": range(4), "price": [1, 2, 3, 0]}
    assert (-pdist.power_flow(net, profiles=day).dispatch.p_kw).tolist() == near([2, 4, 4, 0])
    plan = pdist.solve(net, "ac-d-e", "cost", profiles=day)
    assert pdist.power_flow(plan.as_network(1)).import_kw == near(106.5)
    with pytest.warns(pdist.CaseWarning, match="mean of its session: car"):
        assert pdist.solve(net).import_kw == near(104)


@pytest.mark.parametrize(
    "cells, cause", [({"kwh": 30, "to_hour": 3}, "takes 10 kW"), ({"from_hour": 20}, "outside")]
)
def test_a_flexible_load_that_cannot_be_met_is_named(cells, cause):
    with pytest.raises(pdist.Infeasible, match=f"'car'.*{cause}"):
        pdist.solve(plate(flexible_loads=[CAR | cells]), profiles={"load": [1] * 4})


def rooftop(**cells):
    """A pure resistance of 1 ohm, so that u (u - 1) is the output over 230^2 W."""
    line = {
        "from_bus": "box",
        "to_bus": "home",
        "phases": "a",
        "r_ohm_per_km": 1,
        "x_ohm_per_km": 0,
    }
    unit = {"name": "pv", "bus": "home", "phases": "a", "p_kw": 8, "kva": 10, "q_max_kvar": 0}
    return pdist.Network(
        sources=[{"name": "grid", "bus": "box", "phases": "a", "kv": 0.23}],
        lines=[{"name": "drop", **line}],
        generators=[unit | {"volt_watt": "1.05 1 | 1.1 0"} | cells],
    )


ON_THE_CURVE = 10 * (1.1 - max(np.roots([52.9, 200 - 52.9, -220]))) / 0.05


@every_way
@pytest.mark.parametrize("cells", [{}, {"p_max_kw": 8}, {"p_min_kw": 6, "p_max_kw": 8}])
def test_volt_watt_holds_an_opf_where_the_power_flow_settles(way, cells):
    result = solve_by(way, rooftop(**cells), "import")
    linear = 8 * 0.21 / (1.1**2 - 1.06**2 + 16 / 52.9)  # where u^2 = 1 + 2 p / 52.9
    wanted = linear if way == "lindist3flow" else ON_THE_CURVE
    assert result.dispatch.p_kw.item() == pytest.approx(wanted, rel=1e-4)
    assert cells.get("p_max_kw") or result.exact.dispatch.p_kw.item() == pytest.approx(ON_THE_CURVE)
    assert result.check.holds


def test_volt_watt_in_power_flows_and_batches():
    assert pdist.power_flow(rooftop()).dispatch.p_kw.item() == pytest.approx(ON_THE_CURVE)
    batch = pdist.batch_power_flow(rooftop(), generator_kw=[1, 8])
    given = batch.table.losses_kw - batch.table.import_kw
    assert given.tolist() == pytest.approx([1, ON_THE_CURVE])
    with pytest.raises(pdist.Unsupported, match="volt-watt"):
        pdist.batch_power_flow(rooftop(), "lindist3flow", generator_kw=[1])


CURVES = """
new pvsystem.big bus1=cross kv=11 kva=9000 pmpp=6000 kvarmax=3000 kvarmaxabs=2000 vmaxpu=2
new pvsystem.small bus1=hill.3 phases=1 kv=6.35 kva=900 pmpp=600 vmaxpu=2 kvarmax=300 kvarmaxabs=300
new xycurve.watt npts=3 xarray=[1 1.02 1.07] yarray=[1 1 0.5]
new xycurve.var npts=4 xarray=[0.9 0.98 1.01 1.1] yarray=[1 0 0 -1]
new invcontrol.both vvc_curve1=var voltwatt_curve=watt deltap_factor=0.3 deltaq_factor=0.3
~ voltagechangetolerance=1e-9 varchangetolerance=1e-8 activepchangetolerance=1e-8
set tolerance=1e-10
batchedit load..* vmaxpu=2
edit invcontrol.both """


@pytest.mark.parametrize(
    "mode",
    ["mode=voltwatt", "mode=voltwatt voltwattyaxis=kvaratingpu", "mode=voltvar",
     "mode=voltvar refreactivepower=varmax", "combimode=vv_vw refreactivepower=varmax"],
)  # fmt: skip
def test_imported_curves_follow_opendss_to_another_load(mode, tmp_path):
    net = pdist.load(written(tmp_path, MASTER + CURVES + mode))
    lighter = written(tmp_path, MASTER + CURVES + mode + "\nset loadmult=0.3", "lighter.dss")
    truth, result = file_in_opendss(lighter), pdist.power_flow(net.scale(loads=0.3))
    assert distance(result, truth) < 2e-6
    batch = pdist.batch_power_flow(net, load_scale=[0.3])
    assert batch.vm_pu[0] == pytest.approx(result.voltages.vm_pu, abs=1e-7)
    in_a_model = pdist.power_flow(net.scale(loads=0.3), solver="ipopt")
    assert distance(in_a_model, truth) < 1e-5


def regulated():
    """The loads draw less at a lower voltage, so each step wants the lowest tap it can have."""
    tap = {"regulated_winding": 2, "tap_min": 0.96, "tap_max": 1.08, "tap_step": 0.02}
    windings = {"bus1": "grid", "bus2": "sub", "kv1": 12.47, "kv2": 12.47, "x12_pct": 0.1}
    net = small().update("loads", model="impedance")
    net = net.add("transformers", name="reg", kva=5000, **windings, **tap)
    return net.update("sources", bus="grid")


@pytest.mark.parametrize("way", ["lindist3flow", "refine"])
@pytest.mark.parametrize("most", [3, 4, 6])
def test_tap_moves_against_enumeration(way, most):
    net, loads, taps = regulated(), [0.3, 2.5, 0.3], np.arange(-2, 5)
    cost = {}
    for tap, load in product(taps, set(loads)):
        held = net.update("transformers", tap2=1 + 0.02 * tap).scale(loads=load)
        flow = pdist.power_flow(held, "ac-d-e" if way == "refine" else way)
        cost[tap, load] = flow.import_kw if flow.service_voltages.vm_pu.min() >= 0.95 else np.inf
    plans = [plan for plan in product(taps, repeat=3) if abs(np.diff([0, *plan])).sum() <= most]
    best = min(sum(map(cost.get, zip(plan, loads))) for plan in plans)
    options = {
        "controls": "taps",
        "max_tap_moves": most,
        "v_min": 0.95,
        "profiles": {"load": loads},
    }
    result = solve_by(way, net, **options)
    assert result.objective == pytest.approx(best, rel=2e-4)
    assert abs(np.diff([1, *result.controls.setting])).sum() <= 0.02 * most + 1e-9


@pytest.mark.parametrize("way, windows", [("ac-d-e", {}), ("lindist3flow", {"window_hours": 1})])
def test_tap_moves_are_kept_smoothly_and_across_windows(way, windows):
    options = {"controls": "taps", "v_min": 0.9, "profiles": {"load": [0.3, 0.4, 0.3, 0.5]}}
    result = pdist.solve(regulated(), way, max_tap_moves=1, **options, **windows)
    assert result.controls.setting.tolist() == pytest.approx([0.98] * 4, abs=1e-6)
    with pytest.raises(pdist.InputError, match="controls='taps'"):
        pdist.solve(regulated(), max_tap_moves=1)


@every_way
def test_the_cheapest_load_is_shed_and_the_result_says_so(way, tmp_path):
    net = plate().update("sources", p_max_kw=120)
    net = net.add("loads", name="clinic", bus="site", p_kw=80, q_kvar=30, shed_cost_per_kwh=50)
    day = {"hour": [0, 2], "load": [0.5, 2]}
    result = solve_by(way, net, "shedding", controls="loads", profiles=day)
    assert result.shed.to_dict("list") == {
        "step": [1, 1],
        "name": ["site", "clinic"],
        "p_kw": near([200, 40]),
    }
    assert result.check.objective == pytest.approx(2 * (200 + 50 * 40), rel=1e-5)
    assert result.check.holds and "not served: 480" in str(result)
    assert pdist.power_flow(result.as_network(1)).import_kw == near(120)
    result.save(tmp_path)
    pd.testing.assert_frame_equal(pdist.load_result(tmp_path).shed, result.shed, check_dtype=False)


def test_shedding_for_voltage_agrees_between_ipopt_and_refine():
    options = {"objective": "shedding", "controls": "loads", "v_min": 0.97, "ratings": False}
    net = pdist.load("ieee13")
    exact, refined, linear = (
        solve_by(way, net, **options) for way in ("ac-d-e", "refine", "phasor")
    )
    assert refined.objective == pytest.approx(exact.objective, rel=1e-4) and refined.check.holds
    assert 0 < linear.objective < exact.objective and linear.loads.p_kw.min() > -1e-6


def test_a_batch_sheds_by_scenario():
    net = plate().update("sources", p_max_kw=120)
    batch = pdist.batch_solve(net, "lindist3flow", "shedding", controls="loads", load_scale=[1, 2])
    assert batch.table.shed_kw.tolist() == near([0, 80])


def test_the_new_columns_need_format_2_only_when_they_are_used(tmp_path):
    tie = {"name": "tie", "from_bus": "sub", "to_bus": "site", "closed": False}
    plain = plate(switches=[tie], storage=[BATTERY])
    for i, (net, version) in enumerate(
        [
            (plain, 1),
            (plain.update("switches", operable=False), 2),
            (plain.add("flexible_loads", **CAR), 2),
        ]
    ):
        net.save(tmp_path / str(i))
        assert pd.read_csv(tmp_path / str(i) / "case.csv").format_version.item() == version
        again = pdist.load(tmp_path / str(i))
        assert again.switches.equals(net.switches) and again.flexible_loads.equals(
            net.flexible_loads
        )


def test_a_result_says_what_an_objective_with_no_worth_for_generation_holds_back():
    result = pdist.solve(
        with_chp().update("generators", p_min_kw=100),
        "ac-d-e",
        "losses",
        solver_options={"obj_scaling_factor": 1e6},
    )
    assert "generators hold back" in str(result) and "hold back" not in str(pdist.solve(with_chp()))
