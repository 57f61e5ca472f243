"""The model is the user's: nothing added is dropped, and the check follows what it has."""

import importlib
import pickle
import shutil

import pyomo.environ as pyo
import pytest
from helpers import LINEAR, small, solve_by, street
from pyomo.core.base.component import ActiveComponent
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn

import pyomo_dist as pdist
from pyomo_dist.modelling.registry import known

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
WAYS = ["ac-d-e", "lindist3flow", "refine"]


def sunny():
    return small().add("generators", name="pv", bus="end", p_max_kw=900)


def pv_mw(m):
    return sum(m.p_gen[f"pv.{phase}", 0] for phase in "abc")


def kw_of(result, name="pv"):
    return result.dispatch.query("name == @name").p_kw.sum()


def ordered_set(m):
    m.cable = pyo.Var([1, 2], bounds=(0, 0.25))
    m.shared = pyo.Constraint(expr=pv_mw(m) == m.cable[1] + m.cable[2])
    m.one_cable = pyo.SOSConstraint(var=m.cable, sos=1)


def disjunction(m):
    m.gap = Disjunction(expr=[[pv_mw(m) <= 0.25], [pv_mw(m) >= 2]])


def piecewise(m):
    m.mw, m.fee = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.is_pv = pyo.Constraint(expr=m.mw == pv_mw(m))
    fees = {"pw_pts": [0, 0.25, 0.5, 1], "f_rule": [0, 1, 3, 3.1], "pw_constr_type": "EQ"}
    m.tariff = pyo.Piecewise(m.fee, m.mw, **fees)


def logic(m):
    m.allowed = pyo.BooleanVar([1, 2])
    m.permit = pyo.Var([1, 2], within=pyo.Binary)
    for i in (1, 2):
        m.allowed[i].associate_binary_var(m.permit[i])
    m.within = pyo.Constraint(expr=pv_mw(m) <= 0.25 * (m.permit[1] + m.permit[2]))
    m.only_one = pyo.LogicalConstraint(expr=pyo.atmost(1, m.allowed[1], m.allowed[2]))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("extend", [ordered_set, disjunction, piecewise, logic])
def test_special_components_are_solved(extend, way):
    assert kw_of(solve_by(way, sunny(), extend=extend)) == pytest.approx(250, abs=0.01)


def test_an_unknown_kind_of_component_is_refused_by_name():
    class Novelty(ActiveComponent):
        def __init__(self):
            super().__init__(ctype=Novelty)

    for name, component in (("novel", Novelty()), ("seconds", ContinuousSet(bounds=(0, 1)))):
        model = pdist.build(sunny(), "lindist3flow")
        model.add_component(name, component)
        with pytest.raises(pdist.Unsupported, match=f"{name} is a .*transformation"):
            pdist.solve(model)


@pytest.mark.parametrize("formulation", ["ac-d-e", "phasor"])
@pytest.mark.parametrize("extend", [disjunction, lambda m: None])
def test_a_solve_leaves_only_values_behind(extend, formulation):
    def shape(m):
        rows = [str(row.expr) for row in m.component_data_objects(pyo.Constraint, active=True)]
        return rows, [(x.name, x.bounds, x.fixed) for x in m.component_data_objects(pyo.Var)]

    net = sunny().add("storage", name="b", bus="mid", p_max_kw=90, kwh=90, soc=1)
    day = {"price": [-1, -1], "load": [1, 2]}
    model = pdist.build(net, formulation, objective="cost", profiles=day, v_min=0.96, extend=extend)
    before = shape(model)
    assert not pdist.solve(model, soft_limits=True).check.holds
    assert shape(model) == before


@pytest.mark.parametrize("formulation", ["ac-d-e", "lindist3flow"])
def test_the_check_follows_edited_loads_and_sources(formulation):
    model = pdist.build(sunny(), formulation)
    model.p_rated["load:farm.a", 0] = 0.1
    for key in model.source_scale:
        model.source_scale[key] = 1.02
    twin = sunny().update("loads", "farm", p_kw=100).update("sources", vm_pu=1.02)
    expected = pdist.solve(twin, formulation).exact.voltages.vm_pu
    assert pdist.solve(model).exact.voltages.vm_pu.tolist() == pytest.approx(expected, abs=1e-7)


def test_an_edited_equation_never_holds():
    model = pdist.build(sunny(), "lindist3flow")
    model.load_p["load:farm.a", 0] = model.p_load["load:farm.a", 0] == 0
    check = pdist.solve(model).check
    assert (check.holds, check.edited) == (False, ("load_p",))


