"""Linear answers repaired until they hold in exact AC."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import distance, in_opendss, regulated, small, with_pv

import pyomo_dist as pdist
from pyomo_dist.opf.sqp import sl1qp


def sunny(case):
    if case == "ieee123-pv":
        return pdist.load(case), 1.05
    every, kw, v_max = {
        "ieee13": (2, 1200, 1.06),
        "ieee37": (3, 700, 1.05),
        "ieee123": (4, 400, 1.05),
    }[case]
    return with_pv(pdist.load(case), every, p_kw=kw, p_max_kw=kw, kva=1.02 * kw), v_max


@pytest.mark.parametrize("case", ["ieee13", "ieee37", "ieee123", "ieee123-pv"])
def test_refined_curtailment_holds_in_opendss_and_matches_ipopt(case):
    net, v_max = sunny(case)
    result = pdist.solve(net, "lindist3flow", "curtailment", v_max=v_max, refine=True)
    optimum = pdist.solve(net, "ac-d-e", "curtailment", v_max=v_max).objective
    assert optimum > 10
    assert result.objective == pytest.approx(optimum, rel=1e-3)
    assert result.check.holds
    assert result.service_voltages.vm_pu.max() == pytest.approx(v_max, abs=1e-5)
    assert distance(result, in_opendss(result.as_network())) < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "losses"},
        {"objective": "hosting-capacity", "v_max": 1.03},
        {"objective": "cost", "unbalance_max_pct": 0.4},
        {"objective": lambda m: sum(m.p_source.values()), "v_max": 1.01},
        {
            "objective": "cost",
            "extend": lambda m: m.add_component(
                "cap", pyo.Constraint(expr=sum(m.p_source.values()) <= 1)
            ),
        },
        {"objective": "cost", "profiles": {"load": [0.3, 1.6], "price": [0.1, 0.6]}, "v_min": 0.96},
    ],
    ids=["losses", "hosting", "unbalance", "own objective", "own constraint", "storage"],
)
def test_other_problems_reach_ipopts_optimum(options):
    net = small().add(
        "generators",
        name="g",
        bus="end",
        p_max_kw=2500,
        kva=2600,
        cost_per_kwh=1,
        equal_phases=False,
    )
    net = net.add("storage", name="s", bus="mid", p_max_kw=200, kwh=500).update(
        "lines", "l2", rating_a=100
    )
    result = pdist.solve(net, "phasor", refine=True, **options)
    assert result.check.holds
    assert result.objective == pytest.approx(pdist.solve(net, **options).objective, rel=1e-3)


def test_whole_taps_stay_whole():
    result = pdist.solve(
        regulated(), "lindist3flow", v_min=0.9745, controls="taps,capacitors", refine=True
    )
    tap, steps = result.controls.setting
    assert result.check.holds
    assert np.array([(tap - 1) / 0.0125, steps]) == pytest.approx(
        np.round([(tap - 1) / 0.0125, steps])
    )


def test_exact_ac_overturns_a_linear_verdict():
    linear, exact = (
        pdist.power_flow(small(), name).voltages.vm_pu.min() for name in ("lindist3flow", "ac-d-e")
    )
    between = (linear + exact) / 2
    assert not pdist.solve(small(), "lindist3flow", v_min=between).check.holds
    with pytest.raises(pdist.Infeasible, match="in exact AC"):
        pdist.solve(small(), "lindist3flow", v_min=between, refine=True)


def test_it_says_when_it_did_not_get_there(monkeypatch):
    monkeypatch.setattr(sl1qp, "MOST_ROUNDS", 1)
    net, v_max = sunny("ieee123")
    with pytest.raises(pdist.NotConverged, match="did not settle in 1 rounds"):
        pdist.solve(net, "lindist3flow", "curtailment", v_max=v_max, refine=True)
