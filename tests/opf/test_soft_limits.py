"""Feeders that already break a limit still get an answer, and only the guilty limits are blamed."""

import numpy as np
import pytest
from helpers import LINEAR, small, solve_by
from scipy.optimize import brentq

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
WAYS = ["ac-d-e", *LINEAR, "taylor", "refine"]


def overloaded():
    """A shed draws 31 A through a drop of 20 A. PV upstream cannot change that."""
    drop = {"r_ohm_per_km": 0.5, "x_ohm_per_km": 0.3, "rating_a": 20}
    net = small().add("lines", name="drop", from_bus="mid", to_bus="shed", phases="b", **drop)
    net = net.add("loads", name="shed", bus="shed", phases="b", p_kw=220)
    net = net.update("lines", ["l1", "l2"], rating_a=400)
    return net.add("generators", name="pv", bus="end", p_max_kw=600, cost_per_kwh=0.5)


@pytest.mark.parametrize("way", WAYS)
def test_a_rating_beyond_help_does_not_steer_the_dispatch(way):
    for objective, kw in (("import", 600), ("cost", 0)):
        result = solve_by(way, overloaded(), objective, soft_limits=True)
        assert result.dispatch.p_kw.sum() == pytest.approx(kw, abs=0.05)
        assert result.check.violations.element.tolist() == ["line drop"]


@pytest.mark.parametrize("way", WAYS)
def test_the_least_violation_comes_before_the_objective(way):
    """The dear generator cannot lift the voltage to its limit, so it runs flat out."""
    net = small().add("generators", name="diesel", bus="end", p_max_kw=100, cost_per_kwh=50)
    result = solve_by(way, net, "cost", v_min=0.995, soft_limits=True)
    assert result.dispatch.p_kw.sum() == pytest.approx(100, abs=0.2)
    assert set(result.check.violations.limit) == {"v_min"}


@pytest.mark.parametrize(("way", "judge"), [("lindist3flow",) * 2, ("refine", "exact AC")])
def test_a_result_says_in_which_model_its_violation_is_least(way, judge):
    result = solve_by(way, overloaded(), soft_limits=True)
    assert any(note.endswith(f"as can be in {judge}") for note in result.summary()["notes"])


@pytest.mark.parametrize("way", ["ac-d-e", "refine"])
def test_a_limit_that_can_be_met_is_met_at_least_cost(way):
    net = overloaded().update("buses", "end", v_min_pu=0.965)

    def room(kw):
        flow = pdist.power_flow(net.update("generators", "pv", p_kw=kw))
        return flow.voltages.query("bus == 'end'").vm_pu.min() - 0.965

    result = solve_by(way, net, "cost", soft_limits=True)
    assert result.dispatch.p_kw.sum() == pytest.approx(brentq(room, 0, 600), abs=0.05)


@pytest.mark.parametrize("way", WAYS)
def test_soft_limits_change_nothing_where_the_limits_can_be_met(way):
    net = small().add("generators", name="pv", bus="end", p_max_kw=9000)
    hard, soft = (solve_by(way, net, v_max=1.03, soft_limits=flag) for flag in (False, True))
    assert soft.objective == pytest.approx(hard.objective, rel=1e-6)


@pytest.mark.parametrize("way", WAYS)
def test_the_error_carries_the_nearest_answer(way):
    with pytest.raises(pdist.Infeasible, match=r"(?s)broken before.*--soft-limits") as caught:
        solve_by(way, overloaded())
    blamed = caught.value.limits
    assert blamed[["element", "broken_before"]].values.tolist() == [["line drop", True]]
    assert caught.value.nearest.dispatch.p_kw.sum() == pytest.approx(600, abs=0.05)


@pytest.mark.parametrize("seed", [1, 4, 10, 24])
def test_refine_blames_the_same_limits_as_ipopt(seed):
    """Thin drops with PV: some ratings must give, and others only bind."""
    random, net = np.random.default_rng(seed), pdist.load("ieee13")
    drop = {"r_ohm_per_km": 0.5, "x_ohm_per_km": 0.3, "rating_a": 30}
    for bus, phase in {"675": "a", "652": "a", "611": "c", "646": "b", "680": "b"}.items():
        home, load_kw, pv_kw = f"home{bus}", random.uniform(20, 200), random.uniform(20, 400)
        net = net.add("lines", name=home, from_bus=bus, to_bus=home, phases=phase, **drop)
        there = {"name": home, "bus": home, "phases": phase}
        net = net.add("loads", **there, p_kw=load_kw)
        net = net.add("generators", **there, p_max_kw=pv_kw, kva=1.1 * pv_kw)
    exact, refined = (
        sorted(solve_by(way, net, "curtailment", soft_limits=True).check.violations.element)
        for way in ("ac-d-e", "refine")
    )
    assert exact
    assert refined == exact


def test_steps_keep_their_numbers_in_the_blame():
    with pytest.raises(pdist.Infeasible) as caught:
        pdist.solve(overloaded(), "phasor", profiles={"load": [0.3, 1, 0.4, 0.9]})
    assert caught.value.limits.step.tolist() == [1, 3]


def test_the_commands_print_the_nearest_answer(command, tmp_path):
    overloaded().save(tmp_path / "case")
    status, printed = command("compare", tmp_path / "case")
    assert status == 1
    assert all(text in printed for text in ("\nlp-d-e ", "line drop", "--soft-limits"))
    assert command("opf", tmp_path / "case", "--soft-limits")[0] == 0


def test_a_transformer_beyond_its_nameplate():
    windings = {"bus1": "end", "kv1": 12.47, "bus2": "low", "kv2": 0.48, "x12_pct": 2}
    net = small().add("transformers", name="pad", kva=300, **windings)
    net = net.add("generators", name="pv", bus="low", p_max_kw=500)
    with pytest.warns(pdist.CaseWarning, match="nameplate kVA: pad at 172%"):
        pdist.solve(net)
    rated = pdist.solve(pdist.transforms.nameplate_ratings(net))
    assert rated.dispatch.p_kw.sum() == pytest.approx(300 * rated.voltages.vm_pu.min(), rel=0.01)
