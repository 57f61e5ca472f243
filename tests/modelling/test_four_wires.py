"""Limits where the customer is, and linear models on networks with neutrals."""

import numpy as np
import pytest
from helpers import LINEAR, OVERHEAD, phasors, small, solve_by, street

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")


def to_neutral(result, bus, phase):
    voltages = phasors(result)
    return abs(voltages[bus, phase] - voltages[bus, "n"])


@pytest.mark.parametrize("way", ["ac-d-e", "refine"])
def test_the_limit_binds_between_phase_and_neutral(way):
    result = solve_by(way, street(), "curtailment", v_min=0.5, v_max=1.06)
    assert to_neutral(result, "far", "a") == pytest.approx(1.06, abs=2e-6)
    assert result.voltages.vm_pu.max() < 1.05


def test_checks_and_batches_see_the_same_voltage():
    net = street().update("generators", "roof", p_kw=15)
    result = pdist.power_flow(net)
    highest = to_neutral(result, "far", "a")
    assert result.voltages.vm_pu.max() < 1.1 < highest
    assert result.check.violations.query("limit == 'v_max'").value.max() == pytest.approx(highest)
    assert pdist.batch_power_flow(net, load_scale=[1]).table.max_vm_pu[0] == pytest.approx(highest)


@pytest.mark.parametrize("formulation", LINEAR)
def test_a_linear_model_reduces_the_neutral_and_says_so(formulation):
    with pytest.warns(pdist.CaseWarning, match="neutral"):
        errors = [
            pdist.power_flow(street().scale(loads=scale), formulation).check.max_vm_error_pu
            for scale in (1, 0.1)
        ]
    assert errors[0] < 0.01
    assert errors[1] < errors[0] / 50  # of second order, so the reduction itself adds none


@pytest.mark.parametrize("way", ["ac-d-e", "refine", *LINEAR])
def test_the_neutrals_own_limits(way):
    close = 1e-4 if way in ("ac-d-e", "refine") else 0.15
    result = solve_by(way, street(), "curtailment", v_min=0.5, v_max=1.3, vn_max=0.05).exact
    assert abs(phasors(result)["far", "n"]) == pytest.approx(0.05, rel=close)
    net = street().update("lines", "second", conductor_ratings_a="200 200 200 50")
    flows = solve_by(way, net, "curtailment", v_min=0.5, v_max=1.3).exact.flows
    assert flows.query("name == 'second' & phase == 'n'").i_a.max() == pytest.approx(50, rel=close)


def test_an_earthing_reactor_and_a_spare_conductor_blank_no_row():
    windings = {"bus1": "end", "kv1": 12.47, "connection1": "delta", "bus2": "low", "kv2": 4.16}
    net = small().add("transformers", name="t", kva=900, x12_pct=5, neutral2="n", **windings)
    net = net.add("reactors", name="earth", from_bus="low", phases="n", x_ohm=0.4)
    net = net.add("lines", name="l3", from_bus="low", to_bus="tail", **OVERHEAD)
    net = net.add("loads", name="barn", bus="tail", phases="b", p_kw=80)
    table = pdist.compare(net).table
    assert set(table.index) == {"ac-d-e", *LINEAR}
    assert np.all(table.max_vm_error_pu[["lp-d-e", "phasor"]] < 0.005)
    assert table.max_vm_error_pu["lindist3flow"] < 0.02  # which has no angles for the delta


def test_refine_takes_a_loop_in_a_radial_formulation():
    net = small().add("lines", name="tie", from_bus="sub", to_bus="end", length_km=6, **OVERHEAD)
    net = net.add("generators", name="pv", bus="end", p_max_kw=20000)
    refined, exact = (solve_by(way, net, v_max=1.03) for way in ("refine", "ac-d-e"))
    assert refined.objective == pytest.approx(exact.objective, rel=1e-4)
