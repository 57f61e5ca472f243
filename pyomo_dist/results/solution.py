"""An answer in per unit, before it is checked and put into tables."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..circuit.circuit import Array, Circuit
from ..circuit.limits import Limits
from ..circuit.schedule import Schedule
from ..circuit.state import State
from ..network.network import Network


@dataclass(frozen=True)
class Solution:
    """What a solve found. The schedule holds its decisions: outputs, capacitor steps and taps."""

    network: Network
    circuit: Circuit  # the real one, whatever the formulation made of it
    limits: Limits
    schedule: Schedule
    states: list[State]
    formulation: str
    solver: str
    simplified: bool = False  # whether the states are those of a simplified circuit
    has_angles: bool = True
    objective_name: str | None = None
    objective: float | None = None
    measure: Callable[[list[State]], float | None] | None = None  # the objective in other states
    prices: Array | None = None  # by step and probe, per kWh + j per kvarh
    sizes: dict[str, float] = field(default_factory=dict)
    energy: dict[str, Array] = field(default_factory=dict)  # of storage, in kWh after each step
    iterations: int | None = None
    refinements: int | None = None
    rank_ratio: float | None = None
    unproven: bool = False  # whether the search for integers was cut short
    bound: float | None = None
