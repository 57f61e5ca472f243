"""The power that legs draw at a voltage, and the ranges within which generating legs may run."""

from collections.abc import Callable
from itertools import pairwise
from math import inf, isnan, sqrt
from typing import NamedTuple

import numpy as np

from ..tables import cells
from ..tables.table import Row
from .circuit import BASE_KVA, Array, Legs

Law = Callable[[Array], Array]
Range = tuple[float, float]
Curve = tuple[Array, Array]
Curves = dict[int, Curve]


def volt_var_curves(legs: Legs) -> Curves:
    """For each leg with a curve: its points as voltage over rated, and per-unit reactive output."""
    return _curves(legs, "volt_var")


class Sharing(NamedTuple):
    """How a leg's volt-var curve and its real power share its kVA. Powers are in per unit."""

    mode: str
    radius: float
    low: float
    high: float

    def spare(self, used: Array | float) -> Array:
        """What one of real and reactive power leaves for the other."""
        return np.sqrt(np.maximum(self.radius**2 - np.square(used), 0))

    def scale_and_range(self, p: Array | float) -> tuple[Array | float, Array, Array]:
        """The factor on the curve at a real power, and the least and most reactive output."""
        spare = self.spare(0 if self.mode == "var-priority" else p)
        scale = spare / self.radius if self.mode == "spare-kvar" else 1.0
        return scale, np.maximum(self.low, -spare), np.minimum(self.high, spare)

    def curve_at(self, curve: Curve, p: float) -> Curve:
        """The curve that the leg follows at a real power."""
        scale, low, high = self.scale_and_range(p)
        xs, ys = curve[0], scale * curve[1]
        corners = np.union1d(xs, crossings(xs, ys, low) + crossings(xs, ys, high))
        corners = corners[np.diff(corners, prepend=0) > 1e-9]
        return corners, np.interp(corners, xs, ys).clip(low, high)


def kva_sharing(legs: Legs) -> dict[int, Sharing]:
    """For each leg that has a curve and a volt_var_mode."""
    found = {}
    for i, row in enumerate(legs.row[legs.passive :], legs.passive):
        if getattr(row, "volt_var_mode", "") and row.volt_var:
            sizes = np.array([row.kva, *reactive_range(row)]) / legs.count[i] / BASE_KVA
            found[i] = Sharing(row.volt_var_mode, *sizes.tolist())
    return found


def crossings(xs: Array, ys: Array, level: Array | float) -> list[float]:
    """Where a polyline passes through a level."""
    return [
        x0 + (level - y0) / (y1 - y0) * (x1 - x0)
        for (x0, y0), (x1, y1) in pairwise(zip(xs, ys))
        if (y0 - level) * (y1 - level) < 0
    ]


def volt_watt_curves(legs: Legs) -> Curves:
    """The same for the most real power that a leg gives."""
    return _curves(legs, "volt_watt")


def _curves(legs: Legs, column: str) -> Curves:
    curves = {}
    for i, row in enumerate(legs.row[legs.passive :], legs.passive):
        if points := getattr(row, column, ""):
            voltage, share = np.array(cells.rows(points)).T
            size = row.p_max_kw if isnan(row.kva) else row.kva
            curves[i] = voltage, share * (1 if is_unsized(row) else size / legs.count[i] / BASE_KVA)
    return curves


def is_unsized(row: Row) -> bool:
    """Whether a unit's curve is in shares of its real power, as in a hosting study."""
    return isnan(row.kva) and isnan(row.p_max_kw)


def sensed_legs(legs: Legs, leg: int) -> list[int]:
    """The legs whose mean voltage a leg's curves follow: itself, or all those of its unit."""
    row = legs.row[leg]
    if row.sensed_phase != "mean":
        return [leg]
    return [i for i in range(max(leg - 2, 0), min(leg + 3, len(legs))) if legs.row[i] is row]