def test_ones_own_constraint_is_checked_in_exact_ac():
    def contract(m):
        m.contract = pyo.Constraint(expr=sum(m.p_source.values()) <= 1)

    net = sunny().update("generators", "pv", cost_per_kwh=1)
    broken = pdist.solve(net, "lindist3flow", "cost", extend=contract).check.violations
    assert broken.element.tolist() == ["contract"]  # by the losses
    refined = solve_by("refine", net, "cost", extend=contract)
    assert (refined.check.holds, refined.import_kw) == (True, pytest.approx(1000, abs=0.01))


@pytest.mark.parametrize("way", [*WAYS, "lp-d-e", "phasor", "taylor", "cone-d-e"])
@pytest.mark.parametrize(
    ("network", "wiring"),
    [
        (sunny, {"bus": "end", "phases": "b"}),
        (sunny, {"bus": "mid", "phases": "ca", "connection": "delta"}),
        (street, {"bus": "near", "neutral": "n"}),
    ],
    ids=["wye", "delta", "four wires"],
)
def test_an_injection_is_the_same_as_a_load(network, wiring, way):
    if (network, way) == (street, "cone-d-e"):
        pytest.skip("the conic model takes no neutrals")
    kw = 200 if network is sunny else 5

    def heater(m):
        m.heat = pyo.Var(bounds=(kw / 1000, 1))
        pdist.inject(m, "heater", p=-m.heat, q=-kw / 4000, **wiring)

    net = network().remove("generators")
    twin = net.add("loads", name="heater", p_kw=kw, q_kvar=kw / 4, **wiring)
    result, expected = solve_by(way, net, v_min=0.5, extend=heater), pdist.power_flow(twin)
    assert kw_of(result, "heater") == pytest.approx(-kw, abs=0.02)
    assert result.check.import_kw == pytest.approx(expected.import_kw, abs=0.02)
    assert result.check.max_vm_error_pu < 0.015
    assert pdist.power_flow(result.as_network()).import_kw == pytest.approx(result.check.import_kw)


@pytest.mark.parametrize("way", WAYS)
def test_an_objective_may_be_a_variable_that_extend_adds(way):
    def add_peak(m):
        m.peak = pyo.Var()
        m.below = pyo.Constraint(m.SOURCES, rule=lambda m, key: m.p_source[key, 0] <= m.peak)

    result = solve_by(way, sunny(), lambda m: m.peak, extend=add_peak)
    assert kw_of(result) == pytest.approx(900, abs=0.01)


@pytest.mark.parametrize(
    ("name", "program"), [("glpk", "glpsol"), ("cbc", "cbc"), ("appsi_highs", None)]
)
def test_any_solver(name, program):
    if program and not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    net = sunny().update("generators", "pv", p_max_kw=9000)
    ours = pdist.solve(net, "phasor", v_max=1.03)
    for solver in (name, pyo.SolverFactory(name)):
        theirs = pdist.solve(net, "phasor", v_max=1.03, solver=solver, time_limit=60)
        assert theirs.objective == pytest.approx(ours.objective, abs=0.01)
        assert theirs.prices.per_kwh.tolist() == pytest.approx(ours.prices.per_kwh, abs=1e-3)
    assert kw_of(pdist.solve(sunny(), "phasor", extend=disjunction, solver=name)) == pytest.approx(
        250
    )
    with pytest.raises(pdist.Infeasible, match="v_min"):
        pdist.solve(small(), "phasor", v_min=0.99, solver=name)
    with pytest.raises(pdist.Unsupported, match="nonlinear"):
        pdist.solve(net, solver=name)


def test_options_reach_the_solver(capfd):
    with pytest.raises(pdist.NotConverged):
        pdist.solve(sunny(), solver_options={"max_iter": 1})
    for formulation in ("ac-d-e", "phasor"):
        with pytest.raises(pdist.InputError, match="no_such"):
            pdist.solve(sunny(), formulation, solver_options={"no_such": 1})
    capfd.readouterr()
    pdist.solve(sunny(), tee=True)
    assert "inf_pr" in capfd.readouterr().out


def test_solver_options_are_flags(command):
    assert command("opf", "ieee123-pv", "--solver-options", "max_iter=1")[0] == 1
    assert command("opf", "ieee13", "--solver-options", "max_iter")[0] == 2


def test_our_ipopt_can_leave_the_model_as_it_was():
    model = pdist.build(sunny())
    solver = pyo.SolverFactory("pyomo_dist.ipopt")
    results = solver.solve(model, options={"tol": 1e-9}, load_solutions=False)
    assert pyo.value(pv_mw(model)) == 0
    model.solutions.load_from(results)
    assert kw_of(pdist.result_of(model)) == pytest.approx(900, abs=0.01)


