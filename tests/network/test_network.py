"""Networks built by hand, and their exact power flow against closed forms."""

import pickle

import numpy as np
import pytest
from helpers import OVERHEAD, small, two_buses

import pyomo_dist as pdist
from pyomo_dist import transforms
from pyomo_dist.circuit.assembly import circuit_of
from pyomo_dist.circuit.feeds import find_feeds


@pytest.mark.parametrize("p_kw", [-300, 100, 249, 249.99])
def test_two_buses_up_to_the_nose(p_kw):
    vm = pdist.power_flow(two_buses(p_kw)).voltages.vm_pu.iloc[-1]
    assert vm == pytest.approx((1 + np.sqrt(1 - p_kw / 250)) / 2, abs=1e-8)


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_past_the_nose_there_is_no_result(solver):
    with pytest.raises(pdist.NotConverged, match="collapse"):
        pdist.power_flow(two_buses(260), solver=solver)


def test_a_linear_answer_past_the_nose_says_so():
    with pytest.warns(pdist.CaseWarning, match="does not hold in exact AC"):
        result = pdist.power_flow(two_buses(300), "lindist3flow")
    assert not result.check.converged
    assert not result.check.holds


def test_flows_have_both_ends_with_amperes():
    flows = pdist.power_flow(two_buses(160)).flows
    assert flows[["p_kw", "i_a"]].to_numpy() == pytest.approx(np.array([[200, 200], [-160, 200]]))


def test_solving_and_transforming_leave_the_network_alone():
    net = small()
    before = net.loads.copy()
    result = pdist.solve(net, "phasor")
    net.scale(loads=2).update("loads", "farm", p_kw=1).remove("loads", "mill")
    assert net.loads.equals(before)
    net.loads.loc["farm", "p_kw"] = 400
    assert result.network.loads.equals(before)
    assert pdist.power_flow(net).loads.p_kw.sum() == pytest.approx(1600)


def test_results_survive_pickling():
    result = pickle.loads(pickle.dumps(pdist.solve(small(), "phasor")))
    assert result.voltages.equals(pdist.solve(small(), "phasor").voltages)


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ("loads", {"bus": "ends", "p_kw": 1}, "unknown bus 'ends'; did you mean 'end'"),
        ("loads", {"bus": "end", "pkw": 1}, "did you mean 'p_kw'"),
        ("loads", {"bus": "end", "p_kw": 1, "model": "zip"}, "goes with model 'zip'"),
        ("loads", {"bus": "end", "p_kw": 1, "phases": "a", "connection": "delta"}, "two or more"),
        ("generators", {"bus": "end", "p_min_kw": 5, "p_max_kw": 1}, "is above p_max_kw"),
        ("lines", {"from_bus": "end", "to_bus": "x", "phases": "ab", **OVERHEAD}, "2 conductors"),
        ("lodes", {}, "did you mean 'loads'"),
    ],
)
def test_mistakes_are_named(table, values, message):
    with pytest.raises(pdist.InputError, match=message):
        small().add(table, name="new", **values)


def test_an_island_is_left_out_with_a_warning():
    net = small().add("switches", name="s", from_bus="end", to_bus="isle", closed=False)
    with pytest.warns(pdist.CaseWarning, match="left out: load lost"):
        result = pdist.power_flow(net.add("loads", name="lost", bus="isle", p_kw=50))
    assert "isle" not in set(result.voltages.bus)


def test_a_chain_of_50000_buses():
    count = 50_000
    line = {"phases": "a", "r_ohm_per_km": 1 / count, "x_ohm_per_km": 0}
    net = two_buses(0).add(
        "lines", [{"name": i, "from_bus": i or "a", "to_bus": i + 1} for i in range(count)], **line
    )
    net = net.add("loads", name="far", bus=count, phases="a", p_kw=160)
    assert pdist.power_flow(net).voltages.vm_pu.min() == pytest.approx(0.8)
    assert len(transforms.without_buses(net, [count]).buses) == count + 1
    assert len(transforms.merge_switches(net).buses) == count + 2
    assert find_feeds(circuit_of(net)).mesh is None


def test_a_high_leg_delta_is_judged_line_to_line():
    bank = {"kva": 50, "bus1": "end", "kv1": 7.2, "bus2": "shop", "x12_pct": 2}
    centre = {"bus3": "shop", "kv3": 0.12, "phases3": "g", "neutral3": "b", "x13_pct": 2}
    net = small().add("buses", name="shop", kv=0.24)
    net = net.add(
        "transformers", [centre | bank], name="light", phases1="a", kv2=0.12, x23_pct=1.4
    ).add("transformers", [bank], name="power", phases1="b", kv2=0.24, neutral2="c")
    result = pdist.power_flow(net.scale(loads=0))
    assert result.voltages.query("bus == 'shop'").vm_pu.max() == pytest.approx(1.5, abs=1e-3)
    assert result.service_voltages.vm_pu.tolist() == pytest.approx([1] * 12, abs=1e-3)


def test_a_rating_in_the_wrong_unit_is_pointed_out():
    with pytest.warns(pdist.CaseWarning, match="check its unit: load mill"):
        pdist.power_flow(small().update("loads", "mill", kv=0.48))
    with pytest.raises(pdist.InputError, match="column kv: must be at most 1500"):
        small().update("sources", None, kv=12470)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda net: pdist.solve(net, controls=True), "controls must name some of taps"),
        (lambda net: pdist.solve(net, objective=lambda m: None), "returned None"),
        (lambda net: pdist.solve(net, extend=3), "extend must be a function"),
        (lambda net: pdist.solve(net, ratings="no"), "True or False"),
        (lambda net: pdist.solve("ieee13"), "expected a Network, not str"),
        (lambda net: net.scale(loads=[1, 2]), "must be one number"),
        (lambda net: pdist.online.simulate(net), "synthetic_day"),
        (lambda net: pdist.plots.voltage_profile(net), "expected a Result"),
        (lambda net: pdist.batch_solve(net, load_scale=[1], vmin=1), "did you mean 'v_min'"),
    ],
)
def test_arguments_of_the_wrong_kind_are_named(mistake, message):
    with pytest.raises(pdist.InputError, match=message):
        mistake(small())