def consumption(legs: Legs, power: Array, volt_watt: bool = True) -> Law:
    """The function from the complex voltage across each leg to the power that it draws."""
    reactive, real = volt_var_curves(legs), volt_watt_curves(legs) if volt_watt else {}
    unsized = {i for i in reactive if is_unsized(legs.row[i])}
    shared = kva_sharing(legs)
    groups = {i: sensed_legs(legs, i) for i in reactive | real}
    p_factor = _dependence(legs.p_share, legs.p_exponent)
    q_factor = _dependence(legs.q_share, legs.q_exponent)

    def law(voltage: Array) -> Array:
        u = abs(voltage) / legs.rated
        p, q = power.real * p_factor(u), power.imag * q_factor(u)
        sensed = {
            i: u[..., i] if len(group) == 1 else u[..., group].mean(axis=-1)
            for i, group in groups.items()
        }
        for i, curve in reactive.items():
            q[..., i] = np.interp(sensed[i], *curve) * (p[..., i] if i in unsized else -1)
        for i, curve in real.items():
            p[..., i] = np.maximum(p[..., i], -np.interp(sensed[i], *curve))
        for i, sharing in shared.items():
            scale, low, high = sharing.scale_and_range(p[..., i])
            q[..., i] = np.clip(scale * q[..., i], -high, -low)
            if volt_watt and sharing.mode == "var-priority":
                p[..., i] = np.maximum(p[..., i], -sharing.spare(q[..., i]))
        drawn = p + 1j * q
        if legs.follow_angles:
            drawn[..., legs.follow_angles] = power_by_angle(legs, power, voltage)
        return drawn

    return law


def _dependence(shares: Array, exponents: Array) -> Callable[[Array], Array]:
    """The function from u to sum(share u^exponent), for each leg."""
    varies = (shares != 0) & (exponents != 0)
    constant = (shares * ~varies).sum(axis=1)
    terms = [
        (np.flatnonzero(legs), share[legs], exponent[legs])
        for legs, share, exponent in zip(varies.T, shares.T, exponents.T)
        if legs.any()
    ]

    def factor(u: Array) -> Array:
        total = np.full_like(u, constant)
        for legs, share, exponent in terms:
            total[..., legs] += share * u[..., legs] ** exponent
        return total

    return factor


def power_by_angle(legs: Legs, power: Array, voltage: Array) -> Array:
    """What the legs in `follow_angles` draw. The arrays have all legs as their last axis."""
    fixed = list(legs.fixed_currents)
    rated = np.array(list(legs.fixed_currents.values()), complex)
    parts = [power[..., fixed] * voltage[..., fixed] / rated]
    parts += [one.power(voltage[..., one.legs], power[..., one.legs].real) for one in legs.machines]
    return np.concatenate(parts, axis=-1)


def real_range(row: Row) -> Range:
    """The kW that an OPF may choose between. With no limits, a generator stays at its set point."""
    if hasattr(row, "kwh"):
        ends = -row.p_max_kw if isnan(row.p_min_kw) else row.p_min_kw, row.p_max_kw
        return -row.kva if ends[0] == -inf else ends[0], row.kva if ends[1] == inf else ends[1]
    if isnan(row.p_max_kw) and row.grid_forming:
        return 0 if isnan(row.p_min_kw) else row.p_min_kw, row.kva
    if isnan(row.p_max_kw):
        low = row.p_kw if isnan(row.p_min_kw) else row.p_min_kw
        return low, max(low, row.p_kw)
    return min(0, row.p_max_kw) if isnan(row.p_min_kw) else row.p_min_kw, row.p_max_kw


def reactive_range(row: Row) -> Range:
    """The kvar that a unit may give. One limit stands for both signs."""
    low, high = row.q_min_kvar, row.q_max_kvar
    if not (isnan(low) and isnan(high)):
        return -abs(high) if isnan(low) else low, abs(low) if isnan(high) else high
    if holds_voltage(row) and row.kva < inf:
        spare = sqrt(max(row.kva**2 - max(map(abs, real_range(row))) ** 2, 0))
        return -spare, spare
    return (row.q_kvar,) * 2 if keeps_its_kvar(row) else (-inf, inf)


def keeps_its_kvar(row: Row) -> bool:
    """Whether nothing frees a unit's reactive power, so that it stays at its set point."""
    limits = row.q_min_kvar, row.q_max_kvar, row.kva, row.pf_min, kvar_per_kw(row)
    return all(map(isnan, limits)) and not holds_voltage(row)


def kvar_per_kw(row: Row) -> float:
    """The ratio at which an OPF must keep a unit's outputs, or NaN."""
    return getattr(row, "kvar_per_kw", np.nan)


def is_dispatchable_load(row: Row) -> bool:
    """Whether a generator has a range in which it can only draw."""
    return row.p_min_kw < row.p_max_kw <= 0


def holds_voltage(row: Row) -> bool:
    """Whether a unit sets its reactive power so as to hold its voltage."""
    return not isnan(getattr(row, "vm_pu", np.nan))
