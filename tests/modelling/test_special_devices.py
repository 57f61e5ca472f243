"""Machines, fixed currents and units that hold their voltage in an OPF; storage's directions."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import LINEAR, plate, small, solve_by
from scipy.optimize import linprog

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
WAYS = ["ac-d-e", "lindist3flow", "refine"]
DEVICES = {
    "holds": ("generators", {"p_kw": 100, "vm_pu": 0.99, "q_max_kvar": 3000}),
    "at its limit": ("generators", {"p_kw": 100, "vm_pu": 1.08, "q_max_kvar": 200}),
    "motor": ("loads", {"p_kw": 300, "model": "induction", "machine_ohm": "2 40 3 45 1500"}),
    "current": ("loads", {"p_kw": -200, "model": "fixed-current", "angle_deg": -20}),
}


@pytest.mark.parametrize("device", DEVICES)
def test_every_model_takes_the_device(device):
    table, columns = DEVICES[device]
    net = small().add(table, name="it", bus="mid", **columns)
    net = net.add("generators", name="pv", bus="end", p_max_kw=6000)
    comparison = pdist.compare(net, v_max=1.03)
    assert comparison["ac-d-e"].check.max_vm_error_pu < 1e-6
    assert (comparison.table.max_vm_error_pu[list(LINEAR)] < 0.01).all()
    refined = solve_by("refine", net, v_max=1.03)
    assert refined.objective == pytest.approx(comparison["ac-d-e"].objective, rel=1e-4)


def test_a_unit_holds_its_voltage_until_its_kvar_run_out():
    net = small().add("generators", name="hydro", bus="end", p_kw=100, vm_pu=0.99, q_max_kvar=900)
    result = pdist.power_flow(net, profiles={"load": [1, 3]})
    mean = result.voltages.query("bus == 'end'").groupby("step").vm_pu.mean()
    kvar = result.dispatch.groupby("step").q_kvar.sum()
    assert (mean[0], kvar[1]) == pytest.approx((0.99, 900))
    assert mean[1] < 0.98


def battery(**columns):
    losses = {"charge_efficiency": 0.75, "discharge_efficiency": 0.75}
    return [{"name": "b", "bus": "site", "p_max_kw": 80, "kwh": 100, **losses, **columns}]


def best_by_enumeration(prices, soc):
    costs, count = [], len(prices)
    for ways in map(np.array, product([1, -1], repeat=count)):
        gained = np.tril(np.ones((count, count))) * np.where(ways > 0, 0.75, -1 / 0.75)
        room = [100 * (1 - soc)] * count + [100 * soc] * (count - 1) + [0]
        costs.append(linprog(prices * ways, np.vstack([gained, -gained]), room, bounds=(0, 80)).fun)
    return min(costs) + 100 * prices.sum()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(3))
def test_directions_are_the_best_at_negative_prices(way, seed):
    prices = np.random.default_rng(seed).uniform(-0.4, 0.1, 5)
    result = solve_by(way, plate(storage=battery(soc=0.8)), "cost", profiles={"price": prices})
    assert result.objective == pytest.approx(best_by_enumeration(prices, 0.8), abs=0.01)
    assert result.status == ("optimal" if way == "lindist3flow" else "feasible")


@pytest.mark.parametrize("way", WAYS)
def test_a_battery_outside_its_range_does_not_go_back_out(way):
    day = {"price": [0.05, 0.9, 0.05, 0.9]}
    soc = solve_by(
        way, plate(storage=battery(soc=0.1, soc_min=0.4)), "cost", profiles=day
    ).storage.soc
    assert soc.min() > 0.4 - 1e-6


@pytest.mark.parametrize("way", WAYS)
def test_a_battery_makes_room_for_what_cannot_be_exported(way):
    def no_export(m):
        m.no_export = pyo.Constraint(m.STEPS, rule=lambda m, t: sum(m.p_source[:, t]) >= 0)

    net = plate(storage=battery(soc=0.9), generators=[{"name": "chp", "bus": "site", "p_kw": 140}])
    day = {"generation": [0, 1], "price": [-0.1, 0.1]}
    result = solve_by(way, net, "cost", profiles=day, extend=no_export)
    assert result.storage.p_kw.tolist() == pytest.approx([0.75 * (30 - 10), -40], abs=0.01)
