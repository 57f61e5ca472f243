"""A bus's named terminals as conductors."""

from itertools import count

from ...errors import InputError
from ...tables.conductors import GROUND, NEUTRAL
from ..notes import Notes
from .element import Element

USUAL = {name: k for k in (1, 2, 3) for name in (str(k), f"l{k}", "abc"[k - 1])}
GROUND_NAMES = ("g", "0")  # which are no bus's terminals; powerio writes the second


class Terminals:
    """`wire` has each terminal's conductor. One that is solidly earthed is ground."""

    def __init__(self, bus: Element, conventions: Element, notes: Notes) -> None:
        self.bus, self.names = bus, bus.names("terminal_names")
        self.neutral = self._neutral(conventions)
        others = {self.neutral, *conventions.names("neutral", []), *conventions.names("earth", [])}
        self.phases = [name for name in self.names if name not in others]
        self.wire = {} if self.neutral is None else {self.neutral: NEUTRAL}
        for name in self.phases:
            if USUAL.get(name.lower(), GROUND) not in (GROUND, *self.wire.values()):
                self.wire[name] = USUAL[name.lower()]
        free = (wire for wire in (1, 2, 3) if wire not in self.wire.values())
        beyond = count(NEUTRAL + 1)
        order = conventions.names("phase", [])
        for name in sorted(self.names, key=lambda x: order.index(x) if x in order else len(order)):
            if name not in self.wire:
                takes_a_letter = name in self.phases and not name.isdecimal()
                self.wire[name] = (takes_a_letter and next(free, GROUND)) or next(beyond)
        for name in bus.names("perfectly_grounded_terminals", []):
            if name in self.names:
                self.earth(bus, name)
            elif name == str(NEUTRAL) and self.neutral is not None:
                self.earth(bus, name)
                notes.report(bus.label, "assumed", "the grounded terminal 4 is its neutral")
            else:  # which BMOPFTools.jl writes, and ignores
                notes.report(bus.label, "not used", f"it grounds {name!r}, which is no terminal")

    def _neutral(self, conventions: Element) -> str | None:
        if "neutral_terminal" in self.bus:
            if (stated := str(self.bus.get("neutral_terminal"))) not in self.names:
                raise self.bus.fault("neutral_terminal", "must be one of its terminal_names")
            return stated
        candidates = conventions.names("neutral", [] if conventions.fields else ["n", "N", "4"])
        return next((name for name in candidates if name in self.names), None)

    def known(self, user: Element, name: str) -> str:
        """A terminal's name on this bus. Files that name the neutral may still call it 4."""
        if name in self.wire or name in GROUND_NAMES:
            return name
        if name == str(NEUTRAL) and self.neutral is not None:
            return self.neutral
        raise InputError(f"{user.place}: {self.bus.label} has no terminal {name!r}")

    def earth(self, user: Element, name: str) -> None:
        """Hold a terminal at no voltage."""
        self.wire[self.known(user, name)] = GROUND
