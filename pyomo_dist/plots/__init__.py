"""Plots of results. Each takes an optional `ax`, and returns the Matplotlib axes."""

from .comparison import errors
from .feeder import feeder_map, voltage_profile
from .operation import dispatch, storage, switch_phasors

__all__ = ["dispatch", "errors", "feeder_map", "storage", "switch_phasors", "voltage_profile"]
