"""How a solved power flow changes with the powers of its legs and with its taps.

The unknowns here are X = [V; I; i], with i the legs' currents. A quantity's change is written as
Re(G dX), and one solve with the transposed Jacobian then gives its slope in every power at once.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..circuit.circuit import GROUND, Array, Circuit, Sparse, Winding
from ..circuit.laws import consumption
from ..circuit.state import State, times
from ..circuit.voltage_controls import voltage_controls_of
from .equations import TINY, equations_of, power_gains
from .holding import with_outputs

Triplets = tuple[Array, Array, Array]


def unknowns(state: State) -> Array:
    """X, of a state or of a block."""
    across = times(state.circuit.legs.incidence, state.voltage) + TINY
    return np.concatenate([state.x, (state.leg_power / across).conj()], axis=-1)


def _real_form(matrix: Sparse, size: int, first_row: int = 0, mirrored: bool = False) -> Triplets:
    """The entries that multiply by a complex matrix, or by it and a conjugate, in real parts."""
    matrix = matrix.tocoo()
    rows, cols, sign = matrix.row + first_row, matrix.col, -1 if mirrored else 1
    a, b = matrix.data.real, matrix.data.imag
    return (
        np.concatenate([rows, rows, rows + size, rows + size]),
        np.concatenate([cols, cols + size, cols, cols + size]),
        np.concatenate([a, -sign * b, b, sign * a]),
    )


def _linear_part(circuit: Circuit) -> Triplets:
    equations = circuit.derived(equations_of)
    own = sp.eye_array(len(circuit.legs))
    matrix = sp.block_array([[equations.matrix, equations.injection], [None, own]])
    rows, cols, values = _real_form(matrix, matrix.shape[0])
    return rows[values != 0], cols[values != 0], values[values != 0]


@dataclass(frozen=True)
class Adjoint:
    """For each quantity, w such that adding dF to the residual changes it by Re(w dF)."""

    parts: Array  # minus the real parts of w, and then its imaginary parts
    size: int
    by_power: Array  # its slopes in what each leg is set to consume, as dP + j dQ

    @cached_property
    def weights(self) -> Array:
        """w."""
        return 1j * self.parts[:, self.size : 2 * self.size] - self.parts[:, : self.size]


def _orders(circuit: Circuit) -> dict[int, tuple[Array, Sparse]]:
    """By the Jacobian's size: each row's place in a sparse order, and the linear part in that."""
    return {}


def _transposed(entries: Triplets, place: Array) -> Sparse:
    rows, cols, values = entries
    return sp.csc_array((values, (cols, place[rows])), (len(place),) * 2)


class _Factors:
    """A Jacobian's. Finding their order takes most of the time, so the circuit keeps it."""

    def __init__(self, circuit: Circuit, varying: Triplets, size: int) -> None:
        known, own_order = circuit.derived(_orders), np.arange(size)
        is_known, linear = size in known, circuit.derived(_linear_part)
        place, fixed = known[size] if is_known else (own_order, _transposed(linear, own_order))
        self._place: Array = place
        method = "NATURAL" if is_known else "COLAMD"
        whole = fixed + _transposed(varying, self._place)
        self._factors = splu(whole, permc_spec=method, relax=1, panel_size=1)
        if not is_known:
            order = self._factors.perm_c.copy()
            known[size] = order, _transposed(linear, order)

    def solve(self, right: Array) -> Array:
        ordered = np.empty_like(right)
        ordered[self._place] = right
        return self._factors.solve(ordered, "T")

    def solve_transposed(self, right: Array) -> Array:
        return self._factors.solve(right).T.take(self._place, axis=1).T


