"""The online model over a day of changing loads, through faulty meters, and in control."""

import numpy as np
import pandas as pd
import pytest
from helpers import small

import pyomo_dist as pdist
from pyomo_dist import online
from pyomo_dist.papers.cheng_accuracy import compared, relinearised
from pyomo_dist.powerflow.steps import solve_steps


@pytest.fixture(scope="module")
def net():
    return pdist.load("cheng123")


def mape(run):
    return run.table.vm_mape_pct[1:].mean()


def test_accuracy_over_the_standard_day(net):
    errors = {name: mape(run) for name, run in compared(online.synthetic_day(net)).items()}
    assert errors["online"] <= 0.004
    assert errors["online"] <= errors["lindist3flow"] / 25
    assert sorted(errors, key=errors.get) == [
        "taylor",
        "online",
        "fixed-point",
        "lossy",
        "lindist3flow",
    ]


def test_noise_is_harmless_but_for_the_published_update(net):
    day = online.synthetic_day(net, hours=(15, 20))  # the peak, where errors are largest
    assert mape(online.simulate(day, noise_pu=0.01)) < 0.02
    hour = online.synthetic_day(net, hours=(17, 17.5))
    assert mape(online.simulate(hour, noise_pu=0.01, as_published=True)) > 0.5


def test_it_recovers_after_an_outage(net):
    day = online.synthetic_day(net, hours=(14, 18), step_s=180)
    clean, cut = (online.simulate(day, failure_hours=hours).table for hours in ((0, 0), (14.5, 17)))
    during, after = cut.hour.between(16, 17), cut.hour > 17.01
    assert cut.vm_mape_pct[during].mean() > 5 * clean.vm_mape_pct[during].mean()
    assert cut.vm_mape_pct[after].tolist() == pytest.approx(clean.vm_mape_pct[after].tolist())


@pytest.mark.parametrize("loading", [0.3, 1.0, 1.3])
def test_the_controller_lowers_the_objective_at_every_step(net, loading):
    net = net.scale(loads=loading)
    model = online.OnlineModel(net)
    controller, objectives = online.VoltVar(model), []
    units = net.generators.bus.filter(like="pv")
    legs = [{"name": u + p, "bus": bus, "phases": p} for u, bus in units.items() for p in "abc"]
    plant, kvar = net.remove("generators", units.index), np.zeros(len(legs))
    for _ in range(12):
        flow = pdist.power_flow(plant.add("generators", pd.DataFrame(legs).assign(q_kvar=kvar)))
        objectives.append(((flow.voltages.vm_pu**2 - 1) ** 2).sum() / 2)
        model.update(online.measure(flow))
        kvar = controller.step().q_kvar
        assert abs(kvar).max() <= 100
    assert (np.diff(objectives) < 0).all()
    assert objectives[-1] < objectives[0] / 3


def test_feedback_beats_an_opf_each_minute(net):
    day = online.synthetic_day(net, step_s=5, hours=(12.5, 12.6), correlation=0.95, pv_kw=60)
    feedback, opf, none = (
        online.simulate(day.held(5), control=control).table.objective.mean()
        for control in ("online", "opf", None)
    )
    assert feedback < opf < none / 10


@pytest.mark.parametrize("formulation", ["taylor", "fixed-point"])
def test_the_studys_quick_comparisons_are_the_formulations(formulation):
    net = small().add("generators", name="g", bus="end", p_min_kw=900, p_max_kw=900)
    solved, start = pdist.solve(net, formulation)._solution, pdist.power_flow(net)._solution
    day = online.Day(net, np.arange(2), np.vstack([start.schedule.power, solved.schedule.power]))
    states = start.states + solve_steps(solved.circuit, solved.schedule)
    _, (vm, _) = relinearised(day, states, formulation)
    assert vm == pytest.approx(abs(solved.states[0].voltage), abs=1e-8)


def test_days_are_seeded(net):
    one, same, other = (online.synthetic_day(net, seed, step_s=3600).power for seed in (1, 1, 2))
    assert (one == same).all()
    assert (one != other).any()
