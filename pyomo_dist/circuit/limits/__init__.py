"""The network's operating limits. A new kind is one file here, and one entry in `limits.KINDS`."""

from .kind import Overrides
from .limits import TOLERANCE, Limits
from .unbalance import three_phase_buses
from .violations import COLUMNS, describe

__all__ = ["COLUMNS", "TOLERANCE", "Limits", "Overrides", "describe", "three_phase_buses"]
