"""One element of a file, and the forms that its fields take."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ..records import NEEDED, Record
from .accounting import ENTRY, SPELLINGS

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
MOST_TERMINALS = 64


class Element(Record):
    """Its fields go by their latest names. `spellings` are the earlier names that it had."""

    def __init__(self, origin: str, kind: str, name: str, fields: object, label: str = "") -> None:
        super().__init__(origin, label or f"{kind} {name}", fields)
        self.kind, self.name = kind, name
        self.spellings = SPELLINGS.keys() & self.fields.keys()
        for other in sorted(self.spellings):
            value = self.fields.pop(other)
            if self.fields.setdefault(SPELLINGS[other], value) != value:
                raise self.fault(SPELLINGS[other], f"must be the same as {other}")

    def choice(self, name: str, choices: Sequence[str], default: object = NEEDED) -> str:
        """One of some words, which are in capitals."""
        word = str(self.get(name, default)).upper()
        if word not in choices:
            raise self.fault(name, f"must be one of {', '.join(choices)}")
        return word

    def positive(self, name: str, default: object = NEEDED) -> float:
        """A finite number above zero."""
        if (value := self.number(name, default)) <= 0:
            raise self.fault(name, "must be above 0")
        return float(value)

    def names(self, name: str, default: object = NEEDED) -> list[str]:
        """A list of terminals. Some tools write them as numbers."""
        values = self.get(name, default)
        if not isinstance(values, list) or not all(isinstance(x, str | int) for x in values):
            raise self.fault(name, "must be a list of terminals")
        if len(set(map(str, values))) < len(values) or len(values) > MOST_TERMINALS:
            raise self.fault(name, f"must have up to {MOST_TERMINALS} different terminals")
        return [str(value) for value in values]

    def length(self, name: str) -> int:
        """How many values a list has, or 0 if the field is no list."""
        value = self.fields.get(name)
        return len(value) if isinstance(value, list) else 0

    def values(self, name: str, count: int, default: object = NEEDED) -> Reals:
        """So many finite numbers. One stands for all."""
        values = self.array(name, (count,), default)
        if not np.isfinite(values).all():
            raise self.fault(name, "must be finite numbers")
        return values

    def limits(self, name: str, count: int, none: float, some: Sequence[bool] = ()) -> Reals:
        """A limit for each of some conductors, with `none` where it is left out.

        The field has a value for each of them, or just for those that `some` marks.
        """
        found = np.full(count, none)
        if self.fields.get(name, []) != []:
            stated = list(some) if 0 < sum(some) == self.length(name) else [True] * count
            found[stated] = self.array(name, (sum(stated),))
        return np.where(np.isnan(found), none, found)

    def ohms(self, suffix: str) -> complex:
        """The impedance in the fields r_`suffix` and x_`suffix`."""
        return complex(self.number(f"r_{suffix}", 0), self.number(f"x_{suffix}", 0))

    def matrix(self, real: str, imaginary: str, size: int) -> Complexes:
        """A matrix from its entries. One that is left out is its mirror image, or else 0."""
        parts = {name: np.full((size, size), np.nan) for name in (real, imaginary)}
        for name in self.fields:
            if (entry := ENTRY.fullmatch(name)) and entry[1] in parts:
                row, column = int(entry[2]) - 1, int(entry[3]) - 1
                if not (0 <= row < size and 0 <= column < size):
                    raise self.fault(name, f"must be left out with {size} terminals")
                parts[entry[1]][row, column] = self.number(name)
        x, y = (np.nan_to_num(np.where(np.isnan(part), part.T, part)) for part in parts.values())
        return x + 1j * y

    def table(self, name: str) -> Mapping[str, object]:
        """A field that has members by name."""
        members = self.get(name, {})
        if not isinstance(members, Mapping):
            raise self.fault(name, "must have its members by name")
        return members
