"""Steps and scenarios as arrays: held equal to the general way, which solves them one at a time."""

import dataclasses
import signal

import numpy as np
import pandas as pd
import pytest
from helpers import small, street, two_buses

import pyomo_dist as pdist
from pyomo_dist.backends import dense
from pyomo_dist.formulations import lindist3flow
from pyomo_dist.opf.arrays import linear, route

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
STEPS = 8
OBJECTIVES = [
    "cost",
    "cost",
    "import",
    "curtailment + 0.1*losses",
    "losses + 1e3*effort",
    "cost + 1e4*voltage-deviation",
]
UNITS = [
    {"kva": 1.1},
    {"kva": 1.0, "pf_min": 0.9},
    {"q_max_kvar": 0.3, "cost_per_kwh": 0.12},
    {"kva": 1.2, "equal_phases": False},
    {"kva": 1.3, "kvar_per_kw": -0.2},
    {"kva": 1.1, "cost_per_kw2h": 0.1},
    {"kva": 1.1, "cost_curve": np.array([[0, 0], [0.5, 0.02], [1, 0.15]])},
    {},
]


def in_general(monkeypatch, work):
    def refuse(problem):
        raise pdist.Unsupported("this test says so")

    with monkeypatch.context() as patch:
        patch.setattr(route, "require_alike", refuse)
        return work()


def random_problem(seed):
    """Units of every kind that arrays take, under limits that they can keep by giving less."""
    draw = np.random.default_rng(seed)
    has_neutral = seed % 3 == 2
    net, kw = (street().remove("generators", "roof"), 30) if has_neutral else (small(), 2500)
    net = net.update("loads", None, model=draw.choice(["power", "current", "impedance"]))
    for i, kind in enumerate(draw.choice(UNITS, 3, replace=False)):
        per_kw = {"kva": kw, "q_max_kvar": kw, "cost_curve": kw, "cost_per_kw2h": 1 / kw}
        sizes = {
            name: value * per_kw[name] if name in per_kw else value for name, value in kind.items()
        }
        wiring = {"neutral": "n"} if has_neutral else {"connection": draw.choice(["wye", "delta"])}
        bus = draw.choice(net.lines.to_bus)
        net = net.add("generators", name=f"pv{i}", bus=bus, p_max_kw=kw, **wiring, **sizes)
    base = pdist.power_flow(net)
    options = {"v_min": 0.85, "v_max": max(1.025, base.service_voltages.vm_pu.max() + 0.01)}
    if draw.random() < 0.5:
        net = net.update("lines", None, rating_a=1.15 * base.flows.i_a.max())
    if draw.random() < 0.3:
        net = net.update("sources", None, p_min_kw=-kw / 2)
    if draw.random() < 0.3:
        options["unbalance_max_pct"] = 0.2 + pdist.measures.unbalance_factor(base).max()
    day = pd.DataFrame({"hour": np.cumsum(draw.choice([0.5, 1], STEPS))})
    day["load"], day["generation"] = (
        draw.uniform(0.3, 1, STEPS),
        draw.uniform(-0.2, 1, STEPS).clip(0),
    )
    day["price"] = draw.uniform(0.05, 0.3, STEPS)
    if draw.random() < 0.5:
        day["export_price"] = day.price * draw.choice([0.3, 1], STEPS)
    day["source_vm_pu:grid"] = draw.uniform(0.995, 1.005, STEPS)
    return net, options | {"profiles": day, "objective": draw.choice(OBJECTIVES)}


