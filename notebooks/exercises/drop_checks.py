"""Self-checks for exercise 1: LinDistFlow on three buses."""

from functools import cache

import drop_slips
import numpy as np
from answers import NotYet, real_number
from diagnosis import compare, compare_call
from drop_slips import flow, sent

Z = np.array([0.02 + 0.05j, 0.04 + 0.03j])  # per unit, as is S
S = np.array([0.3 + 0.2j, 0.5 + 0.1j])
V_SOURCE = 1.03


def per_unit(function):
    z_ohm, kv, kva = 0.7 + 1.9j, 4.16, 700.0
    volts = 1000 * kv / 3**0.5
    amperes = 1000 * kva / volts
    truth = z_ohm * amperes / volts
    unsquared = "The base impedance goes with the square of the base voltage."
    slips = [
        (truth / 3, "kv is line to line, but kva is for one phase. Use the voltage to ground."),
        (truth / 9, "Divide kv by sqrt(3) for the voltage to ground; you have multiplied."),
        (z_ohm * volts / amperes, "Divide by the base impedance; you have multiplied."),
        (volts / amperes, "That is the base impedance. Divide z_ohm by it."),
        (z_ohm, "That is still in ohms. Divide it by the base impedance."),
        (truth * volts / 1000, unsquared),
        (truth * volts, unsquared),
        (truth * kv, unsquared),
        (truth / kva**2, "The base impedance is the squared voltage over the power, not times it."),
    ]
    compare_call("per_unit", function, {"z_ohm": z_ohm, "kv": kv, "kva": kva}, truth, slips)


def line_flows(function):
    truth = sent(flow("lindistflow", Z, S))[:, 0]
    slips = [
        (S, "Line 1 carries the load at end as well as the load at mid."),
        *((np.array([s.sum(), s[1]]), hint) for s, hint in drop_slips.in_the_flows(S)),
    ]
    compare_call("line_flows", function, {"s": S}, truth, slips)


@cache
def _voltages():
    drop, top = drop_slips.three_bus_drop(Z, S), V_SOURCE**2
    slips = [
        (top - drop, "These are squared voltages. Take the square root."),
        (np.sqrt(V_SOURCE - drop), "Start from the square of the source's voltage."),
        (np.sqrt(1 - drop), "The source is not always at 1 pu. Use v_source."),
        (V_SOURCE - drop / 2, drop_slips.LINEAR_IN_V),
        (V_SOURCE - drop / 2 / V_SOURCE, drop_slips.LINEAR_IN_V),
        (V_SOURCE - drop, "The drop is one of w. Subtract it from v_source squared."),
        (V_SOURCE - np.sqrt(drop), "Take the square root of the whole of w, not of each term."),
        *drop_slips.as_magnitudes(drop_slips.on_three_buses(Z, S), top),
    ]
    return np.sqrt(top - drop), slips


def lindistflow(function):
    arguments = {"z": Z, "s": S, "v_source": V_SOURCE}
    compare_call("lindistflow", function, arguments, *_voltages(), about=V_SOURCE)


def error_order(answer):
    order = real_number("order", answer)
    errors = [flow("lindistflow", Z, k * S).check.max_vm_error_pu for k in (0.1, 0.2)]
    truth = round(np.log2(errors[1] / errors[0]))
    if abs(order) < 0.1:
        raise NotYet("order: take the logarithms of both the error and the load, then the slope.")
    two_logarithms = "Use the same logarithm for both: np.log and np.log10 differ in their base."
    slips = [
        (truth * np.log(10), two_logarithms),
        (truth / np.log(10), two_logarithms),
        (2**truth, "That is the factor for twice the load. Give the exponent."),
        (1, "That is the order of the drop itself. Take the error, yours less the exact voltage."),
        (1 / truth, "The slope is upside down. It is log(error) against log(load)."),
        (-truth, "The sign is reversed. Take the two points in the same order above and below."),
    ]
    # A slope from two points of a curve is only roughly the order.
    nearest, _ = min([(truth, ""), *slips], key=lambda slip: abs(order - slip[0]))
    if abs(order - nearest) > abs(nearest) / 8:
        raise NotYet(f"order: not {order:.3g}. Read the slope of log(error) against log(load).")
    compare("order", nearest, truth, slips)
