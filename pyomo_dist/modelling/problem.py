"""Everything that defines one optimisation, before it is written as a Pyomo model."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..circuit.circuit import GROUND, Circuit
from ..circuit.limits import Limits
from ..circuit.schedule import Schedule
from ..circuit.state import State, exact_state
from ..errors import NotConverged
from ..formulations.base import Formulation
from ..network.network import Network
from ..powerflow.steps import solve_steps

CONTROLS = ("taps", "capacitors")


@dataclass(frozen=True)
class Term:
    """One part of an objective: a weight on a named term, or on a function of the model."""

    weight: float
    term: Any
    argument: str = ""


@dataclass(frozen=True)
class Problem:
    """A power flow if it has no objective, and otherwise an OPF."""

    network: Network
    circuit: Circuit
    formulation: Formulation
    schedule: Schedule
    limits: Limits
    objective: tuple[Term, ...] = ()
    controls: tuple[str, ...] = ()
    as_published: bool = False
    extend: Any = None  # the user's function that adds to the model
    about: tuple[Schedule, list[State]] | None = None  # an operating point, and its exact states
    original: "Problem | None" = None  # on the real network, if the formulation simplifies it
    focus: dict[Any, float] = field(default_factory=dict)  # where polygons should be finest

    def __deepcopy__(self, memo: Any) -> "Problem":
        return self  # it never changes

    @property
    def real(self) -> "Problem":
        """The same problem on the real network."""
        return replace(self.original, schedule=self.schedule) if self.original else self

    @property
    def operating_schedule(self) -> Schedule:
        """The powers and taps of the operating point."""
        return self.about[0] if self.about else self.schedule

    @cached_property
    def operating_point(self) -> list[State]:
        """Exact power flows to start from or linearise at. Where none exists, no load."""
        if self.about:
            return self.about[1]
        schedule, circuit = self.schedule, self.circuit
        states = []
        for step in range(len(schedule)):
            try:
                states += solve_steps(circuit, schedule.at(step))
            except NotConverged:
                idle = np.zeros(len(circuit.emf), complex), np.zeros(len(circuit.legs), complex)
                states.append(exact_state(circuit, circuit.reference, *idle))
        return states

    @cached_property
    def regulators(self) -> dict[str, Any]:
        """The rows of the transformers whose taps the model may move, by name."""
        return {
            winding.transformer.name: winding.transformer
            for winding in self.circuit.windings
            if "taps" in self.controls or winding.transformer.name in self.schedule.taps
        }

    @cached_property
    def voltage_ranges(self) -> dict[frozenset[Any], tuple[float, float]]:
        """The per-unit limits on each probe, by its two ends' names."""
        probes, limits = self.circuit.probes, self.limits
        ends = zip(map(self.key, probes.start.tolist()), map(self.key, probes.end.tolist()))
        bounds = ((limit * probes.nominal).tolist() for limit in (limits.v_min, limits.v_max))
        return dict(zip(map(frozenset, ends), zip(*bounds)))

    @property
    def sizes_generators(self) -> bool:
        """Whether the sizes of generators are decisions."""
        return any(part.term == "hosting-capacity" for part in self.objective)

    def key(self, node: int) -> Any:
        """A node's name in the model. Ground is None."""
        return None if node == GROUND else self.circuit.node_keys[node]
