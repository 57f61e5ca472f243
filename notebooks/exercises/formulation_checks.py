"""Self-checks for exercise 9: a formulation of your own."""

from functools import cache

import drop_slips
import numpy as np
import pyomo.environ as pyo
from answers import NotYet, call, require, running
from coupling_checks import S_ABC, Z_ABC
from diagnosis import compare, verify
from feeder import BASE_KVA, BASE_OHM, LOAD_KVA, Z_OHM, coupled, magnitudes, three_bus
from linear_terms import equation_terms, verify_equation
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo_checks import component

import pyomo_dist as pdist
from pyomo_dist.formulations import lossless
from pyomo_dist.formulations.base import Formulation, data

TWO_STEPS = {"hour": [0, 1], "load": [1, 0.5]}  # so that a rule must use its step


def _feeder():
    return three_bus(BASE_OHM * Z_ABC, BASE_KVA * S_ABC)


@cache
def _data():
    """The variables and data that the rules may use, and the data to fill them with."""
    m = lossless.flow_model("no equations")
    m.ports = data(m.LINKS, doc="the two nodes of a link")
    m.i0 = data(m.LINKS, m.STEPS, doc="the currents at the set points")
    m.v0 = data(m.POINTS, m.STEPS, doc="the voltages there")
    bare = lossless.formulation(m, "", lossless.outer_of(lossless.in_phase))
    return m, pdist.model_data(_feeder(), bare, profiles=TWO_STEPS)


def _instance():
    model, values = _data()
    return model.create_instance(values)


def _ends(m, link):
    return [node for node, _ in m.ports[link]]


def _lines_first(m):
    """Every link and step. A slip shows most clearly on a line, so the source's links come last."""
    links = sorted(m.LINKS, key=lambda link: link in m.SOURCES)
    return [(link, t) for link in links for t in m.STEPS]


def _rule_terms(what, rule, m, link, t):
    """The terms of the equation that a student's rule gives for a link and a step."""
    relation = call(what, rule, m, link, t)
    if relation is pyo.Constraint.Skip:
        raise NotYet(f"{what} skips {link}. Every link needs it, even one with no impedance.")
    require(what, relation, RelationalExpression, "an equation, written with ==")
    row = pyo.Constraint(expr=relation)
    with running(what, rule):
        row.construct()
        return equation_terms(what, row)


def _drop_terms(m, link, t, weights):
    """The terms of w_j = w_i - 2 Re(sum of weight * S), for (link, weight) pairs."""
    i, j = _ends(m, link)
    terms = {m.w[j, t].name: 1, m.w[i, t].name: -1}
    for other, weight in weights:
        terms |= {m.p[other, t].name: 2 * weight.real, m.q[other, t].name: -2 * weight.imag}
    return terms


def voltage_drop(rule):
    m = _instance()
    for link, t in _lines_first(m):
        own = [(other, z) for other, z in lossless.rotated_impedance(m, link) if other == link]
        slips = [
            (_drop_terms(m, link, t, [(link, wrong)]), hint)
            for _, weight in own
            for wrong, hint in (
                (weight.conjugate(), drop_slips.NO_CONJUGATE),
                (-1j * weight.conjugate(), drop_slips.R_FOR_X),
                (weight.real * (1 - 1j), drop_slips.R_TWICE),
                (weight.imag * (1j - 1), drop_slips.X_TWICE),
                (-weight, drop_slips.RISING),
            )
        ]
        terms = _rule_terms("voltage_drop", rule, m, link, t)
        verify_equation("voltage_drop", terms, _drop_terms(m, link, t, own), slips)
    print("voltage_drop: correct.")


def formulation(function):
    fall, loss = 0.01, 0.02

    def even_drop(m, link, t):
        i, j = _ends(m, link)
        return m.w[j, t] == m.w[i, t] - (0 if link in m.SOURCES else fall)

    def even_loss(m, link, t):
        return 0 if link in m.SOURCES else loss

    made = call("formulation", function, even_drop, even_loss)
    require("formulation", made, Formulation, "what lossless.formulation returns")
    component(made.model, "balance", pyo.Constraint)
    drop = component(made.model, "voltage_drop", pyo.Constraint)
    sets = [one.name for one in drop.index_set().subsets()] if drop.is_indexed() else []
    if sets != ["LINKS", "STEPS"]:
        raise NotYet("voltage_drop should be indexed by m.LINKS and then m.STEPS.")
    with running("formulation", function):
        m = made.model.create_instance(pdist.model_data(_feeder(), made))
        if len(m.voltage_drop) != len(m.LINKS):
            raise NotYet("voltage_drop lacks its rows. Give it drop_rule as its rule.")
        result = pdist.power_flow(_feeder(), made)
    if not np.allclose(magnitudes(result).T ** 2, [1 - fall, 1 - 2 * fall]):
        raise NotYet("formulation: give voltage_drop the rule that is passed in, drop_rule.")
    lost = result.import_kw / BASE_KVA - S_ABC.real.sum()
    if np.isclose(lost, 0):
        raise NotYet("formulation: the balance has no losses. Give lossless.balance loss_rule.")
    verify("The losses in the balance", lost, S_ABC.size * loss)
    print("formulation: correct.")


