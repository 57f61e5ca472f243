"""Self-checks for exercise 8: storage over two scenarios."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
from answers import NotYet, call, require
from diagnosis import compare, compare_call, term_slips, verify
from feeder import SCENARIOS, with_battery
from linear_terms import equation_terms
from pyomo.core.expr import identify_variables
from pyomo_checks import component, solves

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


@cache
def _tied_costs(p_bright):
    """The costs of the bright day and of the dull one, when they share their night."""
    plan = _tied_plan(p_bright)
    solves(plan)
    return np.array([pyo.value(plan.component(name).objective) for name in SCENARIOS])


@cache
def _costs_alone(**battery):
    """The least cost of the bright day and of the dull one, each known in advance."""
    net = with_battery().update("storage", **battery) if battery else with_battery()
    results = [pdist.solve(net, "lindistflow", "cost", profiles=day) for day in SCENARIOS.values()]
    return np.array([result.objective for result in results])


def two_blocks(function):
    kwh = 5000
    plan = call("two_blocks", function, with_battery().update("storage", kwh=kwh))
    require("two_blocks", plan, pyo.ConcreteModel, "a pyo.ConcreteModel")
    costs = []
    for name in SCENARIOS:
        block = component(plan, name, pyo.Block)
        if not hasattr(block, "problem"):
            raise NotYet(f"plan.{name} should be a model from pdist.build.")
        if block.problem.formulation.name != "lindistflow":
            raise NotYet(f"plan.{name} should use lindistflow, so that HiGHS can solve it.")
        if len(block.STEPS) == 1:
            raise NotYet(f"plan.{name} has only one step. Give pdist.build its profiles.")
        if not block.active:
            raise NotYet(f"plan.{name} is deactivated as a whole. Deactivate only its objective.")
        if not hasattr(block, "objective"):
            raise NotYet(f"plan.{name} has lost its objective. Deactivate it, but keep it.")
        if block.objective.active:
            raise NotYet(f"Deactivate the objective of plan.{name}. A solver takes only one.")
        if [part.term for part in block.problem.objective] != ["cost"]:
            raise NotYet(f"plan.{name}: give pdist.build the objective 'cost'.")
        alone = block.clone()
        alone.objective.activate()
        costs.append(pyo.value(alone.objective) if solves(alone) else 0)
    truth = _costs_alone(kwh=kwh)
    slips = [
        (truth[::-1], "The two days are swapped."),
        (truth[0], "Both blocks have the bright day's profiles."),
        (truth[1], "Both blocks have the dull day's profiles."),
        (_costs_alone(), "Build the blocks from the net that you are given."),
    ]
    compare("two_blocks", costs, truth, slips)


def add_expected_cost(function):
    plan, p_bright = _plan(0.5), 0.35
    solves(plan)  # so that taking a value by mistake gives a hint, and not Pyomo's error
    plan.del_component("cost")
    call("add_expected_cost", function, plan, p_bright)
    objective = component(plan, "expected_cost", pyo.Objective)
    if objective.is_indexed():
        raise NotYet("expected_cost should be one objective for both days, so it takes no set.")
    if objective.sense != pyo.minimize:
        raise NotYet("expected_cost should be minimised.")
    used = {one.parent_block().name for one in identify_variables(objective.expr)}
    if not used:
        raise NotYet("expected_cost is a constant. Use each objective's expr, not its value.")
    for name in SCENARIOS.keys() - used:
        raise NotYet(f"expected_cost does not depend on the {name} day. Add its objective's expr.")
    if objective.expr.polynomial_degree() != 1:
        raise NotYet("expected_cost is not linear. Add the two weighted costs.")
    if len(list(plan.component_data_objects(pyo.Objective, active=True))) != 1:
        raise NotYet("expected_cost should be the one active objective. A solver takes only one.")
    # The variables still hold each day's own optimum, so a wrong sign cannot make it unbounded.
    costs, weights = _costs_alone(), np.array([p_bright, 1 - p_bright])
    truth = costs @ weights
    slips = [
        (costs.sum(), "That is the sum of the two costs. Weight each by its probability."),
        (costs.mean(), "The two days are not equally likely. Use p_bright."),
        (costs @ weights[::-1], "The probabilities are swapped."),
        (costs @ [0.7, 0.3], "The day is not always bright with 70%. Use p_bright."),
        (costs @ [p_bright, 1], "The dull day lacks its probability, 1 - p_bright."),
        (costs @ [1, 1 - p_bright], "The bright day lacks its probability, p_bright."),
        *(
            (costs @ [p_bright, wrong], "The dull day's probability is 1 - p_bright.")
            for wrong in (p_bright, -p_bright, 1 + p_bright)
        ),
        (costs @ [p_bright, 100 - p_bright], "p_bright is a share of 1, not a percentage."),
        (
            costs @ [p_bright / 100, 1 - p_bright / 100],
            "p_bright is a share of 1, not a percentage.",
        ),
        (truth / 2, "The probabilities add up to 1, so do not divide by 2."),
        *term_slips(truth, dict(zip(("for the bright day", "for the dull day"), costs * weights))),
    ]
    compare("add_expected_cost", pyo.value(objective), truth, slips)


def _verify_tie_rows(plan):
    """Refuse a row that is no equation of step 0."""
    for row in plan.component_data_objects(pyo.Constraint, descend_into=False):
        variables = [one for one in identify_variables(row.expr) if one.parent_block() is not plan]
        if any(np.ravel(np.array(one.index(), object))[-1] != 0 for one in variables):
            raise NotYet("tie: tie only step 0. By the later steps the weather is known.")
        equation_terms("same_night", row)


def _find_uneven_row(plan):
    """Name a row that does not set a quantity of one block equal to the same of the other."""
    for row in plan.same_night.values():
        terms = equation_terms("same_night", row)
        bright, dull = (
            {key.partition(".")[2]: c for key, c in terms.items() if key.startswith(f"{name}.")}
            for name in SCENARIOS
        )
        if not terms:
            raise NotYet("tie: both sides are the same variable. Take one from each block.")
        if not (bright and dull):
            raise NotYet("tie: a row holds only one block. Leave the solver free to choose.")
        if bright.keys() != dull.keys():
            raise NotYet("tie: a row joins different variables. Tie each to its own namesake.")
        for key in bright:
            verify("tie: the weight of one block against the other", -bright[key] / dull[key], 1)


def _tie_fault(plan, p_bright):
    """What is wrong with the optimum of a plan that a student has tied, if anything."""
    if not solves(plan):
        return "the plan has no solution. Set one block's night equal to the other."
    blocks = plan.bright, plan.dull
    if any(block.discharge["battery", 0].value > 1e-6 for block in blocks):
        return "one day undoes its charging by discharging at once. Tie both."
    if not np.isclose(*(block.energy["battery", 0].value for block in blocks), atol=1e-6):
        return "the two nights still differ, so the plan foresees the weather."
    if not np.isclose(pyo.value(plan.cost), _tied_costs(p_bright) @ [p_bright, 1 - p_bright]):
        return "the nights agree, but leave the solver free to choose how."
    return None


def tie(function):
    for p_bright in (0.2, 0.8):
        plan = _plan(p_bright)
        call("tie", function, plan)
        if not len(component(plan, "same_night", pyo.Constraint)):
            raise NotYet("same_night has no rows. Add the constraints to it.")
        _verify_tie_rows(plan)
        if fault := _tie_fault(plan, p_bright):
            _find_uneven_row(plan)
            raise NotYet(f"tie: {fault}")
    print("tie: correct.")


def checked(function):
    p_bright = 0.8
    results = call("checked", function, _tied_plan(p_bright))
    if set(require("checked", results, dict, "a dict by scenario")) != set(SCENARIOS):
        raise NotYet("checked should have the keys 'bright' and 'dull'.")
    for name in SCENARIOS:
        require(f"checked[{name!r}]", results[name], pdist.Result, "from pdist.result_of")
    truth = _tied_costs(p_bright)
    slips = [
        (truth[::-1], "The two days are swapped."),
        (truth[0], "Both results are of the bright block."),
        (truth[1], "Both results are of the dull block."),
        (_costs_alone(), "Each day was solved alone, without the tie."),
    ]
    compare("checked", [results[name].objective for name in SCENARIOS], truth, slips)


def forecast_worth(function):
    def expected(costs, p_bright):
        return costs @ [p_bright, 1 - p_bright]

    def worth(p_bright):
        return expected(_tied_costs(p_bright) - _costs_alone(), p_bright)

    p_bright = 0.8
    tied, alone = _tied_costs(p_bright), _costs_alone()
    unsure, informed = expected(tied, p_bright), expected(alone, p_bright)
    slips = [
        (0, "The two costs are the same. Only one of the two plans should be tied."),
        (unsure, "That is the cost without a forecast. Subtract the cost with one."),
        (informed, "That is the cost with a forecast. Subtract it from the cost without one."),
        (unsure + informed, "Check the sign: subtract the cost with a forecast."),
        (unsure - alone.mean(), "The two days are not equally likely. Use p_bright."),
        ((tied - alone).sum(), "Weight each day by its probability, as expected_cost does."),
        (worth(1 - p_bright), "The probabilities are swapped."),
        *(
            (k * worth(p_bright) / cost, "That is a share of the cost. Give the difference itself.")
            for k in (1, 100)
            for cost in (unsure, informed)
        ),
    ]
    compare_call("forecast_worth", function, {"p_bright": p_bright}, worth(p_bright), slips)
