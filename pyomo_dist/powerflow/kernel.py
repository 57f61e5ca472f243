"""The compiled fixed-point iteration, with one scenario in each vector lane.

`work` has a row for each complex quantity: LANES real parts, then LANES imaginary parts. Its first
rows are the legs' currents and then the sources' scales, from which a tape works out the rest.
A lane whose scenario is finished takes the next one at once, so a slow scenario holds up no other,
and no result depends on its neighbours.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from ..circuit.circuit import Array

LANES = 32
MOST_ITERATIONS = 600
COLLAPSE_PU = 0.15
CONVERGED, COLLAPSED, UNSETTLED = 0, 1, 2
SPARE_KVAR, WATT_PRIORITY, VAR_PRIORITY = 1, 2, 3
CONSTANT_POWER, POLYNOMIAL, GENERAL = 0, 1, 2
Steps = tuple[Array, Array, Array, Array]  # of a tape: targets, starts, sources and coefficients
LegArrays = tuple[Array, ...]


def compiled(function: Callable[..., object]) -> Any:
    """Compile on first use, and keep the code on disk if there is anywhere to write it."""
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return njit(cache=True, **settings)(function)
    except (RuntimeError, OSError):
        return njit(**settings)(function)


@compiled
def _aligned(rows: int) -> Array:
    """Rows of zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(rows * 2 * LANES + 8)
    skip = (64 - np.int64(room.ctypes.data) % 64) // 8
    return room[skip : skip + rows * 2 * LANES].reshape((rows, 2 * LANES))


@compiled
def play(tape: Steps, work: Array) -> None:
    """work[target] = sum(coefficient work[source]) for each row of a tape, in order."""
    targets, starts, sources, coefficients = tape
    total = _aligned(1)[0]
    for row in range(len(targets)):
        for entry in range(starts[row], starts[row + 1]):
            a, b, j = coefficients[entry].real, coefficients[entry].imag, sources[entry]
            for k in range(LANES):
                x, y = work[j, k], work[j, LANES + k]
                total[k] = total[k] + a * x - b * y
                total[LANES + k] = total[LANES + k] + a * y + b * x
        target = targets[row]
        for k in range(2 * LANES):
            work[target, k], total[k] = total[k], 0.0


@compiled
def _dependence(u_squared: float, terms: Array) -> float:
    """sum(share u^exponent)."""
    total = 0.0
    for i in range(3):
        if terms[0, i]:
            total += terms[0, i] * u_squared ** (terms[1, i] / 2)
    return total


@compiled
def _draw(legs: LegArrays, power: Array, voltage: Array, work: Array, drawn: Array) -> None:
    """Each leg's current beyond its nominal admittance's: (conj(S) / |v|^2 - y) v."""
    law, rated, nominal, terms, sensed, shared, curve_starts, curve = legs
    s = np.empty(2 * LANES)
    drawn[:] = 0.0
    for leg in range(len(law)):
        base = 1 / rated[leg] ** 2
        if law[leg] == CONSTANT_POWER:
            for k in range(2 * LANES):
                s[k] = power[leg, k]
        elif law[leg] == POLYNOMIAL:
            pz, pi, pp = terms[leg, 0, 0, 0], terms[leg, 0, 0, 1], terms[leg, 0, 0, 2]
            qz, qi, qp = terms[leg, 1, 0, 0], terms[leg, 1, 0, 1], terms[leg, 1, 0, 2]
            for k in range(LANES):
                u_squared = (voltage[leg, k] ** 2 + voltage[leg, LANES + k] ** 2) * base
                u = np.sqrt(u_squared)
                s[k] = power[leg, k] * (pz * u_squared + pi * u + pp)
                s[LANES + k] = power[leg, LANES + k] * (qz * u_squared + qi * u + qp)
        else:
            volt_var = curve[:, curve_starts[2 * leg] : curve_starts[2 * leg + 1]]
            volt_watt = curve[:, curve_starts[2 * leg + 1] : curve_starts[2 * leg + 2]]
            first, end = sensed[leg, 0], sensed[leg, 1]
            for k in range(LANES):
                u_squared = (voltage[leg, k] ** 2 + voltage[leg, LANES + k] ** 2) * base
                s[k] = power[leg, k] * _dependence(u_squared, terms[leg, 0])
                s[LANES + k] = power[leg, LANES + k] * _dependence(u_squared, terms[leg, 1])
                u = 0.0
                for i in range(first, end):
                    u += np.hypot(voltage[i, k], voltage[i, LANES + k]) / rated[i] / (end - first)
                if volt_var.size:
                    s[LANES + k] = _on_curve(u, volt_var) * (s[k] if sensed[leg, 2] else -1.0)
                if volt_watt.size:
                    s[k] = max(s[k], -_on_curve(u, volt_watt))
                if shared[leg, 0]:
                    s[k], s[LANES + k] = _within_kva(s[k], s[LANES + k], shared[leg])
        g0, b0 = nominal[leg].real, nominal[leg].imag
        for k in range(LANES):
            x, y = voltage[leg, k], voltage[leg, LANES + k]
            inverse = 1 / (x * x + y * y + 1e-60)
            g, b = s[k] * inverse - g0, -s[LANES + k] * inverse - b0
            work[leg, k], work[leg, LANES + k] = g * x - b * y, g * y + b * x
            drawn[k] += s[k]


