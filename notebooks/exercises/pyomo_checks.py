"""Self-checks for the exercises that are written in Pyomo. They behave as those in checks.py do.

A check looks at what a model does, mostly by solving it, so any correct way to write it passes.
"""

import numpy as np
import pyomo.environ as pyo
from checks import NotYet, compare
from feeder import BASE_KVA, BASE_OHM, DAY, KV, SCENARIOS, magnitudes, three_bus, with_battery
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError
from pyomo.core.expr import identify_variables

import pyomo_dist as pdist


def _require(what, answer, kind, wanted):
    """The answer, if it has been attempted and is of the right kind."""
    if answer is ...:
        raise NotYet(f"{what}: replace the ... with your own code.")
    if answer is None:
        raise NotYet(f"{what} is None. Is a return missing?")
    if not isinstance(answer, kind):
        raise NotYet(f"{what} should be {wanted}, but its type is {type(answer).__name__}.")
    return answer


def _component(model, name, kind):
    if not hasattr(model, name):
        raise NotYet(f"The model has no component named {name}. Assign it to the model.")
    return _require(name, getattr(model, name), kind, f"a pyo.{kind.__name__}")


def _solves(model):
    """Whether HiGHS finds an optimum, which is then in the model's variables."""
    try:
        return pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
    except NoFeasibleSolutionError:
        return False


# 6. LinDistFlow in Pyomo

# A feeder that forks at bus a, with a generator at bus d. All is in per unit.
LINES = [("top", "a"), ("a", "b"), ("a", "c"), ("c", "d")]
Z = np.array([0.02 + 0.05j, 0.04 + 0.03j, 0.01 + 0.02j, 0.05 + 0.02j])
S = np.array([0.3 + 0.2j, 0.5 + 0.1j, 0.2 + 0.15j, -0.1 - 0.05j])  # at the far end of each line
V_SOURCE = 1.03
FED = [bus for _, bus in LINES]
DECLARED = {
    "r": (pyo.Param, "LINES"),
    "x": (pyo.Param, "LINES"),
    "p_load": (pyo.Param, "BUSES"),
    "q_load": (pyo.Param, "BUSES"),
    "v_source": (pyo.Param, None),
    "p": (pyo.Var, "LINES"),
    "q": (pyo.Var, "LINES"),
    "w": (pyo.Var, "BUSES"),
}


def _fork_data():
    loads = {"top": 0j} | dict(zip(FED, S.tolist()))
    data = {
        "BUSES": {None: list(loads)},
        "LINES": {None: LINES},
        "source": {None: "top"},
        "v_source": {None: V_SOURCE},
        "r": dict(zip(LINES, Z.real.tolist())),
        "x": dict(zip(LINES, Z.imag.tolist())),
        "p_load": {bus: s.real for bus, s in loads.items()},
        "q_load": {bus: s.imag for bus, s in loads.items()},
    }
    return {None: data}


def _fork_flow(z=Z, s=S):
    """The library's LinDistFlow on the forked feeder."""
    lines = [
        {"name": j, "from_bus": i, "to_bus": j, "length_km": 1}
        | {"r_ohm_per_km": ohm.real, "x_ohm_per_km": ohm.imag}
        for (i, j), ohm in zip(LINES, BASE_OHM * z)
    ]
    loads = [
        {"name": bus, "bus": bus, "p_kw": kva.real, "q_kvar": kva.imag}
        for bus, kva in zip(FED, 3 * BASE_KVA * s)
    ]
    source = {"name": "grid", "bus": "top", "kv": KV, "vm_pu": V_SOURCE}
    net = pdist.Network(sources=[source], lines=lines, loads=loads)
    return pdist.power_flow(net, "lindistflow")


def _fork_w(z=Z, s=S):
    return _fork_flow(z, s).voltages.groupby("bus").vm_pu.first()[FED].to_numpy() ** 2


def _abstract(function):
    return _require(function.__name__, function(), pyo.AbstractModel, "a pyo.AbstractModel")


def _solved_fork(function, equations):
    """The student's model on the forked feeder. `equations` gives each constraint's size."""
    model = _abstract(function)
    for name in equations:
        _component(model, name, pyo.Constraint)
    instance = model.create_instance(_fork_data())
    for name, size in equations.items():
        rows = instance.component(name).values()
        if len(instance.component(name)) != size:
            raise NotYet(f"{name} should have {size} rows on a feeder of {len(LINES)} lines.")
        for row in rows:
            if not row.equality:
                raise NotYet(f"{name} should be an equation. Write it with ==.")
            if row.body.polynomial_degree() != 1:
                raise NotYet(f"{name} is not linear. Remember that w is already squared.")
    if not _solves(instance):
        raise NotYet(f"{' and '.join(equations)}: the equations have no solution on our feeder.")
    return instance


