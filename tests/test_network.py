"""Networks built by hand, and their exact power flow against closed forms."""

import pickle

import numpy as np
import pytest
from helpers import OVERHEAD, small

import pyomo_dist as pdist
from pyomo_dist import transforms
from pyomo_dist.circuit.assembly import circuit_of
from pyomo_dist.circuit.feeds import find_feeds


def two_buses(p_kw):
    """1 kV behind 1 ohm, which can deliver at most 250 kW."""
    line = {"name": "l", "from_bus": "a", "to_bus": "b", "phases": "a"}
    return pdist.Network(
        sources=[{"name": "s", "bus": "a", "phases": "a", "kv": 1}],
        lines=[line | {"r_ohm_per_km": 1, "x_ohm_per_km": 0}],
        loads=[{"name": "d", "bus": "b", "phases": "a", "p_kw": p_kw}],
    )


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
