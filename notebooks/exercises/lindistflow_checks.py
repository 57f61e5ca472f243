"""Self-checks for exercise 6: LinDistFlow in Pyomo."""

from functools import cache, partial

import drop_slips
import numpy as np
import pyomo.environ as pyo
from answers import NotYet, call, require, running
from diagnosis import compare
from feeder import BASE_KVA, BASE_OHM, KV, magnitudes, three_bus
from linear_terms import CONSTANT, equation_terms, verify_equation
from pyomo_checks import component, require_continuous, solves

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


def _fork_drop(z=Z, s=S):
    """How far w falls from the source to each of the other buses."""
    vm_pu = _fork_flow(z, s).voltages.groupby("bus").vm_pu.first()
    return V_SOURCE**2 - vm_pu[FED].to_numpy() ** 2


def _right_terms(m, name, line):
    """The terms of one of the four equations, for a line of the forked feeder."""
    if name == "source_voltage":
        return {m.w["top"].name: 1, CONSTANT: -(V_SOURCE**2)}
    (i, j), z, s = line, Z[LINES.index(line)], S[LINES.index(line)]
    if name == "drop":
        flows = {m.p[line].name: 2 * z.real, m.q[line].name: 2 * z.imag}
        return {m.w[j].name: 1, m.w[i].name: -1} | flows
    flow, load = (m.p, s.real) if name == "p_balance" else (m.q, s.imag)
    onward = {flow[other].name: -1 for other in LINES if other[0] == j}
    return {flow[line].name: 1, CONSTANT: -load} | onward


def _find_wrong_term(instance, names):
    """Name a term that is wrong, in equations that are known to give a wrong answer."""
    for name in names:
        for line, row in instance.component(name).items():
            if line in LINES or name == "source_voltage":
                right = _right_terms(instance, name, line)
                verify_equation(row.name, equation_terms(row.name, row), right)


def _abstract(what, function):
    return require(what, call(what, function), pyo.AbstractModel, "a pyo.AbstractModel")


def _require_free(instance):
    """Refuse anything that keeps a variable from the value that the equations give it."""
    for variable in (instance.p, instance.q, instance.w):
        require_continuous(variable)
    if any(flow.has_lb() or flow.has_ub() for flow in (*instance.p.values(), *instance.q.values())):
        raise NotYet("p and q should have no bounds, since power may flow either way.")
    if any(w.has_ub() or (w.has_lb() and w.lb > 0) for w in instance.w.values()):
        raise NotYet(
            "w should have no bounds but 0. A power flow has no choice to make, so voltage limits "
            "can only make it infeasible, as 0.95 pu would on the three-bus feeder."
        )


def _solved_fork(what, function, equations):
    """The student's model on the forked feeder. `equations` gives each constraint's size."""
    model = _abstract(what, function)
    for name in equations:
        component(model, name, pyo.Constraint)
    with running(what, function):
        instance = model.create_instance(_fork_data())
    for name, size in equations.items():
        if len(instance.component(name)) != size:
            rows = "one row" if size == 1 else "one row for each line"
            raise NotYet(f"{name} should have {rows}, but has {len(instance.component(name))}.")
        for row in instance.component(name).values():
            equation_terms(name, row)
    for row in instance.component_data_objects(pyo.Constraint, active=True):
        if not row.equality:
            raise NotYet(f"{row.name} is a limit, and a power flow has none. Leave it out.")
    _require_free(instance)
    if not solves(instance):
        _find_wrong_term(instance, equations)
        raise NotYet(f"{' and '.join(equations)}: the equations have no solution on our feeder.")
    return instance


def _values(variable, keys):
    """A variable's values, with 0 for one that is in no equation."""
    return np.array([variable[key].value or 0 for key in keys])


def declared(function):
    model = _abstract("declared", function)
    for name, (kind, over) in DECLARED.items():
        found = component(model, name, kind)
        if over is None and found.is_indexed():
            raise NotYet(f"{name} is one number, so it takes no set.")
        if over and found.index_set() is not model.component(over):
            raise NotYet(f"{name} should be indexed by m.{over}.")
    with running("declared", function):
        instance = model.create_instance(_fork_data())
    _require_free(instance)
    print("declared: correct.")


