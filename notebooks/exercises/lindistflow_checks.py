"""Self-checks for exercise 6: LinDistFlow in Pyomo."""

import numpy as np
import pyomo.environ as pyo
from checks import NotYet, compare
from feeder import BASE_KVA, BASE_OHM, KV, magnitudes, three_bus
from pyomo_checks import component, require, solves

import pyomo_dist as pdist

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
    return require(function.__name__, function(), pyo.AbstractModel, "a pyo.AbstractModel")


def _solved_fork(function, equations):
    """The student's model on the forked feeder. `equations` gives each constraint's size."""
    model = _abstract(function)
    for name in equations:
        component(model, name, pyo.Constraint)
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
    if not solves(instance):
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
        found = component(model, name, kind)
        if over is None and found.is_indexed():
            raise NotYet(f"{name} is one number, so it takes no set.")
        if over and found.index_set() is not model.component(over):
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
    answer = require("voltages", function(_fork_data()), dict, "a dict by bus")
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
