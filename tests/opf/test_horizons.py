"""Long horizons: steps apart, windows, the kernel, the size of a model, and progress."""

import io
import sys

import jobs
import numpy as np
import pandas as pd
import pytest
from helpers import plate, small, solve_by

import pyomo_dist as pdist
from pyomo_dist import progress
from pyomo_dist.modelling import size
from pyomo_dist.opf import kept_model
from pyomo_dist.powerflow import steps

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
DAY = {
    "hour": [0, 1, 3, 4],
    "load": [0.4, 1.2, 0.8, 0.1],
    "generation": [1, 0.1, 0.6, 0.9],
    "price": [0.1, 0.4, -0.1, 0.2],
}


def sunny():
    net = small().update("lines", "l2", rating_a=200)
    return net.add("generators", name="pv", bus="end", p_max_kw=6000, kva=6100, cost_per_kwh=0.02)


@pytest.mark.parametrize("way", ["ac-d-e", "lindist3flow", "phasor", "taylor", "refine"])
@pytest.mark.parametrize("objective", ["cost", "losses + curtailment"])
def test_steps_apart_give_what_one_model_does(objective, way):
    apart = solve_by(way, sunny(), objective, profiles=DAY, v_max=1.03)
    whole = solve_by(way, sunny(), objective, profiles=DAY, v_max=1.03, extend=lambda m: None)
    assert apart.objective == pytest.approx(whole.objective, rel=1e-5)
    assert apart.totals.duration_h.tolist() == [1, 2, 1, 1]
    assert apart.check.objective == pytest.approx(whole.check.objective, rel=1e-3)
    assert set(apart.duals.step) == set(whole.duals.step)
    later = [one.prices.query("step > 0").per_kwh.tolist() for one in (apart, whole)]
    assert later[0] == pytest.approx(later[1], abs=2e-3)  # step 0 is degenerate


def test_they_share_one_model(monkeypatch):
    sizes, build = [], kept_model.build_model
    monkeypatch.setattr(
        kept_model, "build_model", lambda p, *a: sizes.append(len(p.schedule)) or build(p, *a)
    )
    pdist.solve(sunny(), "lindist3flow", "cost", profiles=DAY)
    pdist.solve(sunny(), "lindist3flow", "cost", profiles=DAY, extend=lambda m: None)
    assert sizes == [1, 4]


def test_a_failure_names_its_step():
    with pytest.raises(pdist.NoSolution, match="at step 2"):
        pdist.solve(small(), profiles={"load": [1, 1, 60]})


@pytest.mark.parametrize("way", ["lindist3flow", "ac-d-e", "refine"])
def test_windows_carry_the_charge_over(way):
    net = plate(
        storage=[{"name": "b", "bus": "site", "p_max_kw": 20, "kwh": 150, "soc_final": 0.9}]
    )
    times = pd.date_range("2026-01-05", periods=60, freq="2h")
    week = pd.DataFrame({"price": 0.1 + 0.05 * np.cos(np.arange(60) * np.pi / 6)}, times)
    whole = pdist.solve(net, "lindist3flow", "cost", profiles=week)
    rolled = solve_by(way, net, "cost", profiles=week, window_hours=24, lookahead_hours=24)
    assert (rolled.status, rolled.objective) == (
        "feasible",
        pytest.approx(whole.objective, rel=1e-4),
    )
    kw = rolled.storage.p_kw
    stored = 75 - 2 * np.where(kw < 0, 0.95 * kw, kw / 0.95).cumsum()
    assert rolled.storage.energy_kwh.tolist() == pytest.approx(stored, abs=1e-3)
    assert stored[-1] == pytest.approx(135, abs=1e-3)
    assert rolled.totals.time.tolist() == times.tolist()


def test_short_windows_still_reach_a_distant_final_charge():
    net = plate(storage=[{"name": "b", "bus": "site", "p_max_kw": 5, "kwh": 100, "soc_final": 0.9}])
    result = pdist.solve(
        net, "lindist3flow", "cost", profiles={"price": [0.1] * 12}, window_hours=2
    )
    assert result.storage.soc.iloc[-1] == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window_hours": 2, "extend": lambda m: None}, "cannot go with window_hours"),
        ({"lookahead_hours": 2}, "need a window_hours"),
        ({"window_hours": -1}, "number of hours"),
    ],
)
def test_windows_refuse_what_they_cannot_keep(options, message):
    with pytest.raises(pdist.InputError, match=message):
        pdist.solve(sunny(), profiles=DAY, **options)


def test_a_model_too_large_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(size, "memory", lambda: 4e9)
    net = pdist.load("ieee123").add("storage", name="b", bus="13", p_max_kw=50, kwh=100)
    with pytest.raises(pdist.InputError, match=r"about 36.\d GB.*window_hours"):
        pdist.solve(net, "lindist3flow", profiles={"load": np.ones(8760)})


@pytest.mark.parametrize("case", ["ieee13", "ieee37"])
def test_the_kernel_gives_the_same_steps(case, monkeypatch):
    net = pdist.load(case)
    net = net.add(
        "generators",
        name="g",
        bus=net.loads.bus.iloc[0],
        connection="delta",
        p_kw=90,
        vm_pu=1,
        q_max_kvar=300,
    )
    day = {"load": np.random.default_rng(0).uniform(0.2, 1.3, 12)}
    plain = pdist.power_flow(net, profiles=day)
    monkeypatch.setattr(steps, "kernel_pays", lambda *_: True)
    monkeypatch.setattr(steps, "solve_step", None)
    quick = pdist.power_flow(net, profiles=day)
    for table in ("voltages", "flows", "dispatch", "totals"):
        pd.testing.assert_frame_equal(getattr(quick, table), getattr(plain, table), atol=1e-4)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_in_a_terminal_alone(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "REFRESH_SECONDS", 0)
    net = sunny().add("storage", name="b", bus="mid", p_max_kw=50, kwh=100)
    solve_by("refine", net, profiles=DAY, window_hours=3)
    assert ("window 2 of 2, round 1" in screen.getvalue()) == is_terminal
    assert screen.getvalue().endswith(" \r") == is_terminal == bool(screen.getvalue())


def test_a_step_whose_warm_start_drifts_is_solved_again():
    """From the basis of the hour before, HiGHS ends 2e-7 outside an inverter's limit."""
    net, hours = jobs.equipped("ieee123", batteries=False), jobs.weather(8760).iloc[7448:7452]
    options = {"objective": "cost", "ratings": False, "v_max": 1.1}
    together = pdist.solve(net, "lindist3flow", profiles=hours, **options)
    alone = pdist.solve(net, "lindist3flow", profiles=hours.iloc[3:], **options)
    assert together.totals.import_kw[3] == pytest.approx(alone.import_kw, abs=1e-3)