def with_balances(function):
    sizes = {"p_balance": len(LINES), "q_balance": len(LINES)}
    instance = _solved_fork("with_balances", function, sizes)
    sent = _fork_flow().flows.query("end == 1").groupby("name").first().loc[FED]
    p, q = sent.p_kw.to_numpy() / BASE_KVA, sent.q_kvar.to_numpy() / BASE_KVA
    for name, truth, loads, other in (("p", p, S.real, q), ("q", q, S.imag, p)):
        one_branch = "A bus may feed several lines. Sum over all of them."
        with_near_loads = np.array(
            [2 * loads[0] + loads[2], loads[0], loads[0] + loads[2], loads[2]]
        )
        slips = [
            (loads, "A line also carries the flows of the lines that leave its far end."),
            (0, "The load at the line's far end is missing."),
            (with_near_loads, "Take the load at j, not at i."),
            (truth - [truth[1], 0, 0, 0], one_branch),
            (truth - [truth[2], 0, 0, 0], one_branch),
            (other, "Real and reactive power are mixed up."),
            (-truth, "The sign of the load is reversed. A load adds to the flow towards it."),
        ]
        what, flows = f"{name}_balance", _values(instance.component(name), LINES)
        look_closer = partial(_find_wrong_term, instance, [what])
        if any(flow.value is None for flow in instance.component(name).values()):
            look_closer()
        compare(what, flows, truth, slips, otherwise=look_closer)


@cache
def _squared_voltages():
    drop, top = _fork_drop(), V_SOURCE**2
    return top - drop, [
        (V_SOURCE - drop, "w at the source is the square of v_source."),
        (V_SOURCE**0.5 - drop, "w at the source is the square of v_source, not its root."),
        (1 - drop, "The source is not always at 1 pu. Use m.v_source."),
        *((top - wrong, hint) for wrong, hint in drop_slips.in_a_line(_fork_drop, Z, S)),
    ]


def with_voltages(function):
    sizes = {"drop": len(LINES), "source_voltage": 1}
    instance = _solved_fork("with_voltages", function, sizes)
    compare(
        "with_voltages",
        _values(instance.w, FED),
        *_squared_voltages(),
        about=V_SOURCE**2,
        otherwise=partial(_find_wrong_term, instance, sizes),
    )


def voltages(function):
    answer = require("voltages", call("voltages", function, _fork_data()), dict, "a dict by bus")
    if set(answer) != {"top", *FED}:
        raise NotYet("voltages should have one entry for each bus in the data that it is given.")
    if any(value is None for value in answer.values()):
        raise NotYet("voltages: the variables have no values yet. Solve the instance first.")
    w = np.append(V_SOURCE**2, _squared_voltages()[0])
    slips = [
        (w, "These are squared voltages. Take the square root."),
        (w**2, "w is the squared voltage already. Take its square root, not its square."),
        (w / 2, "That is half of w. Write its square root as w ** 0.5, or as w ** (1 / 2)."),
        (1, "These are the variables' first values. Solve the instance first."),
    ]
    compare("voltages", [answer[bus] for bus in ("top", *FED)], w**0.5, slips, about=V_SOURCE)


def error_pu(answer):
    flow = pdist.power_flow(three_bus(), "lindistflow")
    linear, exact = magnitudes(flow)[:, 0], magnitudes(flow.exact)[:, 0]
    slips = [
        (0, "That compares LinDistFlow with itself. Use the exact power flow."),
        (linear[0] - exact[0], "That is the error at mid. Give the one at end."),
        (linear[1] ** 2 - exact[1] ** 2, "That is the error in w. Give the one in |V|."),
        (linear[1] - exact[0], "That sets your voltage at end beside the exact one at mid."),
        (linear[0] - exact[1], "That sets your voltage at mid beside the exact one at end."),
        (linear[1] ** 2 - exact[1], "That sets your w beside the exact |V|. Take the square root."),
        (linear[1] / exact[1] - 1, "That is the relative error. Give the difference, in per unit."),
        (linear[1] / exact[1], "That is the ratio. Give the difference, in per unit."),
        *((v, "That is a voltage. Give yours less the exact one.") for v in (linear[1], exact[1])),
    ]
    compare("error_pu", answer, linear[1] - exact[1], slips, tolerance=1e-3)