@pytest.mark.parametrize("formulation", LINEAR)
def test_stock_pyomo_solves_and_writes_our_models(formulation, tmp_path):
    net = pdist.load("ieee123-pv")
    model = pdist.build(net, formulation)
    with pytest.raises(pdist.NoSolution):
        pdist.result_of(model)
    for row in model.component_data_objects(pyo.Constraint):
        parts = generate_standard_repn(row.body)
        assert not any(0 < abs(x) < 1e-16 for x in (parts.constant, *parts.linear_coefs))
    for name in ("model.lp", "model.nl"):
        model.write(str(tmp_path / name))
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(copy))
        result = pickle.loads(pickle.dumps(pdist.result_of(copy)))
        assert result.objective == pytest.approx(pdist.solve(net, formulation).objective, abs=0.01)


def test_models_are_blocks_of_a_larger_one():
    plan = pyo.ConcreteModel()
    plan.dull = pdist.build(sunny().update("generators", "pv", p_max_kw=400))
    plan.bright = pdist.build(sunny())
    plan.dull.objective.deactivate()
    plan.firm = pyo.Constraint(expr=pv_mw(plan.dull) == pv_mw(plan.bright))
    pyo.assert_optimal_termination(pyo.SolverFactory("pyomo_dist.ipopt").solve(plan))
    for block in (plan.dull, plan.bright):
        assert kw_of(pdist.result_of(block)) == pytest.approx(400, abs=0.01)


def test_an_abstract_model_takes_our_data():
    abstract = importlib.import_module("pyomo_dist.formulations.lindist3flow").FORMULATION.model
    m = abstract.create_instance(pdist.model_data(small(), "lindist3flow"))
    assert (len(m.NODES), len(m.LOADS)) == (9, 4)


@pytest.mark.parametrize("formulation", [name for name in known() if name != "online"])
def test_everything_has_a_name_and_a_doc(formulation):
    net = sunny().add("storage", name="b", bus="mid", p_max_kw=90, kva=99, kwh=200, pf_min=0.9)
    net = net.update("lines", "l1", rating_a=300).update("loads", "mill", connection="wye")
    model = pdist.build(
        net, formulation, objective="voltage-deviation", profiles={"load": [1, 0.5]}
    )
    for part in model.component_objects((pyo.Var, pyo.Constraint)):
        assert part.doc and not isinstance(part, pyo.VarList | pyo.ConstraintList), part.name


@pytest.mark.parametrize("way", WAYS)
def test_duals_are_the_objectives_slopes(way):
    def solved(v_max=1.03, amps=120, mw=2.0):
        def cap(m):
            m.cap = pyo.Constraint(expr=sum(m.p_gen[f"two.{phase}", 0] for phase in "abc") <= mw)

        net = small().add("generators", name="pv", bus="end", p_max_kw=9000)
        net = net.add(
            "lines",
            name="l3",
            from_bus="sub",
            to_bus="x",
            r_ohm_per_km=0.1,
            x_ohm_per_km=0.1,
            phases="a",
            rating_a=amps,
        )
        net = net.add(
            "generators",
            [{"name": "one", "bus": "x", "phases": "a"}, {"name": "two", "bus": "sub"}],
            p_max_kw=9000,
        )
        return solve_by(way, net, v_max=v_max, extend=cap)

    here = solved()
    duals = here.duals.groupby("constraint").dual.sum()
    for constraint, change, step in (
        ("limits.voltage", {"v_max": 1.0301}, 1e-4),
        ("limits.rating", {"amps": 121}, 1),
        ("cap", {"mw": 2.01}, 0.01),
    ):
        slope = (solved(**change).objective - here.objective) / step
        assert duals[constraint] == pytest.approx(slope, rel=5e-3)


def test_refined_prices_are_ipopts():
    net = sunny().update("generators", "pv", p_max_kw=9000)
    exact, refined = (solve_by(way, net, "cost", v_max=1.03) for way in ("ac-d-e", "refine"))
    for column in ("per_kwh", "per_kvarh"):
        assert refined.prices[column].tolist() == pytest.approx(exact.prices[column], abs=1e-4)


def test_degenerate_prices_are_pointed_out():
    """The limit binds just as the generator reaches its end, so a kWh more and less differ."""
    net = small().add("generators", name="g", bus="end", p_max_kw=900, cost_per_kwh=1)
    kw = kw_of(pdist.solve(net, "lindist3flow", "cost", v_min=0.97), "g")
    result = pdist.solve(
        net.update("generators", "g", p_max_kw=kw), "lindist3flow", "cost", v_min=0.97
    )
    with pytest.warns(pdist.CaseWarning, match="degenerate"):
        assert len(result.prices) == 9
