"""Self-checks for exercise 2: mutual coupling."""

from functools import cache

import drop_slips
import numpy as np
from answers import NotYet, require
from diagnosis import compare_call, term_slips
from drop_checks import Z
from feeder import BALANCED, Z_OHM, coupled, magnitudes, three_bus

import pyomo_dist as pdist

S_ABC = np.array([[0.4 + 0.1j, 0.1 + 0.05j, 0.2 + 0.15j], [0.1 + 0.05j, 0.3 + 0.2j, 0.05 + 0j]])
# The lines are not transposed, so a wrong index into their matrices shows.
SPACING = np.array([[1, 1.2, 0.8], [1.2, 1.05, 0.9], [0.8, 0.9, 0.95]])
Z_ABC = np.array([SPACING * coupled(z) for z in Z])


def rising_phase(answer):
    phase = require("rising_phase", answer, str, "'a', 'b' or 'c'").strip().lower()
    if phase not in ("a", "b", "c"):
        raise NotYet("rising_phase should be 'a', 'b' or 'c'.")
    if phase == "a":
        raise NotYet("rising_phase: phase a falls, as it carries the load. Look at the other two.")
    loaded = three_bus([coupled(z) for z in Z_OHM], [0, [400, 0, 0]])
    end = magnitudes(pdist.power_flow(loaded))[1]
    if phase != "abc"[end.argmax()]:
        raise NotYet(
            f"rising_phase: phase {phase} falls. Draw the induced drop j x I_a, and see which "
            "phase's voltage it points against."
        )
    print("rising_phase: correct.")


def _drop(z=Z_ABC, s=S_ABC):
    """By LinDist3Flow, how far w falls from the source: buses by phases."""
    return 1 - magnitudes(drop_slips.flow("lindist3flow", z, s)) ** 2


@cache
def _line_drops():
    z, s = Z_ABC[0], S_ABC[0]
    truth = _drop(s=np.array([s, 0 * s]))[0]
    slips = [(2 * (matrix @ s).real, hint) for matrix, hint in drop_slips.in_the_coupling(z)]
    slips += [(wrong / 2, f"{hint} A factor 2 is missing too.") for wrong, hint in slips]
    by_p = _drop(s=np.array([s.real, 0 * s]))[0]
    return truth, [*slips, *term_slips(truth, {"in P": by_p, "in Q": truth - by_p})]


def coupled_drop(function):
    compare_call("coupled_drop", function, {"z": Z_ABC[0], "s": S_ABC[0]}, *_line_drops())


@cache
def _voltages():
    drop = _drop()
    first, second = np.diff(drop, axis=0, prepend=0)
    wrong_drops = [
        (-drop, "The drops are added. Subtract them."),
        *((_drop(s=loads), hint) for loads, hint in drop_slips.in_the_flows(S_ABC)),
        (_drop(z=Z_ABC * np.eye(3)), "The mutual impedances are missing."),
        (_drop(z=Z_ABC[::-1]), "The two lines' impedances are swapped."),
        (_drop(z=Z_ABC[[0, 0]]), "Both lines have the impedance of line 1."),
        (_drop(z=Z_ABC[[1, 1]]), "Both lines have the impedance of line 2."),
        (np.array([first, second]), drop_slips.LAST_DROP),
        (2 * drop, "The drops are twice too large. coupled_drop has the factor 2 already."),
        *term_slips(
            drop,
            {
                "for both lines' drops": drop,
                "for line 1": np.array([first, first]),
                "for line 2": np.array([0 * second, second]),
            },
        ),
    ]
    slips = [
        (1 - drop, "These are squared voltages. Take the square root."),
        (1 - drop / 2, drop_slips.LINEAR_IN_V),
        *drop_slips.as_magnitudes(wrong_drops, 1),
    ]
    return np.sqrt(1 - drop), slips


def lindist3flow(function):
    compare_call("lindist3flow", function, {"z": Z_ABC, "s": S_ABC}, *_voltages(), about=1)


def balanced_impedance(function):
    z = coupled(Z[0])
    own, mutual = z[0, :2]
    truth = (z @ BALANCED)[0] / BALANCED[0]
    slips = [
        (own, "The other two phases' currents induce a voltage even when they are balanced."),
        (own + 2 * mutual, "That is for three equal currents in phase: the zero sequence."),
        (own + mutual, "I_b + I_c is minus I_a."),
        (own - 2 * mutual, "I_b + I_c is minus I_a, once."),
        *term_slips(truth, {"in z_self": own, "in z_mutual": truth - own}),
    ]
    compare_call("balanced_impedance", function, {"z_self": own, "z_mutual": mutual}, truth, slips)
