"""Self-checks for exercise 3: delta and voltage-dependent loads."""

from functools import cache

import numpy as np
from coupling_checks import S_ABC
from diagnosis import FACTORS, compare_call, term_slips
from drop_slips import sent
from feeder import BALANCED, BASE_KVA, KV, three_bus

import pyomo_dist as pdist

EXPONENT = 1.4


@cache
def _shares():
    """The shares of a delta leg's power that its first phase and its second supply."""
    leg = {"name": "leg", "bus": "end", "phases": "ab", "connection": "delta", "p_kw": BASE_KVA}
    net = three_bus(load_kva=[0, 0]).add("loads", **leg)
    return sent(pdist.power_flow(net, "lindist3flow"))[1, :2]


def delta_to_wye(function):
    legs, (first, second) = S_ABC[0], _shares()

    def shared(first, second, shift=1):
        return first * legs + second * np.roll(legs, shift)

    truth, turn = shared(first, second), np.exp(30j)
    u_a, u_b, _ = BALANCED
    misplaced = u_a / (u_a + u_b), u_b / (u_a - u_b), u_a / u_b
    unbalanced = (first, 1), (1, second), (first, -first), (first, 1 + first), (1, 1), (1, -1)
    shifted = "The phases are shifted by one. The legs are ab, bc and ca."
    degrees = "The 30 is in degrees, but NumPy takes radians."
    slips = [
        *((shared(k, 0), "Each leg draws on two phases, not only its first.") for k in (1, first)),
        (shared(0.5, 0.5), "The two shares are not halves: each is turned 30 degrees."),
        (
            shared(abs(first), abs(first)),
            "The shares lack their angles: each is turned 30 degrees.",
        ),
        (shared(second, first), "The shares are turned the wrong way. Phase b lags phase a."),
        (shared(first, first), "The two shares of a leg are turned in opposite directions."),
        (shared(second, second), "The two shares of a leg are turned in opposite directions."),
        (shared(first, second, -1), "The second leg is the wrong one: phase a is in ab and ca."),
        (
            shared(first, second, 0),
            "Both shares of a leg go to one phase. Phase a is in ab and ca.",
        ),
        (shared(abs(first) / turn, abs(first) * turn), degrees),
        (shared(abs(first) / turn, 1 - abs(first) / turn), degrees),
        (shared(1 / first, 1 - 1 / first), "The share is upside down. It is U_a over U_a - U_b."),
        *((shared(k, 1 - k), "A first phase's share is U_a / (U_a - U_b).") for k in misplaced),
        *((shared(*pair), "A leg's two shares must add up to 1.") for pair in unbalanced),
        (np.roll(truth, 1), shifted),
        (np.roll(truth, -1), shifted),
        *(
            (shared(k * first, 1 - k * first), f"Look at the first phase's share. {hint}")
            for k, hint in FACTORS.items()
        ),
        *term_slips(
            truth,
            {"for a leg's first phase": shared(first, 0), "for its second": shared(0, second)},
        ),
    ]
    compare_call("delta_to_wye", function, {"legs": legs}, truth, slips)


def linear_load(function):
    p0, n, w = 300.0, EXPONENT, 0.9
    stiff = three_bus(load_kva=[0, 0], source_pu=w**0.5).add(
        "loads", name="test", bus="sub", kv=KV, p_kw=p0
    )
    result = pdist.power_flow(pdist.transforms.exponential_loads(stiff, n), "lp-d-e")
    truth = result.import_kw
    change = truth - p0
    slips = [
        (result.exact.import_kw, "That is the exact law. Give its tangent at w = 1."),
        (p0 * w**n, "That is the exact law, with w for |V|. Give the tangent of w^(n/2) at w = 1."),
        (p0 + 2 * change, "The slope is twice too large: w is |V| squared, so |V|^n is w^(n/2)."),
        (p0 * (1 + n * (w**0.5 - 1)), "That is the tangent in |V|. Give the one in w."),
        (p0 + change * (w + 1), "w is the squared voltage already. Do not square it again."),
        (p0 + change / (w**0.5 + 1), "The tangent is linear in w. Take no square root of it."),
        *(
            (p0 + change * wrong / (w - 1), "The tangent is at w = 1, so its slope acts on w - 1.")
            for wrong in (w, w + 1)
        ),
        (p0 + change * w ** (n / 2 - 1), "Take the slope at w = 1, not at the given w."),
        (p0 + change / p0, "The slope lacks its factor p0."),
        (truth / p0, "That is in per unit of p0. Multiply the whole of it by p0."),
        (change, "That is only the change. Add p0."),
    ]
    compare_call("linear_load", function, {"p0": p0, "n": n, "w": w}, truth, slips, about=p0)


@cache
def _savings():
    def high_and_low(formulation="ac-d-e", column="import_kw", n=EXPONENT):
        nets = (three_bus(source_pu=source) for source in (1.05, 1.02))
        lawful = (pdist.transforms.exponential_loads(net, n) for net in nets)
        return [pdist.power_flow(net, formulation).totals[column][0] for net in lawful]

    def saving(high, low):
        return 100 * (high - low) / high

    high, low = high_and_low()
    truth = saving(high, low)
    over_low = "Divide by the import at 1.05 pu, not by that at 1.02."
    return truth, [
        (truth * high / low, over_low),
        (-truth * high / low, "The two source voltages are swapped."),
        (high - low, "That is in kW. Give it in percent of the import at 1.05 pu."),
        (100 * (high - low), "Divide by the import at 1.05 pu."),
        (100 - truth, "That is the share that is left. Give the share that is saved."),
        (saving(*high_and_low(column="load_kw")), "That is the saving in load, without losses."),
        (saving(*high_and_low("lp-d-e")), "That is a linear model's. Use the exact power flow."),
        (saving(1.05**EXPONENT, 1.02**EXPONENT), "That is the law alone. Solve the power flows."),
        (
            saving(*high_and_low(n=0)),
            "The loads have no law. Solve what exponential_loads returns.",
        ),
        (saving(*high_and_low(n=EXPONENT / 2)), "Give exponential_loads n itself, not n / 2."),
        (0, "The two imports are the same. Give each feeder its own source_pu."),
    ]


def saving_pct(function):
    compare_call("saving_pct", function, {"n": EXPONENT}, *_savings())
