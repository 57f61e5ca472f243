"""Factorising one sparse pattern again and again, with new values."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .circuit import Array


class Pattern:
    """The places of a square matrix's entries, and an order of its columns that keeps LU sparse."""

    def __init__(self, rows: Array, cols: Array, values: Array, size: int) -> None:
        self._place = splu(sp.csc_array((values, (rows, cols)), (size, size))).perm_c.copy()
        keys = self._place[cols].astype(np.int64) * size + rows
        used, slots = np.unique(keys, return_inverse=True)
        entries = np.arange(len(slots))
        self._sums = sp.csr_array((np.ones(len(slots)), (slots, entries)))
        self._indices = (used % size).astype(np.int32)
        self._starts = np.searchsorted(used // size, np.arange(size + 1)).astype(np.int32)

    def solver(self, values: Array) -> Callable[[Array], Array]:
        """The function that solves for a right side. Raises RuntimeError if that is singular."""
        size = len(self._place)
        matrix = sp.csc_array((self._sums @ values, self._indices, self._starts), (size, size))
        factors = splu(matrix, "NATURAL", relax=1, panel_size=1)
        return lambda right: factors.solve(right)[self._place]
