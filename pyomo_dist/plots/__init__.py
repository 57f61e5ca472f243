"""Plots of results. Each takes an optional `ax`, and returns the Matplotlib axes."""

from .comparison import errors, sweep
from .feeder import voltage_profile
from .maps import feeder_map
from .operation import dispatch, envelope, storage, switch_phasors

__all__ = [
    "dispatch",
    "envelope",
    "errors",
    "feeder_map",
    "storage",
    "sweep",
    "switch_phasors",
    "voltage_profile",
]
