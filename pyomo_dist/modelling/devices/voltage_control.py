"""The laws of the units whose reactive power follows their voltage: by a curve, or to hold it."""

from typing import Any

import numpy as np

from ...circuit.circuit import Array
from ...circuit.holders import holders_of
from ...circuit.laws import volt_var_curves
from ...errors import Unsupported
from ...formulations.base import Model
from ..problem import Problem
from ..shapes import Key, on_polyline, on_smooth_curve, rows
from .loads import dependence

GAIN = 100  # reactive ranges for each per unit of voltage; it only conditions the equation


def add_voltage_control(m: Model, problem: Problem) -> None:
    """Add the volt-var curves, and the laws of the units that hold their voltage."""
    curves = volt_var_curves(problem.circuit.legs)
    for t in m.STEPS:
        for leg, curve in curves.items():
            _add_volt_var(m, problem, (problem.circuit.legs.keys[leg], t), *curve)
        for unit in range(len(problem.circuit.derived(holders_of).names)):
            _add_holder(m, problem, unit, t)


def _on_curve(m: Model, problem: Problem, key: Key, x: Any, points: Any, reach: float) -> Any:
    """A curve's value at x, which is no further than `reach` beyond its points."""
    xs, ys = points
    if not problem.formulation.linear:
        return on_smooth_curve(x, xs, ys)
    xs, ys = np.array([xs[0] - reach, *xs, xs[-1] + reach]), np.array([ys[0], *ys, ys[-1]])
    return on_polyline(m.generators, key, x, xs, ys)


def _add_volt_var(m: Model, problem: Problem, key: Key, voltages: Array, outputs: Array) -> None:
    """A model in squared voltages takes the curve through the same corners, in u^2."""
    exponent = 2 if problem.formulation.lossless else 1
    u = dependence(m, problem, key[0], key[1], [(1, exponent)])
    law = rows(m.generators, "volt_var", "q follows the unit's curve")
    law[key] = m.q_gen[key] == _on_curve(m, problem, key, u, (voltages**exponent, outputs), 1)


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
    elif np.isinf(high - low):
        law[first, t] = sensed == target
    else:
        share, unit_range = (q - low) / (high - low), np.array([0.0, 1.0])
        pushed = share + GAIN * (target - sensed)
        law[first, t] = share == _on_curve(
            m, problem, (first, t), pushed, (unit_range, unit_range), GAIN
        )
