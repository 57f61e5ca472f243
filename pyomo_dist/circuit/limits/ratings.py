"""Thermal ratings: limits on the series currents of lines, switches and transformers."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..circuit import BASE_KVA, Array, Circuit, Rating
from .kind import Kind, Label, Overrides, rows_from


class Ratings(Kind):
    """Each current, as a share of its rating."""

    name = constraint = "rating"
    doc, is_lazy = "a branch's series current, over its rating, is at most 1", True

    def __init__(self, circuit: Circuit, ratings: list[Rating]) -> None:
        nodes, self.ratings = len(circuit.nodes), ratings
        self.currents = rows_from(circuit, [[(nodes + k, 1) for k in one.links] for one in ratings])
        shares = sp.diags_array([1 / one.current for one in ratings]) @ self.currents
        super().__init__(circuit, sp.csr_array(shares), np.ones(len(ratings)))

    def label(self, i: int) -> Label:
        """In amperes; for a transformer, in kVA at rated voltage."""
        circuit, rating = self.circuit, self.ratings[i]
        link, scale, unit = rating.links[0], BASE_KVA * rating.current, "kVA"
        if rating.owner[0] != "transformer":
            node = circuit.incidence.indices[circuit.incidence.indptr[link]]
            scale, unit = scale / circuit.base_kv[node], "A"
        return Label(" ".join(rating.owner), rating.phase, circuit.link_keys[link], scale, unit)

    def neighbours(self) -> tuple[Array, Array]:
        """Those that meet at a node."""
        ends = abs(self.circuit.incidence[[rating.links[0] for rating in self.ratings]])
        meeting = (ends @ ends.T).tocoo()
        return meeting.row, meeting.col


def kinds(circuit: Circuit, given: Overrides) -> Iterator[Kind]:
    """`rating`."""
    if given.ratings and circuit.ratings:
        yield Ratings(circuit, circuit.ratings)
