"""An error's shares add up to it, and point at the equations that are really wrong."""

import pickle
from dataclasses import replace

import pytest
from helpers import LINEAR, regulated, small, street, two_buses, with_pv

import pyomo_dist as pdist
from pyomo_dist.analysis.explain import READING
from pyomo_dist.modelling.registry import find, known

EVERY_LINEAR = [name for name, one in known().items() if one.linear]


def error_at(result, bus, phase, step):
    ours, exact = result.service_voltages, result.exact.service_voltages
    is_there = (ours.bus == bus) & (ours.phase == phase) & (ours.get("step", 0) == step)
    return (ours.vm_pu - exact.vm_pu)[is_there].item()


def assert_explained(result, **place):
    """The share that is found as the remainder must be next to nothing."""
    causes = result.explain(**place)
    error = error_at(result, **causes.attrs)
    assert causes.vm_pu[causes.equation != READING].sum() == pytest.approx(error, abs=1e-8)
    assert abs(error) > 1e-6 and causes.vm_pu.abs().is_monotonic_decreasing
    return causes


@pytest.mark.parametrize("formulation", EVERY_LINEAR)
def test_every_linear_formulation_is_split(formulation):
    result = pdist.power_flow(small(), formulation)
    causes = result.explain()
    assert abs(causes.vm_pu.sum()) == pytest.approx(result.check.max_vm_error_pu, abs=1e-9)


@pytest.mark.parametrize("formulation", LINEAR)
@pytest.mark.parametrize("make", [regulated, street])
def test_the_equations_account_for_all_of_it(make, formulation):
    assert_explained(pdist.power_flow(make(), formulation))


def test_on_one_line_it_is_the_losses_that_are_left_out():
    """With 1 ohm and 0.1 MW at 1 kV, V^2 is too high by r^2 I^2, where I = P / V."""
    causes = pdist.power_flow(two_buses(100), "lindist3flow").explain()
    exact, linear = (1 + 0.6**0.5) / 2, 0.8**0.5
    assert causes.vm_pu.sum() == pytest.approx((0.1 / exact) ** 2 / (exact + linear))
    assert set(causes.element) <= {"line l", "bus a", "bus b"}


def test_a_plan_is_split_at_any_place_and_step():
    net = with_pv(regulated(), 1, p_max_kw=400, kva=450)
    options = {"profiles": {"load": [0.5, 1.2]}, "controls": ["taps", "capacitors"]}
    result = pdist.solve(net, "lindist3flow", **options)
    place = {"bus": "mid", "phase": "b", "step": 1}
    assert assert_explained(result, **place).attrs == place
    assert abs(assert_explained(result).vm_pu.sum()) == pytest.approx(result.check.max_vm_error_pu)


def test_a_formulation_of_ones_own_is_split():
    own = replace(find("lp-d-e"), name="mine")
    assert_explained(pdist.power_flow(small(), own))


def test_the_comparison_the_report_and_the_map_show_it(tmp_path):
    comparison = pdist.compare(small(), "lindist3flow")
    equation, element, _ = comparison["lindist3flow"].explain().iloc[0]
    assert f"is from {equation} of {element}" in str(comparison)
    comparison.report(tmp_path / "r.html")
    assert "largest causes" in (tmp_path / "r.html").read_text(encoding="utf-8")
    dots = pdist.plots.feeder_map(comparison["lindist3flow"], colour_by="causes").collections
    drawn = next(one.get_array() for one in dots if one.get_array() is not None)
    assert drawn.sum() == pytest.approx(comparison["lindist3flow"].explain().vm_pu.sum())


def test_what_cannot_be_split_says_why(tmp_path):
    linear = pdist.power_flow(small(), "phasor")
    linear.save(tmp_path / "saved")
    for result, place, reason in [
        (pdist.power_flow(small()), {}, "exact"),
        (pdist.solve(small(), "phasor", refine=True), {}, "exact"),
        (pdist.load_result(tmp_path / "saved"), {}, "solve again"),
        (pickle.loads(pickle.dumps(linear)), {}, "no linear model"),
        (linear, {"bus": "ned"}, "ned"),
        (linear, {"step": 1}, "step"),
    ]:
        with pytest.raises(pdist.InputError, match=reason):
            result.explain(**place)
