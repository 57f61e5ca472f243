"""Simplifications of a feeder, as the papers make them. Each returns a new Network."""

from .devices import (
    balanced_loads,
    constant_power_capacitors,
    constant_power_loads,
    exponential_loads,
    phase_shares,
    wye_loads,
)
from .impedances import (
    decoupled,
    nameplate_ratings,
    scaled_impedances,
    transformer_as_line,
    without_charging,
)
from .topology import (
    fed_from,
    merge_regulators,
    merge_switches,
    switchable_lines,
    three_phase_primary,
    without_buses,
)

__all__ = [
    "balanced_loads",
    "constant_power_capacitors",
    "constant_power_loads",
    "decoupled",
    "exponential_loads",
    "fed_from",
    "merge_regulators",
    "merge_switches",
    "nameplate_ratings",
    "phase_shares",
    "scaled_impedances",
    "switchable_lines",
    "three_phase_primary",
    "transformer_as_line",
    "without_buses",
    "without_charging",
    "wye_loads",
]
