"""Devices, limits and objectives, in exact and linear models alike."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import LINEAR, regulated, small

import pyomo_dist as pdist
from pyomo_dist.backends.mip import ordered_options as choices

EVERY = ["ac-d-e", "taylor", *LINEAR]
BOTH = ["ac-d-e", "lindist3flow"]


def with_unit(**values):
    return small().add("generators", **{"name": "der", "bus": "end"} | values)


def output(result):
    return complex(*result.dispatch[["p_kw", "q_kvar"]].sum())


def most_reactive(m):
    return -sum(m.q_gen.values())


@pytest.mark.parametrize("formulation", EVERY)
@pytest.mark.parametrize(("cost", "kw"), [(0.05, 400), (0.2, 0)])
def test_the_cheaper_supply_is_used(cost, kw, formulation):
    result = pdist.solve(with_unit(p_max_kw=400, cost_per_kwh=cost), formulation, "cost")
    assert output(result).real == pytest.approx(kw, abs=1e-3)
    assert result.objective == pytest.approx(0.1 * result.import_kw + cost * kw, abs=1e-4)


@pytest.mark.parametrize("formulation", EVERY)
@pytest.mark.parametrize("connection", ["wye", "delta"])
def test_a_voltage_limit_curtails(connection, formulation):
    net = with_unit(p_max_kw=9000, connection=connection)
    result = pdist.solve(net, formulation, "curtailment", v_max=1.03)
    assert result.voltages.vm_pu.max() == pytest.approx(1.03, abs=1e-7)
    assert result.objective == pytest.approx(9000 - output(result).real)
    assert np.ptp(result.dispatch.p_kw) < 1e-6
    free = pdist.solve(
        net.update("generators", None, equal_phases=False), formulation, "curtailment", v_max=1.03
    )
    assert free.objective < result.objective - 1


@pytest.mark.parametrize("formulation", BOTH)
def test_apparent_power_and_power_factor(formulation):
    both = {most_reactive: 1000, "curtailment": 1}
    on_disc = output(pdist.solve(with_unit(p_max_kw=500, kva=500), formulation, both))
    assert 498.9 < abs(on_disc) < 500 + 1e-4
    assert on_disc.real == pytest.approx(on_disc.imag, abs=0.01)
    limited = output(
        pdist.solve(with_unit(p_max_kw=400, kva=900, pf_min=0.8), formulation, most_reactive)
    )
    assert limited == pytest.approx(400 + 300j, abs=1e-3)


@pytest.mark.parametrize("formulation", EVERY)
def test_volt_var_follows_its_curve(formulation):
    net = with_unit(kva=900, volt_var="0.92 1 | 0.98 0 | 1.02 0 | 1.08 -1")
    for result in (pdist.solve(net, formulation), pdist.power_flow(net, formulation)):
        vm = result.voltages.query("bus == 'end'").vm_pu
        wanted = 300 * np.interp(vm, [0.92, 0.98], [1, 0])
        assert wanted.max() > 30
        assert result.dispatch.q_kvar.to_numpy() == pytest.approx(wanted, abs=2.5)


@pytest.mark.parametrize("formulation", EVERY)
def test_a_line_rating_binds(formulation):
    net = with_unit(p_max_kw=3000).update("lines", "l2", rating_a=60)
    amps = pdist.solve(net, formulation, "curtailment").flows.query("name == 'l2'").i_a.max()
    assert 59.8 < amps < 60 + 1e-5
    assert pdist.solve(net, formulation, "curtailment", ratings=False).objective < 1e-3


@pytest.mark.parametrize("formulation", BOTH)
def test_a_transformer_rating_binds(formulation):
    net = small().add(
        "transformers",
        name="t",
        bus1="end",
        bus2="lv",
        kv1=12.47,
        kv2=0.48,
        kva=500,
        x12_pct=4,
        rating_kva=450,
    )
    result = pdist.solve(
        net.add("generators", name="pv", bus="lv", p_max_kw=900), formulation, "curtailment"
    )
    assert result.flows.query("name == 't' and end == 2").i_a.max() == pytest.approx(
        450 / 0.48 / 3**0.5, rel=3e-3
    )


def unbalance_pct(result):
    table = result.exact.voltages
    v = (table.vm_pu * np.exp(1j * np.radians(table.va_deg))).to_numpy().reshape(-1, 3)
    turn = np.exp(2j * np.pi / 3 * np.arange(3))
    return 100 * max(abs(v @ turn.conj()) / abs(v @ turn))


@pytest.mark.parametrize("formulation", ["ac-d-e", "taylor", "lp-d-e", "phasor"])
def test_an_unbalance_limit_binds(formulation):
    net = with_unit(p_max_kw=900, equal_phases=False, cost_per_kwh=1)
    assert unbalance_pct(pdist.solve(net, formulation, "cost")) > 0.7
    limited = pdist.solve(net, formulation, "cost", unbalance_max_pct=0.4)
    assert unbalance_pct(limited) == pytest.approx(
        0.4, abs=1e-4 if formulation == "ac-d-e" else 0.05
    )


def test_unbalance_needs_angles():
    with pytest.raises(pdist.Unsupported, match=r"needs voltage angles.*phasor"):
        pdist.solve(small(), "lindist3flow", unbalance_max_pct=2)


@pytest.mark.parametrize(
    "objective", ["losses", "voltage-deviation", "losses + 1e4*voltage-deviation"]
)
def test_no_nearby_dispatch_is_better(objective):
    net = with_unit(q_max_kvar=2000)
    best = pdist.solve(net, objective=objective)

    def measured(kvar):
        flow = pdist.power_flow(with_unit(q_kvar=kvar))
        deviation = (((flow.voltages.vm_pu**2 - 1) / 2) ** 2).sum()
        return {"losses": flow.losses_kw, "voltage-deviation": deviation}.get(
            objective, flow.losses_kw + 1e4 * deviation
        )

    kvar = output(best).imag
    assert best.objective == pytest.approx(measured(kvar))
    assert best.objective < min(measured(kvar - 5), measured(kvar + 5))
    assert pdist.solve(net, "phasor", objective).check.objective == pytest.approx(
        best.objective, rel=0.01
    )


def test_hosting_capacity_is_the_size_that_reaches_the_limit():
    result = pdist.solve(with_unit(p_max_kw=100), objective="hosting-capacity", v_max=1.03)
    assert pdist.power_flow(with_unit(p_kw=result.objective)).voltages.vm_pu.max() == pytest.approx(
        1.03
    )
    assert result.as_network().generators.p_max_kw["der"] == pytest.approx(result.objective)


@pytest.mark.parametrize("formulation", ["ac-d-e", *LINEAR])
@pytest.mark.parametrize(("case", "bus", "phase"), [("small", "mid", "b"), ("ieee37", "730", "ab")])
def test_prices_match_finite_differences(case, bus, phase, formulation):
    if case == "small":
        net, limit = with_unit(p_max_kw=2000, cost_per_kwh=0.3), 0.975
    else:
        net, limit = (
            pdist.load(case).add(
                "generators",
                name="der",
                bus="701",
                connection="delta",
                p_max_kw=3000,
                cost_per_kwh=0.3,
            ),
            0.95,
        )

    def solved(**drawn):
        probe = {
            "name": "probe",
            "bus": bus,
            "phases": phase,
            "connection": "delta" if phase[1:] else "wye",
        }
        return pdist.solve(
            net.add("loads", **probe, **{"p_kw": 0} | drawn), formulation, "cost", v_min=limit
        )

    price = solved().prices.set_index(["bus", "phase"]).loc[bus, phase]
    for column, name in (("per_kwh", "p_kw"), ("per_kvarh", "q_kvar")):
        slope = solved(**{name: 0.5}).objective - solved(**{name: -0.5}).objective
        assert abs(slope) > 0.005
        assert price[column] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("formulation", LINEAR)
@pytest.mark.parametrize("objective", ["import", "voltage-deviation"])
def test_taps_and_steps_match_enumeration(objective, formulation):
    net, values = regulated(), {}
    for tap, steps in itertools.product(np.linspace(0.95, 1.05, 9).round(4), range(4)):
        fixed = net.update("transformers", "reg", tap2=tap).update(
            "capacitors", "bank", steps_on=steps
        )
        try:
            values[tap, steps] = pdist.solve(fixed, formulation, objective, v_min=0.96).objective
        except pdist.Infeasible:
            continue
    result = pdist.solve(net, formulation, objective, v_min=0.96, controls=["taps", "capacitors"])
    assert 1 < len(values) < 36
    assert tuple(result.controls.setting) == min(values, key=values.get)
    assert result.objective == pytest.approx(
        min(values.values()), rel=1e-4 if objective == "import" else 0.02
    )


def test_exact_controls_are_continuous_or_held_from_a_linear_answer():
    net, options = regulated(), {"objective": "voltage-deviation"}
    linear = pdist.solve(net, "lindist3flow", controls="taps,capacitors", **options)
    held = pdist.solve(net, controls=linear, **options)
    smooth = pdist.solve(net, controls="taps,capacitors", **options)
    assert held.controls.equals(linear.controls)
    assert held.objective == pytest.approx(linear.check.objective)
    assert smooth.objective < held.objective
    assert np.allclose(
        pdist.power_flow(smooth.as_network()).voltages.vm_pu, smooth.voltages.vm_pu, atol=1e-7
    )


@pytest.mark.parametrize("formulation", BOTH)
def test_infeasibility_says_what_must_give(formulation):
    lowest = pdist.power_flow(small(), formulation).voltages.vm_pu.min()
    with pytest.raises(pdist.Infeasible, match="v_min at bus end, phase a") as error:
        pdist.solve(small(), formulation, v_min=0.97)
    assert error.value.limits.excess.tolist() == pytest.approx([0.97 - lowest], abs=1e-7)
    with pytest.raises(pdist.Infeasible, match=r"rating at line l1, phase a: \d+.* A against 90"):
        pdist.solve(small().update("lines", "l1", rating_a=90), formulation)


def test_running_out_of_iterations_is_not_infeasibility():
    with pytest.raises(pdist.NotConverged):
        pdist.solve(pdist.load("ieee123-pv"), solver_options={"max_iter": 1})


@pytest.mark.parametrize("formulation", BOTH)
def test_a_built_model_can_be_extended_and_solved_again(formulation):
    model = pdist.build(with_unit(p_max_kw=900), formulation)
    assert output(pdist.solve(model)).real == pytest.approx(900, abs=1e-3)
    model.contract = pyo.Constraint(expr=sum(model.p_gen.values()) <= 0.25)
    result = pdist.solve(model)
    assert output(result).real == pytest.approx(250, abs=1e-3)
    assert result.check.import_kw == pytest.approx(pdist.power_flow(with_unit(p_kw=250)).import_kw)
    model.objective.expr = sum(model.p_gen.values())
    assert pdist.solve(model).objective_name == "custom"
    model.impossible = pyo.Constraint(expr=sum(model.p_gen.values()) >= 0.5)
    with pytest.raises(pdist.Infeasible, match="added constraint"):
        pdist.solve(model)
    with pytest.raises(pdist.InputError, match="give it to build"):
        pdist.solve(model, v_min=0.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulation": "lindistflow3"}, "did you mean"),
        ({"objective": "loses"}, "did you mean 'losses'"),
        ({"v_min": 95}, "per unit"),
        ({"v_min": 1.2}, "above v_max"),
        ({"controls": "taps"}, "no taps to move"),
        ({"objective": "phasor-difference"}, "needs an open switch"),
        ({"solver": "simplx"}, "unknown solver"),
        ({"solver": "highs"}, "not linear"),
        ({"profiles": {"lod": [1, 2]}}, "did you mean 'load'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(pdist.InputError, match=message):
        pdist.solve(small(), **options)


def test_a_search_that_runs_out_of_time_gives_its_rounded_start(monkeypatch):
    net = pdist.load("ieee123-pv")
    fixed = pdist.solve(net, "lindist3flow")
    monkeypatch.setenv("PYOMO_DIST_MIP_SECONDS", "0")
    with pytest.warns(pdist.CaseWarning, match="ran out of time"):
        result = pdist.solve(net, "lindist3flow", controls="taps")
    positions = (result.controls.query("control == 'tap'").setting - 1) / 0.00625
    assert positions.tolist() == pytest.approx(positions.round().tolist())
    assert result.status == "feasible"
    assert result.objective < fixed.objective - 200


def test_a_unit_at_full_output_has_all_its_spare_kvar():
    net = with_unit(p_max_kw=410, kva=500)
    result = pdist.solve(net, "lindist3flow", {most_reactive: 1, "curtailment": 1})
    assert output(result) == pytest.approx(complex(410, (500**2 - 410**2) ** 0.5))


def test_running_out_of_time_is_not_infeasibility(monkeypatch):
    options = {"formulation": "lindist3flow", "controls": "taps", "v_min": 0.95, "v_max": 1.05}
    assert pdist.solve(pdist.load("ieee13"), **options).status == "optimal"

    def poor_start(relaxation, gap):
        """Every tap at its lowest, which is feasible only once the limits may give."""
        value = relaxation.solve(0 * relaxation.every)
        return relaxation.x if value < np.inf else None, value, -np.inf

    monkeypatch.setattr(choices.Relaxation, "branch", poor_start)
    monkeypatch.setenv("PYOMO_DIST_MIP_SECONDS", "0")
    with pytest.raises(pdist.NotConverged, match="ran out of time"):
        pdist.solve(pdist.load("ieee13"), **options)
