"""Which phase of the feeder lies behind each conductor of a single-phase service."""

from ..network.network import Network
from ..tables import conductors
from ..transforms.editing import walk
from .layout import Tree

Place = tuple[str, str]  # a bus and a phase


def feeding_phases(net: Network) -> dict[Place, str]:
    """By bus and phase, for all that single-phase transformers feed under another name."""
    fed: dict[str, set[str]] = {}
    banks: dict[tuple[str, str], set[str]] = {}
    for one in net._checked()["transformers"].rows:
        for bus in (one.bus2, one.bus3):
            banks.setdefault((one.bus1, bus), set()).add(one.phases1)
    for there, here, table, row in walk(net):
        if here in fed:
            fed[there] = fed[here]
        elif table == "transformers" and len(primary := banks.get((here, there), set())) == 1:
            legs = conductors.legs(row["phases1"], row["connection1"], row["neutral1"])
            if len(legs) == 1:
                fed[there] = primary
    return {
        (bus, phase): conductors.spell(
            [wire for wire in conductors.parse(*primary) if 0 < wire < 4]
        )
        for bus, primary in fed.items()
        for phase in ("a", "b", "c", "ab")
    }


def upstream_places(tree: Tree, places: list[Place], fed_by: dict[Place, str]) -> list[int]:
    """For each bus and phase, the number of the one that feeds it, or -1."""
    number, found = {place: i for i, place in enumerate(places)}, []
    for bus, phase in places:
        up, feeding = tree.parent.get(bus, ""), fed_by.get((bus, phase), phase)
        is_alike = fed_by.get((up, phase), phase) == feeding
        found.append(number.get((up, phase if is_alike else feeding), -1))
    return found
