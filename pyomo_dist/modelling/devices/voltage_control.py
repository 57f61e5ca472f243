"""The laws of the units whose output follows their voltage: by a curve, or to hold it."""

import numpy as np

from ...circuit.laws import (
    Curve,
    Sharing,
    crossings,
    kva_sharing,
    sensed_legs,
    volt_var_curves,
    volt_watt_curves,
)
from ...circuit.voltage_controls import voltage_controls_of
from ...errors import Unsupported
from ...formulations.base import Expr, Model
from ..problem import Problem
from ..shapes import Key, on_polyline, on_smooth_curve, rows, smoothly_within, variables
from .loads import dependence

GAIN = 100  # reactive ranges for each per unit of voltage; it only conditions the equation
ARC_POINTS = 100  # on each segment of a curve, for the real power that its kvar leave
FAR = 10  # times all the power on a feeder, which no unit needs to hold its voltage


def add_voltage_control(m: Model, problem: Problem) -> None:
    """Add the volt-var curves, and the laws of the units that hold their voltage."""
    curves, shared = volt_var_curves(problem.circuit.legs), kva_sharing(problem.circuit.legs)
    for t in m.STEPS:
        for leg, curve in curves.items():
            key = problem.circuit.legs.keys[leg], t
            law = rows(m.generators, "volt_var", "q follows the unit's curve")
            if leg in shared:
                law[key] = m.q_gen[key] == _within_kva(m, problem, leg, key, curve, shared[leg])
            else:
                law[key] = m.q_gen[key] == _by_voltage(m, problem, leg, key, curve)
        for unit in range(len(problem.circuit.derived(voltage_controls_of).names)):
            _add_control(m, problem, unit, t)


def _on_curve(m: Model, problem: Problem, key: Key, x: Expr, points: Curve, reach: float) -> Expr:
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


def _by_voltage(m: Model, problem: Problem, leg: int, key: Key, curve: Curve) -> Expr:
    """A curve's output. A model in squared voltages takes it through the same corners, in u^2."""
    legs, exponent = problem.circuit.legs, 2 if problem.formulation.lossless else 1
    sensed = [legs.keys[i] for i in sensed_legs(legs, leg)]
    u = sum(dependence(m, problem, one, key[1], [(1 / len(sensed), exponent)]) for one in sensed)
    return _on_curve(m, problem, key, u, (curve[0] ** exponent, curve[1]), 1)


def _within_kva(
    m: Model, problem: Problem, leg: int, key: Key, curve: Curve, sharing: Sharing
) -> Expr:
    """A curve's output beside the real power. A linear model takes it at the step's most."""
    p, radius = m.p_gen[key], sharing.radius
    is_fixed = p.lb == p.ub and not getattr(problem.circuit.legs.row[leg], "volt_watt", "")
    if is_fixed or problem.whole_steps or sharing.mode == "var-priority":
        return _by_voltage(m, problem, leg, key, sharing.curve_at(curve, min(p.ub, radius)))
    doc = "the share of a leg's kVA that its real power leaves"
    spare = variables(m.generators, "spare", doc, bounds=(0, None), initialize=0.5)[key]
    m.generators.volt_var[*key, "spare"] = spare**2 + (p / radius) ** 2 == 1
    if sharing.mode == "watt-priority":
        share = _by_voltage(m, problem, leg, key, sharing.curve_at(curve, 0)) / radius
        return radius * smoothly_within(share, -spare, spare)
    share = spare * _by_voltage(m, problem, leg, key, curve) / radius
    low, high = max(sharing.low / radius, -2), min(sharing.high / radius, 2)
    return radius * smoothly_within(share, low, high)