@cache
def _results():
    """Results whose largest share is negative, is positive, and is not in the table's first row."""
    unbalanced = three_bus([coupled(z) for z in Z_OHM], np.outer(LOAD_KVA, [0.8, 1.4, 0.8]))
    weakly_coupled = np.where(np.eye(3), Z_OHM[0], 0.14j)
    return [
        pdist.power_flow(unbalanced, "lindistflow"),
        pdist.power_flow(unbalanced, "lindist3flow"),
        pdist.power_flow(three_bus([weakly_coupled, Z_OHM[1]]), "lindistflow"),
    ]


def weakest(function):
    tables = [result.explain() for result in _results()]
    sums = [table.groupby("equation").vm_pu.sum() for table in tables]
    answers = [call("weakest", function, result) for result in _results()]
    for answer in answers:
        require("weakest", answer, str, "an equation's name, which idxmax gives")
    if answers == [shares.abs().idxmax() for shares in sums]:
        print("weakest: correct.")
        return
    signed = "A share may have either sign. Compare the sizes, with abs."
    slips = [
        ([shares.idxmax() for shares in sums], signed),
        ([shares.idxmin() for shares in sums], signed),
        ([shares.abs().idxmin() for shares in sums], "That is the smallest. Take the largest."),
        (
            [table.equation[0] for table in tables],
            "That is the largest row. Sum by equation first.",
        ),
    ]
    for wrong, hint in slips:
        if answers == wrong:
            raise NotYet(f"weakest: {hint}")
    if answers[0] in set(tables[0].element):
        raise NotYet("weakest: that is an element. Group the shares by the column equation.")
    if len(set(answers)) == 1:
        raise NotYet("weakest is the same for every result. Explain the one that you are given.")
    raise NotYet("weakest: sum the column vm_pu for each equation, and take the largest in size.")


def coupled_drop(rule):
    m = _instance()
    for link, t in _lines_first(m):
        weights = lossless.rotated_impedance(m, link)
        phases = [other for other, _ in weights]
        slips = []
        if phases:
            z = np.array([[z for _, z in m.impedance[phase]] for phase in phases])
            slips = [
                (_drop_terms(m, link, t, zip(phases, matrix[phases.index(link)])), hint)
                for matrix, hint in drop_slips.in_the_coupling(z)
            ]
        terms = _rule_terms("coupled_drop", rule, m, link, t)
        verify_equation("coupled_drop", terms, _drop_terms(m, link, t, weights), slips)
    print("coupled_drop: correct.")


def loss(rule):
    m = _instance()
    places = _lines_first(m)

    def each(value):
        return np.array([value(link, t) for link, t in places], complex)

    answer = [call("loss", rule, m, link, t) for link, t in places]
    if any(hasattr(one, "is_potentially_variable") for one in answer):
        raise NotYet("loss should be a number, which keeps the model linear. Use m.i0, not m.p.")
    current = each(lambda link, t: m.i0[link, t])
    across = each(lambda link, t: np.subtract(*(m.v0[node, t] for node in _ends(m, link))))
    own = each(lambda link, t: dict(m.impedance[link]).get(link, 0))
    whole_row = each(lambda link, t: sum(z for _, z in m.impedance[link]))
    row_squares = each(
        lambda k, t: sum(z * abs(m.i0[other, t]) ** 2 for other, z in m.impedance[k])
    )
    truth = across * current.conj()
    slips = [
        (across * current, "The link's own current lacks its conjugate."),
        (across, "That is the voltage across the link. Multiply it by the current's conjugate."),
        (own * abs(current) ** 2, "The mutual impedances are missing. Sum over the coupled links."),
        (own * current**2, "The mutual impedances are missing, and the current's conjugate."),
        (whole_row * abs(current) ** 2, "Each mutual impedance takes the other link's current."),
        (row_squares, "Each term has two currents: the other link's, and this one's conjugate."),
        (truth.real, "The reactive loss is missing. Return the complex number."),
        (np.repeat(truth[::2], 2), "Every step has the currents of step 0. Use t."),
    ]
    compare("loss", answer, truth, slips)