class Sensitivities:
    """The Jacobian of one state, factorised. `power` is what its legs were set to consume."""

    def __init__(self, state: State, power: Array, volt_watt: bool = True) -> None:
        circuit = self._circuit = state.circuit
        equations, self.x = circuit.derived(equations_of), unknowns(state)
        self._first_leg = first = len(self.x) - len(circuit.legs)
        size = len(self.x)
        self.across = equations.across @ state.x + TINY
        controls = circuit.derived(voltage_controls_of)
        outputs = -state.leg_power.imag[controls.legs.indices[controls.legs.indptr[:-1]]]
        power = with_outputs(circuit, power, outputs)
        law_at = partial(consumption, circuit.legs, volt_watt=volt_watt)
        self._gains = power_gains(law_at, power, self.across)
        a, b = equations.current_slopes(state.x, law_at(power))
        parts = [
            _real_form(-a @ equations.across, size, first),
            _real_form(-b @ equations.across, size, first, mirrored=True),
        ]
        # A unit within its limits has its output as one more unknown, and its voltage as a row.
        free = (controls.low + 1e-10 < outputs) & (outputs < controls.high - 1e-10)
        # Of those that hold one voltage together, one stands for all.
        free[np.delete(np.flatnonzero(free), np.unique(controls.leader[free], True)[1])] = False
        self._size = 2 * size + free.sum()
        if free.any():
            sensed = controls.slope(state.voltage).tocsr()[free].tocoo()
            given = controls.legs[free].multiply(self._gains[1]).tocoo()
            parts += [
                (2 * size + sensed.row, sensed.col, sensed.data.real),
                (2 * size + sensed.row, size + sensed.col, -sensed.data.imag),
                (first + given.col, 2 * size + given.row, given.data.real),
                (size + first + given.col, 2 * size + given.row, given.data.imag),
            ]
        self._gains[1][controls.legs.indices] = 0
        rows, cols, values = map(np.concatenate, zip(*parts))
        self._factors = _Factors(circuit, (rows, cols, values), self._size)

    def adjoint(self, gradients: Sparse) -> Adjoint:
        """For rows G over X, or over its first part."""
        size, first, entries = len(self.x), self._first_leg, gradients.tocoo()
        entries.sum_duplicates()
        right = np.zeros((gradients.shape[0], self._size))
        right[entries.row, entries.col] = entries.data.real
        right[entries.row, size + entries.col] = -entries.data.imag
        solved = self._factors.solve_transposed(right.T).T
        on_legs = solved[:, first:size] - 1j * solved[:, size + first : 2 * size]
        by_p, by_q = ((on_legs * gain).real for gain in self._gains)
        return Adjoint(solved, size, by_p + 1j * by_q)

    def by_ratio(self, adjoint: Adjoint, windings: list[Winding]) -> Array:
        """The slopes in a factor on these windings' weights, as a regulator's `ratio` is."""
        nodes, slope = len(self._circuit.nodes), np.zeros(len(adjoint.parts))
        for winding in windings:
            link = nodes + winding.link
            for node, sign in ((winding.start, 1), (winding.end, -1)):
                if node != GROUND:
                    change = adjoint.weights[:, link] * self.x[node]
                    change = change + adjoint.weights[:, node] * self.x[link]
                    slope += sign * winding.weight * change.real
        return slope

    def response_to_currents(self, drawn: Array) -> Array:
        """dV for each column of currents that are drawn from the nodes."""
        size, nodes = len(self.x), len(drawn)
        right = np.zeros((self._size, drawn.shape[1]), order="F")
        right[:nodes], right[size : size + nodes] = -drawn.real, -drawn.imag
        solved = self._factors.solve(right)
        return solved[:nodes] + 1j * solved[size : size + nodes]

    def response(self, powers: Array) -> Array:
        """dX for each column of changes in what the legs are set to consume."""
        size, first = len(self.x), self._first_leg
        currents = self._gains[0][:, None] * powers.real + self._gains[1][:, None] * powers.imag
        right = np.zeros((self._size, powers.shape[1]), order="F")
        right[first:size], right[size + first : 2 * size] = currents.real, currents.imag
        solved = self._factors.solve(right)
        return solved[:size] + 1j * solved[size : 2 * size]
