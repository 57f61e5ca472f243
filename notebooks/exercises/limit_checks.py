"""Self-checks for exercise 4: when a linear optimum breaks a limit."""

from functools import cache

import drop_slips
import numpy as np
from answers import NotYet, real_number
from diagnosis import FACTORS, compare, matches
from feeder import BASE_KVA, BASE_OHM, KV, LOAD_KVA, Z_OHM, magnitudes, three_bus

import pyomo_dist as pdist

V_MIN = 0.95
MOST_SPARE_PU = 1e-4
BASES = np.outer(
    [KV, KV / 3**0.5], [1, 1000]
).ravel()  # in kV and volts, between lines and to ground


def _with_inverter(**set_points):
    return three_bus().add("generators", name="inverter", bus="end", q_max_kvar=3000, **set_points)


@cache
def _supported(formulation, v_min=V_MIN):
    return pdist.solve(_with_inverter(), formulation, "effort", v_min=v_min)


def limit_slips(truth, s, limit):
    """The slips in a power at bus end that brings its voltage to a limit, under the loads s.

    That power is in proportion to the gap in w, so each wrong gap gives a wrong power.
    """
    z = Z_OHM / BASE_OHM
    at_mid, drop = drop_slips.three_bus_drop(z, s)
    w = 1 - drop
    gaps = [
        (limit - w, f"w is a squared voltage, so square the limit of {limit} too."),
        (limit**2 - w**0.5, "Compare w with the squared limit, not |V|."),
        (limit - w**0.5, "That gap is in |V|, but the slope is that of w. Use the gap in w."),
        (2 * (limit - w**0.5), drop_slips.LINEAR_IN_V),
        (2 * (limit - 1) + drop, drop_slips.LINEAR_IN_V),
        (limit**2 - 1, "The loads are missing. Start from the voltage that they leave at end."),
        ((2 - limit) ** 2 - w, f"That is for the other limit. The one that binds is {limit} pu."),
        (1 - w, f"That holds bus end at 1 pu. It may go to {limit} pu."),
        (2 * (limit**2 - 1) + drop, "The drop in squared voltage lacks its factor 2."),
        *((limit**2 - 1 + wrong[1], hint) for wrong, hint in drop_slips.on_three_buses(z, s)),
        (
            limit**2 - 1 + at_mid,
            "That is for mid. The limit is at end.",
        ),
    ]
    slope = (limit**2 - w) * 3 * BASE_KVA / truth
    return [
        *((truth * gap / (limit**2 - w), hint) for gap, hint in gaps),
        *(
            (truth * slope**k, "Divide the gap in w by the slope of w in the power.")
            for k in (1, 2)
        ),
    ]


@cache
def _support():
    truth = _supported("lindistflow").dispatch.q_kvar.sum()
    x = Z_OHM.imag
    return truth, [
        (-truth, "The inverter must produce reactive power, which counts as positive."),
        (truth / 3, "That is for one phase. Give the total of the three."),
        (truth / 3 / BASE_KVA, "That is in per unit of one phase. Give the kvar of all three."),
        (2 * truth, "The slope of w in q lacks its factor 2."),
        (truth * x.sum() / x[1], "The reactive power relieves both lines, not only line 2."),
        (truth * x.sum() / x[0], "The reactive power relieves both lines, not only line 1."),
        (truth * x.sum() / Z_OHM.real.sum(), "Reactive power acts through x, not through r."),
        (truth * x.sum() / abs(Z_OHM.sum()), "Reactive power acts through x, not through |z|."),
        (_supported("ac-d-e").dispatch.q_kvar.sum(), "That is the exact answer. Use LinDistFlow."),
        *limit_slips(truth, LOAD_KVA / BASE_KVA, V_MIN),
    ]


def support_kvar(answer):
    compare("support_kvar", answer, *_support(), tolerance=1e-3)


@cache
def _real_voltages():
    def at_end(**set_points):
        return magnitudes(pdist.power_flow(_with_inverter(**set_points)))[1, 0]

    kvar, _ = _support()
    mid, end = magnitudes(_supported("lindistflow").exact)[:, 0]
    return end, [
        (V_MIN, "That is what LinDistFlow promises. Solve the exact power flow."),
        (
            at_end(),
            "That is with no support. Solve the copy that update returns, and give it kvar.",
        ),
        (at_end(q_kvar=-kvar), "The inverter absorbs. What it produces counts as positive."),
        (at_end(q_kvar=kvar / 3), "q_kvar is the total of the three phases, not that of one."),
        (at_end(q_kvar=3 * kvar), "support_kvar is the total of the three phases already."),
        (at_end(p_kw=kvar, p_max_kw=kvar), "That is with real power. Set q_kvar."),
        (end**2, "That is the squared voltage."),
        (mid, "That is bus mid. Give bus end."),
        (V_MIN - end, "That is the shortfall. Give the voltage itself."),
        *((end * base, "That is in kV or volts. Give it in per unit.") for base in BASES),
    ]


def real_voltage(answer):
    compare("real_voltage", answer, *_real_voltages(), about=1, tolerance=2e-3)


def _spare_pu(margin):
    """How far the exact voltage is above its limit, when LinDistFlow is given this margin."""
    return magnitudes(_supported("lindistflow", V_MIN + margin).exact).min() - V_MIN


def margin_pu(answer):
    margin = real_number("margin_pu", answer)
    shortfall = -_spare_pu(0)
    if margin < 0:
        raise NotYet("margin_pu: a margin raises the lower limit, so it is positive.")
    if matches(margin, V_MIN + shortfall, tolerance=0.02):
        raise NotYet(f"margin_pu is the whole limit. Give only what is added to {V_MIN}.")
    near = (hint for k, hint in FACTORS.items() if matches(margin, k * shortfall, tolerance=0.04))
    cause = next(near, "")
    if margin > 0.03:
        raise NotYet(f"margin_pu is far too large for a margin in per unit. {cause}".strip())
    spare = _spare_pu(margin)
    if spare < -1e-6:
        fault = f"too small: the exact voltage is still {-spare:.1e} pu short."
    elif spare > MOST_SPARE_PU:
        fault = f"safe but wasteful: {spare:.1e} pu is left over."
    else:
        print("margin_pu: correct.")
        return
    raise NotYet(f"margin_pu is {fault} {cause}".strip())
