"""Which of the network's limits get a row of their own in the subproblems.

A feeder has thousands of limits, and few bind. The worst voltages are all neighbours, so only the
local peaks along the feeder are taken. A limit that is far from binding is dropped, but only once,
as to go on dropping it can cycle. The broken limits outside the set share one row, for their sum.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...circuit.circuit import Array
from ...circuit.limits import Limits

NEAR_VOLTAGE, NEAR_OTHER = 0.004, 0.05  # shares of a limit, within which it may join
CROWD = 100  # the size beyond which any limit that has room to spare is dropped
LEAST_GROWTH = 8  # a set may gain this many limits in a round, and twice as many as it has


def _nothing() -> Array:
    return np.zeros(0, int)


@dataclass(frozen=True)
class WorkingSet:
    """The limits of one step that have a row, with their last multipliers."""

    limits: Limits
    allowed: Array  # the excess of each limit that is not the plan's to cure
    chosen: Array = field(default_factory=_nothing)
    duals: Array = field(default_factory=lambda: np.zeros(0))
    dropped: Array = field(default_factory=_nothing)
    rest: Array = field(default_factory=_nothing)  # the broken limits that share a row
    rest_dual: float = 0.0

    def updated(self, excess: Array, penalty: float) -> "WorkingSet":
        """Without the limits that have gone idle, and with more of those that are near."""
        limits, chosen = self.limits, self.chosen
        kind = limits.each(range(len(limits.kinds)))
        near = is_near(limits, excess)
        is_crowded, most = len(chosen) > CROWD, LEAST_GROWTH + 2 * len(chosen)
        has_room = excess[chosen] < -1e-4 if is_crowded else ~near[chosen]
        idle = has_room & (self.duals < 1e-6 * penalty) & ~np.isin(chosen, self.dropped)
        dropped = np.append(self.dropped, chosen[idle])
        near[chosen[~idle]] = False
        near[dropped] &= (excess[dropped] > 0) | (not is_crowded)
        peaks = np.flatnonzero(near & is_peak(limits, excess))
        new = peaks[np.argsort(-excess[peaks])[:most]]
        # Where limits give, the sum is a poor model of one that has just been met, or broken.
        crossed = np.setxor1d(self.rest, np.flatnonzero(near & (excess > 0)))
        giving = kind[chosen[self.duals > 0.99 * penalty]]
        crossed = crossed[near[crossed] & np.isin(kind[crossed], giving)]
        new = np.union1d(new, crossed[np.argsort(abs(excess[crossed]))[:most]])
        rest = np.flatnonzero(near & (excess > 0))
        kept = replace(self, chosen=chosen[~idle], duals=self.duals[~idle], dropped=dropped)
        return replace(kept, rest=rest).including(new)

    def including(self, numbers: Array) -> "WorkingSet":
        """With these limits too."""
        new = np.setdiff1d(numbers, self.chosen)
        return replace(
            self,
            chosen=np.append(self.chosen, new),
            duals=np.append(self.duals, np.zeros(len(new))),
            rest=np.setdiff1d(self.rest, new),
        )

    def weighted(self, excess: Array) -> float:
        """The limits' part of the Lagrangian."""
        return float(self.duals @ excess[self.chosen] + self.rest_dual * excess[self.rest].sum())


def is_near(limits: Limits, excess: Array) -> Array:
    """Whether each limit has so little room that it may join a set."""
    is_voltage = limits.each(one.constraint == "voltage" for one in limits.kinds.values())
    return excess > -np.where(is_voltage, NEAR_VOLTAGE, NEAR_OTHER)


def is_peak(limits: Limits, excess: Array) -> Array:
    """Whether no neighbouring limit is further out. `excess` may have a row for each step."""
    one, other = limits.neighbours
    ranked = excess + 1e-13 * np.arange(len(limits))  # so that one of equals is the peak
    *step, pair = np.nonzero(ranked[..., other] > ranked[..., one])
    peak = np.ones(excess.shape, bool)
    peak[*step, one[pair]] = False
    return peak