def assert_both_ways_agree(monkeypatch, seed, formulation, refine):
    net, options = random_problem(seed)
    if formulation in ("lindist3flow", "lindistsimp") and not refine:
        options.pop("unbalance_max_pct", None)  # which needs angles

    def solve():
        return pdist.solve(net, formulation, refine=refine, **options)

    ours, general = solve(), in_general(monkeypatch, solve)
    assert ours.summary()["route"].startswith("arrays")
    assert general.summary()["route"] == "general, since this test says so"
    assert ours.objective == pytest.approx(general.objective, rel=2e-5, abs=1e-3)
    assert ours.status == general.status == "optimal"
    is_exact = refine or formulation == "ac-d-e"
    assert ours.check.holds or not is_exact
    assert ours.check.objective == pytest.approx(general.check.objective, rel=1e-4, abs=1e-2)
    if not (ours._solution.degenerate or general._solution.degenerate):
        largest = general.prices.per_kwh.abs().max()
        error = (ours.prices.per_kwh - general.prices.per_kwh).abs().max()
        assert error <= (0.01 if is_exact else 1e-3) * largest + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_a_linear_day_is_the_same_both_ways(monkeypatch, seed):
    formulation = ["lindist3flow", "lp-d-e", "phasor", "lindistsimp"][seed % 4]
    assert_both_ways_agree(monkeypatch, seed, formulation, refine=False)


@pytest.mark.parametrize("seed", range(12, 24))
def test_an_exact_day_is_the_same_both_ways(monkeypatch, seed):
    formulation, refine = ("lindist3flow", True) if seed % 2 else ("ac-d-e", False)
    assert_both_ways_agree(monkeypatch, seed, formulation, refine)


def with_pv():
    return small().add("generators", name="pv", bus="end", p_max_kw=4000, kva=4200)


DAY = {"load": np.linspace(0.4, 1, STEPS), "generation": np.linspace(1, 0, STEPS)}


@pytest.mark.parametrize("formulation", ["lindist3flow", "taylor", "ac-d-e"])
def test_a_batch_is_the_same_both_ways(monkeypatch, formulation):
    battery = {"name": "cell", "bus": "mid", "p_kw": 100, "p_max_kw": 300, "kva": 300, "kwh": 500}
    net = with_pv().add("storage", **battery)
    given = {"load_scale": DAY["load"], "generator_scale": DAY["generation"], "v_max": 1.01}

    def solve():
        return pdist.batch_solve(net, formulation, "curtailment + losses", v_min=0.9, **given)

    ours, general = solve(), in_general(monkeypatch, solve)
    assert set(ours.table.route) == {"arrays"} and set(general.table.route) == {"general"}
    figures = ["objective", "exact_objective", "violations", "import_kw", "max_vm_error_pu"]
    assert np.allclose(ours.table[figures], general.table[figures], rtol=2e-4, atol=1e-5)
    assert np.allclose(ours.vm_pu, general.vm_pu, atol=2e-4)


def test_ties_go_to_the_least_losses_as_in_the_general_way(monkeypatch):
    def solve():
        return pdist.solve(with_pv(), "lindist3flow", profiles=DAY, v_min=0.8, v_max=1.2)

    ours, general = solve(), in_general(monkeypatch, solve)
    assert ours.summary()["tie_break"] == "least losses"
    assert ours.dispatch.q_kvar.tolist() == pytest.approx(
        general.dispatch.q_kvar.tolist(), abs=0.01
    )


def test_duals_are_those_of_the_general_way(monkeypatch):
    def solve():
        return pdist.solve(with_pv(), "lp-d-e", "curtailment", profiles=DAY, v_min=0.9, v_max=1.0)

    ours, general = (
        one.duals.groupby("step").dual.sum() for one in (solve(), in_general(monkeypatch, solve))
    )
    assert len(ours) and ours.to_dict() == pytest.approx(general.to_dict(), rel=1e-6)


def test_a_linear_power_flow_is_the_same_both_ways(monkeypatch):
    def flow():
        return pdist.power_flow(pdist.load("ieee13"), "phasor", profiles={"load": DAY["load"]})

    ours, general = flow(), in_general(monkeypatch, flow)
    assert ours.summary()["route"] == "arrays" and ours.status == "converged"
    pd.testing.assert_frame_equal(ours.voltages, general.voltages, atol=1e-8, rtol=0)


