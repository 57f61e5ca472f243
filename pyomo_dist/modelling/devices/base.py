"""What the builder and the solver ask of each kind of device."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Var
from pyomo.core.base.var import VarData

from ...circuit.circuit import Array
from ...circuit.schedule import Schedule
from ...formulations.base import Model
from ..problem import Problem
from ..shapes import Key

# Squared voltages, over rated, between which the products with a whole choice are exact.
V_SQUARED_RANGE = (0.6**2, 1.35**2)


class Past(NamedTuple):
    """The steps that are planned already. Before the first window, there are none."""

    schedule: Schedule | None
    energy: dict[str, float]  # the kWh that each unit is left with


@dataclass(frozen=True)
class Device:
    """One kind of device."""

    add: Callable[[Model, Problem], None]
    """Add its variables and constraints to a formulation's model."""
    decide: Callable[[Model, Schedule], Schedule] = lambda m, schedule: schedule
    """The schedule with what the model now has for it, which the check then replays."""
    laws: tuple[str, ...] = ()
    """The constraints that the power flow has as well, so that an edit there escapes the check."""
    violations: Callable[[Model], list[Key]] = lambda m: []
    """Where a solution breaks a rule that is left out of the model until it is needed."""
    add_cuts: Callable[[Model, Block, list[Key]], None] = lambda m, block, violations: None
    """Add that rule for those places, to a block that lasts only as long as the solve."""
    idle: Callable[[Model], list[VarData]] = lambda m: []
    """The variables that, at zero, keep that rule near the model's values, without integers."""
    couples_steps: Callable[[Problem], bool] = lambda problem: False
    """Whether it ties a problem's steps together."""
    in_window: Callable[[Problem, Schedule, Past], Schedule] = lambda problem, window, past: window
    """A window of the problem's schedule, with what the steps before it have left over."""
    report: Callable[[Model], dict[str, Any]] = lambda m: {}
    """Its own fields of the Solution."""


def by_step(m: Model, real: Var, imaginary: Var) -> Array:
    """Two components that are indexed by key and step, as a complex array by step and key."""
    parts = [np.array([one.value for one in part.values()], float) for part in (real, imaginary)]
    return np.nan_to_num(parts[0] + 1j * parts[1]).reshape(-1, len(m.STEPS)).T