@compiled
def _within_kva(p: float, q: float, sharing: Array) -> tuple[float, float]:
    """What a leg draws once its real power and its volt-var curve have shared its kVA."""
    mode, radius, low, high = sharing[0], sharing[1], sharing[2], sharing[3]
    spare = radius if mode == VAR_PRIORITY else np.sqrt(max(radius**2 - p**2, 0.0))
    if mode == SPARE_KVAR:
        q *= spare / radius
    q = min(max(q, -high, -spare), min(-low, spare))
    if mode == VAR_PRIORITY:
        p = max(p, -np.sqrt(max(radius**2 - q**2, 0.0)))
    return p, q


@compiled
def _on_curve(u: float, points: Array) -> float:
    value = points[1, 0]
    for i in range(1, points.shape[1]):
        share = (u - points[0, i - 1]) / (points[0, i] - points[0, i - 1])
        value += (points[1, i] - points[1, i - 1]) * min(max(share, 0.0), 1.0)
    return value


@compiled
def _advance(new: Array, voltage: Array, floor: Array, step: Array, margin: Array) -> None:
    """Take the new leg voltages, with each lane's largest squared step and least margin."""
    step[:], margin[:] = 0.0, 1.0
    for leg in range(len(voltage)):
        for k in range(LANES):
            x, y = new[leg, k], new[leg, LANES + k]
            moved = (x - voltage[leg, k]) ** 2 + (y - voltage[leg, LANES + k]) ** 2
            above = x * x + y * y - floor[leg]
            step[k] = moved if moved > step[k] else step[k]
            margin[k] = above if above < margin[k] else margin[k]
            voltage[leg, k], voltage[leg, LANES + k] = x, y


@compiled
def iterate(
    tape: Steps,
    rows: int,
    legs: LegArrays,
    start: Array,
    powers: Array,
    scales: Array,
    tolerance: float,
    guesses: Array,
) -> tuple[Array, Array, Array]:
    """For each scenario: its legs' currents, the real power that they draw, and how it ended.

    If `guesses` has rows, each is its scenario's first leg voltages, and is replaced by its last.
    """
    count, size = powers.shape
    currents, totals = np.zeros((count, size), np.complex128), np.zeros(count)
    endings = np.full(count, UNSETTLED, np.int8)
    work = _aligned(rows)
    power, voltage = _aligned(size), _aligned(size)
    voltage[:] = 1.0
    drawn, step, last, margin = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
    floor = (COLLAPSE_PU * np.abs(start)) ** 2
    scenario, rounds = np.full(LANES, -1), np.zeros(LANES, np.int64)
    taken = finished = 0
    while finished < count:
        for k in range(LANES):
            if scenario[k] < 0 and taken < count:
                scenario[k], rounds[k], last[k] = taken, 0, np.inf
                for source in range(scales.shape[1]):
                    work[size + source, k] = scales[taken, source]
                for leg in range(size):
                    s, v = powers[taken, leg], start[leg] * scales[taken, 0]
                    v = guesses[taken, leg] if len(guesses) else v
                    power[leg, k], power[leg, LANES + k] = s.real, s.imag
                    voltage[leg, k], voltage[leg, LANES + k] = v.real, v.imag
                taken += 1
        _draw(legs, power, voltage, work, drawn)
        play(tape, work)
        _advance(work[rows - size :], voltage, floor, step, margin)
        for k in range(LANES):
            i = scenario[k]
            if i < 0:
                continue
            moved = np.sqrt(step[k])
            ratio = moved / last[k]
            last[k] = moved
            rounds[k] += 1
            if margin[k] < 0 or not np.isfinite(drawn[k]):
                endings[i] = COLLAPSED
            elif moved < tolerance * min(1.0, 2 * max(1 - ratio, 0.005)):  # slow steps add up
                endings[i] = CONVERGED
                totals[i] = drawn[k]
                for leg in range(size):
                    currents[i, leg] = complex(work[leg, k], work[leg, LANES + k])
                    if len(guesses):
                        guesses[i, leg] = complex(voltage[leg, k], voltage[leg, LANES + k])
            elif rounds[k] < MOST_ITERATIONS:
                continue
            scenario[k] = -1
            finished += 1
    return currents, totals, endings


@compiled
def spread(
    tape: Steps, rows: int, currents: Array, scales: Array, voltage: Array, vm: Array, supply: Array
) -> None:
    """From the legs' currents, fill in every node's voltage and the sources' currents."""
    (count, size), nodes = currents.shape, voltage.shape[1]
    first = rows - nodes - supply.shape[1]
    work = _aligned(rows)
    for block in range(0, count, LANES):
        lanes = min(LANES, count - block)
        for k in range(lanes):
            for leg in range(size):
                current = currents[block + k, leg]
                work[leg, k], work[leg, LANES + k] = current.real, current.imag
            for source in range(scales.shape[1]):
                work[size + source, k] = scales[block + k, source]
        play(tape, work)
        for tile in range(0, nodes, 64):  # a transpose, in pieces that stay in the cache
            for k in range(lanes):
                for node in range(tile, min(tile + 64, nodes)):
                    x, y = work[first + node, k], work[first + node, LANES + k]
                    voltage[block + k, node], vm[block + k, node] = (
                        complex(x, y),
                        np.sqrt(x * x + y * y),
                    )
        for k in range(lanes):
            for link in range(supply.shape[1]):
                row = first + nodes + link
                supply[block + k, link] = complex(work[row, k], work[row, LANES + k])
