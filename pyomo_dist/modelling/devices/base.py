"""What the builder and the solver ask of each kind of device."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...circuit.circuit import Array
from ...circuit.schedule import Schedule
from ...formulations.base import Model
from ..problem import Problem

# Squared voltages, over rated, between which the products with a whole choice are exact.
V_SQUARED_RANGE = (0.6**2, 1.35**2)


@dataclass(frozen=True)
class Device:
    """One kind of device."""

    add: Callable[[Model, Problem], None]
    """Add its variables and constraints to a formulation's model."""
    decide: Callable[[Model, Schedule], Schedule] = lambda m, schedule: schedule
    """The schedule with what the model now has for it, which the check then replays."""
    laws: tuple[str, ...] = ()
    """The constraints that the power flow has as well, so that an edit there escapes the check."""
    faults: Callable[[Model], list[Any]] = lambda m: []
    """Where a solution breaks a rule that is left out of the model until it is needed."""
    mend: Callable[[Model, Any, list[Any]], None] = lambda m, block, faults: None
    """Add that rule for those faults, to a block that lasts only as long as the solve."""
    report: Callable[[Model], dict[str, Any]] = lambda m: {}
    """Its own fields of the Solution."""


def by_step(m: Model, real: Any, imaginary: Any) -> Array:
    """Two components that are indexed by key and step, as a complex array by step and key."""
    parts = [np.array([one.value for one in part.values()], float) for part in (real, imaginary)]
    return np.nan_to_num(parts[0] + 1j * parts[1]).reshape(-1, len(m.STEPS)).T
