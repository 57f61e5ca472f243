"""Self-checks for exercise 7: a device and its dual."""

import numpy as np
import pyomo.environ as pyo
from checks import NotYet, compare
from feeder import DAY, three_bus
from pyomo_checks import component, solves

import pyomo_dist as pdist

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
    charging = component(m, "charging", pyo.Var)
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
    if len(component(m, "need", pyo.Constraint)) != 1:
        raise NotYet("need should be one constraint for the whole day, not one for each step.")
    m.objective.deactivate()
    m.least = pyo.Objective(expr=STEP_HOURS * pyo.quicksum(m.charging.values()))
    if not solves(m):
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
