"""Every limited quantity of many power flows at once, each as a phasor with a range for its size.

A phasor moves nearly in a straight line as a power changes, even where its size does not, as when
a flow reverses. So two power flows foretell well where the first limit will be reached.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..circuit.circuit import Array
from ..circuit.islands import grid_forming
from ..circuit.laws import consumption
from ..circuit.limits import TOLERANCE, Limits
from ..circuit.limits.violations import Violation
from ..circuit.netlist import columns
from ..errors import NotConverged, Unsupported, some, warn
from ..powerflow.compiled import ExactBatch
from ..powerflow.solver import solve_exact, solve_near

FINE, COARSE = 1e-8, 2e-7  # per unit, to which a power flow is solved
OFFSET = 1e4  # added to a source's real power, so that its size has no fold at zero


@dataclass(frozen=True)
class Band:
    """The least and the greatest size that each quantity may have."""

    low: Array
    high: Array
    overloads: tuple[tuple[int, complex, float], ...] = ()
    """For each rating that `high` has eased: its number, its phasor before, and its own size."""

    def highs(self, readings: Array) -> Array:
        """The greatest sizes for some readings. A flow that has turned round keeps its rating."""
        if not self.overloads:
            return self.high
        high = np.broadcast_to(self.high, readings.shape).copy()
        k, before, rated = columns(self.overloads, int, complex, float)
        high[..., k] = np.where((readings[..., k] * before.conj()).real < 0, rated, self.high[k])
        return high

    def excess(self, readings: Array) -> Array:
        """How far outside it each quantity is. Negative is within."""
        size = abs(readings)
        return np.maximum(self.low - size, size - self.highs(readings))

    def no_worse_than(self, readings: Array) -> "Band":
        """This band, widened to where some readings already break it."""
        size = abs(readings)
        return Band(
            np.where(
                size < self.low + TOLERANCE / 10,
                np.minimum(size - TOLERANCE / 2, self.low),
                self.low,
            ),
            np.where(
                size > self.high - TOLERANCE / 10,
                np.maximum(size + TOLERANCE / 2, self.high),
                self.high,
            ),
        )


class Meter:
    """Each limit has a quantity, in the limits' order, but a voltage's two limits share one."""

    def __init__(self, limits: Limits) -> None:
        self.limits, circuit = limits, limits.circuit
        if names := circuit.derived(grid_forming):
            raise Unsupported(f"this study takes no islands, and {some(names)} carries one")
        self._kinds = [kind for name, kind in limits.kinds.items() if name != "v_min"]
        self.voltages = len(limits.v_min)
        signed = limits.each(not kind.is_magnitude for kind in limits.kinds.values())
        bound, is_floor = (
            (limits.bound + OFFSET * signed)[self.voltages :],
            limits.sign[self.voltages :] < 0,
        )
        low = np.where(is_floor, bound, -np.inf)
        low[: self.voltages] = limits.v_min
        self.band = Band(low, np.where(is_floor, np.inf, bound))
        self._rows = sp.vstack([kind.rows for kind in self._kinds], format="csr")
        self._batch = circuit.derived(ExactBatch)
        self._tape = self._batch.tape(self._rows)

    def read(
        self,
        power: Array,
        scales: Array,
        guesses: Array | None = None,
        persist: bool = True,
        tolerance: float = FINE,
    ) -> Array:
        """The quantities for each row of legs' powers, or NaN if the voltage collapses.

        `scales` are the sources' voltage factors, and `guesses` are as for the kernel. To
        `persist` is to try Newton's method where the kernel's iteration does not settle.
        """
        values, solved = self._batch.outputs(
            self._tape, power, np.tile(scales, (len(power), 1)), guesses, tolerance
        )
        values[~solved] = np.nan
        readings = self._quantities(values)
        for i in np.flatnonzero(~solved).tolist() if persist else ():
            readings[i] = self.read_by_newton(power[i], scales)[0]
        return readings

    def read_by_newton(
        self, power: Array, scales: Array, near: Array | None = None
    ) -> tuple[Array, Array | None]:
        """One power flow's quantities, and its [V; I] if it has a solution. `near` is another's."""
        circuit, x = self.limits.circuit, None
        law, emf = consumption(circuit.legs, power), self._batch.emf(scales)
        with suppress(NotConverged):
            x = (
                solve_exact(circuit, law, emf).x
                if near is None
                else solve_near(circuit, law, emf, near)
            )
        values = np.full(self._rows.shape[0], np.nan, complex) if x is None else self._rows @ x
        return self._quantities(values[None])[0], x

    def _quantities(self, values: Array) -> Array:
        """From the tape's outputs, with the ratios and the powers that are not linear in them."""
        ends = np.cumsum([kind.rows.shape[0] for kind in self._kinds])
        parts = [
            kind.phasors(part) if kind.is_magnitude else kind.phasors(part).real + OFFSET
            for kind, part in zip(self._kinds, np.split(values, ends[:-1], axis=1))
        ]
        return (
            values
            if ends[-1] == len(self.band.low) and all(kind.is_magnitude for kind in self._kinds)
            else np.hstack(parts)
        )

    def bands_from(self, readings: Array, is_decided: Array) -> list[Band]:
        """What a study must keep to, given the readings before it, for each row of decided legs.

        What is broken may not get worse, but for the ratings that `Limits.exemptions` allows more.
        An overload may not come back in reverse.
        """
        band, limits = self.band.no_worse_than(readings), self.limits
        excess = np.append(np.zeros(self.voltages), self.band.excess(readings))
        allowed = limits.exemptions(excess, is_decided)[:, self.voltages :]
        over = np.flatnonzero((limits.is_disc & (excess > TOLERANCE))[self.voltages :])
        overloads = zip(over.tolist(), readings[over].tolist(), self.band.high[over].tolist())
        band = replace(band, overloads=tuple(overloads))
        return [
            replace(band, high=np.where(one > 0, 1 + one, band.high)) if one.any() else band
            for one in allowed
        ]

    def violation(self, k: int, reading: complex, is_low: bool) -> Violation:
        """One side of a quantity, as a row of the table of violations."""
        number = k if is_low and k < self.voltages else k + self.voltages
        excess = self.band.low[k] - abs(reading) if is_low else abs(reading) - self.band.high[k]
        return self.limits.violation(number, float(excess / self.limits.size[number]))

    def place(self, k: int, is_low: bool, limit: str = "") -> str:
        """Such as 'v_max at bus 65, phase a'."""
        kind, element, phase, *_ = self.violation(k, 0, is_low)
        return f"{limit or kind} at {element}" + f", phase {phase}" * bool(phase)


def warn_of_nameplates(limits: Limits, with_ratings: bool) -> None:
    """Name the transformers that a study may overload unseen."""
    names = dict.fromkeys(rating.owner[1] for rating in limits.circuit.nameplates)
    if names and with_ratings:
        warn(
            f"transformers with no rating set no limit: {some(names, 3)}; "
            "transforms.nameplate_ratings makes their kVA one"
        )
