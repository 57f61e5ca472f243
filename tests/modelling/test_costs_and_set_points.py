"""Cost curves, a fixed power factor, and voltages that an OPF may leave."""

import pytest
from helpers import plate, small, solve_by

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
WAYS = ["ac-d-e", "lindist3flow", "refine"]


def unit(**columns):
    return [{"name": "unit", "bus": "site", **columns}]


@pytest.mark.parametrize("way", WAYS)
def test_a_unit_runs_up_to_the_corner_where_the_grid_is_cheaper(way):
    net = plate(generators=unit(p_max_kw=90, cost_curve="0 2 | 40 4 | 60 5.6 | 80 9"))
    result = solve_by(way, net, "cost")
    assert result.dispatch.p_kw.sum() == pytest.approx(60, abs=0.01)
    assert [result.objective, result.check.objective] == pytest.approx([5.6 + 4] * 2, abs=1e-3)


@pytest.mark.parametrize("way", WAYS)
def test_a_source_has_a_quadratic_and_a_fixed_cost(way):
    net = plate(generators=unit(p_max_kw=90, cost_per_kwh=0.16))
    net = net.update("sources", cost_per_kw2h=0.001, cost_curve="0 7")
    result = solve_by(way, net, "cost")  # the marginal costs meet where 0.1 + 0.002 p = 0.16
    assert result.import_kw == pytest.approx(30, abs=0.05)
    assert result.check.objective == pytest.approx(7 + 3 + 0.9 + 0.16 * 70, abs=1e-3)


@pytest.mark.parametrize("curve", ["0 0 | 10 5 | 20 6", "5 0 | 5 1", "1 2 3"])
def test_a_curve_that_is_not_convex_is_refused(curve):
    with pytest.raises(pdist.InputError, match="cost_curve"):
        plate(generators=unit(cost_curve=curve))


@pytest.mark.parametrize("way", WAYS)
def test_a_dispatchable_load_keeps_its_power_factor(way):
    limits = {"p_min_kw": -50, "p_max_kw": 0, "kvar_per_kw": 0.5, "cost_per_kwh": 0.3}
    net = plate(generators=unit(**limits)).update("sources", p_max_kw=120)
    drawn = solve_by(way, net, "cost").dispatch[["p_kw", "q_kvar"]].sum().tolist()
    assert drawn == pytest.approx([-20, -10], abs=0.01)


def test_a_dispatchable_load_is_a_load_to_profiles_and_to_curtailment():
    net = plate(generators=unit(p_kw=-50, p_min_kw=-50, p_max_kw=0, cost_per_kwh=0.3))
    day = {"load": [0.5], "generation": [0]}
    result = pdist.solve(net, "lindist3flow", "cost + curtailment", profiles=day)
    assert result.dispatch.p_kw.sum() == pytest.approx(-25)


@pytest.mark.parametrize("way", WAYS)
def test_an_opf_leaves_a_generators_free_set_point(way):
    held = small().add("generators", name="hydro", bus="end", vm_pu=1.07, vm_free=True)
    assert pdist.power_flow(held).voltages.vm_pu.max() > 1.07
    plain = small().add("generators", name="hydro", bus="end", q_max_kvar=1e5)
    found, right = (solve_by(way, net, "losses", v_max=1.03) for net in (held, plain))
    assert found.check.objective == pytest.approx(right.check.objective, rel=1e-4)
    assert pdist.power_flow(found.as_network()).losses_kw == pytest.approx(found.check.losses_kw)


@pytest.mark.parametrize("formulation", ["ac-d-e", "lindist3flow", "lp-d-e", "taylor", "cone-d-e"])
def test_an_opf_raises_a_free_source_to_meet_a_limit(formulation):
    net = small().update("sources", vm_free=True)
    assert pdist.power_flow(net).voltages.vm_pu.min() < 0.99
    result = pdist.solve(net, formulation, "losses", v_min=1.0, v_max=1.06)
    assert result.check.max_vm_error_pu < (1e-6 if formulation == "ac-d-e" else 0.02)
    assert result.voltages.vm_pu.min() > 1 - 1e-6 and result.voltages.vm_pu.max() < 1.06 + 1e-6
    assert float(result.as_network().sources.vm_pu.item()) > 1.01


def test_the_replay_of_free_kvar_stays_near_nominal():
    """Behind 0.5 pu, cables' charging of 1.2 pu gives these kvar a solution far above it too."""
    net = pdist.Network(
        "weak",
        sources=[{"name": "grid", "bus": "sub", "kv": 10}],
        reactors=[{"name": "x", "from_bus": "sub", "to_bus": "end", "r_ohm": 0.1, "x_ohm": 5}],
        capacitors=[{"name": "cables", "bus": "end", "q_kvar": 12000}],
        generators=[{"name": "unit", "bus": "end", "vm_pu": 1, "vm_free": True}],
    )
    result = pdist.solve(net, objective="losses")
    assert result.check.holds and result.dispatch.q_kvar.sum() == pytest.approx(-12000, rel=1e-3)


def test_refine_says_that_it_holds_a_free_source():
    with pytest.warns(pdist.CaseWarning, match="refine does not move the voltage"):
        solve_by("refine", small().update("sources", vm_free=True), "losses")


@pytest.mark.parametrize(
    "table, columns",
    [
        ("sources", {"cost_per_kw2h": 0.001}),
        ("sources", {"vm_free": True}),
        ("generators", {"cost_curve": "0 0 | 1 1"}),
        ("generators", {"kvar_per_kw": 0.3}),
        ("generators", {"vm_free": True}),
    ],
)
def test_the_columns_need_format_3(table, columns, tmp_path):
    net = plate(generators=unit()).update(table, **columns)
    net.save(tmp_path)
    assert "\n3," in (tmp_path / "case.csv").read_text()
    assert getattr(pdist.load(tmp_path), table).equals(getattr(net, table))