def test_a_formulation_of_ones_own_goes_as_arrays_unless_only_it_can_read_its_states():
    own = dataclasses.replace(lindist3flow.FORMULATION, name="mine")
    assert pdist.solve(with_pv(), own, profiles=DAY, v_min=0.9).summary()["route"] == "arrays"

    def read(m, t):
        voltages, currents = lindist3flow.FORMULATION.read(m, t)
        return [1.001 * v for v in voltages], currents

    odd = pdist.solve(with_pv(), dataclasses.replace(own, read=read), profiles=DAY, v_min=0.9)
    assert "its own way to read" in odd.summary()["route"]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"extend": lambda m: None}, "a function of yours"),
        ({"solver": "highs"}, "a solver"),
        ({"objective": "peak"}, "coupled"),
        ({"controls": "loads"}, "decides more"),
    ],
)
def test_the_summary_says_why_it_went_the_general_way(options, reason):
    summary = pdist.solve(with_pv(), "lindist3flow", profiles=DAY, v_min=0.9, **options).summary()
    assert summary["route"].startswith("general, since") and reason in summary["route"]


@pytest.mark.parametrize("refine", [False, True])
def test_a_step_whose_limits_must_give_goes_the_general_way_alone(refine):
    day = {"load": [1] * 7 + [3.2], "generation": [0.5] * 7 + [0]}
    net, options = with_pv().update("generators", "pv", q_max_kvar=10), {"v_min": 0.94}
    soft = pdist.solve(
        net, "lindist3flow", profiles=day, soft_limits=True, refine=refine, **options
    )
    assert soft.summary()["route"] == "arrays, but for 1 of 8 steps"
    assert set(soft.check.violations.step) == {7}
    with pytest.raises(pdist.Infeasible, match="step 7"):
        pdist.solve(net, "lindist3flow", profiles=day, refine=refine, **options)


@pytest.mark.parametrize("formulation", ["lindist3flow", "ac-d-e"])
def test_a_scenario_that_fails_fails_alone(formulation):
    net = two_buses(100).add("generators", name="pv", bus="b", phases="a", p_max_kw=10, kva=12)
    scales = np.array([1, np.nan, 1e6, 0.5, 1e200, 1])
    batch = pdist.batch_solve(net, formulation, v_min=0.5, load_scale=scales)
    assert batch.converged.tolist() == [True, False, False, True, False, True]
    assert "not a finite number" in batch.table.reason[1] and batch.table.reason[2]
    alone = pdist.batch_solve(net, formulation, v_min=0.5, load_scale=[0.5])
    assert batch.table.objective[3] == pytest.approx(alone.table.objective[0], rel=1e-9)
    assert np.isnan(batch.p_kw[~batch.converged]).all()


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(route, "block_size", lambda circuit: 2)
    one, two = (
        pdist.solve(with_pv(), profiles=DAY, v_min=0.9, v_max=1.02, threads=count)
        for count in (1, 2)
    )
    pd.testing.assert_frame_equal(one.dispatch, two.dispatch, check_exact=True)
    with pytest.raises(pdist.InputError, match="threads must be"):
        pdist.solve(with_pv(), threads=0)


def test_ctrl_c_drops_the_blocks_that_have_not_begun(monkeypatch):
    monkeypatch.setattr(route, "block_size", lambda circuit: 1)
    solve, begun = linear.LinearArrays.solve, []

    def interrupted(self, problem):
        begun.append(problem.schedule.first)
        if problem.schedule.first == 2:
            signal.raise_signal(signal.SIGINT)
        return solve(self, problem)

    monkeypatch.setattr(linear.LinearArrays, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pdist.batch_solve(with_pv(), "lindist3flow", load_scale=np.ones(2000), threads=2, v_min=0.9)
    assert len(begun) < 1000


def test_the_dense_solver_finds_each_optimum_and_its_multiplier():
    """The most x + y in a box, with x + 2y <= b: y is (b - 1) / 2, and a unit of b gains 1/2."""
    sides = np.array([1.5, 2.0, -1.0])
    rows = dense.Rows(np.arange(3), np.tile([1.0, 2.0], (3, 1)), np.full(3, -np.inf), sides)
    found = dense.solve_each(-np.ones((3, 2)), None, np.zeros((3, 2)), np.ones((3, 2)), [rows])
    assert found.solved.tolist() == [True, True, False]
    assert found.x[:2].ravel() == pytest.approx([1, 0.25, 1, 0.5])
    assert found.on_rows[0][:2] == pytest.approx([0.5, 0.5])