def _values(variable, keys):
    for key in keys:
        if variable[key].value is None:
            raise NotYet(f"{variable[key].name} is in none of the equations.")
    return np.array([variable[key].value for key in keys])


def declared(function):
    model = _abstract(function)
    for name, (kind, over) in DECLARED.items():
        component = _component(model, name, kind)
        if over is None and component.is_indexed():
            raise NotYet(f"{name} is one number, so it takes no set.")
        if over and component.index_set() is not model.component(over):
            raise NotYet(f"{name} should be indexed by m.{over}.")
    try:
        instance = model.create_instance(_fork_data())
    except (ValueError, RuntimeError):
        raise NotYet("A parameter refuses our data. A load is negative if it generates.") from None
    for flow in (*instance.p.values(), *instance.q.values()):
        if flow.has_lb() or flow.has_ub():
            raise NotYet("p and q should have no bounds, since power may flow either way.")
    print("declared: correct.")


def with_balances(function):
    instance = _solved_fork(function, {"p_balance": len(LINES), "q_balance": len(LINES)})
    sent = _fork_flow().flows.query("end == 1").groupby("name").first().loc[FED]
    p, q = sent.p_kw.to_numpy() / BASE_KVA, sent.q_kvar.to_numpy() / BASE_KVA
    for name, truth, loads, other in (("p", p, S.real, q), ("q", q, S.imag, p)):
        one_branch = "A bus may feed several lines. Sum over all of them."
        slips = [
            (loads, "A line also carries the flows of the lines that leave its far end."),
            (truth - loads, "The load at the line's far end is missing."),
            (truth - [truth[1], 0, 0, 0], one_branch),
            (truth - [truth[2], 0, 0, 0], one_branch),
            (other, "Real and reactive power are mixed up."),
        ]
        compare(f"{name}_balance", _values(instance.component(name), LINES), truth, slips)


def with_voltages(function):
    instance = _solved_fork(function, {"drop": len(LINES), "source_voltage": 1})
    truth, top = _fork_w(), V_SOURCE**2
    slips = [
        (_fork_w(z=Z / 2), "The drop in squared voltage lacks its factor 2."),
        (_fork_w(s=-S), "The voltage rises towards the loads. Check the sign of the drop."),
        (_fork_w(s=S.real), "The term x Q is missing."),
        (_fork_w(s=S.conj()), "You have r P - x Q. Both terms lower the voltage."),
        (_fork_w(z=1j * Z.conj()), "r and x are swapped: r goes with P, and x with Q."),
        (truth - top + V_SOURCE, "w at the source is the square of v_source."),
        (truth - top + 1, "The source is not always at 1 pu. Use m.v_source."),
    ]
    compare("with_voltages", _values(instance.w, FED), truth, slips, about=top)


def voltages(function):
    answer = _require("voltages", function(_fork_data()), dict, "a dict by bus")
    if set(answer) != {"top", *FED}:
        raise NotYet("voltages should have one entry for each bus in the data that it is given.")
    if any(value is None for value in answer.values()):
        raise NotYet("voltages: the variables have no values yet. Solve the instance first.")
    if any(hasattr(value, "is_potentially_variable") for value in answer.values()):
        raise NotYet("voltages holds Pyomo objects. Take their numbers with pyo.value.")
    slips = [(_fork_w(), "These are squared voltages. Take the square root.")]
    compare("voltages", [answer[bus] for bus in FED], _fork_w() ** 0.5, slips, about=V_SOURCE)


def error_pu(answer):
    flow = pdist.power_flow(three_bus(), "lindistflow")
    linear, exact = magnitudes(flow)[:, 0], magnitudes(flow.exact)[:, 0]
    slips = [
        (0, "That compares LinDistFlow with itself. Use the exact power flow."),
        (linear[0] - exact[0], "That is the error at mid. Give the one at end."),
        (linear[1] ** 2 - exact[1] ** 2, "That is the error in w. Give the one in |V|."),
    ]
    compare("error_pu", answer, linear[1] - exact[1], slips, tolerance=1e-3)


# 7. A device and its dual

STEP_HOURS = 6


def _day_model(formulation):
    return pdist.build(three_bus(), formulation, objective="cost", profiles=DAY)


def _depot_result(mwh):
    """The exact optimum with a depot of 1 MW that needs this much energy."""
    m = _day_model("ac-d-e")
    m.charging = pyo.Var(m.STEPS, bounds=(0, 1))
    pdist.inject(m, "depot", bus="end", p=[-mw for mw in m.charging.values()])
    m.need = pyo.Constraint(expr=STEP_HOURS * pyo.quicksum(m.charging.values()) >= mwh)
    return pdist.solve(m)