def _real_power_curves(problem: Problem) -> dict[int, Curve]:
    """The volt-watt curves. In a nonlinear power flow, var priority is one too."""
    legs = problem.circuit.legs
    curves, reactive = volt_watt_curves(legs), volt_var_curves(legs)
    for leg, sharing in kva_sharing(legs).items():
        if sharing.mode == "var-priority" and not (problem.objective or problem.whole_steps):
            xs, ys = sharing.curve_at(reactive[leg], 0)
            u = np.unique(np.linspace(xs[:-1], xs[1:], ARC_POINTS).round(9))
            own = curves.get(leg, (xs, np.full(len(xs), sharing.radius)))
            u = np.union1d(u, own[0].round(9))
            curves[leg] = u, np.minimum(sharing.spare(np.interp(u, xs, ys)), np.interp(u, *own))
    return curves


def add_volt_watt(m: Model, problem: Problem) -> None:
    """A unit gives its set point or what its curve allows, whichever is less."""
    legs = problem.circuit.legs
    for leg, curve in _real_power_curves(problem).items():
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
    xs = np.union1d(curve[0], crossings(*curve, most))
    ys = np.minimum(np.interp(xs, *curve), most)
    bends = abs(np.diff(np.diff(ys) / np.diff(xs), prepend=0, append=0)) > 1e-9 * abs(ys).max()
    bends[0] |= not bends.any()
    return xs[bends], ys[bends]


def _add_control(m: Model, problem: Problem, unit: int, t: int) -> None:
    """q = clip(q + gain (target - u)): so u is on target, or q is at the limit on its side."""
    controls, formulation = problem.circuit.derived(voltage_controls_of), problem.formulation
    name, target = controls.names[unit], float(controls.target[unit])
    if formulation.cones:
        raise Unsupported(
            f"{formulation.name} cannot model generator {name!r}, which holds its voltage; "
            "use ac-d-e or a linear model"
        )
    sensed, weights = 0, controls.mean[[unit]]
    for pair, weight in zip(weights.indices.tolist(), weights.data.tolist()):
        ends = problem.key(controls.start[pair]), problem.key(controls.end[pair])
        v_squared, wanted = formulation.v_squared(m, *ends, t), target / weight / weights.nnz
        sensed += weight * (
            (v_squared / wanted + wanted) / 2 if formulation.linear else v_squared**0.5
        )
    first, *others = (problem.circuit.legs.keys[leg] for leg in controls.legs[[unit]].indices)
    law = rows(m.generators, "holds_voltage", "the voltage is on target, or q is at a limit")
    for key in others:
        law[key, t] = m.q_gen[key, t] == m.q_gen[first, t]
    q, (low, high) = m.q_gen[first, t], _kvar_range(problem, unit, t)
    group = np.flatnonzero(
        (controls.leader == controls.leader[unit]) & (controls.low < controls.high)
    )
    if low == high:
        law[first, t] = q == low
    elif unit != group[0] and np.isfinite(controls.high[group] - controls.low[group]).all():
        leading = m.q_gen[problem.circuit.legs.keys[controls.legs[[group[0]]].indices[0]], t]
        least, most = _kvar_range(problem, group[0], t)
        law[first, t] = (q - low) / (high - low) == (leading - least) / (most - least)
    elif np.isinf(high - low):
        law[first, t] = sensed == target
    else:
        share, unit_range = (q - low) / (high - low), np.array([0.0, 1.0])
        pushed = share + GAIN * (target - sensed)
        law[first, t] = share == _on_curve(
            m, problem, (first, t), pushed, (unit_range, unit_range), GAIN
        )


def _kvar_range(problem: Problem, unit: int, t: int) -> tuple[float, float]:
    """A unit's limits in per unit. A curve needs two ends, so a lone limit gets a far one."""
    controls = problem.circuit.derived(voltage_controls_of)
    low, high = float(controls.low[unit]), float(controls.high[unit])
    far = FAR * (1 + float(abs(problem.schedule.power[t]).sum()))
    if np.isinf(low) == np.isinf(high):
        return low, high
    return (min(high, 0) - far, high) if np.isinf(low) else (low, max(low, 0) + far)
