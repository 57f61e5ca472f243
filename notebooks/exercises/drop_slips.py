"""The slips in a line's voltage drop, which several exercises meet in different forms."""

import numpy as np
from diagnosis import term_slips
from feeder import BALANCED, BASE_KVA, BASE_OHM, magnitudes, three_bus

import pyomo_dist as pdist

RISING = "The voltage rises towards the loads. Check the sign of the drop."
NO_CONJUGATE = "You have r P - x Q. Both lower the voltage: is a conjugate missing?"
R_FOR_X = "r and x are swapped: r goes with P, and x with Q."
R_TWICE = "r stands where x should: Q goes with x."
X_TWICE = "x stands where r should: P goes with r."
LAST_DROP = "The drops add up along the feeder."
LINEAR_IN_V = "This is linear in |V|. LinDistFlow is linear in |V| squared."


def flow(formulation, z, s, source_pu=1.0):
    """A power flow of the three buses, from per-unit data."""
    return pdist.power_flow(three_bus(BASE_OHM * z, BASE_KVA * s, source_pu), formulation)


def sent(result):
    """The per-unit power into each line: lines by phases."""
    flows = result.flows.query("end == 1")
    return (flows.p_kw + 1j * flows.q_kvar).to_numpy().reshape(2, 3) / BASE_KVA


def three_bus_drop(z, s):
    """By LinDistFlow, how far w falls from the source to mid and to end."""
    return 1 - magnitudes(flow("lindistflow", z, s))[:, 0] ** 2


def in_a_line(drop_of, z, s):
    """Wrong falls of w on any feeder, where `drop_of(z, s)` is the right one."""
    drop, by_p = drop_of(z, s), drop_of(z, s.real)
    return [
        (drop / 2, "The drop in squared voltage lacks its factor 2."),
        (-drop, RISING),
        (2 * by_p - drop, NO_CONJUGATE),
        (drop_of(1j * z.conj(), s), R_FOR_X),
        (drop_of(z.real * (1 + 1j), s), R_TWICE),
        (drop_of(z.imag * (1 + 1j), s), X_TWICE),
        (drop_of(z, s.real * (1 + 1j)), "P stands where Q should: x goes with Q."),
        (drop_of(z, s.imag * (1 + 1j)), "Q stands where P should: r goes with P."),
        (drop_of(z, -1j * s), "That is the imaginary part of conj(z) S. Take the real part."),
        (drop_of(abs(z), abs(s)), "|z| |S| is not the drop. Take r P and x Q apart."),
        *term_slips(drop, {"x Q": drop - by_p, "r P": by_p, "2 (r P + x Q)": drop}),
    ]


def in_the_flows(s):
    """The loads at mid and end that would draw a student's wrong flows, in place of the loads s."""
    mid, end = s
    flows = [
        (mid, end, "Use the lines' flows, not the buses' loads."),
        (mid, mid + end, "Sum the loads downstream of each line, not those upstream."),
        (end, mid + end, "The order of the flows is reversed: line 1 comes first."),
        (mid + end, mid + end, "Line 2 carries only the load at end."),
        (mid + end, mid, "Line 2 carries the load at end, which is s[1]."),
        (mid - end, end, "Check the sign: line 1 carries the sum of the two loads."),
        (end, end, "Line 1 carries the load at mid as well as the load at end."),
    ]
    return [(np.array([first - second, second]), hint) for first, second, hint in flows]


def on_three_buses(z, s):
    """Wrong falls of w to mid and to end: in a line, or in how the two lines are joined."""
    drop = three_bus_drop(z, s)
    first, second = np.diff(drop, prepend=0)
    return [
        *in_a_line(three_bus_drop, z, s),
        (np.array([first, second]), LAST_DROP),
        (np.array([first, first]), "The drop on line 2 is missing."),
        (np.array([0, first]), "An index is off by one: each bus lacks the drop on its own line."),
        (three_bus_drop(z[::-1], s), "The two lines' impedances are swapped."),
        (three_bus_drop(z[[0, 0]], s), "Both lines have the impedance of line 1."),
        (three_bus_drop(z[[1, 1]], s), "Both lines have the impedance of line 2."),
        *((three_bus_drop(z, loads), hint) for loads, hint in in_the_flows(s)),
    ]


def in_the_coupling(z):
    """Wrong matrices M + jN of a line, whose right one gives the drops as 2 Re((M + jN) S)."""
    ratio, own = BALANCED[:, None] / BALANCED, np.eye(3)
    degrees = np.exp(1j * np.array([0, -120, 120]))
    rotated = z.conj() * ratio
    return [
        (rotated * own, "Only the self impedances count in it. Add the mutual ones."),
        (rotated * (1 - own), "The self impedances are missing. The sum includes q = p."),
        (z.conj() / ratio, "The rotation is backwards, or transposed: it is U_p / U_q."),
        (z.conj(), "The mutual terms lack their rotation U_p / U_q."),
        (z * ratio, "Z lacks its conjugate."),
        (z / ratio, "Only Z takes a conjugate, not S or the rotation. It is M P - N Q."),
        (z, "Z lacks its conjugate, and the mutual terms their rotation U_p / U_q."),
        (z.conj() * BALANCED, "Rotate by the ratio U_p / U_q, not by U_q alone."),
        (z.conj() / BALANCED, "Rotate by the ratio U_p / U_q, not by U_q alone."),
        (z.conj() * BALANCED[:, None], "Rotate by the ratio U_p / U_q, not by U_p alone."),
        (z.conj() * np.outer(BALANCED, BALANCED), "Rotate by U_p / U_q, not by U_p times U_q."),
        (z.conj() * degrees[:, None] / degrees, "The angles are in degrees. NumPy takes radians."),
        (z.conj() @ ratio, "Rotate each entry of Z with *. The matrix product @ mixes them."),
        (rotated.real, "The term N Q is missing: reactive power makes no drop in it."),
        (1j * rotated.imag, "The term M P is missing: real power makes no drop in it."),
        (-1j * rotated, "That is the imaginary part, which turns the angle. Take the real part."),
        (np.diag(rotated.sum(1)), "Each mutual term takes the other phase's flow, S_q, not S_p."),
        (rotated * (2 * own - 1), "The mutual terms have the wrong sign."),
        (rotated * (1 + own) / 2, "The mutual terms lack their factor 2."),
    ]


def as_magnitudes(slips, w_source):
    """Wrong falls of w as wrong voltages, with their square root and without it."""
    squares = [(w_source - drop + 0j, hint) for drop, hint in slips]
    return [(np.sqrt(w), hint) for w, hint in squares] + [
        (w, f"{hint} Then take the square root.") for w, hint in squares
    ]
