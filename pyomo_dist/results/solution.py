"""An answer in per unit, before it is checked and put into tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import pandas as pd

from ..circuit.circuit import Array, Circuit
from ..circuit.limits import Limits
from ..circuit.schedule import Schedule
from ..circuit.state import State
from ..network.network import Network
from .estimate import Estimate
from .risk import Risk

LOCAL_SEARCH = "the search was a local one"
ARRAYS, GENERAL = "arrays", "general"  # the routes that steps may take


class Ties(Enum):
    """What was done about a linear model's equal optima."""

    NONE = "no tie"
    BROKEN = "least losses"
    INTEGERS_HELD = "least losses, with the integers as the solver chose them"
    OFF = "the solver's own corner"
    FAILED = "the solver's own corner, as the second stage failed"


@dataclass(frozen=True)
class Source:
    """The Problem that a model came from. It is not pickled, as a user's functions may not be."""

    problem: object = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Source, ()


@dataclass(frozen=True)
class Judgement:
    """What a model says of the exact power flow of its dispatch."""

    objective: float | None = None
    broken: list[tuple[Any, ...]] = field(default_factory=list)  # the user's own constraints
    notes: list[str] = field(default_factory=list)
    edited: list[str] = field(default_factory=list)  # equations that the replay does not follow


@dataclass(frozen=True)
class Solution:
    """What a solve found. The schedule holds its decisions: outputs, capacitor steps and taps."""

    network: Network
    circuit: Circuit  # the real one, whatever the formulation made of it
    limits: Limits
    schedule: Schedule
    states: Sequence[State]
    formulation: str
    solver: str
    simplified: bool = False  # whether the states are those of a simplified circuit
    has_angles: bool = True
    objective_name: str | None = None
    objective: float | None = None
    objective_by_step: list[float] = field(default_factory=list)  # of its named terms
    judge: Callable[[Sequence[State]], Judgement] | None = None  # of a replay, by its model
    prices: Array | None = None  # by step and probe, per kWh + j per kvarh
    sizes: dict[str, float] = field(default_factory=dict)
    energy: dict[str, Array] = field(default_factory=dict)  # of storage, in kWh after each step
    iterations: int | None = None
    refinements: int | None = None
    rank_ratio: float | None = None
    unproven: str = ""  # why it may not be the best, if so
    in_windows: bool = False  # whether it was planned in windows, and so may not be the best
    is_exact: bool = False  # whether its states are already the exact power flows
    is_rough: bool = False  # whether a penalty has cost the solver precision in the objective
    is_read: bool = False  # whether it was read from a model that someone else solved
    gave_way: pd.DataFrame | None = None  # the limits that could not be met, if any
    infeasibility_doubt: str = LOCAL_SEARCH  # why they might be met even so, unless that is proven
    source: Source = Source()
    variables: tuple[tuple[str, str, int, float], ...] = ()  # the user's: name, key, step, value
    route: str = GENERAL  # and the reason for it, or the exceptions
    threads: int | None = 1  # that its check may use; None is one for each processor
    risk: Risk | None = None
    estimate: Estimate | None = None  # if its states were estimated from measurements
    broken_before: int = 0  # of the limits that it breaks in exact AC, at the set points too
    ties: Ties | None = None
    duals: list[tuple[Any, ...]] | None = None  # constraint, key, step, dual, unit
    degenerate: bool = False  # whether other prices may be just as right
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # which are shown as the notes are, but are no warnings
    bound: float | None = None
    gap: float = 0.0  # how much better the objective could be, if a search for integers was stopped
    switching: tuple[tuple[str, str], ...] = ()  # each action's switch or unit, and what is done

    @property
    def is_cautious(self) -> bool:
        """Whether it keeps margins against a risk, which are not proven to be the cheapest."""
        return self.schedule.margin is not None
