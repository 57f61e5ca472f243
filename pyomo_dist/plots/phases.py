"""Which phase of the feeder lies behind each conductor of a single-phase service."""

from ..network.network import Network
from ..tables import conductors
from ..transforms.editing import walk


def feeding_phases(net: Network) -> dict[tuple[str, str], str]:
    """By bus and phase, for all that single-phase transformers feed under another name."""
    fed: dict[str, set[str]] = {}
    banks: dict[tuple[str, str], set[str]] = {}
    for row in net._checked()["transformers"].rows:
        for bus in (row.bus2, row.bus3):
            banks.setdefault((row.bus1, bus), set()).add(row.phases1)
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
