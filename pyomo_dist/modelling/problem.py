"""Everything that defines one optimisation, before it is written as a Pyomo model."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from ..circuit.circuit import GROUND, Array, Circuit
from ..circuit.limits import Limits
from ..circuit.reduction import Reduction
from ..circuit.schedule import Schedule
from ..circuit.state import State, by_step, unloaded
from ..errors import NotConverged
from ..formulations.base import Formulation, Node
from ..network.network import Network
from ..options import Options
from ..powerflow.steps import solve_steps
from ..tables.table import Row
from .registry import EXACT, find, known

CONTROLS = ("taps", "capacitors", "loads", "switches")
CUSTOM = "custom"
T = TypeVar("T")


@dataclass(frozen=True)
class Term:
    """One part of an objective: a weight on a named term, or on a function of the model."""

    weight: float
    term: Any
    argument: str = ""

    @property
    def is_own(self) -> bool:
        """Whether it is the user's function."""
        return callable(self.term) or self.term == CUSTOM


@dataclass(frozen=True)
class Problem:
    """A power flow if it has no objective, and otherwise an OPF."""

    network: Network
    circuit: Circuit  # as the formulation sees it
    formulation: Formulation
    schedule: Schedule
    limits: Limits  # on the circuit with its neutrals
    objective: tuple[Term, ...] = ()
    controls: tuple[str, ...] = ()
    options: Options = field(default_factory=Options)
    about: Sequence[State] | None = None  # an operating point, in place of that of the set points
    original: "Problem | None" = None  # on the real network, if the formulation simplifies it
    reduction: Reduction | None = None  # if the formulation cannot have the circuit's neutrals
    has_network: bool = True  # whether the model holds the network's equations; not in `refine`
    is_switching: bool = False  # then its circuit has every operable switch closed, for a search
    dead_legs: frozenset[str] = frozenset()  # those that such a search has left without supply
    effort: float = 1.0  # the share of a budget of work that a search for its integers may spend
    tolerates: bool = False  # whether what is broken at the set points may stay as broken

    def __deepcopy__(self, memo: dict[int, object]) -> "Problem":
        return self  # it never changes

    def __getstate__(self) -> dict[str, Any]:
        """A built model has no more need of the user's functions, which may not be picklable."""
        state = {one.name: getattr(self, one.name) for one in fields(self)}
        if known().get(self.formulation.name) is self.formulation:
            state["formulation"] = self.formulation.name
        terms = [replace(part, term=CUSTOM) if part.is_own else part for part in self.objective]
        options = replace(self.options, objective=None, extend=None, solver=None)
        return state | {"objective": tuple(terms), "options": options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, formulation=find(state["formulation"]))

    @property
    def real(self) -> "Problem":
        """The same problem on the real network."""
        return replace(self.original, schedule=self.schedule) if self.original else self

    @cached_property
    def first_flow(self) -> Sequence[State]:
        """The exact power flows at the set points, with neutrals. Where none exists, no load."""
        return self.about or _flows_or_no_load(self.limits.circuit, self.schedule)

    @cached_property
    def first_excess(self) -> Array:
        """By step, how far those flows are past each limit."""
        return by_step(self.first_flow, self.limits.excess)

    @property
    def margins(self) -> Array:
        """By step, the share of each limit that must be kept spare."""
        margin = self.schedule.margin
        return np.zeros((len(self.schedule), len(self.limits))) if margin is None else margin

    @cached_property
    def flow_at_full_output(self) -> Sequence[State]:
        """The same with every generator at its most, unless that is its set point or collapses."""
        if (schedule := self.schedule.at_full_output(self.circuit.legs)) is not None:
            with suppress(NotConverged):
                return solve_steps(self.limits.circuit, schedule)
        return []

    @cached_property
    def operating_point(self) -> Sequence[State]:
        """The same on the formulation's circuit, to start from or to linearise at."""
        if self.reduction:
            return _flows_or_no_load(self.circuit, replace(self.schedule, taps={}))
        return self.first_flow

    @cached_property
    def regulators(self) -> dict[str, Row]:
        """The rows of the transformers whose taps the model may move, by name."""
        return {
            winding.transformer.name: winding.transformer
            for winding in self.circuit.windings
            if "taps" in self.controls or winding.transformer.name in self.schedule.taps
        }

    @cached_property
    def voltage_ranges(self) -> dict[frozenset[Node], tuple[float, float]]:
        """The per-unit limits on each probe, by its two ends' names."""
        probes, limits = self.circuit.probes, self.limits
        ends = zip(map(self.key, probes.start.tolist()), map(self.key, probes.end.tolist()))
        bounds = ((limit * probes.nominal).tolist() for limit in (limits.v_min, limits.v_max))
        return dict(zip(map(frozenset, ends), zip(*bounds)))

    @property
    def sizes_generators(self) -> bool:
        """Whether the sizes of generators are decisions."""
        return any(part.term == "hosting-capacity" for part in self.objective)

    @property
    def may_go_dead(self) -> bool:
        """Whether parts of the feeder may be left dead, and dead parts be picked up."""
        return any(part.term == "shedding" for part in self.objective)

    @property
    def refines(self) -> bool:
        """Whether the answer is to be refined in exact AC."""
        return bool(self.options.refine) and self.formulation.name != EXACT

    @property
    def reduction_notes(self) -> tuple[str, ...]:
        """What an answer should say if its formulation has had the neutrals reduced."""
        return (f"{self.formulation.name}: {self.reduction}",) * bool(self.reduction)

    @property
    def ends_exact(self) -> bool:
        """Whether its answer is to be one in exact AC, by its formulation or by refine."""
        return self.refines or self.formulation.name == EXACT

    @property
    def is_same_as_refined(self) -> bool:
        """Whether it is the exact problem, without the controls that refine takes differently."""
        frees_a_source = any(self.circuit.tables["sources"].columns["vm_free"])
        has_steps = not {"taps", "capacitors"}.isdisjoint(self.controls)
        return self.formulation.name == EXACT and not (frees_a_source or has_steps)

    @property
    def whole_steps(self) -> bool:
        """Whether taps and capacitors move by whole steps, and not smoothly."""
        return self.formulation.linear or not self.has_network

    @property
    def has_own_parts(self) -> bool:
        """Whether a function of the user's will see the model."""
        return bool(self.options.extend) or any(part.is_own for part in self.objective)

    @cached_property
    def _derived(self) -> dict[object, object]:
        return {}

    def derived(self, compute: Callable[["Problem"], T]) -> T:
        """compute(self), worked out once."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        return cast(T, self._derived[compute])

    def key(self, node: int) -> Any:
        """A node's name in the model. Ground is None."""
        return None if node == GROUND else self.circuit.node_keys[node]


def _flows_or_no_load(circuit: Circuit, schedule: Schedule) -> Sequence[State]:
    with suppress(NotConverged):
        return solve_steps(circuit, schedule)
    states: list[State] = []
    for step in range(len(schedule)):
        try:
            states += solve_steps(circuit, schedule.at(step))
        except NotConverged:
            states.append(unloaded(circuit))
    return states
