"""Islands: the source that stands for a grid-forming unit's voltage gives no power of its own."""

from ...circuit.islands import grid_forming
from ...formulations.base import Model
from ..problem import Problem
from ..shapes import new_block, rows
from .base import Device


def add(m: Model, problem: Problem) -> None:
    """Make each such unit give all that its island takes. In a power flow it has no limits."""
    block, links = new_block(m, "islands", "the parts that a unit carries"), list(m.SOURCES)
    for places, _ in problem.circuit.derived(grid_forming).values() if problem.objective else ():
        law = rows(block, "balance", "an island has no supply but its own units")
        for link in (links[i] for i in places):
            for t in m.STEPS:
                law[link, t, "p"] = m.p_source[link, t] == 0
                law[link, t, "q"] = m.q_source[link, t] == 0


DEVICE = Device(add)
