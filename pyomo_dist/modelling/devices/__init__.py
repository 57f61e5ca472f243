"""The kinds of device, one file each. To add one, write its file and list it here."""

from pyomo.core import Var

from ...formulations.base import Model
from . import capacitors, flexible_loads, free_voltages, generators, islands, loads, storage, taps

KINDS = (loads, generators, storage, flexible_loads, islands, taps, capacitors, free_voltages)
DEVICES = [kind.DEVICE for kind in KINDS]


def add_cuts(m: Model) -> bool:
    """Add to `m.while_solving` the rules that a device breaks. False if it had them all already."""

    def size() -> int:
        return sum(map(len, m.while_solving.component_objects(Var)))

    before = size()
    for device in DEVICES:
        if violations := device.violations(m):
            device.add_cuts(m, m.while_solving, violations)
    return size() > before
