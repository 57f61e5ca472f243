"""OpenDSS's change of law for a load or generator whose voltage is outside its band."""

import numpy as np

from ..circuit.circuit import Array, Legs
from ..circuit.laws import Law, consumption
from ..tables import cells


def _bands(legs: Legs) -> Array:
    """For each leg: OpenDSS model (0 for a generator), vlowpu, vminpu, vmaxpu, ZIP cut-off."""
    bands = np.tile([2, 0, 0, np.inf, 0], (len(legs), 1))
    for i, row in enumerate(legs.row):
        if getattr(row, "opendss_band", ""):
            bands[i] = cells.rows(row.opendss_band)[0]
    return bands.T


def outside_band(legs: Legs, vm: Array) -> list[str]:
    """The elements that OpenDSS would treat by another law at these voltages, by step and leg."""
    model, _, low, high, cutoff = _bands(legs)
    u = vm / legs.rated
    outside = (model != 2) & ((u <= np.maximum(low, cutoff)) | (u > high)) & (legs.power != 0)
    return list(
        dict.fromkeys(
            f"{legs.kind[i]} {legs.row[i].name}" for i in np.flatnonzero(outside.any(axis=0))
        )
    )


def banded_consumption(legs: Legs, power: Array) -> Law:
    """As `consumption`, but turning toward a constant impedance outside each band."""
    smooth = consumption(legs, power)
    model, lowest, low, high, cutoff = _bands(legs)
    # Outside its band, OpenDSS gives a one-phase delta generator a third of its admittance.
    lone_delta = np.array([row.connection == "delta" for row in legs.row], bool) & (legs.count == 1)
    quirk = np.where(lone_delta & (np.arange(len(legs)) >= legs.passive), 1 / 3, 1)
    is_zip, holds_impedance = model == 8, np.isin(model, (0, 6, 7))

    def outside(u: Array, exponent: int) -> Array:
        """Above the band, an impedance. Below, a current sliding to the nominal impedance's."""
        edge = np.where(u > high, high, low)
        current = lowest + (low ** (exponent - 1.0) - lowest) * (u - lowest) / (low - lowest)
        return np.where((u > high) | holds_impedance, u**2 * edge ** (exponent - 2.0), u * current)

    def factor(u: Array, share: Array) -> Array:
        as_power, as_current = outside(u, 0), outside(u, 1)
        mixed = share[:, 0] * u**2 + share[:, 1] * as_current + share[:, 2] * as_power
        return np.where(is_zip, mixed, np.where(model == 5, as_current, as_power))

    def law(voltage: Array) -> Array:
        u = abs(voltage) / legs.rated
        with np.errstate(all="ignore"):
            p = factor(u, legs.p_share)
            q = np.where(np.isin(model, (6, 7)), u**2, factor(u, legs.q_share))
            beyond = quirk * (power.real * p + 1j * power.imag * q)
        drawn = np.where((model == 2) | ((u > low) & (u <= high)), smooth(voltage), beyond)
        drawn *= np.where(cutoff > 0, (1 + np.tanh(500 * (u - cutoff))) / 2, 1)
        return np.where(u <= lowest, power * u**2, drawn)

    return law
