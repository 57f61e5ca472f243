"""How conductors are spelt, and how a connection joins them into legs.

A conductor is a number: 0 is ground, 1 to 4 are a, b, c and n, and others keep their number.
"""

import re
from collections.abc import Iterable
from functools import cache

GROUND = 0
NEUTRAL = 4
LETTERS = "gabcn"

Leg = tuple[int, int]


@cache
def parse(text: str) -> tuple[int, ...]:
    """Conductor numbers from 'abc', 'a b 5' or '1.2.3'."""
    numbers = []
    for word in re.findall(r"\d+|[^\s.,\-]", text.lower()):
        if not word.isdecimal() and word not in LETTERS:
            raise ValueError(f"{text!r} is not a list of phases, such as abc, ca, abcn or 'a b 5'")
        numbers.append(int(word) if word.isdecimal() else LETTERS.index(word))
    return tuple(numbers)


def label(conductor: int) -> str:
    """The name of one conductor."""
    return LETTERS[conductor] if conductor < len(LETTERS) else str(conductor)


def spell(conductors: Iterable[int]) -> str:
    """The text that `parse` reads back as these conductors."""
    labels = [label(conductor) for conductor in conductors]
    return ("" if all(map(str.isalpha, labels)) else " ").join(labels)


@cache
def legs(phases: str, connection: str, neutral: str = "g", step: int = 1) -> tuple[Leg, ...]:
    """The pairs of conductors that a device or winding lies across.

    A delta goes from each phase to the next, or with `step` -1 to the one before.
    """
    wires = parse(phases)
    if connection == "wye":
        (star,) = parse(neutral)
        return tuple((wire, star) for wire in wires)
    if len(wires) == 2 and connection == "delta":
        return ((wires[0], wires[1]),)
    if len(wires) < 3 or (connection == "open-delta" and len(wires) > 3):
        needed = "two or more" if connection == "delta" else "three"
        raise ValueError(f"a {connection} connection needs {needed} phases, not {phases!r}")
    ring = tuple((wire, wires[(i + step) % len(wires)]) for i, wire in enumerate(wires))
    return ring if connection == "delta" else ring[:2]


def delta_step(connection1: str, connection2: str, first_is_high: bool, shift: str) -> int:
    """A transformer's delta runs whichever way makes the low side lag, or lead, by 30 degrees."""
    if (connection1 == "wye") == (connection2 == "wye"):
        return 1
    high_side = connection1 if first_is_high else connection2
    return 1 if (high_side == "wye") == (shift == "lag") else -1


def leg_kv(kv: float, connection: str, count: int) -> float:
    """The rated voltage across each leg. A wye of several legs is rated line to line."""
    return kv / 3**0.5 if connection == "wye" and count > 1 else kv