def add_depot(function):
    m, most = _day_model("lindistflow"), 0.2
    function(m, most)
    charging = _component(m, "charging", pyo.Var)
    if set(charging) != set(m.STEPS):
        raise NotYet("charging needs one value for each step. Index it by m.STEPS.")
    for one in charging.values():
        if one.lb != 0:
            raise NotYet("charging should have a lower bound of 0, since the vans give none back.")
        if one.ub is None or not np.isclose(one.ub, most):
            raise NotYet("charging should have max_mw as its upper bound. The model is in MW.")
    drawn = np.array([0.04, 0.03, 0.02, 0.01])
    for step, mw in enumerate(drawn.tolist()):
        charging[step].fix(mw)
    try:
        result = pdist.solve(m)
    except pdist.Infeasible:
        raise NotYet("add_depot overloads the feeder. pdist.inject takes MW, not kW.") from None
    depot = result.dispatch.query("name == 'depot'")
    if depot.empty:
        raise NotYet("The network has no device named 'depot'. Join it with pdist.inject.")
    if set(depot.phase) != set("abc") or not any(
        key.startswith("depot.") for key, *_ in m.legs_at["end.a"]
    ):
        raise NotYet("The depot should be on all three phases of bus end.")
    slips = [
        (drawn, "The depot generates. What it consumes counts as negative in pdist.inject."),
        (-drawn / 3, "Give the total of the three phases. They share it equally."),
    ]
    compare("add_depot", depot.groupby("step").p_kw.sum() / 1000, -drawn, slips)


def add_need(function):
    m, mwh = _day_model("lindistflow"), 0.7
    m.charging = pyo.Var(m.STEPS, bounds=(0, 1))
    function(m, mwh)
    if len(_component(m, "need", pyo.Constraint)) != 1:
        raise NotYet("need should be one constraint for the whole day, not one for each step.")
    m.objective.deactivate()
    m.least = pyo.Objective(expr=STEP_HOURS * pyo.quicksum(m.charging.values()))
    if not _solves(m):
        raise NotYet("need cannot be met. The model is in MW, so the energy is in MWh.")
    slips = [
        (0, "The depot may take nothing. It needs at least mwh, not at most."),
        (STEP_HOURS * mwh, "You have summed MW. Each step lasts 6 hours."),
    ]
    compare("add_need", pyo.value(m.least), mwh, slips)


def _need_price(result):
    return result.duals.set_index("constraint").dual["need"] / 1000


def dual_price(function):
    result = _depot_result(9)
    truth = _need_price(result)
    slips = [
        (1000 * truth, "That is for a MWh, the unit of the right side. Give it for a kWh."),
        (result.duals.dual.iloc[0] / 1000, "That is a voltage limit's dual. Take the row of need."),
    ]
    compare("dual_price", function(result), truth, slips)


def measured_price(function):
    mwh = 9
    result = _depot_result(mwh)
    truth = _need_price(result)
    average = (result.objective - _depot_result(0).objective) / (1000 * mwh)
    slips = [
        (1000 * truth, "That is for a MWh. Give it for a kWh."),
        (average, "That is the average cost. Take a small step from mwh."),
        (truth * 10, "Divide by the step that you took, in kWh."),
        (0, "The two costs are the same. Give the second model a larger need."),
    ]
    compare("measured_price", function(mwh), truth, slips, tolerance=5e-3)


# 8. Storage over two scenarios


def _plan(p_bright):
    """The two scenarios as blocks that are not tied, with their expected cost."""
    plan = pyo.ConcreteModel()
    for name, day in SCENARIOS.items():
        block = pdist.build(with_battery(), "lindistflow", objective="cost", profiles=day)
        block.objective.deactivate()
        plan.add_component(name, block)
    costs = plan.bright.objective.expr, plan.dull.objective.expr
    plan.cost = pyo.Objective(expr=p_bright * costs[0] + (1 - p_bright) * costs[1])
    return plan


def _tied_plan(p_bright):
    plan = _plan(p_bright)
    stored = plan.bright.energy["battery", 0], plan.dull.energy["battery", 0]
    plan.same_night = pyo.Constraint(expr=stored[0] == stored[1])
    return plan


def _costs_alone(net):
    """The least cost of the bright day and of the dull one, each known in advance."""
    results = [pdist.solve(net, "lindistflow", "cost", profiles=day) for day in SCENARIOS.values()]
    return np.array([result.objective for result in results])


