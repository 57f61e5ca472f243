"""All of a network's limits in one list: their excesses, gradients, total and labels."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..circuit import Array, Circuit, Sparse
from ..state import State, blocks
from . import branch_power, neutral_voltage, ratings, source_power, unbalance, voltage
from .kind import TOLERANCE, Kind, Overrides
from .violations import COLUMNS, Violation

KINDS = (voltage, ratings, branch_power, unbalance, neutral_voltage, source_power)
VOLTAGE_LEEWAY = 0.01  # the share that voltage may add to an overload that is not a study's to cure
STRAY = 1e-4  # the share of a leg's current that counts as none


class Limits:
    """The limits are numbered through all their kinds. An excess is a share of its limit."""

    def __init__(self, circuit: Circuit, given: Overrides) -> None:
        self.circuit, self.given = circuit, given
        kinds = [kind for module in KINDS for kind in module.kinds(circuit, given)]
        self.kinds = {kind.name: kind for kind in kinds}
        self._starts = np.cumsum([0, *map(len, kinds)])
        self.first = dict(zip(self.kinds, self._starts.tolist()))  # the number of each one's first
        self.bound = np.concatenate([kind.bound for kind in kinds])
        self.size = np.concatenate([kind.size for kind in kinds])
        self.tolerance = TOLERANCE / self.size
        self.sign = self.each(kind.sign for kind in kinds)
        self.is_disc = self.each(kind.is_disc for kind in kinds)
        self.is_lazy = self.each(kind.is_lazy for kind in kinds)
        self.is_rating = self.each(kind.currents is not None for kind in kinds)
        self.v_min, self.v_max = self.kinds["v_min"].bound, self.kinds["v_max"].bound

    def __len__(self) -> int:
        return len(self.bound)

    def each(self, by_kind: Iterable[object]) -> Array:
        """A value for each kind, as one for each limit."""
        return np.repeat(np.array(list(by_kind)), np.diff(self._starts))

    def locate(self, number: int) -> tuple[Kind, int]:
        """A limit's kind, and its number among that kind."""
        place = int(np.searchsorted(self._starts, number, side="right")) - 1
        return list(self.kinds.values())[place], int(number - self._starts[place])

    @cached_property
    def numbers(self) -> dict[tuple[str, str], int]:
        """Each limit's number, by its kind's name and its key in a model."""
        return {
            (name, kind.label(i).key): self.first[name] + i
            for name, kind in self.kinds.items()
            for i in range(len(kind))
        }

    def excess(self, state: State) -> Array:
        """How far past each limit a state is, or each of a block. Negative is within."""
        values = np.concatenate([kind.values(state) for kind in self.kinds.values()], axis=-1)
        return self.sign * (values - self.bound) / self.size

    def count(self, state: State) -> Array:
        """How many limits a state breaks, or each of a block."""
        return np.sum([kind.count(kind.values(state)) for kind in self.kinds.values()], axis=0)

    def total(self, states: Sequence[State]) -> float:
        """The total violation: the sum of the excesses of the limits that are broken."""
        excesses = map(self.excess, blocks(states))
        return float(sum(one[one > self.tolerance].sum() for one in excesses))

    def gradients(
        self, numbers: Array, x: Array, steps: Array | None = None
    ) -> tuple[Sparse, Sparse]:
        """Those of some excesses at x = [V; I], and of the moves at right angles to them.

        If x is a block's, `steps` has the step of each excess.
        """
        x, steps = np.atleast_2d(x), 0 * numbers if steps is None else steps
        parts, places = [(sp.csr_array((0, x.shape[1])),) * 2], [np.zeros(0, int)]
        for kind, start, end in zip(self.kinds.values(), self._starts, self._starts[1:]):
            if len(own := np.flatnonzero((start <= numbers) & (numbers < end))):
                parts.append(kind.gradients(numbers[own] - start, x, steps[own]))
                places.append(own)
        factors = self.sign[numbers] / self.size[numbers]
        order = np.argsort(np.concatenate(places))
        picks = sp.csr_array((factors, order, np.arange(len(order) + 1)), (len(order),) * 2)
        along, across = (picks @ sp.vstack(rows, format="csr") for rows in zip(*parts))
        return along, across

    def bends(self, numbers: Array, excess: Array) -> Array:
        """The curvature of some excesses, in their moves at right angles."""
        sign = self.sign[numbers]
        return sign / (self.bound[numbers] / self.size[numbers] + sign * excess).clip(1e-9)

    @cached_property
    def neighbours(self) -> Array:
        """The pairs of limits that lie next to each other on the feeder, as two rows."""
        pairs = [self.first[name] + np.array(one.neighbours()) for name, one in self.kinds.items()]
        return np.hstack(pairs)

    def carries(self, numbers: Array) -> Array:
        """For each of some ratings and each leg, whether that leg's current passes through it."""
        circuit, found = self.circuit, np.zeros((len(numbers), len(self.circuit.legs)), bool)
        for row, (kind, i) in zip(found, map(self.locate, numbers)):
            assert kind.currents is not None
            current = kind.currents[[i]].toarray()[0].astype(complex)
            current[: len(circuit.nodes)] = 0  # what its shunts draw is no leg's
            by_node = circuit.no_load_factors.solve(current, "T")[: len(circuit.nodes)]
            row[:] = abs(circuit.legs.incidence @ by_node) > STRAY
        return found

    def exemptions(self, excess: Array, is_decided: Array) -> Array:
        """The excess that each limit is allowed, because it is not a study's to cure.

        That is so of a rating that is broken before the study, and carries the current of no leg
        that `is_decided`. Only the voltage could ease it, by a trifle, at the cost of a whole
        feeder's PV. `excess` is that before the study. Both may have a row for each step or site.
        """
        is_overload = self.is_rating & (excess > self.tolerance)
        numbers = np.flatnonzero(np.atleast_2d(is_overload).any(axis=0))
        is_reached = is_decided @ self.carries(numbers).T
        is_exempt = is_overload[..., numbers] & ~is_reached
        allowed = np.zeros((*is_exempt.shape[:-1], len(self)))
        allowed[..., numbers] = is_exempt * ((1 + excess[..., numbers]) * (1 + VOLTAGE_LEEWAY) - 1)
        return allowed

    def violation(self, number: int, excess: float) -> Violation:
        """A limit with this excess, as people read it."""
        kind, i = self.locate(number)
        element, phase, _, scale, unit = kind.label(i)
        bound, over = scale * self.bound[number], scale * self.size[number] * excess
        return Violation(kind.name, element, phase, bound + kind.sign * over, bound, over, unit)

    def broken(self, states: Sequence[State], timed: bool = False) -> pd.DataFrame:
        """One row for each limit that is broken at each step, worst first."""
        found, first = [], 0
        for excess in map(self.excess, blocks(states)):
            for t, k in np.argwhere(excess > self.tolerance).tolist():
                over = excess[t, k]
                found.append((over * self.size[k], first + t, *self.violation(k, over)))
            first += len(excess)
        found.sort(key=lambda row: -row[0])
        skip = 0 if timed else 1
        return pd.DataFrame([row[1 + skip :] for row in found], columns=COLUMNS[skip:])
