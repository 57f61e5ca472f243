"""Among a linear model's optima, the one that loses least."""

import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import LINEAR

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
KVAR = [2, 1, 3]


def terrace(price=0.2):
    """Three homes, each with an inverter that can give its kvar. That leaves the cable none."""
    cable = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.07, "length_km": 0.05}
    ends = [("box", "a"), ("a", "b"), ("b", "c")]
    return pdist.Network(
        sources=[{"name": "grid", "bus": "box", "kv": 0.4, "cost_per_kwh": price}],
        lines=[{"name": to, "from_bus": start, "to_bus": to, **cable} for start, to in ends],
        loads=[{"name": bus, "bus": bus, "p_kw": 9, "q_kvar": q} for bus, q in zip("abc", KVAR)],
        generators=[{"name": bus, "bus": bus, "p_max_kw": 5, "kva": 20} for bus in "abc"],
    )


def kvar(result):
    table = result.dispatch.query("name in ['a', 'b', 'c']")
    return table.groupby("name").q_kvar.sum().to_numpy() / len(result.totals)


@pytest.mark.parametrize("formulation", LINEAR)
@pytest.mark.parametrize("price", [1e-6, 0.2, 1e5])
def test_the_objective_and_the_prices_stay_the_first_stages(formulation, price):
    broken, corner = (
        pdist.solve(terrace(price), formulation, "cost", tie_break=choice)
        for choice in (True, False)
    )
    assert kvar(broken) == pytest.approx(KVAR, abs=1e-3)
    assert broken.objective == pytest.approx(corner.objective, rel=1e-9)
    assert broken.prices.per_kwh.tolist() == corner.prices.per_kwh.tolist()
    assert broken.check.losses_kw < corner.check.losses_kw / 2
    assert [one.summary()["tie_break"] for one in (broken, corner)] == [
        "least losses",
        "the solver's own corner",
    ]


@pytest.mark.parametrize("solver", ["ipopt", "appsi_highs", "glpk", "scip"])
def test_the_dispatch_does_not_depend_on_the_solver(solver):
    if (program := {"glpk": "glpsol", "scip": "scip"}.get(solver)) and not shutil.which(program):
        pytest.skip(f"needs {program}")
    assert kvar(pdist.solve(terrace(), "phasor", solver=solver)) == pytest.approx(KVAR, abs=1e-3)


def test_it_is_the_least_losses_under_a_cap_on_the_objective():
    """Here a voltage limit binds, so that only a part of the kvar are free."""
    net, limits = terrace().scale(generators=6), {"v_max": 1.008}
    plan = pdist.solve(net, "phasor", "curtailment", **limits)

    def as_good(m):
        m.cap = pyo.Constraint(expr=1000 * sum(m.p_gen.values()) >= 90 - plan.objective - 1e-7)

    least = pdist.solve(net, "phasor", "losses", extend=as_good, **limits)
    assert plan.check.losses_kw == pytest.approx(least.check.losses_kw, rel=1e-4)


def test_a_unique_optimum_is_left_as_it_is():
    broken, corner = (pdist.solve(terrace(), "taylor", tie_break=on) for on in (True, False))
    assert kvar(broken) == pytest.approx(kvar(corner), abs=1e-6)
    assert broken.summary()["tie_break"] == "no tie"
    assert pdist.solve(terrace()).summary()["tie_break"] is None


def test_ties_among_capacitor_steps_are_broken_too():
    net = terrace().update("generators", kva=None)
    net = net.add("capacitors", name="bank", bus="b", q_kvar=12, steps=4)
    chosen = pdist.solve(net, "lindist3flow", controls="capacitors").controls.setting[0]
    losses = [pdist.power_flow(net.update("capacitors", steps_on=n)).losses_kw for n in range(5)]
    assert chosen == np.argmin(losses) == 2


def test_an_indifferent_battery_goes_one_way_at_a_time():
    net = terrace().add("storage", name="cell", bus="c", p_max_kw=4, kwh=100, soc=1, soc_final=0)
    day = {"hour": [0, 1, 2], "load": [1, 1, 1]}
    plan = pdist.solve(net, "lindist3flow", "curtailment", profiles=day)
    assert kvar(plan) == pytest.approx(KVAR, abs=1e-3)
    assert plan.storage.energy_kwh.tolist() == pytest.approx(100 - 4 / 0.95 * np.arange(1, 4))


def test_with_limits_that_give_and_with_rules_that_are_not_linear():
    def ring(m):
        m.ring = pyo.Constraint(expr=m.q_gen["c.a", 0] ** 2 <= (0.5 / 1000) ** 2)

    net = terrace().update("sources", p_max_kw=5)
    assert kvar(pdist.solve(net, "phasor", soft_limits=True)) == pytest.approx(KVAR, abs=1e-3)
    held = kvar(pdist.solve(terrace(), "phasor", extend=ring))
    assert held == pytest.approx([2, 2.5, 1.5], abs=0.05)
