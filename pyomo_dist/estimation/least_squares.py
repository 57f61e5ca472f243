"""Weighted least squares by Gauss and Newton's method, with the accuracy of what it finds.

See A. Abur and A. Gomez Exposito, Power System State Estimation, chapters 2 and 5. The unknowns are
the injections, so that Kirchhoff's laws hold exactly, and a bus without devices draws nothing.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..circuit.circuit import Array
from ..circuit.state import State
from ..errors import NotConverged
from .flows import ExactFlows, LinearFlows
from .meters import Meters
from .unknowns import PSEUDO_SD, Unknowns

MOST_ITERATIONS, HALVINGS = 40, 12
SETTLED = 1e-4  # the last step, in standard deviations of the estimate
NUDGE = 1e-3  # of an unknown's size, for its central difference
VAGUE = 1e4  # in sizes: the deviation of a prior that only keeps the matrices regular
UNSEEN = 100  # in sizes: the deviation from which an unknown counts as not observable
AT_ONCE = 128  # unknowns, which bounds the memory


@dataclass(frozen=True)
class Fit:
    """One time's estimate."""

    values: Array  # of the unknowns
    state: State
    estimated: Array  # each reading
    normalised: Array
    vm_sd: Array
    chi_squared: float
    freedom: int
    is_unseen: Array  # for each unknown, whether the meters alone leave it open


class LeastSquares:
    """One time's readings, with their standard deviations."""

    def __init__(
        self,
        flows: ExactFlows | LinearFlows,
        meters: Meters,
        unknowns: Unknowns,
        measured: Array,
        sd: Array,
    ) -> None:
        self._flows, self._meters, self._unknowns = flows, meters, unknowns
        self._measured, self._sd = measured, sd
        self._prior = unknowns.is_guessed / PSEUDO_SD  # the weight on each pseudo-measurement

    def fit(self) -> Fit:
        """Raises NotConverged."""
        values = np.zeros(len(self._unknowns))
        block, residuals = self._at(values)
        for _ in range(MOST_ITERATIONS):
            slopes, vm_slopes = self._slopes(values, block[0])
            q, r = qr(np.vstack([slopes, np.diag(self._prior + 1 / VAGUE)]), mode="economic")
            if abs(projected := residuals @ q).max(initial=0) < SETTLED:
                break
            values, block, residuals = self._along(
                values, solve_triangular(r, projected), residuals
            )
        else:
            raise NotConverged(f"the estimate did not settle in {MOST_ITERATIONS} iterations")
        # What is left of each reading's variance in its residual: none, if it is critical.
        left = 1 - (q**2).sum(axis=1)
        own, is_checked = residuals[: len(slopes)], left[: len(slopes)] > 1e-6
        alone = qr(np.vstack([slopes, np.eye(len(values)) / VAGUE]), mode="r")[0][: len(values)]
        return Fit(
            values,
            block[0],
            self._meters.values(block)[0],
            np.where(is_checked, own / np.sqrt(left[: len(slopes)].clip(1e-6)), np.nan),
            _deviations(r, vm_slopes),
            float(residuals @ residuals),
            round(left[np.append(np.ones(len(slopes), bool), self._unknowns.is_guessed)].sum()),
            _deviations(alone, np.eye(len(values))) > UNSEEN,
        )

    def _at(self, values: Array) -> tuple[State, Array]:
        """The state, and the weighted residuals of the readings and the pseudo-measurements."""
        block = self._flows.at(*self._unknowns.settings(values[None]))
        apart = self._meters.difference(self._measured, self._meters.values(block)[0])
        return block, np.append(apart / self._sd, -self._prior * values)

    def _along(self, values: Array, step: Array, residuals: Array) -> tuple[Array, State, Array]:
        """Take a step, and halve it for as long as the fit is worse, or the voltage collapses."""
        for share in 0.5 ** np.arange(HALVINGS):
            with suppress(NotConverged):
                block, after = self._at(values + share * step)
                if after @ after <= (1 + 1e-6) * (residuals @ residuals) + SETTLED**2:
                    return values + share * step, block, after
        raise NotConverged("no power flow comes near these measurements; check their units")

    def _slopes(self, values: Array, state: State) -> tuple[Array, Array]:
        """Those of the weighted readings and of the nodes' magnitudes, in each unknown."""
        unknowns, meters = self._unknowns, self._meters
        power, scales = unknowns.settings(values[None])
        near, nudges = self._flows.near(state, power[0], scales[0]), NUDGE * np.eye(len(values))
        slopes, vm = (
            np.zeros((len(self._sd), len(values))),
            np.zeros((len(state.voltage), len(values))),
        )
        for start in range(0, len(values), AT_ONCE):
            part = slice(start, start + AT_ONCE)
            up, down = (near(*unknowns.settings(values + sign * nudges[part])) for sign in (1, -1))
            slopes[:, part] = (
                meters.difference(meters.values(up), meters.values(down)) / self._sd
            ).T
            vm[:, part] = (abs(up.voltage) - abs(down.voltage)).T
        return slopes / (2 * NUDGE), vm / (2 * NUDGE)


def _deviations(root: Array, slopes: Array) -> Array:
    """That of each row of slopes times the unknowns, whose gain matrix is root^T root."""
    return np.linalg.norm(solve_triangular(root, slopes.T, trans="T"), axis=0)
