"""What the power flow at the set points already shows about the limits, before any solve."""

import numpy as np

from ..circuit.circuit import BASE_KVA, Array
from ..modelling.devices import capacitors, shedding
from ..modelling.devices.generators import sized
from ..modelling.devices.output_ranges import follows_voltage, inverter_limits
from ..modelling.problem import Problem
from ..powerflow.sensitivities import Sensitivities

MARGIN = 1.5  # on a relief that is estimated from sensitivities
CONTROLS_RELIEF = 0.2  # the share by which taps or capacitors might move a voltage or a current
WORST = 8  # of the broken limits, that are tried


def allowances(problem: Problem) -> Array:
    """By step and limit, the excess that is not the plan's to cure."""
    limits = problem.limits
    if not (limits.is_rating.any() or problem.tolerates):
        return np.zeros((len(problem.schedule), len(limits)))
    excess = problem.first_excess
    is_decided = np.zeros(problem.schedule.power.shape, bool)
    for t in np.flatnonzero((limits.is_rating & (excess > limits.tolerance)).any(axis=1)).tolist():
        down, up = _freedom(problem, t)
        is_decided[t] = (down != 0) | (up != 0)
    for members in capacitors.banks(problem).values():
        is_decided[:, members] = True
    allowed = limits.exemptions(excess, is_decided)
    return np.maximum(allowed, excess) if problem.tolerates else allowed


def is_hopeless(problem: Problem) -> bool:
    """A hint that some limit cannot be met, so that no time is spent on trying. It is no proof."""
    limits, excess = problem.limits, problem.first_excess
    t = int(excess.max(axis=1).argmax())
    broken, state = np.flatnonzero(excess[t] > limits.tolerance), problem.first_flow[t]
    if not len(broken) or not state.current.any():
        return False
    worst = broken[np.argsort(-excess[t, broken])[:WORST]]
    sensitivities = Sensitivities(state, problem.schedule.power[t], volt_watt=False)
    slope = sensitivities.adjoint(limits.gradients(worst, state.x)[0]).by_power
    down, up = _freedom(problem, t)
    by_p, by_q = (
        np.maximum(part(slope) * part(down), -part(slope) * part(up)) for part in (np.real, np.imag)
    )
    by_controls = CONTROLS_RELIEF * bool(set(problem.controls) - {"loads"})
    return bool((MARGIN * (by_p + by_q).sum(axis=1) + by_controls < excess[t, worst]).any())


def _freedom(problem: Problem, t: int) -> tuple[Array, Array]:
    """How far each leg's consumption may fall, and rise, from its set point, as P + jQ."""
    legs, power, scalable = problem.circuit.legs, problem.schedule.power[t], sized(problem)
    far = 100 * max(abs(power).sum(), 1 / BASE_KVA)  # stands for no limit
    down, up = np.zeros(len(legs), complex), np.zeros(len(legs), complex)
    for members in shedding.sheddable(problem).values():
        down[members] = power[members]
    for leg in range(legs.passive, len(legs)):
        if legs.kind[leg] == "injection" or legs.row[leg].name in scalable:
            down[leg] = up[leg] = far * (1 + 1j)
            continue
        (p_low, p_high), (q_low, q_high), _ = inverter_limits(problem, leg, t)
        if getattr(legs.row[leg], "volt_watt", ""):
            p_low = min(p_low, 0)
        if follows_voltage(legs.row[leg]):
            q_low = q_high = -power[leg].imag
        down[leg] = complex(min(p_high, far), min(q_high, far)) + power[leg]
        up[leg] = -complex(max(p_low, -far), max(q_low, -far)) - power[leg]
    return down, up
