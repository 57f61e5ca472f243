"""Self-checks for exercise 8: storage over two scenarios."""

import numpy as np
import pyomo.environ as pyo
from checks import NotYet, compare
from feeder import SCENARIOS, with_battery
from pyomo.core.expr import identify_variables
from pyomo_checks import component, require, solves

import pyomo_dist as pdist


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
    plan = require("two_blocks", function(net), pyo.ConcreteModel, "a pyo.ConcreteModel")
    costs = []
    for name in SCENARIOS:
        block = component(plan, name, pyo.Block)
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
        costs.append(pyo.value(alone.objective) if solves(alone) else 0)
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
    solves(plan)  # so that taking a value by mistake gives a hint, and not Pyomo's error
    plan.del_component("cost")
    function(plan, p_bright)
    objective = component(plan, "expected_cost", pyo.Objective)
    if objective.sense != pyo.minimize:
        raise NotYet("expected_cost should be minimised.")
    if not list(identify_variables(objective.expr)):
        raise NotYet("expected_cost is a constant. Use each objective's expr, not its value.")
    if not solves(plan):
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
        component(plan, "same_night", pyo.Constraint)
        for row in plan.component_data_objects(pyo.Constraint, descend_into=False):
            variables = identify_variables(row.expr)
            if any(one.index()[-1] != 0 for one in variables if one.parent_block() is not plan):
                raise NotYet("tie: tie only step 0. By the later steps the weather is known.")
        if not (solves(plan) and solves(right)):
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
        results = require("checked", function(plan), dict, "a dict by scenario")
    except pdist.NoSolution:
        raise NotYet("checked: the blocks hold no solution. Solve the whole plan first.") from None
    if set(results) != set(SCENARIOS):
        raise NotYet("checked should have the keys 'bright' and 'dull'.")
    for name in SCENARIOS:
        require(f"checked[{name!r}]", results[name], pdist.Result, "from pdist.result_of")
    right = _tied_plan(0.8)
    solves(right)
    truth = np.array([pyo.value(right.component(name).objective) for name in SCENARIOS])
    slips = [
        (truth[::-1], "The two days are swapped."),
        (_costs_alone(with_battery()), "Each day was solved alone, without the tie."),
    ]
    compare("checked", [results[name].objective for name in SCENARIOS], truth, slips)


def forecast_worth(function):
    p_bright = 0.8
    plan = _tied_plan(p_bright)
    solves(plan)
    costs = _costs_alone(with_battery())
    unsure, informed = pyo.value(plan.cost), costs @ [p_bright, 1 - p_bright]
    slips = [
        (0, "The two costs are the same. Only one of the two plans should be tied."),
        (unsure, "That is the cost without a forecast. Subtract the cost with one."),
        (unsure - costs.mean(), "The two days are not equally likely. Use p_bright."),
    ]
    compare("forecast_worth", function(p_bright), unsure - informed, slips)
