"""Letting a user's function name the legs that a search of the switches has left dead."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from pyomo.core import Var
from pyomo.core.base.var import VarData

from ..formulations.base import Model
from .shapes import Key, variables

POWERS = ("p_gen", "q_gen", "p_load", "q_load")


class _WithDeadLegs:
    """One of the variables of the legs' powers, with a zero for each leg that is dead."""

    def __init__(self, live: Var, dead: Collection[str]) -> None:
        self._live, self._dead = live, dead

    def __getitem__(self, index: Key) -> VarData:
        if not (isinstance(index[0], str) and index[0] in self._dead):
            return self._live[index]
        doc = "the power of a leg that is dead"
        zeros = variables(self._live.parent_block(), "dead_power", doc, bounds=(0, 0), initialize=0)
        return zeros[self._live.local_name, *index]

    def __getattr__(self, name: str) -> object:
        return getattr(self._live, name)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._live)

    def __len__(self) -> int:
        return len(self._live)


@contextmanager
def with_dead_legs(m: Model) -> Iterator[None]:
    """For a while, the model's powers answer for the problem's dead legs too."""
    names = POWERS if m.problem.dead_legs else ()
    m.__dict__.update(
        {name: _WithDeadLegs(m.component(name), m.problem.dead_legs) for name in names}
    )
    try:
        yield
    finally:
        m.__dict__.update({name: m.component(name) for name in names})