def two_blocks(function):
    net = with_battery().update("storage", kwh=5000)
    plan = _require("two_blocks", function(net), pyo.ConcreteModel, "a pyo.ConcreteModel")
    costs = []
    for name in SCENARIOS:
        block = _component(plan, name, pyo.Block)
        if not hasattr(block, "problem"):
            raise NotYet(f"plan.{name} should be a model from pdist.build.")
        if block.problem.formulation.name != "lindistflow":
            raise NotYet(f"plan.{name} should use lindistflow, so that HiGHS can solve it.")
        if len(block.STEPS) == 1:
            raise NotYet(f"plan.{name} has only one step. Give pdist.build its profiles.")
        if block.objective.active:
            raise NotYet(f"Deactivate the objective of plan.{name}. A solver takes only one.")
        alone = block.clone()
        alone.objective.activate()
        costs.append(pyo.value(alone.objective) if _solves(alone) else 0)
    truth = _costs_alone(net)
    slips = [
        (truth[::-1], "The two days are swapped."),
        (truth[0], "Both blocks have the bright day's profiles."),
        (truth[1], "Both blocks have the dull day's profiles."),
        (_costs_alone(with_battery()), "Build the blocks from the net that you are given."),
    ]
    if min(costs) > 2 * max(truth):
        raise NotYet("two_blocks: give pdist.build the objective 'cost'.")
    compare("two_blocks", costs, truth, slips)


def add_expected_cost(function):
    plan, p_bright = _plan(0.5), 0.35
    _solves(plan)  # so that taking a value by mistake gives a hint, and not Pyomo's error
    plan.del_component("cost")
    function(plan, p_bright)
    objective = _component(plan, "expected_cost", pyo.Objective)
    if objective.sense != pyo.minimize:
        raise NotYet("expected_cost should be minimised.")
    if not list(identify_variables(objective.expr)):
        raise NotYet("expected_cost is a constant. Use each objective's expr, not its value.")
    if not _solves(plan):
        raise NotYet("expected_cost has no least value. Check its signs.")
    costs = _costs_alone(with_battery())
    slips = [
        (costs.sum(), "That is the sum of the two costs. Weight each by its probability."),
        (costs.mean(), "The two days are not equally likely. Use p_bright."),
        (costs @ [1 - p_bright, p_bright], "The probabilities are swapped."),
    ]
    compare("add_expected_cost", pyo.value(objective), costs @ [p_bright, 1 - p_bright], slips)


def tie(function):
    for p_bright in (0.2, 0.8):
        plan, right = _plan(p_bright), _tied_plan(p_bright)
        function(plan)
        _component(plan, "same_night", pyo.Constraint)
        for row in plan.component_data_objects(pyo.Constraint, descend_into=False):
            variables = identify_variables(row.expr)
            if any(one.index()[-1] != 0 for one in variables if one.parent_block() is not plan):
                raise NotYet("tie: tie only step 0. By the later steps the weather is known.")
        if not (_solves(plan) and _solves(right)):
            raise NotYet("tie: the plan has no solution. Set one block's night equal to the other.")
        blocks = plan.bright, plan.dull
        if any(block.discharge["battery", 0].value > 1e-6 for block in blocks):
            raise NotYet("tie: one day undoes its charging by discharging at once. Tie both.")
        if not np.isclose(*(block.energy["battery", 0].value for block in blocks), atol=1e-6):
            raise NotYet("tie: the two nights still differ, so the plan foresees the weather.")
        if not np.isclose(pyo.value(plan.cost), pyo.value(right.cost)):
            raise NotYet("tie: the nights agree, but leave the solver free to choose how.")
    print("tie: correct.")


def checked(function):
    plan = _tied_plan(0.8)
    try:
        results = _require("checked", function(plan), dict, "a dict by scenario")
    except pdist.NoSolution:
        raise NotYet("checked: the blocks hold no solution. Solve the whole plan first.") from None
    if set(results) != set(SCENARIOS):
        raise NotYet("checked should have the keys 'bright' and 'dull'.")
    for name in SCENARIOS:
        _require(f"checked[{name!r}]", results[name], pdist.Result, "from pdist.result_of")
    right = _tied_plan(0.8)
    _solves(right)
    truth = np.array([pyo.value(right.component(name).objective) for name in SCENARIOS])
    slips = [
        (truth[::-1], "The two days are swapped."),
        (_costs_alone(with_battery()), "Each day was solved alone, without the tie."),
    ]
    compare("checked", [results[name].objective for name in SCENARIOS], truth, slips)


def forecast_worth(function):
    p_bright = 0.8
    plan = _tied_plan(p_bright)
    _solves(plan)
    costs = _costs_alone(with_battery())
    unsure, informed = pyo.value(plan.cost), costs @ [p_bright, 1 - p_bright]
    slips = [
        (0, "The two costs are the same. Only one of the two plans should be tied."),
        (unsure, "That is the cost without a forecast. Subtract the cost with one."),
        (unsure - costs.mean(), "The two days are not equally likely. Use p_bright."),
    ]
    compare("forecast_worth", function(p_bright), unsure - informed, slips)
