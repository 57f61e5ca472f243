"""Every limited quantity of many power flows at once, each as a phasor with a range for its size.

A phasor moves nearly in a straight line as a power changes, even where its size does not, as when
a flow reverses. So two power flows foretell well where the first limit will be reached.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..circuit.circuit import Array
from ..circuit.islands import formers
from ..circuit.laws import consumption
from ..circuit.limits import CONTRACT, TOLERANCE, Limits, described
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

    def excess(self, readings: Array) -> Array:
        """How far outside it each quantity is. Negative is within."""
        size = abs(readings)
        return np.maximum(self.low - size, size - self.high)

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
    """The quantities are the voltages, then ratings, neutrals, unbalance and sources' powers."""

    def __init__(self, limits: Limits) -> None:
        self.limits, circuit, gauges = limits, limits.circuit, limits.gauges
        if names := circuit.derived(formers):
            raise Unsupported(f"this study takes no islands, and {some(names)} carries one")
        names_in_order = ("v_max", "rating", "vn_max", "unbalance")
        counts = [len(gauges[name].bound) for name in names_in_order] + [len(limits.contracts)]
        self._kind = np.repeat([*names_in_order, CONTRACT], counts)
        self._number = np.concatenate([np.arange(count) for count in counts])
        self.voltages, self._gauged = counts[0], sum(counts[:-1])
        low = np.append(limits.v_min, np.full(sum(counts[1:]), -np.inf))
        high = np.concatenate(
            [*(gauges[name].bound for name in names_in_order), np.full(counts[-1], np.inf)]
        )
        for k, one in enumerate(limits.contracts, self._gauged):
            (low if one.sign < 0 else high)[k] = one.limit / one.size + OFFSET * (one.kind != "kva")
        self.band = Band(low, high)

        size, links = len(circuit.nodes) + len(circuit.emf), circuit.source_links
        terminals = circuit.incidence[links]
        terminals.resize(len(links), size)
        currents = sp.eye_array(size, format="csr")[len(circuit.nodes) + links]
        rows = [gauges[name].rows for name in names_in_order]
        self._rows = sp.vstack([*rows, gauges["unbalance"].over, terminals, currents], format="csr")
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
        buses, links = (
            len(self.limits.gauges["unbalance"].bound),
            len(self.limits.circuit.source_links),
        )
        positive, volts, amps = np.split(
            values[:, self._gauged :].copy(), [buses, buses + links], axis=1
        )
        with np.errstate(invalid="ignore"):
            values[:, self._gauged - buses : self._gauged] /= positive
        powers = []
        for one in self.limits.contracts:
            power = -(volts * amps.conj())[:, one.links].sum(axis=1) / one.size
            powers.append(power if one.kind == "kva" else power.real + OFFSET)
        return (
            np.column_stack([values[:, : self._gauged], *powers])
            if powers
            else values[:, : self._gauged]
        )

    def violation(self, k: int, reading: complex, is_low: bool) -> tuple[Any, ...]:
        """One side of a quantity, as a row of the table of violations."""
        kind = "v_min" if self._kind[k] == "v_max" and is_low else str(self._kind[k])
        excess = self.band.low[k] - abs(reading) if is_low else abs(reading) - self.band.high[k]
        return described(self.limits, kind, int(self._number[k]), float(excess))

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
