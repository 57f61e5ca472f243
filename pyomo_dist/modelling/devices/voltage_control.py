"""The laws of the units whose output follows their voltage: by a curve, or to hold it."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...circuit.circuit import Array
from ...circuit.holders import holders_of
from ...circuit.laws import sensed_legs, volt_var_curves, volt_watt_curves
from ...errors import Unsupported
from ...formulations.base import Model
from ..problem import Problem
from ..shapes import Key, on_polyline, on_smooth_curve, rows
from .loads import dependence

GAIN = 100  # reactive ranges for each per unit of voltage; it only conditions the equation
Curve = tuple[Array, Array]


def add_voltage_control(m: Model, problem: Problem) -> None:
    """Add the volt-var curves, and the laws of the units that hold their voltage."""
    curves = volt_var_curves(problem.circuit.legs)
    for t in m.STEPS:
        for leg, curve in curves.items():
            key = problem.circuit.legs.keys[leg], t
            law = rows(m.generators, "volt_var", "q follows the unit's curve")
            law[key] = m.q_gen[key] == _by_voltage(m, problem, leg, key, curve)
        for unit in range(len(problem.circuit.derived(holders_of).names)):
            _add_holder(m, problem, unit, t)


def _on_curve(m: Model, problem: Problem, key: Key, x: Any, points: Any, reach: float) -> Any:
    """A curve's value at x, which is no further than `reach` beyond its points."""
    xs, ys = points
    if problem.formulation.cones:
        raise Unsupported(
            f"{problem.formulation.name} cannot have the volt-var or volt-watt curve of "
            f"{key[0]!r}; use ac-d-e or a linear model"
        )
    if not problem.whole_steps:
        return on_smooth_curve(x, xs, ys)
    xs, ys = np.array([xs[0] - reach, *xs, xs[-1] + reach]), np.array([ys[0], *ys, ys[-1]])
    return on_polyline(m.generators, key, x, xs, ys)


def _by_voltage(m: Model, problem: Problem, leg: int, key: Key, curve: Curve) -> Any:
    """A curve's output. A model in squared voltages takes it through the same corners, in u^2."""
    legs, exponent = problem.circuit.legs, 2 if problem.formulation.lossless else 1
    sensed = [legs.keys[i] for i in sensed_legs(legs, leg)]
    u = sum(dependence(m, problem, one, key[1], [(1 / len(sensed), exponent)]) for one in sensed)
    return _on_curve(m, problem, key, u, (curve[0] ** exponent, curve[1]), 1)


def add_volt_watt(m: Model, problem: Problem) -> None:
    """A unit gives its set point or what its curve allows, whichever is less."""
    legs = problem.circuit.legs
    for leg, curve in volt_watt_curves(legs).items():
        law = rows(m.generators, "volt_watt", "p is no more than the unit's curve allows")
        for t in m.STEPS:
            key = legs.keys[leg], t
            p, (low, high) = m.p_gen[key], m.p_gen[key].bounds
            if high <= curve[1].min():
                continue
            p.lb = min(low, float(curve[1].min()))
            most = _by_voltage(m, problem, leg, (*key, "most"), _capped(curve, high))
            law[*key, "most"] = p == most if low == high else p <= most
            if p.lb < low < high:
                law[*key, "least"] = p >= _by_voltage(
                    m, problem, leg, (*key, "least"), _capped(curve, low)
                )


def _capped(curve: Curve, most: float) -> Curve:
    """The lesser of a curve and a constant, with only the corners that are left."""
    xs, ys = curve
    crossings = [
        x0 + (most - y0) / (y1 - y0) * (x1 - x0)
        for (x0, y0), (x1, y1) in pairwise(zip(xs, ys))
        if (y0 - most) * (y1 - most) < 0
    ]
    xs = np.union1d(xs, crossings)
    ys = np.minimum(np.interp(xs, *curve), most)
    bends = abs(np.diff(np.diff(ys) / np.diff(xs), prepend=0, append=0)) > 1e-9 * abs(ys).max()
    bends[0] |= not bends.any()
    return xs[bends], ys[bends]


def _add_holder(m: Model, problem: Problem, unit: int, t: int) -> None:
    """q = clip(q + gain (target - u)): so u is on target, or q is at the limit on its side."""
    holders, formulation = problem.circuit.derived(holders_of), problem.formulation
    name, target = holders.names[unit], float(holders.target[unit])
    if formulation.cones:
        raise Unsupported(
            f"{formulation.name} cannot model generator {name!r}, which holds its voltage; "
            "use ac-d-e or a linear model"
        )
    sensed, weights = 0, holders.mean[[unit]]
    for pair, weight in zip(weights.indices.tolist(), weights.data.tolist()):
        ends = problem.key(holders.start[pair]), problem.key(holders.end[pair])
        v_squared, wanted = formulation.v_squared(m, *ends, t), target / weight / weights.nnz
        sensed += weight * (
            (v_squared / wanted + wanted) / 2 if formulation.linear else v_squared**0.5
        )
    first, *others = (problem.circuit.legs.keys[leg] for leg in holders.legs[[unit]].indices)
    law = rows(m.generators, "holds_voltage", "the voltage is on target, or q is at a limit")
    for key in others:
        law[key, t] = m.q_gen[key, t] == m.q_gen[first, t]
    q, low, high = m.q_gen[first, t], float(holders.low[unit]), float(holders.high[unit])
    if low == high:
        law[first, t] = q == low
    elif np.isinf(low) and np.isinf(high):
        law[first, t] = sensed == target
    elif np.isinf(high - low):
        raise Unsupported(
            f"generator {name!r} holds its voltage with a limit on one side of its kvar only; "
            "give it both, or neither"
        )
    else:
        share, unit_range = (q - low) / (high - low), np.array([0.0, 1.0])
        pushed = share + GAIN * (target - sensed)
        law[first, t] = share == _on_curve(
            m, problem, (first, t), pushed, (unit_range, unit_range), GAIN
        )
