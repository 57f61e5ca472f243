"""The one owner of the limits: values, gradients, totals, labels and exemptions."""

import numpy as np
import pytest
from helpers import small, solve_by, street

import pyomo_dist as pdist
from pyomo_dist.circuit.assembly import circuit_of
from pyomo_dist.circuit.limits import Limits, Overrides
from pyomo_dist.circuit.state import exact_state

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
WAYS = ["ac-d-e", "refine", "lindist3flow", "taylor"]


def with_every_kind():
    source = {"p_max_kw": 9, "p_min_kw": 0, "q_max_kvar": 4, "phase_q_min_kvar": "-1 -2 -3"}
    net = street().update("sources", kva=20, **source)
    return net.update("lines", rating_a=25, conductor_ratings_kva="5 6 7 inf")


def test_every_gradient_matches_finite_differences():
    net = with_every_kind()
    circuit, state = circuit_of(net), pdist.power_flow(net)._solution.states[0]
    limits = Limits(circuit, Overrides(unbalance_max_pct=1, vn_max=0.01))
    assert len(limits.kinds) == 11
    draws = np.random.default_rng(0)
    x = state.x + 1e-3 * draws.normal(size=2 * len(state.x)).view(complex)
    change = 1e-9 * draws.normal(size=2 * len(x)).view(complex)

    def excess(at):
        return limits.excess(exact_state(circuit, *np.split(at, [len(circuit.nodes)]), 0 * x[:5]))

    numbers = draws.permutation(len(limits))
    found = (limits.gradients(numbers, x)[0] @ change).real
    expected = (excess(x + change) - excess(x - change))[numbers] / 2
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-14)


def test_violations_are_in_the_users_units_and_add_up_as_shares():
    result = pdist.power_flow(with_every_kind().update("sources", p_min_kw=None))
    broken, flows = result.check.violations.set_index(["limit", "element", "phase"]), result.flows
    sent = flows.query("name == 'first' & end == 1 & phase == 'b'").iloc[0]
    assert broken.value["rating", "line first", "b"] == pytest.approx(sent.i_a)
    kva = abs(complex(sent.p_kw, sent.q_kvar))
    assert broken.value["rating_kva", "line first at box", "b"] == pytest.approx(kva)
    assert broken.value["p_max", "source grid", ""] == pytest.approx(result.import_kw)
    total = result._solution.limits.total(result._solution.states)
    assert total == pytest.approx((broken.excess / broken.bound).sum())


def with_unit(**tables):
    unit = {"name": "set", "bus": "end", "p_max_kw": 2000, "kva": 2500, "equal_phases": False}
    net = small().add("generators", **unit, cost_per_kwh=1)
    for table, values in tables.items():
        net = net.update(table, **values)
    return net


@pytest.mark.parametrize("way", WAYS)
def test_a_limit_on_a_lines_kva_binds(way):
    net = with_unit().update("lines", "l1", conductor_ratings_kva="400 350 inf")
    flows = solve_by(way, net, "cost").flows.query("name == 'l1'")
    most = np.hypot(flows.p_kw, flows.q_kvar).groupby(flows.phase).max()
    assert most[["a", "b"]].tolist() == pytest.approx(
        [400, 350], rel=1e-5 if way in WAYS[:2] else 5e-3
    )


@pytest.mark.parametrize("way", WAYS)
def test_a_sources_limits_bind_on_one_side_and_by_phase(way):
    limits = {"phase_p_max_kw": "300 inf 200", "q_min_kvar": 900}
    result = solve_by(way, with_unit(sources=limits), "cost")
    supplied = result.flows.query("name == 'l1' & end == 1").set_index("phase")
    assert supplied.p_kw[["a", "c"]].tolist() == pytest.approx([300, 200], abs=3)
    assert supplied.q_kvar.sum() > 897
    duals = result.duals.set_index("key").dual
    assert duals["grid.a"] == pytest.approx(-0.9, abs=0.1)


def overloaded_elsewhere(rating_a=15):
    """A kiln draws 21 A through its own service line, and a field can only lift its voltage."""
    wire = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.05}
    return pdist.Network(
        sources=[{"name": "grid", "bus": "s", "kv": 11}],
        lines=[
            {"name": "trunk", "from_bus": "s", "to_bus": "m", **wire},
            {"name": "service", "from_bus": "m", "to_bus": "h", "rating_a": rating_a, **wire},
        ],
        loads=[{"name": "kiln", "bus": "h", "p_kw": 400, "model": "impedance"}],
        generators=[{"name": "field", "bus": "m", "p_max_kw": 9000}],
    )


def test_one_rule_lets_voltage_add_a_percent_to_an_overload_in_every_study():
    net = overloaded_elsewhere()
    before = pdist.power_flow(net).check.violations.value.max()
    plans = [solve_by(way, net, "curtailment", soft_limits=True) for way in WAYS[:2]]
    for plan in plans:
        assert plan.check.violations.value.max() == pytest.approx(1.01 * before, rel=1e-4)
        assert "not the plan's to cure: line service" in str(plan)
    kw = pytest.approx(plans[0].dispatch.p_kw.sum(), rel=3e-3)
    hosting = pdist.hosting_capacity(net, "generation", buses=["m"])
    assert (hosting.kw[0], pdist.envelopes(net).export_kw[0]) == (kw, kw)
    assert pdist.hosting_capacity(net, "load", buses=["h"]).kw[0] == 0


@pytest.mark.parametrize("way", WAYS[:3])
def test_the_cost_of_curing_an_old_overload_is_stated(way):
    net = overloaded_elsewhere().update("generators", bus="h", p_max_kw=50, cost_per_kwh=2.1)
    plan = solve_by(way, net, "cost", soft_limits=True)
    (remark,) = [note for note in plan.summary()["notes"] if "before the study costs" in note]
    assert float(remark.split("costs ")[1].split()[0]) == pytest.approx(100, abs=1.5)
