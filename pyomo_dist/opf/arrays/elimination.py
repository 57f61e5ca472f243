"""A linear model's network equations, solved at many steps on one factorisation.

With a row more for each given column, they are a square system  (M + D) x = b.  D holds the few
factors that change with the step, as those of loads that follow their voltage do. The Woodbury
identity then needs only one small inverse a step (Golub and Van Loan, Matrix Computations, 4th
edition, section 2.1.4).
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...backends.parametric import Changes
from ...circuit.circuit import Array, Sparse
from ...errors import Unsupported
from .program import Program, Steps, require_small


class Elimination:
    """What all steps share.

    A change of the decisions moves x by `basis` times their own changes and their feedback, which
    is what D then adds to the right side.
    """

    def __init__(self, program: Program, equations: Array, changes: Changes) -> None:
        matrices, size = program.matrices, len(program.matrices.variables)
        if len(equations) + len(program.given) != size:
            raise Unsupported("the network's equations do not settle all of its variables")
        require_small(size, len(changes.rows) + len(program.free))
        self.program, self.equations, self.changes = program, equations, changes
        picks = sp.eye_array(size, format="csr")
        self.matrix = sp.vstack([matrices.linear[equations], picks[program.given]], format="csr")
        try:
            self.factors = splu(self.matrix.tocsc())
        except RuntimeError:
            raise Unsupported("the network's equations are singular") from None
        self.rows = np.searchsorted(equations, changes.rows)
        self.columns, self.place = np.unique(changes.columns, return_inverse=True)
        self.gathers = np.eye(len(self.columns))[self.place]  # from D's entries to its columns
        pushed = picks[np.append(len(equations) + program.free, self.rows)].toarray().T
        pushed[:, : len(program.free)] *= program.unit
        self.basis: Array = self.factors.solve(pushed) if pushed.size else pushed
        self.by_decision, self.by_feedback = np.split(self.basis, [len(program.free)], axis=1)
        require_small(program.rows.shape[0], self.basis.shape[1])
        self.rows_over_basis: Array = program.rows @ self.basis
        self.row_sizes = abs(self.rows_over_basis[:, : len(program.free)]).max(axis=1, initial=0)

    def over_basis(self, hessian: Sparse) -> Array:
        """A Hessian in the columns, as one in the decisions and their feedback."""
        return self.basis.T @ (hessian @ self.basis)


class Eliminated:
    """The network at some steps. `which` always picks among those."""

    def __init__(self, shared: Elimination, steps: Steps) -> None:
        self.shared, program, count = shared, shared.program, len(steps.start)
        self._entries, constants = shared.changes.at(steps.parameters, count)
        self._right = np.tile(program.matrices.row_lower[shared.equations], (count, 1))
        self._right[:, np.searchsorted(shared.equations, shared.changes.constant_rows)] -= constants
        coupling = (shared.by_feedback[shared.columns] * self._entries[:, None]) @ shared.gathers
        self._inverse = np.linalg.inv(np.eye(len(shared.columns)) + coupling)
        self._feedback = self._fed_back(shared.by_decision[shared.columns])
        plain = shared.factors.solve(np.hstack([self._right, steps.start]).T).T
        feedback = self._fed_back(plain[:, shared.columns, None])[..., 0]
        self.start = plain + feedback @ shared.by_feedback.T

    def _fed_back(self, plain: Array) -> Array:
        """-D x by entry, from the values that D's columns would have without it."""
        return -self._entries[..., None] * (self._inverse @ plain)[:, self.shared.place]

    def columns(self, which: Array, change: Array) -> Array:
        """x, after a change of the decisions from their start."""
        feedback = (self._feedback[which] @ change[..., None])[..., 0]
        return self.start[which] + np.hstack([change, feedback]) @ self.shared.basis.T

    def slopes(self, which: Array | slice, over_basis: Array) -> Array:
        """From rows over the basis, by step, to their slopes in the decisions."""
        direct, by_feedback = np.split(over_basis, [len(self.shared.program.free)], axis=-1)
        return direct + by_feedback @ self._feedback[which]

    def row_slopes(self, which: Array, owner: Array, row: Array) -> Array:
        """Those of some of the model's rows, each at a step. `owner` rises through `which`."""
        place = np.arange(len(owner)) - np.searchsorted(owner, owner)
        padded = np.zeros((len(which), place.max(initial=-1) + 1), int)
        padded[owner, place] = row
        return self.slopes(which, self.shared.rows_over_basis[padded])[owner, place]

    def gradients(self, by_column: Array) -> Array:
        """At every step, from a gradient in the columns to one in the decisions."""
        return self.slopes(slice(None), (by_column @ self.shared.basis)[:, None])[:, 0]

    def hessians(self, over_basis: Array) -> Array:
        """At every step, from a Hessian over the basis to one in the decisions."""
        return self.slopes(slice(None), self.slopes(slice(None), over_basis).swapaxes(1, 2))

    def duals(self, gradient: Array) -> Array:
        """By step, the slopes in the equations' right sides of a quantity with this gradient."""
        shared = self.shared
        by_column = (self._entries * (gradient @ shared.by_feedback)) @ shared.gathers
        right = gradient.copy()
        right[:, shared.columns] -= (by_column[:, None] @ self._inverse)[:, 0]
        return shared.factors.solve(right.T, "T").T[:, : len(shared.equations)]

    def worst_residuals(self, x: Array) -> Array:
        """By step, how far x is from the equations."""
        shared = self.shared
        left = shared.matrix @ x.T
        np.add.at(left, shared.rows, (self._entries * x[:, shared.changes.columns]).T)
        return abs(left[: len(shared.equations)].T - self._right).max(axis=1)
