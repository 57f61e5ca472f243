"""Self-checks for exercise 7: a device and its dual."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
from answers import NotYet, call, running
from diagnosis import compare, compare_call, verify
from feeder import DAY, three_bus
from linear_terms import CONSTANT, difference, terms_of
from pyomo_checks import component, require_continuous

import pyomo_dist as pdist

STEP_HOURS = 6
NEED_MWH = 9.0


def _day_model(formulation):
    return pdist.build(three_bus(), formulation, objective="cost", profiles=DAY)


def _solved_depot(mwh):
    """The exact optimum with a depot of 1 MW that needs this much energy."""
    m = _day_model("ac-d-e")
    m.charging = pyo.Var(m.STEPS, bounds=(0, 1))
    pdist.inject(m, "depot", bus="end", p=[-mw for mw in m.charging.values()])
    m.need = pyo.Constraint(expr=STEP_HOURS * pyo.quicksum(m.charging.values()) >= mwh)
    return pdist.solve(m)


_depot_result = cache(_solved_depot)


def _verify_charging(m, max_mw):
    charging = component(m, "charging", pyo.Var)
    if set(charging) != set(m.STEPS):
        raise NotYet("charging needs one value for each step. Index it by m.STEPS.")
    require_continuous(charging)
    for one in charging.values():
        if one.lb != 0:
            raise NotYet("charging should have a lower bound of 0, since the vans give none back.")
        if one.ub is None:
            raise NotYet("charging should have max_mw as its upper bound.")
        slips = [
            (1, "Use max_mw. The depot does not always have 1 MW."),
            (STEP_HOURS * max_mw, "That is an energy. charging is a power, in MW."),
        ]
        verify("The upper bound of charging", one.ub, max_mw, slips)


def _verify_wiring(m):
    legs = [leg for leg in m.GENERATORS if leg.startswith("depot.")]
    if not legs:
        raise NotYet("The network has no device named 'depot'. Join it with pdist.inject.")
    if {m.ends[leg] for leg in legs} != {(f"end.{phase}", None) for phase in "abc"}:
        raise NotYet("The depot should be on all three phases of bus end, in wye.")


def add_depot(function):
    m, max_mw = _day_model("lindistflow"), 0.2
    call("add_depot", function, m, max_mw)
    _verify_charging(m, max_mw)
    _verify_wiring(m)
    drawn = np.array([0.04, 0.03, 0.015, 0.01])
    for step, mw in enumerate(drawn.tolist()):
        m.charging[step].fix(mw)
    with running("add_depot", function):
        try:
            depot = pdist.solve(m).dispatch.query("name == 'depot'").groupby("step")
        except pdist.Infeasible:
            raise NotYet("add_depot overloads the feeder. pdist.inject takes MW, not kW.") from None
    if not np.allclose(depot.q_kvar.sum(), 0):
        raise NotYet("add_depot: the depot takes no reactive power. Give pdist.inject only p.")
    slips = [
        (drawn, "The depot generates. What it consumes counts as negative in pdist.inject."),
        (-drawn / 3, "Give the total of the three phases. They share it equally."),
        (-STEP_HOURS * drawn, "That is each step's energy. pdist.inject takes its power, in MW."),
        (-drawn.sum(), "Every step has the whole day's sum. Give each step its own charging."),
        (-drawn[0], "Every step has the charging of step 0. Give each step its own."),
        *((mw, "The depot's power is a constant. Use m.charging.") for mw in (0, -max_mw, max_mw)),
    ]
    compare("add_depot", depot.p_kw.sum() / 1000, -drawn, slips)


def _need_row(m):
    need = component(m, "need", pyo.Constraint)
    if len(need) != 1:
        raise NotYet("need should be one constraint for the whole day, not one for each step.")
    (row,) = need.values()
    if row.has_lb() and row.has_ub() and not row.equality:
        raise NotYet("need has an upper limit too. Ask only for at least mwh.")
    return row


def add_need(function):
    m, mwh = _day_model("lindistflow"), 0.7
    m.charging = pyo.Var(m.STEPS, bounds=(0, 1))
    call("add_need", function, m, mwh)
    row = _need_row(m)
    terms = terms_of("need", row)
    right = {one.name: STEP_HOURS for one in m.charging.values()} | {CONSTANT: -mwh}
    if terms.keys() != right.keys():
        raise NotYet(f"need: {difference(terms, right)}")
    hours, side = np.array([terms[one.name] for one in m.charging.values()]), -terms[CONSTANT]
    if np.ptp(hours) > 1e-9:
        raise NotYet(f"need: the steps have different weights, but each lasts {STEP_HOURS} hours.")
    if hours[0] < 0 < side:
        raise NotYet("need: the energy has the wrong sign. charging is positive when it charges.")
    if not (row.has_lb() if hours[0] > 0 else row.has_ub()):
        raise NotYet("need: the depot may take nothing. It needs at least mwh, not at most.")
    slips = [
        (STEP_HOURS * mwh, f"You have summed MW. Each step lasts {STEP_HOURS} hours."),
        (STEP_HOURS**2 * mwh, "Energy is power times the hours, not power over them."),
        (mwh * STEP_HOURS / 24, f"Each step lasts {STEP_HOURS} hours. 24 is the whole day."),
        (mwh * STEP_HOURS / len(hours), f"Each step lasts {STEP_HOURS} hours. 4 is their number."),
        (10, "Use mwh. The vans do not always need 10 MWh."),
        *((k * mwh, "The model is in MW, so the energy is in MWh.") for k in (1000, 1 / 1000)),
    ]
    verify("The energy that need asks for", STEP_HOURS * side / hours[0], mwh, slips)
    if not np.isclose(side, mwh):
        raise NotYet(
            f"need allows the right plans, but it is scaled: its dual would be {mwh / side:.4g} "
            "times the price of a MWh. Keep the energy on the left, and mwh alone on the right."
        )
    print("add_need: correct.")


def _need_price(mwh):
    return _depot_result(mwh).duals.set_index("constraint").dual["need"] / 1000


def _price_slips():
    """The slips that the two ways to the price share."""
    truth, cost = _need_price(NEED_MWH), _depot_result(NEED_MWH).objective
    average = "That is an average cost. Give the slope at mwh, which is the cost of one more kWh."
    hours = "The need is an energy already, so the step's hours do not come into it."
    return [
        (1000 * truth, "That is for a MWh, the unit of the right side. Give it for a kWh."),
        (STEP_HOURS * truth, hours),
        (truth / STEP_HOURS, hours),
        (cost / (1000 * NEED_MWH), average),
        ((cost - _depot_result(0).objective) / (1000 * NEED_MWH), average),
        (
            _need_price(10),
            "That is for the notebook's 10 MWh. Use the argument that you are given.",
        ),
    ]


def dual_price(function):
    result = _solved_depot(NEED_MWH)  # a new one, as the function may edit its tables
    duals = result.duals.dual / 1000
    limits = duals[result.duals.constraint != "need"]
    slips = [
        *_price_slips(),
        *((dual, "That is a voltage limit's dual. Take the row of need.") for dual in limits),
        (duals.sum(), "That is the sum of all the duals. Take the row of need."),
    ]
    compare("dual_price", call("dual_price", function, result), _need_price(NEED_MWH), slips)


def measured_price(function):
    truth = _need_price(NEED_MWH)
    slips = [
        *_price_slips(),
        (truth * 10, "Divide by the step that you took, in kWh."),
        (truth / 10, "Divide by the step that you took, in kWh."),
        (_depot_result(NEED_MWH).objective / 10, "Subtract the cost at mwh before you divide."),
        (0, "The two costs are the same. Give the second model a larger need."),
    ]
    compare_call("measured_price", function, {"mwh": NEED_MWH}, truth, slips, tolerance=5e-3)
