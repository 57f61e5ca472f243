"""What a verdict claims: found where a heuristic could miss it, and proven only if it is."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import plate, regulated, small, solve_by

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")


def sunny():
    return small().add("generators", name="pv", bus="end", p_max_kw=60)


@pytest.mark.parametrize(
    ("way", "proven"), [("phasor", True), ("ac-d-e", False), ("refine", False)]
)
def test_only_a_linear_model_proves_infeasibility(way, proven):
    with pytest.raises(pdist.Infeasible) as caught:
        solve_by(way, sunny(), v_min=0.995)
    assert caught.value.proven is proven
    assert ("not proven" in str(caught.value)) is not proven


def test_windows_leave_a_battery_what_the_next_one_needs():
    """The second window needs 60 kWh that only the first can put by."""
    cell = {"name": "cell", "bus": "site", "p_max_kw": 40, "kwh": 200, "soc": 0.1}
    net = plate(storage=[cell]).update("sources", p_max_kw=110)
    day = {"hour": range(6), "load": [0.6, 0.6, 1.4, 1.4, 0.6, 0.6]}
    plan = pdist.solve(net, "lindist3flow", profiles=day, window_hours=2)
    assert plan.check.holds and plan.storage.soc.iloc[-1] >= 0.1 - 1e-9
    with pytest.raises(pdist.Infeasible, match="each window sees only") as caught:
        pdist.solve(net.update("storage", p_max_kw=20), "phasor", profiles=day, window_hours=2)
    assert not caught.value.proven


def test_output_is_held_back_before_a_regulator_would_tap_down():
    control = {"set_point_v": 120, "band_v": 4, "pt_ratio": 60, "sensed_bus": "end"}
    net = regulated().remove("capacitors", "bank").update("transformers", **control)
    net = net.add("generators", name="pv", bus="end", p_kw=6000, p_max_kw=6000)
    known = pdist.power_flow(net.update("generators", p_kw=1500), local_controls=True)
    low, high = known.service_voltages.vm_pu.agg(["min", "max"]) + np.array([-1e-3, 0.05])
    plan = pdist.solve(net, objective="curtailment", local_controls=True, v_min=low, v_max=high)
    assert plan.check.holds and plan.status == "feasible" and plan.objective <= 4500


def test_an_optimum_at_a_curves_corner_holds_in_the_exact_flow():
    net = sunny().update("generators", p_max_kw=5000, kva=5500, volt_var="1 0 | 1.01 -0.3")
    at_corner = pdist.solve(net, objective="curtailment", v_max=1.01)
    kva = np.hypot(
        *at_corner.exact.flows.query("name == 'l1' & end == 1")[["p_kw", "q_kvar"]].sum()
    )
    plan = pdist.solve(net.update("sources", kva=kva), objective="curtailment")
    assert plan.status == "optimal" and plan.check.holds


def with_spur():
    switch = {"name": "spur", "from_bus": "end", "to_bus": "far", "r_ohm": 0.01}
    net = small().add("switches", **switch).add("loads", name="kiln", bus="far", p_kw=500)
    return net.add("generators", name="pv", bus="far", p_max_kw=90)


def test_a_rule_on_a_generator_lets_a_search_leave_it_dead():
    def cap(m):
        m.cap = pyo.Constraint(expr=m.p_gen["pv.a", 0] <= 0.01)

    net = with_spur().update("sources", p_max_kw=1600)
    plan = pdist.solve(net, objective="shedding", controls="switches", extend=cap)
    assert plan.objective == pytest.approx(500) and plan.status == "optimal"


def test_a_batch_takes_switches_and_an_injection():
    options = {"controls": "switches", "extend": lambda m: pdist.inject(m, "x", bus="mid", p=-0.3)}
    batch = pdist.batch_solve(with_spur(), "phasor", load_scale=[1.0], **options)
    assert batch.table.objective[0] == pytest.approx(2000 - 90 + 300)
    assert batch.p_kw.sum() == pytest.approx(90 - 300)


def test_a_search_reads_no_clock_unless_it_is_given_a_time_limit(monkeypatch):
    def setting(**options):
        plan = pdist.solve(pdist.load("ieee13"), "lindist3flow", controls="taps", **options)
        return plan.status, plan.controls.setting.tolist()

    calm, hours = setting(), iter(range(0, 10**9, 3600))
    monkeypatch.setattr("time.perf_counter", lambda: next(hours))
    assert setting() == calm


@pytest.mark.parametrize("seed", range(12))
def test_mixed_features_keep_their_word(seed):
    """Limits round a known power flow are feasible, so refine holds and does no worse than it."""
    draw, net = np.random.default_rng(seed), regulated()
    unit = {"name": "pv", "bus": "end", "p_kw": 900, "p_max_kw": 2500, "kva": 2700}
    curves = [{}, {"volt_var": "0.97 0.3 | 1.03 -0.3"}, {"pf_min": 0.9}]
    net = net.add("generators", **unit, **curves[draw.integers(3)])
    if draw.random() < 0.5:
        net = net.add("storage", name="cell", bus="mid", p_max_kw=200, kwh=400)
    day = {"hour": [0, 1], "load": draw.uniform(0.4, 1, 2), "generation": draw.uniform(0, 1, 2)}
    known = pdist.power_flow(net, profiles=day)
    net = net.update("lines", "l1", rating_a=known.flows.i_a.max() * draw.uniform(1.001, 1.3))
    low, high = known.service_voltages.vm_pu.agg(["min", "max"]) + np.array([-1e-3, 1e-3])
    options = {
        "controls": [name for name in ("taps", "capacitors") if draw.random() < 0.4],
        "soft_limits": bool(draw.random() < 0.5),
        "profiles": day,
    }
    objective = str(draw.choice(["import", "losses"]))
    plan = solve_by("refine", net, objective, v_min=low, v_max=high, **options)
    assert plan.check.holds
    assert plan.objective <= known.totals[f"{objective}_kw"].sum() + 1e-3
    if not options["controls"]:
        exact = pdist.solve(net, objective=objective, v_min=low, v_max=high, **options)
        assert plan.objective == pytest.approx(exact.objective, rel=1e-4, abs=0.01)
