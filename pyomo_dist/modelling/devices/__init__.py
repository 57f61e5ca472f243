"""The kinds of device, one file each. To add one, write its file and list it here."""

from pyomo.core import Var

from ...formulations.base import Model
from . import capacitors, flexible_loads, generators, islands, loads, storage, taps

KINDS = (loads, generators, storage, flexible_loads, islands, taps, capacitors)
DEVICES = [kind.DEVICE for kind in KINDS]


def mend_devices(m: Model) -> bool:
    """Add to `m.while_solving` the rules that a device breaks. False if it had them all already."""

    def size() -> int:
        return sum(map(len, m.while_solving.component_objects(Var)))

    before = size()
    for device in DEVICES:
        if faults := device.faults(m):
            device.mend(m, m.while_solving, faults)
    return size() > before
