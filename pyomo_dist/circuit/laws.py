"""The power that legs draw at a voltage, and the ranges within which generating legs may run."""

from collections.abc import Callable
from math import inf, isnan, sqrt
from typing import Any

import numpy as np

from ..tables import cells
from .circuit import BASE_KVA, Array, Legs

Law = Callable[[Array], Array]
Range = tuple[float, float]


def volt_var_curves(legs: Legs) -> dict[int, tuple[Array, Array]]:
    """For each leg with a curve: its points as voltage over rated, and per-unit output."""
    curves = {}
    for i in range(legs.passive, len(legs)):
        if legs.row[i].volt_var:
            voltage, share = np.array(cells.rows(legs.row[i].volt_var)).T
            curves[i] = voltage, share * legs.row[i].kva / legs.count[i] / BASE_KVA
    return curves


def consumption(legs: Legs, power: Array) -> Law:
    """The function from the complex voltage across each leg to the power that it draws."""
    curves = volt_var_curves(legs)

    def law(voltage: Array) -> Array:
        u = abs(voltage) / legs.rated
        p = power.real * (legs.p_share * u[..., None] ** legs.p_exponent).sum(axis=-1)
        q = power.imag * (legs.q_share * u[..., None] ** legs.q_exponent).sum(axis=-1)
        for i, curve in curves.items():
            q[..., i] = -np.interp(u[..., i], *curve)
        drawn = p + 1j * q
        if legs.follow_angles:
            drawn[..., legs.follow_angles] = power_by_angle(legs, power, voltage)
        return drawn

    return law


def power_by_angle(legs: Legs, power: Array, voltage: Array) -> Array:
    """What the legs in `follow_angles` draw. The arrays have all legs as their last axis."""
    fixed = list(legs.fixed_currents)
    rated = np.array(list(legs.fixed_currents.values()), complex)
    parts = [power[..., fixed] * voltage[..., fixed] / rated]
    parts += [one.power(voltage[..., one.legs], power[..., one.legs].real) for one in legs.machines]
    return np.concatenate(parts, axis=-1)


def real_range(row: Any) -> Range:
    """The kW that an OPF may choose between. With no limits, a generator stays at its set point."""
    if hasattr(row, "kwh"):
        return -row.p_max_kw if isnan(row.p_min_kw) else row.p_min_kw, row.p_max_kw
    if isnan(row.p_max_kw):
        low = row.p_kw if isnan(row.p_min_kw) else row.p_min_kw
        return low, max(low, row.p_kw)
    return min(0, row.p_max_kw) if isnan(row.p_min_kw) else row.p_min_kw, row.p_max_kw


def reactive_range(row: Any) -> Range:
    """The kvar that a unit may give. One limit stands for both signs."""
    low, high = row.q_min_kvar, row.q_max_kvar
    if not (isnan(low) and isnan(high)):
        return -abs(high) if isnan(low) else low, abs(low) if isnan(high) else high
    if holds_voltage(row) and not isnan(row.kva):
        spare = sqrt(max(row.kva**2 - max(map(abs, real_range(row))) ** 2, 0))
        return -spare, spare
    return (row.q_kvar,) * 2 if keeps_its_kvar(row) else (-inf, inf)


def keeps_its_kvar(row: Any) -> bool:
    """Whether nothing frees a unit's reactive power, so that it stays at its set point."""
    limits = row.q_min_kvar, row.q_max_kvar, row.kva, row.pf_min
    return all(map(isnan, limits)) and not holds_voltage(row)


def holds_voltage(row: Any) -> bool:
    """Whether a unit sets its reactive power so as to hold its voltage."""
    return not isnan(getattr(row, "vm_pu", np.nan))
