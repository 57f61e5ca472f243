"""How much power each of some places can take, before the first limit is reached."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..circuit.circuit import Array
from ..circuit.netlist import columns
from ..powerflow.kernel import compiled
from .meter import Band

ACCURACY = 1e-3  # of a figure
SHORT = 3e-4  # of a foretold limit, at which the next trial aims
LEAST, MOST = 1e-7, 1e5  # MW: what counts as none, and as no limit
GROWTH = 6  # the most from one trial to the next
MOST_TRIALS = 60
COLLAPSE, NO_LIMIT = -1, -2  # in place of a quantity's number
Read = Callable[[Array, Array], Array]  # the readings for some places, at a power for each


@dataclass
class Reach:
    """For each place: the MW that hold, the quantity that stops more, and whether by its floor."""

    power: Array
    limit: Array
    is_low: Array
    is_reversed: Array  # whether that is an overload from before, now the other way round


@compiled
def _first_crossing(
    inside: Array, other: Array, sign: float, low: Array, high: Array
) -> tuple[float, int, bool]:
    """The least s > 0 at which  inside + s sign (other - inside)  leaves a band, and where."""
    least, limit, is_low = np.inf, NO_LIMIT, False
    for k in range(len(inside)):
        z, step = inside[k], sign * (other[k] - inside[k])
        a = step.real**2 + step.imag**2
        if a < 1e-24:
            continue
        b, size = z.real * step.real + z.imag * step.imag, z.real**2 + z.imag**2
        far = least if least < 1e9 else 1e9
        if size + far * (2 * b + far * a) > high[k] ** 2:
            least, limit, is_low = (
                (np.sqrt(max(b * b + a * (high[k] ** 2 - size), 0)) - b) / a,
                k,
                False,
            )
        square = b * b - a * (size - low[k] ** 2)
        if b < 0 and low[k] > 0 and square > 0:
            share = (-b - np.sqrt(square)) / a
            if share < least:
                least, limit, is_low = share, k, True
    return max(least, 0.0), limit, is_low


@compiled
def holds(readings: Array, low: Array, high: Array) -> bool:
    """Whether all are within a band. NaN is not."""
    for k in range(len(readings)):
        size = readings[k].real ** 2 + readings[k].imag ** 2
        if not size <= high[k] ** 2 or (low[k] > 0 and size < low[k] ** 2):
            return False
    return True


class _Bracket:
    """One place's search. Each trial aims just short of where two earlier ones foretell a limit."""

    def __init__(self, base: Array, band: Band, trial: float) -> None:
        self._band, self.trial = band, trial
        self.power, self._readings = 0.0, base  # the most that is known to hold
        self._others: list[tuple[float, Array]] = []  # the other trials that had a solution
        self._ceiling, self._misses = np.inf, 0
        self.limit, self.is_low = NO_LIMIT, False

    def learn(self, readings: Array) -> bool:
        """Take the readings at the trial, and set the next. True if the search is over."""
        has_solution = not np.isnan(readings[0])
        if holds(readings, self._band.low, self._band.highs(readings)):
            self._others.append((self.power, self._readings))
            self.power, self._readings, self._misses = self.trial, readings, 0
        else:
            self._ceiling, self._misses = self.trial, self._misses + 1
            self._others += [(self.trial, readings)] * has_solution
        foretold = self._foretell()
        if foretold > self._ceiling:  # then a collapse, or a bend, comes first
            broken = [one for power, one in self._others if power == self._ceiling]
            self.limit = int(self._band.excess(broken[0]).argmax()) if broken else COLLAPSE
            self.is_low = bool(broken) and abs(broken[0][self.limit]) < self._band.low[self.limit]
        if foretold - self.power <= 2 * SHORT * self.power and self.power:
            return True
        if self._ceiling - self.power <= 0.9 * ACCURACY * self.power + LEAST:
            return True
        if self.power >= MOST:
            self.power, self.limit = np.inf, NO_LIMIT
            return True
        self.trial = self._next(foretold)
        return False

    @property
    def is_reversed(self) -> bool:
        k, band = self.limit, self._band
        return bool(k >= 0 and band.highs(self._readings)[k] < band.high[k])

    def _foretell(self) -> float:
        if not self._others:
            return np.inf
        self._others.sort(key=lambda one: (abs(one[0] - self.power), one[0]))
        self._others = [
            one for i, one in enumerate(self._others) if not i or one[0] == self._ceiling
        ]
        power, readings = self._others[0]
        sign = float(np.sign(power - self.power))
        share, self.limit, self.is_low = _first_crossing(
            self._readings, readings, sign, self._band.low, self._band.highs(self._readings)
        )
        return self.power + share * abs(power - self.power)

    def _next(self, foretold: float) -> float:
        aim = foretold * (1 - SHORT)
        if self._misses > 1:  # the line bends away, so go further back each time
            aim -= (self._ceiling - aim) * (self._misses - 1) / 2
        if self._ceiling == np.inf:
            return min(aim, GROWTH * self.power)
        if self.power < aim < self._ceiling * (1 - SHORT):
            return aim
        return (self.power + self._ceiling) / 2 if self.power else self._ceiling / GROWTH


def reach_of(read: Read, base: Array, bands: list[Band], trials: Array) -> Reach:
    """Search all places together, from a first trial for each. `base` has the readings at none."""
    searches = [_Bracket(base, band, trial) for band, trial in zip(bands, trials.tolist())]
    waiting = list(range(len(searches)))
    for _ in range(MOST_TRIALS):
        if not waiting:
            break
        readings = read(np.array(waiting), np.array([searches[i].trial for i in waiting]))
        waiting = [i for i, row in zip(waiting, readings) if not searches[i].learn(row.copy())]
    found = [(one.power, one.limit, one.is_low, one.is_reversed) for one in searches]
    return Reach(*columns(found, float, int, bool, bool))
