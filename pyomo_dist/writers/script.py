"""The lines of an OpenDSS script, with names that the engine takes as nothing but names."""

import re
from collections import defaultdict
from collections.abc import Iterable
from math import isfinite
from typing import Any

import numpy as np

from ..circuit.circuit import Array, Circuit
from ..readers.notes import Notes

LONGEST_NAME = 100


def listed(values: Iterable[Any]) -> str:
    """Numbers as an array."""
    return f"[{' '.join(map(spelt, values))}]"


def spelt(value: Any) -> str:
    """A property's value. Text comes from the writer itself, and never from a user."""
    return value if isinstance(value, str) else f"{value + 0.0:.15g}"


class Script:
    """Commands, the shapes that they use, and the edits that each step needs."""

    def __init__(self, circuit: Circuit, hours: Array) -> None:
        self.notes = Notes()
        self.commands: list[str] = []
        self.shapes: list[str] = []
        self.edits: dict[int, list[str]] = defaultdict(list)  # by step
        self.renamed: list[str] = []
        self.bases = dict(zip((bus for bus, _ in circuit.nodes), circuit.base_kv.tolist()))
        self._hours = hours  # the length of each step
        self._taken: set[tuple[str, str]] = set()
        self._shape_names: dict[str, str] = {}
        names = circuit.tables["buses"].columns["name"]
        in_turn = sorted(names, key=lambda name: _safe(name) != name)
        self.buses = {name: self.name("Bus", name) for name in in_turn}

    def name(self, kind: str, wanted: str) -> str:
        """A safe name that no other of its class has."""
        free, count = _safe(wanted), 1
        while (kind, free.lower()) in self._taken:
            count += 1
            free = f"{_safe(wanted)}_{count}"
        self._taken.add((kind, free.lower()))
        if free != wanted:
            self.notes.report(f"{kind} {wanted}", "renamed", free)
            self.renamed.append(wanted)
        return free

    def at(self, bus: str, wires: Iterable[int]) -> str:
        """A bus with its conductors."""
        return ".".join([self.buses[bus], *map(str, wires)])

    def new(self, kind: str, wanted: str, *parts: dict[str, Any]) -> str:
        """Define an element, and return its full name."""
        full = f"{kind}.{self.name(kind, wanted)}"
        self.commands.append(" ".join([f"New {full}", *map(properties, parts)]))
        return full

    def shape(self, wanted: str, p: Array, q: Any = None, is_actual: bool = False) -> str:
        """The name of a load shape with these values, which is defined once."""
        rounded = [listed(float(f"{x:.12g}") for x in one) for one in (p, p if q is None else q)]
        text = f"mult={rounded[0]}" + f" qmult={rounded[1]}" * (is_actual or len({*rounded}) > 1)
        text += " useactual=yes" * is_actual
        if text not in self._shape_names:
            name = self._shape_names[text] = self.name("LoadShape", wanted)
            times = f"interval={spelt(self._hours[0])}"
            if not self.has_even_steps():
                times = f"interval=0 hour={listed(np.cumsum(self._hours))}"
            self.shapes.append(f"New LoadShape.{name} npts={len(p)} {times} {text}")
        return self._shape_names[text]

    def has_even_steps(self) -> bool:
        """Whether all steps are as long."""
        return bool(np.allclose(self._hours, self._hours[0], rtol=1e-9))

    def vary(self, element: str, by_step: list[dict[str, Any]]) -> None:
        """Edit an element at each step at which these properties change."""
        texts = list(map(properties, by_step))
        for step in (t for t in range(1, len(texts)) if texts[t] != texts[t - 1]):
            self.edits[step].append(f"Edit {element} {texts[step]}")
            self.notes.report(element, "converted", "over_time.dss, not a shape, moves it")


def properties(values: dict[str, Any]) -> str:
    """As 'name=value'. Those that are blank, or infinite as a lifted limit is, are left out."""
    stated = {name: x for name, x in values.items() if (x if isinstance(x, str) else isfinite(x))}
    return " ".join(f"{name}={spelt(x)}" for name, x in stated.items())


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)[:LONGEST_NAME] or "_"
