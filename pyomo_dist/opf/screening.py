"""What the power flow at the set points already shows about the limits, before any solve."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ..circuit.circuit import BASE_KVA, Array
from ..circuit.limits import CONTRACT, TOLERANCE, Gauge, excesses
from ..modelling.devices import shedding
from ..modelling.devices.generators import follows_voltage, inverter_limits, sized
from ..modelling.problem import Problem
from ..powerflow.sensitivities import Sensitivities

MARGIN = 1.5  # on a relief that is estimated from slopes
CONTROLS_RELIEF = 0.2  # the share by which taps or capacitors might move a voltage or a current
WORST = 3  # of each kind of limit, that are tried


@dataclass
class Screening:
    """`hopeless` is a hint that some limit cannot be met, so that no time is spent on trying.

    A rating is `beyond_help` if it is broken, no decision sends current through it, and a change
    of voltage alone cannot clear it. It is held at its present loading, as a share of the rating,
    by its number and step. To count it would curtail a whole feeder's PV for a trifle of current.
    """

    hopeless: bool = False
    beyond_help: dict[tuple[int, int], float] = field(default_factory=dict)


def screen(problem: Problem, voltages: bool = True) -> Screening:
    """Estimate how far the decisions could ease each limit that is broken at the set points."""
    found, limits = Screening(), problem.limits
    if not (voltages or limits.ratings):
        return found
    excess = [excesses(limits, state) for state in problem.first_flow]
    worst_step = np.argmax([max(one.max(initial=0) for one in step.values()) for step in excess])
    for t, state in enumerate(problem.first_flow):
        broken = {kind: np.flatnonzero(one > TOLERANCE) for kind, one in excess[t].items()}
        if not len(broken["rating"]) and not (voltages and t == worst_step):
            continue
        down, up = _freedom(problem, t)
        aside = _out_of_reach(problem, broken["rating"], (down != 0) | (up != 0))
        tried = {
            kind: numbers[np.argsort(-excess[t][kind][numbers])[:WORST]]
            for kind, numbers in broken.items()
            if t == worst_step and kind not in ("unbalance", CONTRACT)
        }
        tried["rating"] = np.union1d(tried.get("rating", aside), aside)
        if not any(map(len, tried.values())) or not state.current.any():
            continue
        slopes = Sensitivities(state, problem.schedule.power[t], volt_watt=False)
        for kind, numbers in tried.items():
            relief = MARGIN * _relief(limits.gauges[kind], numbers, slopes, down, up)
            stuck = numbers[
                relief + CONTROLS_RELIEF * bool(set(problem.controls) - {"loads"})
                < excess[t][kind][numbers]
            ]
            found.hopeless |= bool(len(stuck))
            for i in np.intersect1d(stuck, aside).tolist() if kind == "rating" else ():
                found.beyond_help[i, t] = 1 + excess[t][kind][i]
    return found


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


def _out_of_reach(problem: Problem, ratings: Array, is_free: Array) -> Array:
    """Those of some ratings that carry none of the current of any leg that is free."""
    circuit = problem.limits.circuit
    if not len(ratings):
        return ratings
    draws = np.random.default_rng(0).uniform(1, 2, (2, len(is_free)))
    drawn = circuit.legs.incidence.T @ (is_free * (draws[0] + 1j * draws[1]))
    change = circuit.no_load_factors.solve(np.append(drawn, np.zeros(len(circuit.emf))))
    rated = np.array([problem.limits.ratings[i].current for i in ratings])
    return ratings[abs(problem.limits.gauges["rating"].rows[ratings] @ change) * rated < 1e-4]


def _relief(gauge: Gauge, numbers: Array, slopes: Sensitivities, down: Array, up: Array) -> Array:
    """The most that each of these excesses could fall, to first order."""
    if not len(numbers):
        return np.zeros(0)
    rows = gauge.rows[numbers]
    value = rows @ slopes.x[: rows.shape[1]]
    slope = slopes.adjoint(sp.diags_array(gauge.sign * value.conj() / abs(value)) @ rows).by_power
    by_p, by_q = (
        np.maximum(part(slope) * part(down), -part(slope) * part(up)) for part in (np.real, np.imag)
    )
    return (by_p + by_q).sum(axis=1)
