"""Self-checks for exercise 5: prices and hosting capacity."""

import warnings
from functools import cache

import numpy as np
from answers import call
from diagnosis import compare, verify
from feeder import BASE_KVA, LOAD_KVA, Z_OHM, three_bus
from limit_checks import limit_slips

import pyomo_dist as pdist

LIGHT_KVA = 0.3 * LOAD_KVA
PF = 0.98


def _with_pv(load_kva=LIGHT_KVA, **ratings):
    return three_bus(load_kva=load_kva).add("generators", name="pv", bus="end", **ratings)


def _hosted(pf, load_kva=LIGHT_KVA, formulation="lindistflow"):
    net = _with_pv(load_kva, p_max_kw=1000, pf_min=pf)
    return pdist.solve(net, formulation, "hosting-capacity").objective


@cache
def _at_unity():
    truth, r, x = _hosted(1), Z_OHM.real, Z_OHM.imag
    through_r = "Real power acts through r, and reactive power through x."
    return truth, [
        (truth / 3, "That is for one phase. Give the total of the three."),
        (truth / 3 / BASE_KVA, "That is in per unit of one phase. Give the kW of all three."),
        (2 * truth, "The slope of w in p lacks its factor 2."),
        (
            truth * r.sum() / r[1],
            "The plant's power flows back through both lines, not only line 2.",
        ),
        (truth * r.sum() / x.sum(), through_r),
        (truth * r.sum() / abs(Z_OHM.sum()), through_r),
        (truth * r.sum() / (r.sum() - x.sum()), "Q over P is tan(arccos(pf)), which is 0 at pf 1."),
        (
            truth * r.sum() / (r.sum() - x.sum() * np.tan(1)),
            "pf is the angle's cosine, not the angle.",
        ),
        (_hosted(1, LOAD_KVA), "Use the light load."),
        (_hosted(1, formulation="ac-d-e"), "That is the exact answer. Use LinDistFlow."),
        *limit_slips(truth, LIGHT_KVA / BASE_KVA, 1.05),
    ]


@cache
def _absorbing():
    unity, truth, angle = _at_unity()[0], _hosted(PF), np.arccos(PF)

    def with_q_over_p(ratio):
        return unity / (1 - (1 - unity / truth) * ratio / np.tan(angle))

    def is_tangent(wrong):
        return f"Q over P is the tangent of the angle, not {wrong}."

    return truth, [
        (unity, "The power factor has no effect in it."),
        (with_q_over_p(-np.tan(angle)), "The plant produces reactive power. It should absorb it."),
        (with_q_over_p(np.sin(angle)), is_tangent("its sine")),
        (with_q_over_p(angle), is_tangent("the angle itself")),
        (with_q_over_p(1 - PF), is_tangent("1 - pf")),
        (
            with_q_over_p(np.tan(np.degrees(angle))),
            "The angle is in degrees. np.tan takes radians.",
        ),
        (with_q_over_p(np.tan(np.radians(angle))), "np.arccos gives radians already, not degrees."),
        (with_q_over_p(np.tan(angle) / 2), "The term in q lacks its factor 2."),
        (with_q_over_p(np.tan(angle) * Z_OHM.real.sum() / Z_OHM.imag.sum()), "Q acts through x."),
        *(
            (with_q_over_p(np.tan(angle) * x / Z_OHM.imag.sum()), "Q flows through both lines.")
            for x in Z_OHM.imag
        ),
        (truth / PF, "That is in kVA. Give the real power, in kW."),
        (truth * PF, "The power is in kW before you multiply it by pf."),
        (unity * PF, "The reactive power is missing. Absorbing it lowers the voltage."),
    ]


def hosting_kw(function):
    for pf, expected in ((1.0, _at_unity), (PF, _absorbing)):
        what = f"hosting_kw({pf:g})"
        compare(what, call(what, function, pf), *expected(), tolerance=1e-3)


def _prices(result):
    return result.prices.groupby("bus").per_kwh.mean()


@cache
def _priced():
    """A feeder, its least cost and its prices, and the price of a kvarh at each bus."""
    net = three_bus(source_pu=1.04)
    result = pdist.solve(net, "ac-d-e", "cost")
    return net, result.objective, _prices(result), result.prices.groupby("bus").per_kvarh.mean()


def price_at(function):
    net, cost, prices, per_kvarh = _priced()
    noon = _prices(pdist.solve(three_bus(load_kva=LIGHT_KVA), "ac-d-e", "cost"))
    for bus, other in (("end", "mid"), ("mid", "end")):
        truth = prices[bus]
        slips = [
            (prices["sub"], "That is the source's price. Use ac-d-e, and load the bus."),
            (prices[other], f"That is the price at {other}. Put the load on the given bus."),
            (noon[bus], "That is the price at noon. Use the net that you are given."),
            (cost, "That is the whole cost. Subtract the cost without the extra kW."),
            (truth / cost, "That is a share of the cost. Give the rise itself."),
            (truth / prices["sub"], "That is the rise in import. Use the objective 'cost'."),
            (per_kvarh[bus], "That is the price of reactive power. Give the probe p_kw."),
            (0, "The two costs are the same. net.add returns a copy, so solve that."),
        ]
        verify("price_at", call("price_at", function, net, bus), truth, slips, tolerance=2e-3)
    print("price_at: correct.")


def mid_price(answer):
    with warnings.catch_warnings():
        # The phases' limits bind together, so their prices are not unique, but their mean is.
        warnings.filterwarnings("ignore", ".*degenerate", pdist.CaseWarning)
        prices = _prices(pdist.solve(_with_pv(p_max_kw=4000), "lindistflow", "cost"))
    source, truth, r = prices["sub"], prices["mid"], Z_OHM.real
    slips = [
        (source, "Load at mid lowers the voltage at end, so the plant can supply a part of it."),
        (0, "That is the price at end. The plant can supply only a part of a load at mid."),
        (source - truth, "That is the worth of the plant's part. The grid supplies the rest."),
        (source * Z_OHM.imag[1] / Z_OHM.imag.sum(), "Real power acts through r, not through x."),
        (
            source * (1 - r[0] / r[1]),
            "The plant's power flows through both lines, not only line 2.",
        ),
        (2 * source - truth, "Check the sign: the plant's part is free, and lowers the price."),
        (truth / source, "That is the grid's share of the kWh. Multiply it by the grid's price."),
    ]
    compare("mid_price", answer, truth, slips, tolerance=5e-3)
