"""The losses of any radial state, with the currents of loads and units held as they are in one.

The circuit with every switch closed is then linear, and an open switch is a voltage in series that
cancels its current. So a state costs one small dense solve, and thousands can be tried in a second.
"""

import numpy as np

from ...backends.mip.budget import Budget
from ...circuit.circuit import Array
from ...circuit.state import State
from .sections import Closed, Fed
from .states import States

MOST_VALUES = 20_000_000  # unknowns times the links of switches
STATE_WORK = 2000  # for each state, beside its dense solve
KICKS = 3  # random exchanges, between two descents
DESCENTS = 6  # for each open switch


class LossEstimate:
    """Losses in per unit, for ranking only."""

    def __init__(self, states: States, budget: Budget) -> None:
        self._states, self._ties, self._budget = states, states.sections.ties, budget
        circuit = self._circuit = states.sections.circuit
        self._links = np.array([k for tie in self._ties for k in tie.links], int)
        ends = np.cumsum([len(tie.links) for tie in self._ties], dtype=int)
        self._places = [
            list(range(end - len(tie.links), end)) for tie, end in zip(self._ties, ends)
        ]
        nodes, size = len(circuit.nodes), len(circuit.nodes) + len(circuit.emf)
        self.fits = 0 < size * len(self._links) <= MOST_VALUES
        if self.fits:
            series = np.zeros((size, len(self._links)), complex)
            series[nodes + self._links, np.arange(len(self._links))] = 1
            self._response = circuit.no_load_factors.solve(series)[nodes:]
            self._own = self._response[self._links] - 1e-9 * np.eye(len(self._links))
            self._curvature = self._response.conj().T @ (circuit.impedance.real @ self._response)

    def hold(self, state: State) -> None:
        """Take the currents of one state's legs."""
        circuit, legs = self._circuit, state.circuit.legs
        currents = (state.leg_power / (legs.incidence @ state.voltage + 1e-30)).conj()
        by_key = dict(zip(legs.keys, currents.tolist()))
        drawn = circuit.legs.incidence.T @ np.array(
            [by_key.get(key, 0j) for key in circuit.legs.keys], complex
        )
        meshed = circuit.no_load_factors.solve(-np.append(drawn, circuit.emf))[len(drawn) :]
        drop = circuit.impedance.real @ meshed
        self._meshed, self._base = meshed[self._links], (meshed.conj() @ drop).real
        self._slope = self._response.conj().T @ drop

    def losses(self, trials: list[Closed]) -> Array:
        """Those of several states."""
        every = frozenset(range(len(self._ties)))
        opened = [[i for k in every - closed for i in self._places[k]] for closed in trials]
        found = np.zeros(len(trials))
        self._budget.spend(sum(len(places) ** 2 + STATE_WORK for places in opened) / 2)
        for size in set(map(len, opened)):
            which = [i for i, places in enumerate(opened) if len(places) == size]
            places = np.array([opened[i] for i in which], int)
            square = places[:, :, None], places[:, None, :]
            volts = np.linalg.solve(self._own[square], -self._meshed[places][..., None])
            rise = 2 * self._slope[places] + (self._curvature[square] @ volts)[..., 0]
            found[which] = self._base + (volts[..., 0].conj() * rise).sum(axis=1).real
        return found

    def local_optima(self, fed: Fed, share: float) -> list[Fed]:
        """States that no exchange improves, best first. Each starts near the best before it.

        It stops once that share of the budget is spent.
        """
        draws, best = np.random.default_rng(0), self._descend(fed)
        found = {frozenset(best[1].ties): best}
        for _ in range(DESCENTS * (len(self._ties) - len(fed.ties))):
            if not self._budget.lasts(share):
                break
            fed = best[1]
            for _ in range(KICKS):
                exchanges = [
                    one for number in self._open(fed) for one in self._exchanges(fed, number)
                ]
                if exchanges:
                    fed = self._states.allowed(exchanges[draws.integers(len(exchanges))]) or fed
            trial = self._descend(fed)
            found[frozenset(trial[1].ties)] = trial
            best = trial if trial[0] < best[0] else best
        return [fed for _, fed in sorted(found.values(), key=lambda one: one[0])]

    def _open(self, fed: Fed) -> list[int]:
        return [k for k, tie in enumerate(self._ties) if k not in fed.ties and not tie.is_unit]

    def _exchanges(self, fed: Fed, number: int) -> list[Closed]:
        """The ways to close a switch and open one with as many conductors."""
        closed = frozenset(fed.ties) | {number}
        loop = self._states.loop(self._states.sections.paths(fed), number)
        return [closed - {k} for k in loop if len(self._places[k]) == len(self._places[number])]

    def _descend(self, fed: Fed) -> tuple[float, Fed]:
        least, has_moved = float(self.losses([frozenset(fed.ties)])[0]), True
        while has_moved:
            has_moved = False
            for number in self._open(fed):
                trials = self._exchanges(fed, number)
                for loss, closed in sorted(
                    zip(self.losses(trials).tolist(), trials), key=lambda one: one[0]
                ):
                    if loss < least - 1e-9 * abs(least) and (
                        better := self._states.allowed(closed)
                    ):
                        least, fed, has_moved = loss, better, True
                        break
        return least, fed
