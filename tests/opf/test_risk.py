"""Plans with a stated risk, held to fresh scenarios in a batch of exact power flows."""

import numpy as np
import pandas as pd
import pytest
from helpers import small, solve_by
from scipy.stats import binomtest

import pyomo_dist as pdist
from pyomo_dist.results.risk import Risk

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")


def feeder():
    net = small().add("generators", name="pv", bus="end", p_max_kw=6000)
    return net.update("buses", v_min_pu=0.9, v_max_pu=1.03)


def draws(seed, *shape):
    return np.random.default_rng(seed).normal(1, 0.15, shape)


def share_broken(net, **scenarios):
    return (pdist.batch_power_flow(net, **scenarios).table.violations > 0).mean()


@pytest.mark.parametrize("way", ["ac-d-e", "lindist3flow", "lindistflow", "refine"])
def test_the_risk_holds_on_fresh_scenarios(way):
    given = {"load_scale": draws(0, 1500, 2), "generator_scale": 1 + (draws(1, 1500) - 1) / 5}
    fresh = {"load_scale": draws(2, 4000, 2), "generator_scale": 1 + (draws(3, 4000) - 1) / 5}
    plan = solve_by(way, feeder(), scenarios=given, risk=0.1)
    found, risk = share_broken(plan.as_network(), **fresh), plan.summary()["risk"]
    assert 0.03 < found <= 0.1 and share_broken(plan.as_network(), **given) <= 0.1
    assert risk["interval"][0] < found < risk["interval"][1] and plan.check.risk == risk["measured"]
    assert risk["margin_cost"] == pytest.approx(plan.objective - solve_by(way, feeder()).objective)
    assert plan.status == "feasible" and "95% confidence" in str(plan)


@pytest.mark.parametrize("way", ["ac-d-e", "phasor", "refine"])
def test_a_rating_gets_a_margin_too(way):
    net = feeder().update("buses", v_max_pu=1.2).update("lines", "l1", rating_a=120)
    levels = draws(0, 60, 2)
    plan = solve_by(way, net, scenarios={"load_scale": levels}, risk=0)
    assert share_broken(plan.as_network(), load_scale=levels) == 0
    assert share_broken(plan.as_network().scale(generators=1.01), load_scale=levels) > 0


def test_over_a_day_the_risk_is_of_any_step():
    day = {"load": [1, 0.4, 0.7], "generation": [0.1, 1, 0.9]}
    plan = pdist.solve(
        feeder(), profiles=day, scenarios={"load_scale": draws(0, 900, 3, 2)}, risk=0.1
    )
    fresh = draws(1, 3000, 3, 2)
    tables = [
        pdist.batch_power_flow(plan.as_network(t), load_scale=fresh[:, t]).table for t in range(3)
    ]
    assert 0.03 < np.any([table.violations > 0 for table in tables], axis=0).mean() <= 0.1
    assert plan.dispatch.query("step == 0").p_kw.sum() == pytest.approx(600, abs=0.01)


def test_too_few_scenarios_are_said_to_be():
    with pytest.warns(pdist.CaseWarning, match=r"too few scenarios .* 0.01, which takes 448"):
        pdist.solve(feeder(), scenarios={"load_scale": draws(0, 30)}, risk=0.01)


def test_a_risk_that_no_plan_meets_is_infeasible_unless_the_limits_are_soft():
    options = {"scenarios": {"load_scale": np.linspace(0.1, 6, 90)}, "risk": 0.05}
    with pytest.raises(pdist.Infeasible, match=r"no plan was found with a risk of 0.05") as raised:
        pdist.solve(feeder(), **options)
    assert not raised.value.proven and raised.value.nearest.check.risk > 0.05
    assert "no plan was found" in str(pdist.solve(feeder(), soft_limits=True, **options))


def test_the_interval_is_clopper_and_pearsons():
    for broken in (0, 7, 50):
        expected = binomtest(broken, 50).proportion_ci()
        assert Risk(0.05, broken, 50, 0).interval == pytest.approx(tuple(expected))


def test_the_flags_take_a_table_and_the_risk_is_saved(command, tmp_path):
    feeder().save(tmp_path / "case")
    pd.DataFrame({"load_scale:mill": draws(0, 200)}).to_csv(tmp_path / "loads.csv", index=False)
    flags = "--scenarios", tmp_path / "loads.csv", "--risk", 0.1, "--out", tmp_path / "out"
    status, printed = command("opf", tmp_path / "case", *flags)
    assert status == 0 and "in 66 scenarios that did not shape the plan" in printed
    assert pdist.load_result(tmp_path / "out").check.risk <= 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": 0.05}, "go together"),
        ({"scenarios": {"load_scale": [1]}, "risk": 5}, "such as 0.05"),
        ({"scenarios": {"load_scale": [1, np.nan]}, "risk": 0}, "in scenario 1, load_scale"),
        ({"scenarios": [1, 2], "risk": 0}, "must be a file, or a dict"),
        ({"scenarios": {"load_scale": [1]}, "risk": 0, "local_controls": True}, "cannot go with"),
    ],
)
def test_what_cannot_be_is_refused_by_name(options, message):
    with pytest.raises(pdist.InputError, match=message):
        pdist.solve(feeder(), **options)


@pytest.mark.parametrize("formulation", ["ac-d-e", "lindist3flow"])
def test_a_batch_counts_the_limits_that_each_exact_power_flow_breaks(formulation):
    net = feeder().update("lines", "l2", rating_a=50).update("sources", "grid", p_max_kw=2500)
    scales = [0.5, 1.5, 2.5]
    expected = [len(pdist.power_flow(net.scale(loads=x)).check.violations) for x in scales]
    table = pdist.batch_power_flow(net, formulation, load_scale=[*scales, np.nan]).table
    assert table.violations[:3].tolist() == expected and len(set(expected)) == 3
    assert np.isnan(table.violations[3])
