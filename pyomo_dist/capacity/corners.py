"""One step's envelopes: a box of powers, one side for each unit, whose worst corners hold.

At a corner, each unit is at its export limit or at its import limit. The signs of a limit's slopes
say which corner is worst for it. Each round solves the near ones exactly, and then resizes the box
by those slopes, until it stays.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..circuit.circuit import Array
from ..circuit.limits import TOLERANCE
from ..errors import NotConverged
from .meter import Band

MOST_ROUNDS, FREE_ROUNDS, SHRINKING = 80, 4, 0.6
NEW_CORNERS, CHECKED_CORNERS, CLIMBED_CORNERS = 24, 256, 3
NEAR = 0.02  # in per unit or as a share: within this of its limit, a quantity's corner is checked
SETTLED = 1e-4  # of the box's largest side
STALE = 0.3  # the change in the box, as a share, after which the slopes are taken again
NUDGE = 1e-4  # the least MW of a finite difference
Read = Callable[[Array], Array]  # the readings for rows of the units' outputs, in MW
Share = Callable[[Array, Array, Array], Array]  # the box within a largest, with rows @ box <= room


@dataclass(frozen=True)
class Tried:
    """Corners with their exact readings. A corner is True for each unit that exports."""

    corners: Array
    readings: Array


class Box:
    """The search. A box is the units' export limits and then their import limits, in MW."""

    def __init__(self, read: Read, band_from: Callable[[Array], Band], largest: Array) -> None:
        self._read, self._largest, self._count = read, largest, len(largest) // 2
        self.idle = read(np.zeros((1, self._count)))[0]
        if np.isnan(self.idle).any():
            raise NotConverged("the voltage collapses with every unit idle")
        self._band = band_from(self.idle)
        self.watched = set[tuple[bytes, int]]()  # corners, each with a quantity that it strains

    def _outputs(self, corners: Array, box: Array) -> Array:
        return np.where(corners, box[: self._count], -box[self._count :])

    def _linearise(self, box: Array) -> None:
        """Take the slopes in the middle of a box."""
        exports, imports = np.split(box, 2)
        middle = (exports - imports) / 2
        readings, self._slopes = self._slopes_at(
            middle, np.maximum((exports + imports) / 10, NUDGE)
        )
        if np.isnan(self._slopes).any():
            raise NotConverged("the voltage collapses as soon as the units move")
        self._offset, self._linearised_at = readings - self._slopes @ middle, box

    def _slopes_at(self, outputs: Array, steps: Array) -> tuple[Array, Array]:
        """The readings there, and their forward differences in each unit's output."""
        readings = self._read(outputs + np.vstack([0 * steps, np.diag(steps)]))
        return readings[0], (readings[1:] - readings[0]).T / steps

    def _worst(self, box: Array, most: int) -> list[tuple[bytes, int]]:
        """The corners that the slopes say are worst, each with its most strained quantity."""
        half, middle = (
            (box[: self._count] + box[self._count :]) / 2,
            (box[: self._count] - box[self._count :]) / 2,
        )
        centre, band = self._offset + self._slopes @ middle, self._band
        swing = abs(self._slopes) @ half
        near = np.flatnonzero(
            np.maximum(band.low - abs(centre), abs(centre) - band.high) + swing > -NEAR
        )
        if not len(near):
            near = np.array([band.excess(centre).argmax()])
        slopes, centre = self._slopes[near], centre[near]
        axis = np.sqrt(slopes**2 @ half**2)  # along which a phasor moves most
        corners, excess = [], []
        for toward, sign in ((axis, 1), (-axis, 1), (centre, -1)):
            for _ in range(3 if sign > 0 else 1):
                corner = sign * (slopes * toward.conj()[:, None]).real > 0
                toward = centre + (slopes * np.where(corner, half, -half)).sum(axis=1)
            corners.append(corner)
            excess.append(
                abs(toward) - band.high[near] if sign > 0 else band.low[near] - abs(toward)
            )
        found: dict[bytes, int] = {}
        every, strain = np.vstack(corners), np.concatenate(excess)
        for i in np.argsort(-strain).tolist():
            if len(found) == most or (found and strain[i] < -NEAR):
                break
            found.setdefault(every[i].tobytes(), int(near[i % len(near)]))
        return list(found.items())

    def _try(self, keys: list[bytes], box: Array) -> Tried:
        corners = np.array([np.frombuffer(key, bool) for key in dict.fromkeys(keys)])
        return Tried(corners, self._read(self._outputs(corners, box)))

    def _strain(self, tried: Tried) -> Array:
        """By corner and quantity. A collapse is infinite."""
        return np.nan_to_num(self._band.excess(tried.readings), nan=np.inf, posinf=np.inf)

    def check(self, box: Array) -> Tried:
        """Try the corners that the slopes point to; and from the worst, turn one unit at a time."""
        keys = [
            *self._ends(),
            *(key for key, _ in sorted(self.watched)),
            *(key for key, _ in self._worst(box, CHECKED_CORNERS)),
        ]
        tried = self._try(keys, box)
        climbed: set[bytes] = set()
        seen = {corner.tobytes() for corner in tried.corners}
        for _ in range(MOST_ROUNDS):
            worst = tried.corners[
                np.argsort(-self._strain(tried).max(axis=1), kind="stable")[:CLIMBED_CORNERS]
            ]
            new = [
                corner
                for corner in worst[: 1 if climbed else None]
                if corner.tobytes() not in climbed
            ]
            climbed.update(corner.tobytes() for corner in new)
            keys = [
                one.tobytes() for corner in new for one in corner ^ np.eye(self._count, dtype=bool)
            ]
            if not (keys := [key for key in keys if key not in seen]):
                break
            seen.update(keys)
            more = self._try(keys, box)
            tried = Tried(
                np.vstack([tried.corners, more.corners]), np.vstack([tried.readings, more.readings])
            )
        return tried

    def _ends(self) -> list[bytes]:
        return [np.full(self._count, exports).tobytes() for exports in (True, False)]

    def search(self, share: Share, robust: bool, start: Array | None) -> tuple[Array, Tried]:
        """The largest box that holds, and its check. If not `robust`, only all at once is tried."""
        box, largest = self._largest if start is None else start, self._largest
        self._linearise(0 * box if start is None else box)
        if start is None:
            for _ in range(3):
                box = self._resized(share, box, largest, self._foretold(box, robust))
            self._linearise(box)
        for round_ in range(MOST_ROUNDS):
            if robust:
                self.watched.update(self._worst(box, NEW_CORNERS))
            tried = self._try([*self._ends(), *(key for key, _ in sorted(self.watched))], box)
            if np.isnan(tried.readings).any():
                box = largest = np.minimum(largest, 0.9 * box.max())
                continue
            if abs(box - self._linearised_at).max() > STALE * box.max():
                self._linearise(box)
            # Curved limits would keep a linear program leaping, so each round may grow it less.
            growth = (
                box.max() * SHRINKING ** (round_ - FREE_ROUNDS) if round_ > FREE_ROUNDS else np.inf
            )
            resized = self._resized(share, box, np.minimum(largest, box + growth), tried)
            if abs(resized - box).max() <= SETTLED * box.max() and self._strain(tried).max() <= 0:
                tried = self.check(box)
                if not robust or self._strain(tried).max() <= 0:
                    return box, tried
                self._watch(tried, above=0)
            box = resized
        raise NotConverged(f"the envelopes did not settle in {MOST_ROUNDS} rounds")

    def _foretold(self, box: Array, robust: bool) -> Tried:
        """As `_try`, but by the slopes alone."""
        if robust:
            self.watched.update(self._worst(box, NEW_CORNERS))
        keys = dict.fromkeys([*self._ends(), *(key for key, _ in sorted(self.watched))])
        corners = np.array([np.frombuffer(key, bool) for key in keys])
        return Tried(corners, self._offset + self._outputs(corners, box) @ self._slopes.T)

    def _watch(self, tried: Tried, above: float) -> None:
        strain = self._strain(tried)
        for i in np.argsort(-strain.max(axis=1))[:NEW_CORNERS].tolist():
            if strain[i].max() > above:
                self.watched.add((tried.corners[i].tobytes(), int(strain[i].argmax())))

    def _resized(self, share: Share, box: Array, largest: Array, tried: Tried) -> Array:
        """The box at which each watched quantity would just hold at its corner."""
        self._watch(tried, above=-np.inf)
        place = {corner.tobytes(): i for i, corner in enumerate(tried.corners)}
        pairs = np.array([(place[key], k) for key, k in sorted(self.watched)])
        corners, readings, numbers = (
            tried.corners[pairs[:, 0]],
            tried.readings[*pairs.T],
            pairs[:, 1],
        )
        highs = np.broadcast_to(self._band.highs(tried.readings), tried.readings.shape)
        size, low, high = abs(readings), self._band.low[numbers], highs[*pairs.T]
        sign = np.where(low - size > size - high, -1, 1)
        outward = sign * readings.conj() / (size + 1e-30)
        excess = np.maximum(low - size, size - high)
        slopes = (self._slopes[numbers] * outward[:, None]).real
        # If the slopes in the middle do not explain why a limit is broken, those at its corner do.
        explained = (slopes * self._outputs(corners, box)).sum(axis=1)
        for i in np.flatnonzero((excess > 0) & (explained < TOLERANCE / 4)).tolist():
            _, there = self._slopes_at(self._outputs(corners[i], box), np.full(self._count, NUDGE))
            slopes[i] = np.nan_to_num((there[numbers[i]] * outward[i]).real)
        rows = np.hstack([slopes * corners, -slopes * ~corners])
        return share(rows, (rows @ box - excess - TOLERANCE / 4).clip(0), largest)

    def strained(self, tried: Tried) -> set[tuple[bytes, int]]:
        """Those that are watched and nearly bind, for the next step to start from."""
        strain, place = (
            self._strain(tried),
            {one.tobytes(): i for i, one in enumerate(tried.corners)},
        )
        return {
            (key, k)
            for key, k in self.watched
            if key in place and strain[place[key], k] > -NEAR / 50
        }
